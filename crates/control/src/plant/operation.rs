//! Bringing each part of a site into balance, within one moment.

use crate::balancing::{Move, Order, Scene};
use ducagrid_duca::collapsed::lanes::largest;
use ducagrid_solver::devices::HasBehaviour;

/// A converter hands an error from one part to another, so the parts take several turns.
const MOST_TURNS: usize = 12;
/// Before protection cuts anything, it draws on the ties beyond converters, and then on converters as such.
const TIES_BEYOND: u8 = 11;
const FEEDERS: u8 = 12;

/// Which part has moved a converter without regard for its other buses.
#[derive(Clone, Copy, PartialEq)]
enum Claim {
    None,
    Of(usize),
    /// Another part has sent the error back. From then on, the converter only gives way.
    Contested,
}

/// By agent, what it does in a moment that is being worked out, and what it could do.
#[derive(Clone)]
pub(super) struct Operation<'a> {
    pub scene: Scene<'a>,
    pub on: Vec<bool>,
    pub powers: Vec<f64>,
    pub ranges: Vec<(f64, f64)>,
    claims: Vec<Claim>,
}

impl<'a> Operation<'a> {
    pub fn new(scene: Scene<'a>, on: Vec<bool>, powers: Vec<f64>, ranges: Vec<(f64, f64)>) -> Self {
        Self { scene, claims: vec![Claim::None; on.len()], on, powers, ranges }
    }

    fn noise(&self) -> f64 {
        1e-12 * largest(&self.powers)
    }

    /// Gives each part its `turn`, first those that pass their errors on, and again while any is out of balance.
    pub fn settle(&mut self, mut turn: impl FnMut(&mut Self, usize)) {
        let parts = self.scene.parts;
        let mut order: Vec<usize> = (0..parts.buses.len()).collect();
        order.sort_by_key(|part| parts.follower[*part].is_none());
        let turns = if parts.feeders.iter().all(Vec::is_empty) { 1 } else { MOST_TURNS };
        for count in 0..turns {
            for &part in &order {
                if count == 0 || self.scene.surplus(part, &self.powers).abs() > self.noise() {
                    turn(self, part);
                }
            }
        }
    }

    /// Makes the moves of `order` until the powers of a part add up to nothing. Returns what still lacks.
    pub fn balance(&mut self, part: usize, order: &Order) -> f64 {
        let (scene, before) = (self.scene, self.powers.clone());
        let range = |agent: usize, passes_on: bool| match self.claims[agent] {
            claim if passes_on || [Claim::None, Claim::Of(part)].contains(&claim) => self.ranges[agent],
            _ => (before[agent].min(0.0), before[agent].max(0.0)),
        };
        let lacking = scene.follow((part, order), &mut self.powers, -scene.surplus(part, &before), range);
        for converter in scene.parts.converters(scene.case, part) {
            let is_upset = |bus: usize| {
                let other = scene.parts.of_bus[bus];
                other != part
                    && (scene.surplus(other, &self.powers) - scene.surplus(other, &before)).abs()
                        > self.noise()
            };
            if self.powers[converter] != before[converter]
                && scene.case.agents[converter].buses().any(is_upset)
            {
                let is_first = [Claim::None, Claim::Of(part)].contains(&self.claims[converter]);
                self.claims[converter] = if is_first { Claim::Of(part) } else { Claim::Contested };
            }
        }
        lacking
    }
}

/// What happens without anybody's order: the ties give or take what they can, and then protection
/// cuts what draws or what feeds in.
pub(super) fn add_last_resorts(order: &mut Order, scene: Scene, part: usize) {
    let (agents, parts) = (&scene.case.agents, scene.parts);
    for (side, (moves, sign)) in [(&mut order.up, 1.0), (&mut order.down, -1.0)].into_iter().enumerate() {
        let own = |agent: usize| {
            let (outline, converts) = (agents[agent].outline(), agents[agent].converts());
            let is_first = parts.follower[part] == Some(agent);
            let turn = if is_first {
                0
            } else if side == 0 && parts.of_agent[agent] != part {
                FEEDERS
            } else {
                outline.cut[side]?
            };
            Some((turn, Move::new(agent, (!outline.is_tie() && !converts).then_some(0.0))))
        };
        let mut turns: Vec<(u8, Move)> = parts.members(part).filter_map(own).collect();
        for passage in scene.passages(part) {
            let through =
                Some((passage.converter, scene.direction(passage.converter, part, sign) * f64::INFINITY));
            let ties = parts.agents[passage.other].iter().filter(|agent| agents[**agent].outline().is_tie());
            turns.extend(ties.map(|&agent| (TIES_BEYOND, Move { agent, to: None, through })));
        }
        turns.sort_by_key(|own| own.0);
        moves.extend(turns.into_iter().map(|own| own.1));
    }
}
