//! A grid whose layout, labels and names are known.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use encoding_rs::Encoding;

use super::column::{self, Column};
use super::column_units::ColumnUnits;
use super::grid::Grid;
use super::labels::Labels;
use super::layout::{Layout, SAMPLE_ROWS};
use super::names::{Names, Part};
use super::number::Reading;
use super::spans::Spans;
use super::timing::Timed;
use super::walls::{self, Walls};
use super::{DecimalMark, FileOptions, option};
use ducagrid_model::units::{Unit, never_falls};
use ducagrid_model::wording::{quote, some_of};
use ducagrid_model::{Recording, Refusal, Setting};

/// The most columns that are searched for a running total, when one stands still.
const MOST_NEIGHBOURS: usize = 8;

type TimedIn = (Setting, Result<Arc<Timed>, String>);

#[derive(Debug)]
pub struct Table {
    pub label: String,
    pub(super) grid: Grid,
    pub(super) layout: Layout,
    pub(super) options: FileOptions,
    /// A fault in the times is told only when a series is asked for.
    walls: Result<Walls, String>,
    pub(super) labels: Labels,
    names: Names,
    pub(super) units: ColumnUnits,
    decimal_mark: OnceLock<Option<DecimalMark>>,
    units_of_totals: OnceLock<Vec<Unit>>,
    /// By column, the first row that has a number in it and no time.
    untimed: Vec<OnceLock<Option<usize>>>,
    /// The rows' times in the setting that was last asked for.
    timed: Mutex<Option<TimedIn>>,
}

