//! The DC power flow on every line, for a finished schedule.

use super::angles::add_scaled;
use super::{Topology, Zones};
use ducagrid_duca::collapsed::lanes::{largest, map};
use ducagrid_model::Line;

pub struct Flows {
    /// By line and step.
    pub lines: Vec<Vec<f64>>,
    /// The most by which an island violates its power balance in a step.
    pub imbalance: f64,
}

impl Topology {
    /// `powers` gives rows of power into the grid, each with its bus.
    pub fn flows<'a>(
        &self,
        lines: &[Line],
        steps: usize,
        powers: impl Iterator<Item = (usize, &'a [f64])>,
    ) -> Flows {
        let zones = Zones::new(self, |_| true);
        let mut consumption = vec![0.0; zones.len() * steps];
        for (bus, power) in powers {
            add_scaled(&mut consumption[zones.zone_of[bus] * steps..][..steps], power, -1.0);
        }
        let mut by_edge = vec![0.0; zones.edges() * steps];
        zones.flows(self, &consumption, &mut by_edge, &mut Vec::new());
        drop(consumption);
        let mut flows = Flows { lines: vec![Vec::new(); lines.len()], imbalance: 0.0 };
        for (edge, flow) in by_edge.chunks_exact(steps).enumerate() {
            let Some(corridor) = zones.corridor(self, edge) else {
                flows.imbalance = flows.imbalance.max(largest(flow));
                continue;
            };
            corridor.lines.iter().for_each(|line| flows.lines[*line] = vec![0.0; steps]);
            if corridor.lines.len() == 1 {
                corridor.split(lines, 0, |line, sign, _| {
                    map(&mut flows.lines[line], [flow], |[flow]| sign * flow + 0.0)
                });
                continue;
            }
            for (step, flow) in flow.iter().enumerate() {
                corridor.split(lines, step, |line, share, offset| {
                    flows.lines[line][step] = share * flow + offset
                });
            }
        }
        flows
    }
}
