//! A microgrid's forecasts and prices, a row for each interval.

use std::collections::HashMap;
use std::sync::Arc;

use chrono::SubsecRound;
use sqlx::PgConnection;

use ducagrid_control::site::{Microgrid, RawSiteData};
use ducagrid_control::time::Time;
use ducagrid_import::Stamps;
use ducagrid_model::units::Unit;
use ducagrid_model::{RawSeries, Sample};

/// The most rows that one statement inserts.
const BATCH: usize = 50_000;

/// `valid_from`, `valid_until`, `value`, `unit`, `whole_from`, `whole_until` and `stamped_at_end`.
type SampleRow = (Time, Time, f64, Option<String>, Option<Time>, Option<Time>, bool);

fn raw_series(rows: impl IntoIterator<Item = SampleRow>) -> RawSeries {
    let mut units = HashMap::new();
    RawSeries::new(rows.into_iter().map(|(start, end, value, unit, from, until, at_end)| Sample {
        start,
        end,
        value,
        unit: unit.and_then(|text| {
            units.entry(text).or_insert_with_key(|text| Unit::parse(text).map(Arc::new)).clone()
        }),
        whole: from.zip(until).unwrap_or((start, end)),
        stamps: if at_end { Stamps::End } else { Stamps::Start },
    }))
}

/// Puts `newer` in place of the stored values for the times that it covers.
/// The caller holds [`super::lock_name`].
pub(crate) async fn add(
    db: &mut PgConnection,
    name: &str,
    series: &str,
    newer: &RawSeries,
) -> sqlx::Result<()> {
    // The database keeps microseconds.
    let round = |time: Time| time.trunc_subsecs(6);
    let rounded = |sample: &Sample| Sample {
        start: round(sample.start),
        end: round(sample.end),
        whole: (round(sample.whole.0), round(sample.whole.1)),
        ..sample.clone()
    };
    let newer = &RawSeries::new(newer.samples().iter().map(rounded));
    let (Some(first), Some(last)) = (newer.samples().first(), newer.samples().last()) else {
        return Ok(());
    };
    let older = sqlx::query_as(
        "delete from series_values where microgrid = $1 and series = $2 and valid_until > $3 and valid_from < $4
         returning valid_from, valid_until, value, unit, whole_from, whole_until, stamped_at_end",
    );
    let older = older.bind(name).bind(series).bind(first.start).bind(last.end).fetch_all(&mut *db).await?;
    let mut merged = raw_series(older);
    merged.overlay(newer);
    for rows in merged.samples().chunks(BATCH) {
        let wholes = || rows.iter().map(|row| (row.whole != (row.start, row.end)).then_some(row.whole));
        sqlx::query(
            "insert into series_values
                 (microgrid, series, valid_from, valid_until, value, unit, whole_from, whole_until, stamped_at_end)
             select $1, $2, * from unnest($3::timestamptz[], $4::timestamptz[], $5::float8[], $6::text[],
                 $7::timestamptz[], $8::timestamptz[], $9::boolean[])",
        )
        .bind(name)
        .bind(series)
        .bind(rows.iter().map(|row| row.start).collect::<Vec<_>>())
        .bind(rows.iter().map(|row| row.end).collect::<Vec<_>>())
        .bind(rows.iter().map(|row| row.value).collect::<Vec<_>>())
        .bind(rows.iter().map(|row| Some(row.unit.as_ref()?.text.as_str())).collect::<Vec<_>>())
        .bind(wholes().map(|whole| Some(whole?.0)).collect::<Vec<_>>())
        .bind(wholes().map(|whole| Some(whole?.1)).collect::<Vec<_>>())
        .bind(rows.iter().map(|row| row.stamps == Stamps::End).collect::<Vec<_>>())
        .execute(&mut *db)
        .await?;
    }
    Ok(())
}

/// A series' last two intervals that end by `time`. A counter needs both to give a value.
pub(crate) async fn last_before(
    db: &mut PgConnection,
    name: &str,
    series: &str,
    time: Time,
) -> sqlx::Result<RawSeries> {
    let select = sqlx::query_as(
        "select valid_from, valid_until, value, unit, whole_from, whole_until, stamped_at_end from series_values
         where microgrid = $1 and series = $2 and valid_until <= $3 order by valid_until desc limit 2",
    );
    Ok(raw_series(select.bind(name).bind(series).bind(time).fetch_all(db).await?))
}

/// As [`load`], and for a counter also the readings on either side, since it rises from one to the next. Its last
/// total above 0 tells whether zeros are a logger's.
pub(crate) async fn load_for(
    db: &mut PgConnection,
    (name, microgrid): (&str, &Microgrid),
    series: &[&str],
    (from, until): (Time, Time),
) -> sqlx::Result<RawSiteData> {
    let (mut found, counters) = (load(db, name, series, (from, until), None).await?, microgrid.counters());
    for &counter in series.iter().filter(|counter| counters.contains(*counter)) {
        let select = sqlx::query_as(
            "select valid_from, valid_until, value, unit, whole_from, whole_until, stamped_at_end from (
                 (select * from series_values
                  where microgrid = $1 and series = $2 and valid_until >= $3 order by valid_until limit 2)
                 union all
                 (select * from series_values
                  where microgrid = $1 and series = $2 and valid_until <= $4 and value > 0
                  order by valid_until desc limit 1)) near",
        );
        let mut around =
            raw_series(select.bind(name).bind(counter).bind(until).bind(from).fetch_all(&mut *db).await?);
        around.overlay(&last_before(db, name, counter, from).await?);
        if !around.samples().is_empty() {
            found.entry(counter.into()).or_default().overlay(&around);
        }
    }
    Ok(found)
}

/// The first `most` intervals of each of `series` that overlap `from..until`.
pub(crate) async fn load(
    db: &mut PgConnection,
    name: &str,
    series: &[&str],
    (from, until): (Time, Time),
    most: Option<i64>,
) -> sqlx::Result<RawSiteData> {
    type SeriesArrays = (
        String,
        Vec<Time>,
        Vec<Time>,
        Vec<f64>,
        Vec<Option<String>>,
        Vec<Option<Time>>,
        Vec<Option<Time>>,
        Vec<bool>,
    );
    // The last interval is looked up by itself, so that the index bounds the others on both sides.
    let found: Vec<SeriesArrays> = sqlx::query_as(
        "select wanted, found.* from unnest($2::text[]) wanted, lateral (
             select array_agg(valid_from), array_agg(valid_until), array_agg(value), array_agg(unit),
                 array_agg(whole_from), array_agg(whole_until), array_agg(stamped_at_end)
             from (
                 (select * from series_values
                  where microgrid = $1 and series = wanted and valid_until > $3 and valid_until < $4
                  order by valid_until limit $5)
                 union all
                 (select * from series_values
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
    let series = found.into_iter().map(|(series, starts, ends, values, units, froms, untils, at_ends)| {
        let row = |(at, unit): (usize, _)| {
            (starts[at], ends[at], values[at], unit, froms[at], untils[at], at_ends[at])
        };
        (series, raw_series(units.into_iter().enumerate().map(row)))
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

/// When the stored values of each of `series` end, if it has any.
pub(crate) async fn ends(
    db: &mut PgConnection,
    name: &str,
    series: &[&str],
) -> sqlx::Result<Vec<Option<Time>>> {
    let select = sqlx::query_scalar(
        "select (select max(valid_until) from series_values where microgrid = $1 and series = wanted)
         from unnest($2::text[]) with ordinality given (wanted, place) order by place",
    );
    select.bind(name).bind(series).fetch_all(db).await
}
