//! Who takes up the difference between forecast and reality, and in which order.
//!
//! In each step every agent has a [`ladder`]: its range of power, cut into rungs that each have a
//! marginal cost. The rungs above the setpoints, cheapest first, are the moves `up`. Those below,
//! dearest first, are the moves `down`. All of it comes from a case and its result alone.

mod ladder;
mod lines;
mod parts;
mod scene;

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use ducagrid_model::Case;
use ducagrid_solver::devices::HasBehaviour;
use ducagrid_solver::dispatch::Outcome;
use ladder::{Rung, Rungs};
use lines::Lines;
pub use parts::Parts;
pub use scene::{Passage, Scene};

/// A list has at most this many of each: the cheapest moves, the largest, and those of grid ties.
const SHORTLIST: usize = 6;

/// The moves of one connected part of the network. It is stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Order {
    pub up: Vec<Move>,
    pub down: Vec<Move>,
}

/// An agent goes as far as the power `to`, or without limit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Move {
    pub agent: usize,
    pub to: Option<f64>,
    /// For an agent of another part: the converter that passes its change on, and the power at which that must stop.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub through: Option<(usize, f64)>,
}

impl Move {
    pub fn new(agent: usize, to: Option<f64>) -> Self {
        Self { agent, to, through: None }
    }
}

/// A rung that lies beyond its agent's setpoint. Going down, powers and prices have their signs
/// turned, so that both directions are one case.
#[derive(Clone, Copy)]
struct Offer {
    agent: usize,
    from: f64,
    to: f64,
    price: f64,
    /// Where its power enters the part whose list it is for, and how much does for each unit of its own.
    bus: usize,
    ratio: f64,
    through: Option<(usize, f64)>,
}

/// A step, 1 for up or −1 for down, and the least power that is worth a move.
type Way = (usize, f64, f64);

/// Makes the orders of one plan, step by step.
pub struct Balancer<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    parts: &'a Parts,
    rungs: Rungs<'a>,
    lines: Lines<'a>,
}

impl<'a> Balancer<'a> {
    /// `outcome` is the result of `case`.
    pub fn new(case: &'a Case, outcome: &'a Outcome, parts: &'a Parts) -> Self {
        Self {
            case,
            outcome,
            parts,
            rungs: Rungs::new(case, outcome),
            lines: Lines::new(case, outcome, parts),
        }
    }

    /// The least and the greatest power that an agent can hold through a step.
    pub fn range(&self, agent: usize, step: usize) -> (f64, f64) {
        self.rungs.range(agent, step)
    }

    /// Moves on past `step`, in which the agents are to have these mean `powers`. The next step's
    /// ramps and stored energies follow from them.
    pub fn pass(&mut self, step: usize, powers: &[f64]) {
        self.rungs.pass(step, powers);
    }

    /// By part, the moves from `setpoints` in `step`. An agent that is not `movable` stays out, and so
    /// does a move of less than `least`.
    pub fn orders(
        &mut self,
        step: usize,
        setpoints: &[f64],
        movable: impl Fn(usize) -> bool,
        least: f64,
    ) -> Vec<Order> {
        let (case, parts) = (self.case, self.parts);
        let offers_of = |agents: &Vec<usize>| {
            let rungs = self.rungs.of(agents.iter().copied().filter(|agent| movable(*agent)), step);
            [1.0, -1.0].map(|sign| {
                let offer = |rung: &Rung| {
                    Offer::of(rung, case.agents[rung.agent].bus, setpoints[rung.agent], (sign, least))
                };
                in_order(rungs.iter().filter_map(offer).collect())
            })
        };
        let own: Vec<[Vec<Offer>; 2]> = parts.agents.iter().map(offers_of).collect();
        let (scene, mut orders) = (Scene { case, parts, step }, Vec::new());
        for part in 0..own.len() {
            let [up, down] = [(0, 1.0), (1, -1.0)].map(|(side, sign)| {
                let (mut offers, mut moves) = (own[part][side].clone(), Vec::new());
                for passage in scene.passages(part).filter(|passage| movable(passage.converter)) {
                    let (low, high) = self.range(passage.converter, step);
                    let end = if scene.direction(passage.converter, part, sign) > 0.0 { high } else { low };
                    if low < high && parts.follower[part] == Some(passage.converter) {
                        moves.push(Move::new(passage.converter, Some(end)));
                    } else if low < high {
                        let from = setpoints[passage.converter];
                        offers.extend(self.through(
                            scene,
                            passage,
                            (from, end),
                            sign,
                            &own[passage.other][side],
                        ));
                    }
                }
                // With full lines in several branches, every move loads one of them if the error lies
                // elsewhere. An agent behind such a line can still serve its own branch.
                let offers = in_order(offers);
                let moves_for = |is_local: bool| {
                    self.lines.is_local = is_local;
                    let offers = self.shortlist(offers.clone(), (step, sign, least));
                    self.moves(&offers, setpoints, (step, sign, least))
                };
                moves.extend(
                    [false, true]
                        .into_iter()
                        .map(moves_for)
                        .find(|moves| !moves.is_empty())
                        .unwrap_or_default(),
                );
                moves
            });
            orders.push(Order { up, down });
        }
        orders
    }

