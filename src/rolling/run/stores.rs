//! Where a store starts in a run, and what it must have at the end.

use chrono::TimeDelta;

use super::surroundings::Surroundings;
use super::{ROUNDING, Run};
use crate::case::wording::quote;
use crate::case::{Series, Storage};
use crate::rolling::calendar::{hours, minutes};
use crate::rolling::state::AgentState;
use crate::rolling::view::View;

/// A store's readings have stopped after this long without one, or after two steps if that is longer.
const SILENCE: TimeDelta = TimeDelta::hours(2);

impl Run<'_> {
    /// `start` is the store's state at the first step's start, and `now` when the plan takes over.
    /// Returns the warnings.
    pub(super) fn start_store(
        &self,
        id: &str,
        store: &mut Storage,
        (start, now): (&AgentState, &AgentState),
        view: &View,
        surroundings: &Surroundings,
    ) -> Vec<String> {
        let (name, mut warnings) = (quote(id), Vec::new());
        let (is_stated, last) = (store.final_energy.is_some(), view.steps - 1);
        // Without a stated target, the target is only there to keep a plan from selling the store off.
        let target = store
            .target()
            .map(|target| if is_stated { target } else { target.min(store.max_energy.at(last)) });
        store.initial_energy = start.energy.unwrap_or(store.initial_energy).clamp(0.0, store.capacity);

        if store.initial_energy > store.max_energy.at(0) * (1.0 + ROUNDING) {
            warnings.push(format!(
                "{name} starts above its max_energy, and comes down as the site can take its power."
            ));
        }
        lower_ceiling_gently(store, view, surroundings);
        if view.ahead > view.start {
            let energy = now.energy.unwrap_or(store.initial_energy);
            let lack = -surroundings.spare[0].min(0.0) * surroundings.share(&store.max_discharge, 0);
            keep_first_step_followable(store, energy, view);
            if credit_the_time_that_is_over(store, energy, lack, view) {
                warnings.push(format!(
                    "{name} starts the plan with more than the {energy:.3} that it holds, since the plan counts the part \
                     of the first step that is over."
                ));
            }
        }

        let reach = reach(store, view);
        let is_shortened = view.steps < self.microgrid.steps;
        store.final_energy = target;
        if let Some(target) = target.filter(|target| reach[last] < *target && (is_shortened || !is_stated)) {
            store.final_energy = Some(reach[last] * (1.0 - ROUNDING));
            if reach[last] < target * (1.0 - ROUNDING) {
                warnings.push(format!(
                    "The horizon is too short for {name} to reach its end target of {target}. It charges as much as it can."
                ));
            }
        }
        if let Some((target, since)) = target.filter(|_| is_stated).zip(start.short_since) {
            // The horizon's end moves on with each run, and a plan may leave its charging until then.
            // This deadline stays where it is.
            let length = minutes(view.step_minutes).num_seconds() * self.microgrid.steps as i64;
            let left = length - (view.start - since).num_seconds().rem_euclid(length);
            let step = view.step_at(view.start + TimeDelta::seconds(left)).saturating_sub(1);
            if step < last {
                let energy = target.min(reach[step] * (1.0 - ROUNDING));
                hold(store, view.steps, |own| if own == step { energy } else { 0.0 });
            }
        }

        let silence = SILENCE.max(minutes(view.step_minutes) * 2);
        if let Some(time) = now.energy_read_at.filter(|time| *time + silence < view.ahead) {
            warnings.push(format!(
                "The readings of {name} have stopped: the last of its energy is from {}. Since then it is taken \
                 to have followed the plans.",
                self.microgrid.calendar.show(time)
            ));
        }
        warnings
    }
}

/// Raises a store's `held_energy` to `energy` by step, as far as its ceiling allows.
pub(super) fn hold(store: &mut Storage, steps: usize, energy: impl Fn(usize) -> f64) {
    let before = |step: usize| store.held_energy.as_ref().map_or(0.0, |held| held.at(step));
    let held = (0..steps).map(|step| energy(step).min(store.max_energy.at(step)).max(before(step)));
    // The case reader takes a number this small for 0, and a stored case must read back equal.
    let held: Vec<f64> =
        held.map(|energy| if energy > 1e-9 * store.capacity { energy } else { 0.0 }).collect();
    if held.iter().any(|energy| *energy > 0.0) {
        store.held_energy = Some(Series::Steps(held));
    }
}

/// By step, the most that the store can hold at its end.
pub(super) fn reach(store: &Storage, view: &View) -> Vec<f64> {
    let charged = |energy: &mut f64, step: usize| {
        *energy =
            store.energy_after(*energy, -store.max_charge.at(step), view.dt()).min(store.max_energy.at(step));
        Some(*energy)
    };
    (0..view.steps).scan(store.initial_energy, charged).collect()
}

/// The plan takes its first step as a whole one. What is left of that step must also work with the
/// `energy` that the store has now.
fn keep_first_step_followable(store: &mut Storage, energy: f64, view: &View) {
    let left = hours(view.ahead, view.time(1));
    let most_out = store.power_between(energy, store.min_energy.at(0), left);
    let most_in = -store.power_between(energy, store.max_energy.at(0), left);
    for (limit, most) in [(&mut store.max_discharge, most_out), (&mut store.max_charge, most_in)] {
        if most < limit.at(0) {
            let mut limits = limit.to_vec(view.steps);
            limits[0] = most.max(0.0);
            *limit = Series::Steps(limits);
        }
    }
}

/// Where the site will `lack` power in the first step, the plan drains the store for that whole step,
/// which could leave demand unserved for no reason. So the store starts with the `energy` that it has
/// now, plus what it would have given in the part that is over. Returns whether that is more than before.
fn credit_the_time_that_is_over(store: &mut Storage, energy: f64, lack: f64, view: &View) -> bool {
    let power = lack.min(store.max_discharge.at(0));
    let credited = energy + hours(view.start, view.ahead) * power / store.discharge_efficiency;
    let is_more = power > 0.0 && credited > store.initial_energy + ROUNDING * store.capacity;
    if is_more {
        // Its `max_energy` still bounds every step's end.
        (store.initial_energy, store.capacity) = (credited, store.capacity.max(credited));
    }
    is_more
}

/// A store above its ceiling would have to return at full power, which the site may be unable to take.
fn lower_ceiling_gently(store: &mut Storage, view: &View, surroundings: &Surroundings) {
    if store.initial_energy <= store.max_energy.at(0) {
        return;
    }
    let (mut ceilings, mut energy) = (store.max_energy.to_vec(view.steps), store.initial_energy);
    for (step, ceiling) in ceilings.iter_mut().enumerate() {
        let power = store
            .max_discharge
            .at(step)
            .min(surroundings.outlet[step] * surroundings.share(&store.max_discharge, step))
            .max(0.0);
        energy = store.energy_after(energy, power * (1.0 - ROUNDING), view.dt());
        if energy <= *ceiling {
            break;
        }
        *ceiling = energy;
    }
    store.max_energy = Series::Steps(ceilings);
}
