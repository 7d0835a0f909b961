//! Amounts that are granted once for a stretch of time: energy needs and emission budgets.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::time::Time;
use ducagrid_model::format::Weekly;
use ducagrid_model::{Calendar, MINUTES_PER_DAY};

/// An amount for a stretch of local time that comes back on some days of the week.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    pub times: Weekly,
    pub amount: f64,
}

impl Window {
    pub fn whole_day(amount: f64) -> Self {
        Self { times: Weekly { from: 0, until: MINUTES_PER_DAY, days: [true; 7] }, amount }
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let reaches = |first: &Weekly, second: &Weekly| {
            (0..7).filter(|day| first.days[*day]).any(|day| {
                (second.days[day] && (first.from..first.until).contains(&second.from))
                    || (second.days[(day + 1) % 7] && second.from + MINUTES_PER_DAY < first.until)
            })
        };
        reaches(&self.times, &other.times) || reaches(&other.times, &self.times)
    }
}

/// One amount for one stretch of time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grant {
    pub from: Time,
    pub until: Time,
    pub amount: f64,
}

impl Grant {
    pub fn overlaps(&self, from: Time, until: Time) -> bool {
        self.from < until && from < self.until
    }

    /// What is left of it at `time`. Only one that is under way can have been drawn on.
    pub fn left(&self, used: Tally, time: Time) -> f64 {
        (self.amount - if self.from <= time { used.since(self.from) } else { 0.0 }).max(0.0)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Allowance {
    pub recurring: Recurring,
    /// In order. Each replaces any recurring grant that it overlaps.
    pub once: Vec<Grant>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Recurring {
    Windows(Vec<Window>),
    /// A plain case's amount, for periods of the horizon's length that follow on from the first run.
    PerHorizon {
        amount: f64,
        length: TimeDelta,
    },
}

impl Allowance {
    pub fn of_windows(windows: Vec<Window>) -> Self {
        Self { recurring: Recurring::Windows(windows), once: Vec::new() }
    }

    /// The grants that overlap `from..until`, in order. `origin` is the start of the first run.
    pub fn grants(&self, from: Time, until: Time, calendar: Calendar, origin: Time) -> Vec<Grant> {
        let mut grants: Vec<Grant> = match &self.recurring {
            Recurring::Windows(windows) => {
                let days = (calendar.date(from) - TimeDelta::days(1)).iter_days();
                let last = calendar.date(until);
                let on = |date| {
                    windows.iter().filter(move |window| window.times.opens_on(date)).map(move |window| {
                        Grant {
                            from: calendar.at(date, window.times.from),
                            until: calendar.at(date, window.times.until),
                            amount: window.amount,
                        }
                    })
                };
                days.take_while(|date| *date <= last).flat_map(on).collect()
            }
            &Recurring::PerHorizon { amount, length } => {
                let seconds = length.num_seconds();
                let passed = (from.timestamp() - origin.timestamp()).div_euclid(seconds);
                let first = origin + TimeDelta::seconds(passed * seconds);
                std::iter::successors(Some(first), |from| Some(*from + length))
                    .take_while(|from| *from < until)
                    .map(|from| Grant { from, until: from + length, amount })
                    .collect()
            }
        };
        grants.retain(|grant| !self.once.iter().any(|one_off| one_off.overlaps(grant.from, grant.until)));
        grants.extend(&self.once);
        grants.retain(|grant| grant.from < grant.until && grant.overlaps(from, until));
        grants.sort_by_key(|grant| grant.from);
        grants
    }

    /// Adds a one-off grant, in place of any that it overlaps.
    pub fn add(&mut self, grant: Grant) {
        self.once.retain(|own| !own.overlaps(grant.from, grant.until));
        self.once.insert(self.once.partition_point(|own| own.from < grant.from), grant);
    }

    /// The first one-off grant that begins at `time` or later.
    pub fn first_one_off_from(&self, time: Time) -> Option<&Grant> {
        self.once.iter().find(|grant| grant.from >= time)
    }

    /// The grant that holds `time`.
    pub fn grant_at(&self, time: Time, calendar: Calendar, origin: Time) -> Option<Grant> {
        self.grants(time, time + TimeDelta::nanoseconds(1), calendar, origin).pop()
    }
}

/// A running figure that starts again with each grant or billing month. It names no grant, only
/// when it last changed, so it still applies after the grant's times or amount were edited.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    amount: f64,
    changed: Time,
}

impl Tally {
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
