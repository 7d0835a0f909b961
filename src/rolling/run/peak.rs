//! Guarding the highest import against wrong forecasts.
//!
//! A plan that trusts its forecast leaves a store empty just when an unforeseen peak comes, and
//! shaves a month's first days for nothing. So a run learns from the past which import the month will
//! reach anyway, and holds back the energy that it would have taken to keep to that level if the
//! forecast missed as it has on past days.

use super::Draft;
use crate::case::{Agent, Case, Grid, Series, Storage};
use crate::devices::{Forecast, Unplanned};
use crate::rolling::calendar::hours;
use crate::rolling::microgrid::Microgrid;
use crate::rolling::view::View;

/// The chance with which the learned peak may lie above what the month reaches. One that is too high
/// is paid for in full, and one that is too low costs only some needless shaving.
const DOUBT: f64 = 0.2;
/// Energy is held back for this share of the level, since tomorrow can be worse than any past day.
const MARGIN: f64 = 0.9;
/// About how long a store has to shave when a forecast fails, in hours. It turns a price on power
/// into the worth of energy that is there for it.
const SHAVING_HOURS: f64 = 2.0;

/// What is held stays this share under what can just be reached, which would leave the solver no room.
const SLACK: f64 = 1e-3;

/// The site as one bus, on which all stores act as one.
struct Pool {
    dt: f64,
    /// The energy above the floors: now, and by step at most.
    energy: f64,
    room: Vec<f64>,
    /// By step.
    most_in: Vec<f64>,
    most_out: Vec<f64>,
    /// The worst of the stores'.
    charge_efficiency: f64,
    discharge_efficiency: f64,
}

fn stores(case: &Case) -> impl Iterator<Item = &Storage> {
    case.all::<Storage>().map(|(_, store)| store)
}

impl Pool {
    fn of(case: &Case) -> Self {
        let by_step = |part: fn(&Storage, usize) -> f64| {
            (0..case.horizon.steps).map(|step| stores(case).map(|store| part(store, step)).sum()).collect()
        };
        Self {
            dt: case.horizon.dt(),
            energy: stores(case).map(|store| (store.initial_energy - store.min_energy.at(0)).max(0.0)).sum(),
            room: by_step(|store, step| store.max_energy.at(step) - store.min_energy.at(step)),
            most_in: by_step(|store, step| store.max_charge.at(step)),
            most_out: by_step(|store, step| store.max_discharge.at(step)),
            charge_efficiency: stores(case).map(|store| store.charge_efficiency).fold(1.0, f64::min),
            discharge_efficiency: stores(case).map(|store| store.discharge_efficiency).fold(1.0, f64::min),
        }
    }

    /// The energy gained in a step if the stores take all `headroom` under a level, or make up its lack.
    fn gain(&self, step: usize, headroom: f64) -> f64 {
        if headroom > 0.0 {
            self.dt * headroom.min(self.most_in[step]) * self.charge_efficiency
        } else {
            self.dt * headroom.max(-self.most_out[step]) / self.discharge_efficiency
        }
    }

    /// The lowest import that the stores can keep `demand` to, starting with `energy`. `step_of`
    /// gives the step whose limits hold for each of its values.
    fn lowest_level(&self, demand: &[f64], energy: f64, step_of: impl Fn(usize) -> usize) -> f64 {
        let holds = |level: f64| {
            let mut energy = energy;
            demand.iter().enumerate().all(|(index, demand)| {
                let step = step_of(index);
                energy = (energy + self.gain(step, level - demand)).min(self.room[step]);
                energy >= 0.0
            })
        };
        let highest = |less: &dyn Fn(usize) -> f64| {
            (0..demand.len()).map(|index| demand[index] - less(index)).fold(0.0, f64::max)
        };
        let (mut low, mut high) = (highest(&|index| self.most_out[step_of(index)]), highest(&|_| 0.0));
        for _ in 0..12 {
            let middle = 0.5 * (low + high);
            *(if holds(middle) { &mut high } else { &mut low }) = middle;
        }
        high
    }

    /// By step, the energy needed at its end to keep the rest of `demand` under `levels`, if the
    /// forecast fails as on the share `cover` of the past days, or else not at all.
    fn reserve(&self, demand: &[f64], misses: &[Vec<f64>], levels: &[f64], cover: f64) -> Vec<f64> {
        if cover <= 0.0 || levels.iter().all(|level| level.is_infinite()) {
            return vec![0.0; demand.len()];
        }
        let none = [vec![0.0; demand.len()]];
        let misses = if misses.is_empty() { &none } else { misses };
        let (mut needs, mut reserve) = (vec![0.0; misses.len()], vec![0.0; demand.len()]);
        for next in (1..demand.len()).rev() {
            for (need, misses) in needs.iter_mut().zip(misses) {
                let headroom = MARGIN * levels[next] - demand[next] - misses[next];
                *need = (*need - self.gain(next, headroom)).min(self.room[next - 1]).max(0.0);
            }
            reserve[next - 1] = quantile(needs.clone(), cover);
        }
        reserve
    }
}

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

