//! Where a store starts in a rolling run, and what it must have at the end.

use crate::devices::handover::DEPENDABLE;
use crate::devices::{Handover, Later, ROUNDING};
use ducagrid_model::{Horizon, OfKind, Series, Storage};

pub(super) fn resume(store: &mut Storage, handover: &Handover) -> Vec<String> {
    let Handover { name, horizon, surroundings, .. } = handover;
    let (is_stated, last, mut warnings) = (store.final_energy.is_some(), horizon.steps - 1, Vec::new());
    // Without a stated target, the target is only there to keep a plan from selling the store off.
    let target =
        store.target().map(|target| if is_stated { target } else { target.min(store.max_energy.at(last)) });
    store.initial_energy = handover.energy.unwrap_or(store.initial_energy).clamp(0.0, store.capacity);

    if store.initial_energy > store.max_energy.at(0) * (1.0 + ROUNDING) {
        warnings.push(format!(
            "{name} starts above its max_energy, and comes down as the site can take its power."
        ));
    }
    lower_ceiling_gently(store, handover);
    let lack =
        |step: usize| -surroundings.spare[step].min(0.0) * surroundings.share(&store.max_discharge, step);
    let lacks: Vec<f64> = (0..horizon.steps).map(lack).collect();
    let mut offset = 0.0;
    if handover.hours_over > 0.0 {
        let energy = handover.energy_now.unwrap_or(store.initial_energy);
        keep_first_step_followable(store, energy, handover);
        let power = handover.first_power.or(handover.held_power(0)).unwrap_or(lacks[0]);
        offset = debit_the_time_that_is_over(store, energy, power, handover);
        let is_credited = credit_the_time_that_is_over(store, energy, power, handover);
        // Under an override a credit is routine, and needs a word only where it passes the store's ceiling.
        if is_credited && (!handover.is_overridden || store.initial_energy > store.max_energy.at(0)) {
            warnings.push(format!(
                "{name} starts the plan with more than the {energy:.3} that it holds, since the plan counts the part \
                 of the first step for which it is not followed."
            ));
        }
    }

    let (reach, mut target) = (reach(store, horizon), target);
    if store.inflow.is_some() {
        // Its inflow may drain it at any time, so it is asked for no more than the site can put back.
        let can_have =
            reach_with(store, horizon, |step| DEPENDABLE * surroundings.for_charging(store, step))[last];
        target = target.map(|target| if is_stated { target } else { target.min(can_have) });
        let needed = handover.later.and_then(needed_before).map(|needed| needed.min(can_have));
        target = target.into_iter().chain(needed).reduce(f64::max);
    }
    if handover.is_overridden && !is_stated {
        target = target.map(|target| target.min(reach_under_overrides(store, &lacks, handover)));
    }
    store.final_energy = target;
    if let Some(target) =
        target.filter(|target| reach[last] < *target && (handover.is_shortened || !is_stated))
    {
        store.final_energy = Some(reach[last] * (1.0 - ROUNDING));
        if reach[last] < target * (1.0 - ROUNDING) {
            warnings.push(format!(
                "The horizon is too short for {name} to reach its end target of {target}. It charges as much as it can."
            ));
        }
    }
    if let Some((target, step)) = target.zip(handover.deadline).filter(|(_, step)| is_stated && *step < last)
    {
        let energy = target.min(reach[step] * (1.0 - ROUNDING));
        hold_energy(store, horizon.steps, |own| if own == step { energy } else { 0.0 });
    }
    if offset > 0.0 {
        count_energy_from(store, offset, horizon.steps);
    }
    warnings
}

/// The energy that a store can count on at the end, after its holds and its share of what the site `lacks`.
fn reach_under_overrides(store: &Storage, lacks: &[f64], handover: &Handover) -> f64 {
    let charging = |step: usize| match (handover.held_power(step), lacks[step]) {
        (Some(power), _) => -power,
        (None, lack) if lack > 0.0 => -lack / DEPENDABLE,
        (None, _) => {
            let share = handover.surroundings.share(&store.max_discharge, step);
            store.max_charge.at(step).min(DEPENDABLE * share * handover.surroundings.spare[step])
        }
    };
    reach_with(store, handover.horizon, charging)[handover.horizon.steps - 1] * (1.0 - ROUNDING)
}

/// The energy that a store needs before the time `later`, to keep its `min_energy` all through it.
fn needed_before(Later { kind, horizon, surroundings }: Later) -> Option<f64> {
    let (store, dt) = (Storage::of(kind)?, horizon.dt());
    let before = |needed: f64, step: usize| {
        let charged = DEPENDABLE * surroundings.for_charging(store, step) * store.charge_efficiency;
        let after = needed.max(store.min_energy.at(step)).min(store.max_energy.at(step));
        (after - dt * (charged + store.inflow_at(step))) / super::reservoir(store).kept(dt)
    };
    Some((0..horizon.steps).rev().fold(0.0, before)).filter(|needed| *needed > ROUNDING * store.capacity)
}

