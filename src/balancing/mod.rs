//! Who takes up the difference between forecast and reality, and in which order.
//!
//! In each step every agent has a [`ladder`]: its range of power, cut into rungs that each have a
//! marginal cost. The rungs above the setpoints, cheapest first, are the moves `up`. Those below,
//! dearest first, are the moves `down`. All of it comes from a case and its result alone.

mod ladder;
mod lines;

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::case::{Case, Refusal};
use crate::network::Topology;
use crate::outcome::Outcome;
use ladder::{Rung, Rungs};
use lines::Lines;

/// A list has at most this many of each: the cheapest moves, the largest, and those of grid ties.
const SHORTLIST: usize = 6;

/// The moves of one connected part of the network. It is stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Order {
    pub up: Vec<Move>,
    pub down: Vec<Move>,
}

/// An agent goes as far as the power `to`, or without limit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Move {
    pub agent: usize,
    pub to: Option<f64>,
}

/// A rung that lies beyond its agent's setpoint. Going down, powers and prices have their signs
/// turned, so that both directions are one case.
#[derive(Clone, Copy)]
struct Offer {
    agent: usize,
    from: f64,
    to: f64,
    price: f64,
}

/// A step, 1 for up or −1 for down, and the least power that is worth a move.
type Way = (usize, f64, f64);

/// The connected parts of a case's network, in the order of their first buses.
pub(crate) struct Parts {
    topology: Topology,
    /// By part, its buses and its agents.
    pub buses: Vec<Vec<usize>>,
    pub agents: Vec<Vec<usize>>,
    /// The part of each bus, and of each agent.
    pub of_bus: Vec<usize>,
    pub of_agent: Vec<usize>,
}

impl Parts {
    pub fn new(case: &Case) -> Result<Self, Refusal> {
        let topology = Topology::new(case)?;
        let (mut numbers, mut buses) = (HashMap::new(), Vec::<Vec<usize>>::new());
        let island = |bus: usize| topology.places[topology.place_of[bus]].island;
        for bus in 0..case.buses.len() {
            let part = *numbers.entry(island(bus)).or_insert(buses.len());
            buses.resize(buses.len().max(part + 1), Vec::new());
            buses[part].push(bus);
        }
        let of_bus: Vec<usize> = (0..case.buses.len()).map(|bus| numbers[&island(bus)]).collect();
        let of_agent: Vec<usize> = case.agents.iter().map(|agent| of_bus[agent.bus]).collect();
        let mut agents = vec![Vec::new(); buses.len()];
        of_agent.iter().enumerate().for_each(|(agent, part)| agents[*part].push(agent));
        Ok(Self { topology, buses, agents, of_bus, of_agent })
    }

    /// By line and step, the flows that these powers by agent and step drive.
    pub fn flows<'p>(
        &self,
        case: &Case,
        steps: usize,
        powers: impl Iterator<Item = &'p [f64]>,
    ) -> Vec<Vec<f64>> {
        self.topology.flows(&case.lines, steps, case.agents.iter().map(|agent| agent.bus).zip(powers)).lines
    }
}

/// Makes the orders of one plan, step by step.
pub(crate) struct Balancer<'a> {
    case: &'a Case,
    parts: &'a Parts,
    rungs: Rungs<'a>,
    lines: Lines<'a>,
}

impl<'a> Balancer<'a> {
    /// `outcome` is the result of `case`.
    pub fn new(case: &'a Case, outcome: &'a Outcome, parts: &'a Parts) -> Self {
        Self { case, parts, rungs: Rungs::new(case, outcome), lines: Lines::new(case, outcome, parts) }
    }

    /// The least and the greatest power that an agent can hold through a step.
    pub fn range(&self, agent: usize, step: usize) -> (f64, f64) {
        self.rungs.range(agent, step)
    }

    /// Moves on past `step`, in which the agents are to have these mean `powers`. The next step's
    /// ramps and stored energies follow from them.
    pub fn pass(&mut self, step: usize, powers: &[f64]) {
        self.rungs.pass(step, powers);
    }

