//! Moments, durations, and the time frame of a run.

use chrono::{DateTime, TimeDelta, Utc};

use ducagrid_model::TimeGrid;

pub type Time = DateTime<Utc>;

/// The hours from `from` to `until`.
pub fn hours(from: Time, until: Time) -> f64 {
    (until - from).as_seconds_f64() / 3600.0
}

pub fn minutes(count: u32) -> TimeDelta {
    TimeDelta::minutes(count.into())
}

/// The equal steps from `from` that it takes to reach `until`.
pub fn even_steps(from: Time, until: Time, step_minutes: u32) -> TimeGrid {
    let steps = (hours(from, until) * 60.0 / f64::from(step_minutes) - 1e-9).ceil() as usize;
    TimeGrid::even(from.into(), step_minutes, steps)
}

pub fn one_step(from: Time, until: Time) -> TimeGrid {
    TimeGrid::of_seconds(from.into(), [(until - from).num_seconds().max(1) as u32])
}

/// The horizon of a run.
#[derive(Clone, Debug)]
pub struct TimeFrame {
    /// When the present step began, and when the plan takes over.
    pub start: Time,
    pub ahead: Time,
    /// The microgrid's own steps from `start`, which clients see.
    pub published: TimeGrid,
    /// The steps that are solved: those from `ahead` on, cut wherever something begins or ends.
    pub exact: TimeGrid,
}

impl TimeFrame {
    pub fn new(published: TimeGrid, ahead: Time) -> Self {
        Self { start: published.start.to_utc(), ahead, exact: published.cut(ahead, []), published }
    }

    pub fn end(&self) -> Time {
        self.published.end().to_utc()
    }

    /// When the present step ends.
    pub fn first_border(&self) -> Time {
        self.published.span(0).1
    }
}
