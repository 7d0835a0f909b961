//! A date or a time in each column, with a row for each series or for each time of day.

use super::{MOST_LABELS, dated};
use crate::files::grid::Grid;
use crate::files::layout::SAMPLE_ROWS;
use crate::files::number::Reading;
use crate::files::stamp::Stamp;
use ducagrid_model::{Limits, Refusal};

/// Two dates in a row are a title's range.
const FEWEST_DATES: usize = 3;

/// The grid with a row for each cell below a date, or `None` if its header has no dates.
pub(super) fn reshape(grid: &Grid, name: &str, limits: &Limits) -> Result<Option<Grid>, Refusal> {
    let top = grid.height().min(SAMPLE_ROWS);
    let Some(header) =
        (0..top).find(|&row| grid.cells(row).filter(|cell| Stamp::is_date(cell)).count() >= FEWEST_DATES)
    else {
        return Ok(None);
    };
    let (dates, labels): (Vec<_>, Vec<_>) =
        (0..grid.cells(header).len()).partition(|&column| Stamp::is_date(grid.cell(header, column)));
    let labels: Vec<_> = labels.into_iter().filter(|&column| column < dates[0]).take(MOST_LABELS).collect();
    let has_values = (header + 1..top).any(|row| Reading::is_number(grid.cell(row, dates[0])));
    let has_dates = |row| {
        labels.iter().any(|&column| dated(grid.cell(row, column)).is_some())
            || grid.cells(row).any(Stamp::is_date)
    };
    if !has_values || (header + 1..top).any(has_dates) {
        return Ok(None);
    }
    let mut made = grid.remade(header);
    made.notes.is_unnamed = true;
    let label_cells = |row| labels.iter().map(move |&column| grid.cell(row, column));
    made.add_row(["date", name].into_iter().chain(label_cells(header)), grid.line(header), limits)?;
    for column in dates {
        for row in header + 1..grid.height() {
            let cells = [grid.cell(header, column), grid.cell(row, column)];
            made.add_row(cells.into_iter().chain(label_cells(row)), grid.line(row), limits)?;
        }
    }
    Ok(Some(made))
}
