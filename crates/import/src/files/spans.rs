//! The interval in UTC that each row covers.

use std::collections::HashSet;

use chrono::{DateTime, Datelike, MappedLocalTime, Months, Offset, TimeZone};

use super::file_zone::FileZone;
use super::row_times::{TimedRow, WallTime};
use super::sheet::Sheet;
use super::stamp::DAY;
use ducagrid_model::{Stamps, Zone, option_hint};

/// A row's interval, in Unix seconds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub row: usize,
    pub start: i64,
    pub end: i64,
}

#[derive(Debug, Default)]
pub(super) struct Spans {
    /// By start. Two may overlap.
    pub spans: Vec<Span>,
    /// Rows whose local time the clocks skip. They must have no values.
    pub skipped: Vec<usize>,
    /// Rows whose numbered hour or period their day does not have. They must have no values either.
    pub beyond: Vec<usize>,
}

/// What a table's times mean.
#[derive(Clone, Copy, Debug)]
pub(super) struct SpanRule {
    /// The zone of times without an offset.
    pub file_zone: FileZone,
    /// Which end of its interval `TimedRow::time` marks.
    pub stamps: Stamps,
    /// How long a row covers at most, in seconds, in place of what the spacing shows.
    pub longest: Option<i64>,
    /// Whether the rows have dates and no times of day.
    pub daily: bool,
    /// Whether a counter in a row was read at the end of its interval.
    pub is_read_at_end: bool,
}

/// The moments at which the clocks of `file_zone` show `wall`.
pub(super) fn moments(wall: WallTime, file_zone: FileZone) -> MappedLocalTime<i64> {
    match (wall.offset, file_zone) {
        (Some(offset), _) | (None, FileZone::Offset(offset)) => {
            MappedLocalTime::Single(wall.seconds - i64::from(offset))
        }
        (None, FileZone::Zone(zone)) => match DateTime::from_timestamp(wall.seconds, 0) {
            Some(time) => zone.from_local_datetime(&time.naive_utc()).map(|time| time.timestamp()),
            None => MappedLocalTime::None,
        },
    }
}

/// `rows` are those of one series, oldest first if the file has any order.
pub(super) fn read(sheet: &Sheet, rows: Vec<TimedRow>, rule: SpanRule) -> Result<Spans, String> {
    let SpanRule { file_zone, daily, .. } = rule;
    let mut times = localize(&rows, rule, 0);
    let has_repeats = || times.iter().collect::<HashSet<_>>().len() < times.len();
    if rule.stamps == Stamps::End && (times.contains(&None) || has_repeats()) {
        // Some meters label an interval's end by the clock that ran during it.
        times = localize(&rows, rule, 1);
    }
    let (mut timed, mut skipped) = (Vec::with_capacity(times.len()), Vec::new());
    for (row, time) in rows.iter().zip(times) {
        match time {
            Some(time) => timed.push((time, row)),
            None => skipped.push(row.index),
        }
    }
    timed.sort_by_key(|(time, _)| *time);
    let mut stamps: Vec<_> = timed.iter().map(|(time, _)| *time).collect();
    stamps.dedup();
    let backwards = rule.stamps == Stamps::End;
    let lengths = lengths(&stamps, backwards, rule.longest);

    let (mut spans, mut at) = (Vec::with_capacity(timed.len()), 0);
    for (time, row) in timed {
        at += usize::from(stamps[at] != time);
        let stated_end = given_end(row, time, rule, lengths[at]);
        // Exports garble an end time at a clock change. The rows' spacing stands in for it.
        if row.end.is_some() && stated_end.is_none() && !near_clock_change(time, file_zone) {
            let place = sheet.place(row.index);
            return Err(format!("{place}: the interval does not end after it starts; correct its times"));
        }
        let end = match (stated_end, lengths[at].or(daily.then_some(DAY))) {
            (Some(end), _) => end,
            (None, Some(length)) if backwards => {
                let is_first = at == 0 && rule.longest.is_none();
                let by_calendar = is_first.then(|| calendar_step(row.time, -length, file_zone)).flatten();
                spans.push(Span { row: row.index, start: by_calendar.unwrap_or(time - length), end: time });
                continue;
            }
            (None, Some(length)) if at + 1 == stamps.len() && rule.longest.is_none() => {
                calendar_step(row.time, length, file_zone).unwrap_or(time + length)
            }
            (None, Some(length)) => time + length,
            (None, None) => {
                let fault = "a single time does not show how long its value holds";
                return Err(format!("{fault}; say so with {}", option_hint("interval_minutes", "N")));
            }
        };
        spans.push(Span { row: row.index, start: time, end });
    }
    Ok(Spans { spans, skipped, beyond: Vec::new() })
}

