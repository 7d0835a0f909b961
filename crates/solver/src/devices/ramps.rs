//! Ramp limits: a chain of steps, each within reach of the one before.

use std::ops::Range;

use super::{Setup, ValueFunction};
use ducagrid_duca::collapsed::lanes::{clamp, largest, max, min};
use ducagrid_model::Generator;

/// Within this share of the largest power or slope, a difference is rounding error.
const ROUNDING: f64 = 1e-12;

/// The cost of one step is `linear·p + curvature·p²/2`, plus `length·rise·max(p − at, 0)` for each kink.
pub(super) struct Stages<'a> {
    pub linear: &'a [f64],
    pub curvature: &'a [f64],
    /// `(at, rise)`.
    pub kinks: &'a [(f64, f64)],
    pub lengths: &'a [f64],
    pub low: &'a [f64],
    pub high: &'a [f64],
}

impl Stages<'_> {
    /// The least and the greatest slope of a step's cost at `power`. At a limit, one of them is infinite.
    #[inline(always)]
    fn slopes(&self, step: usize, power: f64, noise: f64) -> (f64, f64) {
        let smooth = self.linear[step] + self.curvature[step] * power;
        let up_to = |power: f64| {
            self.kinks
                .iter()
                .filter(|kink| kink.0 < power)
                .fold(smooth, |sum, kink| sum + self.lengths[step] * kink.1)
        };
        let least = if power - noise <= self.low[step] { f64::NEG_INFINITY } else { up_to(power - noise) };
        (least, if power + noise >= self.high[step] { f64::INFINITY } else { up_to(power + noise) })
    }
}

/// How far the power may move into each step from the one before.
pub(super) struct Ramps {
    up: Vec<f64>,
    down: Vec<f64>,
    noise: f64,
    /// The last solution in which a ramp was active. Empty before that.
    last: Vec<f64>,
}

impl Ramps {
    /// Ramps apply between two steps in which it is on. Also narrows `low` and `high` to what the ramps can reach.
    /// Where a ramp cannot bridge two steps' limits it is stretched just enough, and the flag returned is set.
    pub fn new(
        generator: &Generator,
        is_on: impl Fn(usize) -> bool,
        low: &mut [f64],
        high: &mut [f64],
        setup: &Setup,
    ) -> (Option<Self>, bool) {
        if generator.ramp_up.is_none() && generator.ramp_down.is_none() {
            return (None, false);
        }
        let size = largest(low) + largest(high) + generator.initial_power.unwrap_or(0.0).abs();
        let was_on = generator.commitment.as_ref().is_none_or(|rules| rules.initially_on);
        let linked = |step: usize| is_on(step) && step.checked_sub(1).map_or(was_on, &is_on);
        let moves = |ramp: Option<f64>| {
            setup.each_step(|step| match ramp {
                Some(ramp) if linked(step) => (2.0 * size).min(ramp * setup.horizon.ramp_hours(step)),
                _ => 2.0 * size,
            })
        };
        let (mut up, mut down) = (moves(generator.ramp_up), moves(generator.ramp_down));
        let mut stretched = false;
        let mut before = generator.initial_power.map(|power| (power, power));
        for step in 0..low.len() {
            if let Some((least, most)) = before {
                stretched |=
                    (low[step] - most - up[step]).max(least - high[step] - down[step]) > ROUNDING * size;
                up[step] = up[step].max(low[step] - most);
                down[step] = down[step].max(least - high[step]);
                low[step] = clamp(least - down[step], low[step], high[step]);
                high[step] = clamp(most + up[step], low[step], high[step]);
            }
            before = Some((low[step], high[step]));
        }
        for step in (1..low.len()).rev() {
            low[step - 1] = clamp(low[step] - up[step], low[step - 1], high[step - 1]);
            high[step - 1] = clamp(high[step] + down[step], low[step - 1], high[step - 1]);
        }
        (Some(Self { up, down, noise: ROUNDING * size, last: Vec::new() }), stretched)
    }

    /// By how much the change into a step is within the ramp up, and within the ramp down.
    #[inline(always)]
    fn room(&self, step: usize, power: &[f64]) -> (f64, f64) {
        let change = power[step] - power[step - 1];
        (self.up[step] - change, self.down[step] + change)
    }

