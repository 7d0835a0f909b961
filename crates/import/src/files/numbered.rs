//! Numbered hours and periods, on the days when the clocks change.
//!
//! Some markets count a day's periods from its start, so that it has 23 or 25 hours of them. Others
//! number them as the clock does, so that one number is left out or comes twice.

use std::collections::BTreeMap;

use super::file_zone::FileZone;
use super::row_times::{TimedRow, WallTime};
use super::spans::moments;
use super::stamp::{DAY, HOUR};

/// The moment at which a day begins, where the clocks skip its midnight too.
fn start_of(midnight: i64, file_zone: FileZone) -> i64 {
    let at = |seconds| moments(WallTime { seconds, offset: None }, file_zone).earliest();
    at(midnight).or_else(|| at(midnight + HOUR)).unwrap_or(midnight)
}

pub(super) fn day_length(midnight: i64, file_zone: FileZone) -> i64 {
    start_of(midnight + DAY, file_zone) - start_of(midnight, file_zone)
}

/// Gives the rows of a day that is counted from its start the offset of that start. Returns the indices
/// in the sheet of the rows that lie beyond their day, in order. The rows' times are starts.
pub(super) fn settle(rows: &mut [TimedRow], file_zone: FileZone, are_periods: bool) -> Vec<usize> {
    let mut days: BTreeMap<i64, Vec<&mut TimedRow>> = BTreeMap::new();
    for row in rows.iter_mut() {
        days.entry(row.midnight).or_default().push(row);
    }
    let mut beyond = Vec::new();
    for (midnight, mut day) in days {
        let length = day_length(midnight, file_zone);
        if length > DAY {
            repeat_in_place(&mut day);
        }
        if length != DAY && is_counted(&day, length, file_zone, are_periods) {
            let offset = (midnight - start_of(midnight, file_zone)) as i32;
            day.iter_mut().for_each(|row| row.time.offset = Some(offset));
        }
        let last = if are_periods && day[0].time.offset.is_some() { length } else { length.max(DAY) };
        beyond.extend(day.iter().filter(|row| row.time_of_day() >= last).map(|row| row.index));
    }
    beyond.sort_unstable();
    beyond
}

/// An hour 25 that stands amid the night is the hour before it, once more.
fn repeat_in_place(day: &mut [&mut TimedRow]) {
    let Some(at) = day.iter().position(|row| row.time_of_day() >= DAY).filter(|&at| at > 0) else { return };
    let hour = day[at - 1].time_of_day() / HOUR;
    if hour < 4 && day.last().is_some_and(|row| row.time_of_day() < DAY) {
        let late = day.iter_mut().filter(|row| row.time_of_day() >= DAY);
        late.for_each(|row| row.time.seconds += hour * HOUR - DAY);
    }
}

fn is_counted(day: &[&mut TimedRow], length: i64, file_zone: FileZone, are_periods: bool) -> bool {
    let mut times: Vec<_> = day.iter().map(|row| row.time_of_day()).collect();
    times.sort_unstable();
    let last = times.last().copied().unwrap_or(0);
    if length > DAY {
        let repeats = times.array_windows().any(|[time, next]| time == next);
        last >= DAY || (are_periods && !repeats)
    } else {
        let has_skipped_time = day.iter().any(|row| moments(row.time, file_zone).earliest().is_none());
        last < length && (has_skipped_time || are_periods)
    }
}
