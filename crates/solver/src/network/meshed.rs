//! The price update on an island with loops: a dual active-set method on PTDFs (shift factors).
//!
//! Each step keeps its congested lines and their Cholesky factor from one iteration to the next.

use std::ops::Range;

use super::angles::add_scaled;
use super::radial::UpdateRows;
use ducagrid_duca::collapsed::lanes::{map, sum, wide};

/// An edge whose limits are enforced. Its flow is `base_flow + factors · consumption`.
pub(super) struct Monitored {
    edge: usize,
    /// The zones of the island that the factors cover. All others are zero.
    zones: Range<usize>,
    factors: Vec<f64>,
    base_flow: f64,
}

impl Monitored {
    pub fn new(edge: usize, factors: &[f64], base_flow: f64) -> Self {
        let start = factors.iter().position(|factor| *factor != 0.0).unwrap_or(0);
        let end = factors.iter().rposition(|factor| *factor != 0.0).map_or(0, |last| last + 1);
        Self { edge, zones: start..end, factors: factors[start..end].to_vec(), base_flow }
    }

    /// An edge outside all loops, which carries what `count` zones from `start` consume.
    pub fn subtree(edge: usize, start: usize, count: usize) -> Self {
        Self { edge, zones: start..start + count, factors: vec![1.0; count], base_flow: 0.0 }
    }

    /// The limits on `factors · consumption` in one step.
    #[inline(always)]
    fn limits(&self, rows: &UpdateRows<'_>, step: usize) -> (f64, f64) {
        let at = self.edge * rows.steps + step;
        (rows.low[at] - self.base_flow, rows.high[at] - self.base_flow)
    }

    #[inline(always)]
    fn dot(&self, values: &[f64]) -> f64 {
        sum([&self.factors, &values[self.zones.clone()]], |[factor, value]| factor * value)
    }

    #[inline(always)]
    fn weighted_dot(&self, other: &Self, weights: &[f64]) -> f64 {
        let both = self.zones.start.max(other.zones.start)..self.zones.end.min(other.zones.end);
        if both.is_empty() {
            return 0.0;
        }
        let [first, second] =
            [self, other].map(|row| &row.factors[both.start - row.zones.start..][..both.len()]);
        sum([first, second, &weights[both]], |[a, b, weight]| a * b * weight)
    }
}

/// An edge that is at a limit.
#[derive(Clone, Copy)]
struct Binding {
    row: usize,
    /// 1 at the greatest flow, −1 at the least, 0 for the balance.
    side: f64,
    multiplier: f64,
}

/// One step's binding edges, and the Cholesky factor of the weighted Gram matrix of the first `factored`.
#[derive(Clone, Default)]
struct ActiveSet {
    binding: Vec<Binding>,
    factor: Vec<f64>,
    factored: usize,
}

impl ActiveSet {
    fn row(&self, index: usize) -> &[f64] {
        &self.factor[index * (index + 1) / 2..][..=index]
    }

    #[inline(always)]
    fn forward(&self, values: &mut [f64]) {
        for index in 0..values.len() {
            let row = self.row(index);
            values[index] =
                (values[index] - sum([&row[..index], &values[..index]], |[a, b]| a * b)) / row[index];
        }
    }

    #[inline(always)]
    fn backward(&self, values: &mut [f64]) {
        for index in (0..values.len()).rev() {
            let row = self.row(index);
            values[index] /= row[index];
            let solved = values[index];
            add_scaled(&mut values[..index], row, -solved);
        }
    }

    /// Adds the next binding edge to the factor. If it depends on those before it, returns false and
    /// leaves the combination of them that equals it in `work`.
    #[inline(always)]
    fn extend(&mut self, monitored: &[Monitored], weights: &[f64], work: &mut Vec<f64>) -> bool {
        let new = &monitored[self.binding[self.factored].row];
        work.clear();
        for binding in &self.binding[..self.factored] {
            work.push(new.weighted_dot(&monitored[binding.row], weights));
        }
        self.forward(work);
        let diagonal = new.weighted_dot(new, weights);
        let pivot = diagonal - sum([work], |[value]| value * value);
        if pivot <= 1e-13 * diagonal {
            self.backward(work);
            return false;
        }
        self.factor.truncate(self.factored * (self.factored + 1) / 2);
        self.factor.extend(work.iter().chain([&pivot.sqrt()]));
        self.factored += 1;
        true
    }

    /// The ratio test. Moves the multipliers along `direction`, by `most` at most, and releases the first edge
    /// whose multiplier reaches zero. False if none does.
    fn ratio_test(&mut self, direction: &[f64], most: f64) -> bool {
        let moves = self.binding.iter().zip(direction).enumerate();
        let shrinking = moves.filter(|(_, (edge, change))| edge.side * **change < 0.0);
        let ratios = shrinking.map(|(index, (edge, change))| (index, -edge.multiplier / change));
        let first = ratios.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|first| first.1 < most);
        let length = first.map_or(most, |first| first.1.max(0.0));
        if length.is_finite() {
            for (edge, change) in self.binding.iter_mut().zip(direction) {
                edge.multiplier += length * change;
            }
        }
        first.inspect(|first| self.release(first.0)).is_some()
    }

    /// The entering edge is the combination `work` of the others. Trades them for it until one is released.
    /// False if none ever is, so that the limits contradict each other.
    #[inline(always)]
    fn exchange(&mut self, work: &mut Vec<f64>) -> bool {
        let side = self.binding[self.factored].side;
        work.iter_mut().for_each(|share| *share *= if share.abs() > 1e-9 { -side } else { 0.0 });
        work.push(side);
        self.ratio_test(work, f64::INFINITY)
    }

    fn release(&mut self, index: usize) {
        self.binding.remove(index);
        self.factored = self.factored.min(index);
    }
}

