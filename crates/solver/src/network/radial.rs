//! The price update on a radial network (a tree), by an active-set method.
//!
//! A zone consumes `intercept − weight·price`. Zones that no congested line separates share one price, so given
//! the congested lines, one pass up and one down give all prices, for all steps at once.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::Zones;
use crate::devices::{RisingFunction, root};
use ducagrid_duca::collapsed::lanes::{LANES, clamp, map, widest};
use ducagrid_duca::collapsed::vector::Vector;

/// How often the set of binding edges may change before a block is solved step by step.
const MAX_SWEEPS: usize = 6;

/// The rows of one price update, by zone or by edge.
pub(super) struct UpdateRows<'a> {
    pub steps: usize,
    pub prices: &'a [f64],
    pub terms: &'a [f64],
    pub weights: &'a [f64],
    pub low: &'a [f64],
    pub high: &'a [f64],
}

impl UpdateRows<'_> {
    /// What a zone would consume at a price of zero.
    #[inline(always)]
    pub fn intercept(&self, at: usize) -> f64 {
        self.terms[at] + self.weights[at] * self.prices[at]
    }
}

pub(super) struct Radial {
    /// By zone and step: 1 or −1 if the edge above is at its greatest or least flow, else 0.
    binding: Vec<f64>,
    /// By zone, for one block of steps: the subtree consumes `intercept − weight·price`.
    subtrees: Vec<f64>,
    /// By zone, for one step: the subtree's consumption and its slope.
    flows: Vec<(f64, f64)>,
}

impl Radial {
    pub fn new(zones: &Zones, steps: usize) -> Self {
        let (binding, subtrees) = (vec![0.0; zones.len() * steps], vec![0.0; 2 * LANES * zones.len()]);
        Self { binding, subtrees, flows: vec![(0.0, 0.0); zones.len()] }
    }

    pub fn update(&mut self, zones: &Zones, island: Range<usize>, rows: &UpdateRows, updated: &mut [f64]) {
        widest(IslandUpdate { radial: self, zones, island, rows, updated });
    }
}

/// The price update on one island.
struct IslandUpdate<'a> {
    radial: &'a mut Radial,
    zones: &'a Zones,
    island: Range<usize>,
    rows: &'a UpdateRows<'a>,
    updated: &'a mut [f64],
}

impl WithSimd for IslandUpdate<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let (rows, steps) = (self.rows, self.rows.steps);
        if self.island.len() == 1 {
            let range = || self.island.start * steps..self.island.end * steps;
            let inputs = [&rows.prices[range()], &rows.terms[range()], &rows.weights[range()]];
            return map(&mut self.updated[range()], inputs, |[price, term, weight]| price + term / weight);
        }
        'blocks: for block in 0..steps.div_ceil(LANES) {
            // The last block overlaps the one before it, so that every block is whole.
            let start = (block * LANES).min(steps.saturating_sub(LANES));
            for _ in 0..if steps < LANES { 0 } else { MAX_SWEEPS } {
                if self.sweep(simd, start) {
                    continue 'blocks;
                }
            }
            for step in start..steps.min(start + LANES) {
                self.search(step);
            }
        }
    }
}