/// Raises a store's `held_energy` to `energy` by step, as far as its ceiling allows.
pub fn hold_energy(storage: &mut Storage, steps: usize, energy: impl Fn(usize) -> f64) {
    let before = |step: usize| storage.held_energy.as_ref().map_or(0.0, |held| held.at(step));
    let held = (0..steps).map(|step| energy(step).min(storage.max_energy.at(step)).max(before(step)));
    // The case reader takes a number this small for 0, and a stored case must read back equal.
    let held: Vec<f64> =
        held.map(|energy| if energy > 1e-9 * storage.capacity { energy } else { 0.0 }).collect();
    if held.iter().any(|energy| *energy > 0.0) {
        storage.held_energy = Some(Series::Steps(held));
    }
}

/// By step, the most that the store can hold at its end.
pub fn reach(storage: &Storage, horizon: &Horizon) -> Vec<f64> {
    reach_with(storage, horizon, |step| storage.max_charge.at(step))
}

/// The same, if it charges with this `power` by step.
fn reach_with(storage: &Storage, horizon: &Horizon, power: impl Fn(usize) -> f64) -> Vec<f64> {
    let charged = |energy: &mut f64, step: usize| {
        let after = super::reservoir(storage).energy_after(*energy, step, -power(step), horizon.dt());
        *energy = after.min(storage.max_energy.at(step)).max(0.0);
        Some(*energy)
    };
    (0..horizon.steps).scan(storage.initial_energy, charged).collect()
}

/// The plan takes its first step as a whole one. What is left of that step must also work with the
/// `energy` that the store has now.
fn keep_first_step_followable(store: &mut Storage, energy: f64, handover: &Handover) {
    let (reservoir, left) = (super::reservoir(store), handover.hours_left);
    let most_out = reservoir.power_between(energy, store.min_energy.at(0), 0, left);
    let most_in = -reservoir.power_up_to(energy, store.max_energy.at(0), 0, left);
    for (limit, most) in [(&mut store.max_discharge, most_out), (&mut store.max_charge, most_in)] {
        if most < limit.at(0) {
            let mut limits = limit.to_vec(handover.horizon.steps);
            limits[0] = most.max(0.0);
            *limit = Series::Steps(limits);
        }
    }
}

/// Where a store is held, or the site will `lack` power in the first step, the plan drains the store for that whole step,
/// which could leave demand unserved for no reason. So the store starts with the `energy` that it has
/// now, plus what it would have given in the part that is over. Returns whether that is more than before.
fn credit_the_time_that_is_over(store: &mut Storage, energy: f64, lack: f64, handover: &Handover) -> bool {
    let power = lack.min(store.max_discharge.at(0));
    let credited = energy + handover.hours_over * power / store.discharge_efficiency;
    let is_more = power > 0.0 && credited > store.initial_energy + ROUNDING * store.capacity;
    if is_more {
        // Its `max_energy` still bounds every step's end.
        (store.initial_energy, store.capacity) = (credited, store.capacity.max(credited));
    }
    is_more
}

/// Likewise, a store that must have a `power` below 0 starts without what it would have taken in that part. Returns
/// how much of that lies below its floor.
fn debit_the_time_that_is_over(store: &mut Storage, energy: f64, power: f64, handover: &Handover) -> f64 {
    if power >= 0.0 {
        return 0.0;
    }
    let debited = energy - handover.hours_over * store.max_charge.at(0).min(-power) * store.charge_efficiency;
    store.initial_energy = debited.max(store.min_energy.at(0)).min(store.initial_energy);
    (store.initial_energy - debited).max(0.0)
}

/// Raises all of a store's levels after its start by `offset`, which is the same as starting that much lower. Later runs
/// take only the changes of a plan's energy, so they keep to the truth.
fn count_energy_from(store: &mut Storage, offset: f64, steps: usize) {
    let raised = |series: &Series, first: usize| {
        Series::Steps(
            (0..steps).map(|step| series.at(step) + if step < first { 0.0 } else { offset }).collect(),
        )
    };
    (store.min_energy, store.max_energy) = (raised(&store.min_energy, 1), raised(&store.max_energy, 0));
    store.held_energy = store.held_energy.as_ref().map(|held| raised(held, 1));
    store.capacity += offset;
    store.final_energy = store.final_energy.map(|target| target + offset);
}

/// A store above its ceiling would have to return at full power, which the site may be unable to take.
fn lower_ceiling_gently(store: &mut Storage, handover: &Handover) {
    if store.initial_energy <= store.max_energy.at(0) {
        return;
    }
    let surroundings = handover.surroundings;
    let (mut ceilings, mut energy) = (store.max_energy.to_vec(handover.horizon.steps), store.initial_energy);
    for (step, ceiling) in ceilings.iter_mut().enumerate() {
        let outlet = surroundings.outlet[step] * surroundings.share(&store.max_discharge, step);
        let power = store.max_discharge.at(step).min(outlet).max(0.0);
        energy = super::reservoir(store).energy_after(
            energy,
            step,
            power * (1.0 - ROUNDING),
            handover.horizon.dt(),
        );
        if energy <= *ceiling {
            break;
        }
        *ceiling = energy;
    }
    store.max_energy = Series::Steps(ceilings);
}
