//! Meter readings, and the mean power of each step that follows from them.

use std::sync::Arc;

use chrono::TimeDelta;
use sqlx::PgConnection;
use tokio_util::bytes::Bytes;

use super::{App, Error, microgrids};
use crate::store::microgrids::{metered, past, readings, setpoints};
use crate::store::queue;
use ducagrid_control::readings::{Measurements, Reading, ReadingContext, TableOptions};
use ducagrid_control::site::Microgrid;

/// The hours of readings that are loaded at once.
const HOURS_AT_ONCE: i64 = 24;
/// One transaction stops after this many readings, so that it holds no run up for long.
const MOST_READINGS: usize = 500_000;

/// Parses readings, and stores nothing. Unless the message `is_fresh`, each of them must have its time.
pub(crate) async fn parse(
    app: &App,
    name: &str,
    body: Bytes,
    options: TableOptions,
    is_fresh: bool,
) -> Result<Measurements, Error> {
    let (stored, limits) = (microgrids::find(app, name).await?, app.limits);
    let read = move || {
        let microgrid = Microgrid::from_stored(&stored.definition)?;
        let context = ReadingContext { microgrid: &microgrid, now: stored.now, is_fresh };
        Measurements::read(&body, options, &limits, context)
    };
    Ok(app.cpu(read).await?)
}

pub(crate) async fn store(app: &App, name: &str, readings: &[Reading]) -> Result<(), Error> {
    let mut tx = queue::begin(&app.pool()).await?;
    if !readings::add(&mut tx, name, readings).await? {
        return Err(microgrids::unknown(name));
    }
    Ok(tx.commit().await?)
}

/// Brings the metered steps up to date, the latest first. False if some older ones are left. The
/// caller holds the microgrid's lock.
pub(super) async fn update_metered_steps(
    app: &App,
    db: &mut PgConnection,
    name: &str,
    microgrid: &Arc<Microgrid>,
) -> sqlx::Result<bool> {
    let (reach, mut count) = (microgrid.longest_reading_interval(), 0);
    while count < MOST_READINGS {
        let hours = metered::take_unread_hours(db, name, HOURS_AT_ONCE).await?;
        for near in hours.chunk_by(|hour, next| *next - *hour <= reach * 3) {
            // A reading changes the steps within its reach, and each of those depends on the readings within reach of it.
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
