//! The routes under `/v1/dispatches`.

mod create;
mod list;
mod parts;

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use uuid::Uuid;

use super::extract::Path;
use super::{Caller, Problem};
use crate::app::{self, App, Settled};
use crate::store::dispatches::{self, Dispatch};
pub(crate) use create::{Submitted, Wait, answer, idempotency_key};
use ducagrid_solver::dispatch::Outcome;

/// From this many numbers on, writing a result would hold up other requests on its thread.
const LARGE: usize = 2_000;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(create::create_dispatch, list::list_dispatches))
        .routes(routes!(get_dispatch))
        .routes(routes!(parts::get_case))
        .routes(routes!(parts::get_schedule))
        .routes(routes!(parts::get_convergence))
        .routes(routes!(cancel_dispatch))
}

/// A dispatch with its result.
#[derive(Serialize, ToSchema)]
#[schema(as = Dispatch)]
pub(crate) struct Whole<'a> {
    #[serde(flatten)]
    dispatch: &'a Dispatch,
    /// The schedule, its prices and its proof. Null unless the state is `finished`.
    #[schema(required, value_type = Option<Outcome>)]
    result: Option<&'a Outcome>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct Id {
    /// The dispatch's id.
    id: Uuid,
}

fn json_reply(body: impl IntoResponse) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], body).into_response()
}

async fn reply(app: &App, settled: Settled) -> Result<Response, Problem> {
    let numbers = |result: &Outcome| {
        (result.agents.len() + result.prices.len() + result.lines.len()) * result.grid.steps
    };
    let large = settled.outcome.as_deref().is_some_and(|result| numbers(result) > LARGE);
    let write = move || {
        serde_json::to_vec(&Whole { dispatch: &settled.dispatch, result: settled.outcome.as_deref() })
    };
    let body = if large { app.cpu(write).await } else { write() };
    Ok(json_reply(body.map_err(|_| Problem::internal())?))
}

/// Read a dispatch
///
/// It has its result once it is finished, and its progress while it runs.
#[utoipa::path(get, path = "/v1/dispatches/{id}", tag = "dispatches", params(Id),
    responses((status = 200, description = "The dispatch.", body = Whole)))]
async fn get_dispatch(
    State(app): State<App>,
    caller: Caller,
    Path(Id { id }): Path<Id>,
) -> Result<Response, Problem> {
    let dispatch = caller.dispatch(&app, id).await?;
    reply(&app, app.with_result(dispatch).await?).await
}

/// Cancel a dispatch
///
/// A queued dispatch never starts, and a running one stops within a second. Cancelling twice is no error.
#[utoipa::path(post, path = "/v1/dispatches/{id}/cancel", tag = "dispatches", params(Id), responses(
    (status = 200, description = "The cancelled dispatch.", body = Whole),
    (status = 409, description = "It had already finished or failed, and stays as it is.")))]
async fn cancel_dispatch(
    State(app): State<App>,
    caller: Caller,
    Path(Id { id }): Path<Id>,
) -> Result<Response, Problem> {
    caller.dispatch(&app, id).await?;
    let dispatch = match app::dispatches::cancel(&app, id).await? {
        Some(dispatch) => dispatch,
        None => caller.dispatch(&app, id).await?,
    };
    if dispatch.state != dispatches::State::Cancelled {
        let detail =
            format!("the dispatch has already {}, so there is nothing to cancel", dispatch.state.name());
        return Err(Problem::conflict(detail));
    }
    reply(&app, Settled { dispatch, outcome: None }).await
}
