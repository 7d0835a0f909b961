//! What an operator has ordered for a time: an agent or a line that is out, or an agent's power.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use crate::site::ChargingSession;
use crate::time::Time;
use ducagrid_model::{Case, Series, TimeGrid, edges_in_loops};
use ducagrid_solver::devices::{HasBehaviour, ample_power};

/// An outage of an agent or a line, or a fixed power for an agent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Override {
    pub target: OverrideTarget,
    pub from: Time,
    pub until: Time,
    /// Without it, the target is not available.
    pub power: Option<f64>,
}

/// What an override applies to, by id.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OverrideTarget {
    Agent(String),
    Line(String),
}

impl OverrideTarget {
    pub fn id(&self) -> &str {
        let (Self::Agent(id) | Self::Line(id)) = self;
        id
    }
}

impl Override {
    /// Whether it leaves its target no power at all.
    pub fn is_outage(&self) -> bool {
        self.power.is_none_or(|power| power == 0.0)
    }

    /// Whether the two ask different things of one target at the same time.
    pub fn contradicts(&self, other: &Self) -> bool {
        let overlaps = self.target == other.target && self.from < other.until && other.from < self.until;
        overlaps && self.power.unwrap_or(0.0) != other.power.unwrap_or(0.0)
    }

    pub fn is_active_at(&self, time: Time) -> bool {
        (self.from..self.until).contains(&time)
    }

    pub fn is_for(&self, agent: &str) -> bool {
        matches!(&self.target, OverrideTarget::Agent(id) if id == agent)
    }

    /// Whether it applies in a `step` of a run, whose `grid` is cut where it begins and ends.
    pub fn applies_in_step(&self, grid: &TimeGrid, step: usize) -> bool {
        grid.steps_between(self.from, self.until).contains(&step)
    }
}

/// What a run knows of its orders beyond its case. It is stored until its plan is made.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RunOrders {
    /// The overrides within the horizon.
    pub overrides: Vec<Override>,
    /// The start or the end of an override or a session, if the run is made for that.
    pub takes_over: Option<Time>,
}

impl RunOrders {
    pub fn is_empty(&self) -> bool {
        self.overrides.is_empty() && self.takes_over.is_none()
    }
}

/// The first moment after `time` at which an override or a session begins or ends, which calls for a new plan.
pub fn next_edge(overrides: &[Override], sessions: &[ChargingSession], time: Time) -> Option<Time> {
    let edges = overrides.iter().flat_map(|order| [order.from, order.until]);
    let session_edges = sessions.iter().flat_map(|order| [order.from, order.until]);
    edges.chain(session_edges).filter(|edge| *edge > time).min()
}

/// Forces each agent's and line's power to zero in the steps in which an outage `applies` to it.
///
/// A case has one network for all its steps, and a line in a loop steers the other flows even with a limit of 0. So
/// such a line is out for the whole case or not at all, as it is in the first step. Returns the ids of those
/// for which that is only an approximation.
pub fn apply_outages(
    case: &mut Case,
    overrides: &[Override],
    applies: impl Fn(&Override, usize) -> bool,
) -> Vec<String> {
    let (steps, mut inexact) = (case.horizon.steps, Vec::new());
    // By target, whether it is available in each step.
    let mut outages: Vec<(&OverrideTarget, Vec<bool>)> = Vec::new();
    for order in overrides.iter().filter(|order| order.is_outage()) {
        let listed = outages.iter().position(|(target, _)| **target == order.target);
        outages.extend(listed.is_none().then(|| (&order.target, vec![true; steps])));
        let index = listed.unwrap_or(outages.len() - 1);
        outages[index].1.iter_mut().enumerate().for_each(|(step, is_in)| *is_in &= !applies(order, step));
    }
    outages.retain(|(_, available)| available.contains(&false));
    // Of several lines that cut a network together, the one that returns first is left as its last link.
    outages.sort_by_key(|(_, available)| Reverse(available.iter().take_while(|is_in| !**is_in).count()));
    let big_m = if outages.is_empty() { 0.0 } else { ample_power(case) };
    for (target, available) in outages {
        match target {
            OverrideTarget::Agent(id) => {
                let agent = case.agents.iter_mut().find(|agent| agent.id == *id);
                agent
                    .into_iter()
                    .for_each(|agent| agent.behaviour_mut().restrict_to_steps(&available, big_m));
            }
            OverrideTarget::Line(id) => {
                let Some(line) = case.lines.iter().position(|line| line.id == *id) else { continue };
                let ends: Vec<_> = case.lines.iter().map(|line| (line.from, line.to)).collect();
                if !edges_in_loops(case.buses.len(), &ends)[line] {
                    case.lines[line].limit.get_or_insert(Series::Constant(big_m)).keep_where(&available);
                    continue;
                }
                inexact.extend(available.contains(&true).then(|| id.clone()));
                if !available[0] {
                    case.lines.remove(line);
                }
            }
        }
    }
    inexact
}
