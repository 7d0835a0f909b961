//! The forecasts of each microgrid's latest run.

use serde::Serialize;
use sqlx::PgConnection;

use ducagrid_control::time::Time;

/// One field's forecast. The table `forecasts` explains its columns.
#[derive(Serialize, sqlx::FromRow)]
pub(crate) struct StoredForecast {
    pub pointer: String,
    pub position: i32,
    pub series: String,
    pub agent: Option<String>,
    pub field: String,
    pub made_at: Time,
    pub edges: Vec<Time>,
    pub value: Vec<f64>,
    pub low: Option<Vec<f64>>,
    pub high: Option<Vec<f64>>,
    pub error: Option<f64>,
    pub yesterday_error: Option<f64>,
    pub error_hours: Option<f64>,
}

/// Puts these in place of the last run's. One that comes without its errors keeps those that it had.
pub(crate) async fn save(
    db: &mut PgConnection,
    name: &str,
    forecasts: &[StoredForecast],
) -> sqlx::Result<()> {
    let upsert = sqlx::query(
        "with new as (select * from json_populate_recordset(null::forecasts, $2::json)),
         gone as (delete from forecasts where microgrid = $1 and pointer not in (select pointer from new))
         insert into forecasts
         select $1, pointer, new.position, new.series, new.agent, new.field, new.made_at, new.edges, new.value, new.low,
             new.high, coalesce(new.error, old.error), coalesce(new.yesterday_error, old.yesterday_error),
             coalesce(new.error_hours, old.error_hours)
         from new left join (select * from forecasts where microgrid = $1) old using (pointer, series, field)
         on conflict (microgrid, pointer) do update set
             (position, series, agent, field, made_at, edges, value, low, high, error, yesterday_error, error_hours) = (
                 excluded.position, excluded.series, excluded.agent, excluded.field, excluded.made_at, excluded.edges,
                 excluded.value, excluded.low, excluded.high, excluded.error, excluded.yesterday_error, excluded.error_hours)",
    );
    upsert.bind(name).bind(super::to_json(&forecasts)?).execute(db).await.map(drop)
}

/// The first `limit` of them, or all, in the order of the microgrid's fields.
pub(crate) async fn load(
    db: &mut PgConnection,
    name: &str,
    limit: Option<i64>,
) -> sqlx::Result<Vec<StoredForecast>> {
    let select = sqlx::query_as("select * from forecasts where microgrid = $1 order by position limit $2");
    select.bind(name).bind(limit).fetch_all(db).await
}
