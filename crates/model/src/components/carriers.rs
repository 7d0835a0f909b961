//! The energy carrier of each bus: electricity, heat, hydrogen and so on.

use std::collections::BTreeMap;

use indexmap::IndexSet;

use crate::format::{Context, Object, values};
use crate::json::{Json, REPEATED_KEY};
use crate::wording::quote;
use crate::{Agent, Case, Line};

pub const ELECTRICITY: &str = "electricity";
/// Each carrier has its own charts.
const MOST_CARRIERS: usize = 32;

/// By bus, its energy carrier. Electric buses are left out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Carriers(pub BTreeMap<usize, String>);

impl Carriers {
    pub(crate) fn read(case: &Object, context: &Context) -> Self {
        let (mut by_bus, place) = (BTreeMap::new(), case.place.key("carriers"));
        let entries = match case.get("carriers") {
            None => return Self::default(),
            Some(Json::Object(entries)) => entries,
            Some(other) => {
                let cure = r#"give an object such as {"boiler-room": "heat"}"#;
                return place.refuse(format_args!("found {}; {cure}", other.describe())).unwrap_or_default();
            }
        };
        for (bus, json) in entries.iter().take_while(|_| place.is_open()) {
            let place = place.key(bus);
            let bus = context.buses.and_then(|buses| buses.find(&Json::Text(bus.clone()), &place));
            let Some((bus, carrier)) = bus.zip(values::id(json, &place)) else { continue };
            // Such a bus would silently hold no reserve.
            let is_misspelled = [ELECTRICITY, "electric"].contains(&carrier.to_lowercase().as_str());
            if carrier != ELECTRICITY && is_misspelled {
                let shown = quote(carrier);
                place.fault(format_args!("{shown} would be a carrier of its own; write '{ELECTRICITY}'"));
            } else if by_bus.insert(bus, carrier.to_owned()).is_some() {
                place.fault(REPEATED_KEY);
            }
        }
        by_bus.retain(|_, carrier| carrier != ELECTRICITY);
        if by_bus.values().collect::<IndexSet<_>>().len() > MOST_CARRIERS {
            let cure = "let buses share their names";
            place.fault(format_args!("the carriers pass the limit of {MOST_CARRIERS}; {cure}"));
        }
        Self(by_bus)
    }

    pub fn of(&self, bus: usize) -> &str {
        self.0.get(&bus).map_or(ELECTRICITY, String::as_str)
    }

    pub fn is_electric(&self, bus: usize) -> bool {
        !self.0.contains_key(&bus)
    }

    pub(crate) fn check_lines(&self, case: &Object, lines: &[Line]) {
        let place = case.place.key("lines");
        for (index, line) in lines.iter().enumerate().filter(|(_, line)| line.is_sound()) {
            let [from, to] = [line.from, line.to].map(|bus| self.of(bus));
            if from != to {
                let (from, to) = (quote(from), quote(to));
                let cure = "join buses of one carrier, or use a converter";
                let place = place.index(index).owned_by("line", Some(&line.id));
                place.key("to").fault(format_args!("the line joins {from} to {to}; {cure}"));
            }
        }
    }
}

#[doc(hidden)]
impl Case {
    /// The id and the carrier of each bus that is not electric.
    pub fn named_carriers(&self) -> impl Iterator<Item = (String, String)> {
        self.carriers.0.iter().map(|(bus, carrier)| (self.buses[*bus].clone(), carrier.clone()))
    }

    /// The carriers of its buses: electricity first, and the others in the order of their first buses.
    pub fn carrier_names(&self) -> IndexSet<&str> {
        let electricity = (self.carriers.0.len() < self.buses.len()).then_some(ELECTRICITY);
        electricity.into_iter().chain(self.carriers.0.values().map(String::as_str)).collect()
    }

    /// An agent's net injection into all buses of a carrier, if it has `power` at its own bus. None if it is at
    /// none of them.
    pub fn injection_into(&self, carrier: &str, agent: &Agent, step: usize, power: f64) -> Option<f64> {
        let injections = agent.powers(step, power).filter(|(bus, _)| self.carriers.of(*bus) == carrier);
        injections.map(|(_, power)| power).reduce(|sum, power| sum + power)
    }
}
