//! A microgrid's forecasts and prices.

use std::collections::{BTreeMap, BTreeSet};

use axum::Json;
use axum::extract::State;
use chrono::TimeDelta;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa::IntoParams;

use super::upload::{MOST_VALUES, SeriesReceipt, read};
use super::{Named, find, parse, query_time, schema, unknown};
use crate::api::extract::{Query, Upload};
use crate::api::{App, Problem};
use crate::store::microgrids::{self, savings, series};
use crate::store::queue;
use ducagrid_control::site::Recordings;
use ducagrid_control::time::Time;
use ducagrid_import::FileOptions;
use ducagrid_model::units::readings;
use ducagrid_model::{Sample, TimedSeries};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Preview {
    /// True gives the reply, and stores nothing.
    #[serde(default)]
    #[param(required = false, default = false)]
    pub preview: bool,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Renaming {
    /// A JSON object that gives some of the file's columns other names.
    #[param(nullable = false, example = r#"{"Load (kW)": "demand"}"#)]
    rename: Option<String>,
}

impl Renaming {
    pub fn names(&self) -> Result<BTreeMap<String, String>, Problem> {
        let wrong =
            |_| Problem::parameter("rename", r#"must be a JSON object such as {"Load (kW)": "demand"}"#);
        serde_json::from_str(self.rename.as_deref().unwrap_or("{}")).map_err(wrong)
    }
}

/// Add forecasts and prices
///
/// Newer data replaces older for the times that it covers, and a null or an empty cell covers nothing.
/// Either everything is stored or nothing is. In a table, a column that the microgrid does not refer to
/// is skipped if it cannot be read. Times without an offset are in the microgrid's `timezone`, and are
/// refused if it has none.
#[utoipa::path(post, path = "/v1/microgrids/{name}/series", tag = "microgrids", params(Named, FileOptions, Renaming, Preview),
    request_body(description = "Series by name as JSON, a price or weather service's JSON reply, or a table with times. It may be gzipped.", content(
        (schema::SeriesByName = "application/json", example = json!({
            "demand": {"start": "2026-06-01T00:00:00+02:00", "step_minutes": 360, "values": [9, 24, 21, 12]},
            "price": {"start": "2026-06-01T00:00:00+02:00", "step_minutes": 360, "values": [0.18, 0.31, 0.22, 0.35]}
        })),
        (String = "text/csv", example = json!("time,demand,price\n2026-06-01T00:00:00+02:00,9,0.18\n2026-06-01T06:00:00+02:00,24,0.31\n")),
        ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"))),
    responses((status = 200, description = "Everything is stored, or with `preview` would be.", body = SeriesReceipt)))]
pub(super) async fn add_series(
    State(app): State<App>,
    Named { name }: Named,
    Query(options): Query<FileOptions>,
    Query(renaming): Query<Renaming>,
    Query(Preview { preview }): Query<Preview>,
    upload: Upload,
) -> Result<Json<SeriesReceipt>, Problem> {
    upload.refuse_forms()?;
    let names = renaming.names()?;
    let (microgrid, limits) = (parse(&app, find(&app, &name).await?.definition).await?, app.limits);
    let (data, receipt) =
        app.cpu(move || read(&upload.bytes, (options, &names), &microgrid, &limits)).await?;
    if preview {
        return Ok(Json(receipt));
    }

    let mut tx = queue::begin(&app.pool()).await?;
    microgrids::lock_name(&mut tx, &name).await?;
    microgrids::get(&mut tx, &name, None).await?.ok_or_else(|| unknown(&name))?;
    for (series, values) in &data {
        series::add(&mut tx, &name, series, values).await?;
    }
    // A late price completes the savings of its day. This comes last, since a run may wait for its row.
    if let Some(since) = receipt.series.values().map(|extent| extent.from).min() {
        savings::mark_unbilled(&mut tx, &name, since).await?;
    }
    tx.commit().await?;
    Ok(Json(receipt))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Selection {
    /// Only the series of this name.
    #[param(nullable = false)]
    series: Option<String>,
    /// Only the values that end after this time.
    #[param(format = DateTime, nullable = false)]
    from: Option<String>,
    /// Only the values that begin before this time.
    #[param(format = DateTime, nullable = false)]
    to: Option<String>,
}

/// Read the stored series
///
/// The reply has the form of an upload, with null for gaps. Each series comes in the longest steps of
/// whole minutes that lose nothing, and in the unit of its latest values. Values whose stored unit is an energy are shared
/// out among the steps of their interval, and a counter has its total at each step's start. A reply holds 2 million values at most.
#[utoipa::path(get, path = "/v1/microgrids/{name}/series", tag = "microgrids", params(Named, Selection),
    responses((status = 200, description = "The series by name.", body = schema::SeriesByName),
        (status = 422, description = "The reply would be too large. Narrow it with `series`, `from` and `to`.")))]
pub(super) async fn get_series(
    State(app): State<App>,
    Named { name }: Named,
    Query(selection): Query<Selection>,
) -> Result<Json<Value>, Problem> {
    let microgrid = parse(&app, find(&app, &name).await?.definition).await?;
    let zone = Some(microgrid.calendar.0);
    let from = query_time("from", selection.from.as_deref(), zone)?
        .unwrap_or(Time::UNIX_EPOCH - TimeDelta::days(40_000));
    let to = query_time("to", selection.to.as_deref(), zone)?
        .unwrap_or(Time::UNIX_EPOCH + TimeDelta::days(2_600_000));
    let mut db = app.pool().acquire().await?;
    let names = match selection.series {
        Some(one) => vec![one],
        None => series::names(&mut db, &name).await?,
    };
    let too_much = || {
        Problem::field(
            "to",
            format!(
                "the reply would pass the limit of {MOST_VALUES} values; narrow it with series, from and to"
            ),
        )
    };
    let (mut data, mut room) = (Recordings::new(), MOST_VALUES);
    for one in names.iter().filter(|_| from < to) {
        let found = series::load(&mut db, &name, &[one], (from, to), Some(room as i64 + 1)).await?;
        room = room
            .checked_sub(found.values().map(|series| series.samples().len()).sum())
            .ok_or_else(too_much)?;
        data.extend(found);
    }
    drop(db);
    app.cpu(move || evenly_spaced(&data, &microgrid.counters())).await.map(Json).ok_or_else(too_much)
}

/// `None` if there would be too many values.
fn evenly_spaced(data: &Recordings, counters: &BTreeSet<&str>) -> Option<Value> {
    const YEAR: i64 = 527_040;
    let (mut all, mut room) = (Map::new(), MOST_VALUES);
    for (name, recording) in data {
        let readings = counters
            .contains(name.as_str())
            .then(|| readings(recording.samples()))
            .filter(|all| all.len() > 1);
        let edges: Vec<Time> = match &readings {
            Some(readings) => readings.iter().map(|(time, _)| *time).collect(),
            None => recording.samples().iter().flat_map(|own| [own.start, own.end]).collect(),
        };
        let (start, end) = (*edges.first()?, *edges.last()?);
        let seconds = edges.iter().map(|edge| (*edge - start).num_seconds()).fold(0, common_divisor);
        let minutes = if seconds > 0 && seconds % 60 == 0 { seconds / 60 } else { 1 };
        let minutes = if minutes > YEAR { common_divisor(minutes, YEAR) } else { minutes };
        let count = ((end - start).num_minutes() / minutes + i64::from(readings.is_some())).max(1);
        room = room.checked_sub(count as usize)?;
        let time = |step| start + TimeDelta::minutes(step * minutes);

        let factor = |own: &Sample| match (own.unit.as_ref()?, recording.unit()?) {
            (unit, latest) if readings.is_some() => unit.factor_to(latest),
            (unit, latest) => unit.factor_over(own.hours(), latest, minutes as f64 / 60.0),
        };
        let unit = recording.unit().filter(|_| recording.samples().iter().all(|own| factor(own).is_some()));
        let value = |own: &Sample| own.value * unit.and_then(|_| factor(own)).unwrap_or(1.0);
        let values: Vec<_> = if let Some(readings) = &readings {
            (0..count).map(|step| total_at(readings, time(step), value)).collect()
        } else {
            let series = TimedSeries::new(recording.samples().iter().map(|own| own.holding(value(own))));
            (0..count).map(|step| series.mean(time(step), time(step + 1)).ok()).collect()
        };
        let mut one = json!({"start": start, "step_minutes": minutes, "values": values});
        if let Some(unit) = unit {
            one["unit"] = unit.text.as_str().into();
        }
        all.insert(name.clone(), one);
    }
    Some(all.into())
}

/// What a counter stood at, on the line between the readings around `time`. `None` on the way to or from a reset.
fn total_at(readings: &[(Time, &Sample)], time: Time, value: impl Fn(&Sample) -> f64) -> Option<f64> {
    let next = readings.partition_point(|(own, _)| *own <= time);
    let (from, earlier) = readings.get(next.checked_sub(1)?).map(|(from, own)| (*from, value(own)))?;
    if from == time {
        return Some(earlier);
    }
    let (until, later) = readings.get(next).map(|(until, own)| (*until, value(own)))?;
    let share = (time - from).as_seconds_f64() / (until - from).as_seconds_f64();
    (0.0 < earlier && earlier <= later).then_some(earlier + share * (later - earlier))
}

fn common_divisor(one: i64, other: i64) -> i64 {
    if other == 0 { one } else { common_divisor(other, one % other) }
}
