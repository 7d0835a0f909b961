//! Converters that run both ways only because power is free.
//!
//! The iteration may then end anywhere among the cheapest plans of the relaxation, and some of those are physical.
//! Keeping each converter to the direction of its net power leads to one.

use crate::devices::Overlap;
use crate::engine::{Attempt, End, Goal, Problem, Result, Solver};
use ducagrid_model::Case;

/// A converter that is kept to one way in some steps may run both ways in others, so it picks up to so often.
pub(super) const MOST_PICKS: usize = 6;
/// The plan and the bound come from two solves, so each may use only this share of the gap.
const SHARE: f64 = 0.4;
/// The most iterations of each of these solves.
const PATIENCE: u64 = 3000;

pub(super) fn are_of_converters(case: &Case, overlaps: &[(usize, Overlap)]) -> bool {
    overlaps.iter().all(|(agent, overlap)| overlap.mixed() == 0.0 || case.agents[*agent].converts())
}

/// A physical plan that is as cheap as the `root` of a problem, with its bound, if this leads to one.
pub(super) fn untangle(
    solver: &mut Solver,
    problem: &Problem,
    root: &Attempt,
) -> Result<Option<(Attempt, f64)>> {
    let (goal, patience) = (problem.goal, problem.goal.patience.min(PATIENCE));
    let tight = Goal {
        gap: SHARE * goal.gap,
        patience,
        cutoff: root.standing.tally.cost + 2.0 * root.standing.money,
        ..goal
    };
    let mut last = root.clone();
    for _ in 0..MOST_PICKS {
        if last.end != End::Solved || !last.is_mixed() || !are_of_converters(solver.case, &last.overlaps) {
            break;
        }
        let modes = last.plan.modes.with_net(&last.overlaps);
        let Some(next) =
            solver.attempt(&Problem { modes: &modes, goal: tight, ..*problem }, Some(&last.plan))?
        else {
            break;
        };
        last = next;
    }
    if last.end != End::Solved || last.is_mixed() {
        return Ok(None);
    }
    let (enough, mut bound) =
        (last.standing.tally.cost - 2.0 * SHARE * root.standing.money, root.standing.bound);
    if bound < enough {
        let closer = solver
            .attempt(&Problem { goal: Goal { cutoff: enough, ..tight }, ..*problem }, Some(&last.plan))?;
        bound = closer.map_or(bound, |own| bound.max(own.standing.bound));
    }
    Ok((bound >= enough).then_some((last, bound)))
}
