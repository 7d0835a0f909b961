//! Finds the timed records in a JSON tree, at any depth.
//!
//! They come as a list of objects, as a list of lists that each have a time, as lists beside a list
//! of times, or as an object whose keys are times. A record also gets the labels and dates of the records
//! that it lies within.

use std::borrow::Cow;

use indexmap::IndexMap;

use super::metadata::{Metadata, stated_unit};
use super::tree::{
    Entries, JsonNode, Record, flatten, is_date, is_keyed_by_time, is_scalar, join, text, time_in_tuple,
};
use crate::files::number::CellValue;
use crate::files::stamp::Stamp;
use crate::files::vocabulary::{is_one_of, names_day, names_subject, names_time};
use ducagrid_model::json::Json;
use ducagrid_model::units::Unit;
use ducagrid_model::{Limits, Refusal};

const MOST_LISTS: usize = 1000;
/// The most fields that a record hands down to those within it.
const MOST_INHERITED: usize = 8;

/// The records that lie at one path.
#[derive(Default)]
pub(super) struct List<'a> {
    /// The keys that lead to it, joined by dots.
    pub path: String,
    pub fields: IndexMap<String, FieldKind>,
    /// Each value with the place of its field.
    pub records: Vec<Vec<(usize, JsonNode<'a>)>>,
    /// Whether its fields are single keys, in which a dot is no step down.
    pub is_flat: bool,
    /// The unit in an object beside it that describes it.
    pub described_unit: Option<Unit>,
}

#[derive(Default)]
pub(super) struct FieldKind {
    /// Whether its name says that it is a time.
    pub is_time: bool,
    pub has_numbers: bool,
    pub unit: Option<Unit>,
}

/// What a part of the tree inherits from the objects that it lies within.
#[derive(Clone, Default)]
struct Scope<'a> {
    path: String,
    /// The last key of it that says what the values are.
    key: String,
    inherited: Record<'a>,
    /// The nearest list of times.
    times: Option<&'a Json<'a>>,
    /// The nearest field `unit`.
    unit: Option<Unit>,
    described_unit: Option<Unit>,
    /// The nearest list of the names of columns.
    columns: &'a [Json<'a>],
}

impl<'a> Scope<'a> {
    fn within(&self, key: &str) -> Self {
        let last = if names_day(key) { self.key.clone() } else { join("", key) };
        Self { path: join(&self.path, key), key: last, ..self.clone() }
    }
}

pub(super) struct RecordSearch<'a> {
    pub lists: IndexMap<String, List<'a>>,
    pub metadata: Metadata<'a>,
    /// How many more values may be gathered.
    room: usize,
    limits: &'a Limits,
}

impl<'a> RecordSearch<'a> {
    pub fn of(json: &'a Json<'a>, limits: &'a Limits) -> Result<Self, Refusal> {
        let (lists, metadata) = Default::default();
        let mut search = Self { lists, metadata, room: limits.max_pieces(), limits };
        search.visit(json, &Scope::default())?;
        search.lists.retain(|_, list| list.fields.values().any(|field| field.has_numbers));
        Ok(search)
    }

    fn visit(&mut self, json: &'a Json<'a>, scope: &Scope<'a>) -> Result<(), Refusal> {
        match json {
            Json::Object(entries) if is_keyed_by_time(entries) => {
                entries.iter().try_for_each(|(key, value)| self.at_time(key, value, scope))
            }
            Json::Object(entries) => self.object(entries, scope, true),
            Json::List(items) => items.iter().try_for_each(|item| match item {
                Json::Object(entries) if !is_keyed_by_time(entries) => {
                    self.record(entries, Vec::new(), scope)
                }
                _ if time_in_tuple(item).is_some() => self.tuple(item, scope),
                _ => self.visit(item, scope),
            }),
            _ => Ok(()),
        }
    }

