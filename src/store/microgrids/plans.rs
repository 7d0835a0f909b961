//! Which plan is in force when.

use indexmap::IndexMap;
use sqlx::PgConnection;
use uuid::Uuid;

use super::setpoints::{SetpointColumns, extend_schedules};
use ducagrid_control::orders::RunOrders;
use ducagrid_model::TimeGrid;
use ducagrid_control::setpoints::{Plan, PlanAssumptions, ValidityPeriod};
use ducagrid_control::time::Time;
use ducagrid_solver::dispatch::AgentPlan;

/// One agent of one plan. Only the first row of a plan has its assumptions, in the column `premises`, and its rules.
#[derive(sqlx::FromRow)]
struct AgentRow {
    valid_from: Time,
    valid_until: Time,
    made_at: Time,
    start: Time,
    /// When each step ends, in seconds from `start`.
    ends: Vec<f64>,
    premises: Option<String>,
    rules: Option<Vec<String>>,
    agent: Option<String>,
    /// The lists are empty where the rules have their values.
    power: Option<Vec<f64>>,
    energy: Option<Vec<f64>>,
    emissions: Option<Vec<f64>>,
    is_on: Option<Vec<bool>>,
    temperature: Option<Vec<f64>>,
}

/// The plans in force in `since..until`, in order, each with its exact steps up to `until`.
pub(crate) async fn between(
    db: &mut PgConnection,
    name: &str,
    since: Option<Time>,
    until: Time,
) -> sqlx::Result<Vec<Plan>> {
    let rows: Vec<AgentRow> = sqlx::query_as(
        "select p.valid_from, p.valid_until, p.made_at, coalesce(p.exact_start, d.horizon_start) as start,
             case when is_first then p.premises end as premises,
             case when is_first and p.exact_start is not null then p.period_rules[:periods] end as rules,
             array(
                 select coalesce(p.period_ends[step] - date_part('epoch', p.exact_start - d.horizon_start),
                     60::float8 * d.step_minutes * step)
                 from step_numbers(1, greatest(used, periods)) step where is_first) as ends,
             a.agent, a.power[:used], a.energy[:used], a.emissions[:used], a.is_on[:used], a.temperature[:used]
         from plans p
         join dispatches d on d.id = p.dispatch_id
         left join dispatch_agents a on a.dispatch_id = p.dispatch_id,
         cast(coalesce(a.position, 0) = 0 as boolean) is_first,
         date_part('epoch', least(p.valid_until, $3) - d.horizon_start) seconds,
         cast(case when p.exact_start is null then ceil(seconds / 60 / d.step_minutes) else 0 end as integer) used,
         cast(case when used = 0 then width_bucket(seconds - 5e-7, p.period_ends) + 1 end as integer) periods
         where p.microgrid = $1 and p.valid_until > coalesce($2, '-infinity'::timestamptz) and p.valid_from < $3
         order by p.valid_from, a.position",
    )
    .bind(name)
    .bind(since)
    .bind(until)
    .fetch_all(db)
    .await?;
    let (mut plans, mut rules): (Vec<Plan>, _) = (Vec::new(), Vec::new());
    for row in rows {
        if let Some(json) = row.premises {
            let lengths = row.ends.iter().zip([0.0].iter().chain(&row.ends)).map(|(end, begin)| (end - begin) as u32);
            rules.push(row.rules.unwrap_or_default());
            plans.push(Plan {
                from: row.valid_from,
                until: row.valid_until.min(until),
                made_at: row.made_at,
                grid: TimeGrid::of_seconds(row.start.into(), lengths),
                agents: IndexMap::new(),
                assumptions: super::from_json(&json)?,
            });
        }
        if let (Some(plan), Some(agent), Some(power)) = (plans.last_mut(), row.agent, row.power) {
            let stored: &mut AgentPlan = plan.agents.entry(agent).or_default();
            (stored.power, stored.energy, stored.emissions) = (power, row.energy, row.emissions);
            (stored.on, stored.temperature) = (row.is_on, row.temperature);
        }
    }
    for (plan, rules) in plans.iter_mut().zip(rules) {
        rules.iter().try_for_each(|rules| extend_schedules(plan.agents.values_mut(), rules))?;
    }
    Ok(plans)
}

/// Locks the microgrid of a run made at `made_at`, and returns the time. `None` if it was deleted since.
pub(crate) async fn lock(db: &mut PgConnection, name: &str, made_at: Time) -> sqlx::Result<Option<Time>> {
    sqlx::query_scalar(
        "select clock_timestamp() from (
             select from microgrids where name = $1 and created_at <= $2 for no key update) locked",
    )
    .bind(name)
    .bind(made_at)
    .fetch_optional(db)
    .await
}

