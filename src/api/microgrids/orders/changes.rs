//! Adding and ending orders. Each change is stored together with the run that puts it in force.

use std::sync::Arc;

use axum::http::StatusCode;
use serde_json::Value;
use sqlx::PgConnection;
use uuid::Uuid;

use crate::api::microgrids::{parse, unknown};
use crate::api::{App, Problem};
use crate::jobs::rolling::{Launch, launch};
use crate::store::insert::Enqueued;
use crate::store::microgrids::orders::{self, Kind, Row};
use crate::store::microgrids::{self, savings};
use crate::store::queue;
use ducagrid_control::mpc::Occasion;
use ducagrid_control::orders::{Order, Target};
use ducagrid_control::site::Microgrid;
use ducagrid_control::time::Time;
use ducagrid_model::wording::quote;

/// The most orders of a microgrid that have yet to end. Each run looks at them all.
const MOST_OPEN: usize = 500;

/// A new order, and its run.
pub(crate) struct Placed {
    pub order: Row,
    pub dispatch: Uuid,
    pub warnings: Vec<String>,
}

/// Which orders to end.
pub(crate) enum Ending<'a> {
    One(Uuid),
    /// Those that are in force for the agent or the line that this body names.
    InForce(&'a Value),
}

/// `author` is a key's id, or a word for where the order came from.
pub(crate) async fn place_order(
    app: &App,
    (name, kind): (&str, Kind),
    json: &Value,
    author: Option<&str>,
) -> Result<Placed, Problem> {
    let mut tx = queue::begin(&app.pool()).await?;
    let stored = microgrids::lock(&mut tx, name).await?.ok_or_else(|| unknown(name))?;
    let (microgrid, now) = (parse(app, stored.definition).await?, stored.now);
    let (order, warnings) = match kind {
        Kind::Override => as_row(Order::read_override(json, &microgrid, now)?, now),
        Kind::Session => as_row(Order::read_session(json, &microgrid, now)?, now),
    };
    let others = orders::between(&mut tx, name, order.valid_from.min(now), None).await?;
    if let Some(other) = others.iter().find(|other| contradict(&order, other)) {
        return Err(conflict(&microgrid, other));
    } else if others.iter().filter(|other| other.valid_until > now).count() >= MOST_OPEN {
        let detail =
            format!("the microgrid is at its limit of {MOST_OPEN} overrides and sessions to come; end some");
        return Err(Problem::new(StatusCode::CONFLICT, detail));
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

fn as_row(Order { what, reason, warnings }: Order<impl Into<Row>>, now: Time) -> (Row, Vec<String>) {
    (Row { reason, created_at: now, ..what.into() }, warnings)
}

/// Gives the run that follows, unless there was nothing left to end.
pub(crate) async fn end_orders(
    app: &App,
    (name, kind): (&str, Kind),
    ending: Ending<'_>,
    author: Option<&str>,
) -> Result<Option<Uuid>, Problem> {
    let mut tx = queue::begin(&app.pool()).await?;
    let stored = microgrids::lock(&mut tx, name).await?.ok_or_else(|| unknown(name))?;
    let (microgrid, now) = (parse(app, stored.definition).await?, stored.now);
    let ids = match ending {
        Ending::One(id) => vec![id],
        Ending::InForce(json) => {
            let (target, open) =
                (Target::read(json, &microgrid)?, orders::between(&mut tx, name, now, None).await?);
            let is_meant = |own: &&Row| own.kind() == kind && own.target() == target && own.valid_from <= now;
            open.iter().filter(is_meant).map(|own| own.id).collect()
        }
    };
    let mut has_changed = false;
    for id in ids {
        let missing =
            || Problem::not_found(format!("there is no {0} {id}; GET …/{0}s lists them", kind.name()));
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
fn contradict(one: &Row, other: &Row) -> bool {
    match (one.as_override(), other.as_override()) {
        (Some(one), Some(other)) => one.contradicts(&other),
        (None, None) => {
            one.agent == other.agent
                && one.valid_from < other.valid_until
                && other.valid_from < one.valid_until
        }
        _ => false,
    }
}

fn conflict(microgrid: &Microgrid, other: &Row) -> Problem {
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
    Problem {
        status: StatusCode::CONFLICT,
        ..Problem::field(if other.line.is_some() { "line" } else { "agent" }, message)
    }
}

async fn run_at_once(
    app: &App,
    db: &mut PgConnection,
    (name, revision): (&str, i64),
    microgrid: Arc<Microgrid>,
    now: Time,
) -> Result<Uuid, Problem> {
    let occasion = Occasion::Edge { edge: now, now };
    match launch(app, db, &Launch { name, revision, microgrid, occasion, idempotency: None }).await? {
        Enqueued::New(id) => Ok(id),
        // Such a run has no slot and no key, and is never turned away.
        _ => Err(Problem::internal()),
    }
}
