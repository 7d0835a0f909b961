//! Peak shaving under forecast errors: guarding the billing peak and the import limit.
//!
//! A plan that trusts its forecast leaves storage empty just when an unforeseen peak comes, and shaves a
//! month's first days for nothing. So a run learns from the past which billing peak the month will reach
//! anyway. It then reserves the state of charge that keeping imports to that peak would take, if the
//! forecast erred as it has on past days.

use chrono::Datelike;

use super::aggregate::{AggregateStorage, ImportStep, quantile};
use super::run::DraftCase;
use crate::forecast::KnownDay;
use crate::site::{BillingMonth, DemandTariff, Microgrid, SiteData};
use crate::time::{Time, even_steps, hours};
use ducagrid_model::{Agent, Case, Grid, MINUTES_PER_DAY, OfKind, Series, Storage};
use ducagrid_solver::devices::{
    BaselineRule, ForecastInput, HasBehaviour, raise_held_energy, reachable_energy,
};

/// The probability that the learned peak lies above what the month reaches. One that is too high
/// is paid for in full, and one that is too low costs only some needless shaving.
const OVERESTIMATE_RISK: f64 = 0.2;
/// About how long storage has to shave when a forecast fails, in hours. It turns a demand charge's price
/// per power into a marginal value of reserved energy.
const SHAVING_HOURS: f64 = 2.0;
/// A reserve is at most this share of what can just be reached, which would leave the solver no room.
const REACHABLE_SHARE: f64 = 1.0 - 1e-3;

/// Raises each demand charge's `already_reached` to its expected peak, and reserves stored energy for those
/// peaks and for an import limit. Returns whether storage may be needed for either.
pub(super) fn guard(microgrid: &Microgrid, data: &SiteData, draft: &mut DraftCase) -> bool {
    let mut connections = Vec::new();
    for ((id, grid), origins) in draft.prepared.case.all_of_kind_mut::<Grid>().zip(&draft.origins) {
        for (charge, origin) in grid.charges_mut().zip(origins) {
            let stated = microgrid.charges(id)[origin.charge].expected_peak;
            charge.already_reached = charge.already_reached.max(stated.unwrap_or(0.0));
        }
        connections.push((microgrid.charges(id), grid.clone()));
    }
    // With several connections or islands, the past does not tell which of them would have had the peak.
    let can_learn = microgrid.limits_imports() && microgrid.is_one_network();
    let ([(tariffs, grid)], true) = (&mut connections[..], can_learn) else {
        return microgrid.limits_imports();
    };
    let (storage, steps) = (AggregateStorage::of(&draft.prepared.case), draft.frame.exact.steps);
    for (charge, origin) in grid.charges_mut().zip(&draft.origins[0]) {
        let (tariff, is_billed) = (&tariffs[origin.charge], charge.price > 0.0);
        if tariff.expected_peak.is_none() && is_billed && (0..steps).any(|step| charge.counts(step)) {
            let learned = expected_peak(microgrid, data, draft, &storage, tariff, origin.month);
            charge.already_reached = charge.already_reached.max(learned);
        }
    }

    let (case, scenarios) = (&mut draft.prepared.case, &draft.net.scenarios);
    let demand: Vec<f64> = (0..steps).map(|step| net_demand(case, step, true)).collect();
    let Shaving { peaks, caps, reserve, is_at_risk } = Shaving::of(grid, &storage, &demand, scenarios);
    let reachable = storage.reachable(&demand, &caps);
    if !scenarios.is_empty() {
        // No more is reserved than the forecast lets storage charge without exceeding the caps.
        let share = |step: usize| reserve[step].min(reachable[step] * REACHABLE_SHARE) / storage.room[step];
        reserve_shares(case, &(0..steps).map(share).collect::<Vec<_>>());
    }
    if peaks.iter().any(|peak| peak.is_finite()) {
        lower_terminal_targets(microgrid, case, &storage, &reachable);
    }
    case.all_of_kind_mut::<Grid>().for_each(|(_, only)| only.clone_from(grid));
    is_at_risk
}

/// The imports that storage is to defend, and the energy that this takes. Each list is by step.
struct Shaving {
    /// The lowest billing peak of the charges that count. Infinite where none does.
    peaks: Vec<f64>,
    /// The lower of that and the import limit.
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
        let mut charges: Vec<_> = grid.charges().filter(|charge| charge.price > 0.0).collect();
        charges.sort_by(|a, b| b.price.total_cmp(&a.price));
        let mut peaks = vec![f64::INFINITY; steps];
        for charge in charges {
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
            let needed =
                storage.reserve(demand, scenarios, &caps, 1.0 - spread * SHAVING_HOURS / charge.price);
            reserve.iter_mut().zip(needed).for_each(|(reserve, needed)| *reserve = reserve.max(needed));
        }
        Self { peaks, caps, reserve, is_at_risk }
    }
}

