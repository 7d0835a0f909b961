//! The replies about overrides and sessions.

use chrono::{DateTime, Utc};
use indexmap::IndexSet;
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::app::Settled;
use crate::store::microgrids::orders::StoredOrder;
use ducagrid_control::time::Time;
use ducagrid_plot::words::shedding;

/// The most violations that a reply repeats.
const MOST_VIOLATIONS: usize = 10;

/// An agent or a line that is out for a time, or an agent that is held at a power.
#[derive(Serialize, ToSchema)]
pub(super) struct Override {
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
    pub fn of(order: StoredOrder, now: Time) -> Self {
        let (id, agent, line, power) = (order.id, order.agent.clone(), order.line.clone(), order.power);
        Self { id, agent, line, available: power.is_some(), power, record: OrderRecord::of(order, now) }
    }
}

/// A new override, and the run that it has set off.
#[derive(Serialize, ToSchema)]
pub(super) struct OverrideReceipt {
    #[serde(flatten)]
    pub stored: Override,
    #[serde(flatten)]
    pub run: OrderRun,
}

#[derive(Serialize, ToSchema)]
pub(super) struct OverrideList {
    /// Those that were added last come first.
    pub items: Vec<Override>,
}

/// A flexible load's energy requirement within a time.
#[derive(Serialize, ToSchema)]
pub(super) struct Session {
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
    pub fn of(order: StoredOrder, now: Time) -> Self {
        let (id, agent, energy) = (order.id, order.target().id().into(), order.energy.unwrap_or(0.0));
        Self { id, agent, energy, record: OrderRecord::of(order, now) }
    }
}

/// A new session, and the run that it has set off.
#[derive(Serialize, ToSchema)]
pub(super) struct SessionReceipt {
    #[serde(flatten)]
    pub stored: Session,
    #[serde(flatten)]
    pub run: OrderRun,
}

#[derive(Serialize, ToSchema)]
pub(super) struct SessionList {
    /// Those that were added last come first.
    pub items: Vec<Session>,
}

/// When an override or a session applies, and who has ordered it.
#[derive(Serialize, ToSchema)]
struct OrderRecord {
    /// When it begins.
    from: DateTime<Utc>,
    /// When it ends, or was ended. Equal to `from` if it was ended before it began.
    until: DateTime<Utc>,
    /// `pending`, `in_force`, `over`, or `cancelled` if it was ended before it began.
    state: &'static str,
    /// Why it was added.
    reason: Option<String>,
    /// When it was added.
    created_at: DateTime<Utc>,
    /// The label of the key that added it, that key's id, or `MQTT`. Null while the service has no keys.
    created_by: Option<String>,
    /// When it was ended early. Null if it was not.
    ended_at: Option<DateTime<Utc>>,
    /// The label or the id of the key that did so.
    ended_by: Option<String>,
}

impl OrderRecord {
    fn of(order: StoredOrder, now: Time) -> Self {
        let StoredOrder { reason, created_at, created_by, ended_at, ended_by, .. } = order;
        let (from, until) = (order.valid_from, order.valid_until);
        let state = match now {
            _ if from == until => "cancelled",
            _ if now < from => "pending",
            _ if now < until => "in_force",
            _ => "over",
        };
        Self { from, until, state, reason, created_at, created_by, ended_at, ended_by }
    }
}

/// The run that was made at once.
#[derive(Serialize, ToSchema)]
pub(super) struct OrderRun {
    /// The id of its dispatch.
    dispatch: Uuid,
    /// Its result's status, or else `queued`, `running`, `failed` or `cancelled`.
    status: &'static str,
    /// Why it failed, its plan's violations, and its warnings, such as of a power that cannot be held.
    pub warnings: Vec<String>,
}

impl OrderRun {
    pub fn of(id: Uuid, settled: Option<Settled>) -> Self {
        let Some(Settled { dispatch, outcome }) = settled else {
            return Self { dispatch: id, status: "queued", warnings: Vec::new() };
        };
        let failure = dispatch.error.map(|error| format!("It is stored, but its run has failed: {error}"));
        let mut warnings = Vec::from_iter(failure);
        if let Some(outcome) = &outcome {
            warnings.extend(shedding(outcome));
            let violated: IndexSet<_> =
                outcome.violations.iter().map(|violation| &violation.message).collect();
            warnings.extend(violated.into_iter().take(MOST_VIOLATIONS).chain(&outcome.warnings).cloned());
        }
        let status = outcome.map_or(dispatch.state.name(), |outcome| outcome.status.name());
        Self { dispatch: id, status, warnings }
    }
}
