//! What converters do without a plan: each part draws on the others through them, the cheapest first.

use super::{Moment, Site};
use crate::balancing::{Move, Order, Passage, Scene};
use ducagrid_solver::devices::HasBehaviour;

/// The moves that a part's own agents offer under local control. The stores come first, and the rest has prices.
#[derive(Clone, Default)]
pub(super) struct Reserves {
    pub stores: Vec<Move>,
    pub up: Vec<(f64, Move)>,
    pub down: Vec<(f64, Move)>,
    /// Thermal loads take what a converter that is on cannot help giving, and vehicles wait before demand is cut.
    pub absorbers: Vec<Move>,
    pub waiting: Vec<Move>,
}

impl Site {
    /// Each part's order, from the `reserves` of all. Also gives the converters their `powers`, and says which are `on`.
    pub(super) fn convert_locally(
        &self,
        moment: Moment<'_>,
        reserves: &[Reserves],
        powers: &mut [f64],
        on: &mut Vec<(usize, bool)>,
    ) -> Vec<Order> {
        let (case, parts) = (moment.truth, &self.parts);
        let scene = Scene { case, parts, step: moment.step };
        let cheapest =
            |part: usize| reserves[part].up.iter().map(|own| own.0).reduce(f64::min).unwrap_or(0.0);
        let price = |passage: Passage, there: f64, sign: f64| {
            let (ratio, toll) = scene.exchange(passage, -1.0, |bus| cheapest(parts.of_bus[bus]));
            (there + sign * toll) / ratio
        };
        // Stores of another carrier serve its own demand, unless it has none, as hydrogen may not.
        let only_stores = |part: usize| {
            parts.agents[part]
                .iter()
                .map(|agent| case.agents[*agent].outline())
                .all(|own| own.demand().is_none() && own.thermal().is_none())
        };
        let mut runs: Vec<Option<bool>> =
            (0..powers.len()).map(|agent| self.units.bound_to(agent, moment)).collect();
        let mut orders = Vec::new();
        for (part, own) in reserves.iter().enumerate() {
            let mut feeding: Vec<Passage> =
                scene.passages(part).filter(|own| parts.of_agent[own.converter] != part).collect();
            feeding.sort_by(|a, b| {
                price(*a, cheapest(a.other), 1.0).total_cmp(&price(*b, cheapest(b.other), 1.0))
            });
            start_what_is_needed(scene, part, &feeding, powers, &mut runs);

            let [up, down] = [1.0, -1.0].map(|sign| {
                let side = |reserves: &Reserves| {
                    if sign > 0.0 { reserves.up.clone() } else { reserves.down.clone() }
                };
                let (mut first, mut priced) = (own.stores.clone(), side(own));
                for passage @ Passage { converter, other, .. } in scene.passages(part) {
                    let direction = scene.direction(converter, part, sign);
                    let (low, high) = case.agents[converter].behaviour().range(moment.step, None, 0.0);
                    let end = if direction > 0.0 { high } else { low };
                    let through = |own: &Move| Move { through: Some((converter, end)), ..*own };
                    if parts.follower[part] == Some(converter) {
                        first.insert(0, Move::new(converter, Some(end)));
                        continue;
                    } else if case.carriers.of(passage.bus) == case.carriers.of(parts.buses[other][0])
                        || only_stores(other)
                    {
                        first.extend(reserves[other].stores.iter().map(through));
                    }
                    let beyond = side(&reserves[other]).into_iter();
                    priced.extend(beyond.map(|(there, own)| (price(passage, there, sign), through(&own))));
                }
                priced.sort_by(|a, b| a.0.total_cmp(&b.0));
                let mut moves: Vec<Move> =
                    first.into_iter().chain(priced.into_iter().map(|(_, own)| own)).collect();
                if sign > 0.0 {
                    moves.extend(&own.waiting);
                } else if feeding
                    .iter()
                    .any(|own| runs[own.converter] == Some(true) && self.units.on(own.converter).is_some())
                {
                    // Heat is better kept than dumped.
                    let dumps = moves
                        .iter()
                        .position(|own| case.agents[own.agent].outline().is_tie() && own.through.is_none());
                    let at = dumps.filter(|_| !parts.has_tie[part]).unwrap_or(moves.len());
                    moves.splice(at..at, own.absorbers.iter().copied());
                }
                moves
            });
            orders.push(Order { up, down });
        }
        for (converter, own) in case.agents.iter().enumerate().filter(|(_, own)| own.converts()) {
            let is_on = runs[converter] == Some(true);
            powers[converter] =
                if is_on { own.behaviour().range(moment.step, None, 0.0).1.min(0.0) } else { 0.0 };
            on.extend(self.units.on(converter).map(|_| (converter, is_on)));
        }
        orders
    }
}

/// Of the converters `feeding` a part, the cheapest first, one that switches runs if the demand that is left takes
/// all of its least output. Failing that, it runs if nothing else can serve.
fn start_what_is_needed(
    scene: Scene,
    part: usize,
    feeding: &[Passage],
    powers: &[f64],
    runs: &mut [Option<bool>],
) {
    let own = |agent: &usize| {
        scene.case.agents[*agent].outline().forecast.map_or(powers[*agent], |own| own.power(scene.step))
    };
    let mut left = -scene.parts.agents[part].iter().map(own).sum::<f64>();
    for is_last_resort in [false, true] {
        for &Passage { converter, .. } in feeding {
            let (low, high) = scene.case.agents[converter].behaviour().range(scene.step, None, 0.0);
            let [most, least] = [low, high].map(|power| scene.given(converter, power, part));
            let starts = runs[converter].is_none()
                && left > 0.0
                && if is_last_resort { !scene.parts.has_tie[part] } else { left >= least };
            if starts || !is_last_resort && runs[converter] == Some(true) {
                (runs[converter], left) = (Some(true), left - most);
            }
        }
    }
}
