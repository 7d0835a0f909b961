//! Timed series as a case writes them.

use std::collections::HashSet;

use chrono::{DateTime, Datelike, FixedOffset, TimeDelta};

use crate::format::{Bounds, Faults, Object, Place, values};
use crate::json::{Json, REPEATED_KEY};
use crate::table::TIMED_SERIES;
use crate::units::Unit;
use crate::wording::quote;
use crate::{Limits, RawSeries, Refusal, SeriesCatalog, TimedSeries, YEARS, Zone};

/// Timed series by name, as under a case's `series`.
pub fn series_catalog(json: &Json, zone: Option<Zone>, limits: &Limits) -> Result<SeriesCatalog, Refusal> {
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

/// Whether so many `minutes` from `start` end within the years that times may have.
pub(super) fn ends_in_range(start: DateTime<FixedOffset>, minutes: f64, place: &Place) -> Option<()> {
    let end = TimeDelta::try_minutes(minutes as i64).and_then(|span| start.checked_add_signed(span));
    match end {
        Some(end) if YEARS.contains(&end.year()) => Some(()),
        _ => place.refuse("this ends after the year 9000; use fewer or shorter steps"),
    }
}

pub(super) fn timed_series(json: &Json, place: Place, zone: Option<Zone>) -> Option<SeriesCatalog> {
    let Json::Object(entries) = json else {
        let form = r#"{"NAME": {"start": …, "step_minutes": …, "values": […]}}"#;
        return place.refuse(format_args!("found {}; write {form}", json.describe()));
    };
    let read_series = |name: &str, json: &Json| {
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
        ends_in_range(start?, minutes? * values.len() as f64, &object.place)?;
        Some(RawSeries::of(&TimedSeries::regular(start?.to_utc(), minutes? as u32, values), unit))
    };
    let (mut catalog, mut seen, mut sound) = (SeriesCatalog::default(), HashSet::new(), true);
    for (name, json) in entries.iter().take_while(|_| place.is_open()) {
        if !seen.insert(name) {
            place.key(name).fault(REPEATED_KEY);
        }
        match read_series(name, json) {
            Some(series) => catalog.record(name.to_string(), series),
            None => sound = false,
        }
    }
    sound.then_some(catalog)
}
