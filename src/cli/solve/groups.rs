//! The agents and nodes of one carrier, as the rows and columns of a table.

use std::ops::Add;

use indexmap::IndexMap;

use ducagrid_model::Case;
use ducagrid_solver::dispatch::{AgentPlan, Outcome};

/// One agent, or the sum of all of one kind.
#[derive(Default)]
pub(super) struct AgentGroup<'a> {
    pub name: String,
    pub kind: &'a str,
    /// What it injects into the carrier's buses together.
    pub power: Vec<f64>,
    pub soc: Option<Vec<f64>>,
    /// For one thermal load, or the lowest of several.
    pub temperature: Option<Vec<f64>>,
    /// By step, whether all of them are off. Empty unless they are all committable.
    pub is_off: Vec<bool>,
    /// A converter's cost stands with the carrier that it takes, and a node's with the case's first.
    pub cost: f64,
}

/// With more agents than `max_agents`, each kind is one group. Returns whether that is so.
pub(super) fn groups<'a>(
    case: &'a Case,
    outcome: &'a Outcome,
    carrier: &str,
    max_agents: usize,
) -> (Vec<AgentGroup<'a>>, bool) {
    let with_power =
        |(agent, plan): (_, &'a AgentPlan)| Some((agent, plan, plan.given_to(case, agent, carrier)?));
    let agents: Vec<_> = case.agents.iter().zip(outcome.agents.values()).filter_map(with_power).collect();
    let (by_kind, mut members) = (agents.len() > max_agents, IndexMap::<&str, Vec<_>>::new());
    for member @ (agent, ..) in &agents {
        members.entry(if by_kind { agent.kind.name() } else { &agent.id }).or_default().push(member);
    }
    let steps = case.horizon.steps;
    let agents = members.into_values().map(|members| {
        let (plans, (first, ..)) = (members.iter().map(|(_, plan, _)| *plan), members[0]);
        let (kind, count) = (first.kind.name(), members.len());
        let patterns: Option<Vec<_>> = plans.clone().map(|plan| plan.on.as_ref()).collect();
        let is_off =
            |patterns: Vec<&Vec<bool>>| (0..steps).map(|step| patterns.iter().all(|on| !on[step])).collect();
        let paying = members.iter().filter(|(agent, ..)| case.carriers.of(agent.bus) == carrier);
        AgentGroup {
            is_off: patterns.map_or_else(Vec::new, is_off),
            name: if count == 1 { first.id.clone() } else { format!("{kind} ×{count}") },
            kind,
            power: combine(members.iter().map(|(.., power)| &**power), f64::add).unwrap_or_default(),
            soc: combine(plans.clone().filter_map(|plan| plan.energy.as_deref()), f64::add),
            temperature: combine(plans.filter_map(|plan| plan.temperature.as_deref()), f64::min),
            cost: paying.fold(0.0, |sum, (_, plan, _)| sum + plan.cost),
        }
    });
    let is_first = case.carrier_names().first() == Some(&carrier);
    let nodes = outcome.nodes.iter().filter_map(|(name, plan)| {
        let power =
            combine(plan.of_carrier(case, carrier), f64::add).or(is_first.then(|| vec![0.0; steps]))?;
        let cost = if is_first { plan.cost } else { 0.0 };
        Some(AgentGroup { name: name.clone(), kind: "node", power, cost, ..AgentGroup::default() })
    });
    (agents.chain(nodes).collect(), by_kind)
}

/// Joins several `series` into one, step by step.
fn combine<'a>(series: impl Iterator<Item = &'a [f64]>, join: fn(f64, f64) -> f64) -> Option<Vec<f64>> {
    series
        .map(<[f64]>::to_vec)
        .reduce(|joined, next| joined.iter().zip(next).map(|(a, b)| join(*a, b)).collect())
}
