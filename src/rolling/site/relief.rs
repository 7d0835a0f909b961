//! Keeping a simulated site's lines within their limits.

use std::collections::HashMap;

use super::Moment;
use crate::case::Case;
use crate::dispatch::balancing::{Move, Order, Parts};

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
    pub fn relieve(
        &mut self,
        moment: Moment<'_>,
        parts: &Parts,
        orders: &[Order],
        ranges: &[(f64, f64)],
        powers: &mut [f64],
    ) {
        let case = moment.truth;
        if case.lines.iter().all(|line| line.limit.is_none()) {
            return;
        }
        for _ in 0..MOST_ROUNDS {
            let flows = parts.flows(case, 1, powers.chunks(1));
            let excess = |line: usize| {
                let limit = case.lines[line].limit.as_ref()?.at(moment.step);
                Some((line, flows[line][0].abs() - limit))
                    .filter(|(_, excess)| *excess > TOLERATED * limit + 1e-9)
            };
            let Some((line, excess)) = (0..flows.len()).filter_map(excess).max_by(|a, b| a.1.total_cmp(&b.1))
            else {
                return;
            };
            let order = &orders[parts.of_bus[case.lines[line].from]];
            let [ups, downs] = [(&order.up, 1.0), (&order.down, -1.0)].map(|(moves, sign)| {
                let open = |&Move { agent, to }: &Move| {
                    let end = to.unwrap_or(sign * f64::INFINITY).min(ranges[agent].1).max(ranges[agent].0);
                    let loading = flows[line][0].signum() * self.unit_flow(case, parts, agent)[line];
                    Some((agent, sign * (end - powers[agent]), loading)).filter(|(_, room, _)| *room > 1e-9)
                };
                moves.iter().filter_map(open).collect::<Vec<_>>()
            });
            let mut pairs = ups.iter().flat_map(|up| downs.iter().map(move |down| (up, down, down.2 - up.2)));
            let Some((up, down, effect)) = pairs.find(|(_, _, effect)| *effect > LEAST_EFFECT) else {
                return;
            };
            let power = (excess / effect).min(up.1).min(down.1);
            powers[up.0] += power;
            powers[down.0] -= power;
        }
    }

    fn unit_flow(&mut self, case: &Case, parts: &Parts, agent: usize) -> &[f64] {
        self.unit_flows.entry(case.agents[agent].bus).or_insert_with(|| {
            let powers: Vec<f64> = (0..case.agents.len()).map(|other| f64::from(other == agent)).collect();
            parts.flows(case, 1, powers.chunks(1)).into_iter().map(|flow| flow[0]).collect()
        })
    }
}
