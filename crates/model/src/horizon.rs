//! A horizon of equal steps.

use chrono::{DateTime, FixedOffset, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) type UtcTime = DateTime<Utc>;

/// Equal steps in elapsed time. A [`TimeGrid`](crate::TimeGrid) may have unequal ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Horizon {
    /// When the first step begins.
    pub start: DateTime<FixedOffset>,
    /// The length of a step, in minutes.
    pub step_minutes: u32,
    /// The number of steps.
    pub steps: usize,
}

impl Horizon {
    /// The length of a step, in hours.
    pub fn dt(&self) -> f64 {
        f64::from(self.step_minutes) / 60.0
    }

    /// When `step` begins. `time(steps)` is the end of the horizon.
    pub fn time(&self, step: usize) -> DateTime<FixedOffset> {
        self.start + TimeDelta::minutes(i64::from(self.step_minutes) * step as i64)
    }
}
