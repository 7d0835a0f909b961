//! The names by which a table's series go.

use std::collections::HashMap;

use encoding_rs::Encoding;

use super::grid::Grid;
use super::labels::Labels;
use super::layout::Layout;
use super::number::Reading;
use super::option;
use super::vocabulary::names_status;
use ducagrid_model::fold;
use ducagrid_model::wording::quote;

/// A longer header is a note, not a name.
const LONGEST_NAME: usize = 1000;
/// The most labels × columns.
const MOST_SERIES: usize = 200_000;

/// The cells of one series.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Part {
    /// The label whose rows it has. Without one, all rows.
    pub group: Option<usize>,
    pub column: usize,
}

/// How well a name matches.
#[derive(Clone, Copy)]
enum Match {
    Exact,
    Folded,
    /// Folded, and with a unit, a group or a label.
    Other,
}

#[derive(Debug, Default)]
pub(super) struct Names {
    /// One name for each series.
    pub listed: Vec<String>,
    /// The cells of each of those.
    pub parts: Vec<Part>,
    /// The columns that have a name and a number, in order.
    pub columns: Vec<usize>,
    /// By [`Match`].
    lookup: [HashMap<String, Vec<Part>>; 3],
}

impl Names {
    /// `guesses` are the code page that was used and the next likeliest, where the file did not say.
    pub fn of(
        grid: &Grid,
        layout: &Layout,
        labels: &Labels,
        guesses: Option<[&'static Encoding; 2]>,
    ) -> Result<Self, String> {
        let mut names = Self::default();
        let header = |column| grid.shown(layout.header, column);
        let is_label = |column: &usize| labels.columns.contains(column);
        for column in
            (0..grid.width).filter(|column| !layout.time_columns.contains(column) && !is_label(column))
        {
            let part = Part { group: None, column };
            let usable = |cell: &&str| !cell.is_empty() && cell.len() <= LONGEST_NAME;
            let name = Some(header(column)).filter(usable);
            for other in layout.other_header_rows().map(|row| grid.shown(row, column)).filter(usable) {
                let name = name.unwrap_or_default();
                let joined = [format!("{other}{name}"), format!("{name}{other}")];
                let bracketed = [format!("{name}[{other}]"), format!("{name}({other})")];
                joined
                    .iter()
                    .chain(&bracketed)
                    .map(String::as_str)
                    .chain([other])
                    .for_each(|own| names.alias(own, part));
            }
            let Some(name) = name else { continue };
            names.add(name, part);
            if let Some([used, other]) = guesses {
                names.alias(&other.decode_without_bom_handling(&used.encode(name).0).0, part);
            }
            grid.notes
                .fields
                .get(column)
                .iter()
                .flat_map(|field| &field.aliases)
                .for_each(|own| names.alias(own, part));
            if (layout.first_data..grid.height()).any(|row| Reading::is_number(grid.cell(row, column))) {
                names.columns.push(column);
            }
        }

        let mut values = names.columns.clone();
        values.retain(|column| !labels.identifiers.contains(column) && !names_status(header(*column)));
        if values.is_empty() {
            values.clone_from(&names.columns);
        }
        if labels.groups.len().saturating_mul(values.len()) > MOST_SERIES && labels.is_long {
            let cure = option("label_column", "none");
            return Err(format!(
                "the labels make more than {MOST_SERIES} series; send fewer, or if they are none, give {cure}"
            ));
        }
        let common = labels.common.iter().map(|label| (None, label));
        let own = labels.groups.iter().enumerate().map(|(group, own)| (Some(group), &own.label));
        for (group, label) in own.chain(common.filter(|_| !labels.is_long)) {
            for &column in values.iter().filter(|_| label.len() <= LONGEST_NAME).take(MOST_SERIES) {
                let (part, full) = (Part { group, column }, format!("{label}/{}", header(column)));
                let name = if values.len() == 1 { label } else { &full };
                names.alias(&full, part);
                if labels.is_long {
                    names.add(name, part);
                    names.list(name, part);
                } else {
                    names.alias(name, part);
                }
            }
        }
        if !labels.is_long {
            for column in names.columns.clone() {
                // Columns of one name are told apart by the row below it.
                let is_shared = names.find(header(column)).is_err() && layout.header + 1 < layout.first_data;
                let below = if is_shared { grid.shown(layout.header + 1, column) } else { "" };
                names.list(format!("{} {below}", header(column)).trim_end(), Part { group: None, column });
            }
        }
        Ok(names)
    }

    fn list(&mut self, name: &str, part: Part) {
        self.listed.push(name.into());
        self.parts.push(part);
    }

    fn add(&mut self, name: &str, part: Part) {
        self.file(Match::Exact, name.into(), part);
        self.file(Match::Folded, fold(name), part);
    }

    fn alias(&mut self, name: &str, part: Part) {
        self.file(Match::Other, fold(name), part);
    }

    fn file(&mut self, rank: Match, key: String, part: Part) {
        let parts = self.lookup[rank as usize].entry(key).or_default();
        if parts.last() != Some(&part) {
            parts.push(part);
        }
    }

    /// Every name that it answers to, folded.
    pub fn folded(&self) -> impl Iterator<Item = &str> {
        self.lookup[Match::Folded as usize..].iter().flat_map(HashMap::keys).map(String::as_str)
    }

    pub fn has_exactly(&self, name: &str) -> bool {
        self.lookup[Match::Exact as usize].contains_key(name)
    }

    pub fn find(&self, name: &str) -> Result<Option<Part>, String> {
        let (folded, shown) = (fold(name), quote(name));
        let found = self.lookup.iter().zip([name, &folded, &folded]).find_map(|(parts, key)| parts.get(key));
        match found.map_or(&[][..], Vec::as_slice) {
            [] => Ok(None),
            [part] => Ok(Some(*part)),
            // A label may be spelled like a column.
            [Part { group: None, .. }, part @ Part { group: Some(_), .. }] => Ok(Some(*part)),
            [one, other, ..] if one.column == other.column => {
                Err(format!("two labels are both like {shown}; spell it exactly"))
            }
            [one, other, ..] => Err(format!(
                "columns {} and {} are both called {shown}; rename one",
                one.column + 1,
                other.column + 1
            )),
        }
    }

    /// The series that have their values in `column`.
    pub fn of_column(&self, column: usize) -> impl Iterator<Item = &str> {
        self.listed
            .iter()
            .zip(&self.parts)
            .filter(move |(_, part)| part.column == column)
            .map(|(name, _)| name.as_str())
    }
}