impl Table {
    pub(super) fn new(
        label: String,
        grid: Grid,
        options: &FileOptions,
        guesses: Option<[&'static Encoding; 2]>,
    ) -> Result<Self, Refusal> {
        let refuse = |message: String| Refusal::at(&label, message);
        let layout = Layout::of(&grid, options).map_err(refuse)?;
        check_widths(&grid, &layout).map_err(refuse)?;
        let walls = walls::read(&grid, &layout, options);
        let rows = walls.as_ref().map_or(&[][..], |walls| &walls.rows);
        let labels = Labels::of(&grid, &layout, rows, options).map_err(refuse)?;
        let names = Names::of(&grid, &layout, &labels, guesses).map_err(refuse)?;
        let units = ColumnUnits::of(&grid, &layout, &names, &labels);
        let (decimal_mark, units_of_totals, timed) = Default::default();
        let (options, untimed) = (options.clone(), vec![OnceLock::new(); grid.width]);
        Ok(Self {
            label,
            grid,
            layout,
            options,
            walls,
            labels,
            names,
            units,
            decimal_mark,
            units_of_totals,
            untimed,
            timed,
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.names.listed.iter().map(String::as_str)
    }

    pub(super) fn folded_names(&self) -> impl Iterator<Item = &str> {
        self.names.folded()
    }

    /// Whether its times cannot be read.
    pub(super) fn is_broken(&self) -> bool {
        self.walls.is_err()
    }

    pub fn has_exactly(&self, name: &str) -> bool {
        self.names.has_exactly(name)
    }

    /// Whether its one series goes by the file's name.
    pub fn is_unnamed(&self) -> bool {
        self.grid.notes.is_unnamed && !self.labels.is_long
    }

    /// The series that `name` means, if the table has one.
    pub fn column(&self, name: &str, setting: Setting) -> Result<Option<(Recording, Column<'_>)>, Refusal> {
        let refuse = |message: String| Refusal::at(&self.label, message);
        let Some(part) = self.names.find(name).map_err(refuse)? else {
            // Labels are found by the times, so that without those a label's name is not known.
            return match &self.walls {
                Err(fault) if Labels::may_name(&self.grid, &self.layout, name) => Err(refuse(fault.clone())),
                _ => Ok(None),
            };
        };
        let timed = self.timed(setting).map_err(refuse)?;
        let (mut recording, column) = match part.group {
            None if self.labels.is_long => self.across_labels(part.column, &timed),
            _ => self.read(part, &timed),
        }
        .map_err(refuse)?;
        if never_falls(recording.samples())
            && let Some(unit) = recording.unit().filter(|unit| unit.is_energy())
        {
            recording.has_total_beside_it = self.units_of_totals(&timed).contains(unit);
        }
        Ok(Some((recording, column)))
    }

    /// The units of the running totals among the first series.
    fn units_of_totals(&self, timed: &Arc<Timed>) -> &[Unit] {
        self.units_of_totals.get_or_init(|| {
            let first =
                self.names.parts.iter().take(MOST_NEIGHBOURS).filter_map(|part| self.read(*part, timed).ok());
            first.filter_map(|(own, _)| own.unit().filter(|_| own.is_total(None)).cloned()).collect()
        })
    }

    fn read(&self, part: Part, timed: &Arc<Timed>) -> Result<(Recording, Column<'_>), String> {
        let walls = self.walls.as_ref().map_err(String::clone)?;
        let spans = timed.spans(self, walls, part.group)?;
        self.check_rows(spans, walls, part.column)?;
        Ok(Column::read(self, part, spans, timed.clone()))
    }

    /// A long table's column is a series only where its labels do not differ in it.
    fn across_labels(&self, column: usize, timed: &Arc<Timed>) -> Result<(Recording, Column<'_>), String> {
        let mut found: Option<(Recording, Column)> = None;
        for group in 0..self.labels.groups.len() {
            let own = self.read(Part { group: Some(group), column }, timed)?;
            match &found {
                Some((first, _)) if own.0.samples().is_empty() || own.0 == *first => {}
                Some((first, _)) if !first.samples().is_empty() => {
                    return Err(format!(
                        "column {} holds a series for each label in {}; refer to one of {}, or if the rows are one \
                         series, say so with {}",
                        quote(self.grid.shown(self.layout.header, column)),
                        some_of(
                            self.labels.columns.iter().map(|&own| self.grid.shown(self.layout.header, own))
                        ),
                        some_of(self.names.of_column(column)),
                        option("label_column", "none")
                    ));
                }
                _ => found = Some(own),
            }
        }
        found.ok_or_else(|| "the table has no rows".into())
    }

    /// Refuses a number in a row that has no time.
    fn check_rows(&self, spans: &Spans, walls: &Walls, column: usize) -> Result<(), String> {
        let valued = |&&row: &&usize| Reading::is_number(self.grid.cell(row, column));
        let zone = option("series_timezone", "ZONE");
        if let Some(row) = *self.untimed[column].get_or_init(|| walls.untimed.iter().find(valued).copied()) {
            Err(walls::bad_time(&self.grid, &self.layout, row))
        } else if let Some(&row) = spans.skipped.iter().find(valued) {
            Err(format!(
                "{}: the clocks skip this local time; remove the row, or if the file's clock has no summer time, \
                 name its zone (such as UTC, or Etc/GMT-1 for UTC+1) with {zone}",
                self.grid.place(row)
            ))
        } else if let Some(&row) = spans.beyond.iter().find(valued) {
            Err(format!(
                "{}: the day ends before this hour or period; if the clocks go back on that day, name their zone with {zone}",
                self.grid.place(row)
            ))
        } else {
            Ok(())
        }
    }

    fn timed(&self, setting: Setting) -> Result<Arc<Timed>, String> {
        let walls = self.walls.as_ref().map_err(String::clone)?;
        let mut cached = self.timed.lock().unwrap_or_else(PoisonError::into_inner);
        cached.take_if(|(own, _)| *own != setting);
        cached.get_or_insert_with(|| (setting, Timed::new(self, walls, setting).map(Arc::new))).1.clone()
    }

    /// The decimal mark of the columns that are mostly numbers, if they show one and agree.
    pub(super) fn decimal_mark(&self) -> Option<DecimalMark> {
        *self.decimal_mark.get_or_init(|| {
            let rows = (self.layout.first_data..self.grid.height()).take(SAMPLE_ROWS);
            let cells = |column| rows.clone().map(move |row| self.grid.cell(row, column));
            let numeric = |&&column: &&usize| {
                2 * cells(column).filter(|cell| Reading::is_number(cell)).count() > rows.len()
            };
            match column::votes(self.names.columns.iter().filter(numeric).flat_map(|&column| cells(column))) {
                [(1..), 0] => Some(DecimalMark::Point),
                [0, (1..)] => Some(DecimalMark::Comma),
                _ => None,
            }
        })
    }

    /// Whether `1.234` has a decimal point here. Semicolons and dotted dates come from places where it
    /// may be a thousand and more.
    pub(super) fn expects_points(&self) -> bool {
        let date = self.grid.cell(self.layout.first_data, self.layout.start.date);
        match self.grid.separator {
            Some(b',') => true,
            Some(b';') => false,
            None if self.grid.notes.is_reply => true,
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
