//! Where a table states the unit of each of its columns.

use std::collections::HashMap;
use std::sync::Arc;

use super::labels::Labels;
use super::layout::{Layout, SAMPLE_ROWS};
use super::names::SeriesNames;
use super::sheet::Sheet;
use super::spans::Span;
use super::titles;
use super::vocabulary::{is_one_of, mentions, names_unit};
use ducagrid_model::fold;
use ducagrid_model::units::Unit;

const MOST_UNIT_COLUMNS: usize = 200;
/// A legend may lie in so many rows at the end.
const MOST_FOOTER_ROWS: usize = 30;

#[derive(Debug)]
pub(super) struct ColumnUnits {
    /// By column, what its header or a legend says.
    headed: Vec<Option<Arc<Unit>>>,
    /// By column, the one that holds its unit in each row.
    unit_columns: Vec<Option<usize>>,
    /// What the titles say of all, or the label that all rows have.
    titled: Option<Arc<Unit>>,
}

impl ColumnUnits {
    pub fn of(sheet: &Sheet, layout: &Layout, names: &SeriesNames, labels: &Labels) -> Self {
        let mut values = names.columns.clone();
        values.retain(|column| !labels.identifiers.contains(column));
        let values = &values;
        let holds_units = |&column: &usize| {
            let cells =
                (layout.first_data..sheet.height()).take(SAMPLE_ROWS).map(|row| sheet.shown(row, column));
            let mut filled = cells.filter(|cell| !cell.is_empty()).peekable();
            let is_unit = |cell| Unit::parse(cell).is_some();
            if names_unit(sheet.cell(layout.header, column)) {
                filled.next().is_some()
            } else {
                filled.peek().is_some() && filled.all(|cell| cell.len() > 1 && is_unit(cell))
            }
        };
        let others = (0..sheet.width).filter(|column| values.binary_search(column).is_err());
        let found = others.filter(holds_units).take(MOST_UNIT_COLUMNS);
        let found: Vec<_> = found.map(|column| (column, owner(sheet, layout, column, values))).collect();

        let legend = legend(sheet, layout);
        let (mut headed, mut unit_columns) = (vec![None; sheet.width], vec![None; sheet.width]);
        for &column in values {
            let in_legend = || legend.get(sheet.shown(layout.header, column)).cloned();
            headed[column] = in_header(sheet, layout, column).or_else(in_legend).map(Arc::new);
            if headed[column].is_none() {
                unit_columns[column] = unit_column(sheet, layout, column, &found, values);
            }
        }
        let is_one_series = values.len() == 1;
        let is_bare = headed.iter().all(Option::is_none) && !sheet.notes.is_reply;
        let mut titled = if is_bare { titles::unit(&layout.facts, is_one_series) } else { None };
        if is_one_series {
            titled = titled.or_else(|| labels.common.iter().find_map(|label| Unit::within(label)));
        }
        Self { headed, unit_columns, titled: titled.map(Arc::new) }
    }

    /// Gives the unit of `column` in a row of `spans`. Their `label` may name it too.
    pub fn reader(
        &self,
        sheet: &Sheet,
        column: usize,
        spans: &[Span],
        label: Option<&str>,
    ) -> impl Fn(usize) -> Option<Arc<Unit>> + use<> {
        let in_label = || Unit::within(label?).map(Arc::new);
        let default = self.headed[column].clone().or_else(in_label).or_else(|| self.titled.clone());
        // An empty cell has the unit above it.
        let cells_in = |units| spans.iter().map(move |span| (span.row, sheet.shown(span.row, units)));
        let cells = self.unit_columns[column].into_iter().flat_map(cells_in);
        let mut changes: Vec<_> = cells.filter(|(_, cell)| !cell.is_empty()).collect();
        changes.sort_unstable();
        changes.dedup_by_key(|(_, cell)| *cell);
        let changes: Vec<_> =
            changes.into_iter().map(|(row, cell)| (row, Unit::parse(cell).map(Arc::new))).collect();
        move |row| {
            let last = changes.partition_point(|(from, _)| *from <= row).saturating_sub(1);
            changes.get(last).map_or(&default, |(_, unit)| unit).clone()
        }
    }
}

