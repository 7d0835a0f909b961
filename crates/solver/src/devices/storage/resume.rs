//! A storage unit's initial state of charge and terminal SoC target in an MPC run.

use crate::devices::run_start::DEPENDABLE;
use crate::devices::{LookAhead, RunStart, SETPOINT_ROUNDING};
use ducagrid_model::{OfKind, Series, Storage, TimeGrid};

pub(super) fn resume(storage: &mut Storage, run: &RunStart) -> Vec<String> {
    let RunStart { name, horizon, surroundings, .. } = run;
    let (is_stated, last, mut warnings) = (storage.final_energy.is_some(), horizon.steps - 1, Vec::new());
    // Without a stated target, the target is only there to keep a plan from selling off the stored energy.
    let target = storage
        .terminal_target()
        .map(|target| if is_stated { target } else { target.min(storage.max_energy.at(last)) });
    storage.initial_energy = run.energy.unwrap_or(storage.initial_energy).clamp(0.0, storage.capacity);

    if storage.initial_energy > storage.max_energy.at(0) * (1.0 + SETPOINT_ROUNDING) {
        warnings.push(format!(
            "{name} starts above its max_energy, and comes down as the site can take its power."
        ));
    }
    lower_ceiling_gently(storage, run);
    let lack =
        |step: usize| -surroundings.spare[step].min(0.0) * surroundings.share(&storage.max_discharge, step);
    let lacks: Vec<f64> = (0..horizon.steps).map(lack).collect();
    let mut offset = 0.0;
    if run.hours_over > 0.0 {
        let energy = run.energy_now.unwrap_or(storage.initial_energy);
        keep_first_step_followable(storage, energy, run);
        let power = run.first_power.or(run.held_power(0)).unwrap_or(lacks[0]);
        offset = debit_the_time_that_is_over(storage, energy, power, run);
        let is_credited = credit_the_time_that_is_over(storage, energy, power, run);
        // Under an override a credit is routine, and needs a warning only where it exceeds `max_energy`.
        if is_credited && (!run.is_overridden || storage.initial_energy > storage.max_energy.at(0)) {
            warnings.push(format!(
                "{name} starts the plan with more than the {energy:.3} that it holds, since the plan counts the part \
                 of the first step for which it is not followed."
            ));
        }
    }

    let (reach, mut target) = (reachable_energy(storage, horizon), target);
    if storage.inflow.is_some() {
        // Its inflow may drain it at any time, so it is asked for no more than the site can put back.
        let can_have =
            reach_with(storage, horizon, |step| DEPENDABLE * surroundings.for_charging(storage, step))[last];
        target = target.map(|target| if is_stated { target } else { target.min(can_have) });
        let needed = run.later.and_then(required_energy).map(|needed| needed.min(can_have));
        target = target.into_iter().chain(needed).reduce(f64::max);
    }
    if run.is_overridden && !is_stated {
        target = target.map(|target| target.min(reach_under_overrides(storage, &lacks, run)));
    }
    storage.final_energy = target;
    if let Some(target) = target.filter(|target| reach[last] < *target && (run.is_shortened || !is_stated)) {
        storage.final_energy = Some(reach[last] * (1.0 - SETPOINT_ROUNDING));
        if reach[last] < target * (1.0 - SETPOINT_ROUNDING) {
            warnings.push(format!(
                "The horizon is too short for {name} to reach its end target of {target}. It charges as much as it can."
            ));
        }
    }
    if let Some((target, step)) = target.zip(run.deadline).filter(|(_, step)| is_stated && *step < last) {
        let energy = target.min(reach[step] * (1.0 - SETPOINT_ROUNDING));
        raise_held_energy(storage, horizon.steps, |at| if at == step { energy } else { 0.0 });
    }
    if offset > 0.0 {
        count_energy_from(storage, offset, horizon.steps);
    }
    warnings
}

/// The state of charge that a unit can count on at the end, after its holds and its share of what the site `lacks`.
fn reach_under_overrides(storage: &Storage, lacks: &[f64], run: &RunStart) -> f64 {
    let charging = |step: usize| match (run.held_power(step), lacks[step]) {
        (Some(power), _) => -power,
        (None, lack) if lack > 0.0 => -lack / DEPENDABLE,
        (None, _) => {
            let share = run.surroundings.share(&storage.max_discharge, step);
            storage.max_charge.at(step).min(DEPENDABLE * share * run.surroundings.spare[step])
        }
    };
    reach_with(storage, run.horizon, charging)[run.horizon.steps - 1] * (1.0 - SETPOINT_ROUNDING)
}

/// The state of charge that a unit needs at the start of the look-ahead, to keep its `min_energy` all through it.
fn required_energy(LookAhead { kind, horizon, surroundings }: LookAhead) -> Option<f64> {
    let (storage, dt) = (Storage::of(kind)?, horizon.dt());
    let before = |needed: f64, step: usize| {
        let charged = DEPENDABLE * surroundings.for_charging(storage, step) * storage.charge_efficiency;
        let after = needed.max(storage.min_energy.at(step)).min(storage.max_energy.at(step));
        (after - dt * (charged + storage.inflow_at(step))) / super::reservoir(storage).kept(dt)
    };
    Some((0..horizon.steps).rev().fold(0.0, before))
        .filter(|needed| *needed > SETPOINT_ROUNDING * storage.capacity)
}

