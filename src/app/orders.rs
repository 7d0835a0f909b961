//! Adding and ending orders: overrides and sessions.
//! Each change is stored together with the run that puts it in force.

use std::sync::Arc;

use serde_json::Value;
use sqlx::PgConnection;
use uuid::Uuid;

use super::runs::Launch;
use super::{App, Error, microgrids};
use crate::store::insert::Enqueued;
use crate::store::microgrids::orders::{self, OrderKind, StoredOrder};
use crate::store::microgrids::savings;
use crate::store::queue;
use ducagrid_control::mpc::RunTrigger;
use ducagrid_control::orders::{Order, OverrideTarget};
use ducagrid_control::site::Microgrid;
use ducagrid_control::time::Time;
use ducagrid_model::Refusal;
use ducagrid_model::wording::quote;

/// The most orders of a microgrid that have yet to end. Each run looks at them all.
const MOST_OPEN: usize = 500;

/// A new order, and its run.
pub(crate) struct Placed {
    pub order: StoredOrder,
    pub dispatch: Uuid,
    pub warnings: Vec<String>,
}

/// Which orders to end.
pub(crate) enum ToEnd<'a> {
    One(Uuid),
    /// Those that are in force for the agent or the line that this body names.
    InForce(&'a Value),
}

/// `author` is a key's id, or a word for where the order came from.
pub(crate) async fn place(
    app: &App,
    (name, kind): (&str, OrderKind),
    json: &Value,
    author: Option<&str>,
) -> Result<Placed, Error> {
    let mut tx = queue::begin(&app.pool()).await?;
    let stored = microgrids::lock(&mut tx, name).await?;
    let (microgrid, now) = (microgrids::parse(app, stored.definition).await?, stored.now);
    let (order, warnings) = match kind {
        OrderKind::Override => to_store(Order::read_override(json, &microgrid, now)?, now),
        OrderKind::Session => to_store(Order::read_session(json, &microgrid, now)?, now),
    };
    let others = orders::between(&mut tx, name, order.valid_from.min(now), None).await?;
    if let Some(other) = others.iter().find(|other| contradict(&order, other)) {
        return Err(conflict(&microgrid, other));
    } else if others.iter().filter(|other| other.valid_until > now).count() >= MOST_OPEN {
        let detail =
            format!("the microgrid is at its limit of {MOST_OPEN} overrides and sessions to come; end some");
        return Err(Error::Conflict(detail));
    }
    let order = orders::add(&mut tx, name, &order, author).await?;
    if order.valid_from < now {
        savings::mark_unbilled(&mut tx, name, order.valid_from).await?;
    }
    let dispatch = run_at_once(app, &mut tx, (name, stored.revision), microgrid, now).await?;
    tx.commit().await?;
    tracing::info!(microgrid = name, id = %order.id, "{} added", kind.name());
    Ok(Placed { order, dispatch, warnings })
}

fn to_store(
    Order { what, reason, warnings }: Order<impl Into<StoredOrder>>,
    now: Time,
) -> (StoredOrder, Vec<String>) {
    (StoredOrder { reason, created_at: now, ..what.into() }, warnings)
}

/// Gives the run that follows, unless there was nothing left to end.
pub(crate) async fn end(
    app: &App,
    (name, kind): (&str, OrderKind),
    ending: ToEnd<'_>,
    author: Option<&str>,
) -> Result<Option<Uuid>, Error> {
    let mut tx = queue::begin(&app.pool()).await?;
    let stored = microgrids::lock(&mut tx, name).await?;
    let (microgrid, now) = (microgrids::parse(app, stored.definition).await?, stored.now);
    let ids = match ending {
        ToEnd::One(id) => vec![id],
        ToEnd::InForce(json) => {
            let target = OverrideTarget::read(json, &microgrid)?;
            let mut open = orders::between(&mut tx, name, now, None).await?;
            open.retain(|order| order.kind() == kind && order.target() == target && order.valid_from <= now);
            open.iter().map(|order| order.id).collect()
        }
    };
    let mut has_changed = false;
    for id in ids {
        let missing = || Error::NotFound(format!("there is no {0} {id}; GET …/{0}s lists them", kind.name()));
        has_changed |= orders::end(&mut tx, name, (kind, id), now, author).await?.ok_or_else(missing)?;
    }
    if !has_changed {
        return Ok(None);
    }
    let dispatch = run_at_once(app, &mut tx, (name, stored.revision), microgrid, now).await?;
    tx.commit().await?;
    tracing::info!(microgrid = name, "{} ended", kind.name());
    Ok(Some(dispatch))
}

/// A load has one session at a time.
fn contradict(new: &StoredOrder, other: &StoredOrder) -> bool {
    match (new.as_override(), other.as_override()) {
        (Some(new), Some(other)) => new.contradicts(&other),
        (None, None) => {
            new.agent == other.agent
                && new.valid_from < other.valid_until
                && other.valid_from < new.valid_until
        }
        _ => false,
    }
}

fn conflict(microgrid: &Microgrid, other: &StoredOrder) -> Error {
    let [from, until] = [other.valid_from, other.valid_until].map(|time| microgrid.calendar.show(time));
    let (kind, what) = match (other.energy, other.power) {
        (Some(_), _) => ("session", "has a session".into()),
        (None, Some(power)) => ("override", format!("is held at {power} {}", microgrid.power_unit())),
        (None, None) => ("override", "is out".into()),
    };
    let (target, id) = (quote(other.target().id()), other.id);
    let message = format!(
        "{target} {what} from {from} to {until}; end that {kind} first (its id is {id}), or keep clear of it"
    );
    Error::Contradiction(Refusal::at(if other.line.is_some() { "line" } else { "agent" }, message))
}

async fn run_at_once(
    app: &App,
    db: &mut PgConnection,
    (name, revision): (&str, i64),
    microgrid: Arc<Microgrid>,
    now: Time,
) -> Result<Uuid, Error> {
    let trigger = RunTrigger::Edge { edge: now, now };
    let run = Launch { name, revision, microgrid, trigger, idempotency: None };
    match run.launch(app, db).await? {
        Enqueued::New(id) => Ok(id),
        // Such a run has no slot and no key, and is never turned away.
        _ => Err(Error::Internal),
    }
}
