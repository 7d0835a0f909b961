//! A solve on the complete graph, in which every agent hears every other.
//!
//! It finds the cheapest schedule within the hard constraints, or else the least-violation schedule.

use super::commitment::{self, FULL_BUDGET, Fixings, IntegerSolution, ModeResult};
use super::soft_constraints::{LeastViolation, held_energy, least_violation};
use super::tie_break;
use crate::devices::{Constraints, CostSummary, committable};
use crate::engine::{ConvexSolver, Goal, Result, Solution, StartingPoint, Termination, unlimited_grids};
use crate::outcome::Outcome;
use crate::report::{self, SearchResult, Verdict};
use ducagrid_model::Refusal;

/// After this many iterations without a schedule or a certificate of infeasibility, the violation is minimised
/// instead. The lower bound of that solve settles whether the case is feasible.
const FEASIBILITY_CHECK_AFTER: u64 = 3000;
/// If a grid connection reaches the big-M that replaces its missing limit, the solve is repeated with a larger one.
const BIG_M_TRIES: usize = 3;
const BIG_M_GROWTH: f64 = 1000.0;

const CUT_SHORT: &str = "No plan meets every limit, and the solve ended before it had found the nearest.";

/// A `witness` is a schedule that keeps the physical limits and the holds.
pub fn solve(
    mut solver: ConvexSolver,
    start: Option<&dyn StartingPoint>,
    witness: Option<&Solution>,
) -> Result<Outcome> {
    let mut result = find(&mut solver, start, witness)?;
    let ConvexSolver { case, topology, monitor, threads, .. } = solver;
    let monitor = tie_break::refine(case, topology, &mut result, monitor, threads)?;
    Ok(report::outcome(case, topology, result, monitor))
}

/// Raises the big-M until no grid connection reaches it.
pub(super) fn find(
    solver: &mut ConvexSolver,
    start: Option<&dyn StartingPoint>,
    witness: Option<&Solution>,
) -> Result<SearchResult> {
    for tries_left in (0..BIG_M_TRIES).rev() {
        let (verdict, solution) = find_within_big_m(solver, start, witness)?;
        let IntegerSolution { attempt, fixings, bound } = *solution;
        if attempt.unbounded
            && (verdict == Verdict::Solved || tries_left > 0 && verdict != Verdict::Unfinished)
        {
            solver.power_scale.big_m *= BIG_M_GROWTH;
            continue;
        }
        let is_cut_short = verdict == Verdict::Infeasible && solver.monitor.is_at_limit(0);
        let warnings = Vec::from_iter(is_cut_short.then(|| CUT_SHORT.to_owned()));
        let is_valid = is_valid_without_big_m(solver, verdict, &fixings) && bound > f64::NEG_INFINITY;
        let bound = is_valid.then(|| bound * solver.case.horizon.mean_hours());
        let accounts = solver.remotes.accounts(attempt.solution.attempt)?;
        let (floors, schedule) = (attempt.evaluation.floors, attempt.solution);
        return Ok(SearchResult { verdict, bound, floors, schedule, warnings, accounts });
    }
    let cure = "Give the grid ties an import_limit and an export_limit.";
    let fault = "the cost is unbounded: grid ties can trade with each other for endless profit";
    Err(Refusal::at("agents", format!("{fault}. {cure}")).into())
}

/// Whether a lower bound that was found with the big-M is valid without it too.
fn is_valid_without_big_m(solver: &ConvexSolver, verdict: Verdict, fixings: &Fixings) -> bool {
    let on_nodes: usize = solver.remotes.connections().map(|connection| connection.unlimited_grids).sum();
    let is_free = |(agent, _)| fixings.local.of(agent).is_empty();
    let is_convex = fixings.rounded.is_none() || on_nodes == 0 && unlimited_grids(solver.case).all(is_free);
    solver.power_scale.is_big_m_valid
        || verdict == Verdict::Solved && is_convex && committable(solver.case).next().is_none()
}

