//! Guarding the highest import against wrong forecasts.
//!
//! A plan that trusts its forecast leaves a store empty just when an unforeseen peak comes, and
//! shaves a month's first days for nothing. So a run learns from the past which import the month will
//! reach anyway, and holds back the energy that it would have taken to keep to that level if the
//! forecast missed as it has on past days.

use chrono::{Datelike, NaiveDate};

use super::Draft;
use super::pool::{Pool, quantile};
use crate::forecast::KnownDay;
use crate::site::{Billing, Data, Microgrid, Month};
use crate::time::{View, hours};
use ducagrid_model::{Agent, Case, Grid, MINUTES_PER_DAY, OfKind, Series, Storage};
use ducagrid_solver::devices::{Forecast, HasBehaviour, Unplanned, hold_energy};

/// The chance with which the learned peak may lie above what the month reaches. One that is too high
/// is paid for in full, and one that is too low costs only some needless shaving.
const DOUBT: f64 = 0.2;
/// About how long a store has to shave when a forecast fails, in hours. It turns a price on power
/// into the worth of energy that is there for it.
const SHAVING_HOURS: f64 = 2.0;

/// What is held stays this share under what can just be reached, which would leave the solver no room.
const SLACK: f64 = 1e-3;

/// What is left for the tie and the stores in `step` if the generators give all they can. Without
/// `series`, loads and renewables count only if their power is a constant.
fn net_demand(case: &Case, step: usize, with_series: bool) -> f64 {
    let counted = |series: &Series| {
        if with_series || matches!(series, Series::Constant(_)) { series.at(step) } else { 0.0 }
    };
    let taken = |agent: &Agent| match agent.outline().forecast.map(Forecast::signed) {
        Some((series, sign)) => -sign * counted(series),
        None if agent.outline().unplanned == Unplanned::Serves => -agent.behaviour().range(step, None, 0.0).1,
        None => 0.0,
    };
    case.agents.iter().map(taken).sum()
}

/// By day of the week and step of the day, whether a charge counts on the next such day from `first` on.
fn coming_week(
    microgrid: &Microgrid,
    data: &Data,
    rule: &Billing,
    first: NaiveDate,
    month: Month,
) -> [Vec<bool>; 7] {
    let (mut week, calendar) = (<[Vec<bool>; 7]>::default(), microgrid.calendar);
    for date in first.iter_days().take(7).filter(|date| month.holds(calendar.at(*date, 0))) {
        let day =
            View::between(calendar.at(date, 0), calendar.at(date, MINUTES_PER_DAY), microgrid.step_minutes);
        week[date.weekday().num_days_from_monday() as usize] = rule.counted(rule.window.as_ref(), &day, data);
    }
    week
}

/// The peak that the rest of a billing month will very likely reach, whatever the stores do.
fn expected_peak(
    microgrid: &Microgrid,
    data: &Data,
    draft: &Draft,
    pool: &Pool,
    (rule, month): (&Billing, Month),
) -> f64 {
    if draft.net.days.len() < 2 {
        return 0.0;
    }
    let (steady, from) = (net_demand(&draft.prepared.case, 0, false), draft.view.ahead.max(month.from));
    let week = rule
        .window
        .as_ref()
        .map(|_| coming_week(microgrid, data, rule, microgrid.calendar.date(from), month));
    let together =
        rule.fields.interval_minutes.minutes.unwrap_or(0).div_ceil(microgrid.step_minutes).max(1) as usize;
    let lowest = |KnownDay { weekday, slots, values }: &KnownDay| {
        let mut demand = Vec::with_capacity(values.len());
        for interval in slots.chunk_by(|slot, next| slot / together == next / together) {
            let mean = values[demand.len()..][..interval.len()].iter().sum::<f64>() / interval.len() as f64;
            demand.resize(demand.len() + interval.len(), mean + steady);
        }
        let counts =
            |index: usize| week.as_ref().is_none_or(|week| week[*weekday].get(slots[index]) == Some(&true));
        pool.lowest_level(&demand, pool.room[0], |index| (0, counts(index), f64::INFINITY))
    };
    // Days come in weeks of like weather and work. A level that a week stays under with the chance
    // q is not passed in n weeks with the chance qⁿ.
    let below = DOUBT.powf(7.0 / (hours(from, month.until) / 24.0).max(1e-3));
    quantile(draft.net.days.iter().map(lowest).collect(), below)
}

