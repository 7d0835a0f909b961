//! Storing a new dispatch.

use chrono::{DateTime, Utc};
use serde_json::json;
use sqlx::postgres::PgArguments;
use sqlx::{Arguments, PgConnection};
use uuid::Uuid;

use super::dispatches::Trigger;
use super::{queue, storable};
use ducagrid_model::{Case, PowerUnit, TimeGrid};

/// Who or what asked for a dispatch.
#[derive(Clone, Debug, Default)]
pub(crate) struct Origin {
    pub trigger: Trigger,
    pub microgrid: Option<String>,
    pub revision: Option<i64>,
    /// A microgrid has at most one dispatch for each slot.
    pub slot: Option<DateTime<Utc>>,
    pub idempotency: Option<Idempotency>,
}

impl Origin {
    /// The first eight parameters of a statement that stores a dispatch.
    fn arguments(&self, id: Uuid) -> sqlx::Result<PgArguments> {
        let (idempotency, mut arguments) = (self.idempotency.as_ref(), PgArguments::default());
        let added = [
            arguments.add(id),
            arguments.add(self.trigger.name()),
            arguments.add(&self.microgrid),
            arguments.add(self.revision),
            arguments.add(self.slot),
            arguments.add(idempotency.map(|given| &given.scope)),
            arguments.add(idempotency.map(|given| &given.key)),
            arguments.add(idempotency.map(|given| &given.fingerprint)),
        ];
        added.into_iter().collect::<Result<(), _>>().map_err(sqlx::Error::Encode)?;
        Ok(arguments)
    }
}

/// A caller's name for a request that it may repeat.
#[derive(Clone, Debug)]
pub(crate) struct Idempotency {
    /// Keys of different scopes never meet.
    pub scope: String,
    pub key: String,
    /// A hash of what was asked for.
    pub fingerprint: Vec<u8>,
}

/// A case in the form in which it is stored.
pub(crate) struct StoredCase {
    pub json: String,
    /// The case to solve in its place, if a run has cut its steps.
    exact_json: Option<String>,
    name: Option<String>,
    timezone: Option<&'static str>,
    power_unit: PowerUnit,
    currency: Option<String>,
    horizon: TimeGrid,
    /// The size class, by which the quick lane chooses.
    flag: Option<&'static str>,
}

impl StoredCase {
    /// Clients see `published` in place of `exact`, if there is one.
    pub fn new(exact: &Case, published: Option<&Case>) -> Self {
        let case = published.unwrap_or(exact);
        let size = (case.agents.len() + case.buses.len() + case.lines.len()) * case.horizon.steps;
        // The paper's iteration without acceleration is slow by nature, and nodes should not be asked twice.
        let is_long = !case.solver.accelerate || !case.nodes.is_empty();
        Self {
            flag: if is_long { Some(queue::LONG) } else { queue::flag_for(size) },
            json: case.to_json(),
            exact_json: published.map(|_| exact.to_json()),
            name: case.name.as_deref().map(storable),
            timezone: case.timezone.map(|zone| zone.name()),
            power_unit: case.power_unit,
            currency: case.currency.clone(),
            horizon: case.horizon.clone(),
        }
    }
}

/// What came of an attempt to store a dispatch. Only `New` has written anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Enqueued {
    New(Uuid),
    /// The same request was made before, and this is its dispatch.
    Repeated(Uuid),
    SlotTaken,
    /// The idempotency key was used for another request.
    KeyReused,
    QueueFull,
}

