//! The energy that a committable load is asked to take, so that it can keep its minimum up time and its limit
//! on starts. A "cycle" is the time from one of its starts to the next stop.

use crate::time::TimeFrame;
use ducagrid_model::{FlexibleLoad, Series, Session};

/// What a meter finds lacking is not worth another step if it is within this share of one at the least power.
const METER_ERROR: f64 = 0.05;

/// The power that a load takes whatever the plan says. For a committable one, that is in its remaining minimum
/// up time, and where it must run.
pub(super) fn forced_power(load: &FlexibleLoad, frame: &TimeFrame) -> Series {
    let Some(rules) = &load.commitment else { return load.min_power.clone() };
    let so_far = if rules.initially_on { rules.initial_minutes } else { None }.unwrap_or(f64::INFINITY);
    let forced = |step: usize| {
        let is_within_up_time = so_far + 60.0 * frame.dt() * (step as f64) < rules.min_up_minutes - 1e-6;
        let (must_run, least) =
            (is_within_up_time || rules.must_run.at(step) != 0.0, load.min_power.at(step));
        if must_run && least <= load.max_power.at(step) { least } else { 0.0 }
    };
    Series::Steps((0..frame.steps).map(forced).collect())
}

/// For a load with `left` to take in a window that outlasts the horizon. Without a start left it may not pause,
/// so it must run all through the horizon. False if too little is left for that, so that it must finish.
pub(super) fn keep_last_cycle_going(load: &mut FlexibleLoad, left: f64, frame: &TimeFrame) -> bool {
    let Some(rules) = &mut load.commitment else { return true };
    if !rules.initially_on || rules.budgets.first().is_none_or(|budget| budget.amount != 0.0) {
        return true;
    }
    let lasts = left >= frame.dt() * load.min_power.to_vec(frame.steps).iter().sum::<f64>();
    if lasts {
        rules.must_run = Series::Constant(1.0);
    }
    lasts
}

/// The energy of a `session`, moved to what whole steps and cycles can bring. The load may have begun on it, and
/// the session may be open.
pub(super) fn in_whole_cycles(
    load: &FlexibleLoad,
    session: Session,
    (has_begun, is_open): (bool, bool),
    frame: &TimeFrame,
) -> f64 {
    let Some(rules) = &load.commitment else { return session.energy };
    let first = session.steps().start.min(frame.steps - 1);
    let in_a_step = load.min_power.at(first) * frame.dt();
    let is_fixed = in_a_step > 0.0 && load.min_power.at(first) == load.max_power.at(first);
    let remainder = if is_fixed { session.energy % in_a_step } else { session.energy };
    let energy =
        session.energy - if has_begun && remainder <= METER_ERROR * in_a_step { remainder } else { 0.0 };
    // A new cycle lasts its minimum up time, however little is needed. It may exceed the requirement by one step.
    let steps = (rules.min_up_minutes / f64::from(frame.step_minutes) - 1e-9).ceil();
    let is_new_cycle = energy > 0.0 && !(is_open && rules.initially_on);
    if is_new_cycle && energy < in_a_step * (steps - 1.0) { in_a_step * steps } else { energy }
}

/// `energy` less what is too little for one more minimum up time at the horizon's end.
pub(super) fn down_to_whole_cycles(load: &FlexibleLoad, energy: f64, frame: &TimeFrame) -> f64 {
    let Some(rules) = &load.commitment else { return energy };
    let cycle = load.min_power.at(frame.steps - 1) * frame.dt().max(rules.min_up_minutes / 60.0);
    if cycle > 0.0 { energy - energy % cycle } else { energy }
}