impl IslandUpdate<'_> {
    /// Solves one step by a root search for each group of zones, from the top down.
    fn search(&mut self, step: usize) {
        let (zones, rows, updated) = (self.zones, self.rows, &mut *self.updated);
        let Radial { binding, flows, .. } = &mut *self.radial;
        for zone in self.island.clone() {
            let at = zone * rows.steps + step;
            let mut goal = 0.0;
            if let Some(parent) = zones.zones[zone].parent {
                // The last search above this zone left its subtree's consumption at the parent's price.
                let flow = flows[zone].0;
                goal = clamp(flow, rows.low[at], rows.high[at]);
                updated[at] = updated[parent * rows.steps + step];
                binding[at] = if flow == goal { 0.0 } else { (flow - goal).signum() };
                if flow == goal {
                    continue;
                }
            }
            let mut subtree = Subtree { zones, rows, step, range: zone..zones.zones[zone].end, flows, goal };
            updated[at] = root(&mut subtree, rows.prices[at], 0.0).unwrap_or(rows.prices[at]);
        }
    }

    /// Solves a block of steps for the edges now binding, and then binds those that these prices overload.
    /// True if the two sets are the same, which makes the prices exact.
    #[inline(always)]
    fn sweep<S: Simd>(&mut self, simd: S, start: usize) -> bool {
        let (rows, zones) = (self.rows, &self.zones.zones);
        let Radial { binding, subtrees, .. } = &mut *self.radial;
        let (zero, one) = (Vector::splat(simd, 0.0), Vector::splat(simd, 1.0));
        let subtree = |zone: usize| (2 * zone * LANES, (2 * zone + 1) * LANES);
        subtrees[subtree(self.island.start).0..subtree(self.island.end).0].fill(0.0);
        for zone in self.island.clone().rev() {
            let (at, (intercept_at, weight_at)) = (zone * rows.steps + start, subtree(zone));
            let zone_weight = Vector::load(simd, rows.weights, at);
            let intercept = Vector::load(simd, rows.terms, at)
                + zone_weight * Vector::load(simd, rows.prices, at)
                + Vector::load(simd, subtrees, intercept_at);
            let weight = zone_weight + Vector::load(simd, subtrees, weight_at);
            intercept.store(subtrees, intercept_at);
            weight.store(subtrees, weight_at);
            let Some((intercept_at, weight_at)) = zones[zone].parent.map(subtree) else { continue };
            let side = Vector::load(simd, binding, at);
            let limit =
                side.if_less(zero, Vector::load(simd, rows.low, at), Vector::load(simd, rows.high, at));
            (Vector::load(simd, subtrees, intercept_at) + side.if_equal(zero, intercept, limit))
                .store(subtrees, intercept_at);
            (Vector::load(simd, subtrees, weight_at) + side.if_equal(zero, weight, zero))
                .store(subtrees, weight_at);
        }
        let mut changes = zero;
        for zone in self.island.clone() {
            let at = zone * rows.steps + start;
            let intercept = Vector::load(simd, subtrees, subtree(zone).0);
            let weight = Vector::load(simd, subtrees, subtree(zone).1);
            let Some(parent) = zones[zone].parent else {
                (intercept / weight).store(self.updated, at);
                continue;
            };
            let (low, high) = (Vector::load(simd, rows.low, at), Vector::load(simd, rows.high, at));
            let side = Vector::load(simd, binding, at);
            let above = Vector::load(simd, self.updated, parent * rows.steps + start);
            let at_limit = (intercept - side.if_less(zero, low, high)) / weight;
            side.if_equal(zero, above, at_limit).store(self.updated, at);
            let flow = intercept - weight * above;
            let new_side = flow.if_less(low, zero - one, high.if_less(flow, one, zero));
            changes = new_side.if_equal(side, changes, one);
            new_side.store(binding, at);
        }
        changes.total() == 0.0
    }
}

/// How much less than its goal a subtree consumes, as a function of the price at its top.
struct Subtree<'a> {
    zones: &'a Zones,
    rows: &'a UpdateRows<'a>,
    step: usize,
    range: Range<usize>,
    flows: &'a mut [(f64, f64)],
    goal: f64,
}

impl RisingFunction for Subtree<'_> {
    fn value(&mut self, price: f64) -> (f64, f64) {
        let at = |zone: usize| zone * self.rows.steps + self.step;
        let mut size = 0.0;
        for zone in self.range.clone() {
            let (intercept, weight) = (self.rows.intercept(at(zone)), self.rows.weights[at(zone)]);
            self.flows[zone] = (intercept - weight * price, weight);
            size += intercept.abs();
        }
        for zone in (self.range.start + 1..self.range.end).rev() {
            let (flow, slope) = self.flows[zone];
            let passed = clamp(flow, self.rows.low[at(zone)], self.rows.high[at(zone)]);
            if let Some(parent) = self.zones.zones[zone].parent {
                self.flows[parent].0 += passed;
                self.flows[parent].1 += if passed == flow { slope } else { 0.0 };
            }
        }
        let (flow, slope) = self.flows[self.range.start];
        (if (self.goal - flow).abs() <= 1e-15 * size { 0.0 } else { self.goal - flow }, slope)
    }

    /// Every zone has some weight, so the function is nowhere flat.
    fn leave_flat(&mut self, _: f64, _: f64) -> Option<f64> {
        None
    }
}
