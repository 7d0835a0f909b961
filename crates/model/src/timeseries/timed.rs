//! Values that apply over intervals of time.

use std::ops::RangeInclusive;

use chrono::{DateTime, TimeDelta, Utc};

use crate::{Horizon, RawSeries, TimeGrid};

/// The years that an input's times may lie in.
pub const YEARS: RangeInclusive<i32> = 1900..=9000;

/// A value that applies from `start` until just before `end`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub start: DateTime<Utc>,
    pub end: DateTime<Utc>,
    pub value: f64,
}

/// Intervals in order, none of them empty or overlapping. There may be gaps between them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TimedSeries {
    intervals: Vec<Interval>,
}

impl TimedSeries {
    /// Sorts `intervals`. Where two overlap, the earlier ends where the later starts. Those that are empty
    /// or have no finite value are left out.
    pub fn new(intervals: impl IntoIterator<Item = Interval>) -> Self {
        let is_valid = |interval: &Interval| interval.start < interval.end && interval.value.is_finite();
        let mut intervals: Vec<_> = intervals.into_iter().filter(is_valid).collect();
        intervals.sort_by_key(|interval| interval.start);
        for next in 1..intervals.len() {
            intervals[next - 1].end = intervals[next - 1].end.min(intervals[next].start);
        }
        intervals.retain(|interval| interval.start < interval.end);
        Self { intervals }
    }

    /// Evenly spaced values from `start`. A NaN is a gap.
    pub fn regular(start: DateTime<Utc>, step_minutes: u32, values: impl IntoIterator<Item = f64>) -> Self {
        let step = TimeDelta::minutes(step_minutes.into());
        let mut end = start;
        Self::new(values.into_iter().map_while(|value| {
            let start = end;
            end = start.checked_add_signed(step)?;
            Some(Interval { start, end, value })
        }))
    }

    pub fn intervals(&self) -> &[Interval] {
        &self.intervals
    }

    /// The intervals that end after `time`.
    fn after(&self, time: DateTime<Utc>) -> &[Interval] {
        &self.intervals[self.intervals.partition_point(|interval| interval.end <= time)..]
    }

    /// The intervals that overlap `from..until`.
    #[doc(hidden)]
    pub fn within(&self, from: DateTime<Utc>, until: DateTime<Utc>) -> &[Interval] {
        let after = self.after(from);
        &after[..after.partition_point(|interval| interval.start < until)]
    }

    /// The first moment from `from` on that has no value. That is `from` itself if it has none.
    pub fn covered_until(&self, from: DateTime<Utc>) -> DateTime<Utc> {
        let mut until = from;
        for interval in self.after(from) {
            if interval.start > until {
                break;
            }
            until = interval.end;
        }
        until
    }

    /// The time-weighted mean from `from` to `until`, or the first moment between them without a value.
    pub fn mean(&self, from: DateTime<Utc>, until: DateTime<Utc>) -> Result<f64, DateTime<Utc>> {
        let intervals = self.after(from);
        let first = intervals.first().ok_or(from)?.value;
        // Summing differences from the first value keeps a constant series exact.
        let (mut reached, mut excess) = (from, 0.0);
        for interval in intervals {
            if interval.start > reached {
                break;
            }
            let end = interval.end.min(until);
            excess += (interval.value - first) * (end - reached).as_seconds_f64();
            if end == until {
                let seconds = (until - from).as_seconds_f64();
                return Ok(if excess == 0.0 { first } else { first + excess / seconds });
            }
            reached = end;
        }
        Err(reached)
    }

    /// Each step's time-weighted mean, or the first moment of the horizon without a value.
    pub fn resample(&self, horizon: &Horizon) -> Result<Vec<f64>, DateTime<Utc>> {
        self.by_step(&(*horizon).into())
    }

    /// The same for steps of any length.
    pub fn by_step(&self, grid: &TimeGrid) -> Result<Vec<f64>, DateTime<Utc>> {
        let time = |step| grid.time(step).to_utc();
        (0..grid.steps).map(|step| self.mean(time(step), time(step + 1))).collect()
    }

    /// Puts `newer` in place of this series for the times that it covers.
    pub fn overlay(&mut self, newer: &Self) {
        let mut merged = RawSeries::of(self, None);
        merged.overlay(&RawSeries::of(newer, None));
        *self = merged.plain();
    }
}
