//! Converters and thermal loads, as a case gives them.

use serde_json::Value;

use super::values::{INF, list, number, series};

pub struct Converter {
    /// Of what it takes. Both are 0 while it is off.
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    pub cost: Vec<f64>,
    /// Each bus, with its efficiency.
    pub outputs: Vec<(usize, Vec<f64>)>,
    /// The most that it takes in reverse, and that way's efficiency.
    back: Vec<f64>,
    pub back_efficiency: Vec<f64>,
}

impl Converter {
    pub fn new(a: &Value, on: &[bool], bus: impl Fn(&Value) -> usize) -> Self {
        let row = |value: &Value, default: f64| series(value, on.len(), default);
        let masked = |value: &Value| {
            row(value, 0.0).iter().zip(on).map(|(power, on)| power * f64::from(*on)).collect()
        };
        let (low, mut back): (Vec<f64>, Vec<f64>) =
            (masked(&a["min_power"]), masked(&a["reverse"]["max_power"]));
        back.iter_mut().zip(&low).filter(|(_, low)| **low > 0.0).for_each(|(back, _)| *back = 0.0);
        Self {
            low,
            high: masked(&a["max_power"]),
            cost: row(&a["cost"], 0.0),
            outputs: list(&a["outputs"])
                .iter()
                .map(|output| (bus(&output["bus"]), row(&output["efficiency"], 1.0)))
                .collect(),
            back,
            back_efficiency: row(&a["reverse"]["efficiency"], 1.0),
        }
    }

    /// Each output's bus and what it gets, while its input bus has `power`.
    pub fn given(&self, t: usize, power: f64) -> impl Iterator<Item = (usize, f64)> {
        let back = power.max(0.0) / self.back_efficiency[t];
        self.outputs.iter().map(move |(bus, efficiency)| (*bus, efficiency[t] * (-power).max(0.0) - back))
    }

    /// The most that it gives at its input bus, in reverse.
    pub fn max_given(&self, t: usize) -> f64 {
        self.back[t] * self.back_efficiency[t]
    }

    /// More than it can give or take at all its buses.
    pub fn reach(&self, t: usize) -> f64 {
        let forwards = self.high[t] * (1.0 + self.outputs.iter().map(|output| output.1[t]).sum::<f64>());
        forwards + self.back[t] * (1.0 + self.back_efficiency[t])
    }
}

pub struct Thermal {
    pub most: Vec<f64>,
    pub initial: f64,
    /// A step ends at `retention·before + drift + effect·taken`.
    pub retention: f64,
    pub drift: Vec<f64>,
    pub effect: Vec<f64>,
    pub band: [Vec<f64>; 2],
    /// By step, for each kelvin outside the band.
    pub price: Option<Vec<f64>>,
    /// The heat that makes good one kelvin within a step.
    pub heat: f64,
}

impl Thermal {
    pub fn new(a: &Value, steps: usize, dt: f64) -> Self {
        let row = |name: &str, default: f64| series(&a[name], steps, default);
        let (capacity, loss) = (number(&a["heat_capacity"], 0.0), number(&a["loss"], 0.0));
        let retention = (-dt * loss / capacity).exp();
        let gain = if loss > 0.0 { (1.0 - retention) / loss } else { dt / capacity };
        let sign = if a["mode"] == "cooling" { -1.0 } else { 1.0 };
        let hours = |t: usize| dt + if t + 1 == steps { number(&a["final_hours"], 0.0) } else { 0.0 };
        Self {
            most: row("max_power", 0.0),
            initial: number(&a["initial_temperature"], 0.0),
            retention,
            drift: row("ambient", 0.0)
                .iter()
                .zip(row("gains", 0.0))
                .map(|(ambient, gains)| (1.0 - retention) * ambient + gain * gains)
                .collect(),
            effect: row("efficiency", 1.0).iter().map(|efficiency| sign * gain * efficiency).collect(),
            band: [row("min_temperature", -INF), row("max_temperature", INF)],
            price: a["discomfort_cost"].as_f64().map(|price| (0..steps).map(|t| price * hours(t)).collect()),
            heat: dt / gain,
        }
    }
}
