//! The network's constraints, which are the power balances and the line limits, and the projection onto them.

use std::ops::Range;

use super::corridor::Corridor;
use super::meshed::{Meshed, Monitored};
use super::radial::{Radial, UpdateRows};
use super::topology::{BusPlace, Topology};
use super::zones::Zones;
use ducagrid_duca::collapsed::Coupling;
use ducagrid_duca::collapsed::lanes::{max, sum, update};
use ducagrid_model::{Line, Refusal};

/// One round enforces at most `MIN_BATCH` overloaded lines, and one more for so many lazy ones. Lines overload
/// together, and the worst few often relieve the rest.
const MIN_BATCH: usize = 8;
const LAZY_PER_EXTRA: usize = 64;

/// A line outside all loops is enforced from the start. One inside a loop is a lazy constraint, enforced once
/// an iterate has violated it: its PTDFs are dense, and most such lines never bind.
pub struct Network<'a> {
    pub topology: &'a Topology,
    lines: &'a [Line],
    pub zones: Zones,
    steps: usize,
    /// By edge and step, the limits on flow.
    pub limits: [Vec<f64>; 2],
    /// The same without those inside loops, for the update on a tree. Empty if there are no loops.
    tree_limits: [Vec<f64>; 2],
    /// By edge, the flow that phase shifts drive when nothing is consumed.
    pub base_flow: Vec<f64>,
    /// The edges inside loops that are not enforced yet, each with its island.
    lazy: Vec<(usize, usize)>,
    radial: Radial,
    meshed: Vec<Option<Meshed>>,
    flows: Vec<f64>,
    angles: Vec<f64>,
    /// No consumption at all keeps the limits.
    pub is_infeasible: bool,
}

impl<'a> Network<'a> {
    /// With `soft`, each limit is widened to the flow that phase shifts drive by themselves.
    pub fn new(topology: &'a Topology, lines: &'a [Line], zones: Zones, steps: usize, soft: bool) -> Self {
        let (mut base_flow, mut angles) = (vec![0.0; zones.edges()], Vec::new());
        if lines.iter().any(|line| line.phase_shift != 0.0) {
            zones.flows(topology, &vec![0.0; zones.len()], &mut base_flow, &mut angles);
        }
        let (mut low, mut high) = (vec![0.0; zones.edges() * steps], vec![0.0; zones.edges() * steps]);
        for (edge, (low, high)) in low.chunks_exact_mut(steps).zip(high.chunks_exact_mut(steps)).enumerate() {
            if let Some(corridor) = zones.corridor(topology, edge) {
                corridor.limits(lines, low, high);
            }
            if soft {
                low.iter_mut().for_each(|low| *low = low.min(base_flow[edge]));
                high.iter_mut().for_each(|high| *high = high.max(base_flow[edge]));
            }
        }
        let island = |zone: usize| topology.places[zones.zones[zone].top].island;
        let lazy: Vec<_> = zones.looped().map(|(edge, zone)| (edge, island(zone))).collect();
        let mut tree_limits = [Vec::new(), Vec::new()];
        if !lazy.is_empty() {
            tree_limits = [low.clone(), high.clone()];
            for &(edge, _) in &lazy {
                tree_limits[0][edge * steps..][..steps].fill(f64::NEG_INFINITY);
                tree_limits[1][edge * steps..][..steps].fill(f64::INFINITY);
            }
        }
        Self {
            is_infeasible: low.iter().zip(&high).any(|(low, high)| low > high),
            radial: Radial::new(&zones, steps),
            meshed: zones.islands.iter().map(|_| None).collect(),
            flows: vec![0.0; low.len()],
            limits: [low, high],
            topology,
            lines,
            zones,
            steps,
            tree_limits,
            base_flow,
            lazy,
            angles,
        }
    }

