//! Where a table's header, data and time columns are.

use std::collections::HashSet;

use super::clock::{ClockColumn, MOST_TIME_COLUMNS, clocks};
use super::number::CellValue;
use super::options::FileOptions;
use super::sheet::{Fact, Sheet};
use super::stamp::Stamp;
use super::time_source::{TimeSource, choose, sources};
use super::titles;
use super::vocabulary::{names_record_time, names_time};
use ducagrid_model::wording::quote;

/// The layout is worked out from this many rows at the top.
pub(super) const SAMPLE_ROWS: usize = 300;
/// The most rows above the data that can belong to the header.
const MOST_HEADER_ROWS: usize = 6;

#[derive(Debug)]
pub(super) struct Layout {
    /// The row of column names.
    pub header: usize,
    pub first_data: usize,
    pub start: TimeSource,
    pub end: Option<TimeSource>,
    /// Every column that holds times, used or not.
    pub time_columns: Vec<usize>,
    /// What the titles say.
    pub facts: Vec<Fact>,
}

/// How the cells near the top of a sheet write their dates.
struct Dates {
    /// Whether each is one number, such as a Unix time.
    are_numbers: bool,
    /// By column, how many of its cells are dates.
    counts: Vec<usize>,
}

fn most(counts: &[usize]) -> usize {
    counts.iter().copied().max().unwrap_or(0)
}

impl Dates {
    fn of(sheet: &Sheet, sample: usize) -> Self {
        let cells = |column| (0..sample).map(move |row| sheet.cell(row, column));
        let count = |is_date: fn(&str) -> bool, column| cells(column).filter(|cell| is_date(cell)).count();
        let written: Vec<_> = (0..sheet.width).map(|column| count(Stamp::is_date, column)).collect();
        if 2 * most(&written) < sample {
            let above = |column| cells(column).take_while(|cell| !Stamp::is_number(cell));
            let is_time = |column| column == 0 || above(column).any(names_time);
            let in_column = |column| match count(Stamp::is_number, column) {
                count @ 1.. if is_time(column) => count,
                _ => 0,
            };
            let counts: Vec<_> = (0..sheet.width).map(in_column).collect();
            if most(&counts) > 2 * most(&written) {
                return Self { are_numbers: true, counts };
            }
        }
        Self { are_numbers: false, counts: written }
    }
}

impl Layout {
    pub fn of(sheet: &Sheet, options: &FileOptions) -> Result<Self, String> {
        let sample = sheet.height().min(SAMPLE_ROWS);
        if sample == 0 {
            return Err("the file is empty; it needs a header, and rows with a time and values".into());
        }
        let Dates { are_numbers, counts } = Dates::of(sheet, sample);
        let is_date = if are_numbers { Stamp::is_number } else { Stamp::is_date };
        let dated = |row, column| is_date(sheet.cell(row, column));
        let Some(main) = counts.iter().position(|&count| count > 0 && count == most(&counts)) else {
            return Err(no_dates(sheet));
        };
        // A title block may hold dates too, but not beside numbers.
        let has_values = |row| {
            sheet.cells(row).enumerate().any(|(column, cell)| column != main && CellValue::is_number(cell))
        };
        let mut rows = (0..sample).filter(|&row| dated(row, main));
        let mut first_data =
            rows.clone().find(|&row| row > 0 && has_values(row)).or(rows.next_back()).unwrap_or(0);
        while first_data > 0 && dated(first_data - 1, main) {
            first_data -= 1;
        }
        let header = if sheet.notes.is_made { 0 } else { header_row(sheet, first_data, main)? };
        // Rows of a made sheet may begin with gaps, but none is a title.
        if sheet.notes.is_made {
            first_data = (1..sample).find(|&row| dated(row, main)).ok_or_else(|| no_dates(sheet))?;
        }
        let facts = titles::facts(sheet, header);

        let data = first_data..sample;
        let has_dates = |&column: &usize| counts[column] > 0 && data.clone().any(|row| dated(row, column));
        let dates: Vec<_> = (0..sheet.width).filter(has_dates).take(MOST_TIME_COLUMNS).collect();
        let clocks = clocks(sheet, header, data.clone(), options);
        let mut about = dates.clone();
        about.retain(|&column| !names_record_time(sheet.cell(header, column)));
        // The date on which a row was made would take one of the times of day for itself.
        let paired = if about.is_empty() || clocks.is_empty() { &dates } else { &about };
        let sources = sources(sheet, (header, &facts), data.clone(), paired, &clocks, are_numbers);
        let (start, end) = choose(sheet, data, sources).ok_or_else(|| no_dates(sheet))?;
        let mut time_columns: Vec<_> =
            dates.into_iter().filter(|&column| 2 * counts[column] > counts[main]).collect();
        let is_used =
            |clock: &&ClockColumn| matches!(clock, ClockColumn::Times(_)) || start.clock == Some(**clock);
        time_columns.extend(clocks.iter().filter(is_used).flat_map(|clock| clock.columns()));
        Ok(Self { header, first_data, start, end, time_columns, facts })
    }

    /// The rows beside the column names that may hold units or group names.
    pub fn other_header_rows(&self) -> impl Iterator<Item = usize> {
        (self.header.saturating_sub(1)..self.first_data).filter(|&row| row != self.header)
    }
}

fn no_dates(sheet: &Sheet) -> String {
    if sheet.height() < 2 {
        return "the file has no rows of data; below the header, add rows with a time and values".into();
    }
    let row = (sheet.height() - 1).min(SAMPLE_ROWS) / 2 + 1;
    format!(
        "no column holds dates ({} begins with {}); add one with times such as 2026-06-01 14:00, and separate \
         columns by commas, semicolons or tabs",
        sheet.place(row),
        quote(sheet.shown(row, 0))
    )
}

/// Of the rows just above the data, the one that names the columns best.
fn header_row(sheet: &Sheet, first_data: usize, time_column: usize) -> Result<usize, String> {
    let is_unit = |cell: &str| {
        let units = ["W", "kW", "MW", "Wh", "kWh", "MWh", "kg", "EUR", "USD"];
        cell.starts_with(['[', '('])
            || !cell.contains(char::is_alphanumeric)
            || cell.rsplit('/').next().is_some_and(|unit| units.contains(&unit) && !cell.contains(' '))
    };
    let filled = |row| sheet.cells(row).filter(|cell| !cell.is_empty()).count();
    let rank = |&row: &usize| {
        let names =
            sheet.cells(row).enumerate().filter(|&(column, cell)| column != time_column && !is_unit(cell));
        let names: HashSet<_> = names.map(|(_, cell)| cell).collect();
        let time_name = sheet.cell(row, time_column);
        // A row whose time is merely mistyped is no header.
        let data_like = time_name.starts_with(|letter: char| letter.is_ascii_digit());
        let names_times = names_time(time_name) && !is_unit(time_name) && !time_name.ends_with(':');
        // An empty line parts a table of titles from the data.
        let is_joined = sheet.line(first_data) + row == sheet.line(row) + first_data;
        let heads_times = names_times && filled(row) >= filled(first_data);
        (!data_like, heads_times, is_joined && !names.is_empty(), names.len(), filled(row))
    };
    let best = (first_data.saturating_sub(MOST_HEADER_ROWS)..first_data).max_by_key(rank);
    best.ok_or_else(|| "the first row is data; add a header row above it that names each column".into())
}
