//! Single values: numbers, ids and times.

use chrono::{
    DateTime, Datelike, FixedOffset, MappedLocalTime, NaiveDate, NaiveDateTime, TimeZone, Timelike,
};

use super::{Bounds, LARGEST, Place, SMALLEST};
use crate::json::Json;
use crate::wording::{figure, quote};
use crate::{YEARS, Zone};

/// Flushes a vanishingly small number to zero.
#[inline]
pub fn flush_to_zero(value: f64) -> f64 {
    if value.abs() < SMALLEST { 0.0 } else { value }
}

/// Whether `value` is above `limit` by more than the rounding of single-precision numbers explains.
pub fn exceeds(value: f64, limit: f64) -> bool {
    value - limit > 1e-6 * limit.abs() + 1e-12
}

/// Why `value` is outside `bounds`.
pub fn out_of_bounds(value: f64, bounds: Bounds) -> String {
    let shown = figure(value);
    if value.abs() <= LARGEST {
        format!("{shown} is out of range; {}", bounds.rule)
    } else {
        format!("{shown} passes the limit of 1e15; check its unit, or leave a limit out to have none")
    }
}

pub fn number(json: &Json, place: &Place, bounds: Bounds) -> Option<f64> {
    match json {
        Json::Number(value) if bounds.contains(bounds.denoise(*value)) => Some(bounds.denoise(*value)),
        Json::Number(value) => place.refuse(out_of_bounds(*value, bounds)),
        Json::Text(text) if text.trim().replace(',', ".").parse().is_ok_and(f64::is_finite) => place.refuse(
            format_args!("{} is text; write the number without quotes, with a decimal point", quote(text)),
        ),
        other => place.refuse(format_args!("found {}; give a number", other.describe())),
    }
}

pub fn text<'j>(json: &'j Json, place: &Place) -> Option<&'j str> {
    json.text()
        .or_else(|| place.refuse(format_args!("found {}; give text in double quotes", json.describe())))
}

/// Free text on one line: control characters become spaces.
pub fn prose(json: &Json, place: &Place) -> Option<String> {
    Some(text(json, place)?.replace(char::is_control, " "))
}

/// Text without control characters.
pub fn label<'j>(json: &'j Json, place: &Place) -> Option<&'j str> {
    let label = text(json, place)?;
    if label.contains(char::is_control) {
        return place.refuse(format_args!("{} has a control character; remove it", quote(label)));
    }
    Some(label)
}

pub fn id<'j>(json: &'j Json, place: &Place) -> Option<&'j str> {
    match label(json, place)? {
        "" => place.refuse("the text is empty; give a name"),
        id => Some(id),
    }
}

/// The two items of a list such as `example`.
pub fn pair<T>(
    json: &Json,
    place: &Place,
    example: &str,
    mut read: impl FnMut(&Json, &Place) -> Option<T>,
) -> Option<(T, T)> {
    if json.count() != Some(2) {
        return place.refuse(format_args!("this is no pair; write it as {example}"));
    }
    let mut items = json.items().enumerate().map(|(index, item)| read(&item, &place.index(index)));
    items.next()?.zip(items.next()?)
}

/// An RFC 3339 time. With a zone, the offset may be left out.
pub fn time(json: &Json, place: &Place, zone: Option<Zone>) -> Option<DateTime<FixedOffset>> {
    const FORM: &str = "write it as 2026-06-01T00:00:00+02:00";
    let Some(text) = json.text().map(str::trim) else {
        return place.refuse(format_args!("found {}, not a time; {FORM}", json.describe()));
    };
    let shown = quote(text);
    let spelled = text.replacen(' ', "T", 1).to_uppercase();
    let parse_with_offset = |form: &str| DateTime::parse_from_str(&spelled, form).ok();
    let with_offset =
        ["%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%dT%H:%M%#z"].into_iter().find_map(parse_with_offset);
    let parse_local = |form: &str| NaiveDateTime::parse_from_str(&spelled, form).ok();
    let local = ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M"].into_iter().find_map(parse_local);
    let local = local.or_else(|| NaiveDate::parse_from_str(text, "%Y-%m-%d").ok().map(NaiveDateTime::from));
    let Some(wall) = with_offset.map(|time| time.naive_local()).or(local) else {
        return place.refuse(format_args!("{shown} is not a time; {FORM}"));
    };
    if !YEARS.contains(&wall.year()) || wall.nanosecond() >= 1_000_000_000 {
        return place
            .refuse(format_args!("{shown} is out of range; use the years 1900 to 9000, and no leap second"));
    }
    if with_offset.is_some() {
        return with_offset;
    }
    let Some(zone) = zone else {
        return place
            .refuse(format_args!("{shown} has no offset; add one, such as Z or +02:00, or set 'timezone'"));
    };
    match zone.from_local_datetime(&wall).map(|time| time.fixed_offset()) {
        // RFC 3339 cannot write the odd seconds of an old local mean time.
        MappedLocalTime::Single(time) if time.offset().local_minus_utc() % 60 != 0 => {
            Some(time.to_utc().into())
        }
        MappedLocalTime::Single(time) => Some(time),
        MappedLocalTime::Ambiguous(first, second) => place.refuse(format_args!(
            "{shown} happens twice in {zone}, as the clocks go back; add the offset {} or {}",
            first.offset(),
            second.offset()
        )),
        MappedLocalTime::None => place.refuse(format_args!(
            "{shown} does not exist in {zone}, as the clocks skip it; choose another time"
        )),
    }
}
