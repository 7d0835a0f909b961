//! Keeping a simulated site's lines within their limits.

use std::collections::HashMap;

use crate::balancing::{Move, Order, Parts, Scene};
use ducagrid_model::Case;

/// An overload within this share of the limit comes from rounded setpoints.
const TOLERATED: f64 = 1e-3;
/// A pair of moves must take this share of its power off the line.
const LEAST_EFFECT: f64 = 0.05;
/// Bounds the work where relieving one line overloads another.
const MOST_ROUNDS: usize = 200;

/// Stands in for the protection that curtails or sheds behind an overloaded line.
#[derive(Default)]
pub(super) struct Relief {
    /// By bus, what a unit of power from there adds to each line's flow, with a constant offset.
    unit_flows: HashMap<usize, Vec<f64>>,
}

impl Relief {
    /// While a line is overloaded, makes the first pair of a move up and a move down that relieves it.
    pub fn relieve(&mut self, scene: Scene, orders: &[Order], ranges: &[(f64, f64)], powers: &mut [f64]) {
        let Scene { case, parts, step } = scene;
        if case.lines.iter().all(|line| line.limit.is_none()) {
            return;
        }
        for _ in 0..MOST_ROUNDS {
            let flows = scene.flows(powers);
            let excess = |line: usize| {
                let limit = case.lines[line].limit.as_ref()?.at(step);
                Some((line, flows[line].abs() - limit))
                    .filter(|(_, excess)| *excess > TOLERATED * limit + 1e-9)
            };
            let Some((line, excess)) = (0..flows.len()).filter_map(excess).max_by(|a, b| a.1.total_cmp(&b.1))
            else {
                return;
            };
            let order = &orders[parts.of_bus[case.lines[line].from]];
            let [ups, downs] = [(&order.up, 1.0), (&order.down, -1.0)].map(|(moves, sign)| {
                let open = |&Move { agent, to, .. }: &Move| {
                    let end = to.unwrap_or(sign * f64::INFINITY).min(ranges[agent].1).max(ranges[agent].0);
                    Some((agent, sign * (end - powers[agent]))).filter(|(_, room)| *room > 1e-9)
                };
                // A move of a converter would upset another part.
                let is_plain = |own: &&Move| own.through.is_none() && !case.agents[own.agent].converts();
                moves.iter().filter(is_plain).filter_map(open).collect::<Vec<_>>()
            });
            ups.iter().chain(&downs).for_each(|(agent, _)| self.learn(case, parts, *agent));

            let relieving = |(&(up, up_room), &(down, down_room)): (&(usize, f64), &(usize, f64))| {
                let [raised, lowered] = [up, down].map(|agent| &self.unit_flows[&case.agents[agent].bus]);
                let effect = flows[line].signum() * (lowered[line] - raised[line]);
                (effect > LEAST_EFFECT).then_some(())?;
                // It must not move the overload to another line.
                let room = |(other, flow): (usize, &f64)| {
                    let loading =
                        Some(raised[other] - lowered[other]).filter(|loading| loading.abs() > 1e-9)?;
                    let limit = case.lines[other].limit.as_ref()?.at(step);
                    Some((limit - flow * loading.signum()) / loading.abs())
                };
                let wanted = (excess / effect).min(up_room).min(down_room);
                let power = flows.iter().enumerate().filter_map(room).fold(wanted, f64::min);
                (power > 1e-6 * excess).then_some((up, down, power))
            };
            let mut pairs = ups.iter().flat_map(|up| downs.iter().map(move |down| (up, down)));
            let Some((up, down, power)) = pairs.find_map(relieving) else { return };
            powers[up] += power;
            powers[down] -= power;
        }
    }

    /// Makes sure that `unit_flows` has an agent's bus.
    fn learn(&mut self, case: &Case, parts: &Parts, agent: usize) {
        let bus = case.agents[agent].bus;
        self.unit_flows
            .entry(bus)
            .or_insert_with(|| parts.flows(case, 1, [(bus, &[1.0][..])].into_iter()).concat());
    }
}
