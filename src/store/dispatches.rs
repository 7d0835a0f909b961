//! Dispatches as they are stored and listed.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sqlx::postgres::PgRow;
use sqlx::types::Json;
use sqlx::{FromRow, PgPool, QueryBuilder, Row};
use utoipa::ToSchema;
use uuid::Uuid;

use super::from_name;
use ducagrid_model::{PowerUnit, WrittenTimeGrid};
use ducagrid_solver::dispatch::{Progress, Status};

/// The columns that a [`Dispatch`] is read from.
macro_rules! columns {
    () => {
        "id, state, trigger, microgrid, revision, slot, name, created_at, started_at, finished_at, attempts, \
         timezone, progress, error, to_json(status) as status, cost, lower_bound, emissions, \
         to_json(power_unit) as power_unit, currency, violation_count, iterations, \
         solve_seconds, gap, json_build_object('start', horizon_start_text, \
         'step_minutes', step_minutes, 'steps', steps, 'blocks', coalesce(blocks, '[]')) as horizon"
    };
}
pub(super) use columns;

/// Where a dispatch is on its way. An infeasible case is `finished`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum State {
    Queued,
    Running,
    Finished,
    Failed,
    Cancelled,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Running => "running",
            Self::Finished => "finished",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }

    pub fn is_final(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }
}

/// What asked for a dispatch: a posted case (`ad_hoc`), a microgrid's job (`scheduled`), or a request
/// to dispatch a microgrid now (`manual`) or from another time (`what_if`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Trigger {
    #[default]
    AdHoc,
    Scheduled,
    Manual,
    WhatIf,
}

impl Trigger {
    pub fn name(self) -> &'static str {
        match self {
            Self::AdHoc => "ad_hoc",
            Self::Scheduled => "scheduled",
            Self::Manual => "manual",
            Self::WhatIf => "what_if",
        }
    }
}

/// One solve of one case.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = DispatchHead)]
pub(crate) struct Dispatch {
    /// The dispatch's id.
    pub id: Uuid,
    pub state: State,
    pub trigger: Trigger,
    /// The microgrid's name. Null for a posted case.
    #[schema(required)]
    pub microgrid: Option<String>,
    /// The revision of the microgrid that was dispatched.
    #[schema(required)]
    pub revision: Option<i64>,
    /// The start of the job's interval that a scheduled run serves.
    #[schema(required)]
    pub slot: Option<DateTime<Utc>>,
    /// The case's label.
    #[schema(required)]
    pub name: Option<String>,
    /// The IANA name of the case's time zone.
    #[schema(required)]
    pub timezone: Option<String>,
    /// When it was stored and queued.
    pub created_at: DateTime<Utc>,
    /// When a worker last took it.
    #[schema(required)]
    pub started_at: Option<DateTime<Utc>>,
    /// When it reached its final state.
    #[schema(required)]
    pub finished_at: Option<DateTime<Utc>>,
    /// How often a worker has taken it. It fails when its third worker dies.
    pub attempts: i32,
    /// The latest iteration, while it runs.
    #[schema(required)]
    pub progress: Option<Progress>,
    /// Why it failed. Null in every other state.
    #[schema(required)]
    pub error: Option<String>,
    /// A reply holds either this or the whole result, so it is the reply that writes it.
    #[serde(skip)]
    pub result: Option<Summary>,
}

/// A result without its schedules.
#[derive(Clone, Debug, Serialize, ToSchema, FromRow)]
pub(crate) struct Summary {
    #[sqlx(json)]
    pub status: Status,
    /// The cost of the schedule, in money.
    pub cost: f64,
    /// A proven lower bound on the best cost, in money. Null if there is none.
    #[schema(required)]
    pub lower_bound: Option<f64>,
    /// The emissions of the schedule, in kg.
    pub emissions: f64,
    #[sqlx(json)]
    pub horizon: WrittenTimeGrid,
    #[sqlx(json)]
    pub power_unit: PowerUnit,
    /// The case's label for money. Left out if it has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub currency: Option<String>,
    /// How many violations the whole result lists.
    pub violation_count: i32,
    #[sqlx(flatten)]
    pub solver: SolverSummary,
}

