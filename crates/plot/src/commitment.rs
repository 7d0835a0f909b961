//! Unit commitment: which units are on.

use indexmap::IndexMap;

use crate::PALETTE;
use crate::chart::{Chart, Trace};
use crate::shape::Shape;
use crate::words::count;
use ducagrid_model::{Agent, Case};
use ducagrid_solver::devices::{HasBehaviour, committable};
use ducagrid_solver::dispatch::AgentPlan;

/// The starts and the running hours in the `plan` of a committable unit.
pub fn duty(case: &Case, agent: &Agent, plan: &AgentPlan) -> Option<(usize, f64)> {
    let (on, was_on) = (plan.on.as_ref()?, agent.behaviour().commitment()?.initially_on);
    let starts = [was_on].iter().chain(on).zip(on).filter(|(before, now)| !**before && **now).count();
    Some((starts, on.iter().zip(case.horizon.step_hours()).map(|(on, hours)| f64::from(*on) * hours).sum()))
}

/// A stack in which each agent that is on counts as one.
pub(super) fn chart(case: &Case, plans: &IndexMap<String, AgentPlan>) -> Option<Chart> {
    let units: Vec<_> = committable(case).map(|agent| &case.agents[agent]).collect();
    let by_kind = units.len() > PALETTE.len();
    let mut groups: IndexMap<&str, Vec<&Agent>> = IndexMap::new();
    for agent in units {
        groups.entry(if by_kind { agent.facts().plural } else { &agent.id }).or_default().push(agent);
    }
    let trace = |((name, agents), colour): ((&str, Vec<&Agent>), &'static str)| {
        let (mut above, mut starts) = (vec![0.0; case.horizon.steps], 0);
        for (agent, plan) in agents.iter().filter_map(|agent| Some((agent, plans.get(&agent.id)?))) {
            above.iter_mut().zip(plan.on.iter().flatten()).for_each(|(sum, on)| *sum += f64::from(*on));
            starts += duty(case, agent, plan).map_or(0, |duty| duty.0);
        }
        let below = vec![0.0; above.len()];
        Trace::new(&format!("{name} ({})", count(starts, "start")), colour, Shape::Layer { above, below })
    };
    let traces: Vec<Trace> = groups.into_iter().zip(PALETTE).map(trace).collect();
    let chart = Chart::over_time(case, "On and off", "How many agents are on".into(), traces);
    (!chart.traces.is_empty()).then_some(chart)
}
