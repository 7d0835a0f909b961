//! A converter that stands between the storage and the generating units, as a hybrid inverter does.
//!
//! All that the units' side gives or lacks must pass it, one way, within its limit and with its loss.

use super::carrier::MainCarrier;
use super::step_cost::Breakpoint;
use crate::devices::{BaselineRule, HasBehaviour, OfferBlock, OfferCurve};
use crate::network::Topology;
use ducagrid_model::{Agent, Case};

pub struct StorageConverter {
    pub agent: usize,
    /// Its own bus is on the storage's side.
    starts_beyond: bool,
    /// By agent, whether it is on the storage's side.
    pub is_beyond: Vec<bool>,
    /// No storage is on the units' side.
    pub has_all_storage: bool,
    /// By step: the ways through, and what all but the storage offers beyond.
    transfers: Vec<Vec<Transfer>>,
    pub beyond: Vec<OfferCurve>,
}

/// What it costs to pass on the surplus of the units' side, and how much of a unit of that arrives.
struct Transfer {
    offer: OfferCurve,
    ratio: f64,
}

impl StorageConverter {
    /// The only converter of the island that has the largest storage unit, if that island has no grid connection, no
    /// generator and nothing committable.
    pub fn find(case: &Case, topology: &Topology, carrier: &MainCarrier) -> Option<Self> {
        let sized =
            |agent: &Agent| Some((agent.facts().reservoir()?.capacity, topology.island_of(agent.bus)));
        let storage = || case.agents.iter().filter(|agent| carrier.has(agent)).filter_map(sized);
        let (_, island) = storage().max_by(|a, b| a.0.total_cmp(&b.0))?;
        let is_there = |bus: usize| topology.island_of(bus) == island;
        let touching = || case.agents.iter().enumerate().filter(|(_, agent)| agent.buses().any(is_there));
        let converters: Vec<_> = touching().filter(|(_, agent)| agent.converts()).collect();
        let [(agent, converter)] = converters[..] else { return None };
        let is_plain = |agent: &Agent| {
            let (facts, is_committable) = (agent.facts(), agent.behaviour().commitment().is_some());
            !is_committable && !facts.is_grid() && facts.baseline != BaselineRule::Serves
        };
        let joins_two = matches!(converter.outputs(), [output] if is_there(output.bus) != is_there(converter.bus)
            && case.carriers.of(output.bus) == case.carriers.of(converter.bus));
        (joins_two && touching().all(|(_, agent)| is_plain(agent))).then(|| Self {
            agent,
            starts_beyond: is_there(converter.bus),
            is_beyond: case.agents.iter().map(|agent| agent.buses().all(is_there)).collect(),
            has_all_storage: storage().all(|(_, other)| other == island),
            transfers: Vec::new(),
            beyond: vec![OfferCurve::default(); case.horizon.steps],
        })
    }

    /// Takes the converter's `offers`, by decision and step.
    pub fn set_offers(&mut self, case: &Case, offers: &[Vec<OfferCurve>]) {
        let (steps, converter) = (case.horizon.steps, &case.agents[self.agent]);
        let transfer = |step: usize, offer: &OfferCurve, power: f64| {
            let output = converter.powers(step, power).last().map_or(0.0, |(_, output)| output);
            let (here, there) = if self.starts_beyond { (output, power) } else { (power, output) };
            Transfer { offer: offer.clone().scaled(-here / power), ratio: -there / here }
        };
        let in_step = |step: usize| {
            let forwards = transfer(step, &offers[step][0], -1.0);
            let backwards =
                offers.get(steps + step).map(|offer| &offer[0]).filter(|offer| offer.high() > 0.0);
            [forwards].into_iter().chain(backwards.map(|offer| transfer(step, offer, 1.0))).collect()
        };
        self.transfers = (0..steps).map(in_step).collect();
    }

    /// All that the storage is offered in a step, if the units' side has this `offer`, and the reserve which its least
    /// power uses. None if that side cannot be balanced to within `tolerance`.
    pub fn pass(&self, step: usize, offer: &OfferCurve, tolerance: f64) -> Option<(OfferCurve, f64)> {
        let mut points = Vec::new();
        for transfer in &self.transfers[step] {
            let (from, to) = (offer.low.max(transfer.offer.low), offer.high().min(transfer.offer.high()));
            if from <= to + tolerance {
                let between =
                    offer.ends().chain(transfer.offer.ends()).filter(|end| from < *end && *end < to);
                points.extend(between.chain([from, to]).map(|surplus| {
                    let point = Breakpoint::of(offer, surplus);
                    let cost = point.cost + transfer.offer.nearest(surplus).1;
                    Breakpoint { change: transfer.ratio * surplus, cost, ..point }
                }));
            }
        }
        let hull = lower_hull(points);
        let segment = |[left, right]: &[Breakpoint; 2]| {
            let width = right.change - left.change;
            let (slope, emits) = ((right.cost - left.cost) / width, (right.emitted - left.emitted) / width);
            let uses_reserve = (right.reserve_gap - left.reserve_gap) / width > 0.5;
            OfferBlock { width, slope, emits, uses_reserve }
        };
        let &Breakpoint { change: low, cost, emitted, reserve_gap } = hull.first()?;
        let arrived = OfferCurve { low, cost, emitted, blocks: hull.array_windows().map(segment).collect() };
        Some((OfferCurve::sum([&arrived, &self.beyond[step]]), reserve_gap))
    }
}

/// The lower convex hull, by Andrew's monotone chain.
fn lower_hull(mut points: Vec<Breakpoint>) -> Vec<Breakpoint> {
    points.retain(|point| point.cost.is_finite());
    points.sort_by(|a, b| (a.change + 0.0).total_cmp(&(b.change + 0.0)).then(a.cost.total_cmp(&b.cost)));
    points.dedup_by(|later, first| later.change == first.change);
    let slope = |from: Breakpoint, to: Breakpoint| (to.cost - from.cost) / (to.change - from.change);
    let mut hull: Vec<Breakpoint> = Vec::new();
    for point in points {
        while matches!(hull[..], [.., before, last] if slope(before, last) > slope(last, point)) {
            hull.pop();
        }
        hull.push(point);
    }
    hull
}
