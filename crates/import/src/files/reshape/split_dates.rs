//! A date in three columns, or in two without a year.

use super::{HEADER_REACH, dated};
use crate::files::grid::Grid;
use crate::files::layout::SAMPLE_ROWS;
use crate::files::stamp::{NO_YEAR, Stamp};
use crate::files::vocabulary::{is_one_of, month, names_time};
use ducagrid_model::{Limits, Refusal};

const YEAR: &str = "year yr yyyy jahr année annee año ano anno jaar år";
const MONTH: &str = "month mo mon mm monat mois mes mês mese maand måned månad";
const DAY: &str = "day dy dd tag jour día dia giorno dag";

struct Columns {
    year: Option<usize>,
    month: usize,
    day: usize,
}

impl Columns {
    fn in_row(grid: &Grid, row: usize) -> Option<Self> {
        let find = |words| {
            grid.cells(row)
                .take(SAMPLE_ROWS)
                .position(|cell| cell.starts_with(char::is_alphabetic) && is_one_of(cell, words))
        };
        Some(Self { month: find(MONTH)?, day: find(DAY)?, year: find(YEAR) })
    }

    fn date(&self, grid: &Grid, row: usize) -> String {
        let cell = |column| grid.shown(row, column).trim_end_matches(".0");
        let month = month(cell(self.month)).map_or(cell(self.month).into(), |number| number.to_string());
        let no_year = NO_YEAR.to_string();
        match (self.year.map_or(no_year.as_str(), cell), cell(self.day)) {
            (_, "") => grid.shown(row, 0).into(),
            (year, day) if year.len() == 2 => format!("20{year}-{month}-{day}"),
            (year, day) => format!("{year}-{month}-{day}"),
        }
    }

    fn has(&self, column: usize) -> bool {
        [self.year, Some(self.month), Some(self.day)].contains(&Some(column))
    }
}

/// The grid with one column of dates in front, or `None` if its dates are not split.
pub(super) fn reshape(grid: &Grid, limits: &Limits) -> Result<Option<Grid>, Refusal> {
    let found = (0..grid.height().min(SAMPLE_ROWS)).find_map(|header| {
        let columns = Columns::in_row(grid, header)?;
        let first = (header + 1..grid.height())
            .take(HEADER_REACH)
            .find(|&row| dated(&columns.date(grid, row)).is_some())?;
        Some((header, columns, first))
    });
    let Some((header, columns, first)) = found else { return Ok(None) };
    // Beside a whole date, a month and a day are only more columns.
    let is_date = |(column, cell): (usize, &str)| {
        dated(cell).is_some() && (Stamp::parse(cell).is_some() || names_time(grid.cell(header, column)))
    };
    if grid.cells(first).enumerate().any(is_date) {
        return Ok(None);
    }
    let mut made = grid.remade(header);
    made.notes.has_split_dates = true;
    for row in header..grid.height() {
        let date = match row {
            _ if row == header => "date".into(),
            _ if row < first => String::new(),
            _ => columns.date(grid, row),
        };
        let others =
            grid.cells(row).enumerate().filter(|(column, _)| !columns.has(*column)).map(|(_, cell)| cell);
        made.add_row([date.as_str()].into_iter().chain(others), grid.line(row), limits)?;
    }
    Ok(Some(made))
}
