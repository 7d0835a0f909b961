//! The mean powers that meters show in each step, and which of them are out of date.

use sqlx::{PgConnection, PgPool};

use ducagrid_control::estimation::{Metered, MeteredStep};
use ducagrid_control::time::Time;

/// Takes the latest `most` hours that have unread readings, in order. The caller holds the
/// microgrid's lock.
pub(crate) async fn take_unread_hours(
    db: &mut PgConnection,
    name: &str,
    most: i64,
) -> sqlx::Result<Vec<Time>> {
    sqlx::query_scalar(
        "with taken as (
             delete from unread_hours
             where microgrid = $1 and hour in (select hour from unread_hours where microgrid = $1 order by hour desc limit $2)
             returning hour)
         select hour from taken order by hour",
    )
    .bind(name)
    .bind(most)
    .fetch_all(db)
    .await
}

/// Puts `metered` in place of the stored steps that it overlaps. The others stay, as retention may
/// have taken their readings.
pub(crate) async fn replace(db: &mut PgConnection, name: &str, metered: &Metered) -> sqlx::Result<()> {
    let rows =
        || metered.iter().flat_map(|(agent, steps)| steps.iter().map(move |step| (agent.as_str(), step)));
    let Some(from) = rows().map(|(_, step)| step.from).min() else { return Ok(()) };
    let agents: Vec<_> = rows().map(|(agent, _)| agent).collect();
    let (starts, ends): (Vec<_>, Vec<_>) = rows().map(|(_, step)| (step.from, step.until)).unzip();
    let delete = sqlx::query(
        "delete from metered_steps where ctid = any(array(
             select found.ctid from unnest($2::text[], $3::timestamptz[], $4::timestamptz[]) new (agent, since, until),
             lateral (
                 select ctid from metered_steps
                 where microgrid = $1 and agent = new.agent and valid_until > new.since
                     and valid_until < new.until + interval '25 hours' and valid_from < new.until
                 offset 0) found))",
    );
    delete.bind(name).bind(&agents).bind(&starts).bind(&ends).execute(&mut *db).await?;
    sqlx::query(
        "insert into metered_steps (microgrid, agent, valid_from, valid_until, power, covered, held_back)
         select $1, * from unnest($2::text[], $3::timestamptz[], $4::timestamptz[], $5::float8[], $6::float8[], $7::bool[])",
    )
    .bind(name)
    .bind(agents)
    .bind(starts)
    .bind(ends)
    .bind(rows().map(|(_, step)| step.power).collect::<Vec<_>>())
    .bind(rows().map(|(_, step)| step.covered).collect::<Vec<_>>())
    .bind(rows().map(|(_, step)| step.is_curtailed).collect::<Vec<_>>())
    .execute(&mut *db)
    .await?;
    super::savings::mark_unbilled(db, name, from).await
}

/// The steps of `agents` that overlap `from..until`.
pub(crate) async fn load(
    db: &mut PgConnection,
    name: &str,
    agents: &[&str],
    (from, until): (Time, Time),
) -> sqlx::Result<Metered> {
    type AgentSteps = (String, Vec<Time>, Vec<Time>, Vec<f64>, Vec<f64>, Vec<bool>);
    let rows: Vec<AgentSteps> = sqlx::query_as(
        "select wanted, found.* from unnest($2::text[]) wanted, lateral (
             select array_agg(valid_from), array_agg(valid_until), array_agg(power), array_agg(covered), array_agg(held_back)
             from metered_steps
             where microgrid = $1 and agent = wanted
                 and valid_until > $3 and valid_until < $4 + interval '25 hours' and valid_from < $4
             having count(*) > 0) found",
    )
    .bind(name)
    .bind(agents)
    .bind(from)
    .bind(until)
    .fetch_all(db)
    .await?;
    let of_agent = |(agent, from, until, power, covered, held_back): AgentSteps| {
        let step = |row: usize| MeteredStep {
            from: from[row],
            until: until[row],
            power: power[row],
            covered: covered[row],
            is_curtailed: held_back[row],
        };
        let mut steps: Vec<_> = (0..from.len()).map(step).collect();
        steps.sort_by_key(|step| step.from);
        (agent, steps)
    };
    Ok(rows.into_iter().map(of_agent).collect())
}

/// When the first metered step that ends after `time` begins.
pub(crate) async fn first_after(db: &mut PgConnection, name: &str, time: Time) -> sqlx::Result<Option<Time>> {
    let select = sqlx::query_scalar(
        "select valid_from from metered_steps where microgrid = $1 and valid_until > $2 order by valid_until limit 1",
    );
    select.bind(name).bind(time).fetch_optional(db).await
}

/// The microgrids whose metered steps or savings are out of date.
pub(crate) async fn behind(pool: &PgPool) -> sqlx::Result<Vec<String>> {
    sqlx::query_scalar(
        "select microgrid from unread_hours union select microgrid from unbilled where since <= now()",
    )
    .fetch_all(pool)
    .await
}
