//! Dispatching a microgrid by hand.

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use chrono::SubsecRound;
use serde_json::{Value, json};

use super::{Named, json_body, parse, unknown};
use crate::api::dispatches::{Submitted, Wait, answer, idempotency};
use crate::api::extract::{Query, Upload};
use crate::api::{App, Caller, Problem};
use crate::jobs::rolling::{Launch, launch};
use crate::store::{insert, microgrids, queue};
use ducagrid_control::mpc::Occasion;
use ducagrid_control::site::read_object;
use ducagrid_model::format::{Need, Shape, Table, field};
use ducagrid_model::schema;

struct RunRequest;
schema!(RunRequest, |schemas| schemas.of_table(&REQUEST));

#[rustfmt::skip]
const REQUEST: Table = Table {
    name: "RunRequest",
    about: "When a run starts. The body may be left out.",
    fields: &[
        field("start", Shape::Time, Need::Optional,
            "When the first step begins. Any time outside the present step makes the run a what-if."),
    ],
    example: r#"{"start": "2026-06-01T06:00:00+02:00"}"#,
    ..Table::PLAIN
};

/// Dispatch a microgrid
///
/// Without `start`, or with one in the present step, the run begins with that step and its plan comes into
/// force. With another `start` it is a what-if, which changes neither the setpoints nor the carried state.
/// A run that lacks data for its first step is stored as a failed dispatch, whose `error` names the series.
#[utoipa::path(post, path = "/v1/microgrids/{name}/dispatches", tag = "microgrids",
    params(Named, Wait, ("Idempotency-Key" = Option<String>, Header, nullable = false, pattern = "^[!-~]([ -~]{0,253}[!-~])?$",
        description = "Any name for this request. Sending it again returns the first dispatch, and with another start is a 422.")),
    request_body(description = "When the run starts.", content = Option<RunRequest>),
    responses(Submitted))]
pub(super) async fn dispatch_microgrid(
    State(app): State<App>,
    Named { name }: Named,
    caller: Caller,
    Query(wait): Query<Wait>,
    headers: HeaderMap,
    upload: Upload,
) -> Result<Response, Problem> {
    let body =
        if upload.bytes.trim_ascii().is_empty() { Value::Null } else { json_body(&app, upload).await? };
    let body = if body.is_null() { json!({}) } else { body };

    let mut tx = queue::begin(&app.pool()).await?;
    let stored = microgrids::lock(&mut tx, &name).await?.ok_or_else(|| unknown(&name))?;
    let microgrid = parse(&app, stored.definition).await?;
    let start = read_object(&body, &REQUEST, |request| Some(request.time("start", microgrid.zone())))?;
    let start = start.map(|start| start.to_utc().trunc_subsecs(6));
    let content = start.map(|start| start.to_rfc3339()).unwrap_or_default();
    let idempotency = idempotency(&headers, &caller, Some(&name), content.as_bytes())?;
    let repeated = match &idempotency {
        Some(idempotency) => insert::repeated(&mut tx, idempotency).await?,
        None => None,
    };
    let now = Occasion::Now(stored.now);
    let (from, until) = microgrid.calendar.interval(stored.now, microgrid.step_minutes);
    let occasion = start.filter(|start| !(from..until).contains(start)).map_or(now, Occasion::WhatIf);
    let run = Launch { name: &name, revision: stored.revision, microgrid, occasion, idempotency };
    let enqueued = match repeated {
        Some(repeated) => repeated,
        None => launch(&app, &mut tx, &run).await?,
    };
    tx.commit().await?;
    answer(&app, enqueued, wait).await
}
