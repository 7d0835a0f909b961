//! Overrides and sessions: what operators order for a time.

mod overrides;
mod replies;
mod sessions;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use uuid::Uuid;

use super::query_range;
use crate::api::dispatches::Wait;
use crate::api::extract::{Path, Upload};
use crate::api::{Caller, Problem, Role, outages};
use crate::app::orders::{Placed, ToEnd};
use crate::app::{self, App};
use crate::store::microgrids::orders::{self, OrderKind, StoredOrder};
use ducagrid_control::time::Time;
use replies::OrderRun;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(overrides::add_override, overrides::list_overrides))
        .routes(routes!(overrides::end_override))
        .routes(routes!(sessions::add_session, sessions::list_sessions))
        .routes(routes!(sessions::end_session))
}

/// The order in a request's path. The caller's key is known to be an operator's for its microgrid.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct Chosen {
    /// The microgrid's name.
    #[param(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$", example = "workshop")]
    name: String,
    /// The id that it was given when it was added.
    id: Uuid,
}

impl FromRequestParts<App> for Chosen {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        let Path(chosen) = Path::<Self>::from_request_parts(parts, app).await?;
        Caller::from_request_parts(parts, app).await?.require(Role::Operator, Some(&chosen.name))?;
        Ok(chosen)
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct Selection {
    /// Only those that end after this time. With the present time, those that are in force or to come.
    #[param(format = DateTime, nullable = false)]
    from: Option<String>,
    /// Only those that begin before this time.
    #[param(format = DateTime, nullable = false)]
    to: Option<String>,
    /// Only those that were added before the one with this id. For the next page, give that of the last item.
    #[param(nullable = false)]
    before: Option<Uuid>,
    /// The most items to return.
    #[param(minimum = 1, maximum = 1000, default = 100, nullable = false)]
    limit: Option<u32>,
}

/// Stores an order, and waits for the run that puts it in force.
async fn add(
    app: &App,
    (name, kind): (&str, OrderKind),
    caller: &Caller,
    upload: Upload,
    wait: Wait,
) -> Result<(StoredOrder, OrderRun), Problem> {
    let json = upload.json(app).await?;
    let Placed { order, dispatch, warnings } =
        app::orders::place(app, (name, kind), &json, caller.key.as_deref()).await?;
    let mut run = await_run(app, dispatch, wait).await;
    run.warnings.splice(..0, warnings);
    Ok((order, run))
}

/// Ends an order, unless it is over, and waits for the run that follows.
async fn end(
    app: &App,
    kind: OrderKind,
    Chosen { name, id }: Chosen,
    caller: &Caller,
    wait: Wait,
) -> Result<(), Problem> {
    let author = caller.key.as_deref();
    if let Some(dispatch) = app::orders::end(app, (&name, kind), ToEnd::One(id), author).await? {
        await_run(app, dispatch, wait).await;
    }
    Ok(())
}

/// The chosen orders, newest first, and the present time.
async fn list(
    app: &App,
    name: &str,
    kind: OrderKind,
    selection: Selection,
) -> Result<(Vec<StoredOrder>, Time), Problem> {
    let (stored, limit) = (app::microgrids::find(app, name).await?, super::page_length(selection.limit)?);
    let range = query_range(selection.from, selection.to, stored.timezone.parse().ok())?;
    let db = &mut *app.pool().acquire().await?;
    Ok((orders::list(db, name, kind, range, (selection.before, limit)).await?, stored.now))
}

async fn await_run(app: &App, dispatch: Uuid, Wait { wait }: Wait) -> OrderRun {
    // The order is stored, and the caller must learn that whatever happens now.
    outages::spare();
    OrderRun::of(dispatch, app.wait(dispatch, wait).await.ok().flatten())
}