    /// Turns each step's separate optimum into the optimum under the ramps, by an active-set method.
    ///
    /// Blocks of steps that are each optimal, and keep the ramps between them, are optimal together. The first guess is
    /// the blocks that active ramps joined last time. Two that clash are merged.
    pub fn enforce(
        &mut self,
        stages: &Stages,
        power: &mut [f64],
        cost: &mut ValueFunction,
        starts: &mut Vec<usize>,
    ) {
        let steps = power.len();
        let least_room = |step: usize, power: &[f64]| min(self.room(step, power).0, self.room(step, power).1);
        if (1..steps).all(|step| least_room(step, power) >= 0.0) {
            return;
        }
        let (mut end, mut solved) = (0, 0);
        starts.clear();
        while end < steps && solved < steps && !self.last.is_empty() {
            // Blocks that have changed shape are solved together, and with the next one that has not.
            let (mut start, mut has_changed) = (end, false);
            while end < steps {
                let from = end;
                let is_inactive = |step: &usize| least_room(*step, &self.last) > self.noise;
                end = (from + 1..steps).find(is_inactive).unwrap_or(steps);
                if end == from + 1 || self.shift(from..end, stages, power) {
                    break;
                }
                has_changed = true;
            }
            if has_changed {
                self.solve(start..end, stages, power, cost);
            }
            while let Some(before) = starts.pop_if(|_| least_room(start, power) < 0.0) {
                (start, solved) = (before, solved + end - before);
                self.solve(start..end, stages, power, cost);
            }
            starts.push(start);
        }
        // Merging has cost as much as solving all at once.
        if end < steps {
            self.solve(0..steps, stages, power, cost);
        }
        power.clone_into(&mut self.last);
    }

    /// Moves a block of the last solution up or down as a whole, to its best level. Returns whether the ramps'
    /// multipliers then have the right signs (the KKT conditions), which makes it the best of any shape.
    fn shift(&self, steps: Range<usize>, stages: &Stages, power: &mut [f64]) -> bool {
        let (mut slope, mut curvature, mut size) = (0.0, 0.0, 0.0);
        for step in steps.clone() {
            let (least, most) = stages.slopes(step, self.last[step], self.noise);
            // A step at a limit or a kink pins the block.
            slope += if least == most { least } else { f64::NAN };
            (curvature, size) = (curvature + stages.curvature[step], size + stages.linear[step].abs());
        }
        let shift = if slope.is_nan() { 0.0 } else { -slope / curvature };
        // The range of the multiplier of the ramp into each step, which the slopes before it add up to.
        let (mut multiplier, mut is_optimal, noise) = ((0.0, 0.0), true, ROUNDING * size);
        for step in steps.clone() {
            power[step] = self.last[step] + shift;
            let (up, down) =
                if step + 1 < steps.end { self.room(step + 1, &self.last) } else { (f64::MAX, f64::MAX) };
            let (least, most) = stages.slopes(step, power[step], self.noise);
            multiplier.0 = max(multiplier.0 + least, if down > self.noise { 0.0 } else { f64::MIN });
            multiplier.1 = min(multiplier.1 + most, if up > self.noise { 0.0 } else { f64::MAX });
            is_optimal &= multiplier.0 <= multiplier.1 + noise
                && (stages.low[step]..=stages.high[step]).contains(&power[step]);
        }
        is_optimal
    }

    /// The best power over a block of steps, by dynamic programming. The value function is the least cost so far, by
    /// the power in the latest step.
    pub fn solve(&self, steps: Range<usize>, stages: &Stages, power: &mut [f64], cost: &mut ValueFunction) {
        cost.clear(stages.kinks.len());
        for step in steps.clone() {
            let (moves, limits) = ([self.down[step], self.up[step]], [stages.low[step], stages.high[step]]);
            cost.step(
                moves,
                limits,
                [stages.linear[step], stages.curvature[step], stages.lengths[step]],
                stages.kinks,
            );
            power[step] = clamp(cost.argmin, limits[0], limits[1]);
        }
        for step in (steps.start + 1..steps.end).rev() {
            let reachable =
                clamp(power[step - 1], power[step] - self.up[step], power[step] + self.down[step]);
            power[step - 1] = clamp(reachable, stages.low[step - 1], stages.high[step - 1]);
        }
    }
}
