//! Local days, billing months and the grids of steps and intervals, across clock changes.

use chrono::{Datelike, Months, NaiveDate, NaiveTime, TimeDelta};

use super::Zone;
use crate::horizon::UtcTime;

pub const MINUTES_PER_DAY: u32 = 1440;

/// A site's wall clock.
#[derive(Clone, Copy, Debug)]
pub struct Calendar(pub Zone);

impl Calendar {
    pub fn date(self, time: UtcTime) -> NaiveDate {
        time.with_timezone(&self.0).date_naive()
    }

    /// When the clock shows `minute` minutes past the midnight that begins `date`.
    pub fn at(self, date: NaiveDate, minute: u32) -> UtcTime {
        self.0.first_showing(date.and_time(NaiveTime::MIN) + TimeDelta::minutes(minute.into()))
    }

    /// The interval that contains `time`, of a grid of `length` minutes that starts again each midnight.
    /// Intervals of up to an hour count elapsed time, and longer ones follow the wall clock.
    pub fn interval(self, time: UtcTime, length: u32) -> (UtcTime, UtcTime) {
        let mut date = self.date(time);
        if self.at(date, MINUTES_PER_DAY) <= time {
            // The clock went back across midnight, and shows a day that has already ended.
            date += TimeDelta::days(1);
        }
        let (midnight, next_midnight) = (self.at(date, 0), self.at(date, MINUTES_PER_DAY));
        if length <= 60 {
            let length = i64::from(length);
            let from = midnight + TimeDelta::minutes((time - midnight).num_minutes() / length * length);
            return (from, next_midnight.min(from + TimeDelta::minutes(length)));
        }
        let marks = (0..MINUTES_PER_DAY).step_by(length as usize).map(|minute| self.at(date, minute));
        let from = marks.clone().take_while(|mark| *mark <= time).last().unwrap_or(midnight);
        (from, marks.into_iter().find(|mark| *mark > time).unwrap_or(next_midnight))
    }

    /// When the billing month that contains `time` began, if each begins on `day`, from 1 to 28.
    pub fn billing_month(self, time: UtcTime, day: u32) -> UtcTime {
        let date = self.date(time);
        let first = date.with_day(day).unwrap_or(date);
        self.at(if first > date { first - Months::new(1) } else { first }, 0)
    }

    /// `time` as an operator reads it.
    pub fn show(self, time: UtcTime) -> String {
        time.with_timezone(&self.0).format("%Y-%m-%d %H:%M %Z").to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> UtcTime {
        text.parse().unwrap()
    }

    fn intervals_in_day(zone: Zone, date: &str, length: u32) -> usize {
        let calendar = Calendar(zone);
        let date = date.parse().unwrap();
        let (mut at, mut count) = (calendar.at(date, 0), 0);
        while at < calendar.at(date, MINUTES_PER_DAY) {
            let (from, until) = calendar.interval(at, length);
            assert_eq!(from, at);
            assert_eq!(calendar.interval(until - TimeDelta::seconds(1), length), (from, until));
            (at, count) = (until, count + 1);
        }
        count
    }

    #[test]
    fn intervals_tile_the_days_of_clock_changes() {
        assert_eq!(intervals_in_day(Zone::stored("Europe/Berlin"), "2025-03-30", 15), 92);
        assert_eq!(intervals_in_day(Zone::stored("Europe/Berlin"), "2025-10-26", 15), 100);
        assert_eq!(intervals_in_day(Zone::stored("Europe/Berlin"), "2025-03-30", 120), 12);
        assert_eq!(intervals_in_day(Zone::stored("Europe/Berlin"), "2025-10-26", 1440), 1);
        assert_eq!(intervals_in_day(Zone::stored("America/Santiago"), "2025-09-07", 60), 23);
        assert_eq!(intervals_in_day(Zone::stored("America/Santiago"), "2025-04-05", 60), 25);
        assert_eq!(intervals_in_day(Zone::stored("Australia/Lord_Howe"), "2025-04-06", 30), 49);
    }

    #[test]
    fn hours_begin_on_the_local_hour() {
        let (from, _) = Calendar(Zone::stored("Asia/Kathmandu")).interval(time("2025-01-01T12:00:00Z"), 60);
        assert_eq!(from, time("2025-01-01T17:00:00+05:45"));
    }

    #[test]
    fn a_billing_month_begins_at_local_midnight_of_its_day() {
        let calendar = Calendar(Zone::stored("Europe/Berlin"));
        let month = |text| calendar.billing_month(time(text), 15);
        assert_eq!(month("2025-01-14T23:59:00+01:00"), time("2024-12-15T00:00:00+01:00"));
        assert_eq!(month("2025-01-15T00:00:00+01:00"), time("2025-01-15T00:00:00+01:00"));
    }
}
