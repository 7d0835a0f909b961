//! Health checks and metrics.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Caller, Problem, Role};
use crate::app::{App, telemetry};
use crate::store::{Outage, probe};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(get_health))
        .routes(routes!(get_readiness))
        .routes(routes!(get_metrics))
}

/// The answer of a health check that passed.
#[derive(Serialize, ToSchema)]
struct Health {
    /// Always `ok`.
    status: &'static str,
}

/// Check that the process lives
///
/// It answers even while the database is down, so use it to decide on a restart.
#[utoipa::path(get, path = "/healthz", tag = "operations",
    responses((status = 200, description = "The process lives.", body = Health)))]
async fn get_health() -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Check that the service can take requests
///
/// It can if the database answers and has room to store, and the service is not shutting down.
#[utoipa::path(get, path = "/readyz", tag = "operations",
    responses((status = 200, description = "The service is ready.", body = Health)))]
async fn get_readiness(State(app): State<App>) -> Result<Json<Health>, Problem> {
    if app.shutdown.is_cancelled() {
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the service is shutting down"));
    }
    if let Some(outage) = app.health.down().or(app.health.refusal()) {
        return Err(outage.into());
    }
    if let Err(error) = app.within(Duration::from_secs(2), probe(&app.pool())).await {
        return Err(Outage::of(&error).unwrap_or(Outage::OutOfReach).into());
    }
    Ok(get_health().await)
}

/// Read the metrics
///
/// Queue depth, solve time, iterations, statuses and missed slots, and for each microgrid the state of its plan and
/// the age of its readings. The key must not be tied to a microgrid.
#[utoipa::path(get, path = "/metrics", tag = "operations",
    responses((status = 200, description = "Prometheus's text format.", body = String, content_type = "text/plain")))]
async fn get_metrics(State(app): State<App>, caller: Caller) -> Result<impl IntoResponse, Problem> {
    caller.require(Role::Reader, None)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], telemetry::render(&app).await?))
}
