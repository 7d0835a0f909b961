//! A lower bound on the cost of the steps still to come, by the units' phases and the store's energy.
//!
//! This is dynamic programming backwards on a grid of energies. Each step's cost is replaced by a function
//! below it that is linear between grid points. The min-plus convolution of two such functions is concave
//! within each cell, so the line through its values at the cell's ends lies below it. By induction, every
//! value here, read by interpolation, is a true bound.

use super::table::{Corner, Line, Table, set_of};
use crate::devices::{Minded, Phase, Stock, Switch};
use ducagrid_duca::collapsed::lanes::{min, update, wide};

/// The fewest and the most cells, and the most values kept in all.
const CELLS: (usize, usize) = (16, 2048);
const MOST_VALUES: usize = 8_000_000;

/// Energy is divided by the share that is kept since the start, so that a store at rest stays on its point.
struct Grid {
    origin: f64,
    width: f64,
    points: usize,
    /// By step, that share at its end.
    kept: Vec<f64>,
}

impl Grid {
    fn position(&self, step: usize, energy: f64) -> f64 {
        (energy / self.kept[step] - self.origin) / self.width
    }

    fn energy(&self, step: usize, point: usize) -> f64 {
        (self.origin + point as f64 * self.width) * self.kept[step]
    }

    /// The last point at or below an energy, or the first.
    fn below(&self, step: usize, energy: f64) -> usize {
        ((self.position(step, energy) + 1e-9) as usize).min(self.points - 1)
    }
}

pub struct CostToGo {
    /// On the cost of every plan. Infinite if there is none.
    pub bound: f64,
    grid: Grid,
    /// By free unit: its loosened rules, and their phases.
    rules: Vec<(Switch, Vec<Phase>)>,
    minded: Minded,
    states: usize,
    /// By step, state at its end, and point.
    values: Vec<f64>,
}

impl CostToGo {
    /// Keeps what is `minded` of the rules, and takes about `work` additions. None if the
    /// horizon is too long for any grid.
    pub fn new(table: &Table, minded: Minded, work: f64) -> Option<Self> {
        let loosened = table.units().map(|unit| unit.switch.loosened(minded));
        let rules: Vec<_> = loosened.map(|loose| (loose.clone(), loose.phases())).collect();
        let (steps, states) = (table.steps(), rules.iter().map(|own| own.1.len()).product::<usize>());
        let grid = grid(table.merit.stock.as_ref(), steps, states, work)?;
        let values = vec![0.0; steps * states * grid.points];
        let mut own = Self { bound: f64::INFINITY, grid, rules, minded, states, values };
        wide(
            #[inline(always)]
            || own.fill(table),
        );
        Some(own)
    }

    /// The state that stands for these phases under the strict rules.
    pub(super) fn state(&self, table: &Table, phases: &[Phase]) -> usize {
        let each = self.rules.iter().zip(table.units()).zip(phases);
        self.number(each.map(|(((loose, _), unit), phase)| loose.nearest(&unit.switch, *phase, self.minded)))
    }

    fn number(&self, phases: impl Iterator<Item = Phase>) -> usize {
        phases
            .zip(&self.rules)
            .fold(0, |state, (phase, (_, all))| state * all.len() + all.binary_search(&phase).unwrap_or(0))
    }

    fn phases(&self, mut state: usize) -> Vec<Phase> {
        let mut phases = vec![Phase::default(); self.rules.len()];
        for (phase, (_, all)) in phases.iter_mut().zip(&self.rules).rev() {
            (*phase, state) = (all[state % all.len()], state / all.len());
        }
        phases
    }

    /// From the end of a step on.
    #[inline]
    pub(super) fn after(&self, step: usize, state: usize, energy: f64) -> f64 {
        let points = self.grid.points;
        read(
            &self.values[(step * self.states + state) * points..][..points],
            self.grid.position(step, energy),
        )
    }