    /// The best `offers` of another part as they arrive through a converter, which goes `from` its setpoint to an `end`.
    fn through(
        &self,
        scene: Scene,
        passage: Passage,
        (from, end): (f64, f64),
        sign: f64,
        offers: &[Offer],
    ) -> Vec<Offer> {
        let price_at = |bus: usize| self.outcome.prices[bus][scene.step];
        let (ratio, toll) = scene.exchange(passage, if from == 0.0 { end } else { from }, price_at);
        let is_kept = |(rank, offer): &(usize, &Offer)| *rank < SHORTLIST || offer.to.is_infinite();
        let arrived = |(_, offer): (usize, &Offer)| Offer {
            price: (offer.price + sign * toll) / ratio,
            bus: passage.bus,
            ratio,
            through: Some((passage.converter, end)),
            ..*offer
        };
        offers.iter().enumerate().filter(is_kept).map(arrived).collect()
    }

    /// A few of `offers` that no full line blocks, still in order.
    fn shortlist(&mut self, offers: Vec<Offer>, (step, sign, least): Way) -> Vec<Offer> {
        if offers.len() <= 2 * SHORTLIST {
            return offers;
        }
        let agents = &self.case.agents;
        let cheapest: Vec<usize> = (0..offers.len()).collect();
        let is_tie = |index: &usize| agents[offers[*index].agent].outline().is_tie();
        let ties = cheapest.iter().copied().filter(is_tie).collect();
        let mut largest = cheapest.clone();
        largest.sort_by(|a, b| offers[*b].size().total_cmp(&offers[*a].size()));

        let flows = self.lines.planned(step);
        let mut kept = vec![false; offers.len()];
        for candidates in [ties, largest, cheapest] {
            let is_open = |index: &usize| self.lines.room(&flows, offers[*index].bus, step, sign) >= least;
            candidates.into_iter().filter(is_open).take(SHORTLIST).for_each(|index| kept[index] = true);
        }
        offers.into_iter().zip(kept).filter_map(|(offer, kept)| kept.then_some(offer)).collect()
    }

    /// Takes `offers` in order, each as far as the lines allow after those before it.
    fn moves(&mut self, offers: &[Offer], setpoints: &[f64], (step, sign, least): Way) -> Vec<Move> {
        let mut flows = self.lines.planned(step);
        let (mut moves, mut reached) = (Vec::<Move>::new(), HashMap::new());
        for &Offer { agent, to, bus, ratio, through, .. } in offers {
            let from = reached.entry((agent, through.map(|own| own.0))).or_insert(sign * setpoints[agent]);
            let to = to.min(*from + self.lines.room(&flows, bus, step, sign) / ratio);
            if to - *from < least {
                continue;
            }
            moves.pop_if(|last| (last.agent, last.through) == (agent, through));
            moves.push(Move { agent, to: to.is_finite().then_some(sign * to + 0.0), through });
            match (to.is_finite(), through) {
                (true, _) => self.lines.load(&mut flows, bus, step, sign * ratio * (to - *from)),
                (false, None) => break,
                (false, Some(_)) => {}
            }
            *from = to.min(f64::MAX);
        }
        moves
    }
}

fn in_order(mut offers: Vec<Offer>) -> Vec<Offer> {
    // Going down, rungs of one agent and one price must come from the top.
    offers.sort_by(|a, b| a.price.total_cmp(&b.price).then(a.from.total_cmp(&b.from)));
    offers
}

impl Offer {
    fn of(rung: &Rung, bus: usize, setpoint: f64, (sign, least): (f64, f64)) -> Option<Self> {
        let (near, far) = if sign > 0.0 { (rung.low, rung.high) } else { (-rung.high, -rung.low) };
        let (from, price) = (near.max(sign * setpoint), sign * rung.price);
        let offer = Self { agent: rung.agent, from, to: far, price, bus, ratio: 1.0, through: None };
        (offer.size() >= least).then_some(offer)
    }

    fn size(&self) -> f64 {
        self.ratio * (self.to - self.from)
    }
}
