//! The agents and nodes of one carrier, as the rows and columns of a table.

use std::ops::Add;

use indexmap::IndexMap;

use crate::duty;
use ducagrid_model::{Agent, Case};
use ducagrid_solver::dispatch::{AgentPlan, Outcome};

/// One agent or node, or the sum of all of one kind.
#[derive(Clone, Default)]
pub struct AgentGroup<'a> {
    pub name: String,
    pub kind: &'a str,
    pub members: usize,
    /// What it injects into the carrier's buses together.
    pub power: Vec<f64>,
    /// The energy that it gives to those buses, and that it takes from them.
    pub supplied: f64,
    pub used: f64,
    /// A converter's cost stands with the carrier that it takes, and a node's with the case's first.
    pub cost: f64,
    pub soc: Option<Vec<f64>>,
    /// For one thermal load, or the lowest of several.
    pub temperature: Option<Vec<f64>>,
    /// By step, whether any of them is on, if they are all committable.
    pub on: Option<Vec<bool>>,
    /// For one committable unit: its starts and running hours.
    pub duty: Option<(usize, f64)>,
}

impl<'a> AgentGroup<'a> {
    /// One for each agent and each node of a carrier.
    pub fn each(case: &'a Case, outcome: &'a Outcome, carrier: &str) -> Vec<Self> {
        let has_carrier = |bus: usize| case.carriers.of(bus) == carrier;
        let agent = |(agent, plan): (&'a Agent, &'a AgentPlan)| {
            let powers: Vec<_> =
                plan.by_bus(agent).filter_map(|(bus, power)| has_carrier(bus).then_some(power)).collect();
            (!powers.is_empty()).then(|| Self {
                cost: if has_carrier(agent.bus) { plan.cost } else { 0.0 },
                soc: plan.energy.clone(),
                temperature: plan.temperature.clone(),
                on: plan.on.clone(),
                duty: duty(case, agent, plan),
                ..Self::new(case, &agent.id, agent.kind.name(), &powers)
            })
        };
        let is_first = case.carrier_names().first() == Some(&carrier);
        let nodes = outcome.nodes.iter().filter_map(|(name, plan)| {
            let (powers, cost) =
                (Vec::from_iter(plan.of_carrier(case, carrier)), if is_first { plan.cost } else { 0.0 });
            (is_first || !powers.is_empty()).then(|| Self { cost, ..Self::new(case, name, "node", &powers) })
        });
        case.agents.iter().zip(outcome.agents.values()).filter_map(agent).chain(nodes).collect()
    }

    /// `powers` are by bus and step.
    fn new(case: &Case, name: &str, kind: &'a str, powers: &[&[f64]]) -> Self {
        let mut group = Self {
            name: name.into(),
            kind,
            members: 1,
            power: vec![0.0; case.horizon.steps],
            ..Self::default()
        };
        for (step, power) in powers.iter().flat_map(|powers| powers.iter().enumerate()) {
            group.power[step] += power;
            group.supplied += power.max(0.0) * case.horizon.hours(step);
            group.used -= power.min(0.0) * case.horizon.hours(step);
        }
        group
    }

    /// The same, or one for each kind if they are more than `most`.
    pub fn at_most(groups: &[Self], most: usize) -> Vec<Self> {
        if groups.len() <= most {
            return groups.to_vec();
        }
        let mut kinds: IndexMap<&str, Self> = IndexMap::new();
        for group in groups {
            kinds.entry(group.kind).and_modify(|sum| sum.absorb(group)).or_insert_with(|| group.clone());
        }
        kinds.into_values().collect()
    }

    fn absorb(&mut self, other: &Self) {
        self.members += other.members;
        self.name = format!("{} ×{}", self.kind, self.members);
        self.power.iter_mut().zip(&other.power).for_each(|(sum, power)| *sum += power);
        self.supplied += other.supplied;
        self.used += other.used;
        self.cost += other.cost;
        self.soc = join(&self.soc, &other.soc, f64::add);
        self.temperature = join(&self.temperature, &other.temperature, f64::min);
        self.on = join(&self.on, &other.on, Ord::max);
        self.duty = None;
    }
}

/// Joins two series step by step, if there are both.
fn join<T: Copy>(first: &Option<Vec<T>>, second: &Option<Vec<T>>, join: fn(T, T) -> T) -> Option<Vec<T>> {
    Some(first.as_ref()?.iter().zip(second.as_ref()?).map(|(a, b)| join(*a, *b)).collect())
}
