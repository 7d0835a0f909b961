//! A sheet whose layout, labels and names are known.

use std::sync::OnceLock;

use super::column_units::ColumnUnits;
use super::labels::Labels;
use super::layout::{Layout, SAMPLE_ROWS};
use super::names::SeriesNames;
use super::number::{CellValue, votes};
use super::options::{DecimalMark, FileOptions};
use super::row_times::{self, RowTimes};
use super::sheet::Sheet;
use crate::code_page::Guesses;
use ducagrid_model::Refusal;

#[derive(Debug)]
pub struct ParsedTable {
    pub label: String,
    pub(super) sheet: Sheet,
    pub(super) layout: Layout,
    pub(super) options: FileOptions,
    /// A fault in the times is told only when a series is asked for.
    pub(super) row_times: Result<RowTimes, String>,
    pub(super) labels: Labels,
    pub(super) names: SeriesNames,
    pub(super) units: ColumnUnits,
    decimal_mark: OnceLock<Option<DecimalMark>>,
}

impl ParsedTable {
    pub(super) fn new(
        label: String,
        sheet: Sheet,
        options: &FileOptions,
        guesses: Option<Guesses>,
    ) -> Result<Self, Refusal> {
        let refuse = |message: String| Refusal::at(&label, message);
        let layout = Layout::of(&sheet, options).map_err(refuse)?;
        check_widths(&sheet, &layout).map_err(refuse)?;
        let row_times = row_times::read(&sheet, &layout, options);
        let rows = row_times.as_ref().map_or(&[][..], |row_times| &row_times.rows);
        let labels = Labels::of(&sheet, &layout, rows, options).map_err(refuse)?;
        let names = SeriesNames::of(&sheet, &layout, &labels, guesses).map_err(refuse)?;
        let units = ColumnUnits::of(&sheet, &layout, &names, &labels);
        let (options, decimal_mark) = (options.clone(), OnceLock::new());
        Ok(Self { label, sheet, layout, options, row_times, labels, names, units, decimal_mark })
    }

    pub(super) fn row_times(&self) -> Result<&RowTimes, String> {
        self.row_times.as_ref().map_err(String::clone)
    }

    /// Whether its one series goes by the file's name.
    pub fn is_unnamed(&self) -> bool {
        self.sheet.notes.is_unnamed && !self.labels.is_long
    }

    /// The decimal mark of the columns that are mostly numbers, if they show one and agree.
    pub(super) fn decimal_mark(&self) -> Option<DecimalMark> {
        *self.decimal_mark.get_or_init(|| {
            let rows = (self.layout.first_data..self.sheet.height()).take(SAMPLE_ROWS);
            let cells = |column| rows.clone().map(move |row| self.sheet.cell(row, column));
            let numeric = |&&column: &&usize| {
                2 * cells(column).filter(|cell| CellValue::is_number(cell)).count() > rows.len()
            };
            match votes(self.names.columns.iter().filter(numeric).flat_map(|&column| cells(column))) {
                [(1..), 0] => Some(DecimalMark::Point),
                [0, (1..)] => Some(DecimalMark::Comma),
                _ => None,
            }
        })
    }

    /// Whether `1.234` has a decimal point here. Semicolons and dotted dates come from places where it
    /// may be a thousand and more.
    pub(super) fn expects_points(&self) -> bool {
        let date = self.sheet.cell(self.layout.first_data, self.layout.start.date);
        match self.sheet.separator {
            Some(b',') => true,
            Some(b';') => false,
            None if self.sheet.notes.is_reply => true,
            _ => !date.bytes().take(3).any(|byte| byte == b'.'),
        }
    }
}

/// Refuses a row with more cells than the header, where that may have moved numbers into other columns.
fn check_widths(sheet: &Sheet, layout: &Layout) -> Result<(), String> {
    let Some(separator) = sheet.separator else { return Ok(()) };
    let width = (layout.header..layout.first_data).map(|row| sheet.cells(row).len()).max().unwrap_or(0);
    for row in (layout.first_data..sheet.height()).filter(|&row| sheet.cells(row).len() > width) {
        let Some(last) = sheet.cells(row).skip(width).filter(|cell| !cell.is_empty()).last() else {
            continue;
        };
        let split_number = |(whole, fraction): (&str, &str)| {
            whole.parse::<i64>().is_ok() && fraction.starts_with(|letter: char| letter.is_ascii_digit())
        };
        let moved = CellValue::is_number(last)
            || (separator == b',' && sheet.cells(row).zip(sheet.cells(row).skip(1)).any(split_number));
        if moved && layout.start.read(sheet, row).is_some() {
            return Err(format!(
                "{} has {} cells and the header has {width}; name every column, and put quotes around a cell that \
                 contains the separator, such as a number with a comma",
                sheet.place(row),
                sheet.cells(row).len()
            ));
        }
    }
    Ok(())
}
