//! Peak shaving under forecast errors: guarding the billing peak and the import limit.
//!
//! A plan that trusts its forecast leaves storage empty just when an unforeseen peak comes. So a run reserves the state
//! of charge that keeping imports to the outlook's peak would take, if the forecast erred as it has on past days.

use super::aggregate::{AggregateStorage, ImportStep};
use super::run::DraftCase;
use crate::site::Microgrid;
use ducagrid_model::{Agent, Case, Grid, Series, Storage};
use ducagrid_solver::devices::{
    BaselineRule, ForecastInput, HasBehaviour, raise_held_energy, reachable_energy,
};

/// About how long storage has to shave when a forecast fails, in hours. It turns a demand charge's price
/// per power into a marginal value of reserved energy.
const SHAVING_HOURS: f64 = 2.0;
/// A reserve is at most this share of what can just be reached, which would leave the solver no room.
const REACHABLE_SHARE: f64 = 1.0 - 1e-3;

/// Reserves stored energy for the billing peaks and for an import limit. Returns whether storage may be needed for either.
pub(super) fn guard(microgrid: &Microgrid, draft: &mut DraftCase) -> bool {
    let (case, scenarios) = (&mut draft.prepared.case, &draft.scenarios);
    // With several connections or islands, the past does not tell which of them would have had the peak.
    let grids: Vec<&Grid> = case.all_of_kind().map(|(_, grid)| grid).collect();
    let ([grid], true) = (&grids[..], microgrid.limits_imports() && microgrid.is_one_network()) else {
        return microgrid.limits_imports();
    };
    let (storage, steps) = (AggregateStorage::of(case), case.horizon.steps);
    let demand: Vec<f64> = (0..steps).map(|step| net_demand(case, step)).collect();
    let Shaving { caps, reserve, is_at_risk } = Shaving::of(grid, &storage, &demand, scenarios);
    if !scenarios.is_empty() {
        // No more is reserved than the forecast lets storage charge without exceeding the caps.
        let reachable = storage.reachable(&demand, &caps);
        let share = |step: usize| reserve[step].min(reachable[step] * REACHABLE_SHARE) / storage.room[step];
        reserve_shares(case, &(0..steps).map(share).collect::<Vec<_>>());
    }
    is_at_risk
}

/// The imports that storage is to defend, and the energy that this takes. Each list is by step.
struct Shaving {
    /// The lowest of the import limit and the billing peaks of the charges that count.
    caps: Vec<f64>,
    /// The energy to have in reserve at the step's end.
    reserve: Vec<f64>,
    /// Whether a charge counts in some step, or the import limit needs a reserve.
    is_at_risk: bool,
}

impl Shaving {
    fn of(grid: &Grid, storage: &AggregateStorage, demand: &[f64], scenarios: &[Vec<f64>]) -> Self {
        let steps = demand.len();
        let mut caps = grid.import_limit.as_ref().unwrap_or(&Series::Constant(f64::INFINITY)).to_vec(steps);
        let mut reserve = storage.reserve(demand, scenarios, &caps, 1.0);
        let mut is_at_risk = reserve.iter().any(|energy| *energy > 0.0);
        let prices = grid.import_price.values().iter().copied();
        let spread = prices.clone().fold(f64::MIN, f64::max) - prices.fold(f64::MAX, f64::min);

        // The dearest charge has the first call on storage.
        let priced = grid
            .charges()
            .filter(|charge| charge.advisory.is_none())
            .map(|charge| (charge, charge.price_above(charge.already_reached)));
        let mut charges: Vec<_> = priced.filter(|(_, price)| *price > 0.0).collect();
        charges.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut peaks = vec![f64::INFINITY; steps];
        for (charge, price) in charges {
            let at = |step| ImportStep {
                step,
                hours: storage.grid.hours(step),
                is_billed: charge.counts(step),
                cap: peaks[step],
            };
            let lowest = storage.lowest_peak(demand, storage.energy, at);
            for step in (0..steps).filter(|step| charge.counts(*step)) {
                peaks[step] = peaks[step].min(charge.already_reached.max(lowest));
                (caps[step], is_at_risk) = (caps[step].min(peaks[step]), true);
            }
            // Reserved energy forgoes arbitrage on the day's price spread. That pays only if it is needed often
            // enough, so a low demand charge covers fewer scenarios (the newsvendor's critical fractile).
            let needed = storage.reserve(demand, scenarios, &caps, 1.0 - spread * SHAVING_HOURS / price);
            reserve.iter_mut().zip(needed).for_each(|(reserve, needed)| *reserve = reserve.max(needed));
        }
        Self { caps, reserve, is_at_risk }
    }
}

/// What is left for the grid connection and storage in `step` if the generators give all they can.
fn net_demand(case: &Case, step: usize) -> f64 {
    let taken = |agent: &Agent| match agent.facts().forecast.map(ForecastInput::signed) {
        Some((series, sign)) => -sign * series.at(step),
        None if agent.facts().baseline == BaselineRule::Serves => -agent.behaviour().range(step, None, 0.0).1,
        None => 0.0,
    };
    case.agents.iter().map(taken).sum()
}

/// Sets each storage unit's minimum state of charge by step to a share of its usable range, as far as it can charge.
fn reserve_shares(case: &mut Case, shares: &[f64]) {
    let horizon = case.horizon.clone();
    for (_, unit) in case.all_of_kind_mut::<Storage>() {
        let reachable = reachable_energy(unit, &horizon);
        let reserve = |step: usize| {
            let (floor, ceiling) = (unit.min_energy.at(step), unit.max_energy.at(step));
            let wanted = if shares[step] > 0.0 { floor + shares[step] * (ceiling - floor) } else { 0.0 };
            wanted.min(reachable[step] * REACHABLE_SHARE)
        };
        let energies: Vec<f64> = (0..shares.len()).map(reserve).collect();
        raise_held_energy(unit, shares.len(), |step| energies[step]);
    }
}
