//! The tables of one file: its sheets, or the lists of a reply.

use std::collections::HashMap;
use std::ops::Range;

use chrono::{DateTime, Utc};

use super::table::ParsedTable;
use super::table_reader::TableReader;
use ducagrid_model::series_file::{FileColumn, SeriesFile};
use ducagrid_model::wording::quote;
use ducagrid_model::{FileContext, RawSeries, Refusal, fold, option_hint};

/// The most tables with unreadable times that are asked about a name which they do not list.
const MOST_BROKEN: usize = 8;

#[derive(Debug)]
pub struct TableFile {
    readers: Vec<TableReader>,
    /// By folded name, the tables that know it. Empty if there is one table.
    knowing: HashMap<String, Vec<usize>>,
    /// Those that are asked about any name.
    asked_anyway: Vec<usize>,
}

impl TableFile {
    pub fn new(tables: Vec<ParsedTable>) -> Self {
        let mut knowing: HashMap<String, Vec<usize>> = HashMap::new();
        if tables.len() > 1 {
            for (index, table) in tables.iter().enumerate() {
                table.names.folded().for_each(|name| knowing.entry(name.into()).or_default().push(index));
            }
        }
        let asked_anyway =
            (0..tables.len()).filter(|&index| tables.len() == 1 || tables[index].row_times.is_err());
        let asked_anyway = asked_anyway.take(MOST_BROKEN).collect();
        Self { readers: tables.into_iter().map(TableReader::new).collect(), knowing, asked_anyway }
    }

    /// Those that may have a series of this name, in order.
    fn with(&self, name: &str) -> impl Iterator<Item = &TableReader> {
        let known = self.knowing.get(&fold(name)).into_iter().flatten();
        let mut indices: Vec<_> = known.chain(&self.asked_anyway).copied().collect();
        indices.sort_unstable();
        indices.dedup();
        indices.into_iter().map(|index| &self.readers[index])
    }
}

impl SeriesFile for TableFile {
    fn names(&self) -> Box<dyn Iterator<Item = &str> + '_> {
        Box::new(self.readers.iter().flat_map(|reader| &reader.table.names.listed).map(|(name, _)| &**name))
    }

    fn has_exactly(&self, name: &str) -> bool {
        self.with(name).any(|reader| reader.table.names.has_exactly(name))
    }

    fn read<'a>(
        &'a self,
        name: &str,
        context: FileContext,
        span: &Range<DateTime<Utc>>,
        columns: &mut Vec<Box<dyn FileColumn + 'a>>,
    ) -> Result<Option<RawSeries>, Refusal> {
        let mut sheets = Vec::new();
        for reader in self.with(name) {
            if let Some((series, column)) = reader.column(name, context)? {
                column.check(span)?;
                sheets.push((&reader.table, series));
                columns.push(Box::new(column));
            }
        }
        join_sheets(name, sheets)
    }
}

/// Sheets may continue one another. None is newer than another, so they may not disagree.
fn join_sheets(name: &str, mut sheets: Vec<(&ParsedTable, RawSeries)>) -> Result<Option<RawSeries>, Refusal> {
    if sheets.len() < 2 {
        return Ok(sheets.pop().map(|(_, series)| series));
    }
    let mut samples = Vec::new();
    for (table, series) in &sheets {
        samples.extend(series.samples().iter().map(|sample| (sample, &table.label)));
    }
    samples.sort_by_key(|(sample, _)| sample.start);
    let clash =
        samples.array_windows().find(|[(sample, _), (next, _)]| next.start < sample.end && sample != next);
    if let Some([(_, first), (_, second)]) = clash {
        let (name, cure) = (quote(name), option_hint("sheet", "NAME"));
        let message =
            format!("{first} has other values of {name} for the same times; choose one with {cure}");
        return Err(Refusal::at(*second, message));
    }
    Ok(Some(RawSeries::new(samples.into_iter().map(|(sample, _)| sample.clone()))))
}
