//! A schedule while it is in force.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::time::{Time, hours};
use ducagrid_model::{Agent, Case, Interval, TimeGrid};
use ducagrid_solver::devices::{HasBehaviour, StateVariable};
use ducagrid_solver::dispatch::{AgentPlan, Outcome};

/// A schedule, and the validity period in which the equipment follows it.
#[derive(Clone, Debug)]
pub struct Plan {
    pub from: Time,
    pub until: Time,
    /// When its run was prepared.
    pub made_at: Time,
    /// Its exact steps. The lists may stop at `until`.
    pub grid: TimeGrid,
    pub agents: IndexMap<String, AgentPlan>,
    pub assumptions: PlanAssumptions,
}

/// What state estimation needs to know of the case behind a schedule. It is stored as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PlanAssumptions {
    pub agents: BTreeMap<String, AgentAssumptions>,
    /// kg per hour of the agents on other machines, whose steps the result does not show.
    pub remote_emissions: f64,
}

/// What a plan assumed of one agent. Each list has one value for all steps, or one for each.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct AgentAssumptions {
    initial_energy: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    initial_temperature: Option<f64>,
    online: Vec<f64>,
    /// Only for a committable unit.
    #[serde(skip_serializing_if = "Option::is_none")]
    initially_on: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    emissions_constant: Option<f64>,
    emissions_linear: Vec<f64>,
    emissions_quadratic: f64,
}

impl PlanAssumptions {
    pub fn of(case: &Case, outcome: &Outcome) -> Self {
        let agents = case.agents.iter().map(|agent| (agent.id.clone(), AgentAssumptions::of(agent)));
        let mut remote_emissions = 0.0;
        if !case.nodes.is_empty() {
            let local: f64 = outcome.agents.values().flat_map(|plan| &plan.emissions).flatten().sum();
            remote_emissions = (outcome.emissions - local) / case.horizon.hours_of(0..case.horizon.steps);
        }
        let agents = agents.filter(|(_, assumed)| *assumed != AgentAssumptions::default()).collect();
        Self { agents, remote_emissions }
    }
}

fn in_step(values: &[f64], step: usize) -> Option<f64> {
    values.get(step).or(values.first()).copied()
}

impl AgentAssumptions {
    pub fn of(agent: &Agent) -> Self {
        let (mut assumed, facts) = (Self::default(), agent.facts());
        match facts.state {
            StateVariable::Energy(reservoir) => assumed.initial_energy = reservoir.initial,
            StateVariable::Temperature(load) => assumed.initial_temperature = Some(load.initial_temperature),
            StateVariable::Output { online, .. } => assumed.online = online.values().to_vec(),
            StateVariable::Nothing | StateVariable::Delivered(_) | StateVariable::Peak => {}
        }
        assumed.initially_on = agent.behaviour().commitment().map(|rules| rules.initially_on);
        if let Some((constant, linear, quadratic)) = facts.emissions {
            assumed.emissions_constant = (constant != 0.0).then_some(constant);
            (assumed.emissions_linear, assumed.emissions_quadratic) = (linear.values().to_vec(), quadratic);
        }
        assumed
    }

    /// kg per hour at a metered `power`.
    pub fn emission_rate(&self, step: usize, power: f64) -> f64 {
        let power = power.max(0.0);
        let is_on = power > 0.0 || self.initially_on.is_none() && in_step(&self.online, step) != Some(0.0);
        let no_load = if is_on { self.emissions_constant.unwrap_or(0.0) } else { 0.0 };
        let linear = in_step(&self.emissions_linear, step).unwrap_or(0.0);
        no_load + (linear + self.emissions_quadratic * power) * power
    }
}

/// An interval within one step of a plan.
#[derive(Clone, Copy)]
pub struct PlanInterval<'a> {
    pub plan: &'a Plan,
    pub step: usize,
    pub from: Time,
    pub until: Time,
}

/// What was in force in `from..until`, in order. `plans` are in order and do not overlap.
pub fn plan_intervals(plans: &[Plan], from: Time, until: Time) -> impl Iterator<Item = PlanInterval<'_>> {
    let plans = &plans[plans.partition_point(|plan| plan.until <= from)..];
    plans.iter().take_while(move |plan| plan.from < until).flat_map(move |plan| {
        let (from, until) = (from.max(plan.from), until.min(plan.until));

        let within = move |step: usize| plan.grid.time(step).to_utc().max(from).min(until);
        let interval = move |step| PlanInterval { plan, step, from: within(step), until: within(step + 1) };
        (plan.grid.step_at(from)..).map(interval).take_while(|interval| interval.from < interval.until)
    })
}

impl PlanInterval<'_> {
    pub fn hours(&self) -> f64 {
        hours(self.from, self.until)
    }

    pub fn assumptions(&self, id: &str) -> Option<&AgentAssumptions> {
        self.plan.assumptions.agents.get(id)
    }

    pub fn power(&self, id: &str) -> Option<f64> {
        self.plan.agents.get(id)?.power.get(self.step).copied()
    }

    pub fn mean_power(&self, id: &str) -> Option<Interval> {
        Some(Interval { start: self.from, end: self.until, value: self.power(id)? })
    }

    pub fn online(&self, id: &str) -> bool {
        self.assumptions(id).and_then(|assumed| in_step(&assumed.online, self.step)) != Some(0.0)
    }

    /// Whether the plan has a unit on, and whether it knows the interval to begin with a start or a stop.
    pub fn on_off_command(&self, id: &str) -> Option<(bool, bool)> {
        let pattern = self.plan.agents.get(id)?.on.as_ref()?;
        let on = *pattern.get(self.step)?;
        let before = match self.step {
            0 => self.assumptions(id).and_then(|assumed| assumed.initially_on).unwrap_or(on),
            step => pattern[step - 1],
        };
        Some((on, on != before && self.from == self.plan.grid.span(self.step).0.max(self.plan.from)))
    }

    /// The kg that the plan has the agent emit.
    pub fn emissions(&self, agent: &AgentPlan) -> f64 {
        let whole = agent.emissions.as_ref().and_then(|emissions| emissions.get(self.step));
        whole.map_or(0.0, |kg| kg * self.hours() / self.plan.grid.hours(self.step))
    }

    /// The kg that the plan has all agents emit.
    pub fn total_emissions(&self) -> f64 {
        let local: f64 = self.plan.agents.values().map(|agent| self.emissions(agent)).sum();
        local + self.plan.assumptions.remote_emissions * self.hours()
    }

    /// The planned state of charge at the interval's start and end.
    pub fn state_of_charge(&self, id: &str) -> Option<(f64, f64)> {
        let initial = self.assumptions(id).map_or(0.0, |assumed| assumed.initial_energy);
        self.interpolate(initial, self.plan.agents.get(id)?.energy.as_ref()?)
    }

    /// The same for a thermal load's temperature.
    pub fn temperature(&self, id: &str) -> Option<(f64, f64)> {
        self.interpolate(
            self.assumptions(id)?.initial_temperature?,
            self.plan.agents.get(id)?.temperature.as_ref()?,
        )
    }

    /// Interpolates linearly between `levels`, which are those at each step's end.
    fn interpolate(&self, initial: f64, levels: &[f64]) -> Option<(f64, f64)> {
        let after = *levels.get(self.step)?;
        let before = self.step.checked_sub(1).map_or(initial, |step| levels[step]);
        let (start, end) = self.plan.grid.span(self.step);
        let at = |time| {
            let share = hours(start, time) / hours(start, end);
            before * (1.0 - share) + after * share
        };
        Some((at(self.from), at(self.until)))
    }
}
