//! When the steps of a case begin.

use chrono::{DateTime, FixedOffset, TimeDelta};
use serde_json::Value;

use super::values::{list, number, time};

#[derive(Clone)]
pub struct Clock {
    /// Of each step, and then the end.
    pub begins: Vec<DateTime<FixedOffset>>,
}

impl Clock {
    pub fn new(horizon: &Value) -> Self {
        let mut begins = vec![time(&horizon["start"])];
        for block in if horizon["blocks"].is_array() {
            list(&horizon["blocks"])
        } else {
            std::slice::from_ref(horizon)
        } {
            let seconds = number(&block["step_seconds"], 60.0 * number(&block["step_minutes"], 60.0));
            for _ in 0..number(&block["steps"], 1.0) as usize {
                begins.push(begins[begins.len() - 1] + TimeDelta::seconds(seconds as i64));
            }
        }
        Self { begins }
    }

    pub fn steps(&self) -> usize {
        self.begins.len() - 1
    }

    /// From the beginning of one step to that of another.
    pub fn minutes(&self, from: usize, to: usize) -> f64 {
        (self.begins[to] - self.begins[from]).as_seconds_f64() / 60.0
    }

    /// By step.
    pub fn hours(&self) -> Vec<f64> {
        (0..self.steps()).map(|t| self.minutes(t, t + 1) / 60.0).collect()
    }

    /// How many steps begin before a time.
    pub fn steps_before(&self, when: &Value) -> usize {
        self.begins[..self.steps()].iter().filter(|begins| **begins < time(when)).count()
    }
}
