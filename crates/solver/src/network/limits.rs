//! The set of consumptions that balance and keep the lines' limits, and the projection onto it.

use super::meshed::{Meshed, Watched};
use super::radial::{Radial, Rows};
use super::{Topology, Zones};
use ducagrid_duca::collapsed::lanes::{max, sum, update};
use ducagrid_duca::collapsed::{Block, Coupling};
use ducagrid_model::{Line, Refusal};

/// A line outside all loops is enforced from the start. One inside a loop is enforced once an
/// iterate has broken it: its shift factors are dense, and most such lines never bind.
pub struct Network<'a> {
    topology: &'a Topology,
    lines: &'a [Line],
    pub zones: Zones,
    steps: usize,
    /// By edge and step, the limits on flow.
    pub limits: [Vec<f64>; 2],
    /// The same without those inside loops, for the update on a tree. Empty if there are no loops.
    tree_limits: [Vec<f64>; 2],
    /// By edge, the flow that phase shifts drive when nothing is consumed.
    pub idle: Vec<f64>,
    /// The edges inside loops that are not enforced yet, each with its island.
    unwatched: Vec<(usize, usize)>,
    radial: Radial,
    meshed: Vec<Option<Meshed>>,
    flows: Vec<f64>,
    angles: Vec<f64>,
    /// No consumption at all keeps the limits.
    pub impossible: bool,
}

impl<'a> Network<'a> {
    /// With `yielding`, each limit is widened to the flow that phase shifts drive by themselves.
    pub fn new(
        topology: &'a Topology,
        lines: &'a [Line],
        zones: Zones,
        steps: usize,
        yielding: bool,
    ) -> Self {
        let (mut idle, mut angles) = (vec![0.0; zones.edges()], Vec::new());
        if lines.iter().any(|line| line.phase_shift != 0.0) {
            zones.flows(topology, &vec![0.0; zones.len()], &mut idle, &mut angles);
        }
        let (mut low, mut high) = (vec![0.0; zones.edges() * steps], vec![0.0; zones.edges() * steps]);
        for (edge, (low, high)) in low.chunks_exact_mut(steps).zip(high.chunks_exact_mut(steps)).enumerate() {
            if let Some(corridor) = zones.corridor(topology, edge) {
                topology.corridors[corridor].limits(lines, low, high);
            }
            if yielding {
                low.iter_mut().for_each(|low| *low = low.min(idle[edge]));
                high.iter_mut().for_each(|high| *high = high.max(idle[edge]));
            }
        }
        let island = |zone: usize| topology.places[zones.zones[zone].top].island;
        let unwatched: Vec<_> = zones.looped().map(|(edge, zone)| (edge, island(zone))).collect();
        let mut tree_limits = [Vec::new(), Vec::new()];
        if !unwatched.is_empty() {
            tree_limits = [low.clone(), high.clone()];
            for &(edge, _) in &unwatched {
                tree_limits[0][edge * steps..][..steps].fill(f64::NEG_INFINITY);
                tree_limits[1][edge * steps..][..steps].fill(f64::INFINITY);
            }
        }
        Self {
            impossible: low.iter().zip(&high).any(|(low, high)| low > high),
            radial: Radial::new(&zones, steps),
            meshed: zones.islands.iter().map(|_| None).collect(),
            flows: vec![0.0; low.len()],
            limits: [low, high],
            topology,
            lines,
            zones,
            steps,
            tree_limits,
            idle,
            unwatched,
            angles,
        }
    }

    fn excess(&self, range: std::ops::Range<usize>) -> f64 {
        let [flows, low, high] =
            [&self.flows, &self.limits[0], &self.limits[1]].map(|row| &row[range.clone()]);
        let each = flows.iter().zip(low).zip(high);
        each.fold(0.0, |most, ((flow, low), high)| max(most, max(flow - high, low - flow)))
    }

    /// Enforces the edges that the consumption last given to [`Block::misses`] broke the most,
    /// by more than `slack`. True if there were any.
    pub fn watch_broken(&mut self, slack: f64) -> Result<bool, Refusal> {
        let excess =
            |&(edge, _): &(usize, usize)| (edge, self.excess(edge * self.steps..(edge + 1) * self.steps));
        let mut broken: Vec<_> =
            self.unwatched.iter().map(excess).filter(|broken| broken.1 > slack).collect();
        broken.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        broken.truncate(8 + self.unwatched.len() / 64);
        broken.iter().try_for_each(|broken| self.watch(broken.0))?;
        Ok(!broken.is_empty())
    }