pub(super) struct Meshed {
    island: Range<usize>,
    /// The island's balance comes first.
    pub monitored: Vec<Monitored>,
    steps: Vec<ActiveSet>,
    /// By zone, for one step: intercept, weight, price and consumption.
    columns: [Vec<f64>; 4],
    work: Vec<f64>,
}

impl Meshed {
    pub fn new(island: Range<usize>, steps: usize) -> Self {
        let binding = vec![Binding { row: 0, side: 0.0, multiplier: 0.0 }];
        Self {
            monitored: vec![Monitored::subtree(island.start, 0, island.len())],
            steps: vec![ActiveSet { binding, ..ActiveSet::default() }; steps],
            columns: std::array::from_fn(|_| vec![0.0; island.len()]),
            work: Vec::new(),
            island,
        }
    }

    pub fn reweigh(&mut self) {
        self.steps.iter_mut().for_each(|active| active.factored = 0);
    }

    /// Writes the multipliers of the binding edges, and leaves the others as they are.
    pub fn multipliers(&self, multipliers: &mut [f64]) {
        for (step, active) in self.steps.iter().enumerate() {
            for binding in &active.binding {
                multipliers[self.monitored[binding.row].edge * self.steps.len() + step] = binding.multiplier;
            }
        }
    }

    /// False if no consumption at all keeps the limits, which only phase shifts can cause.
    pub fn update(&mut self, rows: &UpdateRows<'_>, updated: &mut [f64]) -> bool {
        wide(
            #[inline(always)]
            || {
                let mut is_feasible = true;
                for step in 0..rows.steps {
                    for (index, zone) in self.island.clone().enumerate() {
                        self.columns[0][index] = rows.intercept(zone * rows.steps + step);
                        self.columns[1][index] = rows.weights[zone * rows.steps + step];
                    }
                    is_feasible &= self.solve(step, rows);
                    for (zone, price) in self.island.clone().zip(&self.columns[2]) {
                        updated[zone * rows.steps + step] = *price;
                    }
                }
                is_feasible
            },
        )
    }

    #[inline(always)]
    fn solve(&mut self, step: usize, rows: &UpdateRows<'_>) -> bool {
        let (active, monitored, work) = (&mut self.steps[step], &self.monitored[..], &mut self.work);
        let [intercept, weights, prices, consumption] = &mut self.columns;
        let noise = 1e-13 * sum([intercept], |[intercept]| intercept.abs());
        let (mut is_feasible, mut entering) = (true, false);
        for _ in 0..20 + 10 * monitored.len() {
            if active.factored < active.binding.len() {
                if active.extend(monitored, weights, work) {
                    continue;
                } else if !entering || active.factored + 1 < active.binding.len() {
                    active.release(active.factored);
                    continue;
                } else if active.exchange(work) {
                    continue;
                }
                active.release(active.factored);
                is_feasible = false;
                break;
            }
            work.clear();
            for binding in &active.binding {
                let (low, high) = monitored[binding.row].limits(rows, step);
                let limit = if binding.side < 0.0 { low } else { high };
                work.push(monitored[binding.row].dot(intercept) - limit);
            }
            active.forward(work);
            active.backward(work);
            work.iter_mut().zip(&active.binding).for_each(|(goal, binding)| *goal -= binding.multiplier);
            if active.ratio_test(work, 1.0) {
                continue;
            }
            write_prices(&active.binding, monitored, prices);
            map(consumption, [intercept, weights, prices], |[free, weight, price]| free - weight * price);
            let (mut worst, mut violated) = (noise, None);
            for (index, row) in monitored.iter().enumerate() {
                let ((low, high), flow) = (row.limits(rows, step), row.dot(consumption));
                let excess = (flow - high).max(low - flow);
                if excess > worst && active.binding.iter().all(|binding| binding.row != index) {
                    let side = if flow > high { 1.0 } else { -1.0 };
                    (worst, violated) = (excess, Some(Binding { row: index, side, multiplier: 0.0 }));
                }
            }
            let Some(violated) = violated else { return true };
            active.binding.push(violated);
            entering = true;
        }
        write_prices(&active.binding, monitored, prices);
        is_feasible
    }
}

/// Writes the prices that the binding edges' multipliers amount to.
#[inline(always)]
fn write_prices(binding: &[Binding], monitored: &[Monitored], prices: &mut [f64]) {
    prices.fill(0.0);
    for binding in binding {
        let row = &monitored[binding.row];
        add_scaled(&mut prices[row.zones.clone()], &row.factors, binding.multiplier);
    }
}
