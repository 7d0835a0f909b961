//! What a reply says about its lists: units, its zone and its place.

use std::collections::HashMap;

use super::tree::{Entries, LONGEST_PATH, is_scalar, join};
use crate::files::sheet::Fact;
use crate::files::vocabulary::names_unit;
use ducagrid_model::json::Json;
use ducagrid_model::units::Unit;

const MOST_FACTS: usize = 200;

#[derive(Default)]
pub(super) struct Metadata<'a> {
    /// The single values outside the records.
    pub facts: Vec<Fact>,
    /// By a field's name, each unit that is given for it, with the key of the object of units that gives it.
    units: HashMap<&'a str, Vec<(&'a str, Unit)>>,
}

/// The unit in an object's own field `unit`.
pub(super) fn stated_unit(entries: Entries) -> Option<Unit> {
    entries.iter().filter(|(key, _)| names_unit(key)).find_map(|(_, json)| Unit::parse(json.text()?))
}

impl<'a> Metadata<'a> {
    /// Takes in an object that is no record. Returns the unit of the one object in it that describes something, as
    /// `"reading_type": {"unit": "W"}` does.
    pub fn note(&mut self, entries: Entries<'a>) -> Option<Unit> {
        let mut described = Vec::new();
        for (key, json) in entries {
            match json {
                Json::Object(units) if names_unit(key) => {
                    for (name, json) in units {
                        if let Some(unit) = json.text().and_then(Unit::parse) {
                            self.units.entry(name).or_default().push((key, unit));
                        }
                    }
                }
                Json::Object(metadata) if metadata.iter().all(|(_, json)| is_scalar(json)) => {
                    if let Some(unit) = stated_unit(metadata) {
                        self.units.entry(key).or_default().push(("", unit.clone()));
                        described.push(unit);
                    }
                }
                _ if self.facts.len() == MOST_FACTS => {}
                Json::Text(text) if text.len() < LONGEST_PATH => {
                    self.facts.push((join("", key), text.to_string()))
                }
                Json::Number(number) => self.facts.push((join("", key), number.to_string())),
                Json::Numbers(_) if key == "coordinates" => self.facts.push((key.to_string(), "…".into())),
                _ => {}
            }
        }
        if described.len() == 1 { described.pop() } else { None }
    }

    /// The unit of a field of the list with the key `list`. `hourly_units` is about `hourly`.
    pub fn unit_of(&self, list: &str, name: &str) -> Option<Unit> {
        let units = self.units.get(name)?;
        Some(units.iter().find(|(key, _)| key.starts_with(list)).or(units.first())?.1.clone())
    }
}
