//! The network in one step: what each agent injects into each island, and following a merit order.

use super::{Islands, MeritOrder, Move};
use ducagrid_model::{Case, Converter, OfKind};

#[derive(Clone, Copy)]
pub struct NetworkStep<'a> {
    pub case: &'a Case,
    pub islands: &'a Islands,
    pub step: usize,
}

/// A converter by which an `island` can draw on an `other`, and its `bus` in the first.
#[derive(Clone, Copy)]
pub struct ConverterLink {
    pub converter: usize,
    pub island: usize,
    pub other: usize,
    pub bus: usize,
}

/// `value`, but not before `from` and not beyond `end`, going in the `direction` 1 or −1.
fn clamp_along(value: f64, from: f64, end: f64, direction: f64) -> f64 {
    direction * (direction * value).min(direction * end).max(direction * from)
}

impl<'a> NetworkStep<'a> {
    pub fn new(case: &'a Case, islands: &'a Islands, step: usize) -> Self {
        Self { case, islands, step }
    }

    /// What an agent injects into an island while it runs at `power`.
    pub fn injection(self, agent: usize, power: f64, island: usize) -> f64 {
        let by_bus = self.case.agents[agent].powers(self.step, power);
        by_bus.filter(|(bus, _)| self.islands.of_bus[*bus] == island).map(|(_, power)| power).sum()
    }

    /// What the injections into an island add up to.
    pub fn surplus(self, island: usize, powers: &[f64]) -> f64 {
        self.islands.members(island).map(|agent| self.injection(agent, powers[agent], island)).sum()
    }

    /// The direction in which an agent's power moves to give an island more (`sign` 1) or less (`sign` −1).
    pub fn direction(self, agent: usize, island: usize, sign: f64) -> f64 {
        sign * self.injection(agent, 1.0, island).signum()
    }

    /// The power at which an agent injects `change` more into an island than at `power`.
    fn power_for(self, agent: usize, power: f64, island: usize, change: f64) -> f64 {
        let injection = self.injection(agent, power, island) + change;
        let side = self.direction(agent, island, injection.signum());
        let moved = side * injection / self.injection(agent, side, island);
        if moved.is_nan() { power } else { moved }
    }

    /// The links from an island to others. A converter with several outputs serves one island only: the first that
    /// it feeds which has no grid connection. The others take what that brings them.
    pub fn links(self, island: usize) -> impl Iterator<Item = ConverterLink> + 'a {
        let Islands { of_bus, has_grid, .. } = self.islands;
        self.islands.converters(self.case, island).filter_map(move |converter| {
            let agent = &self.case.agents[converter];
            let bus = agent.buses().find(|bus| of_bus[*bus] == island)?;
            let served =
                || agent.outputs().iter().map(|output| of_bus[output.bus]).find(|fed| !has_grid[*fed]);
            let far_bus = match agent.outputs() {
                [only] if bus == agent.bus => only.bus,
                [_] => agent.bus,
                _ if bus != agent.bus && served() == Some(island) => agent.bus,
                _ => return None,
            };
            Some(ConverterLink { converter, island, other: of_bus[far_bus], bus })
        })
    }

    /// For each unit that the other island gives while the converter's power has the sign of `power`: what arrives,
    /// and what the converter costs, less the value of its by-products at these prices by bus.
    pub fn conversion(self, link: ConverterLink, power: f64, price_at: impl Fn(usize) -> f64) -> (f64, f64) {
        let ConverterLink { converter, island, other, .. } = link;
        let sign = if power > 0.0 { 1.0 } else { -1.0 };
        let (agent, input) = (&self.case.agents[converter], -self.injection(converter, sign, other));
        let cost =
            Converter::of(&agent.kind).map_or(0.0, |kind| kind.cost.at(self.step)) * f64::max(-sign, 0.0);
        let is_by_product = |(bus, _): &(usize, f64)| ![island, other].contains(&self.islands.of_bus[*bus]);
        let by_products = agent.powers(self.step, sign).filter(is_by_product);
        let value: f64 = by_products.map(|(bus, output)| price_at(bus) * output).sum();
        (self.injection(converter, sign, island) / input, (cost - value) / input)
    }

    /// Moves `powers` until an island has `needed` more: along `up` if that is positive, else along `down`. No agent
    /// leaves its `range`, which is also told whether the agent only passes another's move on. Returns what is
    /// still needed.
    pub fn follow(
        self,
        (island, merit_order): (usize, &MeritOrder),
        powers: &mut [f64],
        mut needed: f64,
        range: impl Fn(usize, bool) -> (f64, f64),
    ) -> f64 {
        let (moves, sign) = if needed > 0.0 { (&merit_order.up, 1.0) } else { (&merit_order.down, -1.0) };
        let within = |power: f64, (low, high): (f64, f64)| power.min(high).max(low);
        for next @ &Move { agent, to, through } in moves {
            if sign * needed <= 0.0 {
                break;
            }
            let (mover, other) = (next.mover(), self.islands.of_agent[agent]);
            let (before, direction) = (powers[mover], self.direction(mover, island, sign));
            let agent_end = |sign: f64| within(to.unwrap_or(sign * f64::INFINITY), range(agent, false));
            let end = match through {
                None => agent_end(direction),
                Some((_, stop)) => {
                    let reachable = self.power_for(mover, before, other, -(agent_end(sign) - powers[agent]));
                    clamp_along(reachable, before, within(stop, range(mover, true)), direction)
                }
            };
            let wanted = self.power_for(mover, before, island, needed);
            let after = clamp_along(wanted, before, end, direction);
            let change =
                |island| self.injection(mover, after, island) - self.injection(mover, before, island);
            needed = if after == wanted { 0.0 } else { needed - change(island) };
            powers[mover] = after;
            powers[agent] -= through.map_or(0.0, |_| change(other));
        }
        needed
    }

    /// By line, the flows that these powers by agent drive.
    pub fn flows(self, powers: &[f64]) -> Vec<f64> {
        let agents = self.case.agents.iter().zip(powers);
        let (buses, injections): (Vec<usize>, Vec<f64>) =
            agents.flat_map(|(agent, power)| agent.powers(self.step, *power)).unzip();
        self.islands.flows(self.case, 1, buses.into_iter().zip(injections.chunks(1))).concat()
    }
}