/// Stores a dispatch with its case and queues it, in one statement.
pub(crate) async fn enqueue(
    db: &mut PgConnection,
    origin: &Origin,
    case: &StoredCase,
    max_queued: Option<u32>,
) -> sqlx::Result<Enqueued> {
    let id = Uuid::now_v7();
    let (task, priority, channel) = queue::placement(origin.trigger);
    let grid = &case.horizon;
    let edges = (0..=grid.steps).map(|step| (grid.time(step) - grid.start).as_seconds_f64());
    let statement = "with room as materialized (
             select case when $9::bigint is null then true else queue_has_room($9) end as found
         ), dispatch as (
             insert into dispatches (id, trigger, microgrid, revision, slot, idempotency_scope,
                 idempotency_key, fingerprint, state, name, timezone, power_unit, horizon_start, horizon_end,
                 horizon_start_text, step_minutes, steps, currency, blocks, step_edges)
             select $1, $2, $3, $4, $5, $6, $7, $8, 'queued', $10, $11, $12, $13, $14, $15, $16, $17, $23, $24, $25
             from room where found
             on conflict do nothing
             returning id
         ), body as (
             insert into dispatch_cases select id, $18, $26 from dispatch
         )
         select found, job is not null from room left join (
             select (ducagrid_queue.add_job(
                     $19, to_json(id), priority => $20, flags => $22, max_attempts => 32767)).id as job,
                 case when $21::text is not null then pg_notify($21, '') end
             from dispatch
         ) as queued on true";
    let (room, stored): (bool, bool) = sqlx::query_as_with(statement, origin.arguments(id)?)
        .bind(max_queued.map(i64::from))
        .bind(&case.name)
        .bind(case.timezone)
        .bind(case.power_unit.symbol())
        .bind(grid.start)
        .bind(grid.end())
        .bind(grid.start.to_rfc3339())
        .bind(grid.summary().step_minutes as i32)
        .bind(grid.steps as i32)
        .bind(&case.json)
        .bind(task)
        .bind(priority)
        .bind(channel)
        .bind(case.flag.map(|flag| [flag]))
        .bind(&case.currency)
        .bind(json!(grid).get("blocks"))
        .bind(grid.is_listed().then(|| edges.collect::<Vec<_>>()))
        .bind(&case.exact_json)
        .fetch_one(&mut *db)
        .await?;
    if stored {
        return Ok(Enqueued::New(id));
    }
    let otherwise = if room { Enqueued::SlotTaken } else { Enqueued::QueueFull };
    Ok(repeated(db, origin.idempotency.as_ref()).await?.unwrap_or(otherwise))
}

/// Stores a run that failed before it had a case.
pub(crate) async fn record_failure(
    db: &mut PgConnection,
    origin: &Origin,
    error: &str,
) -> sqlx::Result<Enqueued> {
    let statement = "insert into dispatches (id, trigger, microgrid, revision, slot, idempotency_scope,
             idempotency_key, fingerprint, state, error, finished_at)
         values ($1, $2, $3, $4, $5, $6, $7, $8, 'failed', $9, clock_timestamp())
         on conflict do nothing returning id";
    let id = sqlx::query_scalar_with(statement, origin.arguments(Uuid::now_v7())?)
        .bind(storable(error))
        .fetch_optional(&mut *db)
        .await?;
    match id {
        Some(id) => {
            metrics::counter!("ducagrid_dispatches_total", "status" => "failed").increment(1);
            Ok(Enqueued::New(id))
        }
        None => Ok(repeated(db, origin.idempotency.as_ref()).await?.unwrap_or(Enqueued::SlotTaken)),
    }
}

/// The answer to a request whose idempotency key has been seen before.
pub(crate) async fn repeated(
    db: &mut PgConnection,
    given: Option<&Idempotency>,
) -> sqlx::Result<Option<Enqueued>> {
    let Some(given) = given else { return Ok(None) };
    let first: Option<(Uuid, bool)> = sqlx::query_as(
        "select id, fingerprint = $3 from dispatches d
         where idempotency_scope = $1 and idempotency_key = $2
             and first_revision = coalesce((select m.first_revision from microgrids m where m.name = d.microgrid), 1)",
    )
    .bind(&given.scope)
    .bind(&given.key)
    .bind(&given.fingerprint)
    .fetch_optional(db)
    .await?;
    Ok(first.map(|(id, same)| if same { Enqueued::Repeated(id) } else { Enqueued::KeyReused }))
}
