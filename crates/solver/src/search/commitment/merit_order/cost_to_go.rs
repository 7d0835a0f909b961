//! A lower bound on the cost of the steps still to come, by the units' states and the state of charge.
//!
//! This is dynamic programming backwards on a grid of energies. Each step's cost is replaced by a function
//! below it that is linear between grid points. The min-plus convolution of two such functions is concave
//! within each cell, so the line through its values at the cell's ends lies below it. By induction, every
//! value here, read by interpolation, is a true bound.

use super::cost_table::{CostTable, running_set};
use super::model::MeritModel;
use super::step_cost::{Breakpoint, StepCost};
use crate::devices::{CommitmentRules, CommitmentState, KeptRules, StorageModel};
use ducagrid_duca::collapsed::lanes::{min, update, wide};

/// The fewest and the most cells, and the most values and the most joint states of the units that are kept.
const FEWEST_CELLS: usize = 16;
const MOST_CELLS: usize = 2048;
const MOST_VALUES: usize = 8_000_000;
const MOST_STATES: f64 = 300.0;

impl MeritModel {
    /// As much of `rules` as the units' states allow. None if it is about starts that no unit counts.
    pub fn affordable(&self, rules: KeptRules) -> Option<KeptRules> {
        let unit_rules = || self.units.iter().map(|unit| &unit.rules);
        if rules.starts && !unit_rules().any(CommitmentRules::counts_starts) {
            return None;
        }
        let states = |kept| unit_rules().map(move |unit| unit.relaxed(kept).states().len() as f64);
        let mut shorter = (1..=rules.longest).rev().map(|longest| KeptRules { longest, ..rules });
        shorter.find(|rules| states(*rules).product::<f64>() <= MOST_STATES)
    }
}

/// Energy is divided by the share that self-discharge has left so far, so that idle storage stays on its point.
struct SocGrid {
    origin: f64,
    width: f64,
    points: usize,
    /// By step, that share at its end.
    kept: Vec<f64>,
}

impl SocGrid {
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
    /// On the cost of every schedule. Infinite if there is none.
    pub bound: f64,
    grid: SocGrid,
    /// By free unit: its relaxed rules, and their states.
    rules: Vec<(CommitmentRules, Vec<CommitmentState>)>,
    kept_rules: KeptRules,
    states: usize,
    /// By step, state at its end, and point.
    values: Vec<f64>,
}

impl CostToGo {
    /// Keeps the `kept_rules` of commitment, and takes about `work` additions. None if the
    /// horizon is too long for any grid.
    pub fn new(table: &CostTable, kept_rules: KeptRules, work: f64) -> Option<Self> {
        let relaxed = table.free_units().map(|unit| unit.rules.relaxed(kept_rules));
        let rules: Vec<_> = relaxed.map(|loose| (loose.clone(), loose.states())).collect();
        let (steps, states) =
            (table.steps(), rules.iter().map(|(_, unit_states)| unit_states.len()).product::<usize>());
        let grid = fit_grid(table.model.pool.as_ref(), steps, states, work)?;
        let values = vec![0.0; steps * states * grid.points];
        let mut to_go = Self { bound: f64::INFINITY, grid, rules, kept_rules, states, values };
        wide(
            #[inline(always)]
            || to_go.fill(table),
        );
        Some(to_go)
    }

    /// The joint state that stands for these states of the units under the strict rules.
    pub fn state(&self, table: &CostTable, unit_states: &[CommitmentState]) -> usize {
        let (units, kept) = (self.rules.iter().zip(table.free_units()).zip(unit_states), self.kept_rules);
        self.number(units.map(|(((loose, _), unit), state)| loose.nearest(&unit.rules, *state, kept)))
    }

    fn number(&self, unit_states: impl Iterator<Item = CommitmentState>) -> usize {
        let units = unit_states.zip(&self.rules);
        units.fold(0, |state, (unit_state, (_, known))| {
            state * known.len() + known.binary_search(&unit_state).unwrap_or(0)
        })
    }

    fn unit_states(&self, mut state: usize) -> Vec<CommitmentState> {
        let mut unit_states = vec![CommitmentState::default(); self.rules.len()];
        for (unit_state, (_, known)) in unit_states.iter_mut().zip(&self.rules).rev() {
            (*unit_state, state) = (known[state % known.len()], state / known.len());
        }
        unit_states
    }

    /// The cost to go from the end of a step.
    #[inline]
    pub fn after(&self, step: usize, state: usize, energy: f64) -> f64 {
        let points = self.grid.points;
        let values = &self.values[(step * self.states + state) * points..][..points];
        interpolate(values, self.grid.position(step, energy))
    }

