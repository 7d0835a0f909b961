//! Quotas: amounts that apply once to a period of time. They are loads' energy requirements and emission budgets.

use chrono::{NaiveDate, TimeDelta};
use serde::{Deserialize, Serialize};

use crate::time::{Time, hours};
use ducagrid_model::format::WeeklyWindow;
use ducagrid_model::{Calendar, MINUTES_PER_DAY};

/// An amount for a window of local time that recurs on some days of the week.
#[derive(Clone, Debug, PartialEq)]
pub struct WeeklyQuota {
    pub times: WeeklyWindow,
    pub amount: f64,
}

impl WeeklyQuota {
    pub fn whole_day(amount: f64) -> Self {
        Self { times: WeeklyWindow { from: 0, until: MINUTES_PER_DAY, days: [true; 7] }, amount }
    }

    /// The quota that opens on `date`, if one does.
    fn on(&self, date: NaiveDate, calendar: Calendar) -> Option<DatedQuota> {
        let (times, at) = (&self.times, |minute| calendar.at(date, minute));
        times.opens_on(date).then(|| DatedQuota {
            from: at(times.from),
            until: at(times.until),
            amount: self.amount,
        })
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let reaches = |first: &WeeklyWindow, second: &WeeklyWindow| {
            (0..7).filter(|day| first.days[*day]).any(|day| {
                (second.days[day] && (first.from..first.until).contains(&second.from))
                    || (second.days[(day + 1) % 7] && second.from + MINUTES_PER_DAY < first.until)
            })
        };
        reaches(&self.times, &other.times) || reaches(&other.times, &self.times)
    }
}

/// One amount for one period of time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DatedQuota {
    pub from: Time,
    pub until: Time,
    pub amount: f64,
}

impl DatedQuota {
    pub fn overlaps(&self, from: Time, until: Time) -> bool {
        self.from < until && from < self.until
    }

    /// The hours that it shares with `from..until`, which it overlaps.
    pub fn hours_within(&self, from: Time, until: Time) -> f64 {
        hours(self.from.max(from), self.until.min(until))
    }

    /// What is left of it at `time`. Only one that is under way can have been drawn on.
    pub fn left(&self, used: Accumulator, time: Time) -> f64 {
        (self.amount - if self.from <= time { used.since(self.from) } else { 0.0 }).max(0.0)
    }
}

/// All quotas of one flexible load, or of the site's emissions.
#[derive(Clone, Debug, PartialEq)]
pub struct QuotaCalendar {
    pub recurring: Recurring,
    /// In order. Each replaces any recurring quota that it overlaps.
    pub once: Vec<DatedQuota>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Recurring {
    Windows(Vec<WeeklyQuota>),
    /// A plain case's amount, for periods of the horizon's length that follow on from the first run.
    PerHorizon {
        amount: f64,
        length: TimeDelta,
    },
}

impl QuotaCalendar {
    pub fn of_windows(windows: Vec<WeeklyQuota>) -> Self {
        Self { recurring: Recurring::Windows(windows), once: Vec::new() }
    }

    /// Whether it has more than one-off quotas.
    pub fn recurs(&self) -> bool {
        self.recurring != Recurring::Windows(Vec::new())
    }

    /// The quotas that overlap `from..until`, in order. `origin` is the start of the first run.
    pub fn quotas(&self, from: Time, until: Time, calendar: Calendar, origin: Time) -> Vec<DatedQuota> {
        let mut quotas: Vec<DatedQuota> = match &self.recurring {
            Recurring::Windows(windows) => {
                let days = (calendar.date(from) - TimeDelta::days(1)).iter_days();
                let last = calendar.date(until);
                let on = |date| windows.iter().filter_map(move |window| window.on(date, calendar));
                days.take_while(|date| *date <= last).flat_map(on).collect()
            }
            &Recurring::PerHorizon { amount, length } => {
                let seconds = length.num_seconds();
                let passed = (from.timestamp() - origin.timestamp()).div_euclid(seconds);
                let first = origin + TimeDelta::seconds(passed * seconds);
                std::iter::successors(Some(first), |from| Some(*from + length))
                    .take_while(|from| *from < until)
                    .map(|from| DatedQuota { from, until: from + length, amount })
                    .collect()
            }
        };
        quotas.retain(|quota| !self.once.iter().any(|one_off| one_off.overlaps(quota.from, quota.until)));
        quotas.extend(&self.once);
        quotas.retain(|quota| quota.from < quota.until && quota.overlaps(from, until));
        quotas.sort_by_key(|quota| quota.from);
        quotas
    }

    /// Adds a one-off quota, in place of any that it overlaps.
    pub fn add(&mut self, quota: DatedQuota) {
        self.once.retain(|other| !other.overlaps(quota.from, quota.until));
        self.once.insert(self.once.partition_point(|other| other.from < quota.from), quota);
    }

    /// The quota that applies at `time`.
    pub fn quota_at(&self, time: Time, calendar: Calendar, origin: Time) -> Option<DatedQuota> {
        self.quotas(time, time + TimeDelta::nanoseconds(1), calendar, origin).pop()
    }
}

/// A running sum or maximum that starts again with each quota or billing month. It records only when it last
/// changed, so it still applies after the quota's times or amount were edited. It is stored in checkpoints.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Accumulator {
    amount: f64,
    changed: Time,
}

impl Accumulator {
    /// The figure for the period that began at `from`.
    pub fn since(&self, from: Time) -> f64 {
        if self.changed >= from { self.amount } else { 0.0 }
    }

    /// When it last changed, and to what.
    pub fn last(&self) -> Option<(Time, f64)> {
        (!self.is_unused()).then_some((self.changed, self.amount))
    }

    pub fn is_unused(&self) -> bool {
        *self == Self::default()
    }

    pub fn set(&mut self, time: Time, amount: f64) {
        *self = Self { amount, changed: time.max(self.changed) };
    }

    pub fn add(&mut self, from: Time, time: Time, amount: f64) {
        if amount != 0.0 {
            self.set(time, self.since(from) + amount);
        }
    }

    pub fn raise(&mut self, from: Time, time: Time, amount: f64) {
        if amount > self.since(from) {
            self.set(time, amount);
        }
    }
}
