//! The reflected Halpern iteration over Algorithms 1 and 2.
//!
//! One iteration `T` is a proximal-point step on `u = (x, y, z)` in the metric `diag(αI, A, I/ρ)`, so
//! `2T − I` is nonexpansive in it. Blending is linear, so each agent blends its own state and sends nothing
//! more. The lengths measured here are sums over all agents, and only decide when to restart.

use crate::collapsed::Advance;
use crate::node::NodeState;
use crate::post::Inbox;
use crate::{Agent, Error, Exchange, Solver, Weights};

/// By agent and row.
type ByAgent = Vec<Vec<f64>>;

/// Squared lengths of a move, by row.
pub struct Lengths {
    /// `‖Δy‖²` in the metric `A`.
    pub prices: Vec<f64>,
    /// `‖Δz‖²/ρ`.
    pub memory: Vec<f64>,
}

/// A run from one anchor, which is the solver's state when this was made.
pub struct Halpern {
    anchor: Vec<NodeState>,
    /// The state that the last step was taken from.
    before: Vec<NodeState>,
    /// Algorithm 1 keeps `v = ℒ^½·z` and not `z`. This is a `w` with `z − anchor = ρ·ℒ^½·w` before the step.
    potential: ByAgent,
}

impl Halpern {
    pub fn new<A>(solver: &Solver<A>) -> Self {
        let anchor: Vec<NodeState> = solver.nodes.iter().map(|node| node.state.clone()).collect();
        let potential = anchor.iter().map(|state| vec![0.0; state.prices.len()]).collect();
        Self { before: anchor.clone(), anchor, potential }
    }

    /// Moves the solver on from its last step: `u ← share·(2·T(u) − u) + (1 − share)·anchor`.
    pub fn blend<A>(&mut self, solver: &mut Solver<A>, share: f64) {
        if solver.weights.exchange() == Exchange::Single {
            for (potential, node) in self.potential.iter_mut().zip(&solver.nodes) {
                for (potential, price) in potential.iter_mut().zip(&node.state.prices) {
                    *potential = share * (*potential + 2.0 * price);
                }
            }
        }
        for ((node, before), anchor) in solver.nodes.iter_mut().zip(&mut self.before).zip(&mut self.anchor) {
            let parts = node.state.parts().into_iter().zip(before.parts()).zip(anchor.parts());
            for ((now, before), anchor) in parts {
                Advance::Blend(share).apply(before, anchor, now);
                now.copy_from_slice(before);
            }
        }
    }

    /// `‖T(u) − u‖` for the last step, without the small part of the decisions.
    pub fn residual<A>(&self, solver: &Solver<A>) -> f64 {
        let Lengths { prices, memory } = lengths(solver, &self.before, |_, _| 0.0);
        prices.iter().chain(&memory).sum::<f64>().max(0.0).sqrt()
    }

    /// How far the last step is from the anchor.
    pub fn travelled<A>(&self, solver: &Solver<A>) -> Lengths {
        lengths(solver, &self.anchor, |agent, row| self.potential[agent][row])
    }

    /// Takes a step of the plain iteration, which needs no anchor, and returns its residual.
    pub fn measured_step<A: Agent>(solver: &mut Solver<A>) -> Result<f64, Error> {
        let run = Self::new(solver);
        solver.step()?;
        Ok(run.residual(solver))
    }
}

fn lengths<A>(solver: &Solver<A>, from: &[NodeState], potential: impl Fn(usize, usize) -> f64) -> Lengths {
    let (weights, rows) = (&solver.weights, from[0].prices.len());
    let now = |agent: usize| &solver.nodes[agent].state;
    let by_agent = |value: &dyn Fn(usize) -> Vec<f64>| (0..from.len()).map(value).collect::<ByAgent>();
    let minus = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect();
    let moved = by_agent(&|agent| minus(&now(agent).prices, &from[agent].prices));
    let (mut prices, mut memory, rho) = (vec![0.0; rows], vec![0.0; rows], weights.rho());
    for (moved, &weight) in moved.iter().zip(weights.diagonal()) {
        add_squares(&mut prices, weight, moved.iter().copied());
    }
    if weights.exchange() == Exchange::Single {
        add_laplacian_form(&mut prices, -rho, weights, &moved);
        let after =
            |agent| now(agent).prices.iter().enumerate().map(|(row, y)| y + potential(agent, row)).collect();
        add_laplacian_form(&mut memory, rho, weights, &by_agent(&after));
        return Lengths { prices, memory };
    }
    let is_tracking = weights.exchange() == Exchange::Tracking;
    if is_tracking {
        add_laplacian_form(&mut prices, -2.0 * rho, weights, &moved);
    }
    let mut mixed = vec![0.0; rows];
    for (agent, from) in from.iter().enumerate() {
        Inbox::new(weights, agent, &moved).disagreement(&moved[agent], 1.0, &mut mixed);
        add_squares(&mut prices, if is_tracking { rho } else { -rho }, mixed.iter().copied());
        add_squares(&mut memory, 1.0 / rho, now(agent).memory.iter().zip(&from.memory).map(|(a, b)| a - b));
    }
    Lengths { prices, memory }
}

/// Adds `factor·aᵀℒa` for each row's values `a`.
fn add_laplacian_form(sums: &mut [f64], factor: f64, weights: &Weights, values: &ByAgent) {
    for (agent, at_agent) in values.iter().enumerate() {
        for &(other, weight) in weights.links(agent).iter().filter(|link| link.0 < agent) {
            add_squares(sums, factor * weight, at_agent.iter().zip(&values[other]).map(|(a, b)| a - b));
        }
    }
}

fn add_squares(sums: &mut [f64], factor: f64, values: impl Iterator<Item = f64>) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value * value);
}