    /// The value of a key that is a time.
    fn at_time(&mut self, key: &'a str, value: &'a Json<'a>, scope: &Scope<'a>) -> Result<(), Refusal> {
        let (time, name) = (("time".to_owned(), text(key)), scope.key.clone());
        let is_clock = |(key, value): &(Cow<str>, Json)| is_scalar(value) && Stamp::is_clock(key);
        match value {
            Json::Object(entries) if entries.first().is_some_and(is_clock) => {
                entries.iter().try_for_each(|(clock, value)| {
                    let clock = ("time of day".into(), text(clock));
                    self.add(vec![time.clone(), clock, (name.clone(), Cow::Borrowed(value))], scope, true)
                })
            }
            Json::Object(entries) => self.record(entries, vec![time], scope),
            _ if is_scalar(value) => self.add(vec![time, (name, Cow::Borrowed(value))], scope, true),
            _ if value.items().all(|item| is_scalar(&item)) => {
                (1..).zip(value.items()).try_for_each(|(period, value)| {
                    let period = ("period".to_owned(), Cow::Owned(Json::Number(f64::from(period))));
                    self.add(vec![time.clone(), period, (name.clone(), value)], scope, true)
                })
            }
            _ => {
                let mut scope = scope.clone();
                scope.inherited.insert(0, ("date".into(), time.1));
                scope.inherited.truncate(MOST_INHERITED);
                self.visit(value, &scope)
            }
        }
    }

    /// A list such as `[1781568000000, 112.67]`.
    fn tuple(&mut self, item: &'a Json<'a>, scope: &Scope<'a>) -> Result<(), Refusal> {
        let (count, time) = (item.count().unwrap_or(0), time_in_tuple(item));
        let columns = if scope.columns.len() == count { scope.columns } else { &[] };
        let name = |place: usize| match columns.get(place).and_then(Json::text) {
            Some(name) if Some(place) != time || names_time(name) => join("", name),
            _ if Some(place) == time => "time".into(),
            _ if count == 2 => scope.key.clone(),
            _ => format!("{} {place}", scope.key),
        };
        self.add(item.items().enumerate().map(|(place, value)| (name(place), value)).collect(), scope, true)
    }

    /// An object in a list, whose single values follow those of `record`.
    fn record(
        &mut self,
        entries: Entries<'a>,
        mut record: Record<'a>,
        scope: &Scope<'a>,
    ) -> Result<(), Refusal> {
        let has_more = flatten(entries, "", &mut record);
        let has_time =
            record.iter().chain(&scope.inherited).any(|(path, value)| is_date(value, names_time(path)));
        if has_more {
            let is_handed_down = |(path, value): &&(String, JsonNode)| match **value {
                Json::Text(_) => true,
                Json::Number(_) => names_subject(path) || is_date(value, names_time(path)),
                _ => false,
            };
            let handed_down = record.iter().filter(is_handed_down);
            let handed_down = handed_down.map(|(path, value)| (join(&scope.key, path), value.clone()));
            let inherited = handed_down.chain(scope.inherited.iter().cloned()).take(MOST_INHERITED).collect();
            self.object(entries, &Scope { inherited, ..scope.clone() }, !has_time)?;
        }
        if has_time { self.add(record, scope, false) } else { Ok(()) }
    }

