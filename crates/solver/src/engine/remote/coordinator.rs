//! The coordinator's side: asks all nodes at once, and believes nothing that it has not checked.

use std::ops::Range;

use super::{Connection, Frame, Preparation, Reply, Request, Step, Sums, Transport};
use crate::audit::Account;
use crate::devices::Tally;
use crate::engine::fleet::median;
use crate::engine::{Arrangement, Ask, Layout, Profile, Reading, Result, SolveError};
use crate::outcome::ViolationKind;
use ducagrid_duca::collapsed::lanes::{max, update};
use ducagrid_duca::collapsed::{Answer, Order};
use ducagrid_model::{Case, Refusal};

#[derive(Default)]
struct Node<'a> {
    name: &'a str,
    connections: Vec<Connection>,
    /// In this attempt, the strips of rows that it is in, of which so many are its zones.
    strips: Vec<Range<usize>>,
    zones: usize,
}

/// The nodes of a case. Without any, every method does nothing.
pub struct Remotes<'a> {
    case: &'a Case,
    transport: Option<&'a mut dyn Transport>,
    nodes: Vec<Node<'a>>,
}

/// The refusal of a case that has nodes, by a program that cannot reach any.
pub fn unreachable_nodes() -> Refusal {
    Refusal::at("nodes", "nodes are reached over NATS; run `solve` or `serve` with --nats URL")
}

fn are_sound<'n>(numbers: impl IntoIterator<Item = &'n f64>) -> bool {
    numbers.into_iter().all(|number| number.abs() < 1e150)
}

fn are_sizes<'n>(numbers: impl IntoIterator<Item = &'n f64>) -> bool {
    numbers.into_iter().all(|number| (0.0..1e150).contains(number))
}

/// The nodes' profiles as one, with the median of their typical prices by power, as one process would find it.
fn joined(profiles: Vec<Profile>) -> Profile {
    let (typical_price, priced_power) =
        median(profiles.iter().map(|own| (own.typical_price, own.priced_power)).collect());
    Profile { typical_price, priced_power, ..profiles.into_iter().fold(Profile::default(), Profile::join) }
}

impl Node<'_> {
    fn own_rows(&self, rows: &[f64]) -> Vec<f64> {
        let strips = self.strips.iter().filter(|_| !rows.is_empty());
        strips.flat_map(|strip| &rows[strip.clone()]).copied().collect()
    }

    /// None if the sums are nonsense.
    fn add(&self, sums: &Sums, with_weights: bool, answer: &mut Answer) -> Option<()> {
        let rows: usize = self.strips.iter().map(Range::len).sum();
        let fits = sums.terms.len() == rows && sums.weights.len() == rows * usize::from(with_weights);
        let sizes = sums.weights.iter().chain([&sums.moved, &sums.travelled]);
        (fits && are_sound(&sums.terms) && are_sizes(sizes)).then_some(())?;
        for (own, whole) in [(&sums.terms, &mut answer.terms), (&sums.weights, &mut answer.weights)] {
            self.strips.iter().cloned().flatten().zip(own).for_each(|(row, own)| whole[row] += own);
        }
        (answer.moved, answer.travelled) = (answer.moved + sums.moved, answer.travelled + sums.travelled);
        Some(())
    }
}

impl<'a> Remotes<'a> {
    pub fn none(case: &'a Case) -> Self {
        Self { case, transport: None, nodes: Vec::new() }
    }

