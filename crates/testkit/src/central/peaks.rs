//! Demand charges, for steps that begin where intervals do, in a case without a time zone.

use chrono::{DateTime, FixedOffset, Timelike};
use serde_json::Value;

use super::values::{largest, list, number, series};

pub struct Peak {
    pub price: f64,
    pub reached: f64,
    /// For each interval, its steps that count.
    pub intervals: Vec<Vec<usize>>,
    /// What each of them weighs in its mean.
    pub share: f64,
}

impl Peak {
    /// Those that have a price.
    pub fn of_grid(grid: &Value, start: DateTime<FixedOffset>, minutes: f64, steps: usize) -> Vec<Self> {
        let read = |charge: &Value| {
            let length = (number(&charge["interval_minutes"], 0.0) / minutes).max(1.0) as usize;
            let first = (f64::from(start.num_seconds_from_midnight()) / 60.0 / minutes) as usize;
            let window = series(&charge["window"], steps, 1.0);
            let counted: Vec<usize> = (0..steps).filter(|step| window[*step] != 0.0).collect();
            Self {
                price: number(&charge["price"], 0.0),
                reached: number(&charge["already_reached"], 0.0),
                intervals: counted
                    .chunk_by(|a, b| (first + a) / length == (first + b) / length)
                    .map(Vec::from)
                    .collect(),
                share: 1.0 / length as f64,
            }
        };
        let all = [&grid["peak_charge"]].into_iter().chain(list(&grid["peak_charges"]));
        all.map(read).filter(|peak| peak.price > 0.0).collect()
    }

    pub fn cost(&self, power: &[f64]) -> f64 {
        let mean =
            |steps: &Vec<usize>| self.share * steps.iter().map(|step| power[*step].max(0.0)).sum::<f64>();
        self.price * (largest(self.intervals.iter().map(mean)) - self.reached).max(0.0)
    }
}