    /// Looks into an object's lists and objects. Its single values may be facts about the whole reply.
    fn object(&mut self, entries: Entries<'a>, scope: &Scope<'a>, has_facts: bool) -> Result<(), Refusal> {
        let mut scope = scope.clone();
        let is_times = |key: &str, json: &Json| {
            json.items().next().is_some_and(|first| is_date(&first, names_time(key)))
        };
        let mut local_times = entries.iter().filter(|(key, json)| is_times(key, json));
        let local_times =
            local_times.clone().find(|(_, json)| matches!(json, Json::List(_))).or(local_times.next());
        scope.times = local_times.map(|(_, json)| json).or(scope.times);
        scope.unit = stated_unit(entries).or(scope.unit);
        if has_facts {
            scope.described_unit = self.metadata.note(entries).or(scope.described_unit);
        }
        let names = entries.iter().find(|(key, _)| is_one_of(key, "columns fields header headers meta"));
        if let Some((_, Json::List(names))) = names {
            scope.columns = names;
        }
        let length = scope.times.and_then(Json::count);
        let is_beside = |json: &Json| {
            length.is_some() && json.count() == length && json.items().all(|item| is_scalar(&item))
        };
        let (beside, others): (Vec<_>, Vec<_>) = entries.iter().partition(|(_, json)| is_beside(json));
        let mut columns: Vec<(&str, &Json)> = beside.iter().map(|(key, json)| (&**key, json)).collect();
        if let (None, Some(times), false) = (local_times, scope.times, columns.is_empty()) {
            // In `{"name": "Solar", "data": […]}` the name is that of the list.
            let name = entries.iter().find(|(key, _)| is_one_of(key, "name label"));
            if let ([only], Some(name)) = (&mut columns[..], name.and_then(|(_, json)| json.text())) {
                only.0 = name;
                scope = Scope { inherited: Vec::new(), ..scope.within(name) };
            }
            columns.insert(0, ("time", times));
        }
        self.side_by_side(&columns, &scope)?;
        let mut nested = others.into_iter().filter(|(_, json)| !is_scalar(json));
        nested.try_for_each(|(key, json)| self.visit(json, &scope.within(key)))
    }

    /// Lists of one length.
    fn side_by_side(&mut self, columns: &[(&str, &'a Json<'a>)], scope: &Scope<'a>) -> Result<(), Refusal> {
        let mut items: Vec<_> = columns.iter().map(|(key, json)| (join("", key), json.items())).collect();
        for _ in 0..columns.first().and_then(|(_, json)| json.count()).unwrap_or(0) {
            let record = items.iter_mut().filter_map(|(key, items)| Some((key.clone(), items.next()?)));
            self.add(record.collect(), scope, true)?;
        }
        Ok(())
    }

    fn add(&mut self, record: Record<'a>, scope: &Scope<'a>, is_flat: bool) -> Result<(), Refusal> {
        let too_many = || self.limits.too_many(self.limits.max_pieces(), "timed values");
        self.room = self.room.checked_sub(record.len() + scope.inherited.len()).ok_or_else(too_many)?;
        if !self.lists.contains_key(&scope.path) {
            if self.lists.len() == MOST_LISTS {
                let message =
                    format!("the JSON has more than {MOST_LISTS} lists of timed values; send fewer");
                return Err(Refusal::at("", message));
            }
            let (path, described_unit) = (scope.path.clone(), scope.described_unit.clone());
            self.lists.insert(path.clone(), List { path, is_flat, described_unit, ..List::default() });
        }
        let list = &mut self.lists[&scope.path];
        // Where records differ in their unit, only the field that they have inherited tells it.
        list.described_unit.take_if(|unit| Some(&*unit) != scope.described_unit.as_ref());
        let cell = |(path, value): (String, JsonNode<'a>)| {
            let entry = list.fields.entry(path);
            let (place, is_new) = (entry.index(), matches!(entry, indexmap::map::Entry::Vacant(_)));
            let is_time = is_new && names_time(entry.key());
            let field = entry.or_insert_with(|| FieldKind {
                is_time: is_time && is_date(&value, true),
                has_numbers: false,
                unit: scope.unit.clone(),
            });
            field.unit.take_if(|unit| Some(&*unit) != scope.unit.as_ref());
            let is_number = || {
                matches!(*value, Json::Number(_) | Json::Bool(_))
                    || value.text().is_some_and(CellValue::is_number)
            };
            field.has_numbers = field.has_numbers || (!field.is_time && is_number());
            (place, value)
        };
        // A record's own field comes last, and so wins over one of the same name from above.
        let cells: Vec<_> = record.into_iter().chain(scope.inherited.iter().cloned()).map(cell).collect();
        list.records.push(cells.into_iter().rev().collect());
        Ok(())
    }
}
