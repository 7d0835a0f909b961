//! A microgrid's forecasts and prices.

use std::collections::{BTreeMap, HashSet};

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::{IntoParams, ToSchema};

use super::{Named, find, parse, query_time, schema, unknown};
use crate::api::extract::{Query, Upload};
use crate::api::{App, Problem};
use crate::case::wording::{quote, some_of};
use crate::case::{FileOptions, Limits, Refusal, SeriesSet, TimedSeries};
use crate::rolling::{Data, Microgrid, Time};
use crate::store::microgrids::{self, savings, series};
use crate::store::queue;

/// The most values in one upload or one reply.
const MOST_VALUES: usize = 2_000_000;
const MOST_SERIES: usize = 100_000;
/// In bytes. The database's index has a limit too.
const LONGEST_NAME: usize = 500;

/// What an upload has added.
#[derive(Serialize, ToSchema)]
pub(super) struct SeriesReceipt {
    /// By name, what was stored.
    series: BTreeMap<String, SeriesExtent>,
    /// Remarks, such as on a series that the microgrid does not use.
    warnings: Vec<String>,
}

/// The values of one series in an upload.
#[derive(Serialize, ToSchema)]
struct SeriesExtent {
    /// When the first begins to hold.
    from: DateTime<Utc>,
    /// When the last ends.
    until: DateTime<Utc>,
    /// How many they are.
    values: usize,
}

/// Add forecasts and prices
///
/// Newer data replaces older for the times that it covers, and a null or an empty cell covers nothing.
/// Either everything is stored or nothing is. In a table, a column that the microgrid does not refer to
/// is skipped if it cannot be read. Times without an offset are in the microgrid's `timezone`, and are
/// refused if it has none.
#[utoipa::path(post, path = "/v1/microgrids/{name}/series", tag = "microgrids", params(Named, FileOptions),
    request_body(description = "Series by name as JSON, or a table with a column of times. It may be gzipped.", content(
        (schema::SeriesByName = "application/json", example = json!({
            "demand": {"start": "2026-06-01T00:00:00+02:00", "step_minutes": 360, "values": [9, 24, 21, 12]},
            "price": {"start": "2026-06-01T00:00:00+02:00", "step_minutes": 360, "values": [0.18, 0.31, 0.22, 0.35]}
        })),
        (String = "text/csv", example = json!("time,demand,price\n2026-06-01T00:00:00+02:00,9,0.18\n2026-06-01T06:00:00+02:00,24,0.31\n")),
        ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"))),
    responses((status = 200, description = "Everything is stored.", body = SeriesReceipt)))]
