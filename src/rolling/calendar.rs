//! Moments and lengths of time.

use chrono::{DateTime, TimeDelta, Utc};

pub(crate) use crate::case::{Calendar, MINUTES_PER_DAY};

pub(crate) type Time = DateTime<Utc>;

/// The hours from `from` to `until`.
pub(super) fn hours(from: Time, until: Time) -> f64 {
    (until - from).as_seconds_f64() / 3600.0
}

pub(super) fn minutes(count: u32) -> TimeDelta {
    TimeDelta::minutes(count.into())
}
