//! On and off where no one sees all costs: on links, and with nodes.
//!
//! Each agent picks its pattern for the next window of time, from prices and its own relaxed power. The case is
//! then solved with all later steps still relaxed, so that they make up for what the picks have changed. Of the
//! ways to pick, the one with the least total cost stays.

use crate::devices::Rounding;
use crate::engine::{Result, WINDOWS};

/// Patterns that were picked for the whole horizon at once will do within this gap, as a share of the turnover.
pub(super) const NEAR_ENOUGH: f64 = 0.02;

/// Goes through the windows from the `relaxed` plan. `pick(plan, rounding, cutoff)` settles the next one, and returns
/// that cost and plan if it is below the cutoff. None if some window has no plan that is cheaper than `to_beat`.
pub(super) fn one_by_one<P>(
    relaxed: P,
    steps: usize,
    to_beat: f64,
    mut pick: impl FnMut(&P, Rounding, f64) -> Result<Option<(f64, P)>>,
) -> Result<Option<P>> {
    let mut plan = relaxed;
    for _ in 0..steps.div_ceil(steps.div_ceil(WINDOWS)) {
        let (mut best, mut cutoff) = (None, to_beat);
        for rounding in Rounding::SAFEST_FIRST {
            if let Some((cost, cheaper)) = pick(&plan, rounding, cutoff)? {
                (best, cutoff) = (Some(cheaper), cost);
            }
        }
        let Some(best) = best else { return Ok(None) };
        plan = best;
    }
    Ok(Some(plan))
}
