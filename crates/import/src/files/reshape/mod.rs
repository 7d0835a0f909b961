//! Sheets that lack a row for each time, or a column of dates, are made over until they have both.

mod day_rows;
mod nem12;
mod split_dates;
mod time_columns;

use super::sheet::{Sheet, SheetNotes};
use super::stamp::Stamp;
use super::titles;
use ducagrid_model::Refusal;

/// The most rows from a header to its first row of data.
const HEADER_REACH: usize = 4;
/// The most columns of labels that are kept.
const MOST_LABELS: usize = 8;

/// `name` is for a series that the sheet does not name.
pub(super) fn by_time(sheet: Sheet, name: &str) -> Result<Sheet, Refusal> {
    if let Some(made) = nem12::reshape(&sheet)? {
        return Ok(made);
    }
    if let Some(made) = time_columns::reshape(&sheet, name)? {
        return Ok(made);
    }
    let sheet = split_dates::reshape(&sheet)?.unwrap_or(sheet);
    Ok(day_rows::reshape(&sheet, name)?.unwrap_or(sheet))
}

/// An empty sheet from the same source as `sheet`, whose rows before `header` are titles.
fn remake(sheet: &Sheet, header: usize) -> Sheet {
    let notes = SheetNotes { is_made: true, facts: titles::facts(sheet, header), ..sheet.notes.clone() };
    Sheet::new(sheet.separator, notes, sheet.limits)
}

/// The stamp of a cell that holds a date, in words or as one number.
fn dated(cell: &str) -> Option<Stamp> {
    Stamp::parse(cell).or_else(|| Stamp::from_number(cell)).filter(|stamp| stamp.date.is_some())
}