pub(super) async fn add_series(
    State(app): State<App>,
    Named { name }: Named,
    Query(options): Query<FileOptions>,
    upload: Upload,
) -> Result<Json<SeriesReceipt>, Problem> {
    if upload.media_type.as_ref().is_some_and(|given| given.starts_with("multipart/")) {
        let detail =
            "a form is not supported; send the file itself as the body, as with curl --data-binary @FILE";
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
    }
    let (microgrid, limits) = (parse(&app, find(&app, &name).await?.definition).await?, app.limits);
    let (data, receipt) = app.cpu(move || read(&upload.bytes, options, &microgrid, &limits)).await?;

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

fn read(
    bytes: &[u8],
    mut options: FileOptions,
    microgrid: &Microgrid,
    limits: &Limits,
) -> Result<(Data, SeriesReceipt), Refusal> {
    options.site_zone = microgrid.zone();
    let mut set = SeriesSet::default();
    set.add_file("the upload", bytes, &options, limits)?;
    let too_much = || {
        Refusal::at(
            "",
            format!(
                "the upload passes the limit of {MOST_SERIES} series or {MOST_VALUES} values; send it in parts"
            ),
        )
    };
    if set.names().next().is_none() {
        return Err(Refusal::at("", "the upload has no series; send at least one"));
    }
    if set.names().count() > MOST_SERIES {
        return Err(too_much());
    }
    let (mut data, mut faults, mut unused, mut skipped, mut count) =
        (Data::new(), Vec::new(), Vec::new(), Vec::new(), 0);
    // A column such as "Demand" serves the reference "demand", and is stored under that name alone.
    let (spelled, mut respelled): (HashSet<_>, Vec<&str>) = (set.names().collect(), Vec::new());
    let others = set.names().filter(|name| !microgrid.series.contains(*name));
    for name in microgrid.series.iter().map(String::as_str).chain(others) {
        let used = microgrid.series.contains(name);
        let storable = !name.is_empty() && name.len() <= LONGEST_NAME && !name.contains(char::is_control);
        match set.whole(name, microgrid.zone()) {
            Ok(None) => {}
            Ok(Some(series)) if !used && respelled.iter().any(|name| data[*name] == series) => {}
            Ok(Some(series)) if storable => {
                respelled.extend((!spelled.contains(name)).then_some(name));
                count += series.intervals().len();
                unused.extend((!used).then_some(name));
                data.insert(name.into(), series);
            }
            Ok(Some(_)) => {
                let message = format!(
                    "the series {} needs a name of 1 to {LONGEST_NAME} bytes of plain text",
                    quote(name)
                );
                faults.extend(Refusal::at("", message).faults);
            }
            Err(refusal) if used => faults.extend(refusal.faults),
            Err(refusal) => skipped.push((name, refusal)),
        }
        if count > MOST_VALUES {
            return Err(too_much());
        }
    }
    if data.is_empty() {
        faults.extend(skipped.drain(..).take(20).flat_map(|(_, refusal)| refusal.faults));
    }
    if !faults.is_empty() {
        // A fault of the time column comes once for each series.
        let mut seen = HashSet::new();
        faults.retain(|fault| seen.insert((fault.path.clone(), fault.message.clone())));
        return Err(Refusal::new(faults));
    }
    let skipped =
        skipped.iter().take(20).map(|(name, refusal)| format!("{} was skipped: {refusal}", quote(name)));
    let mut warnings: Vec<_> = skipped.collect();
    let blank = |name: &&String| data.get(*name).is_some_and(|series| series.intervals().is_empty());
    let blank: Vec<_> = microgrid.series.iter().filter(blank).map(String::as_str).collect();
    if !blank.is_empty() {
        warnings.push(format!("Nothing was stored for {}: every value is blank.", some_of(blank)));
    }
    warnings.extend(microgrid.range_warnings(&data).into_iter().take(20));
    if !unused.is_empty() {
        let known = some_of(microgrid.series.iter().map(String::as_str));
        let known = if known.is_empty() { "no series" } else { &known };
        warnings.push(format!("The microgrid does not use {}. It refers to {known}.", some_of(unused)));
    }
    let extent = |(name, series): (&String, &TimedSeries)| {
        let all = series.intervals();
        Some((
            name.clone(),
            SeriesExtent { from: all.first()?.start, until: all.last()?.end, values: all.len() },
        ))
    };
    let receipt = SeriesReceipt { series: data.iter().filter_map(extent).collect(), warnings };
    Ok((data, receipt))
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
/// whole minutes that lose nothing. A reply holds 2 million values at most.
#[utoipa::path(get, path = "/v1/microgrids/{name}/series", tag = "microgrids", params(Named, Selection),
    responses((status = 200, description = "The series by name.", body = schema::SeriesByName),
        (status = 422, description = "The reply would be too large. Narrow it with `series`, `from` and `to`.")))]
pub(super) async fn get_series(
    State(app): State<App>,
    Named { name }: Named,
    Query(selection): Query<Selection>,
) -> Result<Json<Value>, Problem> {
    let zone = find(&app, &name).await?.timezone.parse().ok();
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
    let (mut data, mut room) = (Data::new(), MOST_VALUES);
    for one in names.iter().filter(|_| from < to) {
        let found = series::load(&mut db, &name, &[one], (from, to), Some(room as i64 + 1)).await?;
        room = room
            .checked_sub(found.values().map(|series| series.intervals().len()).sum())
            .ok_or_else(too_much)?;
        data.extend(found);
    }
    drop(db);
    app.cpu(move || evenly_spaced(&data)).await.map(Json).ok_or_else(too_much)
}

/// `None` if there would be too many values.
fn evenly_spaced(data: &Data) -> Option<Value> {
    const YEAR: i64 = 527_040;
    let (mut all, mut room) = (Map::new(), MOST_VALUES);
    for (name, series) in data {
        let (start, end) = (series.intervals().first()?.start, series.intervals().last()?.end);
        let edges = series.intervals().iter().flat_map(|interval| [interval.start, interval.end]);
        let seconds = edges.map(|edge| (edge - start).num_seconds()).fold(0, common_divisor);
        let minutes = if seconds > 0 && seconds % 60 == 0 { seconds / 60 } else { 1 };
        let minutes = if minutes > YEAR { common_divisor(minutes, YEAR) } else { minutes };
        let count = ((end - start).num_minutes() / minutes).max(1);
        room = room.checked_sub(count as usize)?;
        let time = |step| start + TimeDelta::minutes(step * minutes);
        let values: Vec<_> = (0..count).map(|step| series.mean(time(step), time(step + 1)).ok()).collect();
        all.insert(name.clone(), json!({"start": start, "step_minutes": minutes, "values": values}));
    }
    Some(all.into())
}

fn common_divisor(one: i64, other: i64) -> i64 {
    if other == 0 { one } else { common_divisor(other, one % other) }
}