    /// Enforces, from the start, the edges with a line that `was_full`.
    pub fn watch_lines(&mut self, was_full: impl Fn(usize) -> bool) -> Result<(), Refusal> {
        let corridor = |edge: usize| {
            self.zones.corridor(self.topology, edge).map(|corridor| &self.topology.corridors[corridor])
        };
        let full = |edge: &usize| {
            corridor(*edge).is_some_and(|corridor| corridor.lines.iter().any(|line| was_full(*line)))
        };
        let edges: Vec<usize> = self.unwatched.iter().map(|unwatched| unwatched.0).filter(full).collect();
        edges.into_iter().try_for_each(|edge| self.watch(edge))
    }

    fn watch(&mut self, edge: usize) -> Result<(), Refusal> {
        let Some(index) = self.unwatched.iter().position(|unwatched| unwatched.0 == edge) else {
            return Ok(());
        };
        let (_, island) = self.unwatched.remove(index);
        if let Some(corridor) =
            self.zones.corridor(self.topology, edge).filter(|_| self.zones.is_undefined(self.topology, edge))
        {
            let line = self.topology.corridors[corridor].lines[0];
            let why = "is in a loop without any reactance, so it is not defined whether its limit holds. Give the loop's lines a reactance.";
            let message = format!("line '{}' {why}", self.lines[line].id);
            return Err(Refusal::at(format!("lines[{line}].reactance"), message));
        }
        let range = self.zones.islands[island].clone();
        let meshed = self.meshed[island].get_or_insert_with(|| {
            let mut meshed = Meshed::new(range.clone(), self.steps);
            for zone in range.start + 1..range.end {
                let place = &self.topology.places[self.zones.zones[zone].top];
                if !place.in_loop {
                    let below = self.zones.zones[zone..].partition_point(|other| other.top < place.end);
                    meshed.watched.push(Watched::subtree(zone, zone - range.start, below));
                }
            }
            meshed
        });
        let mut unit = vec![0.0; self.zones.edges()];
        unit[edge] = 1.0;
        let shift_factors = self.zones.prices(self.topology, &unit);
        meshed.watched.push(Watched::new(edge, &shift_factors[range], self.idle[edge]));
        Ok(())
    }

    /// By line and step, the worth of one more unit of limit. Empty where that is always zero.
    pub fn line_prices(&self, multipliers: &[f64]) -> Vec<Vec<f64>> {
        let Self { topology, lines, zones, .. } = self;
        let mut prices = vec![Vec::new(); lines.len()];
        for (edge, row) in multipliers.chunks_exact(self.steps).enumerate() {
            let Some(corridor) = zones.corridor(topology, edge) else { continue };
            for (step, multiplier) in row.iter().enumerate().filter(|(_, multiplier)| **multiplier != 0.0) {
                topology.corridors[corridor].prices(lines, step, *multiplier, |line, price| {
                    prices[line].resize(self.steps, 0.0);
                    prices[line][step] = price;
                });
            }
        }
        prices
    }

    pub fn has_unwatched(&self) -> bool {
        !self.unwatched.is_empty()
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
            let rows = Rows { steps: self.steps, prices, terms, weights, low, high };
            match meshed {
                Some(meshed) => self.impossible |= !meshed.update(&rows, updated),
                None => self.radial.update(&self.zones, island.clone(), &rows, updated),
            }
        }
    }
}

impl Block for Network<'_> {
    /// By edge and step.
    fn multipliers(&self, prices: &[f64]) -> Vec<f64> {
        let row = |zone: usize| zone * self.steps..(zone + 1) * self.steps;
        let mut multipliers = vec![0.0; self.flows.len()];
        for (island, meshed) in self.zones.islands.iter().zip(&self.meshed) {
            if let Some(meshed) = meshed {
                meshed.multipliers(&mut multipliers);
                continue;
            }
            for zone in island.clone() {
                let own = &mut multipliers[row(zone)];
                own.copy_from_slice(&prices[row(zone)]);
                if let Some(parent) = self.zones.zones[zone].parent {
                    update(own, [&prices[row(parent)]], |own, [above]| own - above);
                }
            }
        }
        multipliers
    }

    fn support(&self, multipliers: &[f64]) -> f64 {
        let paid = |[multiplier, low, high]: [f64; 3]| {
            let limit = if multiplier > 0.0 { high } else { low };
            if multiplier == 0.0 { 0.0 } else { multiplier * limit }
        };
        let idle =
            self.idle.iter().zip(multipliers.chunks_exact(self.steps)).filter(|(idle, _)| **idle != 0.0);
        sum([multipliers, &self.limits[0], &self.limits[1]], paid)
            - idle.map(|(idle, row)| idle * row.iter().sum::<f64>()).sum::<f64>()
    }

    fn misses(&mut self, consumption: &[f64]) -> (f64, f64) {
        self.zones.flows(self.topology, consumption, &mut self.flows, &mut self.angles);
        (self.excess(0..self.flows.len()), 0.0)
    }

    fn prices(&self, multipliers: &[f64]) -> Vec<f64> {
        self.zones.prices(self.topology, multipliers)
    }
}
