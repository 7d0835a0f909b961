//! The search when nodes keep their modes private, so that there is nothing to branch on.
//! Each time that they are asked to round the same solution, they use the next rounding rule.

use super::mode_search::{Fixings, ModeSearch, TARGET_GAP};
use super::relax_and_fix::{self, ONE_SHOT_GAP};
use crate::devices::Rounding;
use crate::engine::{Attempt, Goal, Result, Termination};

/// Returns the root's lower bound. With `has_patterns`, some agent here or on a node is known to be committable.
pub fn run(search: &mut ModeSearch, base: &Fixings, has_patterns: bool) -> Result<f64> {
    let (case, root, bound) = (search.solver.case, search.root, search.root.evaluation.bound);
    for rounding in Rounding::SAFEST_FIRST {
        if search.is_within(bound, TARGET_GAP) {
            break;
        } else if let Some(chosen) = search.self_committed(root, base, rounding) {
            let fixings = Fixings { rounded: Some(root.solution.attempt), ..chosen };
            search.complete(root, fixings, search.rough_goal())?;
        }
    }
    if has_patterns && !search.is_within(bound, ONE_SHOT_GAP) {
        let to_beat = search.cutoff();
        let fix_next_window = |from: &Attempt, rounding, cutoff| {
            let known = Fixings::local(from.solution.modes.clone());
            let Some(chosen) = search.self_committed(from, &known, rounding) else { return Ok(None) };
            if search.is_at_limit() {
                return Ok(None);
            }
            let local = known.local.with_next_window(&chosen.local, case);
            let fixings = Fixings { local, rounded: Some(from.solution.attempt) };
            let next = search.relax(&fixings, Goal { cutoff, ..search.rough_goal() }, from)?;
            let next = next.filter(|next| {
                next.termination == Termination::Solved && next.evaluation.costs.cost < cutoff
            });
            Ok(next.map(|next| (next.evaluation.costs.cost, next)))
        };
        if let Some(last) = relax_and_fix::run(root.clone(), case.horizon.steps, to_beat, fix_next_window)? {
            search.round(&last, &Fixings::local(last.solution.modes.clone()))?;
        }
    }
    if search.incumbent.is_none() && base.local.is_complete(case) {
        search.round_root(base)?;
    }
    Ok(bound)
}
