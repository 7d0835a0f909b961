//! A date in three columns, or in two without a year.

use super::{HEADER_REACH, dated, remake};
use crate::files::layout::SAMPLE_ROWS;
use crate::files::sheet::Sheet;
use crate::files::stamp::{NO_YEAR, Stamp};
use crate::files::vocabulary::{is_one_of, month, names_time};
use ducagrid_model::Refusal;

const YEAR: &str = "year yr yyyy jahr année annee año ano anno jaar år";
const MONTH: &str = "month mo mon mm monat mois mes mês mese maand måned månad";
const DAY: &str = "day dy dd tag jour día dia giorno dag";

struct DateColumns {
    year: Option<usize>,
    month: usize,
    day: usize,
}

impl DateColumns {
    fn in_row(sheet: &Sheet, row: usize) -> Option<Self> {
        let is_named = |cell: &str, words| cell.starts_with(char::is_alphabetic) && is_one_of(cell, words);
        let find = |words| sheet.cells(row).take(SAMPLE_ROWS).position(|cell| is_named(cell, words));
        Some(Self { month: find(MONTH)?, day: find(DAY)?, year: find(YEAR) })
    }

    fn date(&self, sheet: &Sheet, row: usize) -> String {
        let cell = |column| sheet.shown(row, column).trim_end_matches(".0");
        let month = month(cell(self.month)).map_or(cell(self.month).into(), |number| number.to_string());
        let no_year = NO_YEAR.to_string();
        match (self.year.map_or(no_year.as_str(), cell), cell(self.day)) {
            (_, "") => sheet.shown(row, 0).into(),
            (year, day) if year.len() == 2 => format!("20{year}-{month}-{day}"),
            (year, day) => format!("{year}-{month}-{day}"),
        }
    }

    fn has(&self, column: usize) -> bool {
        [self.year, Some(self.month), Some(self.day)].contains(&Some(column))
    }
}

/// The sheet with one column of dates in front, or `None` if its dates are not split.
pub(super) fn reshape(sheet: &Sheet) -> Result<Option<Sheet>, Refusal> {
    let found = (0..sheet.height().min(SAMPLE_ROWS)).find_map(|header| {
        let columns = DateColumns::in_row(sheet, header)?;
        let mut below = (header + 1..sheet.height()).take(HEADER_REACH);
        let first = below.find(|&row| dated(&columns.date(sheet, row)).is_some())?;
        Some((header, columns, first))
    });
    let Some((header, columns, first)) = found else { return Ok(None) };
    // Beside a whole date, a month and a day are only more columns.
    let is_date = |(column, cell): (usize, &str)| {
        dated(cell).is_some() && (Stamp::parse(cell).is_some() || names_time(sheet.cell(header, column)))
    };
    if sheet.cells(first).enumerate().any(is_date) {
        return Ok(None);
    }
    let mut made = remake(sheet, header);
    made.notes.has_split_dates = true;
    for row in header..sheet.height() {
        let date = match row {
            _ if row == header => "date".into(),
            _ if row < first => String::new(),
            _ => columns.date(sheet, row),
        };
        let others =
            sheet.cells(row).enumerate().filter(|(column, _)| !columns.has(*column)).map(|(_, cell)| cell);
        made.add_row([date.as_str()].into_iter().chain(others), sheet.line(row))?;
    }
    Ok(Some(made))
}
