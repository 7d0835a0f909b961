//! Directions for converters that run both ways only because power is free.
//!
//! The iteration may then end anywhere among the optima of the relaxation, and some of those have no overlap.
//! Keeping each converter to the direction of its net power leads to one.

use crate::devices::Overlap;
use crate::engine::{Attempt, ConvexProblem, ConvexSolver, Goal, Result, Termination};
use ducagrid_model::Case;

/// A converter that is kept to one way in some steps may run both ways in others, so this takes several passes.
pub const MOST_PASSES: usize = 6;
/// The schedule and the bound come from two solves, so each may use only this share of the gap.
const GAP_SHARE: f64 = 0.4;
/// The most iterations of each of these solves.
const ITERATIONS: u64 = 3000;

pub fn only_converters_overlap(case: &Case, overlaps: &[(usize, Overlap)]) -> bool {
    overlaps.iter().all(|(agent, overlap)| overlap.mixed() == 0.0 || case.agents[*agent].converts())
}

/// A solution without overlaps that is as cheap as the `root` of a problem, with its bound, if this leads to one.
pub fn fix_directions(
    solver: &mut ConvexSolver,
    problem: &ConvexProblem,
    root: &Attempt,
) -> Result<Option<(Attempt, f64)>> {
    let (gap, max_iterations) = (GAP_SHARE * problem.goal.gap, problem.goal.max_iterations.min(ITERATIONS));
    let cutoff = root.evaluation.costs.cost + 2.0 * root.evaluation.allowed_gap;
    let (goal, mut last) = (Goal { gap, max_iterations, cutoff, ..problem.goal }, root.clone());
    for _ in 0..MOST_PASSES {
        if last.termination != Termination::Solved
            || !last.is_mixed()
            || !only_converters_overlap(solver.case, &last.overlaps)
        {
            break;
        }
        let modes = &last.solution.modes.with_net(&last.overlaps);
        let Some(next) = solver.attempt(&ConvexProblem { modes, goal, ..*problem }, Some(&last.solution))?
        else {
            break;
        };
        last = next;
    }
    if last.termination != Termination::Solved || last.is_mixed() {
        return Ok(None);
    }
    let enough = last.evaluation.costs.cost - 2.0 * GAP_SHARE * root.evaluation.allowed_gap;
    let (goal, mut bound) = (Goal { cutoff: enough, ..goal }, root.evaluation.bound);
    if bound < enough {
        let closer = solver.attempt(&ConvexProblem { goal, ..*problem }, Some(&last.solution))?;
        bound = closer.map_or(bound, |closer| bound.max(closer.evaluation.bound));
    }
    Ok((bound >= enough).then_some((last, bound)))
}
