//! A date or a time in each column, with a row for each series or for each time of day.

use super::{MOST_LABELS, dated, remake};
use crate::files::layout::SAMPLE_ROWS;
use crate::files::number::CellValue;
use crate::files::sheet::Sheet;
use crate::files::stamp::Stamp;
use ducagrid_model::Refusal;

/// Two dates in a row are a title's range.
const FEWEST_DATES: usize = 3;

/// The sheet with a row for each cell below a date, or `None` if its header has no dates.
pub(super) fn reshape(sheet: &Sheet, name: &str) -> Result<Option<Sheet>, Refusal> {
    let top = sheet.height().min(SAMPLE_ROWS);
    let has_many_dates =
        |&row: &usize| sheet.cells(row).filter(|cell| Stamp::is_date(cell)).count() >= FEWEST_DATES;
    let Some(header) = (0..top).find(has_many_dates) else { return Ok(None) };
    let (dates, labels): (Vec<_>, Vec<_>) =
        (0..sheet.cells(header).len()).partition(|&column| Stamp::is_date(sheet.cell(header, column)));
    let labels: Vec<_> = labels.into_iter().filter(|&column| column < dates[0]).take(MOST_LABELS).collect();
    let has_values = (header + 1..top).any(|row| CellValue::is_number(sheet.cell(row, dates[0])));
    let has_dates = |row| {
        labels.iter().any(|&column| dated(sheet.cell(row, column)).is_some())
            || sheet.cells(row).any(Stamp::is_date)
    };
    if !has_values || (header + 1..top).any(has_dates) {
        return Ok(None);
    }
    let mut made = remake(sheet, header);
    made.notes.is_unnamed = true;
    let label_cells = |row| labels.iter().map(move |&column| sheet.cell(row, column));
    made.add_row(["date", name].into_iter().chain(label_cells(header)), sheet.line(header))?;
    for column in dates {
        for row in header + 1..sheet.height() {
            let cells = [sheet.cell(header, column), sheet.cell(row, column)];
            made.add_row(cells.into_iter().chain(label_cells(row)), sheet.line(row))?;
        }
    }
    Ok(Some(made))
}
