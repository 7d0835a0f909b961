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
    pub retention: Vec<f64>,
    pub drift: Vec<f64>,
    pub effect: Vec<f64>,
    pub band: [Vec<f64>; 2],
    /// By step, for each kelvin outside the band.
    pub price: Option<Vec<f64>>,
    /// The heat that makes good one kelvin within a step.
    pub heat: Vec<f64>,
}

impl Thermal {
    pub fn new(a: &Value, dt: &[f64]) -> Self {
        let steps = dt.len();
        let row = |name: &str, default: f64| series(&a[name], steps, default);
        let by_step = |value: &dyn Fn(usize) -> f64| (0..steps).map(value).collect::<Vec<f64>>();
        let (capacity, loss) = (number(&a["heat_capacity"], 0.0), number(&a["loss"], 0.0));
        let lost = by_step(&|t| -(-dt[t] * loss / capacity).exp_m1());
        let gain = by_step(&|t| if loss > 0.0 { lost[t] / loss } else { dt[t] / capacity });
        let sign = if a["mode"] == "cooling" { -1.0 } else { 1.0 };
        let hours = |t: usize| dt[t] + if t + 1 == steps { number(&a["final_hours"], 0.0) } else { 0.0 };
        let (ambient, gains, efficiency) = (row("ambient", 0.0), row("gains", 0.0), row("efficiency", 1.0));
        Self {
            most: row("max_power", 0.0),
            initial: number(&a["initial_temperature"], 0.0),
            retention: by_step(&|t| 1.0 - lost[t]),
            drift: by_step(&|t| lost[t] * ambient[t] + gain[t] * gains[t]),
            effect: by_step(&|t| sign * gain[t] * efficiency[t]),
            band: [row("min_temperature", -INF), row("max_temperature", INF)],
            price: a["discomfort_cost"].as_f64().map(|price| by_step(&|t| price * hours(t))),
            heat: by_step(&|t| dt[t] / gain[t]),
        }
    }

    /// By step, what is left of its band in an infeasible case. Its power takes it past the far edge only by as much
    /// as keeping the near one leads to.
    pub fn hard_band(&self) -> Vec<[f64; 2]> {
        let (steps, sign) = (self.most.len(), self.effect[0].signum());
        if self.price.is_some() {
            return vec![[-INF, INF]; steps];
        }
        // Times `sign`, more power always gives a higher temperature.
        let [near, far] =
            if sign > 0.0 { [0, 1] } else { [1, 0] }.map(|side| move |t: usize| sign * self.band[side][t]);
        let added = |t: usize, power: f64| sign * (self.drift[t] + self.effect[t] * power);
        let mut needed: Vec<f64> = (0..steps).map(near).collect();
        for t in (1..steps).rev() {
            needed[t - 1] = needed[t - 1]
                .max(far(t - 1).min((needed[t] - added(t, self.most[t])) / self.retention[t].max(1e-30)));
        }
        let mut least = sign * self.initial;
        let edge = |t: usize| {
            let kept = self.retention[t] * least;
            least = needed[t].min(kept + added(t, self.most[t])).max(kept + added(t, 0.0));
            let edge = far(t).max(least + 1e-9);
            if sign > 0.0 { [-INF, edge] } else { [-edge, INF] }
        };
        (0..steps).map(edge).collect()
    }
}