pub(super) fn offset_at(zone: Zone, time: i64) -> Option<i32> {
    let time = DateTime::from_timestamp(time, 0)?.naive_utc();
    Some(zone.offset_from_utc_datetime(&time).fix().local_minus_utc())
}

fn near_clock_change(time: i64, file_zone: FileZone) -> bool {
    matches!(file_zone, FileZone::Zone(zone) if offset_at(zone, time - DAY) != offset_at(zone, time + DAY))
}

/// Each row's moment, by the clock that ran `early` seconds before it. `None` if the clocks skip it.
fn localize(rows: &[TimedRow], SpanRule { file_zone, daily, .. }: SpanRule, early: i64) -> Vec<Option<i64>> {
    let moment = |row: &TimedRow, later| {
        moments(WallTime { seconds: row.time.seconds + later, ..row.time }, file_zone)
    };
    let found: Vec<_> = rows.iter().map(|row| moment(row, -early)).collect();
    let repeats = |at: usize| matches!(found[at], MappedLocalTime::Ambiguous(..));
    let (mut times, mut seen) = (Vec::with_capacity(rows.len()), HashSet::new());
    while times.len() < rows.len() {
        let first = times.len();
        if !repeats(first) {
            // Where the clocks change at midnight, that day starts at 01:00.
            let later = || if daily { moment(&rows[first], 3600).single() } else { None };
            times.push(found[first].single().map(|time| time + early).or_else(later));
            continue;
        }
        // The hour that happens twice: its second pass begins where the clock jumps back.
        let near = |at: usize| (rows[at].time.seconds - rows[first].time.seconds).abs() < DAY;
        let end = (first..rows.len()).find(|&at| !repeats(at) || !near(at)).unwrap_or(rows.len());
        let step_back = |back: fn(i64, i64) -> bool| {
            (first + 1..end).find(|&at| back(rows[at].time.seconds, rows[at - 1].time.seconds))
        };
        let starts_in_second =
            first == 0 && end < rows.len() && !daily && step_back(|time, other| time <= other).is_none();
        let second = if starts_in_second { 0 } else { step_back(|time, other| time < other).unwrap_or(end) };
        for at in first..end {
            let again = !seen.insert(rows[at].time.seconds);
            let time = if again || at >= second { found[at].latest() } else { found[at].earliest() };
            times.push(time.map(|time| time + early));
        }
    }
    times
}

/// The moment of a row's own end time. `spacing` is what the rows around it suggest.
fn given_end(row: &TimedRow, start: i64, rule: SpanRule, spacing: Option<i64>) -> Option<i64> {
    let (mut end, SpanRule { file_zone, daily, .. }) = (row.end?, rule);
    let shown = end.seconds - row.time.seconds;
    // An end may be the last second, minute or day that belongs to the interval.
    let is_last_day = shown == 0 || spacing.is_some_and(|spacing| (spacing - shown - DAY).abs() <= 3600);
    end.seconds += match end.seconds.rem_euclid(300) {
        _ if daily && is_last_day => DAY,
        seconds if seconds % 60 == 59 && row.time.seconds % 60 == 0 => 1,
        240 if row.time.seconds % 300 == 0 && spacing != Some(shown) => 60,
        _ => 0,
    };
    let shown = end.seconds - row.time.seconds;
    end.offset = end.offset.or(row.time.offset);
    let repeated = matches!(moments(row.time, file_zone), MappedLocalTime::Ambiguous(..));
    let end = match moments(end, file_zone) {
        _ if repeated && (1..=3600).contains(&shown) => start + shown,
        MappedLocalTime::Single(end) => end,
        MappedLocalTime::Ambiguous(first, _) if first > start => first,
        MappedLocalTime::Ambiguous(_, second) => second,
        MappedLocalTime::None => start + shown,
    };
    (end > start).then_some(end)
}

