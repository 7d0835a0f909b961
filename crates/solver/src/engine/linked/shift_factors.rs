//! Shift factors (PTDFs): the flow that one unit of consumption adds to an edge, by zone.

use std::collections::HashMap;

use super::agent::LinkedAgent;
use super::constraint::{Constraint, RowSum, ScaledRow};
use crate::engine::rows::CouplingRows;

/// A shift factor below this is rounding noise.
const NOISE: f64 = 1e-13;

struct EdgeFactors {
    factors: Vec<f64>,
    /// The edge of its island's balance, and the mean that was taken off the factors.
    centred: Option<(usize, f64)>,
    /// The scale that gives the factors a fair size beside a balance's.
    base_scale: f64,
}

/// Worked out for the edges in use.
///
/// In a mesh, the factors of many lines share a large part that only reflects the choice of the root bus,
/// so their rows are nearly parallel to each other and to the balance. Taking a multiple of the balance off
/// such a row changes no feasible schedule, and parts them.
pub(super) struct ShiftFactors {
    edges: HashMap<usize, EdgeFactors>,
    /// The zone of each agent that decides something.
    deciding: Vec<usize>,
    /// The edges to centre, each with a zone that it touches.
    looped: HashMap<usize, usize>,
}

impl ShiftFactors {
    pub fn new(agents: &[LinkedAgent], coupling: &CouplingRows, centre: bool) -> Self {
        let deciding = agents.iter().filter(|agent| !agent.power.is_empty()).map(|agent| agent.zone);
        let looped = if centre { coupling.network.zones.looped().collect() } else { HashMap::new() };
        Self { edges: HashMap::new(), deciding: deciding.collect(), looped }
    }

    /// Works out the factors of these new rows, and scales the rows to suit.
    pub fn prepare(&mut self, rows: &mut [ScaledRow], coupling: &CouplingRows) {
        for row in rows {
            let RowSum::Flow { edge, .. } = row.sum else { continue };
            if !self.edges.contains_key(&edge) {
                self.edges.insert(edge, self.work_out(edge, coupling));
            }
            row.base_scale *= self.edges[&edge].base_scale;
            row.scale = row.base_scale;
        }
    }

    fn work_out(&self, edge: usize, coupling: &CouplingRows) -> EdgeFactors {
        let mut factors = coupling.network.ptdfs(edge);
        factors.iter_mut().filter(|factor| factor.abs() < NOISE).for_each(|factor| *factor = 0.0);
        let Some(&zone) = self.looped.get(&edge) else {
            return EdgeFactors { factors, centred: None, base_scale: 1.0 };
        };
        let island = coupling.network.zones.islands[coupling.network.top(zone).island].clone();
        let felt: Vec<f64> =
            self.deciding.iter().filter(|zone| island.contains(zone)).map(|zone| factors[*zone]).collect();
        let count = felt.len().max(1) as f64;
        let mean = felt.iter().sum::<f64>() / count;
        let variance = felt.iter().map(|factor| (factor - mean).powi(2)).sum::<f64>() / count;
        factors[island.clone()].iter_mut().for_each(|factor| *factor -= mean);
        let base_scale = variance.max(1e-6).powf(-0.25);
        EdgeFactors { factors, centred: Some((island.start, mean)), base_scale }
    }

    /// For each row, the factors by zone. Empty for a row that is not a flow.
    pub fn of(&self, rows: &[ScaledRow]) -> Vec<&[f64]> {
        let factors = |row: &ScaledRow| match row.sum {
            RowSum::Flow { edge, .. } => &self.edges[&edge].factors[..],
            _ => &[],
        };
        rows.iter().map(factors).collect()
    }

    /// The balance that a row contains beside its own limit, and how many times.
    pub fn balance_in(&self, row: &ScaledRow) -> Option<(Constraint, f64)> {
        let RowSum::Flow { edge, sign, step } = row.sum else { return None };
        self.edges[&edge].centred.map(|(root, mean)| (Constraint::Balance { edge: root, step }, -sign * mean))
    }
}
