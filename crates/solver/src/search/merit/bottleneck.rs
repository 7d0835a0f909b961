//! Lines that several units would overload together.
//!
//! A relaxed plan spreads its generation thinly, so such a line has no price in it. A proposal must still not
//! count on more than can get out.

use super::Unit;
use crate::devices::HasBehaviour;
use crate::engine::{Plan, Solver};

/// The units on one side of a line that lies in no loop.
pub(super) struct Bottleneck {
    /// The first unit is the lowest bit.
    pub units: usize,
    /// By step, the most that they can give together while the stores rest and all else keeps its plan.
    pub most: Vec<f64>,
}

impl Bottleneck {
    /// The smaller groups come first.
    pub fn all(solver: &Solver, units: &[Unit], plan: &Plan) -> Vec<Self> {
        let (case, topology, steps) = (solver.case, solver.topology, plan.layout.steps);
        if case.has_converters() || case.lines.iter().all(|line| line.limit.is_none()) {
            return Vec::new();
        }
        let flows_from = |bus: usize| topology.flows(&case.lines, 1, [(bus, &[1.0][..])].into_iter()).lines;
        let idle = topology.flows(&case.lines, 1, std::iter::empty()).lines;
        let factors: Vec<_> = units.iter().map(|unit| flows_from(case.agents[unit.agent].bus)).collect();
        let is_other = |agent: &usize| {
            units.iter().all(|unit| unit.agent != *agent)
                && case.agents[*agent].outline().reservoir().is_none()
        };
        let others = || {
            (0..case.agents.len())
                .filter(is_other)
                .map(|agent| (case.agents[agent].bus, &plan.power[agent][..]))
        };
        let flows = topology.flows(&case.lines, steps, others()).lines;
        let given: Vec<f64> = (0..steps).map(|step| others().map(|own| own.1[step]).sum()).collect();

        let mut all: Vec<Self> = Vec::new();
        for (index, line) in case.lines.iter().enumerate() {
            // Each unit's power takes the line in full on its way to the root, or not at all.
            let shares = factors.iter().map(|own| own[index][0] - idle[index][0]);
            let sign = shares.clone().sum::<f64>().signum();
            let is_bridge = shares.clone().all(|share| share.abs() < 1e-9 || (share - sign).abs() < 1e-9);
            let below = shares.rev().fold(0, |set, share| 2 * set + usize::from(share.abs() > 0.5));
            let Some(limit) = line.limit.as_ref().filter(|_| is_bridge && below != 0) else { continue };
            let above = if topology.islands.len() == 1 { (1 << units.len()) - 1 - below } else { 0 };
            for group in [below, above].into_iter().filter(|group| *group != 0) {
                let known = all.iter().position(|own| own.units == group).unwrap_or_else(|| {
                    all.push(Self { units: group, most: vec![f64::INFINITY; steps] });
                    all.len() - 1
                });
                for (step, most) in all[known].most.iter_mut().enumerate() {
                    let from_below = sign * flows[index][step];
                    *most = most.min(
                        limit.at(step) - if group == below { from_below } else { given[step] - from_below },
                    );
                }
            }
        }
        all.sort_by_key(|own| own.units.count_ones());
        all
    }
}
