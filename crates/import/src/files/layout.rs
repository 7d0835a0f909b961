//! Where a table's header, data and time columns are.

use std::collections::HashSet;

use super::FileOptions;
use super::clock::{Clock, clocks};
use super::grid::Grid;
use super::number::Reading;
use super::stamp::Stamp;
use super::time_source::{MOST_TIME_COLUMNS, Source, choose, sources};
use super::titles::{self, Fact};
use super::vocabulary::{names_record_time, names_time};
use ducagrid_model::wording::quote;

/// The layout is worked out from this many rows at the top.
pub(super) const SAMPLE_ROWS: usize = 300;
/// The most rows above the data that can belong to the header.
const MOST_HEADER_ROWS: usize = 6;

type Parser = fn(&str) -> Option<Stamp>;

#[derive(Debug)]
pub(super) struct Layout {
    /// The row of column names.
    pub header: usize,
    pub first_data: usize,
    pub start: Source,
    pub end: Option<Source>,
    /// Every column that holds times, used or not.
    pub time_columns: Vec<usize>,
    /// What the titles say.
    pub facts: Vec<Fact>,
}

impl Layout {
    pub fn of(grid: &Grid, options: &FileOptions) -> Result<Self, String> {
        let sample = grid.height().min(SAMPLE_ROWS);
        if sample == 0 {
            return Err("the file is empty; it needs a header, and rows with a time and values".into());
        }
        let dated = |parse: Parser, row, column| {
            parse(grid.cell(row, column)).is_some_and(|stamp| stamp.date.is_some())
        };
        let counts = |parse: Parser| -> Vec<usize> {
            (0..grid.width)
                .map(|column| (0..sample).filter(|&row| dated(parse, row, column)).count())
                .collect()
        };
        let headed_as_time = |column| {
            let above = (0..sample).take_while(|&row| !dated(Stamp::from_number, row, column));
            column == 0 || above.map(|row| grid.cell(row, column)).any(names_time)
        };
        let written = counts(Stamp::parse);
        let most = |counts: &[usize]| counts.iter().copied().max().unwrap_or(0);
        let mut numbered = if 2 * most(&written) < sample { counts(Stamp::from_number) } else { Vec::new() };
        for (column, count) in numbered.iter_mut().enumerate() {
            *count *= usize::from(*count > 0 && headed_as_time(column));
        }
        let numeric = most(&numbered) > 2 * most(&written);
        let (parse, counts): (Parser, _) =
            if numeric { (Stamp::from_number, numbered) } else { (Stamp::parse, written) };
        let Some(main) = counts.iter().position(|&count| count > 0 && count == most(&counts)) else {
            return Err(no_dates(grid));
        };
        // A title block may hold dates too, but not beside numbers.
        let has_values = |row| {
            grid.cells(row).enumerate().any(|(column, cell)| column != main && Reading::is_number(cell))
        };
        let mut rows = (0..sample).filter(|&row| dated(parse, row, main));
        let mut first_data =
            rows.clone().find(|&row| row > 0 && has_values(row)).or(rows.next_back()).unwrap_or(0);
        while first_data > 0 && dated(parse, first_data - 1, main) {
            first_data -= 1;
        }
        let header = if grid.notes.is_made { 0 } else { header_row(grid, first_data, main)? };
        // Rows of a made grid may begin with gaps, but none is a title.
        if grid.notes.is_made {
            first_data = (1..sample).find(|&row| dated(parse, row, main)).ok_or_else(|| no_dates(grid))?;
        }
        let facts = titles::facts(grid, header);

        let data = first_data..sample;
        let dates: Vec<_> = (0..grid.width)
            .filter(|&column| counts[column] > 0 && data.clone().any(|row| dated(parse, row, column)))
            .take(MOST_TIME_COLUMNS)
            .collect();
        let clocks = clocks(grid, header, data.clone(), options);
        let mut about = dates.clone();
        about.retain(|&column| !names_record_time(grid.cell(header, column)));
        // The date on which a row was made would take one of the times of day for itself.
        let paired = if about.is_empty() || clocks.is_empty() { &dates } else { &about };
        let sources = sources(grid, (header, &facts), data.clone(), paired, &clocks, numeric);
        let (start, end) = choose(grid, data, sources).ok_or_else(|| no_dates(grid))?;
        let mut time_columns: Vec<_> =
            dates.into_iter().filter(|&column| 2 * counts[column] > counts[main]).collect();
        let is_used = |clock: &&Clock| matches!(clock, Clock::Times(_)) || start.clock == Some(**clock);
        time_columns.extend(clocks.iter().filter(is_used).flat_map(|clock| clock.columns()));
        Ok(Self { header, first_data, start, end, time_columns, facts })
    }

    /// The rows beside the column names that may hold units or group names.
    pub fn other_header_rows(&self) -> impl Iterator<Item = usize> {
        (self.header.saturating_sub(1)..self.first_data).filter(|&row| row != self.header)
    }
}

fn no_dates(grid: &Grid) -> String {
    let Some(row) =
        grid.height().checked_sub(1).filter(|&last| last > 0).map(|last| last.min(SAMPLE_ROWS) / 2 + 1)
    else {
        return "the file has no rows of data; below the header, add rows with a time and values".into();
    };
    format!(
        "no column holds dates ({} begins with {}); add one with times such as 2026-06-01 14:00, and separate \
         columns by commas, semicolons or tabs",
        grid.place(row),
        quote(grid.shown(row, 0))
    )
}

/// Of the rows just above the data, the one that names the columns best.
fn header_row(grid: &Grid, first_data: usize, time_column: usize) -> Result<usize, String> {
    let is_unit = |cell: &str| {
        let units = ["W", "kW", "MW", "Wh", "kWh", "MWh", "kg", "EUR", "USD"];
        cell.starts_with(['[', '('])
            || !cell.contains(char::is_alphanumeric)
            || cell.rsplit('/').next().is_some_and(|unit| units.contains(&unit) && !cell.contains(' '))
    };
    let filled = |row| grid.cells(row).filter(|cell| !cell.is_empty()).count();
    let worth = |&row: &usize| {
        let names =
            grid.cells(row).enumerate().filter(|&(column, cell)| column != time_column && !is_unit(cell));
        let names: HashSet<_> = names.map(|(_, cell)| cell).collect();
        let time_name = grid.cell(row, time_column);
        // A row whose time is merely mistyped is no header.
        let data_like = time_name.starts_with(|letter: char| letter.is_ascii_digit());
        let names_times = names_time(time_name) && !is_unit(time_name) && !time_name.ends_with(':');
        // An empty line parts a table of titles from the data.
        let is_joined = grid.line(first_data) + row == grid.line(row) + first_data;
        (
            !data_like,
            names_times && filled(row) >= filled(first_data),
            is_joined && !names.is_empty(),
            names.len(),
            filled(row),
        )
    };
    (first_data.saturating_sub(MOST_HEADER_ROWS)..first_data)
        .max_by_key(worth)
        .ok_or_else(|| "the first row is data; add a header row above it that names each column".into())
}
