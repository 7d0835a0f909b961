//! Proving that a problem has no solution.
//!
//! The multipliers of such a problem grow without end, and their growth points along a certificate of
//! infeasibility (Farkas's lemma). Far out along that ray, the dual function passes the cost of the dearest
//! schedule that the agents could make, which no lower bound of a feasible problem can do.

use super::state::AttemptState;
use crate::engine::rows::Multipliers;
use crate::engine::{Evaluation, NEGLIGIBLE};
use ducagrid_duca::collapsed::lanes::largest;

/// A ray is tried once a price is this many times the steepest marginal cost, which no agent can have set,
/// or after so many iterations, unless the violation has fallen below this share of what it was.
const SUSPECT_PRICE: f64 = 1.2;
const SUSPECT_ITERATIONS: u64 = 300;
const STILL_FALLING: f64 = 0.5;
/// A device can move by twice its largest power in a step. Twice that again is safely more.
const WIDEST_MOVE: f64 = 4.0;
/// A violation below this share of all power in all steps may be rounding.
const ROUNDING: f64 = 1e-12;

pub(super) struct Certificate {
    /// The multipliers and the violation at the last try.
    earlier: (Multipliers, f64),
    /// What the agents' bound at the last ray must pass to prove the problem infeasible.
    pub threshold: f64,
}

impl Certificate {
    pub fn new() -> Self {
        Self { earlier: (Multipliers::new(), f64::INFINITY), threshold: 0.0 }
    }

    /// The prices far out along the multipliers' growth since the last try, if those are worth testing.
    pub fn ray(&mut self, state: &AttemptState, last: &Evaluation, count: u64) -> Option<Vec<f64>> {
        let (AttemptState { rows, magnitudes, .. }, prices) = (state, state.iteration.prices());
        let (mut ray, violation) = (rows.duals(prices).multipliers, last.violations.largest);
        let (before, violation_before) = std::mem::replace(&mut self.earlier, (ray.clone(), violation));
        let is_suspect = largest(prices) > SUSPECT_PRICE * magnitudes.steepest || count > SUSPECT_ITERATIONS;
        if !is_suspect || violation < STILL_FALLING * violation_before {
            return None;
        }
        ray.iter_mut().flatten().zip(before.iter().flatten()).for_each(|(now, before)| *now -= before);
        rows.project_ray(&mut ray);
        let length =
            ray.iter().map(|block| largest(block)).reduce(f64::max).filter(|length| *length > 0.0)?;
        let steps = rows.layout.steps as f64;
        let dearest = last.costs.turnover
            + last.costs.cost.abs()
            + WIDEST_MOVE * magnitudes.steepest * magnitudes.size * steps
            + 1.0;
        // At this length, even the least violation that counts costs as much as the dearest schedule.
        let least_violation = (NEGLIGIBLE * last.allowed_violation).max(ROUNDING * magnitudes.size * steps);
        ray.iter_mut().flatten().for_each(|multiplier| *multiplier *= dearest / least_violation / length);
        self.threshold = rows.support(&ray) + dearest;
        Some(rows.prices(&ray))
    }
}