    #[inline(always)]
    fn fill(&mut self, table: &Table) {
        let (points, states, stock) = (self.grid.points, self.states, table.merit.stock.as_ref());
        let phases: Vec<Vec<Phase>> = (0..states).map(|state| self.phases(state)).collect();
        // By the state that a step ends in, the cost from its start on.
        let (mut through, mut ending, mut turned) =
            (vec![0.0; states * points], vec![0.0; points], Vec::new());
        for step in (0..table.steps()).rev() {
            let holding =
                stock.map_or(vec![0.0], |stock| self.holding(stock, step, table.merit.store_price[step]));
            let kernel = |set: usize| {
                Kernel::new(table.lines(step, set), &self.grid, step, table.merit.store_price[step])
            };
            let kernels: Vec<Kernel> = (0..1 << self.rules.len()).map(kernel).collect();
            for (state, through) in through.chunks_exact_mut(points).enumerate() {
                let kernel = &kernels[set_of(&phases[state])];
                ending.copy_from_slice(&holding);
                update(&mut ending, [&self.values[(step * states + state) * points..]], |own, [later]| {
                    own + later
                });
                if let Some(stock) = stock
                    .filter(|_| kernel.lacking > table.merit.slack && table.merit.reserve_price.is_infinite())
                {
                    let least =
                        stock.reserve_base[step] + (kernel.lacking - table.merit.slack) / stock.reserve_rate;
                    ending[..self.grid.below(step, least)].fill(f64::INFINITY);
                }
                if stock.is_some_and(|stock| stock.can_waste) {
                    (1..points).for_each(|point| ending[point] = min(ending[point], ending[point - 1]));
                }
                kernel.convolve(&ending, through, stock.is_some_and(|stock| stock.can_waste));
            }
            let first = [self.rules.iter().map(|own| own.0.first).collect()];
            for (state, before) in (if step > 0 { &phases[..] } else { &first[..] }).iter().enumerate() {
                ending.fill(f64::INFINITY);
                'sets: for set in (0..kernels.len()).filter(|set| !kernels[*set].costs.is_empty()) {
                    let mut cost = 0.0;
                    turned.clear();
                    for (bit, ((loose, _), phase)) in self.rules.iter().zip(before).enumerate() {
                        let Some(turn) = loose.turn(*phase, step, set >> bit & 1 == 1) else {
                            continue 'sets;
                        };
                        cost += turn.cost;
                        turned.push(turn.phase);
                    }
                    let next = &through[self.number(turned.iter().copied()) * points..];
                    update(&mut ending, [next], |least, [next]| min(next + cost, least));
                }
                if step > 0 {
                    self.values[((step - 1) * states + state) * points..][..points].copy_from_slice(&ending);
                }
            }
        }
        let start = stock.map_or(0.0, |stock| (stock.initial - self.grid.origin) / self.grid.width);
        self.bound = table.constant + read(&ending, start);
    }

    /// By point, at most what it costs to end a step there. Infinite in the cells outside the firm band.
    fn holding(&self, stock: &Stock, step: usize, price: f64) -> Vec<f64> {
        let (grid, floor) = (&self.grid, stock.firm[0][step]);
        let (first, last) =
            (grid.below(step, floor), (grid.position(step, stock.firm[1][step]) - 1e-9).ceil() as usize);
        let cell = grid.width * grid.kept[step];
        let cost = |point: usize| {
            let energy = grid.energy(step, point);
            // A target may lie within a cell, so each is moved out by one.
            let outside = (stock.wanted[0][step] - cell - energy).max(0.0)
                + (energy - stock.wanted[1][step] - cell).max(0.0);
            let left = if step + 1 == grid.kept.len() { stock.final_value * energy } else { 0.0 };
            if (first..=last).contains(&point) { stock.target_price * outside - left } else { f64::INFINITY }
        };
        let mut costs: Vec<f64> = (0..grid.points).map(cost).collect();
        if step + 1 == grid.kept.len() && floor - grid.energy(step, first) > 1e-6 * cell {
            // Rounding the last floor down must not give energy away, so its cell is tilted around it.
            for (point, cost) in costs.iter_mut().enumerate().skip(first).take(2) {
                *cost += price.max(0.0) * (floor - grid.energy(step, point));
            }
        }
        costs
    }
}

