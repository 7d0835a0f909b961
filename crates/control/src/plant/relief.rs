//! Keeps the plant's lines within their limits, by redispatch in pairs.

use std::collections::HashMap;

use ducagrid_solver::balancing::{MeritOrder, Move, NetworkStep};

/// An overload within this share of the limit comes from rounded setpoints.
const TOLERANCE: f64 = 1e-3;
/// A pair of moves must take this share of its power off the line.
const MIN_EFFECT: f64 = 0.05;
/// Bounds the work where relieving one line overloads another.
const MAX_ROUNDS: usize = 200;

/// Models the protection that curtails or sheds behind an overloaded line.
#[derive(Default)]
pub(super) struct OverloadRelief {
    /// By bus, each line's PTDF plus a constant offset, which cancels between two buses.
    ptdfs: HashMap<usize, Vec<f64>>,
}

impl OverloadRelief {
    /// While a line is overloaded, makes the first pair of a move up and a move down that relieves it.
    pub fn relieve(
        &mut self,
        network: NetworkStep,
        merit_orders: &[MeritOrder],
        ranges: &[(f64, f64)],
        powers: &mut [f64],
    ) {
        let (case, islands) = (network.case, network.islands);
        if case.lines.iter().all(|line| line.limit.is_none()) {
            return;
        }
        let limit = |line: usize| Some(case.lines[line].limit.as_ref()?.at(network.step));
        for _ in 0..MAX_ROUNDS {
            let flows = network.flows(powers);
            let overload = |line: usize| {
                let excess = flows[line].abs() - limit(line)?;
                (excess > TOLERANCE * limit(line)? + 1e-9).then_some((line, excess))
            };
            let worst = (0..flows.len()).filter_map(overload).max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((line, excess)) = worst else { return };
            let MeritOrder { up, down } = &merit_orders[islands.of_bus[case.lines[line].from]];
            let [ups, downs] = [(up, 1.0), (down, -1.0)].map(|(moves, sign)| {
                let with_room = |&Move { agent, to, .. }: &Move| {
                    let end = to.unwrap_or(sign * f64::INFINITY).min(ranges[agent].1).max(ranges[agent].0);
                    Some((agent, sign * (end - powers[agent]))).filter(|(_, room)| *room > 1e-9)
                };
                // A move of a converter would upset another island.
                let is_local = |next: &&Move| next.through.is_none() && !case.agents[next.agent].converts();
                moves.iter().filter(is_local).filter_map(with_room).collect::<Vec<_>>()
            });
            for bus in ups.iter().chain(&downs).map(|(agent, _)| case.agents[*agent].bus) {
                let ptdfs = || islands.flows(case, 1, [(bus, &[1.0][..])].into_iter()).concat();
                self.ptdfs.entry(bus).or_insert_with(ptdfs);
            }

            let relieving = |(&(up, up_room), &(down, down_room)): (&(usize, f64), &(usize, f64))| {
                let [raised, lowered] = [up, down].map(|agent| &self.ptdfs[&case.agents[agent].bus]);
                let effect = flows[line].signum() * (lowered[line] - raised[line]);
                // It must not move the overload to another line.
                let room = |(other, flow): (usize, &f64)| {
                    let ptdf = Some(raised[other] - lowered[other]).filter(|ptdf| ptdf.abs() > 1e-9)?;
                    Some((limit(other)? - flow * ptdf.signum()) / ptdf.abs())
                };
                let wanted = (effect > MIN_EFFECT).then(|| (excess / effect).min(up_room).min(down_room))?;
                let power = flows.iter().enumerate().filter_map(room).fold(wanted, f64::min);
                (power > 1e-6 * excess).then_some((up, down, power))
            };
            let mut pairs = ups.iter().flat_map(|up| downs.iter().map(move |down| (up, down)));
            let Some((up, down, power)) = pairs.find_map(relieving) else { return };
            powers[up] += power;
            powers[down] -= power;
        }
    }
}
