//! The sessions of a microgrid's flexible loads.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::replies::{OrderRecord, OrderRun};
use super::{Chosen, Selection};
use crate::api::dispatches::Wait;
use crate::api::extract::{Query, Upload};
use crate::api::microgrids::{Named, schema};
use crate::api::{Caller, Problem};
use crate::app::App;
use crate::store::microgrids::orders::{OrderKind, StoredOrder};
use ducagrid_control::time::Time;

/// A flexible load's energy requirement within a time.
#[derive(Serialize, ToSchema)]
struct Session {
    /// Names it, to end it by.
    id: Uuid,
    /// The load's id.
    agent: String,
    /// The energy to take, in the power unit times hours.
    energy: f64,
    #[serde(flatten)]
    record: OrderRecord,
}

impl Session {
    fn of(order: StoredOrder, now: Time) -> Self {
        let (id, agent, energy) = (order.id, order.target().id().into(), order.energy.unwrap_or(0.0));
        Self { id, agent, energy, record: OrderRecord::of(order, now) }
    }
}

/// A new session, and the run that it has set off.
#[derive(Serialize, ToSchema)]
pub(super) struct SessionReceipt {
    #[serde(flatten)]
    stored: Session,
    #[serde(flatten)]
    run: OrderRun,
}

#[derive(Serialize, ToSchema)]
pub(super) struct SessionList {
    /// Those that were added last come first.
    items: Vec<Session>,
}

/// Add a session
///
/// Says that a vehicle has plugged in, or will. The session replaces any occurrence of the load's windows that it
/// overlaps. A run is made at once, and the reply waits for it. Further runs are made when it begins and ends.
#[utoipa::path(post, path = "/v1/microgrids/{name}/sessions", tag = "microgrids", params(Named, Wait),
    request_body(description = "The session.", content = schema::SessionRequest),
    responses((status = 201, description = "It is stored. Look at the run's `status` and `warnings`.", body = SessionReceipt),
        (status = 409, description = "It overlaps another session of that load. Nothing was stored.")))]
pub(super) async fn add_session(
    State(app): State<App>,
    Named { name }: Named,
    caller: Caller,
    Query(wait): Query<Wait>,
    upload: Upload,
) -> Result<(StatusCode, Json<SessionReceipt>), Problem> {
    let (order, run) = super::add(&app, (&name, OrderKind::Session), &caller, upload, wait).await?;
    let now = order.created_at;
    Ok((StatusCode::CREATED, Json(SessionReceipt { stored: Session::of(order, now), run })))
}

/// List the sessions
///
/// Past ones too, each with who added it and why.
#[utoipa::path(get, path = "/v1/microgrids/{name}/sessions", tag = "microgrids", params(Named, Selection),
    responses((status = 200, description = "The chosen sessions.", body = SessionList)))]
pub(super) async fn list_sessions(
    State(app): State<App>,
    Named { name }: Named,
    Query(selection): Query<Selection>,
) -> Result<Json<SessionList>, Problem> {
    let (orders, now) = super::list(&app, &name, OrderKind::Session, selection).await?;
    Ok(Json(SessionList { items: orders.into_iter().map(|order| Session::of(order, now)).collect() }))
}

/// End a session
///
/// Says that the vehicle has left. An operator's key will do. A run is made at once, and the reply waits for it.
#[utoipa::path(delete, path = "/v1/microgrids/{name}/sessions/{id}", tag = "microgrids", params(Chosen, Wait),
    responses((status = 204, description = "It has ended, now or before.")))]
pub(super) async fn end_session(
    State(app): State<App>,
    chosen: Chosen,
    caller: Caller,
    Query(wait): Query<Wait>,
) -> Result<StatusCode, Problem> {
    super::end(&app, OrderKind::Session, chosen, &caller, wait).await?;
    Ok(StatusCode::NO_CONTENT)
}
