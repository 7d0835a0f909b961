//! A site's local time.

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveDateTime, TimeDelta, TimeZone, Timelike, Utc};

use crate::Span;
use crate::axis::Tick;
use ducagrid_model::{Case, Zone};

const DAY: i64 = 1440;
/// The spacings of ticks that are shorter than a month, in minutes.
const SPACINGS: [i64; 14] = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, DAY, 2 * DAY, 7 * DAY];
const MAX_TICKS: i64 = 9;

/// The time zone that a case names, or else the offset of its start.
#[derive(Clone, Copy)]
pub enum Clock {
    Zone(Zone),
    Offset(FixedOffset),
}

impl Clock {
    pub fn of(case: &Case) -> Self {
        case.timezone.map_or(Self::Offset(*case.horizon.start.offset()), Self::Zone)
    }

    pub fn name(self) -> String {
        match self {
            Self::Zone(zone) => zone.name().into(),
            Self::Offset(offset) if offset.local_minus_utc() == 0 => "UTC".into(),
            Self::Offset(offset) => format!("UTC{offset}"),
        }
    }

    pub fn local<Z: TimeZone>(self, time: DateTime<Z>) -> NaiveDateTime {
        match self {
            Self::Zone(zone) => time.with_timezone(&zone).naive_local(),
            Self::Offset(offset) => time.with_timezone(&offset).naive_local(),
        }
    }

    /// "2 Mar 2026, 14:15".
    pub fn date_and_time<Z: TimeZone>(self, time: DateTime<Z>) -> String {
        self.local(time).format("%-d %b %Y, %H:%M").to_string()
    }

    /// When a span starts and ends, and in which zone.
    pub fn span(self, Span { start, end }: Span) -> String {
        format!("{} to {} ({})", self.date_and_time(start), self.date_and_time(end), self.name())
    }

    /// The times at which the clock shows `local`: none or two when it changes.
    fn instants(self, local: NaiveDateTime) -> Vec<DateTime<Utc>> {
        let found = match self {
            Self::Zone(zone) => zone.from_local_datetime(&local).map(|time| time.to_utc()),
            Self::Offset(offset) => offset.from_local_datetime(&local).map(|time| time.to_utc()),
        };
        let mut instants: Vec<_> = found.earliest().into_iter().chain(found.latest()).collect();
        instants.dedup();
        instants
    }

    /// Ticks at round local times.
    pub(super) fn ticks(self, span @ Span { start, end }: Span) -> Vec<Tick> {
        let minutes = (end - start).num_minutes().max(1);
        let mut ticks = Vec::new();
        for (local, format) in round_times(self.local(start).date(), self.local(end).date(), minutes) {
            for instant in self.instants(local) {
                let at = span.share(instant);
                if (0.0..=1.0).contains(&at) {
                    ticks.push(Tick { at, label: local.format(format).to_string() });
                }
            }
        }
        ticks.sort_by(|a, b| a.at.total_cmp(&b.at));
        ticks
    }
}

/// Round local times from the day `first` to the day `last`, a few in `minutes`, each with its label's format.
fn round_times(first: NaiveDate, last: NaiveDate, minutes: i64) -> Vec<(NaiveDateTime, &'static str)> {
    let Some(spacing) = SPACINGS.into_iter().find(|spacing| minutes < MAX_TICKS * spacing) else {
        let months = (minutes / (30 * DAY * MAX_TICKS) + 1) as u32;
        let month = |n: u32| first.with_day(1)?.checked_add_months(chrono::Months::new(n * months));
        return (0..=MAX_TICKS as u32 + 1).filter_map(month).map(|date| (date.into(), "%b %Y")).collect();
    };
    (0..=((last - first).num_days() + 1) * DAY / spacing)
        .filter_map(|n| NaiveDateTime::from(first).checked_add_signed(TimeDelta::minutes(n * spacing)))
        .map(|time| (time, if time.num_seconds_from_midnight() == 0 { "%-d %b" } else { "%H:%M" }))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(start: &str, step_minutes: u32, steps: usize) -> Vec<Tick> {
        let horizon = ducagrid_model::TimeGrid::even(start.parse().unwrap(), step_minutes, steps);
        Clock::Zone(Zone::stored("Europe/Berlin")).ticks(Span::of(&horizon))
    }

    fn labels(ticks: &[Tick]) -> Vec<&str> {
        ticks.iter().map(|tick| tick.label.as_str()).collect()
    }

    #[test]
    fn ticks_follow_the_wall_clock_through_its_changes() {
        let autumn = ticks("2026-10-24T22:00:00Z", 60, 5);
        assert_eq!(labels(&autumn), ["25 Oct", "01:00", "02:00", "02:00", "03:00", "04:00"]);
        let spring = ticks("2026-03-28T23:00:00Z", 15, 92);
        assert_eq!(labels(&spring)[..3], ["29 Mar", "03:00", "06:00"]);
        assert_eq!(spring[1].at, 2.0 / 23.0);
    }

    #[test]
    fn every_horizon_gets_a_few_ticks() {
        for step_minutes in [1, 7, 15, 60, 1440] {
            for steps in [1, 2, 9, 96, 672, 6100, 20_000] {
                let found = ticks("2026-03-02T10:07:00Z", step_minutes, steps).len();
                assert!((2..=10).contains(&found), "{found} ticks for {steps} × {step_minutes} minutes");
            }
        }
    }
}
