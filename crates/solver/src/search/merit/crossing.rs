//! A converter that stands between the stores and the units, as a hybrid inverter does.
//!
//! All that the units' side gives or lacks must pass it, one way, within its limit and with its loss.

use super::focus::Focus;
use super::table::{Corner, corner};
use crate::devices::{HasBehaviour, Offer, Rung, Unplanned};
use crate::network::Topology;
use ducagrid_model::{Agent, Case};

pub(super) struct Crossing {
    pub converter: usize,
    /// Its own bus is on the stores' side.
    starts_beyond: bool,
    /// By agent, whether it is on the stores' side.
    pub is_beyond: Vec<bool>,
    /// No store is on the units' side.
    pub has_every_store: bool,
    /// By step: the ways through, and what all but the stores offer beyond.
    ways: Vec<Vec<Way>>,
    pub beyond: Vec<Offer>,
}

/// What it costs to pass on the surplus of the units' side, and how much of a unit of that arrives.
struct Way {
    offer: Offer,
    ratio: f64,
}

impl Crossing {
    /// The only converter of the island that has the largest store, if that island has no tie, no generator and
    /// nothing that switches.
    pub fn find(case: &Case, topology: &Topology, focus: &Focus) -> Option<Self> {
        let capacity =
            |agent: &Agent| Some(agent.outline().reservoir()?.capacity).filter(|_| focus.has(agent));
        let stores =
            || case.agents.iter().filter_map(|agent| Some((capacity(agent)?, topology.island_of(agent.bus))));
        let (_, island) = stores().max_by(|a, b| a.0.total_cmp(&b.0))?;
        let is_there = |bus: usize| topology.island_of(bus) == island;
        let touching = || case.agents.iter().enumerate().filter(|(_, agent)| agent.buses().any(is_there));
        let converters: Vec<_> = touching().filter(|(_, agent)| agent.converts()).collect();
        let [(converter, own)] = converters[..] else { return None };
        let is_plain = |agent: &Agent| {
            let outline = agent.outline();
            agent.behaviour().commitment().is_none()
                && !outline.is_tie()
                && outline.unplanned != Unplanned::Serves
        };
        let joins_two = matches!(own.outputs(), [output] if is_there(output.bus) != is_there(own.bus)
            && case.carriers.of(output.bus) == case.carriers.of(own.bus));
        (joins_two && touching().all(|(_, agent)| is_plain(agent))).then(|| Self {
            converter,
            starts_beyond: is_there(own.bus),
            is_beyond: case.agents.iter().map(|agent| agent.buses().all(is_there)).collect(),
            has_every_store: stores().all(|own| own.1 == island),
            ways: Vec::new(),
            beyond: vec![Offer::default(); case.horizon.steps],
        })
    }

    /// Takes the converter's `offers`, by decision and step.
    pub fn open(&mut self, case: &Case, offers: &[Vec<Offer>]) {
        let (steps, converter) = (case.horizon.steps, &case.agents[self.converter]);
        let way = |step: usize, offer: &Offer, power: f64| {
            let output = converter.powers(step, power).last().map_or(0.0, |own| own.1);
            let (here, there) = if self.starts_beyond { (output, power) } else { (power, output) };
            Way { offer: offer.clone().scaled(-here / power), ratio: -there / here }
        };
        let in_step = |step: usize| {
            let backwards = offers.get(steps + step).map(|own| &own[0]).filter(|own| own.high() > 0.0);
            [way(step, &offers[step][0], -1.0)]
                .into_iter()
                .chain(backwards.map(|own| way(step, own, 1.0)))
                .collect()
        };
        self.ways = (0..steps).map(in_step).collect();
    }

    /// All that the stores are offered in a step, if the units' side has this `offer`, and the reserve which its least
    /// power uses. None if that side cannot be balanced to within `slack`.
    pub fn pass(&self, step: usize, offer: &Offer, slack: f64) -> Option<(Offer, f64)> {
        let mut points = Vec::new();
        for way in &self.ways[step] {
            let (from, to) = (offer.low.max(way.offer.low), offer.high().min(way.offer.high()));
            let between = offer.ends().chain(way.offer.ends()).filter(|end| from < *end && *end < to);
            points.extend(between.chain([from, to]).filter(|_| from <= to + slack).map(|surplus| {
                let own = corner(offer, surplus);
                Corner { change: way.ratio * surplus, cost: own.cost + way.offer.nearest(surplus).1, ..own }
            }));
        }
        let hull = lower_hull(points);
        let rung = |pair: &[Corner]| {
            let width = pair[1].change - pair[0].change;
            let rate = |of: fn(&Corner) -> f64| (of(&pair[1]) - of(&pair[0])) / width;
            Rung {
                width,
                slope: rate(|own| own.cost),
                emits: rate(|own| own.emitted),
                uses_reserve: rate(|own| own.lacking) > 0.5,
            }
        };
        let &Corner { change: low, cost, emitted, lacking } = hull.first()?;
        let arrived = Offer { low, cost, emitted, rungs: hull.windows(2).map(rung).collect() };
        Some((Offer::sum([&arrived, &self.beyond[step]]), lacking))
    }
}

fn lower_hull(mut points: Vec<Corner>) -> Vec<Corner> {
    points.retain(|point| point.cost.is_finite());
    points.sort_by(|a, b| (a.change + 0.0).total_cmp(&(b.change + 0.0)).then(a.cost.total_cmp(&b.cost)));
    points.dedup_by(|later, first| later.change == first.change);
    let slope = |from: Corner, to: Corner| (to.cost - from.cost) / (to.change - from.change);
    let mut hull: Vec<Corner> = Vec::new();
    for point in points {
        while matches!(hull[..], [.., before, last] if slope(before, last) > slope(last, point)) {
            hull.pop();
        }
        hull.push(point);
    }
    hull
}
