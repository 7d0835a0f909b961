//! The price update on an island with loops: a dual active-set method on shift factors.
//!
//! Each step keeps its full lines and their Cholesky factor from one iteration to the next.

use std::ops::Range;

use super::angles::add_scaled;
use super::radial::Rows;
use ducagrid_duca::collapsed::lanes::{map, sum, wide};

/// An edge whose limits are enforced. Its flow is `idle + factors · consumption`.
pub(super) struct Watched {
    edge: usize,
    /// The zones of the island that the factors cover. All others are zero.
    zones: Range<usize>,
    factors: Vec<f64>,
    idle: f64,
}

impl Watched {
    pub fn new(edge: usize, factors: &[f64], idle: f64) -> Self {
        let start = factors.iter().position(|factor| *factor != 0.0).unwrap_or(0);
        let end = factors.iter().rposition(|factor| *factor != 0.0).map_or(0, |last| last + 1);
        Self { edge, zones: start..end, factors: factors[start..end].to_vec(), idle }
    }

    /// An edge outside all loops, which carries what `count` zones from `start` consume.
    pub fn subtree(edge: usize, start: usize, count: usize) -> Self {
        Self { edge, zones: start..start + count, factors: vec![1.0; count], idle: 0.0 }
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
        let [own, others] =
            [self, other].map(|row| &row.factors[both.start - row.zones.start..][..both.len()]);
        sum([own, others, &weights[both]], |[a, b, weight]| a * b * weight)
    }
}

/// An edge that is at a limit.
#[derive(Clone, Copy)]
struct Held {
    row: usize,
    /// 1 at the greatest flow, −1 at the least, 0 for the balance.
    side: f64,
    multiplier: f64,
}

/// One step's held edges, and the factor of their weighted products. It covers the first `factored`.
#[derive(Clone, Default)]
struct Active {
    held: Vec<Held>,
    factor: Vec<f64>,
    factored: usize,
}

impl Active {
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

    /// Adds the next held edge to the factor. If it depends on those before it, returns false and
    /// leaves the combination of them that equals it in `work`.
    #[inline(always)]
    fn extend(&mut self, watched: &[Watched], weights: &[f64], work: &mut Vec<f64>) -> bool {
        let new = &watched[self.held[self.factored].row];
        work.clear();
        for held in &self.held[..self.factored] {
            work.push(new.weighted_dot(&watched[held.row], weights));
        }
        self.forward(work);
        let own = new.weighted_dot(new, weights);
        let pivot = own - sum([work], |[value]| value * value);
        if pivot <= 1e-13 * own {
            self.backward(work);
            return false;
        }
        self.factor.truncate(self.factored * (self.factored + 1) / 2);
        self.factor.extend(work.iter().chain([&pivot.sqrt()]));
        self.factored += 1;
        true
    }

    /// Moves the multipliers along `direction`, by `most` at most, and lets go of the first edge
    /// whose multiplier reaches zero. False if none does.
    fn slide(&mut self, direction: &[f64], most: f64) -> bool {
        let shrinking = self
            .held
            .iter()
            .zip(direction)
            .enumerate()
            .filter(|(_, (held, change))| held.side * **change < 0.0);
        let first = shrinking
            .map(|(index, (held, change))| (index, -held.multiplier / change))
            .min_by(|a, b| a.1.total_cmp(&b.1));
        let first = first.filter(|first| first.1 < most);
        let length = first.map_or(most, |first| first.1.max(0.0));
        if length.is_finite() {
            self.held.iter_mut().zip(direction).for_each(|(held, change)| held.multiplier += length * change);
        }
        first.inspect(|first| self.release(first.0)).is_some()
    }

    fn release(&mut self, index: usize) {
        self.held.remove(index);
        self.factored = self.factored.min(index);
    }
}

pub(super) struct Meshed {
    island: Range<usize>,
    /// The island's balance comes first.
    pub watched: Vec<Watched>,
    steps: Vec<Active>,
    /// By zone, for one step: pull, weight, price and consumption.
    columns: [Vec<f64>; 4],
    work: Vec<f64>,
}

