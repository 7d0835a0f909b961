//! Moments, durations, and the time frame of a run.

use chrono::{DateTime, TimeDelta, Utc};

pub type Time = DateTime<Utc>;

/// The hours from `from` to `until`.
pub fn hours(from: Time, until: Time) -> f64 {
    (until - from).as_seconds_f64() / 3600.0
}

pub fn minutes(count: u32) -> TimeDelta {
    TimeDelta::minutes(count.into())
}

/// Equal time steps: the horizon of a run, or a period of the past.
#[derive(Clone, Copy, Debug)]
pub struct TimeFrame {
    pub start: Time,
    /// Where the time ahead begins. A run may begin within its first step, whose earlier part has then elapsed.
    pub ahead: Time,
    pub step_minutes: u32,
    pub steps: usize,
}

impl TimeFrame {
    /// The whole steps from `start` that it takes to reach `until`.
    pub fn between(start: Time, until: Time, step_minutes: u32) -> Self {
        let steps = (hours(start, until) * 60.0 / f64::from(step_minutes) - 1e-9).ceil().max(0.0) as usize;
        Self { start, ahead: start, step_minutes, steps }
    }

    /// When `step` begins.
    pub fn time(&self, step: usize) -> Time {
        self.start + minutes(self.step_minutes.saturating_mul(step as u32))
    }

    pub fn end(&self) -> Time {
        self.time(self.steps)
    }

    /// The length of a step, in hours.
    pub fn dt(&self) -> f64 {
        f64::from(self.step_minutes) / 60.0
    }

    /// The step that contains `time`, or the first.
    pub fn step_at(&self, time: Time) -> usize {
        ((time - self.start).num_minutes().max(0) / i64::from(self.step_minutes)) as usize
    }

    /// The part of `step` that has not elapsed.
    pub fn part_ahead(&self, step: usize) -> (Time, Time) {
        (self.time(step).max(self.ahead), self.time(step + 1))
    }

    /// The share of the first step that is still ahead.
    pub fn share_ahead(&self) -> f64 {
        hours(self.ahead, self.time(1)) / self.dt()
    }

    /// `time`, counted in steps. The first step is measured over its part that has not elapsed.
    pub fn position(&self, time: Time) -> f64 {
        if time < self.time(1) {
            hours(self.ahead, time).max(0.0) / hours(self.ahead, self.time(1))
        } else {
            (time - self.start).as_seconds_f64() / (60.0 * f64::from(self.step_minutes))
        }
    }
}
