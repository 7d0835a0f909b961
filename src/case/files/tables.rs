//! The tables of one file: its sheets, or the lists of a reply.

use std::collections::HashMap;

use super::table::Table;
use super::vocabulary::fold;

/// The most tables with unreadable times that are asked about a name which they do not list.
const MOST_BROKEN: usize = 8;

#[derive(Debug)]
pub(crate) struct Tables {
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