/// What is left for the grid connection and storage in `step` if the generators give all they can. Without
/// `with_series`, loads and renewables count only if their power is a constant.
fn net_demand(case: &Case, step: usize, with_series: bool) -> f64 {
    let counted = |series: &Series| {
        if with_series || matches!(series, Series::Constant(_)) { series.at(step) } else { 0.0 }
    };
    let taken = |agent: &Agent| match agent.facts().forecast.map(ForecastInput::signed) {
        Some((series, sign)) => -sign * counted(series),
        None if agent.facts().baseline == BaselineRule::Serves => -agent.behaviour().range(step, None, 0.0).1,
        None => 0.0,
    };
    case.agents.iter().map(taken).sum()
}

/// The billing peak that the rest of a month will very likely reach, whatever storage does. It is a quantile of
/// the lowest peaks to which full storage could have shaved each past day.
fn expected_peak(
    microgrid: &Microgrid,
    data: &SiteData,
    draft: &DraftCase,
    storage: &AggregateStorage,
    tariff: &DemandTariff,
    month: BillingMonth,
) -> f64 {
    if draft.net.days.len() < 2 {
        return 0.0;
    }
    let (steady, from) = (net_demand(&draft.prepared.case, 0, false), draft.frame.ahead.max(month.from));
    let (step_minutes, step_hours) = (microgrid.step_minutes, f64::from(microgrid.step_minutes) / 60.0);
    let week = tariff.window.is_some().then(|| billed_steps(tariff, data, step_minutes, from, month));
    let interval_steps = microgrid.demand_minutes(tariff).div_ceil(step_minutes) as usize;
    let lowest_peak = |KnownDay { weekday, slots, values }: &KnownDay| {
        // The meter sees the mean of each demand interval.
        let mut demand = Vec::with_capacity(values.len());
        for interval in slots.chunk_by(|slot, next| slot / interval_steps == next / interval_steps) {
            let mean = values[demand.len()..][..interval.len()].iter().sum::<f64>() / interval.len() as f64;
            demand.resize(demand.len() + interval.len(), mean + steady);
        }
        let counts = |slot: usize| week.as_ref().is_none_or(|week| week[*weekday].get(slot) == Some(&true));
        let at = |index: usize| ImportStep {
            step: 0,
            hours: step_hours,
            is_billed: counts(slots[index]),
            cap: f64::INFINITY,
        };
        storage.lowest_peak(&demand, storage.room[0], at)
    };
    // Days come in weeks of like weather and work. A peak that one week stays under with probability q
    // is not exceeded in n weeks with probability qⁿ.
    let below = OVERESTIMATE_RISK.powf(7.0 / (hours(from, month.until) / 24.0).max(1e-3));
    quantile(draft.net.days.iter().map(lowest_peak).collect(), below)
}

/// By day of the week and step of the day, whether a charge counts on the next such day from `from` on.
fn billed_steps(
    tariff: &DemandTariff,
    data: &SiteData,
    minutes: u32,
    from: Time,
    month: BillingMonth,
) -> [Vec<bool>; 7] {
    let (mut week, calendar) = (<[Vec<bool>; 7]>::default(), tariff.calendar);
    for date in calendar.date(from).iter_days().take(7).filter(|date| month.contains(calendar.at(*date, 0))) {
        let day = even_steps(calendar.at(date, 0), calendar.at(date, MINUTES_PER_DAY), minutes);
        let weekday = date.weekday().num_days_from_monday() as usize;
        week[weekday] = tariff.counted(tariff.window.as_ref(), &day, data);
    }
    week
}

/// A horizon may end within a peak. A default terminal target would keep storage from shaving it, and once that
/// peak is accepted, today's looks free too. So where storage can fill up in the horizon's second half, such a
/// target is lowered by what must be discharged after that. `reachable` is the most stored energy by step.
fn lower_terminal_targets(site: &Microgrid, case: &mut Case, storage: &AggregateStorage, reachable: &[f64]) {
    let last = reachable.len() - 1;
    let has_filled = |&step: &usize| {
        reachable[step] >= storage.room[step] || (step > 0 && reachable[step] > reachable[step - 1])
    };
    let middle =
        storage.grid.step_at((storage.grid.start + (storage.grid.end() - storage.grid.start) / 2).to_utc());
    let filled = (middle..=last).filter(has_filled).map(|step| reachable[step]);
    let Some(fullest) = filled.reduce(f64::max) else { return };
    let [fullest, at_end] = [fullest, reachable[last]].map(|energy| energy / storage.room[last]);
    if at_end < fullest && storage.room[last] > 0.0 {
        for (id, unit) in case.all_of_kind_mut::<Storage>() {
            let stated = site.static_agent(id).and_then(|agent| Storage::of(&agent.kind));
            let is_default = stated.is_some_and(|unit| unit.final_energy.is_none()) && unit.inflow.is_none();
            let (Some(target), true) = (&mut unit.final_energy, is_default) else { continue };
            let floor = unit.min_energy.at(last);
            let room = unit.max_energy.at(last) - floor;
            let discharged = (*target - floor).min(fullest * room) - at_end * room * REACHABLE_SHARE;
            *target -= discharged.max(0.0);
        }
    }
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
