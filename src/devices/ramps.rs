//! Ramp limits: a chain of steps, each within reach of the one before.

use std::ops::Range;

use super::{Setup, Valley};
use crate::case::Generator;
use crate::duca::collapsed::lanes::{clamp, largest};

/// The steps on each side of the broken ramps that are solved with them at first, and a quarter more.
const FIRST_MARGIN: usize = 4;

/// The cost of one step is `linear·p + curvature·p²/2`, plus `rise·max(p − at, 0)` for each kink.
pub(super) struct Stages<'a> {
    pub linear: &'a [f64],
    pub curvature: &'a [f64],
    /// `(at, rise)`.
    pub kinks: &'a [(f64, f64)],
    pub low: &'a [f64],
    pub high: &'a [f64],
}

/// How far the power may move into each step from the one before.
pub(super) struct Ramps {
    up: Vec<f64>,
    down: Vec<f64>,
}

impl Ramps {
    /// Also narrows `low` and `high` to what the ramps can reach. Where a ramp cannot bridge two
    /// steps' limits it is stretched just enough, and the flag returned is set.
    pub fn new(
        generator: &Generator,
        low: &mut [f64],
        high: &mut [f64],
        setup: &Setup,
    ) -> (Option<Self>, bool) {
        if generator.ramp_up.is_none() && generator.ramp_down.is_none() {
            return (None, false);
        }
        let size = largest(low) + largest(high) + generator.initial_power.unwrap_or(0.0).abs();
        let linked = |step: usize| {
            generator.online.at(step) != 0.0 && generator.online.at(step.saturating_sub(1)) != 0.0
        };
        let moves = |ramp: Option<f64>| {
            let free = 2.0 * size;
            setup.each_step(|step| {
                ramp.filter(|_| linked(step)).map_or(free, |ramp| free.min(ramp * setup.horizon.dt()))
            })
        };
        let (mut up, mut down) = (moves(generator.ramp_up), moves(generator.ramp_down));
        let mut stretched = false;
        let mut before = generator.initial_power.map(|power| (power, power));
        for step in 0..low.len() {
            if let Some((least, most)) = before {
                stretched |=
                    (low[step] - most - up[step]).max(least - high[step] - down[step]) > 1e-12 * size;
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
        (Some(Self { up, down }), stretched)
    }

    fn holds(&self, step: usize, power: &[f64]) -> bool {
        let change = power[step] - power[step - 1];
        change <= self.up[step] && -change <= self.down[step]
    }

    /// Turns each step's own best power into the best that keeps the ramps.
    ///
    /// Only the stretch around the broken ramps is solved. If it ignores the ramps at its two ends and
    /// still keeps them, it is exact. Otherwise it grows.
    pub fn enforce(&self, stages: &Stages, power: &mut [f64], valley: &mut Valley) {
        let steps = power.len();
        let mut broken = (1..steps).filter(|step| !self.holds(*step, power));
        let Some(first) = broken.next() else { return };
        let last = broken.next_back().unwrap_or(first);
        let mut margin = FIRST_MARGIN + (last - first) / 4;
        loop {
            let (start, end) = (first.saturating_sub(margin), steps.min(last + margin));
            self.solve(start..end, stages, power, valley);
            if [start, end].iter().all(|&edge| edge == 0 || edge == steps || self.holds(edge, power)) {
                return;
            }
            margin = 2 * (end - start);
        }
    }

    /// The best power over a stretch of steps, by dynamic programming. The valley is the least cost so
    /// far, by the power in the last step.
    pub fn solve(&self, steps: Range<usize>, stages: &Stages, power: &mut [f64], valley: &mut Valley) {
        valley.clear(stages.kinks.len());
        for step in steps.clone() {
            let (moves, limits) = ([self.down[step], self.up[step]], [stages.low[step], stages.high[step]]);
            valley.step(moves, limits, [stages.linear[step], stages.curvature[step]], stages.kinks);
            power[step] = clamp(valley.lowest, limits[0], limits[1]);
        }
        for step in (steps.start + 1..steps.end).rev() {
            let reachable =
                clamp(power[step - 1], power[step] - self.up[step], power[step] + self.down[step]);
            power[step - 1] = clamp(reachable, stages.low[step - 1], stages.high[step - 1]);
        }
    }
}