/// The value that the share `below` of `values` stays at or under.
fn quantile(mut values: Vec<f64>, below: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(below.clamp(0.0, 1.0) * (values.len() - 1) as f64).round() as usize]
}

/// The import that the rest of the billing month will very likely reach, whatever the stores do.
fn expected_peak(case: &Case, pool: &Pool, past_days: &[Vec<f64>], days_left: f64) -> f64 {
    if past_days.len() < 2 {
        return 0.0;
    }
    let steady = net_demand(case, 0, false);
    let lowest = |day: &Vec<f64>| {
        let demand: Vec<f64> = day.iter().map(|demand| demand + steady).collect();
        pool.lowest_level(&demand, pool.room[0], |_| 0)
    };
    // Days come in weeks of like weather and work. A level that a week stays under with the chance
    // q is not passed in n weeks with the chance qⁿ.
    let below = DOUBT.powf(7.0 / days_left.max(1e-3));
    quantile(past_days.iter().map(lowest).collect(), below)
}

/// Sets each tie's free level of import, and holds energy back for it and for an import limit.
/// Returns whether the stores may be needed for either.
pub(super) fn guard(microgrid: &Microgrid, draft: &mut Draft) -> bool {
    let Draft { prepared, view, net, .. } = draft;
    let case = &mut prepared.case;
    let mut ties = Vec::new();
    for (id, tie) in case.all_mut::<Grid>() {
        if let Some(charge) = &mut tie.peak_charge {
            charge.already_reached =
                charge.already_reached.max(microgrid.billing[id].expected_peak.unwrap_or(0.0));
        }
        ties.push((id.to_owned(), tie.clone()));
    }
    // With several ties or networks, the past does not tell which of them would have had the peak.
    let ([(id, tie)], true) = (&mut ties[..], microgrid.is_exposed() && microgrid.is_one_network()) else {
        return microgrid.is_exposed();
    };
    let pool = Pool::of(case);
    let demand: Vec<f64> = (0..view.steps).map(|step| net_demand(case, step, true)).collect();

    let (mut level, mut cover) = (f64::INFINITY, 1.0);
    if let Some(charge) = tie.peak_charge.as_mut().filter(|charge| charge.price > 0.0) {
        if microgrid.billing[id].expected_peak.is_none() {
            let days_left = hours(view.ahead, microgrid.billing_month_end(id, view.start)) / 24.0;
            charge.already_reached =
                charge.already_reached.max(expected_peak(case, &pool, &net.days, days_left));
        }
        level = charge.already_reached.max(pool.lowest_level(&demand, pool.energy, |step| step));
        // Energy that is held back may miss the day's spread of prices. That pays only if it is
        // needed often enough, so a low peak charge guards against fewer of the past days.
        let prices = tie.import_price.values().iter().copied();
        let spread = prices.clone().fold(f64::MIN, f64::max) - prices.fold(f64::MAX, f64::min);
        cover -= spread * SHAVING_HOURS / charge.price;
    }
    let limits = tie.import_limit.as_ref().unwrap_or(&Series::Constant(f64::INFINITY)).to_vec(view.steps);
    let levels: Vec<f64> = limits.iter().map(|limit| level.min(*limit)).collect();
    let for_limit = pool.reserve(&demand, &net.misses, &limits, 1.0);
    let for_peak = pool.reserve(&demand, &net.misses, &levels, cover);
    let is_at_risk = level.is_finite() || for_limit.iter().any(|energy| *energy > 0.0);
    if !net.misses.is_empty() {
        // No more is held than the forecast lets the stores have without passing the level.
        let mut reach = pool.energy;
        let share = |step: usize| {
            reach = (reach + pool.gain(step, levels[step] - demand[step])).min(pool.room[step]).max(0.0);
            for_peak[step].max(for_limit[step]).min(reach * (1.0 - SLACK)) / pool.room[step]
        };
        hold_shares(case, view, &(0..view.steps).map(share).collect::<Vec<_>>());
    }
    case.all_mut::<Grid>().for_each(|(_, only)| only.clone_from(tie));
    is_at_risk
}

/// Has each store hold the given share of its room at each step's end, as far as it can charge.
fn hold_shares(case: &mut Case, view: &View, shares: &[f64]) {
    let horizon = case.horizon;
    for (_, store) in case.all_mut::<Storage>() {
        let reach = store.reach(&horizon);
        let own = |step: usize| {
            let (floor, ceiling) = (store.min_energy.at(step), store.max_energy.at(step));
            let wanted = if shares[step] > 0.0 { floor + shares[step] * (ceiling - floor) } else { 0.0 };
            wanted.min(reach[step] * (1.0 - SLACK))
        };
        let energies: Vec<f64> = (0..view.steps).map(own).collect();
        store.hold(view.steps, |step| energies[step]);
    }
}