/// The far end of an outermost row that covers a day or a month, whose lengths vary. `length` is negative backwards.
fn calendar_step(wall: WallTime, length: i64, file_zone: FileZone) -> Option<i64> {
    let time = DateTime::from_timestamp(wall.seconds, 0)?;
    let seconds = match (length.abs() + 3600) / DAY {
        1 if length.abs() <= DAY + 3600 => wall.seconds + DAY * length.signum(),
        28..=31 if time.day() == 1 && length < 0 => time.checked_sub_months(Months::new(1))?.timestamp(),
        28..=31 if time.day() == 1 => time.checked_add_months(Months::new(1))?.timestamp(),
        _ => return None,
    };
    let FileZone::Zone(zone) = file_zone else {
        return moments(WallTime { seconds, ..wall }, file_zone).single();
    };
    // An offset that is the zone's own follows the zone through a clock change.
    let is_of_zone = |offset| offset_at(zone, wall.seconds) == Some(offset);
    moments(WallTime { seconds, offset: wall.offset.filter(|&offset| !is_of_zone(offset)) }, file_zone)
        .earliest()
}

/// How long each of the sorted, distinct `stamps` applies: until its neighbour, unless rows are missing
/// between them. `most` overrides the spacing that the file shows.
fn lengths(stamps: &[i64], backwards: bool, most: Option<i64>) -> Vec<Option<i64>> {
    let mut gaps: Vec<_> = stamps.windows(2).map(|pair| pair[1] - pair[0]).collect();
    if gaps.is_empty() {
        return vec![most; stamps.len()];
    }
    if backwards {
        gaps.reverse();
    }
    let mut lengths: Vec<_> = match most {
        Some(most) => gaps.iter().map(|&gap| gap.min(most)).chain([most]).map(Some).collect(),
        None => {
            let steps = spacing(&gaps);
            let held =
                gaps.iter().zip(&steps).map(|(&gap, &step)| if 2 * gap < 3 * step { gap } else { step });
            held.chain(steps.last().copied()).map(Some).collect()
        }
    };
    if backwards {
        lengths.reverse();
    }
    lengths
}

/// The spacing in force at each gap. It changes only for a run of like gaps, so that hours may give way
/// to quarter-hours while a missing row stays a hole.
fn spacing(gaps: &[i64]) -> Vec<i64> {
    let median = |gaps: &[i64]| *gaps.to_vec().select_nth_unstable((gaps.len() - 1) / 2).1;
    // The margin covers clock changes in daily rows, the lengths of months, and a logger's jitter.
    let runs: Vec<_> = gaps.chunk_by(|gap, other| 8 * (gap - other).abs() <= *gap.min(other)).collect();
    let settled = |at: usize| runs[at].len() >= if at == 0 || at + 1 == runs.len() { 3 } else { 6 };
    let commonest = || runs.iter().max_by_key(|run| (run.len(), -run[0])).map_or(gaps[0], |run| median(run));
    let mut step = (0..runs.len()).find(|&at| settled(at)).map_or_else(commonest, |at| median(runs[at]));
    let mut steps = Vec::with_capacity(gaps.len());
    for (at, run) in runs.iter().enumerate() {
        if settled(at) || (run.len() > 1 && run[0] < step) {
            step = median(run);
        }
        steps.extend(run.iter().map(|_| step));
    }
    steps
}
