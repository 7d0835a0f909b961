//! Timed series, from JSON or from a file.

use std::collections::HashSet;

use chrono::{DateTime, Datelike, FixedOffset, TimeDelta};

use crate::case::format::{Bounds, Faults, Object, Place, values};
use crate::case::json::{Json, REPEATED_KEY};
use crate::case::table::TIMED_SERIES;
use crate::case::timed::YEARS;
use crate::case::wording::tame;
use crate::case::{FileOptions, Limits, Refusal, SeriesSet, TimedSeries, Zone, bytes, files};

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
            if bytes::head(&bytes).trim_start().starts_with('{') {
                let text = bytes::unicode(&bytes)?;
                self.extend(&series_set(&Json::parse(&text, limits)?, options.zone(), limits)?);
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
        let values = object.list("values", |json, place| match json {
            Json::Null => Some(f64::NAN),
            json => values::number(json, &place, Bounds::ANY),
        })?;
        ends_in_range(start?, minutes?, values.len(), &object.place)?;
        Some(TimedSeries::regular(start?.to_utc(), minutes? as u32, values))
    };
    let (mut set, mut seen, mut sound) = (SeriesSet::default(), HashSet::new(), true);
    for (name, json) in entries.iter().take_while(|_| place.is_open()) {
        if !seen.insert(name) {
            place.key(name).fault(REPEATED_KEY);
        }
        match one(name, json) {
            Some(series) => set.insert(&**name, series),
            None => sound = false,
        }
    }
    sound.then_some(set)
}
