//! A microgrid's meter readings.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::{IntoParams, ToSchema};

use super::{Named, find, json_body, query_time, schema, unknown};
use crate::api::extract::{Query, Upload};
use crate::api::{App, Problem};
use crate::rolling::{Measurement, Microgrid, Reading};
use crate::store::microgrids::{self, past};
use crate::store::queue;

/// What a measurement has added.
#[derive(Serialize, ToSchema)]
pub(super) struct MeasurementReceipt {
    /// The time of the readings.
    time: DateTime<Utc>,
    /// For how many agents a reading was stored.
    readings: usize,
    /// Remarks, such as on a reading that is slightly out of range.
    warnings: Vec<String>,
}

/// Add meter readings
///
/// The next run starts from the latest reading of each agent, carried forward along the plan in force.
/// Readings may come late and in any order. One with the time and agent of an earlier one corrects it.
#[utoipa::path(post, path = "/v1/microgrids/{name}/measurements", tag = "microgrids", params(Named),
    request_body(description = "The readings of one moment.", content = schema::Measurement),
    responses((status = 201, description = "The readings are stored.", body = MeasurementReceipt)))]
pub(super) async fn add_measurement(
    State(app): State<App>,
    Named { name }: Named,
    upload: Upload,
) -> Result<(StatusCode, Json<MeasurementReceipt>), Problem> {
    let stored = find(&app, &name).await?;
    let json = json_body(&app, upload).await?;
    let read = move || Measurement::read(&json, &Microgrid::from_stored(&stored.definition)?, stored.now);
    let Measurement { time, readings, warnings } = app.cpu(read).await?;

    let mut tx = queue::begin(&app.pool()).await?;
    microgrids::lock(&mut tx, &name).await?.ok_or_else(|| unknown(&name))?;
    past::add_readings(&mut tx, &name, &readings).await?;
    tx.commit().await?;
    Ok((StatusCode::CREATED, Json(MeasurementReceipt { time, readings: readings.len(), warnings })))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Selection {
    /// Only those from this time on.
    #[param(format = DateTime, nullable = false)]
    from: Option<String>,
    /// Only those before this time. For the next page, give the time of the last item.
    #[param(format = DateTime, nullable = false)]
    to: Option<String>,
    /// The most measurements to return.
    #[param(minimum = 1, maximum = 1000, default = 100, nullable = false)]
    limit: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct MeasurementList {
    /// Newest first.
    #[schema(value_type = Vec<schema::Measurement>)]
    items: Vec<Value>,
}

/// Read the stored meter readings
///
/// Readings of one moment come together, as they were sent.
#[utoipa::path(get, path = "/v1/microgrids/{name}/measurements", tag = "microgrids", params(Named, Selection),
    responses((status = 200, description = "The newest measurements in the range.", body = MeasurementList)))]
pub(super) async fn list_measurements(
    State(app): State<App>,
    Named { name }: Named,
    Query(selection): Query<Selection>,
) -> Result<Json<MeasurementList>, Problem> {
    let limit = selection.limit.unwrap_or(100);
    if !(1..=1000).contains(&limit) {
        return Err(Problem::parameter("limit", "must be from 1 to 1000"));
    }
    let zone = find(&app, &name).await?.timezone.parse().ok();
    let range = (
        query_time("from", selection.from.as_deref(), zone)?,
        query_time("to", selection.to.as_deref(), zone)?,
    );
    let readings =
        past::latest_readings(&mut *app.pool().acquire().await?, &name, range, limit.into()).await?;
    let values = |reading: &Reading| {
        let given = [
            ("energy", json!(reading.energy)),
            ("power", json!(reading.power)),
            ("on", json!(reading.on)),
            ("temperature", json!(reading.temperature)),
        ];
        (reading.agent.clone(), given.into_iter().filter(|(_, value)| !value.is_null()).collect())
    };
    let moments = readings.chunk_by(|one, next| one.time == next.time);
    let items = moments.map(
        |moment| json!({"time": moment[0].time, "agents": moment.iter().map(values).collect::<Map<_, _>>()}),
    );
    Ok(Json(MeasurementList { items: items.collect() }))
}