/// Sets each charge's free level of import, and holds energy back for those and for an import limit.
/// Returns whether the stores may be needed for either.
pub(super) fn guard(microgrid: &Microgrid, data: &Data, draft: &mut Draft) -> bool {
    let mut ties = Vec::new();
    for ((id, tie), dues) in draft.prepared.case.all_mut::<Grid>().zip(&draft.dues) {
        for (charge, due) in tie.charges_mut().zip(dues) {
            let given = microgrid.charges(id)[due.charge].expected_peak;
            charge.already_reached = charge.already_reached.max(given.unwrap_or(0.0));
        }
        ties.push((microgrid.charges(id), tie.clone()));
    }
    // With several ties or networks, the past does not tell which of them would have had the peak.
    let ([(rules, tie)], true) = (&mut ties[..], microgrid.is_exposed() && microgrid.is_one_network()) else {
        return microgrid.is_exposed();
    };
    let (pool, steps) = (Pool::of(&draft.prepared.case), draft.view.steps);
    for (charge, due) in tie.charges_mut().zip(&draft.dues[0]) {
        let rule = &rules[due.charge];
        if rule.expected_peak.is_none() && charge.price > 0.0 && (0..steps).any(|step| charge.counts(step)) {
            let learned = expected_peak(microgrid, data, draft, &pool, (rule, due.month));
            charge.already_reached = charge.already_reached.max(learned);
        }
    }

    let Draft { prepared, view, net, .. } = draft;
    let case = &mut prepared.case;
    let demand: Vec<f64> = (0..steps).map(|step| net_demand(case, step, true)).collect();
    let limits = tie.import_limit.as_ref().unwrap_or(&Series::Constant(f64::INFINITY)).to_vec(steps);
    let mut reserve = pool.reserve(&demand, &net.misses, &limits, 1.0);
    let mut is_at_risk = reserve.iter().any(|energy| *energy > 0.0);
    let prices = tie.import_price.values().iter().copied();
    let spread = prices.clone().fold(f64::MIN, f64::max) - prices.fold(f64::MAX, f64::min);

    // The dearest charge has the first call on the stores.
    let mut charges: Vec<_> = tie.charges().filter(|charge| charge.price > 0.0).collect();
    charges.sort_by(|a, b| b.price.total_cmp(&a.price));
    let (mut peaks, mut levels) = (vec![f64::INFINITY; steps], limits);
    for charge in charges {
        let lowest = pool.lowest_level(&demand, pool.energy, |step| (step, charge.counts(step), peaks[step]));
        for step in (0..steps).filter(|step| charge.counts(*step)) {
            peaks[step] = peaks[step].min(charge.already_reached.max(lowest));
            (levels[step], is_at_risk) = (levels[step].min(peaks[step]), true);
        }
        // Energy that is held back may miss the day's spread of prices. That pays only if it is
        // needed often enough, so a low peak charge guards against fewer of the past days.
        let needed = pool.reserve(&demand, &net.misses, &levels, 1.0 - spread * SHAVING_HOURS / charge.price);
        reserve.iter_mut().zip(needed).for_each(|(reserve, needed)| *reserve = reserve.max(needed));
    }
    let reach = pool.reach(&demand, &levels);
    if !net.misses.is_empty() {
        // No more is held than the forecast lets the stores have without passing the level.
        let share = |step: usize| reserve[step].min(reach[step] * (1.0 - SLACK)) / pool.room[step];
        hold_shares(case, view, &(0..view.steps).map(share).collect::<Vec<_>>());
    }
    if peaks.iter().any(|level| level.is_finite()) {
        spare_the_last_peak(microgrid, case, &pool, &reach);
    }
    case.all_mut::<Grid>().for_each(|(_, only)| only.clone_from(tie));
    is_at_risk
}

/// A horizon may end within a peak. An end target that nobody has stated would keep the stores out of it, and once that
/// peak is given up, today's looks free too. So where the stores can fill up in the horizon's second half, such a
/// target is lowered by what they must give after that. `reach` is the most that they can hold by step.
fn spare_the_last_peak(microgrid: &Microgrid, case: &mut Case, pool: &Pool, reach: &[f64]) {
    let last = reach.len() - 1;
    let has_filled =
        |&step: &usize| reach[step] >= pool.room[step] || (step > 0 && reach[step] > reach[step - 1]);
    let Some(fullest) = (reach.len() / 2..=last).filter(has_filled).map(|step| reach[step]).reduce(f64::max)
    else {
        return;
    };
    let [fullest, at_end] = [fullest, reach[last]].map(|energy| energy / pool.room[last]);
    for (id, store) in case.all_mut::<Storage>().filter(|_| at_end < fullest && pool.room[last] > 0.0) {
        let given = microgrid.sketch(id).and_then(|own| Storage::of(&own.kind));
        let is_free = given.is_some_and(|own| own.final_energy.is_none()) && store.inflow.is_none();
        let Some(target) = store.final_energy.as_mut().filter(|_| is_free) else { continue };
        let (floor, room) =
            (store.min_energy.at(last), store.max_energy.at(last) - store.min_energy.at(last));
        let given_after = (*target - floor).min(fullest * room) - at_end * room * (1.0 - SLACK);
        *target -= given_after.max(0.0);
    }
}

/// Has each store hold the given share of its room at each step's end, as far as it can charge.
fn hold_shares(case: &mut Case, view: &View, shares: &[f64]) {
    let horizon = case.horizon;
    for (_, store) in case.all_mut::<Storage>() {
        let reach = ducagrid_solver::devices::reach(store, &horizon);
        let own = |step: usize| {
            let (floor, ceiling) = (store.min_energy.at(step), store.max_energy.at(step));
            let wanted = if shares[step] > 0.0 { floor + shares[step] * (ceiling - floor) } else { 0.0 };
            wanted.min(reach[step] * (1.0 - SLACK))
        };
        let energies: Vec<f64> = (0..view.steps).map(own).collect();
        hold_energy(store, view.steps, |step| energies[step]);
    }
}
