//! A microgrid's overrides.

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

/// An agent or a line that is out for a time, or an agent that is held at a power.
#[derive(Serialize, ToSchema)]
struct Override {
    /// Names it, to end it by.
    id: Uuid,
    /// The agent's id. Null for a line.
    agent: Option<String>,
    /// The line's id. Null for an agent.
    line: Option<String>,
    /// False if it is out of service.
    available: bool,
    /// The power that the agent is held at, positive into the grid. Null if it is out.
    power: Option<f64>,
    #[serde(flatten)]
    record: OrderRecord,
}

impl Override {
    fn of(order: StoredOrder, now: Time) -> Self {
        let (id, agent, line, power) = (order.id, order.agent.clone(), order.line.clone(), order.power);
        Self { id, agent, line, available: power.is_some(), power, record: OrderRecord::of(order, now) }
    }
}

/// A new override, and the run that it has set off.
#[derive(Serialize, ToSchema)]
pub(super) struct OverrideReceipt {
    #[serde(flatten)]
    stored: Override,
    #[serde(flatten)]
    run: OrderRun,
}

#[derive(Serialize, ToSchema)]
pub(super) struct OverrideList {
    /// Those that were added last come first.
    items: Vec<Override>,
}

/// Override an agent or a line
///
/// Takes it out of service, or holds an agent at a power, until the override ends by itself. A run is made at once,
/// and the reply waits for it. Further runs are made when the override begins and ends, even without a job.
/// A power that physics does not allow holds as far as it can, with a warning.
#[utoipa::path(post, path = "/v1/microgrids/{name}/overrides", tag = "microgrids", params(Named, Wait),
    request_body(description = "The override.", content = schema::OverrideRequest),
    responses((status = 201, description = "It is stored. Look at the run's `status` and `warnings`.", body = OverrideReceipt),
        (status = 409, description = "It contradicts another override. Nothing was stored.")))]
pub(super) async fn add_override(
    State(app): State<App>,
    Named { name }: Named,
    caller: Caller,
    Query(wait): Query<Wait>,
    upload: Upload,
) -> Result<(StatusCode, Json<OverrideReceipt>), Problem> {
    let (order, run) = super::add(&app, (&name, OrderKind::Override), &caller, upload, wait).await?;
    let now = order.created_at;
    Ok((StatusCode::CREATED, Json(OverrideReceipt { stored: Override::of(order, now), run })))
}

/// List the overrides
///
/// Past ones too, each with who added it and why.
#[utoipa::path(get, path = "/v1/microgrids/{name}/overrides", tag = "microgrids", params(Named, Selection),
    responses((status = 200, description = "The chosen overrides.", body = OverrideList)))]
pub(super) async fn list_overrides(
    State(app): State<App>,
    Named { name }: Named,
    Query(selection): Query<Selection>,
) -> Result<Json<OverrideList>, Problem> {
    let (orders, now) = super::list(&app, &name, OrderKind::Override, selection).await?;
    Ok(Json(OverrideList { items: orders.into_iter().map(|order| Override::of(order, now)).collect() }))
}

/// End an override
///
/// An operator's key will do. The override stays in the list. A run is made at once, and the reply waits for it.
#[utoipa::path(delete, path = "/v1/microgrids/{name}/overrides/{id}", tag = "microgrids", params(Chosen, Wait),
    responses((status = 204, description = "It has ended, now or before.")))]
pub(super) async fn end_override(
    State(app): State<App>,
    chosen: Chosen,
    caller: Caller,
    Query(wait): Query<Wait>,
) -> Result<StatusCode, Problem> {
    super::end(&app, OrderKind::Override, chosen, &caller, wait).await?;
    Ok(StatusCode::NO_CONTENT)
}