    /// By part, the moves from `setpoints` in `step`. An agent that is not `movable` stays out, and so
    /// does a move of less than `least`.
    pub fn orders(
        &mut self,
        step: usize,
        setpoints: &[f64],
        movable: impl Fn(usize) -> bool,
        least: f64,
    ) -> Vec<Order> {
        let mut orders = Vec::new();
        for agents in &self.parts.agents {
            let rungs = self.rungs.of(agents.iter().copied().filter(|agent| movable(*agent)), step);
            let [up, down] = [1.0, -1.0].map(|sign| {
                let offer = |rung: &Rung| Offer::of(rung, setpoints[rung.agent], sign, least);
                let mut offers: Vec<_> = rungs.iter().filter_map(offer).collect();
                // Going down, rungs of one agent and one price must come from the top.
                offers.sort_by(|a, b| a.price.total_cmp(&b.price).then(a.from.total_cmp(&b.from)));
                // With full lines in several branches, every move loads one of them if the error lies
                // elsewhere. An agent behind such a line can still serve its own branch.
                let moves_for = |is_local: bool| {
                    self.lines.is_local = is_local;
                    let offers = self.shortlist(offers.clone(), (step, sign, least));
                    self.moves(&offers, setpoints, (step, sign, least))
                };
                [false, true].into_iter().map(moves_for).find(|moves| !moves.is_empty()).unwrap_or_default()
            });
            orders.push(Order { up, down });
        }
        orders
    }

    /// A few of `offers` that no full line blocks, still in order.
    fn shortlist(&mut self, offers: Vec<Offer>, (step, sign, least): Way) -> Vec<Offer> {
        if offers.len() <= 2 * SHORTLIST {
            return offers;
        }
        let agents = &self.case.agents;
        let cheapest: Vec<usize> = (0..offers.len()).collect();
        let is_tie = |index: &usize| agents[offers[*index].agent].outline().is_tie();
        let ties = cheapest.iter().copied().filter(is_tie).collect();
        let mut largest = cheapest.clone();
        largest.sort_by(|a, b| offers[*b].size().total_cmp(&offers[*a].size()));

        let flows = self.lines.planned(step);
        let mut kept = vec![false; offers.len()];
        for candidates in [ties, largest, cheapest] {
            let is_open = |index: &usize| {
                self.lines.room(&flows, agents[offers[*index].agent].bus, step, sign) >= least
            };
            candidates.into_iter().filter(is_open).take(SHORTLIST).for_each(|index| kept[index] = true);
        }
        offers.into_iter().zip(kept).filter_map(|(offer, kept)| kept.then_some(offer)).collect()
    }

    /// Takes `offers` in order, each as far as the lines allow after those before it.
    fn moves(&mut self, offers: &[Offer], setpoints: &[f64], (step, sign, least): Way) -> Vec<Move> {
        let mut flows = self.lines.planned(step);
        let (mut moves, mut reached) = (Vec::<Move>::new(), HashMap::new());
        for &Offer { agent, to, .. } in offers {
            let (bus, from) =
                (self.case.agents[agent].bus, reached.entry(agent).or_insert(sign * setpoints[agent]));
            let to = to.min(*from + self.lines.room(&flows, bus, step, sign));
            if to - *from < least {
                continue;
            }
            moves.pop_if(|last| last.agent == agent);
            moves.push(Move { agent, to: to.is_finite().then_some(sign * to + 0.0) });
            if to.is_infinite() {
                break;
            }
            self.lines.load(&mut flows, bus, step, sign * (to - *from));
            *from = to;
        }
        moves
    }
}

impl Offer {
    fn of(rung: &Rung, setpoint: f64, sign: f64, least: f64) -> Option<Self> {
        let (near, far) = if sign > 0.0 { (rung.low, rung.high) } else { (-rung.high, -rung.low) };
        let offer =
            Self { agent: rung.agent, from: near.max(sign * setpoint), to: far, price: sign * rung.price };
        (offer.size() >= least).then_some(offer)
    }

    fn size(&self) -> f64 {
        self.to - self.from
    }
}

/// Moves `powers` along `moves` until they have changed by `needed` in sum: along `up` if that is
/// positive, else along `down`. No agent leaves its `range`. Returns what is still needed.
pub(crate) fn follow(
    order: &Order,
    powers: &mut [f64],
    mut needed: f64,
    range: impl Fn(usize) -> (f64, f64),
) -> f64 {
    for &Move { agent, to } in if needed > 0.0 { &order.up } else { &order.down } {
        let (low, high) = range(agent);
        let room = to.unwrap_or(f64::INFINITY.copysign(needed)).min(high).max(low) - powers[agent];
        let change = if needed > 0.0 { room.min(needed).max(0.0) } else { room.max(needed).min(0.0) };
        powers[agent] += change;
        needed -= change;
        if needed == 0.0 {
            break;
        }
    }
    needed
}
