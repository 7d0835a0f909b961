//! A timed series as its sources gave it, with their units, before a reference converts it.

use std::sync::Arc;

use crate::horizon::UtcTime;
use crate::units::{Unit, looks_like_total, never_falls};
use crate::{Interval, Stamps, TimedSeries};

/// A value that applies from `start` until just before `end`.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub start: UtcTime,
    pub end: UtcTime,
    pub value: f64,
    pub unit: Option<Arc<Unit>>,
    /// The interval that the source gave the value for. It is longer where newer data has replaced a part.
    /// An energy belongs to all of it.
    pub whole: (UtcTime, UtcTime),
    /// Which end of that the source named. A counter was read then.
    pub stamps: Stamps,
}

impl Sample {
    pub fn new(Interval { start, end, value }: Interval, unit: Option<Arc<Unit>>) -> Self {
        Self { start, end, value, unit, whole: (start, end), stamps: Stamps::Start }
    }

    /// Its time, with this value.
    pub fn with_value(&self, value: f64) -> Interval {
        Interval { start: self.start, end: self.end, value }
    }

    /// The length of the whole interval.
    pub fn hours(&self) -> f64 {
        (self.whole.1 - self.whole.0).as_seconds_f64() / 3600.0
    }
}

/// Samples in order, none of them empty or overlapping.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RawSeries {
    samples: Vec<Sample>,
    /// Whether its file has a running total of energy beside it.
    pub has_total_beside_it: bool,
}

impl RawSeries {
    /// Sorts `samples`. Where two overlap, the earlier ends where the later starts.
    pub fn new(samples: impl IntoIterator<Item = Sample>) -> Self {
        let mut samples: Vec<_> = samples.into_iter().filter(|sample| sample.start < sample.end).collect();
        samples.sort_by_key(|sample| sample.start);
        for next in 1..samples.len() {
            samples[next - 1].end = samples[next - 1].end.min(samples[next].start);
        }
        samples.retain(|sample| sample.start < sample.end);
        Self { samples, has_total_beside_it: false }
    }

    pub fn of(series: &TimedSeries, unit: Option<Unit>) -> Self {
        let unit = unit.map(Arc::new);
        Self::new(series.intervals().iter().map(|interval| Sample::new(*interval, unit.clone())))
    }

    pub fn samples(&self) -> &[Sample] {
        &self.samples
    }

    /// The values as they stand.
    pub fn plain(&self) -> TimedSeries {
        TimedSeries::new(self.samples.iter().map(|sample| sample.with_value(sample.value)))
    }

    /// When each gap between its samples begins and ends.
    pub fn gaps(&self) -> impl Iterator<Item = (UtcTime, UtcTime)> + Clone {
        let between = self.samples.array_windows().map(|[sample, next]| (sample.end, next.start));
        between.filter(|(from, until)| from < until)
    }

    /// The unit of the latest values.
    pub fn unit(&self) -> Option<&Unit> {
        self.samples.last()?.unit.as_deref()
    }

    /// Whether it looks like a meter's running total. `unit` overrides that of the samples.
    pub fn is_total(&self, unit: Option<&Unit>) -> bool {
        let unit = unit.or(self.unit());
        let is_energy = unit.is_some_and(Unit::is_energy);
        // A register that stands still shows nothing by itself.
        let stands =
            || never_falls(&self.samples) && self.samples.first().is_some_and(|sample| sample.value > 0.0);
        (is_energy || unit.is_none())
            && (looks_like_total(&self.samples, is_energy)
                || (is_energy && self.has_total_beside_it && stands()))
    }

    /// Puts `newer` in place of this series for the times that it covers.
    pub fn overlay(&mut self, newer: &Self) {
        let mut merged = newer.samples.clone();
        for old in &self.samples {
            let (mut start, first) = (old.start, newer.samples.partition_point(|new| new.end <= old.start));
            for new in newer.samples[first..].iter().take_while(|new| new.start < old.end) {
                merged.push(Sample { start, end: new.start, ..old.clone() });
                start = new.end;
            }
            merged.push(Sample { start, ..old.clone() });
        }
        *self = Self { has_total_beside_it: newer.has_total_beside_it, ..Self::new(merged) };
    }
}
