//! The energy that a committable load is asked to take, so that it can keep its minimum up time and its limit
//! on starts. A "cycle" is the time from one of its starts to the next stop.

use std::ops::Range;

use ducagrid_model::{FlexibleLoad, Series, TimeGrid};

/// What a meter finds lacking is not worth another step if it is within this share of one at the least power.
const METER_ERROR: f64 = 0.05;

/// The power that a load takes whatever the plan says. For a committable one, that is in its remaining minimum
/// up time, and where it must run.
pub(super) fn forced_power(load: &FlexibleLoad, grid: &TimeGrid) -> Series {
    let Some(rules) = &load.commitment else { return load.min_power.clone() };
    let so_far = if rules.initially_on { rules.initial_minutes } else { None }.unwrap_or(f64::INFINITY);
    let forced = |step: usize| {
        let is_within_up_time = so_far + 60.0 * grid.hours_of(0..step) < rules.min_up_minutes - 1e-6;
        let (must_run, least) =
            (is_within_up_time || rules.must_run.at(step) != 0.0, load.min_power.at(step));
        if must_run && least <= load.max_power.at(step) { least } else { 0.0 }
    };
    Series::Steps((0..grid.steps).map(forced).collect())
}

/// For a load with `left` to take in a window that outlasts the horizon. Without a start left it may not pause,
/// so it must run all through the horizon. False if too little is left for that, so that it must finish.
pub(super) fn keep_last_cycle_going(load: &mut FlexibleLoad, left: f64, grid: &TimeGrid) -> bool {
    let Some(rules) = &mut load.commitment else { return true };
    if !rules.initially_on || rules.budgets.first().is_none_or(|budget| budget.amount != 0.0) {
        return true;
    }
    let lasts = left >= grid.energy(&load.min_power.to_vec(grid.steps));
    if lasts {
        rules.must_run = Series::Constant(1.0);
    }
    lasts
}

/// The `energy` of a session over some `steps`, moved to what whole steps and cycles can bring. The load may have begun
/// on it. An uncut step lasts `step_hours`.
pub(super) fn in_whole_cycles(
    load: &FlexibleLoad,
    mut energy: f64,
    has_begun: bool,
    (grid, steps, step_hours): (&TimeGrid, Range<usize>, f64),
) -> f64 {
    let Some(rules) = &load.commitment else { return energy };
    let (first, power) = (steps.start, load.min_power.at(steps.start));
    if has_begun {
        let (in_a_step, is_fixed) = (power * step_hours, power > 0.0 && power == load.max_power.at(first));
        // What is left over after whole steps, with the present one or without.
        let after =
            |hours: f64| if is_fixed { (energy - power * hours).rem_euclid(in_a_step) } else { energy };
        let remainder = after(0.0).min(after(grid.hours(first))).min(energy);
        energy -= if remainder <= METER_ERROR * in_a_step { remainder } else { 0.0 };
    }
    // A new cycle lasts its minimum up time, however little is needed. It may exceed the requirement by one step.
    let (up_hours, longest) =
        (rules.min_up_minutes / 60.0, grid.step_hours()[steps].iter().copied().fold(0.0, f64::max));
    let cycle =
        grid.hours_of(first..grid.step_after(first, rules.min_up_minutes).min(grid.steps)).max(up_hours);
    let is_new_cycle = energy > 0.0 && !(first == 0 && rules.initially_on);
    if is_new_cycle && energy < power * (cycle - longest) { power * up_hours } else { energy }
}

/// `energy` less what is too little for one more minimum up time at the horizon's end.
pub(super) fn down_to_whole_cycles(load: &FlexibleLoad, energy: f64, grid: &TimeGrid) -> f64 {
    let Some(rules) = &load.commitment else { return energy };
    let cycle =
        load.min_power.at(grid.steps - 1) * grid.hours(grid.steps - 1).max(rules.min_up_minutes / 60.0);
    if cycle > 0.0 { energy - energy % cycle } else { energy }
}
