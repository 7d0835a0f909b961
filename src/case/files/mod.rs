//! Series files as people save them: CSV, TSV and xlsx.
//!
//! A file becomes a grid of cells, the grid gets a layout, and the time columns give each row a span.
//! A column's numbers are read only when a case asks for it.

mod column;
mod delimited;
mod grid;
mod layout;
mod number;
mod options;
mod spans;
mod stamp;
mod time_source;
mod vocabulary;
mod walls;
mod workbook;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use encoding_rs::Encoding;

pub(super) use column::Column;
pub use options::{DateOrder, DecimalMark, FileOptions, Stamps};
pub(crate) use vocabulary::fold;

use super::wording::quote;
use super::{Limits, Refusal, TimedSeries, bytes};
use grid::Grid;
use layout::{Layout, SAMPLE_ROWS};
use number::Reading;
use spans::Spans;

use crate::case::Zone;

/// A longer header is a note, not a name.
const LONGEST_NAME: usize = 1000;

/// How to give one of the [`FileOptions`], on the command line and over HTTP.
pub(super) fn option(name: &str, value: &str) -> String {
    format!("--{} {value} (over HTTP, ?{name}=)", name.replace('_', "-"))
}

/// The tables of a file that is not JSON. A workbook's sheets that have no times are left out.
pub(super) fn read(
    label: &str,
    bytes: &[u8],
    options: &FileOptions,
    limits: &Limits,
) -> Result<Vec<Table>, Refusal> {
    if bytes.starts_with(&[0xd0, 0xcf, 0x11, 0xe0]) {
        return Err(bytes::unreadable(
            "this is an old xls workbook, or one with a password; save it as xlsx or CSV",
        ));
    }
    if !bytes.starts_with(b"PK\x03\x04") {
        let decoded = bytes::any_text(bytes, options.encoding.as_deref())?;
        let grid = delimited::read(&decoded.text, limits)?;
        return Ok(vec![Table::new(label.into(), grid, options, decoded.guesses)?]);
    }
    let (mut tables, mut faults) = (Vec::new(), Vec::new());
    for (name, grid) in workbook::read(bytes, options.sheet.as_deref(), limits)? {
        match Table::new(format!("{label}, sheet {}", quote(&name)), grid, options, None) {
            Ok(table) => tables.push(table),
            Err(refusal) => faults.extend(refusal.faults),
        }
    }
    match (tables.is_empty(), faults.is_empty()) {
        (false, _) => Ok(tables),
        (true, false) => Err(Refusal::new(faults)),
        (true, true) => Err(Refusal::at("", "the workbook has no visible sheet; add one with a time column")),
    }
}

type SpansIn = (Option<Zone>, Result<Arc<Spans>, String>);

#[derive(Debug)]
pub(super) struct Table {
    pub label: String,
    grid: Grid,
    layout: Layout,
    options: FileOptions,
    /// The columns that have a name and a number.
    series: Vec<usize>,
    /// Columns by exact name, by folded name, and by folded name with a unit or group.
    lookup: [HashMap<String, Vec<usize>>; 3],
    decimal_mark: OnceLock<Option<DecimalMark>>,
    /// The rows' spans in the zone that was last asked for.
    spans: Mutex<Option<SpansIn>>,
}