    /// The backward recursion.
    #[inline(always)]
    fn fill(&mut self, table: &CostTable) {
        let (points, states, pool) = (self.grid.points, self.states, table.model.pool.as_ref());
        let unit_states: Vec<_> = (0..states).map(|state| self.unit_states(state)).collect();
        let first = [self.rules.iter().map(|(loose, _)| loose.initial).collect()];
        // `through` has the cost from a step's start on, by the state that the step ends in.
        let (mut through, mut row, mut turned) = (vec![0.0; states * points], vec![0.0; points], Vec::new());
        for step in (0..table.steps()).rev() {
            let price = table.model.pool_price[step] / pool.map_or(1.0, |pool| pool.lengths[step]);
            let holding = pool.map_or(vec![0.0], |pool| self.holding(pool, step, price));
            let kernel = |set: usize| Kernel::new(table.costs(step, set), &self.grid, step, price);
            let kernels: Vec<Kernel> = (0..1 << self.rules.len()).map(kernel).collect();
            for (state, through) in through.chunks_exact_mut(points).enumerate() {
                let kernel = &kernels[running_set(&unit_states[state])];
                row.copy_from_slice(&holding);
                let later = &self.values[(step * states + state) * points..];
                update(&mut row, [later], |cost, [later]| cost + later);
                self.apply_reserve_and_waste(table.model, step, kernel.reserve_gap, &mut row);
                kernel.convolve(&row, through, pool.is_some_and(|pool| pool.can_waste));
            }
            for (state, before) in (if step > 0 { &unit_states[..] } else { &first[..] }).iter().enumerate() {
                row.fill(f64::INFINITY);
                for set in (0..kernels.len()).filter(|set| !kernels[*set].costs.is_empty()) {
                    let Some(cost) = self.transition(step, before, set, &mut turned) else { continue };
                    let next = &through[self.number(turned.iter().copied()) * points..];
                    update(&mut row, [next], |least, [next]| min(next + cost, least));
                }
                if step > 0 {
                    self.values[((step - 1) * states + state) * points..][..points].copy_from_slice(&row);
                }
            }
        }
        let start = pool.map_or(0.0, |pool| (pool.initial - self.grid.origin) / self.grid.width);
        self.bound = table.constant + interpolate(&row, start);
    }

    /// Bars the states of charge that cannot cover a hard `reserve_gap`, and lets a pool that can waste energy do so.
    #[inline(always)]
    fn apply_reserve_and_waste(&self, model: &MeritModel, step: usize, reserve_gap: f64, costs: &mut [f64]) {
        let Some(pool) = &model.pool else { return };
        if reserve_gap > model.tolerance && model.reserve_penalty.is_infinite() {
            let least = pool.reserve_base[step] + (reserve_gap - model.tolerance) / pool.reserve_rate[step];
            costs[..self.grid.below(step, least)].fill(f64::INFINITY);
        }
        if pool.can_waste {
            (1..costs.len()).for_each(|point| costs[point] = min(costs[point], costs[point - 1]));
        }
    }

    /// The start and stop costs of running `set` in a step, if the rules allow that. Writes the states `after` it.
    #[inline(always)]
    fn transition(
        &self,
        step: usize,
        before: &[CommitmentState],
        set: usize,
        after: &mut Vec<CommitmentState>,
    ) -> Option<f64> {
        after.clear();
        self.rules.iter().zip(before).enumerate().try_fold(0.0, |cost, (bit, ((loose, _), state))| {
            let transition = loose.transition(*state, step, set >> bit & 1 == 1)?;
            after.push(transition.state);
            Some(cost + transition.cost)
        })
    }

