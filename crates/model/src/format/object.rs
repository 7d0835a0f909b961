//! A JSON object, read by its table of fields.
//!
//! Every getter gives `None` for a value that is absent or wrong. What is wrong has been recorded,
//! so the reader goes on and the case is refused at the end.

use chrono::{DateTime, FixedOffset};

use super::{Bounds, Field, FieldTable, IfAbsent, Place, Shape, values};
use crate::json::{Json, REPEATED_KEY};
use crate::wording::{figure, quote};
use crate::{Series, Zone};

type OffsetTime = DateTime<FixedOffset>;

pub const REVERSED_RANGE: &str = "the range ends before it begins; give a time after 'from'";

pub struct Object<'a> {
    json: &'a Json<'a>,
    table: &'static FieldTable,
    pub place: Place<'a>,
}

impl<'a> Object<'a> {
    /// Records unknown, repeated and missing fields.
    pub fn open(json: &'a Json<'a>, table: &'static FieldTable, place: Place<'a>) -> Option<Self> {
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
            if matches!(field.if_absent, IfAbsent::Required) && json.get(field.name).is_none() {
                place.key(field.name).fault(format_args!("this field is missing; add it. {}", field.about));
            }
        }
        Some(Self { json, table, place })
    }

    /// An object without fields, which has every default and no faults.
    pub fn blank(table: &'static FieldTable, place: Place<'a>) -> Self {
        Self { json: &Json::Null, table, place }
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
        match self.field(name).if_absent {
            IfAbsent::Number(value) => Some(value),
            IfAbsent::Flag(flag) => Some(f64::from(flag)),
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
        if let (Shape::Integer(_), &Json::Number(value)) = (shape, json)
            && value.fract() != 0.0
        {
            return place.refuse(format_args!("{} has a fraction; give a whole number", figure(value)));
        }
        Some(value)
    }

    pub fn pair(&self, name: &str) -> Option<(f64, f64)> {
        let number = |json: &Json, place: &Place| values::number(json, place, Bounds::ANY);
        values::pair(self.get(name)?, &self.place.key(name), "[least, greatest]", number)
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
            (None, Field { if_absent: IfAbsent::Text(default), .. }) => Some(default),
            (None, _) => None,
            (Some(json), Field { shape: Shape::Id, .. }) => values::id(json, &place),
            (Some(json), Field { shape: Shape::Choice(choices), .. }) => match values::text(json, &place)? {
                text if choices.contains(&text) => Some(text),
                text => place.unknown(name, text, choices.iter().copied()),
            },
            (Some(json), _) => values::label(json, &place),
        }
    }

    pub fn time(&self, name: &str, zone: Option<Zone>) -> Option<OffsetTime> {
        values::time(self.get(name)?, &self.place.key(name), zone)
    }

    pub fn object(&'a self, name: &'a str) -> Option<Self> {
        let Shape::Object(table) = self.field(name).shape else { unreachable!("{name} is an object") };
        Self::open(self.get(name)?, table, self.place.key(name))
    }

    /// Records the first step that `counts` in which the field `low` is above the field `high`.
    /// Where it is so by rounding noise alone, `low` is lowered.
    pub fn check_order(
        &self,
        (low_name, low): (&str, &mut Series),
        (high_name, high): (&str, &Series),
        counts: Option<&Series>,
    ) {
        let steps =
            [Some(&*low), Some(high), counts].iter().flatten().map(|series| series.values().len()).max();
        let is_above = |step: usize| low.at(step) > high.at(step);
        let is_noise = |step: usize| is_above(step) && !values::exceeds(low.at(step), high.at(step));
        if (0..steps.unwrap_or(1)).any(is_noise) {
            let lowered = |step: usize| if is_noise(step) { high.at(step) } else { low.at(step) };
            *low = match steps {
                Some(steps @ 2..) => Series::Steps((0..steps).map(lowered).collect()),
                _ => Series::Constant(lowered(0)),
            };
        }
        let mut wrong = (0..steps.unwrap_or(1)).filter(|&step| {
            low.at(step) > high.at(step) && counts.is_none_or(|counts| counts.at(step) > 0.0)
        });
        let Some(step) = wrong.next() else { return };
        let when = match (steps, wrong.count()) {
            (Some(1), _) => String::new(),
            (_, 0) => format!(" in step {step}"),
            (_, more) => format!(" in step {step}, and in {more} later steps"),
        };
        let name = if self.has(low_name) { low_name } else { high_name };
        let field = self.place.key(name);
        let listed = self.get(name).is_some_and(|json| json.count().is_some());
        let (low, high) = (figure(low.at(step)), figure(high.at(step)));
        let cure = "lower the first or raise the second";
        let place = if listed { field.index(step) } else { field };
        place.fault(format_args!("{low_name} {low} is above {high_name} {high}{when}; {cure}"));
    }

    /// A list of `{from, until, amount}` in order of time, which must not overlap.
    pub fn ranges(
        &self,
        list: &str,
        amount: &str,
        zone: Option<Zone>,
    ) -> Option<Vec<(OffsetTime, OffsetTime, f64)>> {
        let Shape::List(&Shape::Object(table)) = self.field(list).shape else {
            unreachable!("{list} has objects")
        };
        let mut ranges = self.list(list, |json, place| {
            let item = Object::open(json, table, place)?;
            let (from, until, amount) =
                (item.time("from", zone), item.time("until", zone), item.number(amount));
            if until? <= from? {
                return item.place.key("until").refuse(REVERSED_RANGE);
            }
            Some((from?, until?, amount?))
        })?;
        ranges.sort_by_key(|range| range.0);
        for [first, second] in ranges.array_windows().filter(|[first, second]| second.0 < first.1) {
            let [first, second] = [first.0, second.0].map(|from| from.to_rfc3339());
            let fault =
                format_args!("the ranges from {first} and from {second} overlap; end the first sooner");
            self.fault(list, fault);
        }
        Some(ranges)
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

fn unknown_field(table: &FieldTable, key: &str, place: &Place) {
    match table.hints.iter().find(|(name, _)| *name == key) {
        Some((_, hint)) => place.fault(format_args!("unknown field {}; {hint}", quote(key))),
        None => _ = place.unknown::<()>("field", key, table.fields.iter().map(|field| field.name)),
    }
}
