//! A typical meteorological year (TMY): dates without a year, or twelve months that each come from another.

use std::ops::RangeInclusive;

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime};

use super::file_zone::FileZone;
use super::row_times::TimedRow;
use super::spans::offset_at;
use super::stamp::{DAY, NO_YEAR};

/// Bound the work of laying a typical year over a long range.
const MOST_YEARS: usize = 40;
const MOST_ROWS: usize = 4_000_000;

fn date(row: &TimedRow) -> NaiveDate {
    DateTime::from_timestamp(row.midnight, 0).unwrap_or_default().date_naive()
}

fn midnight(date: NaiveDate) -> i64 {
    date.and_time(NaiveTime::MIN).and_utc().timestamp()
}

pub(super) fn lacks_years(rows: &[TimedRow]) -> bool {
    rows.iter().all(|row| date(row).year() == NO_YEAR as i32)
}

/// Whether the months run on through one year, while the year jumps about.
pub(super) fn has_mixed_years(rows: &[TimedRow]) -> bool {
    let days = rows.array_windows().filter(|[day, next]| day.midnight != next.midnight);
    let mut jumps = 0;
    for [day, next] in days.map(|pair| pair.each_ref().map(date)) {
        let is_next_month = next.month() == day.month() + 1 && next.day() == 1;
        let follows = if day.year() == next.year() { next > day } else { is_next_month };
        if !follows {
            return false;
        }
        jumps += usize::from(day.year() != next.year());
    }
    jumps >= 2 && rows.len() > 24 * jumps
}

/// The rows in each of `years`. In a leap year, 29 February repeats the day before unless the file has it.
pub(super) fn years(rows: &[TimedRow], years: RangeInclusive<i32>) -> impl Iterator<Item = Vec<TimedRow>> {
    let is_day = |row: &TimedRow, day| (date(row).month(), date(row).day()) == (2, day);
    let has_leap_day = rows.iter().any(|row| is_day(row, 29));
    let in_year = move |year: i32| {
        let moved = |row: &TimedRow, date: NaiveDate| TimedRow {
            midnight: midnight(date),
            ..row.later(midnight(date) - row.midnight)
        };
        let mut dated: Vec<_> =
            rows.iter().filter_map(|row| Some(moved(row, date(row).with_year(year)?))).collect();
        if !has_leap_day && let Some(leap_day) = NaiveDate::from_ymd_opt(year, 2, 29) {
            dated.extend(rows.iter().filter(|row| is_day(row, 28)).map(|row| moved(row, leap_day)));
        }
        dated
    };
    years.take(MOST_YEARS.min(MOST_ROWS / rows.len().max(1)).max(1)).map(in_year)
}

/// A typical year knows no summer time.
pub(super) fn standard_time(file_zone: FileZone, year: i32) -> FileZone {
    let FileZone::Zone(zone) = file_zone else { return file_zone };
    let january = NaiveDate::from_ymd_opt(year, 1, 15).map_or(0, midnight);
    let offsets = [january, january + 182 * DAY].map(|time| offset_at(zone, time));
    FileZone::Offset(offsets.into_iter().flatten().min().unwrap_or(0))
}
