//! The ids in one list of a case.

use indexmap::IndexMap;

use super::{Object, Place, values};
use crate::json::Json;
use crate::wording::quote;

/// The ids in one list of the case, each with its first position.
pub struct IdIndex<'a> {
    what: &'static str,
    positions: IndexMap<&'a str, usize>,
}

impl<'a> IdIndex<'a> {
    pub fn only(what: &'static str, id: &'a str) -> Self {
        Self { what, positions: IndexMap::from([(id, 0)]) }
    }

    /// Collects the ids of the field `list`, which are its items or else their field `key`, and records
    /// those that repeat.
    pub fn collect(case: &Object<'a>, list: &str, key: Option<&str>, what: &'static str) -> Self {
        let items = if let Some(Json::List(items)) = case.get(list) { &items[..] } else { &[] };
        let mut positions = IndexMap::with_capacity(items.len());
        let place = case.place.key(list);
        for (index, item) in items.iter().enumerate() {
            let Some(id) = key.map_or(Some(item), |key| item.get(key)).and_then(Json::text) else { continue };
            let first = *positions.entry(id).or_insert(index);
            if first != index && place.is_open() {
                let item = place.index(index);
                let fault =
                    format_args!("{} is also {list}[{first}]; give each {what} its own name", quote(id));
                key.map_or(item, |key| item.key(key)).fault(fault);
            }
        }
        Self { what, positions }
    }

    pub(crate) fn len(&self) -> usize {
        self.positions.len()
    }

    pub fn ids(&self) -> impl Iterator<Item = &'a str> {
        self.positions.keys().copied()
    }

    pub fn rank(&self, id: &str) -> Option<usize> {
        self.positions.get_index_of(id)
    }

    /// The rank of the id in `json`. That is its position, in a list without faults.
    pub fn find(&self, json: &Json, place: &Place) -> Option<usize> {
        let id = values::id(json, place)?;
        self.rank(id).or_else(|| place.unknown(self.what, id, self.ids()))
    }
}
