//! Demand charges, for steps that begin where intervals do, in a case without a time zone.

use chrono::Timelike;
use serde_json::Value;

use super::clock::Clock;
use super::values::{largest, list, number, series};

pub struct Peak {
    pub price: f64,
    pub reached: f64,
    /// For each interval, its steps that count.
    pub intervals: Vec<Vec<usize>>,
    /// By step, what it weighs in its interval's mean.
    pub shares: Vec<f64>,
}

impl Peak {
    /// Those that have a price.
    pub fn of_grid(grid: &Value, clock: &Clock) -> Vec<Self> {
        let read = |charge: &Value| {
            let (steps, length) = (clock.steps(), number(&charge["interval_minutes"], 0.0));
            let first = f64::from(clock.begins[0].num_seconds_from_midnight()) / 60.0;
            let interval = |t: usize| ((first + clock.minutes(0, t)) / length + 1e-9).floor();
            let is_long = |t: usize| clock.minutes(t, t + 1) >= length;
            let window = series(&charge["window"], steps, 1.0);
            let counted: Vec<usize> = (0..steps).filter(|step| window[*step] != 0.0).collect();
            Self {
                price: number(&charge["price"], 0.0),
                reached: number(&charge["already_reached"], 0.0),
                intervals: counted
                    .chunk_by(|a, b| interval(*a) == interval(*b) && !is_long(*a) && !is_long(*b))
                    .map(Vec::from)
                    .collect(),
                shares: (0..steps).map(|t| (clock.minutes(t, t + 1) / length).min(1.0)).collect(),
            }
        };
        let all = [&grid["peak_charge"]].into_iter().chain(list(&grid["peak_charges"]));
        all.map(read).filter(|peak| peak.price > 0.0).collect()
    }

    pub fn cost(&self, power: &[f64]) -> f64 {
        let mean = |steps: &Vec<usize>| {
            steps.iter().map(|step| self.shares[*step] * power[*step].max(0.0)).sum::<f64>()
        };
        self.price * (largest(self.intervals.iter().map(mean)) - self.reached).max(0.0)
    }
}
