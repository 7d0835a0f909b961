//! The course of a search over the directions of stores and ties alone.

use super::Fixed;
use super::guided::guide;
use super::search::{GOOD_ENOUGH, SEARCH_TOLERANCE, Search};
use crate::devices::{HasBehaviour, Terms};
use crate::engine::{Attempt, Change, End, Problem, Result};

/// The changes that are tried at each step of a tie.
const CHANGES: [Change; 9] = [
    Change::Turn,
    Change::Later(2),
    Change::Later(3),
    Change::Earlier(3),
    Change::Later(6),
    Change::Earlier(6),
    Change::Later(14),
    Change::Earlier(14),
    Change::Reverse(8),
];

/// Up to this many overlaps, branch and bound comes first, with at most so many solves.
const FEW_OVERLAPS: usize = 24;
const MOST_BRANCHES: u32 = 400;
/// A dive takes about this many solves to round all steps.
const DIVE_DEPTH: usize = 40;
/// The widths of the windows in steps, how often they are gone through, and the gap that ends one's search.
const WINDOWS: [usize; 3] = [6, 10, 16];
const SWEEPS: usize = 3;
const WINDOW_GAP: f64 = 3.0 * SEARCH_TOLERANCE;

/// Looks for plans, and returns the best bound that it has proven.
pub(super) fn run(search: &mut Search, root: &Attempt, base: &Fixed) -> Result<f64> {
    let mut bound = root.standing.bound;
    search.round_somehow(root, base)?;
    if Search::open(root).count() <= FEW_OVERLAPS && !search.is_within(bound, search.goal.gap) {
        bound = bound.max(search.branch(root, base, search.goal.gap, &mut { MOST_BRANCHES })?);
    }
    let is_open =
        |search: &Search, bound: f64| bound < f64::INFINITY && !search.is_within(bound, GOOD_ENOUGH);
    if is_open(search, bound) && guide(search, root, base, &mut bound)? {
        return Ok(bound);
    } else if is_open(search, bound) {
        dive(search, root, base)?;
    }
    for width in WINDOWS.repeat(SWEEPS) {
        let before = search.cost();
        local_search(search, base, bound)?;
        sweep(search, base, width, bound)?;
        if width == WINDOWS[2] && before - search.cost() < search.least_gain() {
            break;
        }
    }
    Ok(bound)
}

/// Rounds the earliest overlaps, lets the rest of the plan make up for it, and goes on.
fn dive(search: &mut Search, root: &Attempt, base: &Fixed) -> Result<()> {
    let steps = |attempt: &Attempt| {
        Search::open(attempt).map(|overlap| overlap.1.step).collect::<std::collections::BTreeSet<_>>()
    };
    let at_once = steps(root).len() / DIVE_DEPTH;
    let (mut fixed, mut last) = (base.clone(), None);
    while !search.is_spent() {
        let here = last.as_ref().unwrap_or(root);
        let Some(until) = steps(here).into_iter().nth(at_once) else { break };
        let early: Vec<_> = here.overlaps.iter().filter(|overlap| overlap.1.step <= until).copied().collect();
        let mut next = None;
        for own in [fixed.own.with_rounded(&early, search.solver.case), fixed.own.with_net(&early)] {
            let tried = Fixed { own, rounded: None };
            if next.is_none() && !search.is_spent() {
                next = search.solve(&tried, true, search.rough(), here)?.map(|attempt| (attempt, tried));
            }
        }
        match next {
            Some((attempt, _)) if attempt.end == End::Beaten => return Ok(()),
            Some(next) => (last, fixed) = (Some(next.0), next.1),
            None => break,
        }
    }
    search.round(last.as_ref().unwrap_or(root), &fixed)
}

/// Frees one window of the best plan's directions after another, and searches within it.
fn sweep(search: &mut Search, base: &Fixed, width: usize, bound: f64) -> Result<()> {
    for start in (0..search.solver.case.horizon.steps).step_by(width / 2) {
        let Some((best, fixed)) =
            search.incumbent.as_ref().filter(|_| !search.is_spent() && !search.is_within(bound, GOOD_ENOUGH))
        else {
            break;
        };
        let freed = Fixed { own: fixed.own.with_freed(start..start + width, &base.own), rounded: None };
        if freed.own == fixed.own {
            continue;
        }
        let terms = Terms { relaxed: true, ..search.terms };
        let problem = Problem { terms, modes: &freed.own, rounded: None, goal: search.rough() };
        if let Some(relaxed) = search.solver.attempt(&problem, Some(&best.plan))? {
            search.branch(&relaxed, &freed, WINDOW_GAP, &mut (2 * width as u32))?;
        }
    }
    Ok(())
}

/// Tries small changes to the ties' directions, and keeps each that pays. A tie's relaxation is too
/// loose to tell when it is best to turn, so the windows miss these.
fn local_search(search: &mut Search, base: &Fixed, bound: f64) -> Result<()> {
    let case = search.solver.case;
    let ties = (0..case.agents.len()).filter(|agent| case.agents[*agent].outline().is_tie());
    for (agent, change) in ties.flat_map(|agent| CHANGES.map(|change| (agent, change))) {
        for step in 0..case.horizon.steps {
            if search.is_spent() || search.is_within(bound, GOOD_ENOUGH) {
                return Ok(());
            }
            search.try_change(|modes| modes.changed(agent, step, change, &base.own))?;
        }
    }
    Ok(())
}
