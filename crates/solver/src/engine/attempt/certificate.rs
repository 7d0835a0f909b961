//! Proving that a problem has no solution.
//!
//! The multipliers of such a problem grow without end, and their growth points along a certificate of
//! infeasibility (Farkas's lemma). Far out along that ray, the dual function passes the cost of the dearest
//! plan that the agents could make, which no bound on a real plan can do.

use super::state::State;
use crate::engine::{Multipliers, NEGLIGIBLE, Standing};
use ducagrid_duca::collapsed::lanes::largest;

/// A ray is tried once a price is this many times the steepest marginal cost, which no agent can have set,
/// or after so many iterations, unless the violation has fallen below this share of what it was.
const SUSPECT_PRICE: f64 = 1.2;
const SUSPECT_ITERATIONS: u64 = 300;
const STILL_FALLING: f64 = 0.5;
/// A device can move by twice its largest power in a step. Twice that again is safely more.
const WIDEST_MOVE: f64 = 4.0;
/// A miss below this share of all power in all steps may be rounding.
const ROUNDING: f64 = 1e-12;

pub(super) struct Certificate {
    /// The multipliers and the violation at the last try.
    earlier: (Multipliers, f64),
    /// What the agents' bound at the last ray must pass to prove the problem impossible.
    pub threshold: f64,
}

impl Certificate {
    pub fn new() -> Self {
        Self { earlier: (Multipliers::new(), f64::INFINITY), threshold: 0.0 }
    }

    /// The prices far out along the multipliers' growth since the last try, if those are worth testing.
    pub fn ray(&mut self, state: &State, last: &Standing, count: u64) -> Option<Vec<f64>> {
        let (State { rows, profile, .. }, prices) = (state, state.iteration.prices());
        let (mut ray, violation) = (rows.priced(prices).multipliers, last.misses.violation);
        let (before, violation_before) = std::mem::replace(&mut self.earlier, (ray.clone(), violation));
        let is_suspect = largest(prices) > SUSPECT_PRICE * profile.steepest || count > SUSPECT_ITERATIONS;
        if !is_suspect || violation < STILL_FALLING * violation_before {
            return None;
        }
        ray.iter_mut().flatten().zip(before.iter().flatten()).for_each(|(now, before)| *now -= before);
        rows.admit_ray(&mut ray);
        let length =
            ray.iter().map(|block| largest(block)).reduce(f64::max).filter(|length| *length > 0.0)?;
        let steps = rows.layout.steps as f64;
        let dearest = last.tally.turnover + WIDEST_MOVE * profile.steepest * profile.size * steps + 1.0;
        // At this length, even the least miss that counts costs as much as the dearest plan.
        let least_miss = (NEGLIGIBLE * last.slack).max(ROUNDING * profile.size * steps);
        ray.iter_mut().flatten().for_each(|multiplier| *multiplier *= dearest / least_miss / length);
        self.threshold = rows.support(&ray) + dearest;
        Some(rows.prices(&ray))
    }
}
