//! Lines that several units would overload together.
//!
//! The relaxation spreads its generation thinly, so such a line has no shadow price in it. A proposal must still not
//! count on more than can get out.

use crate::devices::HasBehaviour;
use crate::engine::{ConvexSolver, Solution};

/// The units on one side of a bridge, which is a line that lies in no loop.
pub struct Bottleneck {
    /// The first unit is the lowest bit.
    pub units: usize,
    /// By step, the most that they can give together while storage is idle and all else keeps its schedule.
    pub most: Vec<f64>,
}

impl Bottleneck {
    /// `units` are the agents that are committable. The smaller groups come first.
    pub fn all(solver: &ConvexSolver, units: &[usize], schedule: &Solution) -> Vec<Self> {
        let (case, topology, steps) = (solver.case, solver.topology, schedule.layout.steps);
        if case.has_converters() || case.lines.iter().all(|line| line.limit.is_none()) {
            return Vec::new();
        }
        let flows_from = |bus: usize| topology.flows(&case.lines, 1, [(bus, &[1.0][..])].into_iter()).lines;
        let idle = topology.flows(&case.lines, 1, std::iter::empty()).lines;
        let factors: Vec<_> = units.iter().map(|unit| flows_from(case.agents[*unit].bus)).collect();
        let is_storage = |agent: usize| case.agents[agent].facts().reservoir().is_some();
        let others = (0..case.agents.len()).filter(|agent| !units.contains(agent) && !is_storage(*agent));
        let others = others.map(|agent| (case.agents[agent].bus, &schedule.power[agent][..]));
        let flows = topology.flows(&case.lines, steps, others.clone()).lines;
        let given = |step: usize| others.clone().map(|(_, power)| power[step]).sum();
        let given: Vec<f64> = (0..steps).map(given).collect();

        let mut found: Vec<Self> = Vec::new();
        for (index, line) in case.lines.iter().enumerate() {
            let Some(limit) = &line.limit else { continue };
            // On a bridge, each unit's shift factor (PTDF) is 0 or ±1.
            let shares = factors.iter().map(|flows| flows[index][0] - idle[index][0]);
            let sign = shares.clone().sum::<f64>().signum();
            let is_bridge = shares.clone().all(|share| share.abs() < 1e-9 || (share - sign).abs() < 1e-9);
            let below = shares.rev().fold(0, |set, share| 2 * set + usize::from(share.abs() > 0.5));
            if !is_bridge || below == 0 {
                continue;
            }
            let above = if topology.islands.len() == 1 { (1 << units.len()) - 1 - below } else { 0 };
            for group in [below, above].into_iter().filter(|group| *group != 0) {
                let known = found.iter().position(|other| other.units == group).unwrap_or_else(|| {
                    found.push(Self { units: group, most: vec![f64::INFINITY; steps] });
                    found.len() - 1
                });
                for (step, most) in found[known].most.iter_mut().enumerate() {
                    let from_below = sign * flows[index][step];
                    let taken = if group == below { from_below } else { given[step] - from_below };
                    *most = most.min(limit.at(step) - taken);
                }
            }
        }
        found.sort_by_key(|bottleneck| bottleneck.units.count_ones());
        found
    }
}