fn solve_hard(
    solver: &mut ConvexSolver,
    (hard, max_iterations): (Constraints, u64),
    start: Option<&dyn StartingPoint>,
) -> Result<ModeResult> {
    let goal = Goal { max_iterations, ..Goal::within(solver.case.solver.tolerance) };
    commitment::solve(solver, hard, goal, &Fixings::default(), FULL_BUDGET, start)
}

/// Solves within `hard` constraints. If that stalls and they prove infeasible, it also gives the least violation.
fn solve_or_disprove(
    solver: &mut ConvexSolver,
    hard: Constraints,
    (start, witness): (Option<&dyn StartingPoint>, Option<&Solution>),
) -> Result<(ModeResult, Option<LeastViolation>)> {
    // The paper's iteration without acceleration is slow by nature, and must not be interrupted.
    let patience = if solver.case.solver.accelerate { FEASIBILITY_CHECK_AFTER } else { u64::MAX };
    let stalled = match solve_hard(solver, (hard, patience), start)? {
        ModeResult::Found(found) if found.attempt.termination == Termination::Stalled => found,
        result => return Ok((result, None)),
    };
    let evaluation = &stalled.attempt.evaluation;
    if evaluation.violations.largest > evaluation.allowed_violation {
        let soft = least_violation(solver, hard, witness, false)?;
        if soft.proves_infeasible {
            return Ok((ModeResult::Infeasible, Some(soft)));
        }
    }
    // A warm start from a degenerate optimum can bring prices and a step scale that the iteration does not get away from.
    if start.is_some() && !solver.monitor.is_at_limit(0) {
        let cold = solve_hard(solver, (hard, patience), None)?;
        if cold.solved().is_some() {
            return Ok((cold, None));
        }
    }
    if solver.monitor.is_at_limit(0) {
        return Ok((ModeResult::Found(stalled), None));
    }
    Ok((solve_hard(solver, (hard, u64::MAX), Some(&stalled.attempt.solution))?, None))
}

/// Tries the hard constraints first, then drops the held energy, and softens the rest if that gives no schedule.
fn find_within_big_m(
    solver: &mut ConvexSolver,
    start: Option<&dyn StartingPoint>,
    witness: Option<&Solution>,
) -> Result<(Verdict, Box<IntegerSolution>)> {
    let (case, mut hard) = (solver.case, Constraints::HARD);
    let (mut result, mut proven) = solve_or_disprove(solver, hard, (start, witness))?;
    let kept = result.solved().copied();
    let serves_worse =
        |other: &CostSummary| kept.is_some_and(|kept| held_energy::serves_worse(case, &kept, other));
    let is_stated = held_energy::is_stated(case) || solver.remotes.connections().any(|at| at.held_energy);
    if is_stated
        && !solver.monitor.is_at_limit(0)
        && (kept.is_none() || serves_worse(&CostSummary::default()))
    {
        let dropped = Constraints { held_energy: false, ..hard };
        let other = solve_or_disprove(solver, dropped, (start, witness))?;
        if kept.is_none() || other.0.solved().is_some_and(|other| serves_worse(&other.costs)) {
            (hard, (result, proven)) = (dropped, other);
        }
    }
    let is_infeasible = match result {
        ModeResult::Found(found) if found.attempt.termination == Termination::Solved => {
            return Ok((Verdict::Solved, found));
        }
        ModeResult::Found(found) => return Ok((Verdict::Unfinished, found)),
        ModeResult::Infeasible => true,
        ModeResult::Unknown => false,
    };
    let mut soft = proven.map_or_else(|| least_violation(solver, hard, witness, true), Ok)?;
    let is_infeasible = is_infeasible || soft.proves_infeasible;
    // Minimising the violation may turn up commitment patterns that the first search did not find.
    if !is_infeasible && committable(solver.case).next().is_some() && !solver.monitor.is_at_limit(0) {
        let start = soft.solution.attempt.solution.without_prices();
        if let ModeResult::Found(found) = solve_hard(solver, (hard, u64::MAX), Some(&start))?
            && found.attempt.termination == Termination::Solved
        {
            return Ok((Verdict::Solved, found));
        }
    }
    soft.solution.bound = f64::NEG_INFINITY;
    Ok((if is_infeasible { Verdict::Infeasible } else { Verdict::Undecided }, soft.solution))
}
