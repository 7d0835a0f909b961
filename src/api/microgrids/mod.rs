//! The routes under `/v1/microgrids`.

mod definitions;
mod job;
mod measurements;
mod orders;
mod runs;
mod savings;
mod schema;
mod series;
mod setpoints;
mod upload;

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::Deserialize;
use serde_json::Value;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::{Path, Upload};
use super::{App, Caller, Problem, Role};
use crate::store::microgrids::{self, Stored};
use ducagrid_control::site::Microgrid;
use ducagrid_model::Zone;
use ducagrid_model::wording::quote;
pub(crate) use measurements::{read_readings, store_readings};
pub(crate) use orders::{Ending, end_orders, place_order};
pub(crate) use setpoints::{Setpoints, setpoints_at};

pub(crate) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(definitions::list_microgrids))
        .routes(routes!(
            definitions::put_microgrid,
            definitions::get_microgrid,
            definitions::delete_microgrid
        ))
        .routes(routes!(series::add_series, series::get_series))
        .routes(routes!(measurements::add_measurement, measurements::list_measurements))
        .routes(routes!(runs::dispatch_microgrid))
        .routes(routes!(job::put_job, job::get_job, job::delete_job))
        .routes(routes!(setpoints::get_setpoints))
        .routes(routes!(savings::get_savings))
        .merge(orders::routes())
}

/// The microgrid in a request's path, which the caller's key is known to cover.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct Named {
    /// The microgrid's name: letters, digits, `-`, `_` and `.`, with a letter or digit first.
    #[param(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$", example = "workshop")]
    name: String,
}

impl FromRequestParts<App> for Named {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        let Path(named) = Path::<Self>::from_request_parts(parts, app).await?;
        let role = match parts.method.as_str() {
            "GET" | "HEAD" => Role::Reader,
            "POST" => Role::Operator,
            _ => Role::Admin,
        };
        Caller::from_request_parts(parts, app).await?.require(role, Some(&named.name))?;
        Ok(named)
    }
}

fn unknown(name: &str) -> Problem {
    Problem::not_found(format!("there is no microgrid {}; GET /v1/microgrids lists them", quote(name)))
}

/// The present revision, without a lock.
async fn find(app: &App, name: &str) -> Result<Stored, Problem> {
    microgrids::get(&mut *app.pool().acquire().await?, name, None).await?.ok_or_else(|| unknown(name))
}

async fn parse(app: &App, definition: String) -> Result<Arc<Microgrid>, Problem> {
    Ok(Arc::new(app.cpu(move || Microgrid::from_stored(&definition)).await?))
}

async fn json_body(app: &App, upload: Upload) -> Result<Value, Problem> {
    // The last is what curl sends unless it is told otherwise.
    let known = [
        "application/json",
        "application/gzip",
        "application/x-gzip",
        "application/octet-stream",
        "application/x-www-form-urlencoded",
    ];
    if let Some(other) = upload.media_type.filter(|given| !known.contains(&given.as_str())) {
        let detail = format!("the Content-Type {other:?} is not supported; use application/json");
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
    }
    let limits = app.limits;
    Ok(app.cpu(move || ducagrid_model::decode_json(&upload.bytes, &limits)).await?)
}

/// The parameter `limit` of a list.
fn page_length(limit: Option<u32>) -> Result<i64, Problem> {
    match limit.unwrap_or(100) {
        limit @ 1..=1000 => Ok(limit.into()),
        _ => Err(Problem::parameter("limit", "must be from 1 to 1000")),
    }
}

/// Reads a time in a query, with the rules of a time in a body.
fn query_time(
    name: &str,
    text: Option<&str>,
    zone: Option<Zone>,
) -> Result<Option<ducagrid_control::time::Time>, Problem> {
    // An offset's unescaped `+` arrives as a space.
    let mend = |text: &str| match text.rsplit_once(' ') {
        Some((time, offset)) if time.contains(':') => format!("{time}+{offset}"),
        _ => text.into(),
    };
    let time = text.map(|text| ducagrid_control::site::read_time(name, &mend(text), zone)).transpose();
    time.map_err(|refusal| Problem { status: StatusCode::BAD_REQUEST, ..refusal.into() })
}
