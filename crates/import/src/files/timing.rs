//! How a table's times are read for one site: by which clock, and as which end of their intervals.

use std::sync::OnceLock;

use super::clock::Clock;
use super::ends::{self, Verdict};
use super::spans::{self, Rule, Spans};
use super::table::Table;
use super::time_source::Stated;
use super::time_zone::{clock, is_from_pvgis, name};
use super::walls::{Row, Walls};
use super::{Stamps, numbered, option, titles, typical};
use ducagrid_model::Setting;
use ducagrid_model::series_file::Timing;

/// A table's times in one setting.
#[derive(Debug)]
pub(super) struct Timed {
    pub timing: Timing,
    pub rule: Rule,
    /// Seconds by which each time lies after the start of its interval, where that is the same for all.
    late_by: i64,
    years: (i32, i32),
    /// For all rows, and then for those of each label.
    spans: Vec<OnceLock<Result<Spans, String>>>,
}

impl Timed {
    pub fn new(table: &Table, walls: &Walls, setting: Setting) -> Result<Self, String> {
        let (label, rows, source) = (&table.label, &walls.rows, &table.layout.start);
        let is_typical_year = typical::lacks_years(rows) || typical::has_mixed_years(rows);
        let mut remarks = Vec::new();
        let (mut clock, mut zone) = clock(table, rows, setting, is_typical_year, &mut remarks)?;
        if is_typical_year {
            let (first, last) = setting.years;
            if matches!(clock, Stated::Zone(_)) {
                zone += ", without summer time";
            }
            clock = typical::standard_time(clock, first);
            let years =
                if first == last { first.to_string() } else { format!("each year from {first} to {last}") };
            remarks.push(format!(
                "In {label}, the dates are those of a typical year. It is taken for {years}, in {}.",
                name(clock)
            ));
        }

        let verdict = ends::which(table, walls, clock, setting.zone)?;
        let cure = |other| option("stamps", other);
        match verdict {
            Verdict::EndsByPattern => remarks.push(format!(
                "In {label}, the times run from one interval past midnight to midnight, so each is read as the end \
                 of its interval. If they are starts, say so with {}.",
                cure("start")
            )),
            Verdict::DoubtedStarts => remarks.push(format!(
                "In {label}, each time is read as the start of its interval, though they do not begin at midnight. \
                 If they are ends, say so with {}.",
                cure("end")
            )),
            Verdict::Known(_) | Verdict::Starts => {}
        }
        let are_ends = matches!(verdict, Verdict::Known(Stamps::End) | Verdict::EndsByPattern);
        let has_both = rows.iter().any(|row| row.end.is_some());
        let (stamps, late_by) = match (are_ends, source.clock) {
            (true, Some(Clock::Hours(..))) => (Stamps::Start, 3600),
            (true, _) => (Stamps::End, 0),
            (false, _) => (Stamps::Start, minutes_into_the_hour(table, rows, clock).unwrap_or(0)),
        };
        if late_by % 3600 != 0 {
            let minutes = late_by / 60;
            remarks
                .push(format!("In {label}, a value at {minutes} minutes past an hour stands for that hour."));
        }
        let given = table.options.interval_minutes.map(|minutes| i64::from(minutes.get()) * 60);
        let longest =
            source.clock.and_then(Clock::count).and_then(|count| count.seconds).map(i64::from).or(given);
        Ok(Self {
            timing: Timing {
                zone,
                stamps: if has_both {
                    "start and end"
                } else if are_ends {
                    "end"
                } else {
                    "start"
                },
                is_start_assumed: matches!(verdict, Verdict::Starts | Verdict::DoubtedStarts) && !walls.daily,
                is_typical_year,
                remarks,
            },
            // A total beside a start and an end is what the meter had come to by the end.
            rule: Rule { clock, stamps, longest, daily: walls.daily, is_read_at_end: are_ends || has_both },
            late_by,
            years: setting.years,
            spans: (0..=table.labels.groups.len()).map(|_| OnceLock::new()).collect(),
        })
    }

    /// The spans of one label's rows, or of all.
    pub fn spans(&self, table: &Table, walls: &Walls, group: Option<usize>) -> Result<&Spans, String> {
        let read = || {
            let mut rows: Vec<Row> = match group {
                Some(group) => table.labels.groups[group].rows.iter().map(|&at| walls.rows[at]).collect(),
                None => walls.rows.clone(),
            };
            rows.iter_mut().for_each(|row| *row = row.later(-self.late_by));
            if self.timing.is_typical_year {
                let mut all = Spans::default();
                for year in typical::years(&rows, self.years.0..=self.years.1) {
                    all.spans.extend(spans::read(&table.grid, year, self.rule)?.spans);
                }
                return Ok(all);
            }
            let direction: i64 =
                rows.array_windows().map(|[one, next]| (next.time.seconds - one.time.seconds).signum()).sum();
            if direction < 0 {
                rows.reverse();
            }
            let beyond = match table.layout.start.clock {
                Some(Clock::Periods(_)) => numbered::settle(&mut rows, self.rule.clock, true),
                Some(Clock::Hours(..)) => {
                    let beyond = numbered::settle(&mut rows, self.rule.clock, false);
                    // Hours from 0 may run to 24, which is the next day's first.
                    if self.late_by > 0 { beyond } else { Vec::new() }
                }
                _ => Vec::new(),
            };
            rows.retain(|row| beyond.binary_search(&row.index).is_err());
            Ok(Spans { beyond, ..spans::read(&table.grid, rows, self.rule)? })
        };
        self.spans[group.map_or(0, |group| group + 1)].get_or_init(read).as_ref().map_err(String::clone)
    }
}

/// A weather service stamps an hour with the moment within it at which its satellite looked.
fn minutes_into_the_hour(table: &Table, rows: &[Row], clock: Stated) -> Option<i64> {
    let is_weather = is_from_pvgis(table) || titles::has_coordinates(&table.layout.facts);
    let late = rows.get(1)?.time.seconds.rem_euclid(3600);
    // Where the offset has half an hour, so have the starts of the hours.
    let is_on_hours = |row: &Row| {
        let moment = spans::moments(row.time, clock).earliest();
        row.end.is_none()
            && row.time.seconds.rem_euclid(3600) == late
            && moment.is_none_or(|own| own.rem_euclid(3600) == late)
    };
    (is_weather
        && table.options.stamps.is_none()
        && late <= 1800
        && late % 60 == 0
        && rows.iter().all(is_on_hours))
    .then_some(late)
}
