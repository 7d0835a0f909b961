//! Grids that lack a row for each time, or a column of dates, are made over until they have both.

mod day_rows;
mod nem12;
mod split_dates;
mod time_columns;

use super::grid::Grid;
use super::stamp::Stamp;
use ducagrid_model::{Limits, Refusal};

/// The most rows from a header to its first row of data.
const HEADER_REACH: usize = 4;
/// The most columns of labels that are kept.
const MOST_LABELS: usize = 8;

/// `name` is for a series that the grid does not name.
pub(super) fn by_time(grid: Grid, name: &str, limits: &Limits) -> Result<Grid, Refusal> {
    if let Some(made) = nem12::reshape(&grid, limits)? {
        return Ok(made);
    }
    if let Some(made) = time_columns::reshape(&grid, name, limits)? {
        return Ok(made);
    }
    let grid = split_dates::reshape(&grid, limits)?.unwrap_or(grid);
    Ok(day_rows::reshape(&grid, name, limits)?.unwrap_or(grid))
}

/// The stamp of a cell that holds a date, in words or as one number.
fn dated(cell: &str) -> Option<Stamp> {
    Stamp::parse(cell).or_else(|| Stamp::from_number(cell)).filter(|stamp| stamp.date.is_some())
}
