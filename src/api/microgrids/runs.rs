//! Dispatching a microgrid by hand.

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use serde_json::{Value, json};

use super::Named;
use super::schema::RunRequest;
use crate::api::dispatches::{Submitted, Wait, answer, idempotency_key};
use crate::api::extract::{Query, Upload};
use crate::api::{Caller, Problem};
use crate::app::{App, runs};

/// Dispatch a microgrid
///
/// Without `start`, or with one in the present step, the run begins with that step and its plan comes into
/// force. With another `start` it is a what-if, which changes neither the setpoints nor the state estimate.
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
    let body = if upload.bytes.trim_ascii().is_empty() { Value::Null } else { upload.json(&app).await? };
    let body = if body.is_null() { json!({}) } else { body };
    let id = runs::start(&app, &name, &body, idempotency_key(&headers, caller)).await?;
    answer(&app, id, wait).await
}
