//! Moments and lengths of time.

mod view;

pub(crate) use view::View;

use chrono::{DateTime, TimeDelta, Utc};

pub type Time = DateTime<Utc>;

/// The hours from `from` to `until`.
pub fn hours(from: Time, until: Time) -> f64 {
    (until - from).as_seconds_f64() / 3600.0
}

pub fn minutes(count: u32) -> TimeDelta {
    TimeDelta::minutes(count.into())
}
