//! Demand intervals: the periods of the local clock over which a demand meter averages the import.

use std::ops::Range;

use chrono::{DateTime, TimeDelta, Utc};

use crate::format::{Context, Object, Out, Value, WriteContext};
use crate::{Calendar, TimeGrid, Zone};

/// The length of a demand interval, and which steps of a horizon make up each one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DemandIntervals {
    pub minutes: Option<u32>,
    /// The steps of each, and the hours that it would have if the horizon cut none off. Empty if each is one step.
    spans: Vec<(Range<usize>, f64)>,
    /// How many hours of the first interval lie before the horizon.
    before: f64,
}

/// How a grid connection's imports add up to the mean of each demand interval.
#[derive(Clone, Debug, PartialEq)]
pub struct Metering {
    /// By step, the share of its import that goes into the mean. 0 where it does not count.
    pub shares: Vec<f64>,
    /// The steps of each interval in which anything counts, in order.
    pub intervals: Vec<Range<usize>>,
    /// By an interval's first step, what it has in its mean beside the planned import. The list may end early.
    pub bases: Vec<f64>,
}

impl Value for DemandIntervals {
    fn read(object: &Object, name: &str, context: &Context) -> Self {
        let minutes = object.number(name).map(|minutes| minutes as u32);
        let longer = minutes
            .zip(context.horizon)
            .filter(|(minutes, horizon)| horizon.blocks().iter().any(|block| 60 * minutes > block.seconds));
        let Some((length, horizon)) = longer else { return Self { minutes, spans: Vec::new(), before: 0.0 } };
        let (intervals, is_aligned) = Self::of(length, horizon, context.zone);
        if !is_aligned {
            context.warn(format!(
                "Some steps lie across two of the {length}-minute intervals of {}. Each counts in the one that holds \
                 its middle, so a meter may show another peak. Let steps begin where intervals do.",
                object.place
            ));
        }
        intervals
    }

    fn write<'a>(&'a self, _: WriteContext<'a>) -> Out<'a> {
        self.minutes.map_or(Out::Absent, |minutes| Out::Count(minutes.into()))
    }
}

impl DemandIntervals {
    /// Puts each step into the interval that contains its middle, and a step that is no shorter than an interval into
    /// its own. Also returns whether each lies wholly in that one.
    fn of(length: u32, horizon: &TimeGrid, zone: Option<Zone>) -> (Self, bool) {
        // Without a zone, the local clock is UTC shifted by the start's offset.
        let offset = if zone.is_some() { 0 } else { horizon.start.offset().local_minus_utc() };
        let (calendar, shift) = (Calendar(zone.unwrap_or_else(Zone::utc)), TimeDelta::seconds(offset.into()));
        let position = |time: DateTime<Utc>| horizon.position(time - shift);
        let is_long = |step: usize| horizon.hours(step) >= f64::from(length) / 60.0;
        let (count, nearest) = (horizon.steps, |position: f64| (position - 0.5).ceil());
        // In steps, the parts of the first and the last interval that lie outside the horizon.
        let (mut before, mut after) = (0.0_f64, 0.0_f64);
        let (mut spans, mut is_aligned, mut first) = (Vec::new(), true, 0);
        while first < count {
            let mut end = first + 1;
            if !is_long(first) {
                let (from, until) = (horizon.time(first).to_utc(), horizon.time(end).to_utc());
                let (from, until) = calendar.interval(from + (until - from) / 2 + shift, length);
                let edges = [position(from), position(until)];
                is_aligned &= edges.iter().all(|edge| edge.clamp(0.0, count as f64).fract() == 0.0);
                end = (end..count)
                    .find(|&step| step as f64 >= nearest(edges[1]) || is_long(step))
                    .unwrap_or(count);
                before = if first == 0 { before.max(-edges[0]) } else { before };
                after = if end == count { after.max(edges[1] - count as f64) } else { after };
            }
            spans.push((first..end, horizon.hours_of(first..end)));
            first = end;
        }
        if !is_aligned {
            (before, after) = (-nearest(-before), nearest(after));
        }
        let (before, last) = (before * horizon.hours(0), spans.len() - 1);
        spans[0].1 += before;
        spans[last].1 += after * horizon.hours(count - 1);
        (Self { minutes: Some(length), spans, before }, is_aligned)
    }

    pub fn hours_before(&self) -> f64 {
        self.before
    }

    /// The first interval has already `drawn` so much energy, in its first `covered` hours.
    pub(crate) fn metering(
        &self,
        horizon: &TimeGrid,
        counts: impl Fn(usize) -> bool,
        (drawn, covered): (f64, Option<f64>),
    ) -> Metering {
        let steps = horizon.steps;
        let single_steps = (0..if self.spans.is_empty() { steps } else { 0 })
            .map(|step| (step..step + 1, horizon.hours(step)));
        let drawn = drawn / self.spans.first().map_or(horizon.hours(0), |(_, hours)| *hours);
        let (mut shares, mut intervals) = (vec![0.0; steps], Vec::with_capacity(steps));
        for (interval, hours) in self.spans.iter().cloned().chain(single_steps) {
            let mut matters = interval.start == 0 && drawn > 0.0;
            for step in interval.clone().filter(|step| counts(*step)) {
                (shares[step], matters) = (horizon.hours(step) / hours, true);
            }
            intervals.extend(matters.then_some(interval));
        }
        shares[0] *= covered.map_or(1.0, |covered| 1.0 + (self.before - covered) / horizon.hours(0));
        Metering { shares, intervals, bases: vec![drawn] }
    }
}

impl Metering {
    /// What an interval has in its mean before any planned import.
    pub fn base(&self, interval: &Range<usize>) -> f64 {
        self.bases.get(interval.start).copied().unwrap_or(0.0)
    }

    /// By how much an interval's mean rises if all its steps import one unit more.
    pub fn weight(&self, interval: &Range<usize>) -> f64 {
        self.shares[interval.clone()].iter().sum()
    }

    /// An interval's mean import. Exports do not lower it.
    #[inline]
    pub fn mean(&self, interval: &Range<usize>, power: &[f64]) -> f64 {
        let add = |mean, step: usize| mean + self.shares[step] * power[step].max(0.0);
        interval.clone().fold(self.base(interval), add)
    }

    /// The highest mean import of any interval.
    pub fn highest(&self, power: &[f64]) -> f64 {
        self.intervals.iter().map(|interval| self.mean(interval, power)).fold(0.0, f64::max)
    }

    /// The interval in which a step's import counts, if it does.
    pub fn interval_of(&self, step: usize) -> Option<&Range<usize>> {
        let index = self.intervals.partition_point(|interval| interval.end <= step);
        let interval = self.intervals.get(index)?;
        (self.shares[step] > 0.0).then_some(interval)
    }
}