    pub fn open(case: &'a Case, transport: Option<&'a mut dyn Transport>) -> Result<Self> {
        if case.nodes.is_empty() {
            return Ok(Self::none(case));
        } else if transport.is_none() {
            return Err(unreachable_nodes().into());
        }
        let nodes = case.nodes.iter().map(|name| Node { name, ..Node::default() }).collect();
        let mut remotes = Self { case, transport, nodes };
        let Case { horizon, power_unit, timezone, carbon_price, .. } = *case;
        remotes.send(|_| {
            let (buses, carriers) = (case.buses.clone(), case.named_carriers().collect());
            Request::Open(Frame { horizon, power_unit, timezone, buses, carbon_price, carriers })
        })?;
        remotes.receive(|node, reply| {
            let Reply::Opened(connections) = reply else { return None };
            let fits = |own: &Connection| {
                own.bus < case.buses.len() && are_sizes([&own.size]) && own.unlimited_ties < 1 << 20
            };
            (connections.iter().all(fits) && connections.is_sorted_by(|a, b| a.bus < b.bus))
                .then(|| node.connections = connections)
        })?;
        Ok(remotes)
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    pub fn connections(&self) -> impl Iterator<Item = &Connection> {
        self.nodes.iter().flat_map(|node| &node.connections)
    }

    fn send(&mut self, request: impl FnMut(&mut Node<'a>) -> Request) -> Result<()> {
        self.transport
            .as_mut()
            .map_or(Ok(()), |transport| transport.send(self.nodes.iter_mut().map(request).collect()))
    }

    /// `take` returns None for a reply that makes no sense.
    fn receive(&mut self, mut take: impl FnMut(&mut Node<'a>, Reply) -> Option<()>) -> Result<()> {
        let Some(transport) = &mut self.transport else { return Ok(()) };
        let mut replies = transport.receive()?.into_iter();
        for node in &mut self.nodes {
            if replies.next().and_then(|reply| take(node, reply)).is_none() {
                let fault = "sent an answer that does not fit what it was asked";
                return Err(SolveError::Failed(format!("node '{}' {fault}", node.name)));
            }
        }
        Ok(())
    }

    /// Begins an attempt, and adds the nodes' first terms and weights. `complete` takes a node's own
    /// layout, zones and reach. None if a node's limits contradict each other.
    pub fn prepare(
        &mut self,
        complete: impl Fn(Layout, Vec<usize>, Vec<f64>) -> Preparation,
        arrangement: &Arrangement,
        answer: &mut Answer,
    ) -> Result<Option<Profile>> {
        let layout = arrangement.layout;
        self.send(|node| {
            let zone = |connection: &Connection| arrangement.zone_of[connection.bus];
            let mut own: Vec<usize> = node.connections.iter().map(zone).collect();
            own.sort_unstable();
            own.dedup();
            let caps = layout.caps().map(|(_, strip)| strip);
            node.strips = own.iter().copied().chain(caps).map(|strip| layout.strip(strip)).collect();
            node.zones = own.len();
            let rank = |connection: &Connection| own.partition_point(|other| *other < zone(connection));
            let zones = node.connections.iter().map(rank).collect();
            let reach = own.iter().map(|zone| arrangement.reach[*zone]).collect();
            Request::Prepare(complete(Layout { zones: own.len(), ..layout }, zones, reach))
        })?;
        let (mut profiles, mut possible) = (Vec::new(), true);
        self.receive(|node, reply| match reply {
            Reply::Contradictory => {
                possible = false;
                Some(())
            }
            Reply::Prepared(own, sums) => {
                let Profile { typical_price, priced_power, steepest, dirtiest, size } = own;
                are_sizes(&[typical_price, priced_power, steepest, dirtiest, size]).then_some(())?;
                profiles.push(own);
                node.add(&sums, true, answer)
            }
            _ => None,
        })?;
        Ok(possible.then(|| joined(profiles)))
    }

    pub fn begin_step(&mut self, order: &Order, ask: &Ask) -> Result<()> {
        self.send(|node| {
            Request::Step(Step {
                advance: order.advance,
                adopt: order.adopt,
                propose: order.propose,
                prices: if ask.measure.is_some() { node.own_rows(order.prices) } else { Vec::new() },
                estimate: node.own_rows(order.estimate),
                ask: Ask { ray: node.own_rows(&ask.ray), ..*ask },
            })
        })
    }

    /// Adds the nodes' sums to the coordinator's own.
    pub fn end_step(
        &mut self,
        order: &Order,
        ask: &Ask,
        answer: &mut Answer,
        reading: &mut Reading,
    ) -> Result<()> {
        let (steps, mut supply) = (self.case.horizon.steps, 0.0);
        self.receive(|node, reply| {
            let Reply::Stepped(sums, measures) = reply else { return None };
            node.add(&sums, order.propose, answer)?;
            if ask.measure.is_some() {
                let own = measures.filter(|own| are_sound(&[own.tally.cost, own.bound, own.ray_bound]))?;
                let Tally { turnover, unserved, missed_targets, temptation, .. } = own.tally;
                are_sizes(&[turnover, unserved, missed_targets, temptation, own.supply]).then_some(())?;
                reading.tally += own.tally;
                reading.bound += own.bound;
                reading.ray_bound += own.ray_bound;
                supply = max(supply, own.supply);
                for consumed in sums.terms.chunks_exact(steps).take(node.zones) {
                    update(&mut reading.supply, [consumed], |supply, [consumed]| {
                        supply + max(-consumed, 0.0)
                    });
                }
            }
            Some(())
        })?;
        // Only the largest supply matters, and this is a second bound on it from below.
        reading.supply[0] = max(reading.supply[0], supply);
        Ok(())
    }

    /// Ends an attempt. Returns how many directions are open, and whether a tie ran unbounded.
    pub fn conclude(&mut self, best: bool) -> Result<(usize, bool)> {
        let mut all = (0_usize, false);
        self.send(|_| Request::Conclude { best })?;
        self.receive(|_, reply| {
            let Reply::Concluded { undecided, unbounded } = reply else { return None };
            all = (all.0.saturating_add(undecided), all.1 || unbounded);
            Some(())
        })?;
        Ok(all)
    }

    /// Each node's buses, and its account of the plan that an attempt ended with.
    pub fn accounts(&mut self, attempt: u64) -> Result<Vec<(Vec<usize>, Account)>> {
        let (steps, reserve, emissions) =
            (self.case.horizon.steps, self.case.reserve.is_some(), self.case.emission_cap.limits_anything());
        let mut accounts = Vec::new();
        self.send(|_| Request::Report { attempt, reserve, emissions })?;
        self.receive(|node, reply| {
            let Reply::Reported(own) = reply else { return None };
            let fits =
                |row: &Vec<f64>, wanted: bool| row.len() == steps * usize::from(wanted) && are_sound(row);
            let is_a_miss = |&(kind, step, amount): &(ViolationKind, usize, f64)| {
                kind.is_an_agents() && step < steps && are_sizes(&[amount])
            };
            let is_sound = own.power.len() == node.connections.len()
                && own.power.iter().all(|power| fits(power, true))
                && fits(&own.emitted, emissions)
                && fits(&own.headroom, reserve)
                && are_sound(&[own.cost, own.emissions])
                && are_sizes(&[own.turnover, own.supply, own.broken])
                && own.given_up.iter().all(is_a_miss);
            is_sound.then(|| {
                accounts.push((node.connections.iter().map(|connection| connection.bus).collect(), own))
            })
        })?;
        Ok(accounts)
    }
}
