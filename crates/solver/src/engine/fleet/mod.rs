//! The agents of one process, as one group in the iteration.

mod draft;
mod narrowing;
mod shard;
mod team;
mod unit;

use serde::{Deserialize, Serialize};

use super::{Layout, Reading};
use crate::devices::{Effort, Overlap, Tally};
pub use draft::{Arrangement, Draft, add_series};
use ducagrid_duca::collapsed::lanes::{largest, sum, update, wide};
use ducagrid_duca::collapsed::{Answer, Order};
use ducagrid_model::Series;
use team::Team;
pub use unit::Proximal;
use unit::Unit;

/// What is wanted of the agents beside their step.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ask {
    /// Before the step, remember the last powers as the best so far.
    pub keep_last: bool,
    /// After the step, take a [`Reading`].
    pub measure: Option<Effort>,
    /// With the reading, evaluate the dual function at these prices too. Empty for none.
    pub ray: Vec<f64>,
}

/// The orders of magnitude of a fleet.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Profile {
    /// A price that might be the marginal one, or 0, and the power on offer near it.
    pub typical_price: f64,
    pub priced_power: f64,
    /// The steepest marginal cost, and the steepest marginal emission.
    pub steepest: f64,
    pub dirtiest: f64,
    /// The sum of the devices' largest powers.
    pub size: f64,
}

impl Profile {
    /// Of two fleets together.
    pub fn join(self, other: Self) -> Self {
        let larger = if self.priced_power >= other.priced_power { self } else { other };
        Self {
            typical_price: larger.typical_price,
            priced_power: self.priced_power.max(other.priced_power),
            steepest: self.steepest.max(other.steepest),
            dirtiest: self.dirtiest.max(other.dirtiest),
            size: self.size + other.size,
        }
    }

    /// The typical price is the median over the suppliers by size, or over all if none has a price.
    fn of(units: &[Unit]) -> Self {
        let mut profile = Self::default();
        let mut offers = Vec::new();
        for Unit { wired: unit, .. } in units {
            let (slopes, (low, high)) = (unit.device.slopes(), unit.device.range());
            let size = largest(low).max(largest(high));
            profile.size += size;
            profile.steepest = profile.steepest.max(slopes.steepest);
            profile.dirtiest = profile.dirtiest.max(unit.dirtiest);
            if slopes.typical > 0.0 && size > 0.0 {
                offers.push((slopes.typical, size, unit.supplies));
            }
        }
        if offers.iter().any(|offer| offer.2) {
            offers.retain(|offer| offer.2);
        }
        (profile.typical_price, profile.priced_power) =
            median(offers.iter().map(|offer| (offer.0, offer.1)).collect());
        profile
    }
}

/// The price that half of the power is offered at or below, or 0, and all that power.
pub(super) fn median(mut offers: Vec<(f64, f64)>) -> (f64, f64) {
    offers.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let all: f64 = offers.iter().map(|offer| offer.1).sum();
    let mut left = 0.5 * all;
    let median = offers.iter().find(|offer| {
        left -= offer.1;
        left <= 0.0
    });
    (median.map_or(0.0, |offer| offer.0), all)
}

pub struct Fleet<'a> {
    team: Team,
    layout: Layout,
    pub profile: Profile,
    /// By agent, the power that is not up for decision. Then its sums.
    fixed: Vec<Option<(&'a Series, f64)>>,
    fixed_terms: Vec<f64>,
    fixed_supply: Vec<f64>,
    fixed_cost: Tally,
}

impl<'a> Fleet<'a> {
    /// The terms and the weights before any step.
    pub fn first_answer(&self) -> Answer {
        let zeros = vec![0.0; self.layout.rows()];
        let mut answer = Answer { terms: zeros.clone(), weights: zeros, moved: 0.0, travelled: 0.0 };
        self.gather(&mut answer, true);
        answer
    }

    fn gather(&self, answer: &mut Answer, with_weights: bool) {
        answer.terms.copy_from_slice(&self.fixed_terms);
        (answer.moved, answer.travelled) = (0.0, 0.0);
        if with_weights {
            answer.weights.fill(0.0);
        }
        wide(
            #[inline(always)]
            || {
                for shard in self.team.shards() {
                    shard.add_rows(&shard.terms, &mut answer.terms);
                    answer.moved += shard.moved;
                    answer.travelled += shard.travelled;
                    if with_weights {
                        shard.add_rows(&shard.weights, &mut answer.weights);
                    }
                }
            },
        );
    }

    /// Steps every agent. `reading` is written only if one is asked for.
    pub fn step(&mut self, order: &Order, ask: &Ask, answer: &mut Answer, reading: &mut Reading) {
        self.team.step(order, ask);
        self.gather(answer, order.propose);
        if ask.measure.is_some() {
            let fixed = |prices: &[f64]| {
                self.fixed_cost.cost + sum([prices, &self.fixed_terms], |[price, term]| price * term)
            };
            (reading.tally, reading.bound, reading.ray_bound) =
                (self.fixed_cost, fixed(order.prices), fixed(&ask.ray));
            reading.supply.copy_from_slice(&self.fixed_supply);
            self.team.shards().for_each(|shard| reading.add(&shard.reading));
        }
    }

    /// Goes back to the powers last kept as the best.
    pub fn return_to_best(&mut self) {
        self.team.shards().for_each(|mut shard| shard.units.iter_mut().for_each(Unit::return_to_best));
    }

    /// The steps in which the last powers are not physical, by agent.
    pub fn overlaps(&self) -> Vec<(usize, Overlap)> {
        let mut overlaps = Vec::new();
        for shard in self.team.shards() {
            for unit in &shard.units {
                let own = unit.wired.device.overlaps(unit.power());
                overlaps.extend(own.into_iter().map(|overlap| (unit.members[0].agent, overlap)));
            }
        }
        overlaps
    }

    /// Each agent's last power.
    pub fn powers(&self) -> Vec<Vec<f64>> {
        let steps = self.layout.steps;
        let own = |fixed: &Option<(&Series, f64)>| {
            let mut power = vec![0.0; steps];
            fixed.inspect(|(series, sign)| add_series(&mut power, series, |power| sign * power));
            power
        };
        let mut powers: Vec<Vec<f64>> = self.fixed.iter().map(own).collect();
        let mut left = vec![0.0; steps];
        for shard in self.team.shards() {
            for unit in &shard.units {
                let (power, (low, high)) = (unit.power(), unit.wired.device.range());
                left.copy_from_slice(&power[..steps]);
                for member in &unit.members {
                    let own = &mut powers[member.agent];
                    if member.end.is_empty() {
                        unit.wired.add_power(power, own);
                    } else if unit.wired.supplies {
                        let share = |power: f64, whole: f64| if power == whole { 1.0 } else { power / whole };
                        update(own, [&member.end, power, low, high], |own, [end, power, low, high]| {
                            own + end * share(power, low + high)
                        });
                    } else {
                        // Demand is shed one load after another, so that few are touched.
                        for ((own, left), end) in own.iter_mut().zip(&mut left).zip(&member.end) {
                            let taken = left.clamp(end.min(0.0), end.max(0.0));
                            (*own, *left) = (*own + taken, *left - taken);
                        }
                    }
                }
            }
        }
        powers
    }
}
