//! A JSON object, read by its table of fields.
//!
//! Every getter gives `None` for a value that is absent or wrong. What is wrong has been recorded,
//! so the reader goes on and the case is refused at the end.

use chrono::{DateTime, FixedOffset};

use super::place::Place;
use super::values;
use crate::case::Zone;
use crate::case::format::{Field, Need, Shape, Table};
use crate::case::json::{Json, REPEATED_KEY};
use crate::case::wording::{figure, quote};

pub(crate) struct Object<'a> {
    json: &'a Json<'a>,
    table: &'static Table,
    pub place: Place<'a>,
}

impl<'a> Object<'a> {
    /// Records unknown, repeated and missing fields.
    pub fn open(json: &'a Json<'a>, table: &'static Table, place: Place<'a>) -> Option<Self> {
        let Json::Object(entries) = json else {
            let example = table.example.split_whitespace().collect::<Vec<_>>().join(" ");
            let example = if example.len() < 100 { format!(" such as {example}") } else { String::new() };
            return place.refuse(format_args!("found {}; give an object{example}", json.describe()));
        };
        let mut seen = 0_u32;
        for (key, _) in entries {
            match table.fields.iter().position(|field| field.name == key) {
                Some(index) if seen & (1 << index) == 0 => seen |= 1 << index,
                Some(_) => place.key(key).fault(REPEATED_KEY),
                None if !place.is_open() => return None,
                None => unknown_field(table, key, &place.key(key)),
            }
        }
        for field in table.fields {
            if matches!(field.need, Need::Required) && json.get(field.name).is_none() {
                place.key(field.name).fault(format_args!("this field is missing; add it. {}", field.about));
            }
        }
        Some(Self { json, table, place })
    }

    pub fn field(&self, name: &str) -> &'static Field {
        self.table.fields.iter().find(|field| field.name == name).expect("the table lists every field read")
    }

    pub fn get(&self, name: &str) -> Option<&'a Json<'a>> {
        self.json.get(name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn fault(&self, name: &str, message: impl std::fmt::Display) {
        self.place.key(name).fault(message);
    }

    /// The field's default, where that is a number or a flag.
    pub fn default(&self, name: &str) -> Option<f64> {
        match self.field(name).need {
            Need::Number(value) => Some(value),
            Need::Flag(flag) => Some(f64::from(flag)),
            _ => None,
        }
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        let Some(json) = self.get(name) else { return self.default(name) };
        let (place, shape) = (self.place.key(name), self.field(name).shape);
        let (Shape::Number(bounds) | Shape::Integer(bounds)) = shape else {
            unreachable!("{name} is a number")
        };
        let value = values::number(json, &place, bounds)?;
        if matches!(shape, Shape::Integer(_))
            && let Json::Number(value) = *json
            && value.fract() != 0.0
        {
            return place.refuse(format_args!("{} has a fraction; give a whole number", figure(value)));
        }
        Some(value)
    }

    pub fn flag(&self, name: &str) -> Option<bool> {
        match self.get(name) {
            None => self.default(name).map(|value| value != 0.0),
            Some(Json::Bool(flag)) => Some(*flag),
            Some(other) => {
                self.place.key(name).refuse(format_args!("found {}; give true or false", other.describe()))
            }
        }
    }

    pub fn text(&self, name: &str) -> Option<&'a str> {
        let place = self.place.key(name);
        match (self.get(name), self.field(name)) {
            (None, Field { need: Need::Text(default), .. }) => Some(default),
            (None, _) => None,
            (Some(json), Field { shape: Shape::Id, .. }) => values::id(json, &place),
            (Some(json), Field { shape: Shape::Choice(choices), .. }) => match values::text(json, &place)? {
                text if choices.contains(&text) => Some(text),
                text => place.unknown(name, text, choices.iter().copied()),
            },
            (Some(json), _) => values::label(json, &place),
        }
    }

    pub fn time(&self, name: &str, zone: Option<Zone>) -> Option<DateTime<FixedOffset>> {
        values::time(self.get(name)?, &self.place.key(name), zone)
    }

    pub fn object(&'a self, name: &'a str) -> Option<Self> {
        let Shape::Object(table) = self.field(name).shape else { unreachable!("{name} is an object") };
        Self::open(self.get(name)?, table, self.place.key(name))
    }

    /// Reads every item of a list. `None` if it is absent or any item is wrong.
    pub fn list<T>(&self, name: &str, mut read: impl FnMut(&Json, Place) -> Option<T>) -> Option<Vec<T>> {
        let (json, place) = (self.get(name)?, self.place.key(name));
        let Some(count) = json.count() else {
            return place.refuse(format_args!("found {}; give a list in square brackets", json.describe()));
        };
        let items = json.items().enumerate().take_while(|_| place.is_open());
        let read: Vec<_> = items.filter_map(|(index, item)| read(&item, place.index(index))).collect();
        (read.len() == count).then_some(read)
    }
}

fn unknown_field(table: &Table, key: &str, place: &Place) {
    match table.hints.iter().find(|(name, _)| *name == key) {
        Some((_, hint)) => place.fault(format_args!("unknown field {}; {hint}", quote(key))),
        None => _ = place.unknown::<()>("field", key, table.fields.iter().map(|field| field.name)),
    }
}
