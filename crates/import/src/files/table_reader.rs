//! Reads a table's series when a case asks for them, and keeps the work that they share.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::column::SeriesColumn;
use super::labels::Labels;
use super::names::SeriesId;
use super::number::CellValue;
use super::row_times;
use super::spans::Spans;
use super::table::ParsedTable;
use super::timing::TableTimes;
use ducagrid_model::units::{Unit, never_falls};
use ducagrid_model::wording::{quote, some_of};
use ducagrid_model::{FileContext, RawSeries, Refusal, option_hint};

/// The most columns that are searched for a running total, when one stands still.
const MOST_NEIGHBOURS: usize = 8;

type ReadSeries<'a> = (RawSeries, SeriesColumn<'a>);
type CachedTimes = (FileContext, Result<Arc<TableTimes>, String>);

#[derive(Debug)]
pub(super) struct TableReader {
    pub table: ParsedTable,
    units_of_totals: OnceLock<Vec<Unit>>,
    /// By column, the first row that has a number in it and no time.
    untimed: Vec<OnceLock<Option<usize>>>,
    /// The rows' times in the context that was last asked for.
    timed: Mutex<Option<CachedTimes>>,
}

impl TableReader {
    pub fn new(table: ParsedTable) -> Self {
        let untimed = vec![OnceLock::new(); table.sheet.width];
        Self { table, units_of_totals: OnceLock::new(), untimed, timed: Mutex::new(None) }
    }

    /// The series that `name` means, if the table has one.
    pub fn column(&self, name: &str, context: FileContext) -> Result<Option<ReadSeries<'_>>, Refusal> {
        let ParsedTable { label, sheet, layout, names, .. } = &self.table;
        let refuse = |message: String| Refusal::at(label, message);
        let Some(id) = names.find(name).map_err(refuse)? else {
            // Labels are found by the times, so that without those a label's name is not known.
            return match &self.table.row_times {
                Err(fault) if Labels::may_name(sheet, layout, name) => Err(refuse(fault.clone())),
                _ => Ok(None),
            };
        };
        let timed = self.timed(context).map_err(refuse)?;
        let (mut raw, column) = match id.group {
            None if self.table.labels.is_long => self.across_labels(id.column, &timed),
            _ => self.read(id, &timed),
        }
        .map_err(refuse)?;
        if never_falls(raw.samples())
            && let Some(unit) = raw.unit().filter(|unit| unit.is_energy())
        {
            raw.has_total_beside_it = self.units_of_totals(&timed).contains(unit);
        }
        Ok(Some((raw, column)))
    }

    /// The units of the running totals among the first series.
    fn units_of_totals(&self, timed: &Arc<TableTimes>) -> &[Unit] {
        self.units_of_totals.get_or_init(|| {
            let first = self.table.names.listed.iter().take(MOST_NEIGHBOURS);
            let series = first.filter_map(|(_, id)| Some(self.read(*id, timed).ok()?.0));
            series.filter(|series| series.is_total(None)).filter_map(|total| total.unit().cloned()).collect()
        })
    }

    fn read(&self, id: SeriesId, timed: &Arc<TableTimes>) -> Result<ReadSeries<'_>, String> {
        let spans = timed.spans(&self.table, id.group)?;
        self.check_rows(spans, id.column)?;
        Ok(SeriesColumn::read(&self.table, id, spans, timed.clone()))
    }

    /// A long table's column is a series only where its labels do not differ in it.
    fn across_labels(&self, column: usize, timed: &Arc<TableTimes>) -> Result<ReadSeries<'_>, String> {
        let ParsedTable { sheet, layout, labels, names, .. } = &self.table;
        let header = |column| sheet.shown(layout.header, column);
        let mut found: Option<ReadSeries> = None;
        for group in 0..labels.groups.len() {
            let (series, cells) = self.read(SeriesId { group: Some(group), column }, timed)?;
            match &found {
                Some((first, _)) if series.samples().is_empty() || series == *first => {}
                Some((first, _)) if !first.samples().is_empty() => {
                    return Err(format!(
                        "column {} holds a series for each label in {}; refer to one of {}, or if the rows are one \
                         series, say so with {}",
                        quote(header(column)),
                        some_of(labels.columns.iter().copied().map(header)),
                        some_of(names.of_column(column)),
                        option_hint("label_column", "none")
                    ));
                }
                _ => found = Some((series, cells)),
            }
        }
        found.ok_or_else(|| "the table has no rows".into())
    }

    /// Refuses a number in a row that has no time.
    fn check_rows(&self, spans: &Spans, column: usize) -> Result<(), String> {
        let ParsedTable { sheet, layout, .. } = &self.table;
        let valued = |&&row: &&usize| CellValue::is_number(sheet.cell(row, column));
        let zone = option_hint("series_timezone", "ZONE");
        let untimed = &self.table.row_times()?.untimed;
        if let Some(row) = *self.untimed[column].get_or_init(|| untimed.iter().find(valued).copied()) {
            Err(row_times::bad_time(sheet, layout, row))
        } else if let Some(&row) = spans.skipped.iter().find(valued) {
            Err(format!(
                "{}: the clocks skip this local time; remove the row, or if the file's clock has no summer time, \
                 name its zone (such as UTC, or Etc/GMT-1 for UTC+1) with {zone}",
                sheet.place(row)
            ))
        } else if let Some(&row) = spans.beyond.iter().find(valued) {
            Err(format!(
                "{}: the day ends before this hour or period; if the clocks go back on that day, name their zone with {zone}",
                sheet.place(row)
            ))
        } else {
            Ok(())
        }
    }

    fn timed(&self, context: FileContext) -> Result<Arc<TableTimes>, String> {
        let mut cached = self.timed.lock().unwrap_or_else(PoisonError::into_inner);
        cached.take_if(|(last, _)| *last != context);
        let read = || (context, TableTimes::new(&self.table, context).map(Arc::new));
        cached.get_or_insert_with(read).1.clone()
    }
}
