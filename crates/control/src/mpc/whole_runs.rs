//! What a load that switches is asked to take, so that it can keep its rules now and in later runs.

use crate::time::View;
use ducagrid_model::{Commitment, FlexibleLoad, Series, Session};

/// What a meter finds lacking is not worth another step if it is within this share of one at the least power.
const METER_ERROR: f64 = 0.05;

/// The power that a load takes whatever the plan says. For one that switches, that is in the run that it owes,
/// and where it must run.
pub(super) fn forced_power(load: &FlexibleLoad, view: &View) -> Series {
    let Some(rules) = &load.commitment else { return load.min_power.clone() };
    let so_far = rules.initial_minutes.filter(|_| rules.initially_on).unwrap_or(f64::INFINITY);
    let is_owed = |step: usize| so_far + 60.0 * view.dt() * (step as f64) < rules.min_up_minutes - 1e-6;
    let is_forced = |step: usize| {
        (is_owed(step) || rules.must_run.at(step) != 0.0)
            && load.min_power.at(step) <= load.max_power.at(step)
    };
    Series::Steps(
        (0..view.steps).map(|step| if is_forced(step) { load.min_power.at(step) } else { 0.0 }).collect(),
    )
}

/// For a load that has `left` to take in a window that outlasts the horizon. If it is in its last run, it may not
/// pause, so it is made to run all through the horizon. False if too little is left for that, so that it must finish.
pub(super) fn keep_last_run_going(load: &mut FlexibleLoad, left: f64, view: &View) -> bool {
    let has_no_start =
        |rules: &&mut Commitment| rules.budgets.first().is_some_and(|budget| budget.amount == 0.0);
    let Some(rules) = load.commitment.as_mut().filter(|rules| rules.initially_on).filter(has_no_start) else {
        return true;
    };
    let lasts = left >= view.dt() * load.min_power.to_vec(view.steps).iter().sum::<f64>();
    if lasts {
        rules.must_run = Series::Constant(1.0);
    }
    lasts
}

/// The energy of a `session`, moved to what whole steps and runs can bring. The load may have begun on it, and
/// the session may be open.
pub(super) fn in_whole_runs(
    load: &FlexibleLoad,
    session: Session,
    (has_begun, is_open): (bool, bool),
    view: &View,
) -> f64 {
    let Some(rules) = &load.commitment else { return session.energy };
    let first = session.steps().start.min(view.steps - 1);
    let in_a_step = load.min_power.at(first) * view.dt();
    let is_fixed = in_a_step > 0.0 && load.min_power.at(first) == load.max_power.at(first);
    let odd = if is_fixed { session.energy % in_a_step } else { session.energy };
    let energy = session.energy - if has_begun && odd <= METER_ERROR * in_a_step { odd } else { 0.0 };
    // A new run takes its time, however little is needed. It may pass the need by one step in any case.
    let steps = (rules.min_up_minutes / f64::from(view.step_minutes) - 1e-9).ceil();
    let is_new_run = energy > 0.0 && !(is_open && rules.initially_on);
    if is_new_run && energy < in_a_step * (steps - 1.0) { in_a_step * steps } else { energy }
}

/// `energy` less what is too little for one more shortest run at the horizon's end.
pub(super) fn down_to_whole_runs(load: &FlexibleLoad, energy: f64, view: &View) -> f64 {
    let Some(rules) = &load.commitment else { return energy };
    let run = load.min_power.at(view.steps - 1) * view.dt().max(rules.min_up_minutes / 60.0);
    if run > 0.0 { energy - energy % run } else { energy }
}
