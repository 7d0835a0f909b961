//! Meter readings and checkpoints: the inputs of state estimation.

use std::collections::BTreeMap;

use sqlx::PgConnection;

use super::{TimeRange, plans};
use ducagrid_control::estimation::{SiteHistory, StateEstimate};
use ducagrid_control::readings::Reading;
use ducagrid_control::time::Time;

type ReadingRow = (Time, String, Option<f64>, Option<f64>, Option<bool>, Option<f64>);

fn reading((time, agent, energy, power, on, temperature): ReadingRow) -> Reading {
    Reading { time, agent, energy, power, on, temperature }
}

fn readings(rows: Vec<ReadingRow>) -> Vec<Reading> {
    rows.into_iter().map(reading).collect()
}

/// The last checkpoint at or before `time`.
pub(crate) async fn checkpoint(
    db: &mut PgConnection,
    name: &str,
    time: Time,
) -> sqlx::Result<Option<StateEstimate>> {
    let select = sqlx::query_scalar(
        "select state from checkpoints where microgrid = $1 and time <= $2 order by time desc limit 1",
    );
    let state: Option<String> = select.bind(name).bind(time).fetch_optional(db).await?;
    state.map(|state| super::from_json(&state)).transpose()
}

/// The last checkpoint at or before `start`, and the plans and readings from there to `until`.
pub(crate) async fn load(
    db: &mut PgConnection,
    name: &str,
    start: Time,
    until: Time,
) -> sqlx::Result<SiteHistory> {
    let checkpoint = checkpoint(db, name, start).await?;
    let since = checkpoint.as_ref().map(|state| state.time);
    let plans = plans::between(db, name, since, until).await?;

    // Without a checkpoint, a billing month's readings and each agent's last state of charge are enough.
    let first = plans.first().map_or(start, |plan| plan.from.min(start));
    let from = since.unwrap_or(first - chrono::TimeDelta::days(32));
    let rows = sqlx::query_as(
        "(select distinct on (agent) time, agent, energy, null::float8, null::boolean, null::float8 from measurements
          where $4 and microgrid = $1 and time <= $2 and energy is not null order by agent, time desc)
         union all
         select time, agent, energy, power, is_on, temperature from measurements
         where microgrid = $1 and time > $2 and time <= $3
         order by time",
    )
    .bind(name)
    .bind(from)
    .bind(until)
    .bind(since.is_none())
    .fetch_all(db)
    .await?;
    Ok(SiteHistory { checkpoint, plans, readings: readings(rows) })
}

/// The caller has held the microgrid's lock since it loaded the past that led to `state`.
pub(crate) async fn save(db: &mut PgConnection, name: &str, state: &StateEstimate) -> sqlx::Result<()> {
    sqlx::query(
        "insert into checkpoints (microgrid, time, state) values ($1, $2, $3)
         on conflict (microgrid, time) do update set state = excluded.state",
    )
    .bind(name)
    .bind(state.time)
    .bind(super::to_json(state)?)
    .execute(db)
    .await
    .map(drop)
}

/// The readings of the last `times` moments in `from..to`, newest first.
pub(crate) async fn latest_readings(
    db: &mut PgConnection,
    name: &str,
    (from, to): TimeRange,
    times: i64,
) -> sqlx::Result<Vec<Reading>> {
    sqlx::query_as(
        "select time, agent, energy, power, is_on, temperature from measurements
         where microgrid = $1 and time in (
             select distinct time from measurements
             where microgrid = $1 and time >= coalesce($2, '-infinity'::timestamptz)
                 and time < coalesce($3, 'infinity'::timestamptz)
             order by time desc limit $4)
         order by time desc, agent",
    )
    .bind(name)
    .bind(from)
    .bind(to)
    .bind(times)
    .fetch_all(db)
    .await
    .map(readings)
}

/// The readings in `from..=until`, in order.
pub(crate) async fn readings_between(
    db: &mut PgConnection,
    name: &str,
    from: Time,
    until: Time,
) -> sqlx::Result<Vec<Reading>> {
    let select = sqlx::query_as(
        "select time, agent, energy, power, is_on, temperature from measurements
         where microgrid = $1 and time between $2 and $3 order by time",
    );
    select.bind(name).bind(from).bind(until).fetch_all(db).await.map(readings)
}

/// By agent, its reading of energy that is nearest to `time`, within a day.
pub(crate) async fn energies_near(
    db: &mut PgConnection,
    name: &str,
    time: Time,
) -> sqlx::Result<BTreeMap<String, f64>> {
    let select = sqlx::query_as(
        "select distinct on (agent) agent, energy from measurements
         where microgrid = $1 and time between $2 - interval '1 day' and $2 + interval '1 day' and energy is not null
         order by agent, abs(date_part('epoch', time - $2)), time",
    );
    Ok(select.bind(name).bind(time).fetch_all(db).await?.into_iter().collect())
}
