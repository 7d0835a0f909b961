//! A thermal load's initial temperature and comfort band in an MPC run.

use crate::devices::run_start::DEPENDABLE;
use crate::devices::{LookAhead, RunStart, SETPOINT_ROUNDING};
use ducagrid_model::wording::number;
use ducagrid_model::{OfKind, Series, ThermalLoad, ThermalMode};

/// A band that its own power misses by less than so many kelvins is within what sensors and forecasts know.
const TOLERANCE: f64 = 0.3;
/// The longest that discomfort at a horizon's end is taken to last.
const LINGERING_HOURS: f64 = 24.0;

pub(super) fn resume(load: &mut ThermalLoad, run: &RunStart) -> Vec<String> {
    load.initial_temperature = run.temperature.unwrap_or(load.initial_temperature);
    let (steps, sign) = (run.horizon.steps, load.sign());
    if load.discomfort_cost.is_some() && load.final_hours == 0.0 {
        // Otherwise a short horizon would see too little of the benefit of heat, and never buy any.
        load.final_hours = (load.heat_capacity / load.loss).min(LINGERING_HOURS);
    }

    // From here on, temperatures are counted in the direction in which its power moves them.
    let edges = |step: usize| <[f64; 2]>::from(load.band_edges(step)).map(|edge| sign * edge);
    let (mut floor, mut ceiling): (Vec<f64>, Vec<f64>) = (0..steps).map(|step| edges(step).into()).unzip();
    let start = sign * load.initial_temperature;
    let outside = (floor[0] - start).max(start - ceiling[0]);
    let (mut least, mut most, mut is_returning) = (start, start, outside > 0.0);
    for step in 0..steps {
        let dt = run.horizon.hours(step);
        let after = |before: f64, power: f64| sign * load.temperature_after(sign * before, step, power, dt);
        let full = -(1.0 - SETPOINT_ROUNDING) * load.max_power.at(step);
        (least, most) = (after(least, SETPOINT_ROUNDING * full), after(most, full));
        let missed = (floor[step] - most).max(least - ceiling[step]);
        is_returning &= missed > 0.0;
        if load.discomfort_cost.is_none() && (is_returning || missed < TOLERANCE) {
            (floor[step], ceiling[step]) = (floor[step].min(most), ceiling[step].max(least));
        }
        (least, most) = (least.max(floor[step].min(most)), most.min(ceiling[step].max(least)));
    }
    if let Some(needed) = run.later.and_then(required_temperature) {
        floor[steps - 1] = floor[steps - 1].max(needed.min(most).min(ceiling[steps - 1]));
    }

    let (least, most) = (&mut load.min_temperature, &mut load.max_temperature);
    let fields = if load.mode == ThermalMode::Cooling { [most, least] } else { [least, most] };
    for (field, row) in fields.into_iter().zip([floor, ceiling]) {
        let row: Vec<f64> = row.into_iter().map(|edge| sign * edge + 0.0).collect();
        if field.as_ref().is_some_and(|edge| edge.to_vec(steps) != row) {
            *field = Some(Series::Steps(row));
        }
    }
    if outside > TOLERANCE && load.discomfort_cost.is_none() {
        let (name, start) = (&run.name, number(load.initial_temperature));
        return vec![format!(
            "{name} starts at {start} °C, outside its band, and returns as fast as it can."
        )];
    }
    Vec::new()
}

/// The temperature that a load needs at the start of the look-ahead, counted in the direction of its power. Its margin
/// for forecast errors never takes it beyond the highest that its band asks for.
fn required_temperature(LookAhead { kind, horizon, surroundings }: LookAhead) -> Option<f64> {
    let (load, steps) = (ThermalLoad::of(kind)?, 0..horizon.steps);
    let floors = steps.clone().map(|step| load.sign() * load.band_edges(step).0);
    let highest = floors.fold(f64::NEG_INFINITY, f64::max);
    let with = |share: f64| {
        let power = |step: usize| share * surroundings.for_heat(load, step);
        load.sign() * load.required_temperature(steps.clone(), horizon, power)
    };
    Some(with(DEPENDABLE).min(highest).max(with(1.0))).filter(|needed| needed.is_finite())
}
