//! Storing meter readings, and the newest of each.

use chrono::{DurationRound, TimeDelta};
use sqlx::{PgConnection, PgPool};

use ducagrid_control::readings::Reading;
use ducagrid_control::time::Time;

/// The most readings in one statement.
const BATCH: usize = 50_000;

/// The newest value of one thing that is metered.
#[derive(sqlx::FromRow)]
pub(crate) struct Latest {
    pub agent: String,
    /// `energy`, `power`, `on` or `temperature`.
    pub quantity: String,
    pub time: Time,
    pub value: f64,
}

/// Stores readings, each of a different time or agent and in order of those. False if there is no such microgrid.
///
/// It takes the microgrid's lock only at the end, so that a long list holds up no run. It then drops the checkpoints
/// that the readings outdate. One that is over 35 days late outdates none, which bounds the work of the next run.
pub(crate) async fn add(db: &mut PgConnection, name: &str, readings: &[Reading]) -> sqlx::Result<bool> {
    let exists = sqlx::query("select from microgrids where name = $1 for key share").bind(name);
    if exists.fetch_optional(&mut *db).await?.is_none() {
        return Ok(false);
    }
    for batch in readings.chunks(BATCH) {
        insert(db, name, batch).await?;
    }
    let lock =
        sqlx::query_scalar("select clock_timestamp() from microgrids where name = $1 for no key update");
    let now: Time = lock.bind(name).fetch_one(&mut *db).await?;

    let first = readings.iter().map(|reading| reading.time).find(|time| *time > now - TimeDelta::days(35));
    let hour = |reading: &Reading| reading.time.duration_trunc(TimeDelta::hours(1)).ok();
    let mut hours: Vec<Time> = readings.iter().filter_map(hour).collect();
    hours.dedup();
    let mut newest = std::collections::HashMap::new();
    for reading in readings.iter().take_while(|reading| reading.time <= now + TimeDelta::minutes(1)) {
        for (quantity, value) in reading.values() {
            newest.insert((reading.agent.as_str(), quantity), (reading.time, value));
        }
    }
    sqlx::query(
        "with outdated as (delete from checkpoints where microgrid = $1 and not pinned and time >= $2),
         unread as (insert into unread_hours select $1, unnest($3::timestamptz[]) on conflict do nothing)
         insert into latest_readings select $1, * from unnest($4::text[], $5::text[], $6::timestamptz[], $7::float8[])
         on conflict (microgrid, agent, quantity) do update set time = excluded.time, value = excluded.value
         where latest_readings.time <= excluded.time",
    )
    .bind(name)
    .bind(first)
    .bind(hours)
    .bind(newest.keys().map(|key| key.0).collect::<Vec<_>>())
    .bind(newest.keys().map(|key| key.1).collect::<Vec<_>>())
    .bind(newest.values().map(|(time, _)| *time).collect::<Vec<_>>())
    .bind(newest.values().map(|(_, value)| *value).collect::<Vec<_>>())
    .execute(db)
    .await?;
    Ok(true)
}

async fn insert(db: &mut PgConnection, name: &str, readings: &[Reading]) -> sqlx::Result<()> {
    sqlx::query(
        "insert into measurements (microgrid, time, agent, energy, power, is_on, temperature)
         select $1, * from unnest($2::timestamptz[], $3::text[], $4::float8[], $5::float8[], $6::boolean[], $7::float8[])
         on conflict (microgrid, time, agent) do update
         set energy = coalesce(excluded.energy, measurements.energy),
             power = coalesce(excluded.power, measurements.power),
             is_on = coalesce(excluded.is_on, measurements.is_on),
             temperature = coalesce(excluded.temperature, measurements.temperature)",
    )
    .bind(name)
    .bind(readings.iter().map(|reading| reading.time).collect::<Vec<_>>())
    .bind(readings.iter().map(|reading| reading.agent.as_str()).collect::<Vec<_>>())
    .bind(readings.iter().map(|reading| reading.energy).collect::<Vec<_>>())
    .bind(readings.iter().map(|reading| reading.power).collect::<Vec<_>>())
    .bind(readings.iter().map(|reading| reading.on).collect::<Vec<_>>())
    .bind(readings.iter().map(|reading| reading.temperature).collect::<Vec<_>>())
    .execute(db)
    .await
    .map(drop)
}

pub(crate) async fn latest(pool: &PgPool, name: &str) -> sqlx::Result<Vec<Latest>> {
    let select =
        sqlx::query_as("select agent, quantity, time, value from latest_readings where microgrid = $1");
    select.bind(name).fetch_all(pool).await
}
