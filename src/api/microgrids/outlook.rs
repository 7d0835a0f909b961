//! What a microgrid's runs aim at.

use axum::Json;
use axum::extract::State;

use super::Named;
use crate::api::Problem;
use crate::app::App;
use crate::app::outlook::{self, Aims};

/// Read the outlook
///
/// What the runs aim at beyond their horizon: each month's peaks, the energy in each tier, the emissions under a long
/// budget, and the state of charge. A run renews it at least once a day. Its lists are empty if the microgrid carries
/// nothing past its horizon, or has had no run since it was last changed.
#[utoipa::path(get, path = "/v1/microgrids/{name}/outlook", tag = "microgrids", params(Named),
    responses((status = 200, description = "The latest outlook.", body = Aims)))]
pub(super) async fn get_outlook(
    State(app): State<App>,
    Named { name }: Named,
) -> Result<Json<Aims>, Problem> {
    Ok(Json(outlook::aims(&app, &name).await?))
}