    /// The highest place of a zone.
    pub fn top(&self, zone: usize) -> &'a BusPlace {
        &self.topology.places[self.zones.zones[zone].top]
    }

    /// The edge's power transfer distribution factors: by zone, the flow that one unit of consumption adds.
    pub fn ptdfs(&self, edge: usize) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.zones.edges()];
        multipliers[edge] = 1.0;
        self.prices(&multipliers)
    }

    pub fn corridor(&self, edge: usize) -> Option<&'a Corridor> {
        self.zones.corridor(self.topology, edge)
    }

    /// The largest overload among these edges and steps, at the flows last computed.
    fn excess(&self, range: Range<usize>) -> f64 {
        let [low, high] = &self.limits;
        let rows = self.flows[range.clone()].iter().zip(&low[range.clone()]).zip(&high[range]);
        rows.fold(0.0, |most, ((flow, low), high)| max(most, max(flow - high, low - flow)))
    }

    /// Enforces the edges that the consumption last given to [`Self::violation`] overloaded the most, by more
    /// than `tolerance`. True if there were any.
    pub fn enforce_violated(&mut self, tolerance: f64) -> Result<bool, Refusal> {
        let excess = |edge: usize| (edge, self.excess(edge * self.steps..(edge + 1) * self.steps));
        let mut violated: Vec<_> = self.lazy.iter().map(|(edge, _)| excess(*edge)).collect();
        violated.retain(|(_, excess)| *excess > tolerance);
        violated.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        violated.truncate(MIN_BATCH + self.lazy.len() / LAZY_PER_EXTRA);
        violated.iter().try_for_each(|(edge, _)| self.enforce(*edge))?;
        Ok(!violated.is_empty())
    }

    /// Enforces, from the start, the edges with a line that `was_congested`.
    pub fn enforce_congested(&mut self, was_congested: impl Fn(usize) -> bool) -> Result<(), Refusal> {
        let has_congested = |corridor: &Corridor| corridor.lines.iter().any(|line| was_congested(*line));
        let congested = |edge: &usize| self.corridor(*edge).is_some_and(has_congested);
        let edges: Vec<usize> = self.lazy.iter().map(|lazy| lazy.0).filter(congested).collect();
        edges.into_iter().try_for_each(|edge| self.enforce(edge))
    }

    fn enforce(&mut self, edge: usize) -> Result<(), Refusal> {
        let Some(index) = self.lazy.iter().position(|lazy| lazy.0 == edge) else { return Ok(()) };
        let (_, island) = self.lazy.remove(index);
        if let Some(corridor) = self.corridor(edge)
            && self.zones.is_undefined(edge)
        {
            let line = corridor.lines[0];
            let why = "is in a loop without any reactance, so it is not defined whether its limit holds. Give the loop's lines a reactance.";
            let message = format!("line '{}' {why}", self.lines[line].id);
            return Err(Refusal::at(format!("lines[{line}].reactance"), message));
        }
        let range = self.zones.islands[island].clone();
        let monitored = Monitored::new(edge, &self.ptdfs(edge)[range.clone()], self.base_flow[edge]);
        let meshed = self.meshed[island].get_or_insert_with(|| {
            let mut meshed = Meshed::new(range.clone(), self.steps);
            for zone in range.start + 1..range.end {
                if !self.topology.places[self.zones.zones[zone].top].in_loop {
                    let below = self.zones.zones[zone].end - zone;
                    meshed.monitored.push(Monitored::subtree(zone, zone - range.start, below));
                }
            }
            meshed
        });
        meshed.monitored.push(monitored);
        Ok(())
    }

    /// By line and step, the shadow price of its limit. Empty where that is always zero.
    pub fn line_prices(&self, multipliers: &[f64]) -> Vec<Vec<f64>> {
        let mut prices = vec![Vec::new(); self.lines.len()];
        for (edge, row) in multipliers.chunks_exact(self.steps).enumerate() {
            let Some(corridor) = self.corridor(edge) else { continue };
            for (step, multiplier) in row.iter().enumerate().filter(|(_, multiplier)| **multiplier != 0.0) {
                corridor.prices(self.lines, step, *multiplier, |line, price| {
                    prices[line].resize(self.steps, 0.0);
                    prices[line][step] = price;
                });
            }
        }
        prices
    }

    pub fn has_lazy_limits(&self) -> bool {
        !self.lazy.is_empty()
    }

    /// By edge and step, the multipliers behind the `prices` of the last update.
    pub fn multipliers(&self, prices: &[f64]) -> Vec<f64> {
        let row = |zone: usize| zone * self.steps..(zone + 1) * self.steps;
        let mut multipliers = vec![0.0; self.flows.len()];
        for (island, meshed) in self.zones.islands.iter().zip(&self.meshed) {
            if let Some(meshed) = meshed {
                meshed.multipliers(&mut multipliers);
                continue;
            }
            for zone in island.clone() {
                let difference = &mut multipliers[row(zone)];
                difference.copy_from_slice(&prices[row(zone)]);
                if let Some(parent) = self.zones.zones[zone].parent {
                    update(difference, [&prices[row(parent)]], |difference, [above]| difference - above);
                }
            }
        }
        multipliers
    }

    /// The support function: the most that any feasible consumption pays at these multipliers.
    pub fn support(&self, multipliers: &[f64]) -> f64 {
        let paid = |[multiplier, low, high]: [f64; 3]| {
            let limit = if multiplier > 0.0 { high } else { low };
            if multiplier == 0.0 { 0.0 } else { multiplier * limit }
        };
        let edges = self.base_flow.iter().zip(multipliers.chunks_exact(self.steps));
        let shifted =
            edges.filter(|(flow, _)| **flow != 0.0).map(|(flow, row)| flow * row.iter().sum::<f64>());
        sum([multipliers, &self.limits[0], &self.limits[1]], paid) - shifted.sum::<f64>()
    }

    /// The largest imbalance or overload at this consumption.
    pub fn violation(&mut self, consumption: &[f64]) -> f64 {
        self.zones.flows(self.topology, consumption, &mut self.flows, &mut self.angles);
        self.excess(0..self.flows.len())
    }

    /// The zones' prices that these multipliers amount to.
    pub fn prices(&self, multipliers: &[f64]) -> Vec<f64> {
        self.zones.prices(self.topology, multipliers)
    }
}

impl Coupling for Network<'_> {
    fn reweigh(&mut self) {
        self.meshed.iter_mut().flatten().for_each(Meshed::reweigh);
    }

    fn update(&mut self, prices: &[f64], terms: &[f64], weights: &[f64], updated: &mut [f64]) {
        let tree_limits = if self.tree_limits[0].is_empty() { &self.limits } else { &self.tree_limits };
        for (island, meshed) in self.zones.islands.iter().zip(&mut self.meshed) {
            let [low, high] = if meshed.is_some() { &self.limits } else { tree_limits };
            let rows = UpdateRows { steps: self.steps, prices, terms, weights, low, high };
            match meshed {
                Some(meshed) => self.is_infeasible |= !meshed.update(&rows, updated),
                None => self.radial.update(&self.zones, island.clone(), &rows, updated),
            }
        }
    }
}
