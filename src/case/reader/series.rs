//! Timed series, from JSON or from a file.

use std::collections::HashSet;

use chrono::{DateTime, Datelike, FixedOffset, TimeDelta};

use crate::case::format::{Bounds, Faults, Object, Place, values};
use crate::case::json::{Json, REPEATED_KEY};
use crate::case::table::TIMED_SERIES;
use crate::case::timed::YEARS;
use crate::case::units::Unit;
use crate::case::wording::{quote, tame};
use crate::case::{FileOptions, Limits, Recording, Refusal, SeriesSet, TimedSeries, Zone, bytes, files};

impl SeriesSet {
    /// Adds a file: JSON, CSV, TSV or xlsx, told apart by content, and gzipped or not. Messages call it
    /// `label`.
    pub fn add_file(
        &mut self,
        label: &str,
        bytes: &[u8],
        options: &FileOptions,
        limits: &Limits,
    ) -> Result<(), Refusal> {
        let label = tame(label);
        let mut read = || {
            let bytes = bytes::unpack(bytes, limits)?;
            if bytes::is_json(&bytes) {
                let text = bytes::unicode(&bytes)?;
                self.add_json(&label, &Json::parse(&text, limits)?, options, limits)?;
            } else {
                self.add_tables(files::read(&label, &bytes, options, limits)?);
            }
            Ok(())
        };
        read().map_err(|mut refusal: Refusal| {
            for fault in refusal.faults.iter_mut().filter(|fault| fault.path.is_empty()) {
                fault.path.clone_from(&label);
            }
            refusal
        })
    }

    /// Adds series in the form of a case's `series`, or else the tables in a service's reply.
    fn add_json(
        &mut self,
        label: &str,
        json: &Json,
        options: &FileOptions,
        limits: &Limits,
    ) -> Result<(), Refusal> {
        let entries = if let Json::Object(entries) = json { &entries[..] } else { &[] };
        let has_numbers = |json: &Json| {
            let first = json.get("values").and_then(|values| values.items().next());
            first.is_some_and(|first| matches!(*first, Json::Number(_) | Json::Null))
        };
        let is_ours = |(_, json): &(_, Json)| {
            json.get("step_minutes").is_some() || (json.get("start").is_some() && has_numbers(json))
        };
        if !entries.iter().any(is_ours) {
            let tables = files::read_reply(label, json, options, limits)?;
            if !tables.is_empty() {
                self.add_tables(tables);
                return Ok(());
            }
            // What is nearly in our own form gets the faults of that.
            let is_near = |(_, json): &(_, Json)| {
                has_numbers(json) || matches!(json, Json::Numbers(values) if !values.is_empty())
            };
            if !entries.iter().any(is_near) && !matches!(json, Json::Object(entries) if entries.is_empty()) {
                return Err(files::no_table_in(json));
            }
        }
        self.extend(&series_set(json, options.zone(), limits)?);
        Ok(())
    }
}

/// Timed series by name, as under a case's `series`.
fn series_set(json: &Json, zone: Option<Zone>, limits: &Limits) -> Result<SeriesSet, Refusal> {
    admit_series(json, limits)?;
    let faults = Faults::default();
    faults.verdict(timed_series(json, faults.root(), zone))
}

pub(super) fn admit_series(series: &Json, limits: &Limits) -> Result<(), Refusal> {
    let Json::Object(entries) = series else { return Ok(()) };
    let values: usize = entries.iter().filter_map(|(_, series)| series.get("values")?.count()).sum();
    if values > limits.max_pieces() {
        return Err(limits.too_many(limits.max_pieces(), "timed values"));
    }
    Ok(())
}

/// Whether `count` intervals from `start` end within the years that times may have.
pub(super) fn ends_in_range(
    start: DateTime<FixedOffset>,
    minutes: f64,
    count: usize,
    place: &Place,
) -> Option<()> {
    let end = TimeDelta::try_minutes((minutes * count as f64) as i64)
        .and_then(|span| start.checked_add_signed(span));
    match end {
        Some(end) if YEARS.contains(&end.year()) => Some(()),
        _ => place.refuse("this ends after the year 9000; use fewer or shorter steps"),
    }
}

pub(super) fn timed_series(json: &Json, place: Place, zone: Option<Zone>) -> Option<SeriesSet> {
    let Json::Object(entries) = json else {
        let form = r#"{"NAME": {"start": …, "step_minutes": …, "values": […]}}"#;
        return place.refuse(format_args!("found {}; write {form}", json.describe()));
    };
    let one = |name: &str, json: &Json| {
        values::id(&Json::Text(name.into()), &place.key(name))?;
        let object = Object::open(json, &TIMED_SERIES, place.key(name))?;
        let (start, minutes) = (object.time("start", zone), object.number("step_minutes"));
        let unit = object.text("unit").and_then(|text| {
            let cure = "give one such as kW, kWh or EUR/MWh, or leave it out";
            Unit::parse(text).or_else(|| {
                object.place.key("unit").refuse(format_args!("unknown unit {}; {cure}", quote(text)))
            })
        });
        let values = object.list("values", |json, place| match json {
            Json::Null => Some(f64::NAN),
            json => values::number(json, &place, Bounds::ANY),
        })?;
        ends_in_range(start?, minutes?, values.len(), &object.place)?;
        Some(Recording::of(&TimedSeries::regular(start?.to_utc(), minutes? as u32, values), unit))
    };
    let (mut set, mut seen, mut sound) = (SeriesSet::default(), HashSet::new(), true);
    for (name, json) in entries.iter().take_while(|_| place.is_open()) {
        if !seen.insert(name) {
            place.key(name).fault(REPEATED_KEY);
        }
        match one(name, json) {
            Some(series) => set.record(name.to_string(), series),
            None => sound = false,
        }
    }
    sound.then_some(set)
}
