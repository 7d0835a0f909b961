//! What the agents' ranges leave to each line, and to each other.

use super::Draft;
use super::draft::add_series;
use crate::devices::{Band, Device, Parts, Socket};
use crate::network::{Consumption, Screened, Topology, screen};
use ducagrid_duca::collapsed::lanes::{clamp, largest, map, max, min, sum, update};

/// A converter that is narrowed in one island narrows the agents of another. That is followed so often at most,
/// and for as long as some converter's range shrinks to this share.
const MOST_PASSES: usize = 5;
const SHRUNK: f64 = 0.5;

/// What a device can consume through one of its ports at a bus.
struct Reach<'a> {
    bus: usize,
    /// Which of its decisions the port has, and the factor on that.
    row: usize,
    factor: &'a [f64],
    span: Consumption,
}

fn reaches<'a>(parts: &'a Parts) -> impl Iterator<Item = Reach<'a>> {
    parts.ports.iter().filter_map(|port| {
        let Socket::Bus(bus) = port.socket else { return None };
        let ((row, factor), (low, high)) = (port.term.linear()?, parts.device.as_ref()?.range());
        let (rows, mut span) = (
            [factor, &low[row * factor.len()..], &high[row * factor.len()..]],
            Consumption::new(factor.len()),
        );
        map(&mut span.least, rows, |[factor, low, high]| min(factor * low, factor * high));
        map(&mut span.most, rows, |[factor, low, high]| max(factor * low, factor * high));
        Some(Reach { bus, row, factor, span })
    })
}

impl Draft<'_> {
    /// Finds the lines that can reach their limits, and narrows the devices to what their islands can take.
    /// `elsewhere` has a bus and a largest power for each connection of a node.
    pub fn screen(
        &mut self,
        topology: &Topology,
        elsewhere: impl Iterator<Item = (usize, f64)>,
        lines_yield: bool,
    ) -> Screened {
        let (elsewhere, mut passes): (Vec<_>, _) = (elsewhere.collect(), 1..MOST_PASSES);
        loop {
            let screened = self.screen_lines(topology, &elsewhere, lines_yield);
            let has_shrunk = self.narrow(|bus| {
                let place = &topology.places[topology.place_of[bus]];
                &(if place.above.is_none() { &screened.at_root } else { &screened.in_all })[place.island]
            });
            if !has_shrunk || passes.next().is_none() {
                return screened;
            }
        }
    }

    fn screen_lines(&self, topology: &Topology, elsewhere: &[(usize, f64)], lines_yield: bool) -> Screened {
        let (case, place_of, steps) = (self.case, &topology.place_of, self.case.horizon.steps);
        let mut agents: Vec<_> =
            case.agents.iter().enumerate().map(|(index, agent)| (place_of[agent.bus], index)).collect();
        let of_node = |&(bus, size): &(usize, f64)| {
            (bus, Consumption { least: vec![-size; steps], most: vec![size; steps] })
        };
        let of_ports = self.parts.iter().flat_map(reaches).map(|reach| (reach.bus, reach.span));
        let mut others: Vec<_> = elsewhere.iter().map(of_node).chain(of_ports).collect();
        agents.sort_unstable();
        others.sort_by_key(|other| place_of[other.0]);
        screen(topology, &case.lines, steps, lines_yield, |place, all| {
            while let Some((_, agent)) = agents.pop_if(|last| last.0 == place) {
                self.add_range(agent, all);
            }
            while let Some((_, span)) = others.pop_if(|last| place_of[last.0] == place) {
                all.add(&span);
            }
        })
    }

    /// Each port at a bus, with the largest power that it can have there.
    pub fn other_buses(&self) -> impl Iterator<Item = (usize, f64)> {
        let size = |reach: Reach| (reach.bus, largest(&reach.span.least).max(largest(&reach.span.most)));
        self.parts.iter().flat_map(reaches).map(size)
    }

    /// Adds the least and the most that an agent can consume at its own bus, its ports aside.
    fn add_range(&self, agent: usize, Consumption { least, most }: &mut Consumption) {
        let parts = &self.parts[agent];
        if let Some((series, sign)) = parts.fixed {
            add_series(least, series, |power| -sign * power);
            add_series(most, series, |power| -sign * power);
        }
        for (low, high) in
            parts.device.iter().map(|device| device.range()).chain(parts.bands.iter().map(Band::range))
        {
            update(least, [high], |sum, [high]| sum - high);
            update(most, [low], |sum, [low]| sum - low);
        }
    }

    /// Narrows each device to what the rest of its islands can take. `island(bus)` gives what a whole island can
    /// consume, as seen from a bus. Returns whether a converter's range has shrunk.
    fn narrow<'s>(&mut self, island: impl Fn(usize) -> &'s Consumption) -> bool {
        let steps = self.case.horizon.steps;
        let (mut low, mut high, mut has_shrunk) = (vec![0.0; steps], vec![0.0; steps], false);
        let width = |device: &dyn Device| sum(device.range().into(), |[low, high]| high - low);
        for (agent, parts) in self.case.agents.iter().zip(&mut self.parts) {
            let Some(device) = &parts.device else { continue };
            let (span, (own_low, own_high)) = (island(agent.bus), device.range());
            let before = if agent.converts() { width(&**device) } else { 0.0 };
            if before == 0.0 {
                map(&mut low, [&span.least, own_low, own_high], |[least, low, high]| {
                    clamp(least + high, low, high)
                });
                map(&mut high, [&span.most, own_low, own_high], |[most, low, high]| {
                    clamp(most + low, low, high)
                });
            } else {
                through_ports(parts, (own_low, own_high), (agent.bus, &island), [&mut low, &mut high]);
            }
            let Some(device) = &mut parts.device else { continue };
            let size = max(largest(&low), largest(&high));
            parts.contradictory |= !device.narrow(&low, &high, if size > 0.0 { 0.25 * size } else { 1.0 });
            has_shrunk |= before > 0.0 && width(&**device) < SHRUNK * before;
        }
        has_shrunk
    }
}

