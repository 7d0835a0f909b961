//! A day in each row, with a column for each of its intervals.

use super::{HEADER_REACH, MOST_LABELS, dated};
use crate::files::grid::Grid;
use crate::files::layout::SAMPLE_ROWS;
use crate::files::number::Reading;
use crate::files::stamp::Stamp;
use crate::files::vocabulary::{names_hour, names_period, names_status, names_subject, names_total};
use ducagrid_model::units::Unit;
use ducagrid_model::{Limits, Refusal};

/// Fewer times of day in a row are a row of data.
const FEWEST_TIMES: usize = 4;
/// How many numbered columns make a day, with room for a clock change or without.
const NUMBERS_IN_A_DAY: [usize; 8] = [24, 25, 48, 50, 96, 100, 144, 288];

/// The columns of a day's intervals.
struct Slots {
    /// The header of the column that their times will have.
    clock: &'static str,
    /// Each one's column, and its time or number.
    columns: Vec<(usize, String)>,
}

impl Slots {
    fn in_row(grid: &Grid, row: usize) -> Option<Self> {
        let cells = || (0..grid.cells(row).len()).map(|column| (column, grid.shown(row, column)));
        if grid.cells(row).len() < FEWEST_TIMES || cells().any(|(_, cell)| Stamp::is_date(cell)) {
            return None;
        }
        // Each value may have its status beside it.
        let cells = || cells().filter(|(_, cell)| !names_status(cell));
        let mut times: Vec<_> = cells().filter_map(|(column, cell)| Some((column, time_in(cell)?))).collect();
        if let [(_, (_, first)), .., (_, last)] = &mut times[..] {
            // A day that does not begin with 00:00 and ends with it has the ends of its intervals.
            if *first > 0 && last.1 == 0 {
                *last = ("24:00", 86_400);
            }
            let rising = times.array_windows().filter(|[one, next]| one.1.1 < next.1.1).count();
            if times.len() >= FEWEST_TIMES && 4 * rising >= 3 * (times.len() - 1) {
                return Some(Self {
                    clock: "time",
                    columns: times.into_iter().map(|(at, own)| (at, own.0.into())).collect(),
                });
            }
        }
        let numbers: Vec<_> = cells().filter_map(|(column, cell)| Some((column, number_in(cell)?))).collect();
        let run = numbers.chunk_by(|one, next| next.1 == one.1 + 1).max_by_key(|run| run.len())?;
        (run[0].1 <= 1 && NUMBERS_IN_A_DAY.contains(&run.len())).then(|| Self {
            clock: if run.len() <= 25 { "hour" } else { "period" },
            columns: run.iter().map(|(column, number)| (*column, number.to_string())).collect(),
        })
    }

    fn has(&self, column: usize) -> bool {
        self.columns.binary_search_by_key(&column, |own| own.0).is_ok()
    }
}

/// The part of a header from its first digit to its last.
fn digits(cell: &str) -> Option<&str> {
    let is_digit = |letter: char| letter.is_ascii_digit();
    Some(&cell[cell.find(is_digit)?..=cell.rfind(is_digit)?])
}

/// The time of day in a header such as `00:30` or `kWh 00:00-00:30`, as text and in seconds.
fn time_in(cell: &str) -> Option<(&str, i32)> {
    [Some(cell), digits(cell)]
        .into_iter()
        .flatten()
        .find_map(|text| Some((text, Stamp::parse(text).filter(|stamp| stamp.date.is_none())?.time?)))
}

/// The number in a header such as `7`, `H07` or `HH 7`.
fn number_in(cell: &str) -> Option<usize> {
    digits(cell).filter(|_| cell.len() <= 24)?.parse().ok()
}

/// The grid with a row for each interval, or `None` if it has no day in each row.
pub(super) fn reshape(grid: &Grid, name: &str, limits: &Limits) -> Result<Option<Grid>, Refusal> {
    let top = grid.height().min(SAMPLE_ROWS);
    let Some((header, slots)) = (0..top).find_map(|row| Some((row, Slots::in_row(grid, row)?))) else {
        return Ok(None);
    };
    let others: Vec<_> = (0..grid.width).filter(|column| !slots.has(*column)).take(SAMPLE_ROWS).collect();
    let date_in = |row: usize| {
        let in_words = others.iter().find(|&&column| Stamp::is_date(grid.cell(row, column)));
        Some((
            row,
            *in_words.or_else(|| others.iter().find(|&&column| dated(grid.cell(row, column)).is_some()))?,
        ))
    };
    let Some((first, date)) = (header + 1..grid.height()).take(HEADER_REACH).find_map(date_in) else {
        return Ok(None);
    };
    // Rows that have times of their own have numbered series, such as buses.
    let has_time = |row| {
        let is_clock = |&column: &usize| Stamp::is_clock(grid.cell(row, column));
        dated(grid.cell(row, date)).is_some_and(|own| own.time > Some(0)) || others.iter().any(is_clock)
    };
    let counts_time = |&column: &usize| {
        let name = grid.cell(header, column);
        column != date
            && (names_hour(name) || names_period(name))
            && grid.cell(first, column) != grid.cell(top - 1, column)
    };
    if slots.clock != "time" && ((first..top).any(has_time) || others.iter().any(counts_time)) {
        return Ok(None);
    }

    let is_label = |&&column: &&usize| {
        let (name, cell) = (grid.cell(header, column), grid.cell(first, column));
        let is_text = !Reading::is_number(cell) && Stamp::parse(cell).is_none() && !cell.is_empty();
        column != date && !names_total(name) && !names_status(name) && (is_text || names_subject(name))
    };
    let labels: Vec<_> = others.iter().filter(is_label).take(MOST_LABELS).copied().collect();
    let mut made = grid.remade(header);
    made.notes.is_unnamed = true;
    let total = others.iter().copied().find(|&column| names_total(grid.cell(header, column))).unwrap_or(date);
    let unit_cells = (header..first)
        .flat_map(|row| [slots.columns[0].0, date, total].map(|column| grid.shown(row, column)));
    let unit = unit_cells.into_iter().find_map(Unit::in_cell);
    made.notes.facts.splice(..0, unit.map(|unit| ("unit".into(), unit.text)));
    let label_cells = |row| labels.iter().map(move |&column| grid.cell(row, column));
    made.add_row(
        ["date", slots.clock, name].into_iter().chain(label_cells(header)),
        grid.line(header),
        limits,
    )?;

    for row in first..grid.height() {
        let day = grid.cell(row, date);
        if grid.cells(row).eq(grid.cells(header))
            || (dated(day).is_none() && grid.cells(row).any(names_total))
        {
            continue;
        }
        if grid.cells(row).skip(grid.cells(header).len()).any(Reading::is_number) {
            let place = grid.place(row);
            return Err(Refusal::at(
                "",
                format!("{place} has more values than the header has times; name every column"),
            ));
        }
        // The columns for a 25th hour are empty on other days.
        let filled = slots
            .columns
            .iter()
            .rposition(|(column, _)| Reading::of(grid.cell(row, *column)) != Reading::Blank);
        let count = if slots.clock == "time" && filled.is_some() {
            slots.columns.len()
        } else {
            filled.map_or(0, |last| last + 1)
        };
        for (column, time) in &slots.columns[..count] {
            made.add_row(
                [day, time, grid.cell(row, *column)].into_iter().chain(label_cells(row)),
                grid.line(row),
                limits,
            )?;
        }
    }
    Ok(Some(made))
}
