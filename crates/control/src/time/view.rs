//! The steps that a run, or a look at the past, covers.

use super::{Time, hours, minutes};

#[derive(Clone, Copy, Debug)]
pub struct View {
    pub start: Time,
    /// The first moment that counts, which lies in the first step. What comes before it is over.
    pub ahead: Time,
    pub step_minutes: u32,
    pub steps: usize,
}

impl View {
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

    /// The step that holds `time`, or the first.
    pub fn step_at(&self, time: Time) -> usize {
        ((time - self.start).num_minutes().max(0) / i64::from(self.step_minutes)) as usize
    }

    /// The part of `step` that counts.
    pub fn counted(&self, step: usize) -> (Time, Time) {
        (self.time(step).max(self.ahead), self.time(step + 1))
    }

    /// The share of the first step that is still ahead.
    pub fn share_ahead(&self) -> f64 {
        hours(self.ahead, self.time(1)) / self.dt()
    }

    /// `time`, counted in steps. The first step stands for its part that counts.
    pub fn position(&self, time: Time) -> f64 {
        if time < self.time(1) {
            hours(self.ahead, time).max(0.0) / hours(self.ahead, self.time(1))
        } else {
            (time - self.start).as_seconds_f64() / (60.0 * f64::from(self.step_minutes))
        }
    }
}
