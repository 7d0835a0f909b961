//! A day in each row, with a column for each of its intervals.

use super::{HEADER_REACH, MOST_LABELS, dated, remake};
use crate::files::layout::SAMPLE_ROWS;
use crate::files::number::CellValue;
use crate::files::sheet::Sheet;
use crate::files::stamp::Stamp;
use crate::files::vocabulary::{names_hour, names_period, names_status, names_subject, names_total};
use ducagrid_model::Refusal;
use ducagrid_model::units::Unit;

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
    fn in_row(sheet: &Sheet, row: usize) -> Option<Self> {
        let cells = || (0..sheet.cells(row).len()).map(|column| (column, sheet.shown(row, column)));
        if sheet.cells(row).len() < FEWEST_TIMES || cells().any(|(_, cell)| Stamp::is_date(cell)) {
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
            let rising = times.array_windows().filter(|[(_, this), (_, next)]| this.1 < next.1).count();
            if times.len() >= FEWEST_TIMES && 4 * rising >= 3 * (times.len() - 1) {
                let columns = times.into_iter().map(|(column, (text, _))| (column, text.into())).collect();
                return Some(Self { clock: "time", columns });
            }
        }
        let numbers: Vec<_> = cells().filter_map(|(column, cell)| Some((column, number_in(cell)?))).collect();
        let run = numbers.chunk_by(|this, next| next.1 == this.1 + 1).max_by_key(|run| run.len())?;
        (run[0].1 <= 1 && NUMBERS_IN_A_DAY.contains(&run.len())).then(|| Self {
            clock: if run.len() <= 25 { "hour" } else { "period" },
            columns: run.iter().map(|(column, number)| (*column, number.to_string())).collect(),
        })
    }

    fn has(&self, column: usize) -> bool {
        self.columns.binary_search_by_key(&column, |slot| slot.0).is_ok()
    }
    /// Adds a row to `made` for each interval of the day in `row`.
    fn add_day(
        &self,
        made: &mut Sheet,
        sheet: &Sheet,
        row: usize,
        (day, labels): (&str, &[usize]),
    ) -> Result<(), Refusal> {
        // The columns for a 25th hour are empty on other days.
        let is_filled =
            |(column, _): &(usize, String)| CellValue::of(sheet.cell(row, *column)) != CellValue::Blank;
        let Some(last) = self.columns.iter().rposition(is_filled) else { return Ok(()) };
        for (column, time) in if self.clock == "time" { &self.columns } else { &self.columns[..=last] } {
            let labels = labels.iter().map(|&column| sheet.cell(row, column));
            let cells = [day, time, sheet.cell(row, *column)].into_iter().chain(labels);
            made.add_row(cells, sheet.line(row))?;
        }
        Ok(())
    }
}

/// The part of a header from its first digit to its last.
fn digits(cell: &str) -> Option<&str> {
    let is_digit = |letter: char| letter.is_ascii_digit();
    Some(&cell[cell.find(is_digit)?..=cell.rfind(is_digit)?])
}

/// The time of day in a header such as `00:30` or `kWh 00:00-00:30`, as text and in seconds.
fn time_in(cell: &str) -> Option<(&str, i32)> {
    let parse = |text| Some((text, Stamp::parse(text).filter(|stamp| stamp.date.is_none())?.time?));
    parse(cell).or_else(|| parse(digits(cell)?))
}

/// The number in a header such as `7`, `H07` or `HH 7`.
fn number_in(cell: &str) -> Option<usize> {
    if cell.len() <= 24 { digits(cell)?.parse().ok() } else { None }
}

/// The sheet with a row for each interval, or `None` if it has no day in each row.
pub(super) fn reshape(sheet: &Sheet, name: &str) -> Result<Option<Sheet>, Refusal> {
    let top = sheet.height().min(SAMPLE_ROWS);
    let Some((header, slots)) = (0..top).find_map(|row| Some((row, Slots::in_row(sheet, row)?))) else {
        return Ok(None);
    };
    let others: Vec<_> = (0..sheet.width).filter(|column| !slots.has(*column)).take(SAMPLE_ROWS).collect();
    let date_in = |row: usize| {
        let in_words = others.iter().find(|&&column| Stamp::is_date(sheet.cell(row, column)));
        let in_any_form = || others.iter().find(|&&column| dated(sheet.cell(row, column)).is_some());
        Some((row, *in_words.or_else(in_any_form)?))
    };
    let Some((first, date)) = (header + 1..sheet.height()).take(HEADER_REACH).find_map(date_in) else {
        return Ok(None);
    };
    // Rows that have times of their own have numbered series, such as buses.
    let has_time = |row| {
        let is_clock = |&column: &usize| Stamp::is_clock(sheet.cell(row, column));
        dated(sheet.cell(row, date)).is_some_and(|stamp| stamp.time > Some(0)) || others.iter().any(is_clock)
    };
    let counts_time = |&column: &usize| {
        let name = sheet.cell(header, column);
        let varies = sheet.cell(first, column) != sheet.cell(top - 1, column);
        column != date && (names_hour(name) || names_period(name)) && varies
    };
    if slots.clock != "time" && ((first..top).any(has_time) || others.iter().any(counts_time)) {
        return Ok(None);
    }

    let is_label = |&&column: &&usize| {
        let (name, cell) = (sheet.cell(header, column), sheet.cell(first, column));
        let is_text = !CellValue::is_number(cell) && Stamp::parse(cell).is_none() && !cell.is_empty();
        column != date && !names_total(name) && !names_status(name) && (is_text || names_subject(name))
    };
    let labels: Vec<_> = others.iter().filter(is_label).take(MOST_LABELS).copied().collect();
    let mut made = remake(sheet, header);
    made.notes.is_unnamed = true;
    let total =
        others.iter().copied().find(|&column| names_total(sheet.cell(header, column))).unwrap_or(date);
    let unit_cells = (header..first)
        .flat_map(|row| [slots.columns[0].0, date, total].map(|column| sheet.shown(row, column)));
    let unit = unit_cells.into_iter().find_map(Unit::in_cell);
    made.notes.facts.splice(..0, unit.map(|unit| ("unit".into(), unit.text)));
    let label_names = labels.iter().map(|&column| sheet.cell(header, column));
    made.add_row(["date", slots.clock, name].into_iter().chain(label_names), sheet.line(header))?;

    for row in first..sheet.height() {
        let day = sheet.cell(row, date);
        let is_total = dated(day).is_none() && sheet.cells(row).any(names_total);
        if is_total || sheet.cells(row).eq(sheet.cells(header)) {
            continue;
        }
        if sheet.cells(row).skip(sheet.cells(header).len()).any(CellValue::is_number) {
            let place = sheet.place(row);
            let message = format!("{place} has more values than the header has times; name every column");
            return Err(Refusal::at("", message));
        }
        slots.add_day(&mut made, sheet, row, (day, &labels))?;
    }
    Ok(Some(made))
}
