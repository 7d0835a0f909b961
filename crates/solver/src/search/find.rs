//! The course of a solve on the complete graph: the best plan, or else the nearest.

use super::modes::{FULL_SEARCH, Fixed, Physical, Settled, settle};
use super::nearest::nearest;
use crate::devices::{Terms, committable};
use crate::engine::{End, Goal, Result, Solver, Start, unlimited_ties};
use crate::report::{Claim, Finding};
use ducagrid_model::Refusal;

/// After this many iterations without a plan or a certificate, the least sacrifice is sought. Its
/// bound settles whether there is a plan at all.
const DOUBT: u64 = 3000;
/// A stand-in that a tie reaches is tried this often in all, each time so many times larger.
const STAND_INS: usize = 3;
const WIDENING: f64 = 1000.0;

pub(super) fn find(solver: &mut Solver, start: Option<&dyn Start>) -> Result<Finding> {
    for tries_left in (0..STAND_INS).rev() {
        let (claim, physical, warnings) = find_within_stand_in(solver, start)?;
        if physical.attempt.unbounded
            && (claim == Claim::Solved || tries_left > 0 && claim != Claim::Unfinished)
        {
            solver.extent.stand_in *= WIDENING;
            continue;
        }
        let holds = holds_beyond_stand_in(solver, claim, &physical.modes);
        let Physical { attempt, bound, .. } = *physical;
        let bound = (holds && bound > f64::NEG_INFINITY).then(|| bound * solver.case.horizon.dt());
        let accounts = solver.remotes.accounts(attempt.plan.attempt)?;
        let (floors, plan) = (attempt.standing.floors, attempt.plan);
        return Ok(Finding { claim, bound, floors, plan, warnings, accounts });
    }
    let cure = "Give the grid ties an import_limit and an export_limit.";
    let fault = "the cost is unbounded: grid ties can trade with each other for endless profit";
    Err(Refusal::at("agents", format!("{fault}. {cure}")).into())
}

/// Whether a bound that was found with the stand-in holds without it too.
fn holds_beyond_stand_in(solver: &Solver, claim: Claim, fixed: &Fixed) -> bool {
    let elsewhere: usize = solver.remotes.connections().map(|connection| connection.unlimited_ties).sum();
    let is_free = |(agent, _)| fixed.own.of(agent).is_empty();
    let is_convex = fixed.rounded.is_none() || elsewhere == 0 && unlimited_ties(solver.case).all(is_free);
    solver.extent.is_ample || claim == Claim::Solved && is_convex && committable(solver.case).next().is_none()
}

fn find_within_stand_in(
    solver: &mut Solver,
    start: Option<&dyn Start>,
) -> Result<(Claim, Box<Physical>, Vec<String>)> {
    let (goal, free) = (Goal::within(solver.case.solver.tolerance), Fixed::default());
    // The printed iteration is slow by nature, and must not be interrupted.
    let patience = if solver.case.solver.accelerate { DOUBT } else { u64::MAX };
    let mut settled = settle(solver, Terms::FIRM, Goal { patience, ..goal }, &free, FULL_SEARCH, start)?;
    let mut proven = None;
    if let Settled::Plan(stalled) = &settled
        && stalled.attempt.end == End::Stalled
    {
        let standing = &stalled.attempt.standing;
        if standing.misses.violation > standing.slack {
            proven = Some(nearest(solver, false)?).filter(|nearest| nearest.is_proven);
        }
        if proven.is_some() {
            settled = Settled::Impossible;
        } else if !solver.monitor.is_spent(0) {
            settled = settle(solver, Terms::FIRM, goal, &free, FULL_SEARCH, Some(&stalled.attempt.plan))?;
        }
    }
    let is_known = match settled {
        Settled::Plan(found) => {
            let claim = if found.attempt.end == End::Solved { Claim::Solved } else { Claim::Unfinished };
            return Ok((claim, found, Vec::new()));
        }
        Settled::Impossible => true,
        Settled::Unknown => false,
    };
    let mut nearest = proven.map_or_else(|| nearest(solver, true), Ok)?;
    // Patterns that the search did not find may turn up on the way to the nearest plan.
    if !is_known
        && !nearest.is_proven
        && committable(solver.case).next().is_some()
        && !solver.monitor.is_spent(0)
    {
        let mut start = nearest.physical.attempt.plan.clone();
        start.prices.fill(0.0);
        start.step_scale = 0.0;
        if let Settled::Plan(found) = settle(solver, Terms::FIRM, goal, &free, FULL_SEARCH, Some(&start))?
            && found.attempt.end == End::Solved
        {
            return Ok((Claim::Solved, found, Vec::new()));
        }
    }
    nearest.physical.bound = f64::NEG_INFINITY;
    let is_proven = is_known || nearest.is_proven;
    let cut_short = "No plan meets every limit, and the solve ended before it had found the nearest.";
    let warnings = Vec::from_iter((is_proven && solver.monitor.is_spent(0)).then(|| cut_short.to_owned()));
    Ok((if is_proven { Claim::Nearest } else { Claim::Doubtful }, nearest.physical, warnings))
}
