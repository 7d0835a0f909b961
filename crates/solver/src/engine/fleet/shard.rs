//! A fixed share of the units, with its own sums. One thread at a time works on it.

use std::ops::Range;

use super::Ask;
use super::unit::{Proximal, Unit};
use crate::devices::{Effort, Tally};
use crate::engine::{Layout, Reading, Workspace};
use ducagrid_duca::collapsed::Order;
use ducagrid_duca::collapsed::lanes::{update, wide};

/// The rows that a shard sums: those of a range of zones, and then those of the caps.
#[derive(Clone)]
struct Window {
    layout: Layout,
    zones: Range<usize>,
}

impl Window {
    #[inline(always)]
    fn place(&self, strip: usize) -> Range<usize> {
        let skipped =
            if strip < self.layout.zones { self.zones.start } else { self.layout.zones - self.zones.len() };
        self.layout.strip(strip - skipped)
    }
}

pub(super) struct Shard {
    pub units: Vec<Unit>,
    window: Window,
    proximal: Proximal,
    /// By row of its window.
    pub terms: Vec<f64>,
    pub weights: Vec<f64>,
    pub moved: f64,
    pub travelled: f64,
    pub reading: Reading,
}

impl Shard {
    pub fn new(units: Vec<Unit>, layout: Layout, proximal: Proximal) -> Self {
        let strips =
            units.iter().flat_map(|unit| unit.wired.ports.iter().map(|port| port.0).chain([unit.wired.zone]));
        let zones = strips.filter(|strip| *strip < layout.zones);
        let zones = zones.clone().min().zip(zones.max()).map_or(0..0, |(first, last)| first..last + 1);
        let mut terms = vec![0.0; Layout { zones: zones.len(), ..layout }.rows()];
        let (window, weights, reading) =
            (Window { layout, zones }, terms.clone(), Reading::new(layout.steps));
        units
            .iter()
            .for_each(|unit| unit.wired.add_terms(unit.power(), &mut terms, |strip| window.place(strip)));
        let mut shard = Self { units, window, proximal, terms, weights, moved: 0.0, travelled: 0.0, reading };
        shard.sum_weights();
        shard
    }

    fn sum_weights(&mut self) {
        self.weights.fill(0.0);
        for unit in &self.units {
            unit.wired.add_weights(unit.shape(), &mut self.weights, |strip| self.window.place(strip));
        }
    }

    /// Adds this shard's `own` rows to the whole's.
    #[inline(always)]
    pub fn add_rows(&self, own: &[f64], whole: &mut [f64]) {
        let Window { layout, zones } = &self.window;
        let (network, caps) = own.split_at(zones.len() * layout.steps);
        update(&mut whole[zones.start * layout.steps..][..network.len()], [network], |sum, [own]| sum + own);
        update(&mut whole[layout.network().end..], [caps], |sum, [own]| sum + own);
    }

    pub fn step(&mut self, order: &Order, ask: &Ask, space: &mut Workspace) {
        if ask.keep_last {
            self.units.iter_mut().for_each(Unit::keep_as_best);
        }
        self.terms.fill(0.0);
        (self.moved, self.travelled) = (0.0, 0.0);
        wide(
            #[inline(always)]
            || {
                for unit in &mut self.units {
                    let (moved, travelled) = unit.step(order, self.proximal, space);
                    self.moved += moved;
                    self.travelled += travelled;
                    unit.wired.add_terms(unit.power(), &mut self.terms, |strip| self.window.place(strip));
                }
            },
        );
        if order.propose {
            self.sum_weights();
        }
        let Some(effort) = ask.measure else { return };
        let reading = &mut self.reading;
        (reading.tally, reading.bound, reading.ray_bound) = (Tally::default(), 0.0, 0.0);
        reading.supply.fill(0.0);
        for unit in &self.units {
            unit.wired.measure(unit.power(), order.prices, effort, reading, space);
            if !ask.ray.is_empty() {
                reading.ray_bound += unit.wired.bound(&ask.ray, Effort::Exact, space);
            }
        }
    }
}
