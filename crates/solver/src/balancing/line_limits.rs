//! How far the line limits let a move go, by power transfer distribution factors (PTDFs).
//!
//! Nobody knows in advance where a forecast will be wrong. So the PTDFs have a distributed slack: a move
//! serves all loads and renewables of its island, each in proportion to its planned power.

use std::collections::HashMap;

use super::islands::Islands;
use crate::devices::{ForecastInput, HasBehaviour};
use crate::outcome::Outcome;
use ducagrid_model::Case;

/// PTDFs are worked out for this many buses at most. Agents at other buses do not move.
const MAX_BUSES: usize = 256;
/// A line that carries less than this share of a move does not limit it.
const NEGLIGIBLE_PTDF: f64 = 1e-6;
/// Within this share of its limit a line is congested, and a renewable is not curtailed.
const AT_LIMIT: f64 = 1e-4;

pub(super) struct LineLimits<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    islands: &'a Islands,
    /// The lines that have a limit. The other lists follow this one.
    limited: Vec<usize>,
    /// The flow that phase shifts drive by themselves.
    offsets: Vec<f64>,
    /// By step, the flow for a unit of power that is injected at the distributed slack.
    slack_flows: Vec<Vec<f64>>,
    /// By bus, the flow for a unit of power that is injected there.
    ptdfs: HashMap<usize, Vec<f64>>,
    /// Whether a move that relieves a congested line may ignore the other lines that the plan congests.
    pub is_local: bool,
}

impl<'a> LineLimits<'a> {
    pub fn new(case: &'a Case, outcome: &'a Outcome, islands: &'a Islands) -> Self {
        let limited: Vec<_> =
            (0..case.lines.len()).filter(|line| case.lines[*line].limit.is_some()).collect();
        let (mut offsets, mut slack_flows) = (Vec::new(), Vec::new());
        if !limited.is_empty() {
            let idle = islands.flows(case, 1, std::iter::empty());
            offsets = limited.iter().map(|line| idle[*line][0]).collect();
            let shares = slack_shares(case, outcome, islands);
            let injections = case.agents.iter().zip(&shares).map(|(agent, share)| (agent.bus, &share[..]));
            let mut flows = islands.flows(case, case.horizon.steps, injections);
            slack_flows = limited.iter().map(|line| std::mem::take(&mut flows[*line])).collect();
        }
        Self { case, outcome, islands, limited, offsets, slack_flows, ptdfs: HashMap::new(), is_local: false }
    }

    pub fn planned_flows(&self, step: usize) -> Vec<f64> {
        self.limited.iter().map(|line| self.outcome.lines[*line].flow[step]).collect()
    }

    /// Calls `visit` with each line's index in the lists and its PTDF for `bus`. False if those are not known.
    fn visit_ptdfs(&mut self, bus: usize, step: usize, mut visit: impl FnMut(usize, f64)) -> bool {
        if self.limited.is_empty() {
            return true;
        } else if self.ptdfs.len() >= MAX_BUSES && !self.ptdfs.contains_key(&bus) {
            return false;
        }
        let ptdfs = self.ptdfs.entry(bus).or_insert_with(|| {
            let flows = self.islands.flows(self.case, 1, std::iter::once((bus, &[1.0][..])));
            self.limited.iter().zip(&self.offsets).map(|(line, offset)| flows[*line][0] - offset).collect()
        });
        for (index, ptdf) in ptdfs.iter().enumerate() {
            if self.islands.of_bus[self.case.lines[self.limited[index]].from] == self.islands.of_bus[bus] {
                visit(index, ptdf - (self.slack_flows[index][step] - self.offsets[index]));
            }
        }
        true
    }

    /// How much power can be added at `bus` (`sign` 1) or taken off (`sign` −1) before a line is congested.
    pub fn headroom(&mut self, flows: &[f64], bus: usize, step: usize, sign: f64) -> f64 {
        let lines = &self.case.lines;
        let limit = |line: &usize| lines[*line].limit.as_ref().map_or(f64::INFINITY, |limit| limit.at(step));
        let limits: Vec<f64> = self.limited.iter().map(limit).collect();
        let (planned, is_local) = (self.planned_flows(step), self.is_local);
        let (mut headroom, mut relieves) = (f64::INFINITY, false);
        let is_known = self.visit_ptdfs(bus, step, |index, ptdf| {
            let spare = |flow: f64| limits[index] - flow * (sign * ptdf).signum();
            let is_congested = limits[index] - planned[index].abs() <= AT_LIMIT * limits[index];
            if ptdf.abs() <= NEGLIGIBLE_PTDF {
                return;
            }
            if is_local && is_congested {
                relieves |= spare(planned[index]) > limits[index];
            } else if spare(flows[index]) > AT_LIMIT * limits[index] {
                headroom = headroom.min(spare(flows[index]) / ptdf.abs());
            } else {
                headroom = 0.0;
            }
        });
        if is_known && (relieves || !is_local) { headroom } else { 0.0 }
    }

    /// Adds a move of `power` at `bus` to `flows`.
    pub fn inject(&mut self, flows: &mut [f64], bus: usize, step: usize, power: f64) {
        self.visit_ptdfs(bus, step, |index, ptdf| flows[index] += power * ptdf);
    }
}

/// By agent and step, its share of the forecast errors in its island.
fn slack_shares(case: &Case, outcome: &Outcome, islands: &Islands) -> Vec<Vec<f64>> {
    let mut shares = vec![vec![0.0; case.horizon.steps]; case.agents.len()];
    let with_steps = |agents| (0..case.horizon.steps).map(move |step| (agents, step));
    for (agents, step) in islands.agents.iter().flat_map(with_steps) {
        let weight = |agent: usize| {
            let power = outcome.agents[agent].power[step];
            match case.agents[agent].facts().forecast {
                Some(ForecastInput::Demand(demand)) => demand.at(step).abs(),
                // A curtailed renewable keeps its setpoint, whatever the weather does.
                Some(ForecastInput::Renewable(available))
                    if power >= (1.0 - AT_LIMIT) * available.at(step) =>
                {
                    power
                }
                Some(ForecastInput::Renewable(_)) | None => 0.0,
            }
        };
        let total: f64 = agents.iter().map(|agent| weight(*agent)).sum();
        for &agent in agents {
            shares[agent][step] = if total > 0.0 { weight(agent) / total } else { 1.0 / agents.len() as f64 };
        }
    }
    shares
}
