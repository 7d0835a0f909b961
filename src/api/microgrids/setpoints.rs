//! Reading the setpoints in force.

use axum::Json;
use axum::extract::State;
use chrono::SubsecRound;
use serde::Deserialize;
use utoipa::IntoParams;

use super::{Named, query_time};
use crate::api::Problem;
use crate::api::extract::Query;
use crate::app::setpoints::{self, Setpoints};
use crate::app::{App, microgrids::find};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Moment {
    /// A past time gives what was in force then, and a future one what is planned. Without it, now.
    #[param(format = DateTime, nullable = false)]
    at: Option<String>,
}

/// Read the setpoints
///
/// Each agent's power in the plan that is in force, and how to balance what the forecasts get wrong.
/// When a run fails, the last plan stays in force with `stale` set, until its horizon ends.
#[utoipa::path(get, path = "/v1/microgrids/{name}/setpoints", tag = "microgrids", params(Named, Moment),
    responses((status = 200, description = "The setpoints.", body = Setpoints),
        (status = 404, description = "There is no such microgrid, or no plan covers that moment.")))]
pub(super) async fn get_setpoints(
    State(app): State<App>,
    Named { name }: Named,
    Query(moment): Query<Moment>,
) -> Result<Json<Setpoints>, Problem> {
    let at = match query_time("at", moment.at.as_deref(), None) {
        Ok(at) => at,
        Err(_) => query_time("at", moment.at.as_deref(), find(&app, &name).await?.timezone.parse().ok())?,
    };
    if let Some(setpoints) = setpoints::at(&app, &name, at).await? {
        return Ok(Json(setpoints));
    }
    let at = at.unwrap_or(find(&app, &name).await?.now).trunc_subsecs(0).to_rfc3339();
    Err(Problem::not_found(format!(
        "no plan covers {at}; dispatch the microgrid without a 'start' (a what-if never comes into force), \
         or see its job's last run for why it has none"
    )))
}