impl Table {
    fn new(
        label: String,
        grid: Grid,
        options: &FileOptions,
        guesses: Option<[&'static Encoding; 2]>,
    ) -> Result<Self, Refusal> {
        let layout = Layout::of(&grid).and_then(|layout| check_widths(&grid, &layout).map(|()| layout));
        let layout = layout.map_err(|message| Refusal::at(&label, message))?;
        let (mut series, mut lookup) = (Vec::new(), <[HashMap<String, Vec<usize>>; 3]>::default());
        for column in (0..grid.width).filter(|column| !layout.time_columns.contains(column)) {
            let usable = |cell: &&str| !cell.is_empty() && cell.len() <= LONGEST_NAME;
            let name = Some(grid.shown(layout.header, column)).filter(usable);
            let mut add = |rank: usize, key: String| {
                let columns = lookup[rank].entry(key).or_default();
                if columns.last() != Some(&column) {
                    columns.push(column);
                }
            };
            for other in layout.other_header_rows().map(|row| grid.shown(row, column)).filter(usable) {
                let name = name.unwrap_or_default();
                let spellings = [
                    other.into(),
                    format!("{other}{name}"),
                    format!("{name}{other}"),
                    format!("{name}[{other}]"),
                    format!("{name}({other})"),
                ];
                spellings.iter().for_each(|spelling| add(2, fold(spelling)));
            }
            let Some(name) = name else { continue };
            add(0, name.into());
            add(1, fold(name));
            if let Some([used, other]) = guesses {
                add(2, fold(&other.decode_without_bom_handling(&used.encode(name).0).0));
            }
            if (layout.first_data..grid.height()).any(|row| Reading::is_number(grid.cell(row, column))) {
                series.push(column);
            }
        }
        let (decimal_mark, spans) = Default::default();
        Ok(Self { label, grid, layout, options: options.clone(), series, lookup, decimal_mark, spans })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.series.iter().map(|&column| self.grid.shown(self.layout.header, column))
    }

    pub fn has_exactly(&self, name: &str) -> bool {
        self.lookup[0].contains_key(name)
    }

    /// The column that `name` means, if the table has one.
    pub fn column(
        &self,
        name: &str,
        zone: Option<Zone>,
    ) -> Result<Option<(TimedSeries, Column<'_>)>, Refusal> {
        let refuse = |message: String| Refusal::at(&self.label, message);
        let folded = fold(name);
        let found =
            self.lookup.iter().zip([name, &folded, &folded]).find_map(|(columns, key)| columns.get(key));
        let index = match found.map(Vec::as_slice) {
            None | Some([]) => return Ok(None),
            Some(&[index]) => index,
            Some([one, other, ..]) => {
                let (one, other) = (one + 1, other + 1);
                let shown = quote(name);
                return Err(refuse(format!("columns {one} and {other} are both called {shown}; rename one")));
            }
        };
        let spans = self.spans(zone).map_err(refuse)?;
        let valued = |&&row: &&usize| Reading::is_number(self.grid.cell(row, index));
        if let Some(&row) = spans.untimed.iter().find(valued) {
            return Err(refuse(walls::bad_time(&self.grid, &self.layout, row)));
        }
        if let Some(&row) = spans.skipped.iter().find(valued) {
            return Err(refuse(format!(
                "{}: the clocks skip this local time; remove the row, or if the file's clock has no summer time, \
                 name its zone (such as UTC, or Etc/GMT-1 for UTC+1) with {}",
                self.grid.place(row),
                option("series_timezone", "ZONE")
            )));
        }
        Ok(Some(Column::read(self, index, &spans)))
    }

    fn spans(&self, zone: Option<Zone>) -> Result<Arc<Spans>, String> {
        let mut cached = self.spans.lock().unwrap_or_else(PoisonError::into_inner);
        cached.take_if(|(cached_zone, _)| *cached_zone != zone);
        let read = || (zone, spans::read(&self.grid, &self.layout, &self.options, zone).map(Arc::new));
        cached.get_or_insert_with(read).1.clone()
    }

    /// The decimal mark of the columns that are mostly numbers, if they show one and agree.
    fn decimal_mark(&self) -> Option<DecimalMark> {
        *self.decimal_mark.get_or_init(|| {
            let rows = (self.layout.first_data..self.grid.height()).take(SAMPLE_ROWS);
            let cells = |column| rows.clone().map(move |row| self.grid.cell(row, column));
            let numeric = |&&column: &&usize| {
                2 * cells(column).filter(|cell| Reading::is_number(cell)).count() > rows.len()
            };
            match column::votes(self.series.iter().filter(numeric).flat_map(|&column| cells(column))) {
                [(1..), 0] => Some(DecimalMark::Point),
                [0, (1..)] => Some(DecimalMark::Comma),
                _ => None,
            }
        })
    }

    /// Whether `1.234` has a decimal point here. Semicolons and dotted dates come from places where it
    /// may be a thousand and more.
    fn expects_points(&self) -> bool {
        let date = self.grid.cell(self.layout.first_data, self.layout.start.date);
        match self.grid.separator {
            Some(b',') => true,
            Some(b';') => false,
            _ => !date.bytes().take(3).any(|byte| byte == b'.'),
        }
    }
}

/// Refuses a row with more cells than the header, where that may have moved numbers into other columns.
fn check_widths(grid: &Grid, layout: &Layout) -> Result<(), String> {
    let Some(separator) = grid.separator else { return Ok(()) };
    let width = (layout.header..layout.first_data).map(|row| grid.cells(row).len()).max().unwrap_or(0);
    for row in (layout.first_data..grid.height()).filter(|&row| grid.cells(row).len() > width) {
        let Some(last) = grid.cells(row).skip(width).filter(|cell| !cell.is_empty()).last() else { continue };
        let split_number = |(whole, fraction): (&str, &str)| {
            whole.parse::<i64>().is_ok() && fraction.starts_with(|letter: char| letter.is_ascii_digit())
        };
        let moved = Reading::is_number(last)
            || (separator == b',' && grid.cells(row).zip(grid.cells(row).skip(1)).any(split_number));
        if moved && layout.start.read(grid, row).is_some() {
            return Err(format!(
                "{} has {} cells and the header has {width}; name every column, and put quotes around a cell that \
                 contains the separator, such as a number with a comma",
                grid.place(row),
                grid.cells(row).len()
            ));
        }
    }
    Ok(())
}
