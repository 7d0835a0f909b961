//! What a microgrid's latest run has forecast.

use axum::Json;
use axum::extract::State;

use super::Named;
use crate::api::Problem;
use crate::app::App;
use crate::app::forecasts::{self, Forecasts};

/// Read the forecasts
///
/// Each field that the latest run has forecast, with its band, and its recent error beside that of "the same as
/// yesterday". The list is empty if no reference says `"forecast": true`, or if there has been no run.
#[utoipa::path(get, path = "/v1/microgrids/{name}/forecasts", tag = "microgrids", params(Named),
    responses((status = 200, description = "The latest forecasts.", body = Forecasts)))]
pub(super) async fn get_forecasts(
    State(app): State<App>,
    Named { name }: Named,
) -> Result<Json<Forecasts>, Problem> {
    Ok(Json(forecasts::latest(&app, &name).await?))
}
