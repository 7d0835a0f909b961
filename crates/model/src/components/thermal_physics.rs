//! A thermal load's first-order (RC) model, solved exactly for a constant power.

use crate::{ThermalLoad, ThermalMode, TimeGrid};

impl ThermalLoad {
    /// 1 if its power warms it, and −1 if it cools it.
    pub fn sign(&self) -> f64 {
        if self.mode == ThermalMode::Cooling { -1.0 } else { 1.0 }
    }

    /// The share of a difference from the ambient that is left after `hours`.
    pub fn retention(&self, hours: f64) -> f64 {
        (-hours * self.loss / self.heat_capacity).exp()
    }

    /// The kelvins that one unit of heat, as power, adds in `hours`.
    pub fn thermal_response(&self, hours: f64) -> f64 {
        let lost = -(-hours * self.loss / self.heat_capacity).exp_m1();
        if lost > 0.0 { lost / self.loss } else { hours / self.heat_capacity }
    }

    /// The heat that it gains in a step at this temperature, without any power.
    pub fn passive_gain(&self, temperature: f64, step: usize) -> f64 {
        self.gains.at(step) + self.loss * (self.ambient.at(step) - temperature)
    }

    /// The temperature after a constant `power`, which is not above 0, for `hours` of a step.
    pub fn temperature_after(&self, before: f64, step: usize, power: f64, hours: f64) -> f64 {
        before
            + self.thermal_response(hours)
                * (self.passive_gain(before, step) - self.sign() * self.efficiency.at(step) * power)
    }

    /// The power that takes it from one temperature to another in `hours` of a step, within its limits.
    pub fn power_between(&self, before: f64, after: f64, step: usize, hours: f64) -> f64 {
        let heat = (after - before) / self.thermal_response(hours) - self.passive_gain(before, step);
        (-self.sign() * heat / self.efficiency.at(step)).max(-self.max_power.at(step)).min(0.0)
    }

    /// The edge of its comfort band that takes power to keep, and the one that too much power passes.
    pub fn band_edges(&self, step: usize) -> (f64, f64) {
        let (least, most) = self.band(step);
        if self.mode == ThermalMode::Cooling { (most, least) } else { (least, most) }
    }

    /// The temperature that it needs at the start of `steps` to keep that first edge in all
    /// of them with at `most` this power by step, by backward recursion. It is infinite if any will do.
    pub fn required_temperature(
        &self,
        steps: std::ops::Range<usize>,
        grid: &TimeGrid,
        most: impl Fn(usize) -> f64,
    ) -> f64 {
        let sign = self.sign();
        let needed = steps.rev().fold(f64::NEG_INFINITY, |later: f64, step| {
            let (edge, other) = self.band_edges(step);
            let from_zero = self.temperature_after(0.0, step, -most(step), grid.hours(step));
            (later.max(sign * edge).min(sign * other) - sign * from_zero)
                / self.retention(grid.hours(step)).max(1e-30)
        });
        sign * needed
    }
}
