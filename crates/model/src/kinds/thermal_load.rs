//! The fields of a thermal load.

use crate::Series;
use crate::format::{Bounds, Choice, Context, LARGEST, Object, declare};

pub const CELSIUS: Bounds = Bounds::new(-273.15, 1e4, "a temperature is in °C, from -273.15 to 10000");
const HEAT_CAPACITY: Bounds = Bounds::new(1e-9, LARGEST, "it must be above 0");

declare! {
    /// Takes power to keep a temperature: rooms, a water tank or a cold store. Temperatures are in °C.
    struct ThermalLoad, kind "thermal_load", checked by check {
        /// The most power that it takes.
        max_power: Series = CEILING, Required;
        /// Energy per kelvin.
        heat_capacity: f64 = Shape::Number(HEAT_CAPACITY), Required;
        /// The power that it loses for each kelvin above `ambient`.
        loss: f64 = AMOUNT, Required;
        /// The temperature around it.
        ambient: Series = Shape::Series(CELSIUS, SeriesRole::Rate, Quantity::Temperature), Required;
        /// Its temperature at the start.
        initial_temperature: f64 = Shape::Number(CELSIUS), Required;
        /// The minimum temperature at a step's end.
        min_temperature: Option<Series> = Shape::Series(CELSIUS, SeriesRole::Floor, Quantity::Temperature), Optional;
        /// The maximum temperature at a step's end.
        max_temperature: Option<Series> = Shape::Series(CELSIUS, SeriesRole::Ceiling, Quantity::Temperature), Optional;
        /// Lets it leave that comfort band, at this price for each kelvin and hour.
        discomfort_cost: Option<f64> = AMOUNT, Optional;
        /// With `discomfort_cost`: the hours after the horizon for which the last step's discomfort is paid too.
        final_hours: f64 = Shape::Number(Bounds::new(0.0, 1e4, "it must be from 0 to 10000")), Number(0.0);
        /// The heat moved for each unit of power: a heat pump's coefficient of performance (COP).
        efficiency: Series = YIELD, Number(1.0);
        /// Whether its power heats or cools it.
        mode: ThermalMode = Shape::Choice(ThermalMode::NAMES), Text("heating");
        /// Heat from elsewhere, as power. Below 0, heat that is drawn off.
        gains: Series = FLOW, Number(0.0);
    }
    hints: &[("cop", "did you mean 'efficiency'?"), ("capacity", "did you mean 'heat_capacity'?"),
             ("setpoint", "give a band with 'min_temperature' and 'max_temperature'"),
             ("commitment", "put it on a bus of its own, fed by a converter that has the commitment")],
    example: r#"{"id": "rooms", "kind": "thermal_load", "max_power": 3, "efficiency": 3.5, "heat_capacity": 9, "loss": 0.22,
        "ambient": 4, "initial_temperature": 20.5, "min_temperature": 20, "max_temperature": 23}"#,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ThermalMode {
    Heating,
    Cooling,
}

impl Choice for ThermalMode {
    const NAMES: &[&str] = &["heating", "cooling"];
    const ALL: &[Self] = &[Self::Heating, Self::Cooling];
}

impl ThermalLoad {
    fn check(&mut self, object: &Object, _: &Context) {
        if let (Some(least), Some(most)) = (&mut self.min_temperature, &self.max_temperature) {
            object.check_order(("min_temperature", least), ("max_temperature", most), None);
        }
    }

    /// The comfort band: the minimum and maximum temperature at a step's end. Each is infinite if it is not given.
    pub fn band(&self, step: usize) -> (f64, f64) {
        let at = |edge: &Option<Series>, open| edge.as_ref().map_or(open, |edge| edge.at(step));
        (at(&self.min_temperature, f64::NEG_INFINITY), at(&self.max_temperature, f64::INFINITY))
    }

    /// By how many kelvins a temperature lies outside that band.
    pub fn discomfort(&self, step: usize, temperature: f64) -> f64 {
        let (least, most) = self.band(step);
        (least - temperature).max(temperature - most).max(0.0)
    }
}
