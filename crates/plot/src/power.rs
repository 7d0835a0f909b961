//! Power by agent, stacked.

use std::borrow::Cow;
use std::collections::BTreeSet;

use indexmap::IndexMap;

use crate::chart::{Chart, Trace};
use crate::shape::Shape;
use crate::words::rounded;
use crate::{GREY, MAX_SEPARATE_AGENTS, RED, titled};
use ducagrid_model::Case;
use ducagrid_solver::devices::{AgentFacts, HasBehaviour};
use ducagrid_solver::dispatch::{AgentPlan, NodePlan, Violation};

type Shades = [&'static str; 4];
const NODE_SHADES: Shades = ["#d9568c", "#eb9bbb", "#a02f5e", "#f5c9db"];

/// A name and its powers: an agent with one series, or a node with one for each bus.
type NamedPowers<'a> = (&'a str, Vec<Cow<'a, [f64]>>);

/// One for each carrier.
pub(super) fn charts(
    case: &Case,
    plans: &IndexMap<String, AgentPlan>,
    nodes: &IndexMap<String, NodePlan>,
    violations: &[Violation],
) -> Vec<Chart> {
    let violated: BTreeSet<usize> = violations.iter().filter_map(|violation| violation.step).collect();
    case.carrier_names()
        .into_iter()
        .map(|carrier| of_carrier(case, (plans, nodes), carrier, &violated))
        .collect()
}

fn of_carrier(
    case: &Case,
    (plans, nodes): (&IndexMap<String, AgentPlan>, &IndexMap<String, NodePlan>),
    carrier: &str,
    violated: &BTreeSet<usize>,
) -> Chart {
    let steps = case.horizon.steps;
    // Between buses of one carrier, a converter shows its losses.
    let planned = case.agents.iter().filter_map(|agent| Some((agent, plans.get(&agent.id)?)));
    let mut agents: Vec<_> = planned
        .filter_map(|(agent, plan)| Some((agent, plan, plan.given_to(case, agent, carrier)?)))
        .collect();
    let crowded = agents.len() + nodes.len() > MAX_SEPARATE_AGENTS;
    let mut traces = Vec::new();
    agents.sort_by_key(|(agent, ..)| (agent.facts().layer, agent.kind.name()));
    for agents in agents.chunk_by(|a, b| a.0.kind.name() == b.0.kind.name()) {
        let AgentFacts { plural, shades, .. } = agents[0].0.facts();
        let sources = agents.iter().map(|(agent, _, power)| (agent.id.as_str(), vec![Cow::from(&**power)]));
        traces.extend(layers(sources.collect(), plural, shades, crowded, steps));
    }
    let by_bus = nodes.iter().map(|(name, node)| (name.as_str(), node.of_carrier(case, carrier)));
    let mut nodes: Vec<NamedPowers> =
        by_bus.map(|(name, powers)| (name, powers.map(Cow::from).collect())).collect();
    nodes.retain(|(_, powers)| !powers.is_empty() || case.carriers.0.is_empty());
    traces.extend(layers(nodes, "nodes", NODE_SHADES, crowded, steps));

    let plans: Vec<&AgentPlan> = agents.iter().map(|(_, plan, _)| *plan).collect();
    let zeros = vec![0.0; steps];
    if let Some(above) = forgone(&plans, steps, |plan| plan.curtailed.as_deref()) {
        traces.push(Trace::new("Curtailed", GREY, Shape::Layer { above, below: zeros.clone() }).faint());
    }
    if let Some(shed) = forgone(&plans, steps, |plan| plan.shed.as_deref()) {
        let below = shed.iter().map(|power| -power).collect();
        traces.push(Trace::new("Not served", RED, Shape::Layer { above: zeros, below }));
    }

    let caption = format!("{}, supply above zero and use below", case.power_unit.symbol());
    let mut chart = Chart::over_time(case, &titled("Power", case, carrier), caption, traces);
    if let Some(most @ 2..) = chart.timeline.columns.iter().map(|steps| steps.len()).max() {
        chart.caption += &format!(", as means of up to {most} steps");
    }
    if !violated.is_empty() {
        chart.caption += ". Red bars mark violations";
    }
    Chart { marked: chart.timeline.intervals(violated.iter().copied()), ..chart }
}

/// A layer for each of `sources`, or one for all of them if they are too many.
fn layers(
    sources: Vec<NamedPowers>,
    plural: &str,
    shades: Shades,
    crowded: bool,
    steps: usize,
) -> Vec<Trace> {
    if sources.len() > if crowded { 1 } else { shades.len() } {
        let label = format!("{} {plural}", rounded(sources.len() as f64, 0));
        let powers = sources.into_iter().flat_map(|(_, powers)| powers);
        return vec![Trace::new(&label, shades[0], layer(steps, powers))];
    }
    let trace = |((id, powers), shade)| Trace::new(id, shade, layer(steps, powers));
    sources.into_iter().zip(shades).map(trace).collect()
}

/// Series that inject and series that draw do not cancel: each adds to its own side.
fn layer(steps: usize, powers: impl IntoIterator<Item = impl AsRef<[f64]>>) -> Shape {
    let (mut above, mut below) = (vec![0.0; steps], vec![0.0; steps]);
    for series in powers {
        for ((above, below), power) in above.iter_mut().zip(&mut below).zip(series.as_ref()) {
            *above += power.max(0.0);
            *below += power.min(0.0);
        }
    }
    Shape::Layer { above, below }
}

/// The sum of curtailed or shed power, unless it is only solver noise.
fn forgone(plans: &[&AgentPlan], steps: usize, part: fn(&AgentPlan) -> Option<&[f64]>) -> Option<Vec<f64>> {
    let Shape::Layer { above, .. } = layer(steps, plans.iter().copied().filter_map(part)) else {
        return None;
    };
    let largest = plans.iter().flat_map(|plan| &plan.power).fold(0.0, |most, power| power.abs().max(most));
    above.iter().any(|power| *power > 1e-5 * largest).then_some(above)
}
