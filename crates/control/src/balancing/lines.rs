//! How far the lines let a move go.
//!
//! Nobody knows in advance where a forecast will be wrong. So a move is taken to serve all loads and
//! renewables of its part of the network, each in proportion to its planned power.

use std::collections::HashMap;

use super::Parts;
use ducagrid_model::Case;
use ducagrid_solver::devices::{Forecast, HasBehaviour};
use ducagrid_solver::dispatch::Outcome;

/// Shift factors are worked out for this many buses at most. Agents at others do not move.
const MOST_BUSES: usize = 256;
/// A line that carries less than this share of a move does not limit it.
const NEGLIGIBLE: f64 = 1e-6;
/// A line is full within this share of its limit.
const FULL: f64 = 1e-4;

pub(super) struct Lines<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    parts: &'a Parts,
    /// The lines that have a limit. The other lists follow this one.
    limited: Vec<usize>,
    /// The flow that phase shifts drive by themselves.
    offsets: Vec<f64>,
    /// By step, the flow for a unit of power that is fed in where errors arise.
    errors: Vec<Vec<f64>>,
    /// By bus, the flow for a unit of power that is fed in there.
    shift_factors: HashMap<usize, Vec<f64>>,
    /// Whether a move that relieves a full line may ignore the other lines that the plan fills.
    pub is_local: bool,
}

impl<'a> Lines<'a> {
    pub fn new(case: &'a Case, outcome: &'a Outcome, parts: &'a Parts) -> Self {
        let limited: Vec<usize> =
            (0..case.lines.len()).filter(|line| case.lines[*line].limit.is_some()).collect();
        let (mut offsets, mut errors) = (Vec::new(), Vec::new());
        if !limited.is_empty() {
            let idle = parts.topology.flows(&case.lines, 1, std::iter::empty()).lines;
            offsets = limited.iter().map(|line| idle[*line][0]).collect();
            let shares = error_shares(case, outcome, parts);
            let mut flows = parts.flows(
                case,
                case.horizon.steps,
                case.agents.iter().zip(&shares).map(|(agent, share)| (agent.bus, &share[..])),
            );
            errors = limited.iter().map(|line| std::mem::take(&mut flows[*line])).collect();
        }
        let (shift_factors, is_local) = (HashMap::new(), false);
        Self { case, outcome, parts, limited, offsets, errors, shift_factors, is_local }
    }

    /// The plan's flows in `step`.
    pub fn planned(&self, step: usize) -> Vec<f64> {
        self.limited.iter().map(|line| self.outcome.lines[*line].flow[step]).collect()
    }

    /// Calls `visit` with each line's place in the lists and what a unit of power from `bus` adds to
    /// its flow. False if that is not known.
    fn each_loading(&mut self, bus: usize, step: usize, mut visit: impl FnMut(usize, f64)) -> bool {
        if self.limited.is_empty() {
            return true;
        } else if self.shift_factors.len() >= MOST_BUSES && !self.shift_factors.contains_key(&bus) {
            return false;
        }
        let topology = &self.parts.topology;
        let factors = self.shift_factors.entry(bus).or_insert_with(|| {
            let flows = topology.flows(&self.case.lines, 1, std::iter::once((bus, &[1.0][..]))).lines;
            self.limited.iter().zip(&self.offsets).map(|(line, offset)| flows[*line][0] - offset).collect()
        });
        for (index, factor) in factors.iter().enumerate() {
            if topology.island_of(self.case.lines[self.limited[index]].from) == topology.island_of(bus) {
                visit(index, factor - (self.errors[index][step] - self.offsets[index]));
            }
        }
        true
    }

    /// How much power can be added at `bus` (`sign` 1) or taken off (`sign` −1) before a line is full.
    pub fn room(&mut self, flows: &[f64], bus: usize, step: usize, sign: f64) -> f64 {
        let lines = &self.case.lines;
        let limit = |line: &usize| lines[*line].limit.as_ref().map_or(f64::INFINITY, |limit| limit.at(step));
        let limits: Vec<f64> = self.limited.iter().map(limit).collect();
        let (planned, is_local) = (self.planned(step), self.is_local);
        let (mut room, mut relieves) = (f64::INFINITY, false);
        let is_known = self.each_loading(bus, step, |index, loading| {
            let left = |flow: f64| limits[index] - flow * (sign * loading).signum();
            let is_full = limits[index] - planned[index].abs() <= FULL * limits[index];
            if loading.abs() <= NEGLIGIBLE {
                return;
            }
            if is_local && is_full {
                relieves |= left(planned[index]) > limits[index];
            } else if left(flows[index]) > FULL * limits[index] {
                room = room.min(left(flows[index]) / loading.abs());
            } else {
                room = 0.0;
            }
        });
        if is_known && (relieves || !is_local) { room } else { 0.0 }
    }

    /// Adds a move of `power` at `bus` to `flows`.
    pub fn load(&mut self, flows: &mut [f64], bus: usize, step: usize, power: f64) {
        self.each_loading(bus, step, |index, loading| flows[index] += power * loading);
    }
}

/// By agent and step, its share of the errors in its part of the network.
fn error_shares(case: &Case, outcome: &Outcome, parts: &Parts) -> Vec<Vec<f64>> {
    let mut shares = vec![vec![0.0; case.horizon.steps]; case.agents.len()];
    for (agents, step) in
        parts.agents.iter().flat_map(|agents| (0..case.horizon.steps).map(move |step| (agents, step)))
    {
        let weight = |agent: usize| {
            let power = outcome.agents[agent].power[step];
            match case.agents[agent].outline().forecast {
                Some(Forecast::Demand(demand)) => demand.at(step).abs(),
                // One that is curtailed holds its setpoint, whatever the weather does.
                Some(Forecast::Weather(available)) if power >= (1.0 - FULL) * available.at(step) => power,
                Some(Forecast::Weather(_)) | None => 0.0,
            }
        };
        let total: f64 = agents.iter().map(|agent| weight(*agent)).sum();
        for &agent in agents {
            shares[agent][step] = if total > 0.0 { weight(agent) / total } else { 1.0 / agents.len() as f64 };
        }
    }
    shares
}
