//! Resampling stored series to even steps.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use serde_json::{Map, Value, json};

use ducagrid_control::site::RawSiteData;
use ducagrid_control::time::Time;
use ducagrid_model::units::readings;
use ducagrid_model::{Sample, TimedSeries};

/// The longest step: a leap year, in minutes.
const YEAR: i64 = 527_040;

/// Each series in the longest steps of whole minutes that lose nothing. `None` if there is no `room` for the values.
pub(super) fn evenly_spaced(data: &RawSiteData, counters: &BTreeSet<&str>, mut room: usize) -> Option<Value> {
    let mut by_name = Map::new();
    for (name, raw) in data {
        let samples = raw.samples();
        let readings =
            counters.contains(name.as_str()).then(|| readings(samples)).filter(|found| found.len() > 1);
        let edges: Vec<Time> = match &readings {
            Some(readings) => readings.iter().map(|(time, _)| *time).collect(),
            None => samples.iter().flat_map(|sample| [sample.start, sample.end]).collect(),
        };
        let (start, end) = (*edges.first()?, *edges.last()?);
        let seconds = edges.iter().map(|edge| (*edge - start).num_seconds()).fold(0, gcd);
        let minutes = if seconds > 0 && seconds % 60 == 0 { seconds / 60 } else { 1 };
        let minutes = if minutes > YEAR { gcd(minutes, YEAR) } else { minutes };
        let count = ((end - start).num_minutes() / minutes + i64::from(readings.is_some())).max(1);
        room = room.checked_sub(count as usize)?;
        let time = |step| start + TimeDelta::minutes(step * minutes);

        let factor = |sample: &Sample| match (sample.unit.as_ref()?, raw.unit()?) {
            (unit, latest) if readings.is_some() => unit.factor_to(latest),
            (unit, latest) => unit.factor_over(sample.hours(), latest, minutes as f64 / 60.0),
        };
        let is_convertible = samples.iter().all(|sample| factor(sample).is_some());
        let unit = if is_convertible { raw.unit() } else { None };
        let value = |sample: &Sample| sample.value * unit.and_then(|_| factor(sample)).unwrap_or(1.0);
        let values: Vec<_> = if let Some(readings) = &readings {
            (0..count).map(|step| total_at(readings, time(step), value)).collect()
        } else {
            let series = TimedSeries::new(samples.iter().map(|sample| sample.with_value(value(sample))));
            (0..count).map(|step| series.mean(time(step), time(step + 1)).ok()).collect()
        };
        let mut series = json!({"start": start, "step_minutes": minutes, "values": values});
        if let Some(unit) = unit {
            series["unit"] = unit.text.as_str().into();
        }
        by_name.insert(name.clone(), series);
    }
    Some(by_name.into())
}

/// A counter's total at `time`, by linear interpolation between its readings. `None` next to a reset.
fn total_at(readings: &[(Time, &Sample)], time: Time, value: impl Fn(&Sample) -> f64) -> Option<f64> {
    let next = readings.partition_point(|(read_at, _)| *read_at <= time);
    let (from, earlier) = readings.get(next.checked_sub(1)?).map(|(from, sample)| (*from, value(sample)))?;
    if from == time {
        return Some(earlier);
    }
    let (until, later) = readings.get(next).map(|(until, sample)| (*until, value(sample)))?;
    let share = (time - from).as_seconds_f64() / (until - from).as_seconds_f64();
    (0.0 < earlier && earlier <= later).then_some(earlier + share * (later - earlier))
}

/// The greatest common divisor, by Euclid's algorithm.
fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
