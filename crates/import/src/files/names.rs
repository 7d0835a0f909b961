//! The names by which a table's series go.

use std::collections::HashMap;

use super::labels::Labels;
use super::layout::Layout;
use super::number::CellValue;
use super::sheet::Sheet;
use super::vocabulary::names_status;
use crate::code_page::Guesses;
use ducagrid_model::wording::quote;
use ducagrid_model::{fold, option_hint};

/// A longer header is a note, not a name.
const LONGEST_NAME: usize = 1000;
/// The most labels × columns.
const MOST_SERIES: usize = 200_000;

/// Which cells make up one series.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct SeriesId {
    /// The label whose rows it has. Without one, all rows.
    pub group: Option<usize>,
    pub column: usize,
}

/// By name, the series that answer to it.
type NameIndex = HashMap<String, Vec<SeriesId>>;

#[derive(Debug, Default)]
pub(super) struct SeriesNames {
    /// One name for each series.
    pub listed: Vec<(String, SeriesId)>,
    /// The columns that have a name and a number, in order.
    pub columns: Vec<usize>,
    exact: NameIndex,
    folded: NameIndex,
    /// Folded, and with a unit, a group or a label.
    aliases: NameIndex,
}

impl SeriesNames {
    pub fn of(
        sheet: &Sheet,
        layout: &Layout,
        labels: &Labels,
        guesses: Option<Guesses>,
    ) -> Result<Self, String> {
        let mut names = Self::default();
        let header = |column| sheet.shown(layout.header, column);
        for column in 0..sheet.width {
            if !layout.time_columns.contains(&column) && !labels.columns.contains(&column) {
                names.add_column(sheet, layout, column, guesses);
            }
        }
        names.add_labels(labels, header)?;
        if !labels.is_long {
            for column in names.columns.clone() {
                // Columns of one name are told apart by the row below it.
                let is_shared = names.find(header(column)).is_err() && layout.header + 1 < layout.first_data;
                let below = if is_shared { sheet.shown(layout.header + 1, column) } else { "" };
                let name = format!("{} {below}", header(column));
                names.listed.push((name.trim_end().into(), SeriesId { group: None, column }));
            }
        }
        Ok(names)
    }

    /// Files a column under its header, alone and together with the units or group names beside that.
    fn add_column(&mut self, sheet: &Sheet, layout: &Layout, column: usize, guesses: Option<Guesses>) {
        let id = SeriesId { group: None, column };
        let usable = |cell: &&str| !cell.is_empty() && cell.len() <= LONGEST_NAME;
        let name = Some(sheet.shown(layout.header, column)).filter(usable);
        for other in layout.other_header_rows().map(|row| sheet.shown(row, column)).filter(usable) {
            let name = name.unwrap_or_default();
            let joined = [format!("{other}{name}"), format!("{name}{other}")];
            let bracketed = [format!("{name}[{other}]"), format!("{name}({other})")];
            joined.iter().chain(&bracketed).for_each(|alias| self.alias(alias, id));
            self.alias(other, id);
        }
        let Some(name) = name else { return };
        self.add(name, id);
        if let Some([used, other]) = guesses {
            self.alias(&other.decode_without_bom_handling(&used.encode(name).0).0, id);
        }
        if let Some(field) = sheet.notes.fields.get(column) {
            field.aliases.iter().for_each(|alias| self.alias(alias, id));
        }
        if (layout.first_data..sheet.height()).any(|row| CellValue::is_number(sheet.cell(row, column))) {
            self.columns.push(column);
        }
    }

    /// Files a series for each label and column of values. `header` gives a column's name.
    fn add_labels<'a>(&mut self, labels: &Labels, header: impl Fn(usize) -> &'a str) -> Result<(), String> {
        let mut values = self.columns.clone();
        values.retain(|column| !labels.identifiers.contains(column) && !names_status(header(*column)));
        if values.is_empty() {
            values.clone_from(&self.columns);
        }
        if labels.groups.len().saturating_mul(values.len()) > MOST_SERIES && labels.is_long {
            let cure = option_hint("label_column", "none");
            return Err(format!(
                "the labels make more than {MOST_SERIES} series; send fewer, or if they are none, give {cure}"
            ));
        }
        let common = if labels.is_long { &[] } else { &labels.common[..] }.iter().map(|label| (None, label));
        let grouped = labels.groups.iter().enumerate().map(|(index, group)| (Some(index), &group.label));
        for (group, label) in grouped.chain(common).filter(|(_, label)| label.len() <= LONGEST_NAME) {
            for &column in values.iter().take(MOST_SERIES) {
                let (id, full) = (SeriesId { group, column }, format!("{label}/{}", header(column)));
                let name = if values.len() == 1 { label } else { &full };
                self.alias(&full, id);
                if labels.is_long {
                    self.add(name, id);
                    self.listed.push((name.clone(), id));
                } else {
                    self.alias(name, id);
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, name: &str, id: SeriesId) {
        file(&mut self.exact, name.into(), id);
        file(&mut self.folded, fold(name), id);
    }

    fn alias(&mut self, name: &str, id: SeriesId) {
        file(&mut self.aliases, fold(name), id);
    }

    /// Every name that it answers to, folded.
    pub fn folded(&self) -> impl Iterator<Item = &str> {
        self.folded.keys().chain(self.aliases.keys()).map(String::as_str)
    }

    pub fn has_exactly(&self, name: &str) -> bool {
        self.exact.contains_key(name)
    }

    pub fn find(&self, name: &str) -> Result<Option<SeriesId>, String> {
        let (folded, shown) = (fold(name), quote(name));
        let found = self.exact.get(name).or(self.folded.get(&folded)).or(self.aliases.get(&folded));
        match found.map_or(&[][..], Vec::as_slice) {
            [] => Ok(None),
            [id] => Ok(Some(*id)),
            // A label may be spelled like a column.
            [SeriesId { group: None, .. }, id @ SeriesId { group: Some(_), .. }] => Ok(Some(*id)),
            [first, other, ..] if first.column == other.column => {
                Err(format!("two labels are both like {shown}; spell it exactly"))
            }
            [first, other, ..] => {
                let (first, other) = (first.column + 1, other.column + 1);
                Err(format!("columns {first} and {other} are both called {shown}; rename one"))
            }
        }
    }

    /// The series that have their values in `column`.
    pub fn of_column(&self, column: usize) -> impl Iterator<Item = &str> {
        self.listed.iter().filter(move |(_, id)| id.column == column).map(|(name, _)| name.as_str())
    }
}

fn file(index: &mut NameIndex, key: String, id: SeriesId) {
    let ids = index.entry(key).or_default();
    if ids.last() != Some(&id) {
        ids.push(id);
    }
}