/// How the solve went, in short.
#[derive(Clone, Debug, Serialize, ToSchema, FromRow)]
pub(crate) struct SolverSummary {
    /// Iterations in all.
    pub iterations: i64,
    /// Seconds from the parsed case to the finished result.
    #[sqlx(rename = "solve_seconds")]
    pub seconds: f64,
    /// The optimality gap: `cost − lower_bound` over the sum of absolute costs. Null without a bound.
    #[schema(required)]
    pub gap: Option<f64>,
}

impl FromRow<'_, PgRow> for Dispatch {
    fn from_row(row: &PgRow) -> sqlx::Result<Self> {
        let finished = row.try_get::<&str, _>("state")? == "finished";
        // An iterate that is not finite is stored with nulls, and is no progress to show.
        let progress = row.try_get::<Option<Json<Progress>>, _>("progress").ok().flatten();
        Ok(Self {
            id: row.try_get("id")?,
            state: from_name(row.try_get("state")?)?,
            trigger: from_name(row.try_get("trigger")?)?,
            microgrid: row.try_get("microgrid")?,
            revision: row.try_get("revision")?,
            slot: row.try_get("slot")?,
            name: row.try_get("name")?,
            timezone: row.try_get("timezone")?,
            created_at: row.try_get("created_at")?,
            started_at: row.try_get("started_at")?,
            finished_at: row.try_get("finished_at")?,
            attempts: row.try_get("attempts")?,
            progress: progress.map(|progress| progress.0),
            error: row.try_get("error")?,
            result: finished.then(|| Summary::from_row(row)).transpose()?,
        })
    }
}

pub(crate) async fn get(pool: &PgPool, id: Uuid) -> sqlx::Result<Option<Dispatch>> {
    sqlx::query_as(concat!("select ", columns!(), " from dispatches where id = $1"))
        .bind(id)
        .fetch_optional(pool)
        .await
}

/// The case of a dispatch as JSON, on the published grid or the `exact` one. A run that failed early has none.
pub(crate) async fn case_json(pool: &PgPool, id: Uuid, exact: bool) -> sqlx::Result<Option<String>> {
    let select =
        "select coalesce(case when $2 then exact_body end, body) from dispatch_cases where dispatch_id = $1";
    sqlx::query_scalar(select).bind(id).bind(exact).fetch_optional(pool).await
}

/// Which dispatches to list.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filter {
    pub microgrid: Option<String>,
    /// Only those of this revision or a later one.
    pub from_revision: Option<i64>,
    pub state: Option<State>,
    /// A result's status, or the state of a dispatch that has none.
    pub outcome: Option<String>,
    /// By name.
    pub trigger: Option<String>,
    /// Created at or after.
    pub from: Option<DateTime<Utc>>,
    /// Created before.
    pub to: Option<DateTime<Utc>>,
    /// The `created_at` and `id` of the last dispatch of the previous page.
    pub before: Option<(DateTime<Utc>, Uuid)>,
    pub limit: u32,
}

/// The newest dispatches that match.
pub(crate) async fn list(pool: &PgPool, filter: &Filter) -> sqlx::Result<Vec<Dispatch>> {
    let mut query = QueryBuilder::new(concat!("select ", columns!(), " from dispatches where true"));
    if let Some(microgrid) = &filter.microgrid {
        query.push(" and microgrid = ").push_bind(microgrid);
    }
    if let Some(revision) = filter.from_revision {
        query.push(" and revision >= ").push_bind(revision);
    }
    if let Some(state) = filter.state {
        // As a literal, so that a rare state gets a query plan of its own.
        query.push(format_args!(" and state = '{}'", state.name()));
    }
    if let Some(outcome) = &filter.outcome {
        query.push(" and coalesce(status, state) = ").push_bind(outcome);
    }
    if let Some(trigger) = &filter.trigger {
        query.push(" and trigger = ").push_bind(trigger);
    }
    if let Some(from) = filter.from {
        query.push(" and created_at >= ").push_bind(from);
    }
    if let Some(to) = filter.to {
        query.push(" and created_at < ").push_bind(to);
    }
    if let Some((created_at, id)) = filter.before {
        query.push(" and (created_at, id) < (").push_bind(created_at).push(", ").push_bind(id).push(")");
    }
    query.push(" order by created_at desc, id desc limit ").push_bind(i64::from(filter.limit));
    query.build_query_as().fetch_all(pool).await
}
