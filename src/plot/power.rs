//! Power by agent, stacked.

use indexmap::IndexMap;

use super::chart::{Chart, Trace};
use super::shape::{Shape, steps_per_column};
use super::words::rounded;
use super::{GREY, MOST_AGENTS_ALONE, RED};
use crate::case::{Agent, Case};
use crate::devices::Outline;
use crate::dispatch::{AgentPlan, NodePlan, Outcome, Violation};

const NODE_SHADES: [&str; 4] = ["#d9568c", "#eb9bbb", "#a02f5e", "#f5c9db"];

/// Something that has power: an agent with one series, or a node with one for each bus.
type Member<'a> = (&'a str, Vec<&'a [f64]>);

pub(crate) fn chart(case: &Case, outcome: &Outcome) -> Chart {
    of_agents(case, &outcome.agents, &outcome.nodes, &outcome.violations)
}

pub(super) fn of_agents(
    case: &Case,
    plans: &IndexMap<String, AgentPlan>,
    nodes: &IndexMap<String, NodePlan>,
    violations: &[Violation],
) -> Chart {
    let steps = case.horizon.steps;
    let crowded = plans.len() + nodes.len() > MOST_AGENTS_ALONE;
    let mut traces = Vec::new();
    let mut add = |members: Vec<Member>, plural: &str, shades: [&'static str; 4]| {
        if members.len() > if crowded { 1 } else { shades.len() } {
            let label = format!("{} {plural}", rounded(members.len() as f64, 0));
            traces.push(Trace::new(&label, shades[0], layer(steps, members.into_iter().flat_map(|m| m.1))));
        } else {
            let alone = members.into_iter().zip(shades);
            traces.extend(alone.map(|((id, series), shade)| Trace::new(id, shade, layer(steps, series))));
        }
    };
    let mut by_kind: Vec<&Agent> = case.agents.iter().collect();
    by_kind.sort_by_key(|agent| (agent.outline().layer, agent.kind.name()));
    for agents in by_kind.chunk_by(|a, b| a.kind.name() == b.kind.name()) {
        let Outline { plural, shades, .. } = agents[0].outline();
        let members = agents.iter().filter_map(|a| Some((a.id.as_str(), vec![&plans.get(&a.id)?.power[..]])));
        add(members.collect(), plural, shades);
    }
    let nodes =
        nodes.iter().map(|(name, node)| (name.as_str(), node.power.values().map(|p| &p[..]).collect()));
    add(nodes.collect(), "nodes", NODE_SHADES);

    let none = vec![0.0; steps];
    if let Some(above) = forgone(plans, steps, |plan| plan.curtailed.as_deref()) {
        traces.push(Trace::new("Curtailed", GREY, Shape::Layer { above, below: none.clone() }).faint());
    }
    if let Some(shed) = forgone(plans, steps, |plan| plan.shed.as_deref()) {
        let below = shed.iter().map(|power| -power).collect();
        traces.push(Trace::new("Not served", RED, Shape::Layer { above: none, below }));
    }

    let mut caption = format!("{}, supply above zero and use below", case.power_unit.symbol());
    if steps_per_column(steps) > 1 {
        caption += &format!(", as means of {} steps", steps_per_column(steps));
    }
    let marked = violated(violations, steps);
    if !marked.is_empty() {
        caption += ". Red bars mark violations";
    }
    Chart { marked, ..Chart::over_time(case, "Power", caption, traces) }
}

/// Members that feed in and members that draw do not cancel: each adds to its own side.
fn layer<'a>(steps: usize, members: impl IntoIterator<Item = &'a [f64]>) -> Shape {
    let (mut above, mut below) = (vec![0.0; steps], vec![0.0; steps]);
    for member in members {
        for ((above, below), power) in above.iter_mut().zip(&mut below).zip(member) {
            *above += power.max(0.0);
            *below += power.min(0.0);
        }
    }
    Shape::Layer { above, below }
}

/// The sum of a power that the plan goes without, unless it is only solver noise.
fn forgone(
    plans: &IndexMap<String, AgentPlan>,
    steps: usize,
    part: fn(&AgentPlan) -> Option<&[f64]>,
) -> Option<Vec<f64>> {
    let Shape::Layer { above, .. } = layer(steps, plans.values().filter_map(part)) else {
        return None;
    };
    let largest = plans.values().flat_map(|plan| &plan.power).fold(0.0, |most, p| p.abs().max(most));
    above.iter().any(|power| *power > 1e-5 * largest).then_some(above)
}

/// The stretches of the horizon that have a violation, joined where they would touch on a screen.
fn violated(violations: &[Violation], steps: usize) -> Vec<(f64, f64)> {
    let mut violated: Vec<usize> = violations.iter().filter_map(|violation| violation.step).collect();
    violated.sort_unstable();
    let share = |step: usize| step as f64 / steps as f64;
    let stretches = violated.chunk_by(|a, b| b - a <= steps_per_column(steps));
    stretches.map(|run| (share(run[0]), share(run[run.len() - 1] + 1))).collect()
}
