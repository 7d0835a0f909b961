//! The tables of one file: its sheets, or the lists of a reply.

use std::collections::HashMap;
use std::ops::Range;

use chrono::{DateTime, Utc};

use super::table::Table;
use ducagrid_model::series_file::{FileColumn, SeriesFile, option};
use ducagrid_model::wording::quote;
use ducagrid_model::{Fault, Recording, Refusal, Setting, fold};

/// The most tables with unreadable times that are asked about a name which they do not list.
const MOST_BROKEN: usize = 8;

#[derive(Debug)]
pub struct Tables {
    pub all: Vec<Table>,
    /// By folded name, the tables that know it. Empty if there is one table.
    knowing: HashMap<String, Vec<usize>>,
    /// Those that are asked about any name.
    asked_anyway: Vec<usize>,
}

impl Tables {
    pub fn new(all: Vec<Table>) -> Self {
        let mut knowing: HashMap<String, Vec<usize>> = HashMap::new();
        for (index, table) in all.iter().enumerate().filter(|_| all.len() > 1) {
            table.folded_names().for_each(|name| knowing.entry(name.into()).or_default().push(index));
        }
        let asked_anyway = (0..all.len()).filter(|&index| all.len() == 1 || all[index].is_broken());
        Self { knowing, asked_anyway: asked_anyway.take(MOST_BROKEN).collect(), all }
    }

    /// Those that may have a series of this name, in order.
    pub fn with(&self, name: &str) -> impl Iterator<Item = &Table> {
        let known = self.knowing.get(&fold(name)).into_iter().flatten();
        let mut indices: Vec<_> = known.chain(&self.asked_anyway).copied().collect();
        indices.sort_unstable();
        indices.dedup();
        indices.into_iter().map(|index| &self.all[index])
    }
}

impl SeriesFile for Tables {
    fn names(&self) -> Box<dyn Iterator<Item = &str> + '_> {
        Box::new(self.all.iter().flat_map(Table::names))
    }

    fn has_exactly(&self, name: &str) -> bool {
        self.with(name).any(|table| table.has_exactly(name))
    }

    fn read<'a>(
        &'a self,
        name: &str,
        setting: Setting,
        span: &Range<DateTime<Utc>>,
        columns: &mut Vec<Box<dyn FileColumn + 'a>>,
    ) -> Result<Option<Recording>, Refusal> {
        let mut sheets = Vec::new();
        for table in self.with(name) {
            if let Some((series, column)) = table.column(name, setting)? {
                column.check(span)?;
                sheets.push((table, series));
                columns.push(Box::new(column));
            }
        }
        join_sheets(name, sheets)
    }
}

/// Sheets may continue one another. None is newer than another, so they may not disagree.
fn join_sheets(name: &str, mut sheets: Vec<(&Table, Recording)>) -> Result<Option<Recording>, Refusal> {
    if sheets.len() < 2 {
        return Ok(sheets.pop().map(|(_, series)| series));
    }
    let mut all: Vec<_> = sheets
        .iter()
        .flat_map(|(table, series)| series.samples().iter().map(move |each| (each, table)))
        .collect();
    all.sort_by_key(|(sample, _)| sample.start);
    if let Some(pair) = all.windows(2).find(|pair| pair[1].0.start < pair[0].0.end && pair[0].0 != pair[1].0)
    {
        let message = format!(
            "{} has other values of {} for the same times; choose one with {}",
            pair[0].1.label,
            quote(name),
            option("sheet", "NAME")
        );
        return Err(Refusal::new(vec![Fault::new(&pair[1].1.label, message)]));
    }
    Ok(Some(Recording::new(all.into_iter().map(|(sample, _)| sample.clone()))))
}
