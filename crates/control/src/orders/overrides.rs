//! What an operator has ordered for a time: an agent or a line that is out, or an agent's power.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use crate::site::{ChargingSession, Microgrid};
use crate::time::{Time, TimeFrame};
use ducagrid_model::{Case, Series, edges_in_loops};
use ducagrid_solver::devices::{HasBehaviour, ample_power};

/// An outage of an agent or a line, or a fixed power for an agent. It is stored with the plans that it bears on.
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

    /// Whether a run plans `step` with it.
    ///
    /// Another run is made when it begins or ends, and at the start of a step in which it does. So the first step has
    /// what is active when the plan takes over, and the others only prepare: for an outage in any step that it
    /// touches, and for a fixed power that is active at the step's midpoint.
    pub fn applies_in_step(&self, frame: &TimeFrame, step: usize) -> bool {
        let (from, until) = frame.part_ahead(step);
        match step {
            0 => self.is_active_at(from),
            _ if self.is_outage() => self.from < until && from < self.until,
            _ => self.is_active_at(from + (until - from) / 2),
        }
    }
}

impl Microgrid {
    /// The first moment after `time` at which overrides or `sessions` call for a new plan. One that takes over within a
    /// step only estimates that step's energies, so the next step gets its own.
    pub fn next_edge(
        &self,
        overrides: &[Override],
        sessions: &[ChargingSession],
        time: Time,
    ) -> Option<Time> {
        let edges = overrides.iter().flat_map(|order| [order.from, order.until]);
        let edges = edges.flat_map(|edge| [self.step_around(edge).0, edge]);
        let session_edges = sessions.iter().flat_map(|order| [order.from, order.until]);
        let (from, until) = self.step_around(time);
        let ends = overrides.iter().map(|order| order.until).chain(sessions.iter().map(|order| order.until));
        let follow_up = (time > from && ends.max() > Some(from)).then_some(until);
        edges.chain(follow_up).chain(session_edges).filter(|edge| *edge > time).min()
    }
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
