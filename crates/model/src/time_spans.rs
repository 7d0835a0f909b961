//! A time grid against moments in time and against other grids: finding, cutting and resampling its steps.

use std::collections::BTreeSet;
use std::ops::Range;

use chrono::TimeDelta;

use crate::TimeGrid;
use crate::horizon::UtcTime;

#[doc(hidden)]
impl TimeGrid {
    /// When `step` begins and ends.
    pub fn span(&self, step: usize) -> (UtcTime, UtcTime) {
        (self.time(step).to_utc(), self.time(step + 1).to_utc())
    }

    /// The step that contains `time`: 0 before the start, and `steps` from the end on.
    pub fn step_at(&self, time: UtcTime) -> usize {
        (self.position(time) as usize).min(self.steps)
    }

    /// The steps of `from..until`, on a grid that is [cut](Self::cut) at both.
    pub fn steps_between(&self, from: UtcTime, until: UtcTime) -> Range<usize> {
        self.step_at(from)..self.step_at(until)
    }

    /// The grid of some of its steps. Those after its end are as long as the last.
    pub fn part(&self, steps: Range<usize>) -> Self {
        let seconds = |step| (self.time(step + 1) - self.time(step)).num_seconds() as u32;
        let part = Self::of_seconds(self.time(steps.start), steps.map(seconds));
        if self.is_listed() { Self::of_blocks(part.start, part.blocks().to_vec()) } else { part }
    }

    /// The grid from `from` on, with a new step at each of `cuts`. Each is moved back to a whole second.
    pub fn cut(&self, from: UtcTime, cuts: impl IntoIterator<Item = UtcTime>) -> Self {
        let seconds = |time: UtcTime| (time - self.start.to_utc()).num_seconds();
        let (first, end) = (seconds(from), seconds(self.end().to_utc()));
        let times = (0..=self.steps).map(|step| self.time(step).to_utc()).chain(cuts).chain([from]);
        let edges: BTreeSet<i64> = times.map(seconds).filter(|edge| (first..=end).contains(edge)).collect();
        if first == 0 && edges.len() == self.steps + 1 {
            return self.clone();
        }
        let lengths = edges.iter().zip(edges.iter().skip(1)).map(|(from, until)| (until - from) as u32);
        Self::of_seconds(self.start + TimeDelta::seconds(first), lengths)
    }

    /// Its steps that overlap a `step` of `other`.
    pub fn overlapping(&self, other: &Self, step: usize) -> Range<usize> {
        let (from, until) = other.span(step);
        self.step_at(from)..(self.position(until).ceil() as usize).min(self.steps)
    }

    /// By step of `other`, the time-weighted mean of `values` over the part of it that this grid covers.
    pub fn resample(&self, values: &[f64], other: &Self) -> Vec<f64> {
        if self == other {
            return values.to_vec();
        }
        let mean = |target: usize| {
            let ((from, until), mut mean, mut total) = (other.span(target), 0.0, 0.0);
            for step in self.overlapping(other, target) {
                let (start, end) = self.span(step);
                let seconds = (end.min(until) - start.max(from)).as_seconds_f64();
                total += seconds;
                // A running mean, so that a constant stays exact.
                mean += (values[step] - mean) * (seconds / total);
            }
            mean
        };
        (0..other.steps).map(mean).collect()
    }
}
