//! Keeping what is worked out from readings up to date: the metered steps, and from them the savings.
//!
//! Storing a reading only marks its hour. Whoever needs the figures catches up first, and a sweep does
//! it for the dashboards. Each piece of work is one transaction under the microgrid's lock.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{NaiveDate, TimeDelta};
use sqlx::PgConnection;

use super::launch::SESSION_REACH;
use crate::jobs::App;
use crate::store::microgrids::orders::{self, Row};
use crate::store::microgrids::{self, metered, past, plans, savings, series, setpoints};
use crate::store::queue;
use ducagrid_control::simulation::{Carried, Record, WINDOW_REACH};
use ducagrid_control::site::Microgrid;
use ducagrid_control::time::Time;

/// The hours of readings that are loaded at once.
const HOURS_AT_ONCE: i64 = 24;
/// One transaction stops after this many readings or days, so that it holds no run up for long.
const MOST_READINGS: usize = 500_000;
const MOST_DAYS: usize = 7;
/// The sweep rests for at least this long, and for this many times as long as it worked.
const REST: (Duration, u32) = (Duration::from_secs(10), 20);

/// Brings the metered steps up to date, the latest first. False if some older ones are left. The
/// caller holds the microgrid's lock.
pub(super) async fn read_meters(
    app: &App,
    db: &mut PgConnection,
    name: &str,
    microgrid: &Arc<Microgrid>,
) -> sqlx::Result<bool> {
    let (reach, mut count) = (microgrid.reading_reach(), 0);
    while count < MOST_READINGS {
        let hours = metered::take_unread_hours(db, name, HOURS_AT_ONCE).await?;
        for near in hours.chunk_by(|hour, next| *next - *hour <= reach * 3) {
            // A reading changes the steps within its reach, and theirs depend on the readings within theirs.
            let from = microgrid.step_around(near[0] - reach).0;
            let until = microgrid.step_around(near[near.len() - 1] + TimeDelta::hours(1) + reach).1;
            let readings = past::readings_between(db, name, from - reach, until + reach).await?;
            let setpoints = setpoints::between(db, name, from, until).await?;
            count += readings.len();
            let microgrid = microgrid.clone();
            let steps = app.cpu(move || microgrid.metered(&readings, &setpoints, from, until)).await;
            metered::replace(db, name, &steps).await?;
        }
        if (hours.len() as i64) < HOURS_AT_ONCE {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Brings a microgrid's metered steps and savings up to date.
pub(crate) async fn catch_up(app: &App, name: &str) -> sqlx::Result<()> {
    while !app.within(super::LONGEST_TURN, take_turn(app, name)).await? {}
    Ok(())
}

/// Does as much of that as fits in one transaction, and returns whether it was all.
async fn take_turn(app: &App, name: &str) -> sqlx::Result<bool> {
    let mut tx = queue::begin(&app.pool()).await?;
    // Uploads mark days too, and must not slip in between a day's reading and its storing.
    microgrids::lock_name(&mut tx, name).await?;
    let Some(stored) = microgrids::lock(&mut tx, name).await? else { return Ok(true) };
    let Ok(microgrid) = app.cpu(move || Microgrid::from_stored(&stored.definition).map(Arc::new)).await
    else {
        return Ok(true);
    };
    let is_done = read_meters(app, &mut tx, name, &microgrid).await?
        && bill(app, &mut tx, name, &microgrid, stored.now).await?;
    tx.commit().await?;
    Ok(is_done)
}

/// Bills the first few days that are out of date. False if more are left.
async fn bill(
    app: &App,
    db: &mut PgConnection,
    name: &str,
    present: &Microgrid,
    now: Time,
) -> sqlx::Result<bool> {
    let Some((since, thinned_until)) = savings::take_unbilled(db, name).await? else { return Ok(true) };
    let calendar = present.calendar;
    let start_of = |date: NaiveDate| calendar.at(date, 0);
    // What a flexible load takes in the morning decides what it would have taken the evening before.
    let reach = if present.has_flexible_loads() { WINDOW_REACH } else { TimeDelta::zero() };
    let mut time = start_of(calendar.date(since - reach));
    if let Some(thinned_until) = thinned_until.filter(|until| *until > time) {
        time = start_of(calendar.date(thinned_until) + TimeDelta::days(1));
    }
    for _ in 0..MOST_DAYS {
        let Some(first) = metered::first_after(db, name, time).await?.filter(|first| *first < now) else {
            // The step under way is billed once it is over, also if no more readings come.
            savings::mark_unbilled(db, name, present.step_around(now).1 - TimeDelta::microseconds(1)).await?;
            return Ok(true);
        };
        let date = calendar.date(first.max(time));
        let day = (date, start_of(date), start_of(date + TimeDelta::days(1)));
        bill_day(app, db, name, day, (first, now)).await?;
        time = day.2;
    }
    savings::mark_unbilled(db, name, (time + reach).min(now)).await?;
    Ok(false)
}

/// `first` is when the day's first metered step begins.
async fn bill_day(
    app: &App,
    db: &mut PgConnection,
    name: &str,
    (date, from, until): (NaiveDate, Time, Time),
    (first, now): (Time, Time),
) -> sqlx::Result<()> {
    let definition = savings::definition_at(db, name, until).await?;
    let Ok(mut microgrid) = app.cpu(move || Microgrid::from_stored(&definition)).await else { return Ok(()) };
    let mut carried = match savings::carried_into(db, name, date).await? {
        Some(carried) => carried,
        None => Carried::starting_with(past::energies_near(db, name, first).await?),
    };
    let end = if microgrid.has_flexible_loads() { until + WINDOW_REACH } else { until };
    let names: Vec<_> = microgrid.series.iter().map(String::as_str).collect();
    let data = series::load_for(db, (name, &microgrid), &names, (from, until + TimeDelta::days(1))).await?;
    let metered = metered::load(db, name, &microgrid.agent_ids(), (from, end)).await?;
    let plans = plans::between(db, name, Some(from), end.min(now)).await?;
    let (overrides, sessions) =
        Row::sorted(&orders::between(db, name, from - SESSION_REACH, Some(end)).await?);
    let bill = move || {
        microgrid.add_sessions(&sessions);
        let data = microgrid.interpret(&data);
        let record = Record {
            microgrid: &microgrid,
            data: &data,
            metered: &metered,
            plans: &plans,
            overrides: &overrides,
            now,
        };
        record.bill(date, &mut carried).map(|day| (day, carried))
    };
    match app.cpu(bill).await {
        Ok((day, carried)) => savings::put(db, name, (date, from, until), &day, &carried).await,
        Err(refusal) => {
            tracing::warn!(microgrid = name, %date, reason = %refusal, "the day's savings cannot be worked out");
            Ok(())
        }
    }
}

/// Catches up with every microgrid that is behind, and then rests.
pub(super) async fn sweep(app: &App) -> anyhow::Result<()> {
    let (began, mut failure) = (Instant::now(), Ok(()));
    for name in metered::behind(&app.pool()).await? {
        // One microgrid's trouble must not hold up the others.
        failure = catch_up(app, &name).await.and(failure);
    }
    tokio::time::sleep(REST.0.max(began.elapsed() * REST.1)).await;
    Ok(failure?)
}