/// Raises a unit's `held_energy`, its minimum state of charge by step, to `energy`, as far as `max_energy` allows.
pub fn raise_held_energy(storage: &mut Storage, steps: usize, energy: impl Fn(usize) -> f64) {
    let before = |step: usize| storage.held_energy.as_ref().map_or(0.0, |held| held.at(step));
    let held = (0..steps).map(|step| energy(step).min(storage.max_energy.at(step)).max(before(step)));
    // The case reader takes a number this small for 0, and a stored case must read back equal.
    let held: Vec<f64> =
        held.map(|energy| if energy > 1e-9 * storage.capacity { energy } else { 0.0 }).collect();
    if held.iter().any(|energy| *energy > 0.0) {
        storage.held_energy = Some(Series::Steps(held));
    }
}

/// By step, the highest state of charge that the unit can reach by its end.
pub fn reachable_energy(storage: &Storage, horizon: &TimeGrid) -> Vec<f64> {
    reach_with(storage, horizon, |step| storage.max_charge.at(step))
}

/// The same, if it charges with this `power` by step.
fn reach_with(storage: &Storage, horizon: &TimeGrid, power: impl Fn(usize) -> f64) -> Vec<f64> {
    let charged = |energy: &mut f64, step: usize| {
        let after = super::reservoir(storage).energy_after(*energy, step, -power(step), horizon.dt());
        *energy = after.min(storage.max_energy.at(step)).max(0.0);
        Some(*energy)
    };
    (0..horizon.steps).scan(storage.initial_energy, charged).collect()
}

/// The plan takes its first step as a whole one. What is left of that step must also be feasible with the `energy` that
/// the unit has now.
fn keep_first_step_followable(storage: &mut Storage, energy: f64, run: &RunStart) {
    let (reservoir, left) = (super::reservoir(storage), run.hours_left);
    let most_out = reservoir.power_between(energy, storage.min_energy.at(0), 0, left);
    let most_in = -reservoir.power_up_to(energy, storage.max_energy.at(0), 0, left);
    for (limit, most) in [(&mut storage.max_discharge, most_out), (&mut storage.max_charge, most_in)] {
        if most < limit.at(0) {
            let mut limits = limit.to_vec(run.horizon.steps);
            limits[0] = most.max(0.0);
            *limit = Series::Steps(limits);
        }
    }
}

/// Where a hold applies, or the site will `lack` power in the first step, the plan drains the unit for that whole step,
/// which could leave demand unserved for no reason. So the unit starts with the `energy` that it has now, plus what it
/// would have given in the part that is over. Returns whether that is more than before.
fn credit_the_time_that_is_over(storage: &mut Storage, energy: f64, lack: f64, run: &RunStart) -> bool {
    let power = lack.min(storage.max_discharge.at(0));
    let credited = energy + run.hours_over * power / storage.discharge_efficiency;
    let is_more = power > 0.0 && credited > storage.initial_energy + SETPOINT_ROUNDING * storage.capacity;
    if is_more {
        // Its `max_energy` still bounds every step's end.
        (storage.initial_energy, storage.capacity) = (credited, storage.capacity.max(credited));
    }
    is_more
}

/// Likewise, a unit that must charge (`power` is below 0) starts without what it would have taken in that part. Returns
/// how much of that lies below its `min_energy`.
fn debit_the_time_that_is_over(storage: &mut Storage, energy: f64, power: f64, run: &RunStart) -> f64 {
    if power >= 0.0 {
        return 0.0;
    }
    let debited = energy - run.hours_over * storage.max_charge.at(0).min(-power) * storage.charge_efficiency;
    storage.initial_energy = debited.max(storage.min_energy.at(0)).min(storage.initial_energy);
    (storage.initial_energy - debited).max(0.0)
}

/// Raises all of a unit's SoC limits after its start by `offset`, which is the same as starting that much lower. Later
/// runs take only the changes of a plan's energy, so their state estimates stay true.
fn count_energy_from(storage: &mut Storage, offset: f64, steps: usize) {
    let raised = |series: &Series, first: usize| {
        Series::Steps(
            (0..steps).map(|step| series.at(step) + if step < first { 0.0 } else { offset }).collect(),
        )
    };
    (storage.min_energy, storage.max_energy) =
        (raised(&storage.min_energy, 1), raised(&storage.max_energy, 0));
    storage.held_energy = storage.held_energy.as_ref().map(|held| raised(held, 1));
    storage.capacity += offset;
    storage.final_energy = storage.final_energy.map(|target| target + offset);
}

/// A unit above its `max_energy` would have to return at full power, which the site may be unable to take.
fn lower_ceiling_gently(storage: &mut Storage, run: &RunStart) {
    if storage.initial_energy <= storage.max_energy.at(0) {
        return;
    }
    let surroundings = run.surroundings;
    let (mut ceilings, mut energy) = (storage.max_energy.to_vec(run.horizon.steps), storage.initial_energy);
    for (step, ceiling) in ceilings.iter_mut().enumerate() {
        let absorbable = surroundings.absorbable[step] * surroundings.share(&storage.max_discharge, step);
        let power = storage.max_discharge.at(step).min(absorbable).max(0.0);
        let rounded = power * (1.0 - SETPOINT_ROUNDING);
        energy = super::reservoir(storage).energy_after(energy, step, rounded, run.horizon.dt());
        if energy <= *ceiling {
            break;
        }
        *ceiling = energy;
    }
    storage.max_energy = Series::Steps(ceilings);
}
