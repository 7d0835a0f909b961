//! The course of a search in which agents switch on and off.

use super::guided::guide;
use super::search::{GOOD_ENOUGH, Search};
use super::{Fixed, edges};
use crate::devices::{Mode, Rounding, committable};
use crate::engine::{Attempt, End, Result, Start};

/// Up to this many switched agents × steps, branch and bound seeks a proof, with at most so many solves.
const FEW_SWITCHES: usize = 36;
const MOST_BRANCHES: u32 = 20_000;
/// Up to this many, it gets fewer solves to find better patterns where such a wide gap is left, or no plan.
const SOME_SWITCHES: usize = 150;
const SOME_BRANCHES: u32 = 3000;
const WIDE_GAP: f64 = 0.05;
/// An earlier result's pattern is kept unless another saves this share of the turnover, so that no set is
/// cycled by the noise in a forecast.
const CLEARLY_CHEAPER: f64 = 3e-3;
/// Of that pattern, this part of the horizon is kept. The rest was planned for another end.
const KEPT: f64 = 0.75;

/// Looks for plans, and returns the best bound that it has proven.
pub(super) fn run(
    search: &mut Search,
    root: &Attempt,
    base: &Fixed,
    start: Option<&dyn Start>,
) -> Result<f64> {
    let (case, mut bound) = (search.solver.case, root.standing.bound);
    start.map_or(Ok(()), |start| resume(search, root, base, start))?;
    let is_foretold = guide(search, root, base, &mut bound)?;
    if bound == f64::INFINITY {
        return Ok(bound);
    } else if !is_foretold && !search.is_within(bound, GOOD_ENOUGH) {
        try_modes(search, root, base.clone(), bound)?;
        while improve(search, bound)? {}
    }
    let switches = committable(case).count() * case.horizon.steps;
    if switches <= FEW_SWITCHES && !search.is_within(bound, search.goal.gap) {
        bound = bound.max(search.branch(root, base, search.goal.gap, &mut { MOST_BRANCHES })?);
    } else if switches <= SOME_SWITCHES && !search.is_within(bound, WIDE_GAP) {
        bound = bound.max(search.branch(root, base, GOOD_ENOUGH, &mut { SOME_BRANCHES })?);
        while improve(search, bound)? {}
    }
    Ok(bound)
}

/// Makes the first incumbent from the patterns of an earlier plan, as far as the rules still allow them.
fn resume(search: &mut Search, root: &Attempt, base: &Fixed, start: &dyn Start) -> Result<()> {
    let (case, is_of_this_solve, mut kept) = (search.solver.case, start.attempt().is_some(), base.clone());
    let steps = if is_of_this_solve {
        case.horizon.steps
    } else {
        (KEPT * case.horizon.steps as f64).ceil() as usize
    };
    for (agent, parts) in search.solver.draft(&search.terms, &base.own).parts.iter().enumerate() {
        let switched = parts.device.as_ref().and_then(|device| device.switched());
        let Some((switched, earlier)) = switched.zip(start.pattern(agent)) else { continue };
        if let Some(nearest) = switched.switch.nearest_to(&earlier) {
            kept.own.switch(agent, &nearest[..steps.min(earlier.len())]);
        }
    }
    if kept.own == base.own {
        return Ok(());
    }
    // Any bound under these modes says only when to stop trying them.
    let mut bound = root.standing.bound;
    if !kept.own.is_complete(case) {
        guide(search, root, &kept, &mut bound)?;
    }
    if search.incumbent.is_none() {
        try_modes(search, root, kept, bound)?;
    }
    if !is_of_this_solve && search.incumbent.is_some() {
        search.head_start = CLEARLY_CHEAPER * search.turnover;
    }
    Ok(())
}

/// Solves with these modes. Agents that still lack a pattern choose theirs from the relaxation.
pub(super) fn try_modes(search: &mut Search, from: &Attempt, fixed: Fixed, bound: f64) -> Result<()> {
    let case = search.solver.case;
    if fixed.own.is_complete(case) {
        return search.complete(from, fixed, search.rough());
    }
    let relaxed = search.solve(&fixed, true, search.rough(), from)?;
    let Some(relaxed) = relaxed.filter(|own| own.end != End::Beaten) else { return Ok(()) };
    let mut tried = Vec::new();
    for rounding in Rounding::ALL {
        if search.is_within(bound, GOOD_ENOUGH) || search.is_spent() {
            break;
        }
        if let Some(chosen) =
            search.chosen(&relaxed, &fixed, rounding).filter(|own| !tried.contains(&own.own))
        {
            tried.push(chosen.own.clone());
            search.complete(&relaxed, chosen, search.rough())?;
        }
    }
    Ok(())
}

/// Tries other patterns for one agent after another: small changes, and then its own choice with all others
/// held. Returns whether any has paid.
fn improve(search: &mut Search, bound: f64) -> Result<bool> {
    let (case, mut has_paid) = (search.solver.case, false);
    for agent in committable(case) {
        'changes: while let Some(on) = search.pattern(agent) {
            for on in [edges::shorter(&on), edges::moved(&on), edges::longer(&on)].concat() {
                if search.is_spent() || search.is_within(bound, GOOD_ENOUGH) {
                    return Ok(false);
                } else if search.try_change(|modes| Some(modes.with_pattern(agent, &on)))? {
                    has_paid = true;
                    continue 'changes;
                }
            }
            break;
        }
        let Some((best, mut fixed)) = search.incumbent.clone() else { return Ok(false) };
        let before = search.cost();
        fixed.own.free(agent);
        try_modes(search, &best, fixed, bound)?;
        has_paid |= search.cost() < before - search.least_gain();
    }
    Ok(has_paid)
}

/// The first step in which an agent has no mode yet, the agent, and the mode to try first. Branching in the
/// order of time lets each switch settle the steps that it owes.
pub(super) fn first_free(search: &Search, here: &Attempt, fixed: &Fixed) -> Option<(usize, usize, Mode)> {
    let case = search.solver.case;
    let of_agent = |agent: usize| {
        let is_free = |step: &usize| fixed.own.of(agent).get(*step).is_none_or(|mode| *mode == Mode::Free);
        Some(((0..case.horizon.steps).find(is_free)?, agent))
    };
    let (step, agent) = committable(case).filter_map(of_agent).min()?;
    Some((agent, step, Mode::switched(here.plan.power[agent][step].abs() > here.standing.slack)))
}