    /// By point, at most what it costs to end a step there. Infinite in the cells outside the hard limits.
    fn holding(&self, pool: &StorageModel, step: usize, price: f64) -> Vec<f64> {
        let (grid, floor) = (&self.grid, pool.hard[0][step]);
        let (first, last) =
            (grid.below(step, floor), (grid.position(step, pool.hard[1][step]) - 1e-9).ceil() as usize);
        let cell = grid.width * grid.kept[step];
        let cost = |point: usize| {
            let energy = grid.energy(step, point);
            // A target may lie within a cell, so each is moved out by one.
            let outside =
                (pool.soft[0][step] - cell - energy).max(0.0) + (energy - pool.soft[1][step] - cell).max(0.0);
            let left = if step + 1 == grid.kept.len() {
                pool.final_value * energy - pool.kink.cost(energy + cell)
            } else {
                0.0
            };
            if (first..=last).contains(&point) {
                pool.target_price[step] * outside - left
            } else {
                f64::INFINITY
            }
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

/// The finest grid that `work` additions and the memory allow.
fn fit_grid(pool: Option<&StorageModel>, steps: usize, states: usize, work: f64) -> Option<SocGrid> {
    let most = MOST_VALUES / (steps * states);
    let Some(pool) = pool else {
        return (most > 0).then(|| SocGrid { origin: 0.0, width: 1.0, points: 1, kept: vec![1.0; steps] });
    };
    let kept: Vec<f64> = pool
        .retention
        .iter()
        .scan(1.0, |kept, retention| {
            *kept *= retention;
            Some(*kept)
        })
        .collect();
    let ends = |side: usize| {
        pool.hard[side].iter().zip(&kept).map(|(energy, kept)| energy / kept).chain([pool.initial])
    };
    let origin = ends(0).fold(f64::INFINITY, f64::min);
    let span = (ends(1).fold(origin, f64::max) - origin).max(1e-12);
    // A step's convolution costs the square of the cells, times the share of them that it can cross.
    let crossed: f64 = (0..steps)
        .map(|step| (pool.lengths[step] * (pool.high[step] - pool.low[step]) / span).min(2.0) + 0.02)
        .sum();
    let cells =
        ((work / (states as f64 * crossed)).sqrt() as usize).clamp(FEWEST_CELLS, MOST_CELLS).min(most);
    (cells >= FEWEST_CELLS).then(|| SocGrid { origin, width: span / cells as f64, points: cells + 1, kept })
}

/// The value between two points. Within rounding of a point, the other may be infinite.
#[inline]
fn interpolate(values: &[f64], position: f64) -> f64 {
    let point = ((position + 1e-9) as usize).min(values.len() - 1);
    let (value, share) = (values[point], position - point as f64);
    match values.get(point + 1) {
        Some(next) if share > 1e-9 && value.max(*next).is_infinite() => f64::INFINITY,
        Some(next) if share > 1e-9 => value + share * (next - value),
        _ => value,
    }
}

/// At most what a step costs, by the number of cells that the energy moves.
struct Kernel {
    first: isize,
    costs: Vec<f64>,
    /// The least reserve that is left for the pool to give.
    reserve_gap: f64,
}

impl Kernel {
    /// Each cell gets a tangent, at the point that is best if stored energy has the marginal value `price`. So little
    /// is lost where a cell has a kink or an end in it.
    fn new(curves: &[StepCost], grid: &SocGrid, step: usize, price: f64) -> Self {
        let (cell, points) = (grid.width * grid.kept[step], || curves.iter().flat_map(|curve| &curve.points));
        let reach = grid.points as f64;
        let below = |point: &Breakpoint| (point.change / cell).clamp(-reach, reach).floor() as isize;
        let above = |point: &Breakpoint| (point.change / cell).clamp(-reach, reach).ceil() as isize;
        let Some(first) = points().map(below).min() else {
            return Self { first: 0, costs: Vec::new(), reserve_gap: 0.0 };
        };
        let last = points().map(above).max().unwrap_or(first);
        let mut costs = vec![f64::INFINITY; (last - first) as usize + 1];
        let mut lower = |from: isize, to: isize, at: &Breakpoint, slope: f64| {
            for point in from..=to {
                let cost = &mut costs[(point - first) as usize];
                *cost = min(at.cost + slope * (point as f64 * cell - at.change), *cost);
            }
        };
        for curve in curves {
            if let [only] = &curve.points[..] {
                lower(below(only), above(only), only, price);
            }
            // Each piece stands alone. In the cell of its better end, it runs on at the slope `price`.
            for [left, right] in curve.points.array_windows() {
                let slope = (right.cost - left.cost) / (right.change - left.change);
                let (best, from, to) = match slope < price {
                    true => (right, below(left), below(right) - 1),
                    false => (left, above(left) + 1, above(right)),
                };
                lower(below(best), above(best), best, price);
                lower(from, to, best, slope);
            }
        }
        Self { first, costs, reserve_gap: points().map(|point| point.reserve_gap).fold(f64::INFINITY, min) }
    }

    /// Min-plus convolution: by the point that a step starts from, the least sum of its cost and the cost `after` it.
    /// One that `overflows` loses what would pass the last point.
    #[inline(always)]
    fn convolve(&self, after: &[f64], before: &mut [f64], overflows: bool) {
        before.fill(f64::INFINITY);
        let points = after.len() as isize;
        for (moved, &cost) in (self.first..).zip(&self.costs).filter(|(moved, _)| *moved > -points) {
            let (from, to) = (0.max(-moved) as usize, (points - moved).clamp(0, points) as usize);
            let (within, beyond) = before[from..].split_at_mut(to - from);
            let reached = &after[(from as isize + moved).min(points) as usize..];
            update(within, [reached], |least, [after]| min(after + cost, least));
            if overflows {
                update(beyond, [], |least, []| min(after[after.len() - 1] + cost, least));
            }
        }
    }
}
