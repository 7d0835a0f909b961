//! Large-neighbourhood search within the merit-order model, for more units than it can commit together.

use super::merit_order::{CostTable, CostToGo, MeritModel, ModeProposal, propose};
use super::mode_search::{ModeSearch, TARGET_GAP};
use crate::devices::KeptRules;
use crate::engine::Result;

/// So many units are recommitted in a try, until so many tries for each unit have gained nothing.
const UNITS_AT_A_TIME: usize = 3;
const IDLE_TRIES: usize = 12;
/// The additions that the bound of one try may take, its beam width, and the most tries × steps.
const WORK: f64 = 2e6;
const BEAM_WIDTH: usize = 24;
const MOST_TRIED_STEPS: usize = 150_000;
/// A unit begins as on wherever the dual ascent had it on in this share of the rounds.
const OFTEN_ON: f64 = 0.4;
/// A unit wavered if some step's share lies in here. Its pattern is in doubt, so it has so many more lots in the draw.
const WAVERING: std::ops::Range<f64> = 0.02..0.98;
const EXTRA_LOTS: usize = 3;

/// `on_shares` are the dual ascent's. They give the first patterns, and a unit that wavered there is drawn more often.
pub fn run(
    search: &mut ModeSearch,
    model: &MeritModel,
    on_shares: Option<Vec<Vec<f64>>>,
    bound: f64,
) -> Result<Option<ModeProposal>> {
    let recommit = |free: Vec<usize>, patterns: &[Vec<bool>]| {
        let table = CostTable::new(model, free, patterns);
        propose(&table, &CostToGo::new(&table, KeptRules::NONE, WORK)?, BEAM_WIDTH, 1).pop()
    };
    let first_patterns = model.units.iter().enumerate().map(|(index, unit)| match &on_shares {
        Some(shares) => Some(unit.rules.cheapest(|step| OFTEN_ON - shares[index][step]).pattern()?.on),
        None => search.pattern(unit.agent),
    });
    let (units, first) = (model.units.len(), first_patterns.collect::<Option<Vec<_>>>());
    let Some(mut best) = first.and_then(|first| recommit(Vec::new(), &first)) else { return Ok(None) };

    let is_fractional = |share: &f64| WAVERING.contains(share);
    let wavers =
        |unit: &usize| on_shares.as_ref().is_none_or(|shares| shares[*unit].iter().any(is_fractional));
    let urn: Vec<usize> =
        (0..units).chain((0..units).filter(wavers).flat_map(|unit| [unit; EXTRA_LOTS])).collect();
    // A linear congruential generator with a fixed seed, so that a case always gives the same schedule.
    let next_draw = |last: &u64| Some(last.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1));
    let (mut draws, mut idle) = (std::iter::successors(Some(1), next_draw), 0);
    for index in 0..MOST_TRIED_STEPS / search.solver.case.horizon.steps {
        let is_close = best.cost - bound <= 0.5 * TARGET_GAP * search.turnover();
        if idle > IDLE_TRIES * units || is_close || search.solver.monitor.is_at_limit(0) {
            break;
        }
        search.solver.monitor.report()?;
        let drawn = draws.by_ref().map(|draw| urn[(draw >> 33) as usize % urn.len()]);
        let mut free: Vec<usize> = drawn.take(UNITS_AT_A_TIME - 1).chain([urn[index % urn.len()]]).collect();
        free.sort_unstable();
        free.dedup();
        match recommit(free, &best.on).filter(|other| other.cost < best.cost - 1e-9 * search.turnover()) {
            Some(better) => (best, idle) = (better, 0),
            None => idle += 1,
        }
    }
    Ok(Some(best))
}
