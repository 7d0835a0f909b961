//! Sets that run to keep a tie's peak down.
//!
//! A peak charge joins all steps, and prices alone cannot tell that a set must run in every step above some level.
//! With the level fixed, the merit order can. The rest of the cost can only fall as the level rises, so between two
//! levels no plan costs less than the charge at the lower and the rest at the higher.

use super::Fixed;
use super::guided::{affordable, price};
use super::search::{GOOD_ENOUGH, Search};
use crate::devices::{Minded, Peak};
use crate::engine::{Attempt, Result};
use crate::search::merit::{CostToGo, Merit, Table, Use, propose};

/// The most levels that are bounded, and how many of the best get a proposal.
const MOST_LEVELS: usize = 48;
const PROPOSED: usize = 4;
/// For each level: the rules that its bound minds, the additions that it may take, and the labels kept in a step.
const MINDED: Minded = Minded { longest: 4, starts: false };
const WORK: f64 = 2e7;
const WIDTH: usize = 64;

/// A limit on the peak, and a bound on all cost but the charge under that limit.
#[derive(Clone, Copy)]
struct Level {
    power: f64,
    rest: f64,
}

/// Improves the incumbent and the `bound` by the level of the dearest peak, if the case has a peak charge.
pub(super) fn bisect(search: &mut Search, at: &Attempt, base: &Fixed, bound: &mut f64) -> Result<()> {
    let Some((agent, peak)) = dearest_peak(search, base) else { return Ok(()) };
    let model = |search: &Search, purpose, level| {
        Merit::below(search.solver, (&search.terms, &base.own), at, purpose, Some((agent, level)))
    };
    let ahead = |table: &Table| CostToGo::new(table, affordable(MINDED, table.merit)?, WORK);
    let level = |search: &Search, power: f64| {
        Some(Level { power, rest: ahead(&Table::of_all(&model(search, Use::Bound, power)))?.bound })
    };
    let cost = |charged: Level, limited: Level| peak.price * (charged.power - peak.reached) + limited.rest;
    let ends: Option<Vec<_>> =
        [peak.reached, peak.highest].into_iter().map(|power| level(search, power)).collect();
    let Some(mut levels) = ends else { return Ok(()) };
    loop {
        let between = (1..levels.len()).map(|upper| (cost(levels[upper - 1], levels[upper]), upper));
        let Some((least, upper)) = between.min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        let least = bound.max(least.min(levels[0].rest));
        if peak.is_by_step {
            *bound = least;
        }
        let best = levels.iter().map(|own| cost(*own, *own)).fold(search.cost(), f64::min);
        if least >= best - 0.25 * GOOD_ENOUGH * search.turnover
            || levels.len() == MOST_LEVELS
            || search.is_spent()
        {
            break;
        }
        let Some(middle) = level(search, 0.5 * (levels[upper - 1].power + levels[upper].power)) else {
            break;
        };
        levels.insert(upper, middle);
    }
    levels.sort_by(|a, b| cost(*a, *a).total_cmp(&cost(*b, *b)));
    for own in levels.into_iter().take(PROPOSED) {
        if cost(own, own) >= search.cost() || search.is_within(*bound, GOOD_ENOUGH) || search.is_spent() {
            break;
        }
        let merit = model(search, Use::Plan, own.power);
        let table = Table::of_all(&merit);
        let proposals = ahead(&table).map_or_else(Vec::new, |ahead| propose(&table, &ahead, WIDTH, 1));
        price(search, &merit, proposals, (at, base), *bound)?;
    }
    Ok(())
}

/// Its agent, and the charge.
fn dearest_peak(search: &Search, base: &Fixed) -> Option<(usize, Peak)> {
    let mut draft = search.solver.draft(&search.terms, &base.own);
    draft.screen(search.solver.topology, std::iter::empty(), search.terms.lines_yield);
    let peaks = draft
        .parts
        .iter()
        .enumerate()
        .filter_map(|(agent, parts)| Some((agent, parts.device.as_ref()?.peak()?)));
    peaks.max_by(|a, b| a.1.price.total_cmp(&b.1.price))
}