/// The one column of values that a column of units names, as `energy_unit` does, or lies beside in a record.
fn owner(sheet: &Sheet, layout: &Layout, units: usize, values: &[usize]) -> Option<usize> {
    let path = |column: usize| {
        sheet.notes.fields.get(column).map_or(sheet.shown(layout.header, column), |field| &field.path)
    };
    let name = fold(path(units));
    let owns = |&&column: &&usize| {
        let stem = fold(path(column).strip_suffix(".value").unwrap_or(path(column)));
        name.strip_prefix(&stem).is_some_and(|rest| is_one_of(rest, "unit units uom"))
    };
    values.iter().take(SAMPLE_ROWS).find(owns).copied()
}

/// The column that holds the units of `column`, of those `found` with their owners.
fn unit_column(
    sheet: &Sheet,
    layout: &Layout,
    column: usize,
    found: &[(usize, Option<usize>)],
    values: &[usize],
) -> Option<usize> {
    if let Some((units, _)) = found.iter().find(|(_, owner)| *owner == Some(column)) {
        return Some(*units);
    }
    let free = found.iter().filter(|(_, owner)| owner.is_none()).map(|(units, _)| *units);
    let (before, after) =
        (free.clone().rfind(|&units| units < column), free.clone().find(|&units| units > column));
    // Units follow their values, unless the table begins with them. A record's fields have no order.
    let lead = free.clone().next() < values.first().copied();
    let (usual, unusual) = if lead { (before, after) } else { (after, before) };
    let nearest = if sheet.notes.is_reply || values.len() == 1 { usual.or(unusual)? } else { usual? };
    // In `power, energy, unit` the unit is not that of the power.
    let is_energy = Unit::parse(sheet.shown(layout.first_data, nearest)).is_some_and(|unit| unit.is_energy());
    let names_other = mentions(sheet.shown(layout.header, column), "power demand cost leistung");
    if is_energy && values.len() > 1 && names_other { None } else { Some(nearest) }
}

/// The units in lines such as `P: PV system power (W)`, above or below the data.
fn legend<'a>(sheet: &'a Sheet, layout: &Layout) -> HashMap<&'a str, Unit> {
    let footer = sheet.height().saturating_sub(MOST_FOOTER_ROWS).max(layout.first_data)..sheet.height();
    let lines = (0..layout.header).chain(footer).filter_map(|row| sheet.shown(row, 0).split_once(": "));
    let entry =
        |(name, text): (&'a str, &str)| Some((name.trim_start_matches(['#', ' ']), Unit::within(text)?));
    lines.filter_map(entry).collect()
}

/// The unit in a column's name, in a row of units below that, or in the name of a group above it.
fn in_header(sheet: &Sheet, layout: &Layout, column: usize) -> Option<Unit> {
    let name = sheet.shown(layout.header, column);
    let below =
        (layout.header + 1..layout.first_data).find_map(|row| Unit::in_cell(sheet.shown(row, column)));
    let above = layout.header.checked_sub(1).map(|row| sheet.shown(row, column));
    let above =
        above.filter(|cell| !cell.contains(|letter: char| letter.is_ascii_digit())).and_then(Unit::in_cell);
    let in_reply = sheet.notes.fields.get(column).and_then(|field| field.unit.clone());
    // `v` is short for a value more often than for volts.
    let is_no_unit = name.eq_ignore_ascii_case("v") || is_one_of_a_set(sheet, layout, name);
    let named = if is_no_unit { None } else { Unit::in_cell(name) };
    below.or(named).or(in_reply).or(above)
}

/// Whether the W that ends `name` is the west beside `roof_e`, or a phase beside `phase_u`.
fn is_one_of_a_set(sheet: &Sheet, layout: &Layout, name: &str) -> bool {
    let fold = |name: &str| fold(name).replace(['(', ')'], "");
    let folded = fold(name);
    let Some(stem) = folded.strip_suffix('w').filter(|stem| !stem.is_empty()) else { return false };
    let is_sibling = |other: &str| {
        fold(other).strip_prefix(stem).is_some_and(|end| ["e", "o", "s", "n", "u"].contains(&end))
    };
    sheet.width <= SAMPLE_ROWS && sheet.cells(layout.header).any(is_sibling)
}
