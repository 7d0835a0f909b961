//! One step of a site: what each agent gives to each part of the network, and making moves.

use super::{Move, Order, Parts};
use ducagrid_model::{Case, Converter, OfKind};

#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub case: &'a Case,
    pub parts: &'a Parts,
    pub step: usize,
}

/// A converter by which a `part` can draw on an `other`, and its `bus` in the first.
#[derive(Clone, Copy)]
pub struct Passage {
    pub converter: usize,
    pub part: usize,
    pub other: usize,
    pub bus: usize,
}

/// `value`, but not before `from` and not beyond `end`, going in the `direction` 1 or −1.
fn on_the_way(value: f64, from: f64, end: f64, direction: f64) -> f64 {
    direction * (direction * value).min(direction * end).max(direction * from)
}

impl<'a> Scene<'a> {
    /// What an agent gives to a part at its own `power`.
    pub fn given(self, agent: usize, power: f64, part: usize) -> f64 {
        let own = self.case.agents[agent].powers(self.step, power);
        own.filter(|(bus, _)| self.parts.of_bus[*bus] == part).map(|(_, power)| power).sum()
    }

    /// What the powers of a part add up to.
    pub fn surplus(self, part: usize, powers: &[f64]) -> f64 {
        self.parts.members(part).map(|agent| self.given(agent, powers[agent], part)).sum()
    }

    /// The way in which an agent's own power moves to give a part more (`sign` 1) or less (`sign` −1).
    pub fn direction(self, agent: usize, part: usize, sign: f64) -> f64 {
        sign * self.given(agent, 1.0, part).signum()
    }

    /// An agent's own power at which it gives `change` more to a part than at `power`.
    fn moved(self, agent: usize, power: f64, part: usize, change: f64) -> f64 {
        let given = self.given(agent, power, part) + change;
        let side = self.direction(agent, part, given.signum());
        Some(side * given / self.given(agent, side, part)).filter(|moved| !moved.is_nan()).unwrap_or(power)
    }

    /// The ways from a part to others. A converter with several outputs serves one part only: the first that it
    /// feeds which has no tie. The others take what that brings them.
    pub fn passages(self, part: usize) -> impl Iterator<Item = Passage> + 'a {
        let of_bus = &self.parts.of_bus;
        self.parts.converters(self.case, part).filter_map(move |converter| {
            let own = &self.case.agents[converter];
            let bus = own.buses().find(|bus| of_bus[*bus] == part)?;
            let other = match own.outputs() {
                [only] if bus == own.bus => only.bus,
                [_] => own.bus,
                all => {
                    let served =
                        all.iter().map(|output| of_bus[output.bus]).find(|fed| !self.parts.has_tie[*fed])?;
                    (served == part && bus != own.bus).then_some(own.bus)?
                }
            };
            Some(Passage { converter, part, other: of_bus[other], bus })
        })
    }

    /// For each unit that the other part gives while the converter's power has the sign of `power`: what arrives,
    /// and what the converter costs, less what its further outputs are worth at these prices by bus.
    pub fn exchange(self, passage: Passage, power: f64, price_at: impl Fn(usize) -> f64) -> (f64, f64) {
        let (Passage { converter, part, other, .. }, power) = (passage, if power > 0.0 { 1.0 } else { -1.0 });
        let (own, taken) = (&self.case.agents[converter], -self.given(converter, power, other));
        let cost = Converter::of(&own.kind).map_or(0.0, |own| own.cost.at(self.step)) * f64::max(-power, 0.0);
        let further =
            own.powers(self.step, power).filter(|(bus, _)| ![part, other].contains(&self.parts.of_bus[*bus]));
        let worth: f64 = further.map(|(bus, given)| price_at(bus) * given).sum();
        (self.given(converter, power, part) / taken, (cost - worth) / taken)
    }

    /// Moves `powers` until a part has `needed` more: along `up` if that is positive, else along `down`. No agent
    /// leaves its `range`, which is also told whether the agent only passes another's move on. Returns what is
    /// still needed.
    pub fn follow(
        self,
        (part, order): (usize, &Order),
        powers: &mut [f64],
        mut needed: f64,
        range: impl Fn(usize, bool) -> (f64, f64),
    ) -> f64 {
        let sign = if needed > 0.0 { 1.0 } else { -1.0 };
        let within = |power: f64, (low, high): (f64, f64)| power.min(high).max(low);
        for &Move { agent, to, through } in if needed > 0.0 { &order.up } else { &order.down } {
            if sign * needed <= 0.0 {
                break;
            }
            let (mover, other) = (through.map_or(agent, |own| own.0), self.parts.of_agent[agent]);
            let (before, direction) = (powers[mover], self.direction(mover, part, sign));
            let end = match through {
                None => within(to.unwrap_or(direction * f64::INFINITY), range(agent, false)),
                Some((_, stop)) => {
                    let room =
                        within(to.unwrap_or(sign * f64::INFINITY), range(agent, false)) - powers[agent];
                    on_the_way(
                        self.moved(mover, before, other, -room),
                        before,
                        within(stop, range(mover, true)),
                        direction,
                    )
                }
            };
            let wanted = self.moved(mover, before, part, needed);
            powers[mover] = on_the_way(wanted, before, end, direction);
            let change =
                |part: usize| self.given(mover, powers[mover], part) - self.given(mover, before, part);
            needed = if powers[mover] == wanted { 0.0 } else { needed - change(part) };
            powers[agent] -= through.map_or(0.0, |_| change(other));
        }
        needed
    }

    /// By line, the flows that these powers by agent drive.
    pub fn flows(self, powers: &[f64]) -> Vec<f64> {
        let all =
            self.case.agents.iter().zip(powers).flat_map(|(agent, power)| agent.powers(self.step, *power));
        let (buses, powers): (Vec<usize>, Vec<f64>) = all.unzip();
        self.parts.flows(self.case, 1, buses.into_iter().zip(powers.chunks(1))).concat()
    }
}