fn grid(stock: Option<&Stock>, steps: usize, states: usize, work: f64) -> Option<Grid> {
    let most = MOST_VALUES / (steps * states);
    let Some(stock) = stock else {
        return (most > 0).then(|| Grid { origin: 0.0, width: 1.0, points: 1, kept: vec![1.0; steps] });
    };
    let kept: Vec<f64> = (1..=steps).map(|step| stock.keep.powi(step as i32)).collect();
    let ends = |side: usize| {
        stock.firm[side].iter().zip(&kept).map(|(energy, kept)| energy / kept).chain([stock.initial])
    };
    let origin = ends(0).fold(f64::INFINITY, f64::min);
    let span = (ends(1).fold(origin, f64::max) - origin).max(1e-12);
    // A step's convolution costs the square of the cells, times the share of them that it can cross.
    let crossed: f64 =
        (0..steps).map(|step| ((stock.high[step] - stock.low[step]) / span).min(2.0) + 0.02).sum();
    let cells = ((work / (states as f64 * crossed)).sqrt() as usize).clamp(CELLS.0, CELLS.1).min(most);
    (cells >= CELLS.0).then(|| Grid { origin, width: span / cells as f64, points: cells + 1, kept })
}

/// The value between two points. Within rounding of a point, the other may be infinite.
#[inline]
fn read(values: &[f64], position: f64) -> f64 {
    let point = ((position + 1e-9) as usize).min(values.len() - 1);
    match values.get(point + 1).filter(|_| position - point as f64 > 1e-9) {
        Some(next) if values[point].max(*next).is_infinite() => f64::INFINITY,
        Some(next) => values[point] + (position - point as f64) * (next - values[point]),
        None => values[point],
    }
}

/// At most what a step costs, by the number of cells that the energy moves.
struct Kernel {
    first: isize,
    costs: Vec<f64>,
    /// The least reserve that is left for the store to hold.
    lacking: f64,
}

impl Kernel {
    /// Each cell gets a tangent, at the point that is best if energy is worth `worth`. So little is lost where
    /// a cell has a kink or an end in it.
    fn new(lines: &[Line], grid: &Grid, step: usize, worth: f64) -> Self {
        let (cell, corners) = (grid.width * grid.kept[step], || lines.iter().flat_map(|line| &line.corners));
        let reach = grid.points as f64;
        let cells = |change: f64| (change / cell).clamp(-reach, reach);
        let Some(first) = corners().map(|corner| cells(corner.change).floor() as isize).min() else {
            return Self { first: 0, costs: Vec::new(), lacking: 0.0 };
        };
        let last = corners().map(|corner| cells(corner.change).ceil() as isize).max().unwrap_or(first);
        let mut costs = vec![f64::INFINITY; (last - first) as usize + 1];
        let mut lower = |from: isize, to: isize, at: &Corner, slope: f64| {
            for point in from..=to {
                let cost = &mut costs[(point - first) as usize];
                *cost = min(at.cost + slope * (point as f64 * cell - at.change), *cost);
            }
        };
        for line in lines {
            let span = |from: &Corner, to: &Corner| {
                (cells(from.change).floor() as isize, cells(to.change).ceil() as isize)
            };
            if let [only] = &line.corners[..] {
                lower(span(only, only).0, span(only, only).1, only, worth);
            }
            // Each piece stands alone. In the cell of its better end, it runs on at the slope `worth`.
            for [left, right] in line.corners.array_windows() {
                let slope = (right.cost - left.cost) / (right.change - left.change);
                let (best, (from, to)) = (if slope < worth { right } else { left }, span(left, right));
                let (near, far) = span(best, best);
                lower(near, far, best, worth);
                if slope < worth {
                    lower(from, near - 1, best, slope)
                } else {
                    lower(far + 1, to, best, slope)
                }
            }
        }
        Self { first, costs, lacking: corners().map(|corner| corner.lacking).fold(f64::INFINITY, min) }
    }

    /// By the point that a step starts from, the least of its cost and of the cost `after` it.
    /// One that `overflows` loses what would pass the last point.
    #[inline(always)]
    fn convolve(&self, after: &[f64], before: &mut [f64], overflows: bool) {
        before.fill(f64::INFINITY);
        let points = after.len() as isize;
        for (moved, &cost) in (self.first..).zip(&self.costs).filter(|(moved, _)| *moved > -points) {
            let (from, to) = (0.max(-moved) as usize, (points - moved).clamp(0, points) as usize);
            let (within, beyond) = before[from..].split_at_mut(to - from);
            update(within, [&after[(from as isize + moved).min(points) as usize..]], |least, [after]| {
                min(after + cost, least)
            });
            if overflows {
                update(beyond, [], |least, []| min(after[after.len() - 1] + cost, least));
            }
        }
    }
}
