//! Demand charges and tiers, for steps that begin where intervals do, in a case without a time zone.

use chrono::Timelike;
use serde_json::Value;

use super::clock::Clock;
use super::values::{largest, list, number, series};

/// A price on the highest of some sums of imports.
#[derive(Clone)]
pub struct Peak {
    pub price: f64,
    pub reached: f64,
    /// For each interval, its steps that count.
    pub intervals: Vec<Vec<usize>>,
    /// By step, what it weighs in its interval's mean.
    pub shares: Vec<f64>,
    /// By step, an import that is counted beside the planned one.
    pub expected: Vec<f64>,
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
            let first = Self {
                price: number(&charge["price"], 0.0),
                reached: number(&charge["already_reached"], 0.0),
                intervals: counted
                    .chunk_by(|a, b| interval(*a) == interval(*b) && !is_long(*a) && !is_long(*b))
                    .map(Vec::from)
                    .collect(),
                shares: (0..steps).map(|t| (clock.minutes(t, t + 1) / length).min(1.0)).collect(),
                expected: series(&charge["expected_import"], steps, 0.0),
            };
            let of_tier = |tier: &Value| Self {
                price: number(&tier["price"], 0.0),
                reached: number(&tier["above"], 0.0).max(first.reached),
                ..first.clone()
            };
            list(&charge["tiers"]).iter().map(of_tier).chain([first.clone()]).collect::<Vec<_>>()
        };
        let of_tier = |tier: &Value| {
            let window = series(&tier["window"], clock.steps(), 1.0);
            Self {
                price: number(&tier["price"], 0.0),
                reached: (number(&tier["above"], 0.0) - number(&tier["already_used"], 0.0)).max(0.0),
                intervals: vec![(0..clock.steps()).filter(|step| window[*step] != 0.0).collect()],
                shares: clock.hours(),
                expected: vec![0.0; clock.steps()],
            }
        };
        let charges = [&grid["peak_charge"]].into_iter().chain(list(&grid["peak_charges"])).flat_map(read);
        charges.chain(list(&grid["tiers"]).iter().map(of_tier)).filter(|peak| peak.price != 0.0).collect()
    }

    /// What an interval counts without any planned import.
    pub fn base(&self, steps: &[usize]) -> f64 {
        steps.iter().map(|step| self.shares[*step] * self.expected[*step]).sum()
    }

    pub fn cost(&self, power: &[f64]) -> f64 {
        let mean = |steps: &Vec<usize>| {
            self.base(steps)
                + steps.iter().map(|step| self.shares[*step] * power[*step].max(0.0)).sum::<f64>()
        };
        self.price * (largest(self.intervals.iter().map(mean)) - self.reached).max(0.0)
    }
}
