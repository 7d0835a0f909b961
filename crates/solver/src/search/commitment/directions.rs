//! The search over directions alone: charge or discharge, and import or export.

use std::collections::BTreeSet;

use super::guided;
use super::mode_search::{Fixings, ModeSearch, SEARCH_TOLERANCE, TARGET_GAP, open_overlaps};
use crate::devices::{Constraints, HasBehaviour};
use crate::engine::ModeChange::{self, Earlier, Flip, Later, Reverse};
use crate::engine::{Attempt, ConvexProblem, Result, Termination};

/// The moves of the local search at each step of a grid connection.
const MOVES: [ModeChange; 9] =
    [Flip, Later(2), Later(3), Earlier(3), Later(6), Earlier(6), Later(14), Earlier(14), Reverse(8)];
/// Up to this many overlaps, branch and bound comes first, with at most so many solves.
const FEW_OVERLAPS: usize = 24;
const MOST_BRANCHES: u32 = 400;
/// A dive takes about this many solves to round all steps.
const DIVE_DEPTH: usize = 40;
/// The widths of the windows in steps, how often they are gone through, and the gap that ends the search in one.
const WINDOW_WIDTHS: [usize; 3] = [6, 10, 16];
const SWEEPS: usize = 3;
const WINDOW_GAP: f64 = 3.0 * SEARCH_TOLERANCE;

/// Improves the incumbent, and returns the best lower bound that it has proven.
pub fn run(search: &mut ModeSearch, base: &Fixings) -> Result<f64> {
    let mut bound = search.root.evaluation.bound;
    search.round_root(base)?;
    if open_overlaps(search.root).count() <= FEW_OVERLAPS && !search.is_within(bound, search.goal.gap) {
        bound = bound.max(search.branch(search.root, base, search.goal.gap, &mut { MOST_BRANCHES })?);
    }
    let is_open = |search: &ModeSearch, bound| bound < f64::INFINITY && !search.is_within(bound, TARGET_GAP);
    if is_open(search, bound) && guided::run(search, base, &mut bound)? {
        return Ok(bound);
    } else if is_open(search, bound) {
        dive(search, base)?;
    }
    for width in WINDOW_WIDTHS.repeat(SWEEPS) {
        let before = search.cutoff();
        local_search(search, base, bound)?;
        fix_and_optimise(search, base, width, bound)?;
        if width == WINDOW_WIDTHS[2] && before - search.cutoff() < search.least_gain() {
            break;
        }
    }
    Ok(bound)
}

/// A diving heuristic: rounds the earliest overlaps, lets the rest of the schedule make up for it, and repeats.
fn dive(search: &mut ModeSearch, base: &Fixings) -> Result<()> {
    let open_steps = |relaxed: &Attempt| BTreeSet::from_iter(open_overlaps(relaxed).map(|open| open.1.step));
    let at_once = open_steps(search.root).len() / DIVE_DEPTH;
    let (mut fixings, mut last) = (base.clone(), None);
    while !search.is_at_limit() {
        let from = last.as_ref().unwrap_or(search.root);
        let Some(until) = open_steps(from).into_iter().nth(at_once) else { break };
        let early: Vec<_> = from.overlaps.iter().filter(|overlap| overlap.1.step <= until).copied().collect();
        let mut next = None;
        for modes in [fixings.local.with_rounded(&early, search.solver.case), fixings.local.with_net(&early)]
        {
            let tried = Fixings::local(modes);
            if next.is_none() && !search.is_at_limit() {
                next = search.relax(&tried, search.rough_goal(), from)?.map(|attempt| (attempt, tried));
            }
        }
        match next {
            Some((attempt, _)) if attempt.termination == Termination::CutOff => return Ok(()),
            Some((attempt, tried)) => (last, fixings) = (Some(attempt), tried),
            None => break,
        }
    }
    search.round(last.as_ref().unwrap_or(search.root), &fixings)
}

/// Frees one window of the incumbent's directions after another, and searches it by branch and bound.
fn fix_and_optimise(search: &mut ModeSearch, base: &Fixings, width: usize, bound: f64) -> Result<()> {
    for start in (0..search.solver.case.horizon.steps).step_by(width / 2) {
        if search.is_done(bound) {
            break;
        }
        let Some((best, fixings)) = &search.incumbent else { break };
        let freed = Fixings::local(fixings.local.with_freed(start..start + width, &base.local));
        if freed.local == fixings.local {
            continue;
        }
        let constraints = Constraints { relaxed: true, ..search.constraints };
        let problem =
            ConvexProblem { constraints, modes: &freed.local, rounded: None, goal: search.rough_goal() };
        if let Some(relaxed) = search.solver.attempt(&problem, Some(&best.solution))? {
            search.branch(&relaxed, &freed, WINDOW_GAP, &mut (2 * width as u32))?;
        }
    }
    Ok(())
}

/// Tries small changes to the grid connections' directions, and keeps each that pays. Their relaxation is too
/// loose to tell when it is best to change direction, so the windows miss these.
fn local_search(search: &mut ModeSearch, base: &Fixings, bound: f64) -> Result<()> {
    let case = search.solver.case;
    let grids = (0..case.agents.len()).filter(|agent| case.agents[*agent].facts().is_grid());
    for (agent, change) in grids.flat_map(|agent| MOVES.map(|change| (agent, change))) {
        for step in 0..case.horizon.steps {
            if search.is_done(bound) {
                return Ok(());
            }
            search.try_change(|modes| modes.changed(agent, step, change, &base.local))?;
        }
    }
    Ok(())
}
