//! The search for the commitment patterns of a case with committable units.

use super::mode_search::{Fixings, ModeSearch, TARGET_GAP};
use super::{guided, neighbours};
use crate::devices::committable;
use crate::engine::{Result, StartingPoint};

/// Up to this many binaries (committable units × steps), branch and bound seeks a proof, with at most so many solves.
const FEW_BINARIES: usize = 36;
const MOST_BRANCHES: u32 = 20_000;
/// Up to this many, it gets fewer solves to find better patterns where such a wide gap is left, or no solution.
const SOME_BINARIES: usize = 150;
const SOME_BRANCHES: u32 = 3000;
const WIDE_GAP: f64 = 0.05;
/// An earlier result's pattern is kept unless another saves this share of the turnover, so that no generator is
/// cycled by the noise in a forecast.
const HYSTERESIS: f64 = 3e-3;
/// Of that pattern, this share of the horizon is kept. The rest was shaped by the end of the earlier horizon.
const KEPT_SHARE: f64 = 0.75;

/// Improves the incumbent, and returns the best lower bound that it has proven.
pub fn run(search: &mut ModeSearch, base: &Fixings, start: Option<&dyn StartingPoint>) -> Result<f64> {
    let (case, root, mut bound) = (search.solver.case, search.root, search.root.evaluation.bound);
    start.map_or(Ok(()), |start| warm_start(search, base, start))?;
    let is_as_predicted = guided::run(search, base, &mut bound)?;
    if bound == f64::INFINITY {
        return Ok(bound);
    } else if !is_as_predicted && !search.is_within(bound, TARGET_GAP) {
        search.try_fixings(root, base.clone(), bound)?;
        while local_search(search, bound)? {}
    }
    let binaries = committable(case).count() * case.horizon.steps;
    if binaries <= FEW_BINARIES && !search.is_within(bound, search.goal.gap) {
        bound = bound.max(search.branch(root, base, search.goal.gap, &mut { MOST_BRANCHES })?);
    } else if binaries <= SOME_BINARIES && !search.is_within(bound, WIDE_GAP) {
        bound = bound.max(search.branch(root, base, TARGET_GAP, &mut { SOME_BRANCHES })?);
        while local_search(search, bound)? {}
    }
    Ok(bound)
}

/// Makes the first incumbent from the patterns of an earlier schedule, as far as the rules still allow them.
fn warm_start(search: &mut ModeSearch, base: &Fixings, start: &dyn StartingPoint) -> Result<()> {
    let (case, is_of_this_solve, mut kept) = (search.solver.case, start.attempt().is_some(), base.clone());
    let share = if is_of_this_solve { 1.0 } else { KEPT_SHARE };
    let steps = (share * case.horizon.steps as f64).ceil() as usize;
    for (agent, parts) in search.solver.formulate(&search.constraints, &base.local).parts.iter().enumerate() {
        let unit = parts.device.as_ref().and_then(|device| device.committable());
        let Some((unit, earlier)) = unit.zip(start.pattern(agent)) else { continue };
        if let Some(nearest) = unit.rules.nearest_to(&earlier) {
            kept.local.commit(agent, &nearest[..steps.min(earlier.len())]);
        }
    }
    if kept.local == base.local {
        return Ok(());
    }
    // Any bound under these modes says only when to stop trying them.
    let mut bound = search.root.evaluation.bound;
    if !kept.local.is_complete(case) {
        guided::run(search, &kept, &mut bound)?;
    }
    if search.incumbent.is_none() {
        search.try_fixings(search.root, kept, bound)?;
    }
    if !is_of_this_solve && search.incumbent.is_some() {
        search.head_start = HYSTERESIS * search.turnover();
    }
    Ok(())
}

/// Tries other patterns for one unit after another: the neighbours of its pattern, and then its own choice with all
/// other units fixed. Returns whether the incumbent has improved.
fn local_search(search: &mut ModeSearch, bound: f64) -> Result<bool> {
    let mut has_improved = false;
    for agent in committable(search.solver.case) {
        'changes: while let Some(on) = search.pattern(agent) {
            for on in [neighbours::shorter(&on), neighbours::moved(&on), neighbours::longer(&on)].concat() {
                if search.is_done(bound) {
                    return Ok(false);
                } else if search.try_change(|modes| Some(modes.with_pattern(agent, &on)))? {
                    has_improved = true;
                    continue 'changes;
                }
            }
            break;
        }
        let Some((best, mut fixings)) = search.incumbent.clone() else { return Ok(false) };
        let before = search.cutoff();
        fixings.local.free(agent);
        search.try_fixings(&best, fixings, bound)?;
        has_improved |= search.cutoff() < before - search.least_gain();
    }
    Ok(has_improved)
}
