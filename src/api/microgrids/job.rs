//! A microgrid's job.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;

use super::Named;
use super::schema::JobSettings;
use crate::api::Problem;
use crate::api::extract::Upload;
use crate::app::{App, job};
use crate::store::microgrids::jobs::Job;

/// Set a microgrid's job
///
/// The job makes one dispatch for each slot, from the next slot on. It starts each run `lead_seconds`
/// early, and the plan takes over at the slot. For setpoints before the first slot, dispatch by hand.
#[utoipa::path(put, path = "/v1/microgrids/{name}/job", tag = "microgrids", params(Named),
    request_body(description = "The job's settings.", content = JobSettings),
    responses((status = 200, description = "The job existed, and now has these settings.", body = Job),
        (status = 201, description = "The job is new.", body = Job)))]
pub(super) async fn put_job(
    State(app): State<App>,
    Named { name }: Named,
    upload: Upload,
) -> Result<(StatusCode, Json<Job>), Problem> {
    let is_new = job::put(&app, &name, upload.json(&app).await?).await?;
    Ok((if is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(job::get(&app, &name).await?)))
}

/// Read a microgrid's job
///
/// Shows its settings, its next run, the outcome of its last, and the slots that it missed.
#[utoipa::path(get, path = "/v1/microgrids/{name}/job", tag = "microgrids", params(Named),
    responses((status = 200, description = "The job.", body = Job),
        (status = 404, description = "There is no such microgrid, or it has no job.")))]
pub(super) async fn get_job(State(app): State<App>, Named { name }: Named) -> Result<Json<Job>, Problem> {
    Ok(Json(job::get(&app, &name).await?))
}

/// Delete a microgrid's job
///
/// The last plan stays in force until its horizon ends.
#[utoipa::path(delete, path = "/v1/microgrids/{name}/job", tag = "microgrids", params(Named),
    responses((status = 204, description = "It is deleted."),
        (status = 404, description = "There is no such microgrid, or it has no job.")))]
pub(super) async fn delete_job(State(app): State<App>, Named { name }: Named) -> Result<StatusCode, Problem> {
    job::delete(&app, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}