/// The plans' validity periods that end after `time`, in order.
pub(crate) async fn validity_periods(
    db: &mut PgConnection,
    name: &str,
    time: Time,
) -> sqlx::Result<Vec<ValidityPeriod>> {
    let rows: Vec<(Time, Time, Time, bool)> = sqlx::query_as(
        "select p.valid_from, p.valid_until, p.made_at,
             (select status <> 'not_converged' from dispatches where id = p.dispatch_id)
         from plans p where p.microgrid = $1 and p.valid_until > $2 order by p.valid_until",
    )
    .bind(name)
    .bind(time)
    .fetch_all(db)
    .await?;
    let validity = |(from, until, made_at, converged)| ValidityPeriod { from, until, made_at, converged };
    Ok(rows.into_iter().map(validity).collect())
}

/// Puts a dispatch's plan in force, and cuts short the plans that it replaces.
pub(crate) async fn adopt(
    db: &mut PgConnection,
    name: &str,
    dispatch: Uuid,
    validity: ValidityPeriod,
    assumptions: &PlanAssumptions,
    (step_cost, setpoints): (&[f64], &SetpointColumns),
) -> sqlx::Result<()> {
    sqlx::query(
        "with cut as (
             update plans p set valid_until = $3, (period_ends, period_powers, period_rules) = (
                 select p.period_ends[:kept],
                     p.period_powers[:kept * (cardinality(p.period_powers) / cardinality(p.period_ends))],
                     p.period_rules[:kept]
                 from dispatches d,
                     cast(width_bucket(date_part('epoch', $3 - d.horizon_start) - 5e-7, p.period_ends) + 1 as integer) kept
                 where d.id = p.dispatch_id)
             where microgrid = $1 and valid_until > $3 and valid_from < $3),
         replaced as (
             delete from plans where microgrid = $1 and valid_until > $3 and valid_from >= $3 and valid_from < $4),
         outdated as (
             delete from checkpoints where microgrid = $1 and time > $3 and not pinned)
         insert into plans (microgrid, dispatch_id, valid_from, valid_until, made_at, premises, step_cost,
             period_ends, period_powers, period_rules, network_parts, exact_start, stale_from)
         values ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, (
             select min(finished_at) from dispatches
             where microgrid = $1 and created_at > $5 and state = 'failed' and trigger <> 'what_if'))",
    )
    .bind(name)
    .bind(dispatch)
    .bind(validity.from)
    .bind(validity.until)
    .bind(validity.made_at)
    .bind(super::to_json(assumptions)?)
    .bind(step_cost)
    .bind(&setpoints.ends)
    .bind(&setpoints.powers)
    .bind(&setpoints.rules)
    .bind(&setpoints.islands)
    .bind(setpoints.exact_start)
    .execute(db)
    .await
    .map(drop)
}

/// Notes that the plans made before `made_at` should have been replaced by `since`.
pub(crate) async fn mark_stale(
    db: &mut PgConnection,
    name: &str,
    made_at: Time,
    since: Time,
) -> sqlx::Result<()> {
    sqlx::query(
        "update plans set stale_from = $3
         where microgrid = $1 and valid_until > $3 and made_at < $2 and (stale_from is null or stale_from > $3)",
    )
    .bind(name)
    .bind(made_at)
    .bind(since)
    .execute(db)
    .await
    .map(drop)
}

/// The dispatch of the microgrid's last plan.
pub(crate) async fn last(db: &mut PgConnection, name: &str) -> sqlx::Result<Option<Uuid>> {
    sqlx::query_scalar("select dispatch_id from plans where microgrid = $1 order by valid_until desc limit 1")
        .bind(name)
        .fetch_optional(db)
        .await
}

/// Keeps a run's `orders` until its plan is made.
pub(crate) async fn save_orders(db: &mut PgConnection, dispatch: Uuid, orders: &RunOrders) -> sqlx::Result<()> {
    if orders.is_empty() {
        return Ok(());
    }
    let insert =
        sqlx::query("insert into dispatch_presence (dispatch_id, presence, takes_over) values ($1, $2, $3)");
    insert.bind(dispatch).bind(super::to_json(orders)?).bind(orders.takes_over).execute(db).await.map(drop)
}

pub(crate) async fn take_orders(db: &mut PgConnection, dispatch: Uuid) -> sqlx::Result<RunOrders> {
    let delete =
        sqlx::query_scalar("delete from dispatch_presence where dispatch_id = $1 returning presence");
    let text: Option<String> = delete.bind(dispatch).fetch_optional(db).await?;
    super::from_json(text.as_deref().unwrap_or("{}"))
}
