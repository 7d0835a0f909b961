//! Submitting a case, and waiting for its dispatch.

use std::time::Duration;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Deserializer};
use utoipa::{IntoParams, IntoResponses};
use uuid::Uuid;

use super::{Whole, reply};
use crate::api::extract::{JSON_TYPES, Query, Upload};
use crate::api::{Caller, Problem, Role, outages};
use crate::app::App;
use crate::app::dispatches::{self, IDEMPOTENCY_KEY, IdempotencyKey};
use ducagrid_import::Format;
use ducagrid_model::Case;

const LONGEST_WAIT: f64 = 3600.0;

#[derive(Clone, Copy, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(crate) struct Wait {
    /// The most seconds to wait for the result. With 0 the reply comes as soon as the dispatch is stored.
    #[serde(default = "default_wait", deserialize_with = "seconds")]
    #[param(value_type = f64, required = false, default = 30, minimum = 0, maximum = 3600)]
    pub wait: Duration,
}

fn default_wait() -> Duration {
    Duration::from_secs(30)
}

fn seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let seconds = String::deserialize(deserializer)?.parse::<f64>().ok();
    let seconds = seconds.filter(|seconds| (0.0..=LONGEST_WAIT).contains(seconds));
    let wrong = || serde::de::Error::custom(format!("must be a number of seconds from 0 to {LONGEST_WAIT}"));
    seconds.map(|seconds| Duration::from_secs_f64(seconds.abs())).ok_or_else(wrong)
}

/// The replies of [`answer`], for the OpenAPI document.
#[derive(IntoResponses)]
#[expect(dead_code, reason = "only described, never built")]
pub(crate) enum Submitted {
    /// The dispatch is finished, and holds its result. Look at the result's `status`.
    #[response(status = 201, headers(("Location" = String, description = "The dispatch's path.")))]
    Finished(Whole<'static>),
    /// The dispatch is stored but not finished: it is still queued or running, or it failed or was cancelled.
    #[response(status = 202, headers(("Location" = String, description = "The dispatch's path.")))]
    Stored(Whole<'static>),
    /// The queue holds `--max-queued` (10,000) dispatches. Nothing was stored.
    #[response(status = 429)]
    QueueFull,
}

/// Solve a case
///
/// Stores the case and queues it, then waits for the result. Once the reply is 201 or 202, the dispatch
/// reaches a final state even if the service crashes. The body may be gzipped.
#[utoipa::path(post, path = "/v1/dispatches", tag = "dispatches",
    params(Wait, ("Idempotency-Key" = Option<String>, Header, nullable = false, pattern = "^[!-~]([ -~]{0,253}[!-~])?$",
        description = "Any name for this request. Sending it again returns the first dispatch, and with another case is a 422.")),
    request_body(description = "A case as JSON, or a MATPOWER file of version 2.", content(
        (Case = "application/json", example = json!({
            "name": "Workshop, four hours",
            "horizon": {"start": "2026-06-01T10:00:00Z", "step_minutes": 60, "steps": 4},
            "agents": [
                {"id": "workshop", "kind": "load", "demand": [12, 14, 18, 16]},
                {"id": "roof", "kind": "renewable", "available": [20, 22, 9, 2]},
                {"id": "battery", "kind": "storage", "capacity": 20, "initial_energy": 5, "max_charge": 8, "max_discharge": 8},
                {"id": "mains", "kind": "grid", "import_price": [0.2, 0.2, 0.35, 0.4], "export_price": 0.05}
            ]
        })),
        (String = "text/x-matpower", example = json!("function mpc = two_buses\nmpc.version = '2';\nmpc.baseMVA = 100;\n\
            mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 40 0 0 0 1 1 0 20 1 1.1 0.9];\n\
            mpc.gen = [1 0 0 0 0 1 100 1 80 0];\nmpc.branch = [1 2 0 0.1 0 60 0 0 0 0 1 -360 360];\n\
            mpc.gencost = [2 0 0 3 0.02 25 0];\n")))),
    responses(Submitted))]
pub(super) async fn create_dispatch(
    State(app): State<App>,
    caller: Caller,
    Query(wait): Query<Wait>,
    headers: HeaderMap,
    upload: Upload,
) -> Result<Response, Problem> {
    let format = match upload.media_type.as_deref() {
        Some("text/x-matpower") => Format::Matpower,
        None => Format::Json,
        Some(given) if JSON_TYPES.contains(&given) => Format::Json,
        Some(other) => {
            let detail = format!(
                "the Content-Type {other:?} is not supported; use application/json or text/x-matpower"
            );
            return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
        }
    };
    caller.require(Role::Operator, None)?;
    let id = dispatches::submit(&app, upload.bytes, format, idempotency_key(&headers, caller)).await?;
    answer(&app, id, wait).await
}

pub(crate) fn idempotency_key(headers: &HeaderMap, caller: Caller) -> Option<IdempotencyKey> {
    let text = String::from_utf8_lossy(headers.get(IDEMPOTENCY_KEY)?.as_bytes()).into_owned();
    Some(IdempotencyKey { text, caller: caller.key })
}

/// Waits for a dispatch that was just submitted, and replies with it.
pub(crate) async fn answer(app: &App, id: Uuid, Wait { wait }: Wait) -> Result<Response, Problem> {
    tracing::Span::current().record("dispatch_id", tracing::field::display(id));
    // Whatever happens now, the caller must learn that the dispatch is stored, or it would send it again.
    outages::spare();
    let path = format!("/v1/dispatches/{id}");
    let location = [(header::LOCATION, path.clone())];
    let settled = match app.wait(id, wait).await {
        Ok(settled) => settled.ok_or_else(|| dispatches::unknown(id))?,
        Err(error) => {
            let detail = format!(
                "the dispatch is stored, but cannot be read now; do not send it again, but read {path}"
            );
            return Ok((location, Problem { detail, ..error.into() }).into_response());
        }
    };
    let status = if settled.outcome.is_some() { StatusCode::CREATED } else { StatusCode::ACCEPTED };
    Ok((status, location, reply(app, settled).await?).into_response())
}
