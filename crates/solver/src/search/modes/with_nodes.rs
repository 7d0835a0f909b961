//! The course of a search in which nodes keep their choices to themselves, so that there is nothing to branch on.
//! Each time that they are asked to round the same plan, they do it in the next way.

use super::Fixed;
use super::search::{GOOD_ENOUGH, Search};
use crate::devices::Rounding;
use crate::engine::{Attempt, End, Goal, Result};
use crate::search::windows::{NEAR_ENOUGH, one_by_one};

/// With `has_patterns`, some agent here or on a node is known to switch.
pub(super) fn run(search: &mut Search, root: &Attempt, base: &Fixed, has_patterns: bool) -> Result<()> {
    let (case, bound) = (search.solver.case, root.standing.bound);
    for rounding in Rounding::SAFEST_FIRST {
        if search.is_within(bound, GOOD_ENOUGH) {
            break;
        } else if let Some(chosen) = search.chosen(root, base, rounding) {
            search.complete(root, Fixed { rounded: Some(root.plan.attempt), ..chosen }, search.rough())?;
        }
    }
    if has_patterns && !search.is_within(bound, NEAR_ENOUGH) {
        let to_beat = search.cost();
        let pick = |from: &Attempt, rounding, cutoff| next_window(search, from, rounding, cutoff);
        if let Some(last) = one_by_one(root.clone(), case.horizon.steps, to_beat, pick)? {
            search.round(&last, &Fixed { own: last.plan.modes.clone(), rounded: None })?;
        }
    }
    if search.incumbent.is_none() && base.own.is_complete(case) {
        search.round_somehow(root, base)?;
    }
    Ok(())
}

fn next_window(
    search: &mut Search,
    from: &Attempt,
    rounding: Rounding,
    cutoff: f64,
) -> Result<Option<(f64, Attempt)>> {
    let known = Fixed { own: from.plan.modes.clone(), rounded: None };
    let Some(chosen) = search.chosen(from, &known, rounding).filter(|_| !search.is_spent()) else {
        return Ok(None);
    };
    let own = known.own.with_next_window(&chosen.own, search.solver.case);
    let goal = Goal { cutoff, ..search.rough() };
    let solved = search.solve(&Fixed { own, rounded: Some(from.plan.attempt) }, true, goal, from)?;
    let solved = solved.filter(|own| own.end == End::Solved && own.standing.tally.cost < cutoff);
    Ok(solved.map(|own| (own.standing.tally.cost, own)))
}
