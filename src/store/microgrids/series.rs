//! A microgrid's forecasts and prices, a row for each interval.

use chrono::SubsecRound;
use sqlx::PgConnection;

use crate::case::{Interval, TimedSeries};
use crate::rolling::{Data, Time};

/// The most rows that one statement inserts.
const BATCH: usize = 50_000;

fn interval((start, end, value): (Time, Time, f64)) -> Interval {
    Interval { start, end, value }
}

/// Puts `newer` in place of the stored values for the times that it covers.
/// The caller holds [`super::lock_name`].
pub(crate) async fn add(
    db: &mut PgConnection,
    name: &str,
    series: &str,
    newer: &TimedSeries,
) -> sqlx::Result<()> {
    // The database keeps microseconds.
    let rounded =
        |row: &Interval| interval((row.start.trunc_subsecs(6), row.end.trunc_subsecs(6), row.value));
    let newer = &TimedSeries::new(newer.intervals().iter().map(rounded));
    let (Some(first), Some(last)) = (newer.intervals().first(), newer.intervals().last()) else {
        return Ok(());
    };
    let older = sqlx::query_as(
        "delete from series_values where microgrid = $1 and series = $2 and valid_until > $3 and valid_from < $4
         returning valid_from, valid_until, value",
    );
    let older = older.bind(name).bind(series).bind(first.start).bind(last.end).fetch_all(&mut *db).await?;
    let mut merged = TimedSeries::new(older.into_iter().map(interval));
    merged.overlay(newer);
    for rows in merged.intervals().chunks(BATCH) {
        sqlx::query(
            "insert into series_values (microgrid, series, valid_from, valid_until, value)
             select $1, $2, * from unnest($3::timestamptz[], $4::timestamptz[], $5::float8[])",
        )
        .bind(name)
        .bind(series)
        .bind(rows.iter().map(|row| row.start).collect::<Vec<_>>())
        .bind(rows.iter().map(|row| row.end).collect::<Vec<_>>())
        .bind(rows.iter().map(|row| row.value).collect::<Vec<_>>())
        .execute(&mut *db)
        .await?;
    }
    Ok(())
}

/// A series' last interval that ends by `time`.
pub(crate) async fn last_before(
    db: &mut PgConnection,
    name: &str,
    series: &str,
    time: Time,
) -> sqlx::Result<TimedSeries> {
    let select = sqlx::query_as(
        "select valid_from, valid_until, value from series_values
         where microgrid = $1 and series = $2 and valid_until <= $3 order by valid_until desc limit 1",
    );
    Ok(TimedSeries::new(select.bind(name).bind(series).bind(time).fetch_optional(db).await?.map(interval)))
}

/// The first `most` intervals of each of `series` that overlap `from..until`.
pub(crate) async fn load(
    db: &mut PgConnection,
    name: &str,
    series: &[&str],
    (from, until): (Time, Time),
    most: Option<i64>,
) -> sqlx::Result<Data> {
    type Row = (String, Vec<Time>, Vec<Time>, Vec<f64>);
    // The last interval is looked up by itself, so that the index bounds the others on both sides.
    let rows: Vec<Row> = sqlx::query_as(
        "select wanted, found.* from unnest($2::text[]) wanted, lateral (
             select array_agg(valid_from), array_agg(valid_until), array_agg(value) from (
                 (select valid_from, valid_until, value from series_values
                  where microgrid = $1 and series = wanted and valid_until > $3 and valid_until < $4
                  order by valid_until limit $5)
                 union all
                 (select valid_from, valid_until, value from series_values
                  where microgrid = $1 and series = wanted and valid_until >= $4 order by valid_until limit 1)
             ) near where valid_from < $4 having count(*) > 0) found",
    )
    .bind(name)
    .bind(series)
    .bind(from)
    .bind(until)
    .bind(most)
    .fetch_all(db)
    .await?;
    let series = rows.into_iter().map(|(series, starts, ends, values)| {
        let rows = starts.into_iter().zip(ends).zip(values);
        (series, TimedSeries::new(rows.map(|((start, end), value)| Interval { start, end, value })))
    });
    Ok(series.collect())
}

/// The names of the stored series, in order.
pub(crate) async fn names(db: &mut PgConnection, name: &str) -> sqlx::Result<Vec<String>> {
    sqlx::query_scalar(
        "with recursive found (series) as (
             select min(series) from series_values where microgrid = $1
             union all
             select (select min(series) from series_values where microgrid = $1 and series > found.series)
             from found where series is not null)
         select series from found where series is not null",
    )
    .bind(name)
    .fetch_all(db)
    .await
}
