//! Which process speaks to an MQTT broker, and what that broker retains.

use sqlx::PgPool;
use uuid::Uuid;

use ducagrid_control::time::Time;

/// What tells whether a microgrid's setpoints have changed, short of the time passing their `until`.
#[derive(Clone, PartialEq, sqlx::FromRow)]
pub(crate) struct Version {
    pub name: String,
    pub revision: i64,
    pub dispatch: Option<Uuid>,
    valid_until: Option<Time>,
    stale: Option<bool>,
}

/// Takes or keeps the right to speak to `broker` for some `seconds`. Gives the client id, unless another process has it.
pub(crate) async fn acquire_lease(
    pool: &PgPool,
    broker: &str,
    holder: Uuid,
    seconds: f64,
) -> sqlx::Result<Option<String>> {
    // Every broker must take an id of up to 23 letters and digits.
    let new_id = format!("ducagrid{}", &Uuid::new_v4().simple().to_string()[..12]);
    sqlx::query_scalar(
        "insert into mqtt_brokers values ($1, $2, $3, clock_timestamp() + make_interval(secs => $4))
         on conflict (broker) do update set holder = $3, held_until = excluded.held_until
         where mqtt_brokers.holder = $3 or mqtt_brokers.held_until < clock_timestamp()
         returning client_id",
    )
    .bind(broker)
    .bind(new_id)
    .bind(holder)
    .bind(seconds)
    .fetch_optional(pool)
    .await
}

pub(crate) async fn release_lease(pool: &PgPool, broker: &str, holder: Uuid) -> sqlx::Result<()> {
    let update =
        sqlx::query("update mqtt_brokers set held_until = '-infinity' where broker = $1 and holder = $2");
    update.bind(broker).bind(holder).execute(pool).await.map(drop)
}

/// The database's time, and every microgrid as it stands then.
pub(crate) async fn versions(pool: &PgPool) -> sqlx::Result<(Time, Vec<Version>)> {
    let now: Time = sqlx::query_scalar("select clock_timestamp()").fetch_one(pool).await?;
    let select = sqlx::query_as(
        "select m.name, m.revision, p.dispatch_id as dispatch, p.valid_until, p.stale
         from microgrids m left join lateral (
             select dispatch_id, valid_from, valid_until, plan_is_stale(p, $1) as stale from plans p
             where microgrid = m.name and valid_until > $1 order by valid_until limit 1
         ) p on p.valid_from <= $1",
    );
    Ok((now, select.bind(now).fetch_all(pool).await?))
}

pub(crate) async fn topics(pool: &PgPool, broker: &str) -> sqlx::Result<Vec<String>> {
    sqlx::query_scalar("select topic from mqtt_topics where broker = $1").bind(broker).fetch_all(pool).await
}

pub(crate) async fn add_topic(pool: &PgPool, broker: &str, topic: &str) -> sqlx::Result<()> {
    let insert = sqlx::query("insert into mqtt_topics values ($1, $2) on conflict do nothing");
    insert.bind(broker).bind(topic).execute(pool).await.map(drop)
}

pub(crate) async fn forget_topics(pool: &PgPool, broker: &str, topics: &[String]) -> sqlx::Result<()> {
    let delete = sqlx::query("delete from mqtt_topics where broker = $1 and topic = any($2)");
    delete.bind(broker).bind(topics).execute(pool).await.map(drop)
}