/// Writes the range of a converter's power that the others at each of its buses leave it. It runs one way at a time,
/// so each of its two decisions has a bus's whole room, and is only ever limited on its way out from zero.
fn through_ports<'s>(
    parts: &Parts,
    (own_low, own_high): (&[f64], &[f64]),
    (own_bus, island): (usize, &impl Fn(usize) -> &'s Consumption),
    [low, high]: [&mut [f64]; 2],
) {
    let (steps, all): (_, Vec<Reach>) = (low.len(), reaches(parts).collect());
    let (span, most_back) = (island(own_bus), own_high.get(steps..2 * steps).unwrap_or(&[]));
    // The island's span has the converter's own in it, with both decisions.
    high.copy_from_slice(&own_high[..steps]);
    high.iter_mut().zip(most_back).for_each(|(high, back)| *high += back);
    map(low, [&span.least, high, own_low], |[least, high, low]| clamp(least + high, low, 0.0));
    update(high, [&span.most, own_low], |high, [most, low]| max(min(most + low, high), 0.0));
    for at_bus in all.chunk_by(|a, b| a.bus == b.bus).filter(|own| own[0].bus != own_bus) {
        let (span, mut own) = (island(at_bus[0].bus), Consumption::new(steps));
        at_bus.iter().for_each(|reach| own.add(&reach.span));
        for Reach { row, factor, .. } in at_bus {
            if *row == 0 {
                update(low, [&own.most, &span.most, factor], |low, [own, all, factor]| {
                    clamp((own - all) / factor, low, 0.0)
                });
            } else {
                update(high, [&own.least, &span.least, factor], |high, [own, all, factor]| {
                    clamp((own - all) / factor, 0.0, high)
                });
            }
        }
    }
}
