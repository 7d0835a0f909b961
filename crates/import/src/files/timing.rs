//! How a table's times are read for one site: in which zone, and as which end of their intervals.

use std::sync::OnceLock;

use super::clock::ClockColumn;
use super::ends::{self, StampVerdict};
use super::file_zone::FileZone;
use super::row_times::{RowTimes, TimedRow};
use super::spans::{self, SpanRule, Spans};
use super::table::ParsedTable;
use super::time_zone::{self, is_from_pvgis};
use super::{numbered, titles, typical};
use ducagrid_model::series_file::TimeSummary;
use ducagrid_model::{FileContext, Stamps};

/// A table's times in one context.
#[derive(Debug)]
pub(super) struct TableTimes {
    pub timing: TimeSummary,
    pub rule: SpanRule,
    /// Seconds by which each time lies after the start of its interval, where that is the same for all.
    late_by: i64,
    years: (i32, i32),
    /// For all rows, and then for those of each label.
    spans: Vec<OnceLock<Result<Spans, String>>>,
}

impl TableTimes {
    pub fn new(table: &ParsedTable, context: FileContext) -> Result<Self, String> {
        let RowTimes { rows, daily, .. } = table.row_times()?;
        let (label, source) = (&table.label, &table.layout.start);
        let is_typical_year = typical::lacks_years(rows) || typical::has_mixed_years(rows);
        let mut remarks = Vec::new();
        let (mut file_zone, mut zone) =
            time_zone::choose(table, rows, context, is_typical_year, &mut remarks)?;
        if is_typical_year {
            let (first, last) = context.years;
            if matches!(file_zone, FileZone::Zone(_)) {
                zone += ", without summer time";
            }
            file_zone = typical::standard_time(file_zone, first);
            let years =
                if first == last { first.to_string() } else { format!("each year from {first} to {last}") };
            let name = file_zone.name();
            remarks.push(format!(
                "In {label}, the dates are those of a typical year. It is taken for {years}, in {name}."
            ));
        }

        let verdict = ends::infer(table, file_zone, context.zone)?;
        remarks.extend(verdict.remark(label));
        let are_ends = matches!(verdict, StampVerdict::Known(Stamps::End) | StampVerdict::EndsByPattern);
        let has_both = rows.iter().any(|row| row.end.is_some());
        let (stamps, late_by) = match (are_ends, source.clock) {
            (true, Some(ClockColumn::Hours(..))) => (Stamps::Start, 3600),
            (true, _) => (Stamps::End, 0),
            (false, _) => (Stamps::Start, minutes_into_the_hour(table, rows, file_zone).unwrap_or(0)),
        };
        if late_by % 3600 != 0 {
            let minutes = late_by / 60;
            remarks
                .push(format!("In {label}, a value at {minutes} minutes past an hour stands for that hour."));
        }
        let given = table.options.interval_minutes.map(|minutes| i64::from(minutes.get()) * 60);
        let period = source.clock.and_then(ClockColumn::count).and_then(|count| count.seconds);
        let longest = period.map(i64::from).or(given);
        let ends = if are_ends { "end" } else { "start" };
        let marks = if has_both { "start and end" } else { ends };
        let is_start_assumed =
            matches!(verdict, StampVerdict::Starts | StampVerdict::DoubtedStarts) && !daily;
        let timing = TimeSummary { zone, stamps: marks, is_start_assumed, is_typical_year, remarks };
        // A total beside a start and an end is what the meter had come to by the end.
        let rule =
            SpanRule { file_zone, stamps, longest, daily: *daily, is_read_at_end: are_ends || has_both };
        let spans = (0..=table.labels.groups.len()).map(|_| OnceLock::new()).collect();
        Ok(Self { timing, rule, late_by, years: context.years, spans })
    }

    /// The spans of one label's rows, or of all.
    pub fn spans(&self, table: &ParsedTable, group: Option<usize>) -> Result<&Spans, String> {
        let read = || {
            let all = &table.row_times()?.rows;
            let mut rows: Vec<TimedRow> = match group {
                Some(group) => table.labels.groups[group].rows.iter().map(|&at| all[at]).collect(),
                None => all.clone(),
            };
            rows.iter_mut().for_each(|row| *row = row.later(-self.late_by));
            if self.timing.is_typical_year {
                let mut joined = Spans::default();
                for year in typical::years(&rows, self.years.0..=self.years.1) {
                    joined.spans.extend(spans::read(&table.sheet, year, self.rule)?.spans);
                }
                return Ok(joined);
            }
            let direction: i64 =
                rows.array_windows().map(|[row, next]| (next.time.seconds - row.time.seconds).signum()).sum();
            if direction < 0 {
                rows.reverse();
            }
            let beyond = match table.layout.start.clock {
                Some(ClockColumn::Periods(_)) => numbered::settle(&mut rows, self.rule.file_zone, true),
                Some(ClockColumn::Hours(..)) => {
                    let beyond = numbered::settle(&mut rows, self.rule.file_zone, false);
                    // Hours from 0 may run to 24, which is the next day's first.
                    if self.late_by > 0 { beyond } else { Vec::new() }
                }
                _ => Vec::new(),
            };
            rows.retain(|row| beyond.binary_search(&row.index).is_err());
            Ok(Spans { beyond, ..spans::read(&table.sheet, rows, self.rule)? })
        };
        self.spans[group.map_or(0, |group| group + 1)].get_or_init(read).as_ref().map_err(String::clone)
    }
}

/// A weather service stamps an hour with the moment within it at which its satellite looked.
fn minutes_into_the_hour(table: &ParsedTable, rows: &[TimedRow], file_zone: FileZone) -> Option<i64> {
    let is_weather = is_from_pvgis(table) || titles::has_coordinates(&table.layout.facts);
    let late = rows.get(1)?.time.seconds.rem_euclid(3600);
    // Where the offset has half an hour, so have the starts of the hours.
    let is_on_hours = |row: &TimedRow| {
        let moment = spans::moments(row.time, file_zone).earliest();
        row.end.is_none()
            && row.time.seconds.rem_euclid(3600) == late
            && moment.is_none_or(|moment| moment.rem_euclid(3600) == late)
    };
    let may_be_late = is_weather && table.options.stamps.is_none() && late <= 1800 && late % 60 == 0;
    (may_be_late && rows.iter().all(is_on_hours)).then_some(late)
}
