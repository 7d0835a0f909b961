//! Storage that starts above its `max_energy`: it stops charging, and comes down as that pays.
//!
//! "No charging while above the limit" is not convex. So a trial, in which the unit may stay as full as it is, tells
//! in which step it pays to be down. The case then has no charging up to that step, and the stated limit from it on.

use super::run::trial;
use ducagrid_model::wording::quote;
use ducagrid_model::{Case, OfKind, Series, Storage};
use ducagrid_solver::devices::{HasBehaviour, SETPOINT_ROUNDING};
use ducagrid_solver::dispatch::AgentPlan;

pub(super) fn let_down(case: &mut Case) {
    for (_, unit) in case.all_of_kind_mut::<Storage>() {
        if unit.initial_energy <= unit.max_energy.at(0) * (1.0 + SETPOINT_ROUNDING) {
            unit.initial_energy = unit.initial_energy.min(unit.max_energy.at(0));
        }
    }
    let is_overfull = |(_, unit): &(usize, &Storage)| unit.initial_energy > unit.max_energy.at(0);
    let units: Vec<usize> = case.all_of_kind().filter(is_overfull).map(|(agent, _)| agent).collect();
    if units.is_empty() {
        return;
    }
    let (mut relaxed, steps) = (case.clone(), case.horizon.steps);
    units.iter().for_each(|agent| stay_full(&mut relaxed, *agent, steps, 1));
    let outcome = trial(relaxed);
    for agent in units {
        let down = outcome.as_ref().and_then(|outcome| first_step_down(case, agent, &outcome.agents[agent]));
        stay_full(case, agent, down.unwrap_or(steps), down.unwrap_or(steps) + 1);
        case.warnings.push(format!(
            "{} starts above its max_energy. It stops charging, and comes down as that pays.",
            quote(&case.agents[agent].id)
        ));
    }
}

/// Lets a unit keep its initial energy for the first `full` steps, and not charge in the first `blocked` ones.
fn stay_full(case: &mut Case, agent: usize, full: usize, blocked: usize) {
    let (Some(unit), steps) = (Storage::of_mut(&mut case.agents[agent].kind), 0..case.horizon.steps) else {
        return;
    };
    let ceiling = |step| unit.max_energy.at(step).max(if step < full { unit.initial_energy } else { 0.0 });
    unit.max_energy = Series::Steps(steps.clone().map(ceiling).collect());
    unit.max_charge.keep_where(&steps.map(|step| step >= blocked).collect::<Vec<_>>());
}

/// The first step by whose end a unit is clearly within its limit, if it discharges as in `plan` and never charges.
fn first_step_down(case: &Case, agent: usize, plan: &AgentPlan) -> Option<usize> {
    let (unit, reservoir) = (Storage::of(&case.agents[agent].kind)?, case.agents[agent].facts().reservoir()?);
    let (planned, mut energy) = (plan.energy.as_ref()?, unit.initial_energy);
    (0..case.horizon.steps).find(|&step| {
        let after = reservoir.energy_after(energy, step, plan.power[step].max(0.0), case.horizon.hours(step));
        energy = after.min(planned[step]);
        energy < unit.max_energy.at(step) - SETPOINT_ROUNDING * unit.capacity
    })
}
