//! The flow that one unit of consumption adds to an edge, by zone.

use std::collections::HashMap;

use super::limit::{Limit, Quantity, Row};
use super::member::Member;
use crate::engine::SharedRows;
use crate::network::Topology;

/// A shift factor below this is rounding noise.
const NOISE: f64 = 1e-13;

struct Edge {
    factors: Vec<f64>,
    /// The edge that stands for its island's balance, and the mean that was taken off the factors.
    centred: Option<(usize, f64)>,
    /// The scale that gives the factors a fair size beside a balance's.
    unit: f64,
}

/// Worked out for the edges in use.
///
/// In a mesh, the factors of many lines share a large part that only reflects the choice of the root bus,
/// so their rows are nearly parallel to each other and to the balance. Taking a multiple of the balance off
/// such a row changes no feasible plan, and parts them.
pub(super) struct ShiftFactors {
    edges: HashMap<usize, Edge>,
    /// The zone of each member that decides something.
    deciding: Vec<usize>,
    /// The edges to centre, each with a zone that it touches.
    looped: HashMap<usize, usize>,
}

impl ShiftFactors {
    pub fn new(members: &[Member], shared: &SharedRows, centre: bool) -> Self {
        let deciding = members.iter().filter(|member| !member.power.is_empty()).map(|member| member.zone);
        let looped = shared.network.zones.looped().filter(|_| centre).collect();
        Self { edges: HashMap::new(), deciding: deciding.collect(), looped }
    }

    /// Works out the factors of these new rows, and scales the rows to suit.
    pub fn prepare(&mut self, rows: &mut [Row], shared: &SharedRows, topology: &Topology) {
        for row in rows {
            let Quantity::Flow { edge, .. } = row.quantity else { continue };
            if !self.edges.contains_key(&edge) {
                self.edges.insert(edge, self.work_out(edge, shared, topology));
            }
            (row.unit, row.scale) = (self.edges[&edge].unit, self.edges[&edge].unit);
        }
    }

    fn work_out(&self, edge: usize, shared: &SharedRows, topology: &Topology) -> Edge {
        let zones = &shared.network.zones;
        let mut multipliers = vec![0.0; zones.edges()];
        multipliers[edge] = 1.0;
        let mut factors = zones.prices(topology, &multipliers);
        factors.iter_mut().filter(|factor| factor.abs() < NOISE).for_each(|factor| *factor = 0.0);
        let Some(&zone) = self.looped.get(&edge) else { return Edge { factors, centred: None, unit: 1.0 } };
        let island = zones.islands[topology.places[zones.zones[zone].top].island].clone();
        let felt: Vec<f64> =
            self.deciding.iter().filter(|zone| island.contains(zone)).map(|zone| factors[*zone]).collect();
        let count = felt.len().max(1) as f64;
        let mean = felt.iter().sum::<f64>() / count;
        let variance = felt.iter().map(|factor| (factor - mean).powi(2)).sum::<f64>() / count;
        factors[island.clone()].iter_mut().for_each(|factor| *factor -= mean);
        Edge { factors, centred: Some((island.start, mean)), unit: variance.max(1e-6).powf(-0.25) }
    }

    /// For each row, the factors by zone. Empty for a row that is not a flow.
    pub fn of(&self, rows: &[Row]) -> Vec<&[f64]> {
        let factors = |row: &Row| match row.quantity {
            Quantity::Flow { edge, .. } => &self.edges[&edge].factors[..],
            _ => &[],
        };
        rows.iter().map(factors).collect()
    }

    /// The balance that a row holds beside its own limit, and how many times.
    pub fn balance_in(&self, row: &Row) -> Option<(Limit, f64)> {
        let Quantity::Flow { edge, sign, step } = row.quantity else { return None };
        self.edges[&edge].centred.map(|(root, mean)| (Limit::Balance { edge: root, step }, -sign * mean))
    }
}
