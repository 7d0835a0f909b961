//! Unit commitment by relax-and-fix, for where no one sees all costs: over links, and with nodes.
//!
//! Each unit chooses its pattern for the next window of time, from prices and its own relaxed power. The case is
//! then solved with all later steps still relaxed, so that they make up for what the choices have changed. Of the
//! rounding rules, the one with the least total cost stays.

use crate::devices::Rounding;
use crate::engine::{Result, WINDOWS};

/// Patterns that were chosen for the whole horizon at once will do within this gap, as a share of the turnover.
pub const ONE_SHOT_GAP: f64 = 0.02;

/// Goes through the windows from a relaxed `solution`. `fix_next(solution, rounding, cutoff)` fixes the next one, and
/// returns the cost and the solution if that is below the cutoff. None if some window has nothing below `to_beat`.
pub fn run<S>(
    mut solution: S,
    steps: usize,
    to_beat: f64,
    mut fix_next: impl FnMut(&S, Rounding, f64) -> Result<Option<(f64, S)>>,
) -> Result<Option<S>> {
    for _ in 0..steps.div_ceil(steps.div_ceil(WINDOWS)) {
        let (mut best, mut cutoff) = (None, to_beat);
        for rounding in Rounding::SAFEST_FIRST {
            if let Some((cost, cheaper)) = fix_next(&solution, rounding, cutoff)? {
                (best, cutoff) = (Some(cheaper), cost);
            }
        }
        let Some(best) = best else { return Ok(None) };
        solution = best;
    }
    Ok(Some(solution))
}