impl Meshed {
    pub fn new(island: Range<usize>, steps: usize) -> Self {
        let balance = Active { held: vec![Held { row: 0, side: 0.0, multiplier: 0.0 }], ..Active::default() };
        Self {
            watched: vec![Watched::subtree(island.start, 0, island.len())],
            steps: vec![balance; steps],
            columns: std::array::from_fn(|_| vec![0.0; island.len()]),
            work: Vec::new(),
            island,
        }
    }

    pub fn reweigh(&mut self) {
        self.steps.iter_mut().for_each(|active| active.factored = 0);
    }

    /// Writes the multipliers of the edges that are held, and leaves the others as they are.
    pub fn multipliers(&self, multipliers: &mut [f64]) {
        for (step, active) in self.steps.iter().enumerate() {
            for held in &active.held {
                multipliers[self.watched[held.row].edge * self.steps.len() + step] = held.multiplier;
            }
        }
    }

    /// False if no consumption at all keeps the limits, which only phase shifts can cause.
    pub fn update(&mut self, rows: &Rows<'_>, updated: &mut [f64]) -> bool {
        wide(
            #[inline(always)]
            || {
                let mut possible = true;
                for step in 0..rows.steps {
                    for (index, zone) in self.island.clone().enumerate() {
                        self.columns[0][index] = rows.pull(zone * rows.steps + step);
                        self.columns[1][index] = rows.weights[zone * rows.steps + step];
                    }
                    possible &= self.solve(step, rows);
                    for (zone, price) in self.island.clone().zip(&self.columns[2]) {
                        updated[zone * rows.steps + step] = *price;
                    }
                }
                possible
            },
        )
    }

    #[inline(always)]
    fn solve(&mut self, step: usize, rows: &Rows<'_>) -> bool {
        let (active, watched, work) = (&mut self.steps[step], &self.watched[..], &mut self.work);
        let [pull, weights, prices, consumption] = &mut self.columns;
        let limits = |row: &Watched| {
            (
                rows.low[row.edge * rows.steps + step] - row.idle,
                rows.high[row.edge * rows.steps + step] - row.idle,
            )
        };
        let noise = 1e-13 * sum([pull], |[pull]| pull.abs());
        let (mut possible, mut entering) = (true, false);
        for _ in 0..20 + 10 * watched.len() {
            if active.factored < active.held.len() {
                if active.extend(watched, weights, work) {
                    continue;
                } else if !entering || active.factored + 1 < active.held.len() {
                    active.release(active.factored);
                    continue;
                }
                // The new edge repeats others. Trade them for it until one lets go.
                let side = active.held[active.factored].side;
                work.iter_mut().for_each(|share| *share *= if share.abs() > 1e-9 { -side } else { 0.0 });
                work.push(side);
                if active.slide(work, f64::INFINITY) {
                    continue;
                }
                active.release(active.factored);
                possible = false;
                break;
            }
            work.clear();
            for held in &active.held {
                let (low, high) = limits(&watched[held.row]);
                work.push(watched[held.row].dot(pull) - if held.side < 0.0 { low } else { high });
            }
            active.forward(work);
            active.backward(work);
            work.iter_mut().zip(&active.held).for_each(|(goal, held)| *goal -= held.multiplier);
            if active.slide(work, 1.0) {
                continue;
            }
            spread(&active.held, watched, prices);
            map(consumption, [pull, weights, prices], |[pull, weight, price]| pull - weight * price);
            let (mut worst, mut broken) = (noise, None);
            for (index, row) in watched.iter().enumerate() {
                let ((low, high), flow) = (limits(row), row.dot(consumption));
                let excess = (flow - high).max(low - flow);
                if excess > worst && active.held.iter().all(|held| held.row != index) {
                    worst = excess;
                    broken = Some(Held {
                        row: index,
                        side: if flow > high { 1.0 } else { -1.0 },
                        multiplier: 0.0,
                    });
                }
            }
            let Some(broken) = broken else { return true };
            active.held.push(broken);
            entering = true;
        }
        spread(&active.held, watched, prices);
        possible
    }
}

/// Writes the prices that the held edges' multipliers amount to.
#[inline(always)]
fn spread(held: &[Held], watched: &[Watched], prices: &mut [f64]) {
    prices.fill(0.0);
    for held in held {
        let row = &watched[held.row];
        add_scaled(&mut prices[row.zones.clone()], &row.factors, held.multiplier);
    }
}
