//! Where a table states the unit of each of its columns.

use std::sync::Arc;

use super::grid::Grid;
use super::layout::{Layout, SAMPLE_ROWS};
use super::titles;
use super::vocabulary::{fold, names_unit};
use crate::case::units::Unit;

const MOST_UNIT_COLUMNS: usize = 1000;

#[derive(Debug)]
pub(super) struct ColumnUnits {
    /// By column, what its header says.
    headed: Vec<Option<Arc<Unit>>>,
    /// The columns that hold a unit in each row.
    unit_columns: Vec<usize>,
    /// Whether each of those stands before its values.
    lead: bool,
    /// What the titles say of all.
    titled: Option<Arc<Unit>>,
}

impl ColumnUnits {
    /// `values` are the columns with numbers.
    pub fn of(grid: &Grid, layout: &Layout, values: &[usize]) -> Self {
        let mut headed = vec![None; grid.width];
        for &column in values {
            headed[column] = in_header(grid, layout, column).map(Arc::new);
        }
        let holds_units = |&column: &usize| {
            let cells =
                (layout.first_data..grid.height()).take(SAMPLE_ROWS).map(|row| grid.shown(row, column));
            let mut filled = cells.filter(|cell| !cell.is_empty()).peekable();
            let is_unit = |cell| Unit::parse(cell).is_some();
            if names_unit(grid.cell(layout.header, column)) {
                filled.next().is_some()
            } else {
                filled.peek().is_some() && filled.all(|cell| cell.len() > 1 && is_unit(cell))
            }
        };
        let others = (0..grid.width).filter(|column| values.binary_search(column).is_err());
        let unit_columns: Vec<_> = others.filter(holds_units).take(MOST_UNIT_COLUMNS).collect();
        let lead = unit_columns.first() < values.first();
        let is_bare = headed.iter().all(Option::is_none) && !grid.notes.is_reply;
        let titled = titles::unit(&layout.facts, values.len() == 1).filter(|_| is_bare).map(Arc::new);
        Self { headed, unit_columns, lead, titled }
    }

    /// The column that holds the units of `column`.
    fn unit_column(&self, grid: &Grid, column: usize) -> Option<usize> {
        let parent = |column: usize| Some(grid.notes.fields.get(column)?.path.rsplit_once('.')?.0);
        // In a record, `price.unit` is about `price.value` alone.
        let all = self
            .unit_columns
            .iter()
            .copied()
            .filter(|&own| parent(own).is_none_or(|own| Some(own) == parent(column)));
        let (before, after) = (all.clone().rfind(|&own| own < column), all.clone().find(|&own| own > column));
        if self.lead { before.or(after) } else { after.or(before) }
    }

    /// Gives the unit of `column` in a row. The rows' `label` may name it too.
    pub fn reader<'a>(
        &self,
        grid: &'a Grid,
        column: usize,
        label: Option<&str>,
    ) -> impl FnMut(usize) -> Option<Arc<Unit>> + use<'a> {
        let headed = self.headed[column].clone();
        let unit_column = self.unit_column(grid, column).filter(|_| headed.is_none());
        let mut unit = headed.or_else(|| Unit::within(label?).map(Arc::new)).or_else(|| self.titled.clone());
        let mut spelled = "";
        move |row| {
            // An empty cell leaves the unit as it was.
            if let Some(cell) =
                unit_column.map(|own| grid.shown(row, own)).filter(|cell| ![spelled, ""].contains(cell))
            {
                (spelled, unit) = (cell, Unit::parse(cell).map(Arc::new));
            }
            unit.clone()
        }
    }
}

/// The unit in a column's name, in a row of units below that, or in the name of a group above it.
fn in_header(grid: &Grid, layout: &Layout, column: usize) -> Option<Unit> {
    let name = grid.shown(layout.header, column);
    let read = |cell: &str| Unit::parse(cell).or_else(|| Unit::within(cell));
    let below = (layout.header + 1..layout.first_data).find_map(|row| read(grid.shown(row, column)));
    let above = layout.header.checked_sub(1).map(|row| grid.shown(row, column));
    let above = above.filter(|cell| !cell.contains(|letter: char| letter.is_ascii_digit())).and_then(read);
    let in_reply = grid.notes.fields.get(column).and_then(|field| field.unit.clone());
    let named = read(name).filter(|_| !is_one_of_a_set(grid, layout, name));
    below.or(named).or(in_reply).or(above)
}

/// Whether the W that ends `name` is the west beside `roof_e`, or a phase beside `phase_u`.
fn is_one_of_a_set(grid: &Grid, layout: &Layout, name: &str) -> bool {
    let folded = fold(name);
    let Some(stem) = folded.strip_suffix('w').filter(|stem| !stem.is_empty()) else { return false };
    let is_sibling = |other: &str| {
        fold(other).strip_prefix(stem).is_some_and(|end| ["e", "o", "s", "n", "u"].contains(&end))
    };
    grid.width <= SAMPLE_ROWS && grid.cells(layout.header).any(is_sibling)
}
