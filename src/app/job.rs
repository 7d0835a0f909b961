//! A microgrid's job: the timetable of its model predictive control.

use serde_json::Value;

use super::{App, Error, microgrids};
use crate::store::microgrids::jobs::{self, Job, Timetable};
use crate::store::queue;
use ducagrid_control::mpc::Cadence;
use ducagrid_control::site::read_object;
use ducagrid_control::time::Time;
use ducagrid_model::format::{Bounds, FieldTable, IfAbsent, Object, Shape, field};
use ducagrid_model::{Calendar, Zone};

#[rustfmt::skip]
pub(crate) const JOB: FieldTable = FieldTable {
    name: "JobSettings",
    about: "When a microgrid is dispatched: `every_minutes` or `cron`, in its time zone.",
    fields: &[
        field("every_minutes", Shape::Integer(Bounds::new(1.0, 1440.0, "it must be from 1 to 1440")), IfAbsent::Optional,
            "The minutes between slots, counted from each local midnight."),
        field("cron", Shape::Text, IfAbsent::Optional, "The slots as a five-field cron pattern, such as `*/15 * * * *`."),
        field("lead_seconds", Shape::Integer(Bounds::new(0.0, 86_400.0, "it must be from 0 to 86400")), IfAbsent::Number(30.0),
            "How many seconds before its slot a run starts."),
        field("enabled", Shape::Flag, IfAbsent::Flag(true), "False pauses the job. A paused job misses no slots."),
    ],
    example: r#"{"every_minutes": 15, "lead_seconds": 30}"#,
    ..FieldTable::PLAIN
};

/// What a reply has beyond the settings. A reply may be edited and sent back, so these are ignored.
const READ_ONLY: [&str; 5] = ["next_slot", "next_run_at", "last_run", "missed_slots", "missed"];

/// Stores the settings in `json`, and returns whether the job is new.
pub(crate) async fn put(app: &App, name: &str, mut json: Value) -> Result<bool, Error> {
    if let Value::Object(entries) = &mut json {
        entries.retain(|key, _| !READ_ONLY.contains(&key.as_str()));
    }
    let mut tx = queue::begin(&app.pool()).await?;
    let stored = microgrids::lock(&mut tx, name).await?;
    let (calendar, now) = (Calendar(Zone::stored(&stored.timezone)), stored.now);
    let mut timetable = app.cpu(move || read_object(&json, &JOB, |job| settings(job, calendar, now))).await?;
    let before = jobs::timetable(&mut tx, name).await?;
    // With the same slots the job goes on where it was, and so still notices what it has missed.
    let same = |before: &&Timetable| {
        (before.every_minutes, &before.cron) == (timetable.every_minutes, &timetable.cron)
    };
    timetable.next_slot = match before.as_ref().filter(same).and_then(|before| before.next_slot) {
        _ if !timetable.enabled => None,
        Some(slot) => Some(slot),
        // If that slot has its dispatch already, the scheduler will find it taken and move on.
        None => timetable.slot_after(now, calendar),
    };
    jobs::put(&mut tx, name, &timetable).await?;
    tx.commit().await?;
    Ok(before.is_none())
}

fn settings(job: &Object, calendar: Calendar, now: Time) -> Option<Timetable> {
    match (job.has("every_minutes"), job.has("cron")) {
        (true, true) => job.fault("cron", "'every_minutes' is given too; keep one of the two"),
        (false, false) => job.fault("every_minutes", "this field is missing; give it, or 'cron'"),
        _ => {}
    }
    let cron = job.text("cron");
    match cron.map(Cadence::cron) {
        Some(Err(message)) => job.fault("cron", message),
        Some(Ok(cadence)) if cadence.after(now, calendar).is_none() => {
            job.fault("cron", "no time matches it; check its day and month")
        }
        _ => {}
    }
    let (every_minutes, lead_seconds, enabled) =
        (job.number("every_minutes"), job.number("lead_seconds"), job.flag("enabled"));
    Some(Timetable {
        every_minutes: every_minutes.map(|minutes| minutes as i32),
        cron: cron.map(String::from),
        lead_seconds: lead_seconds? as i32,
        enabled: enabled?,
        next_slot: None,
    })
}

pub(crate) async fn delete(app: &App, name: &str) -> Result<(), Error> {
    let mut tx = queue::begin(&app.pool()).await?;
    microgrids::lock(&mut tx, name).await?;
    let deleted = jobs::delete(&mut tx, name).await?;
    tx.commit().await?;
    if deleted { Ok(()) } else { Err(no_job()) }
}

pub(crate) async fn get(app: &App, name: &str) -> Result<Job, Error> {
    match jobs::get(&app.pool(), name).await? {
        Some(job) => Ok(job),
        None => microgrids::find(app, name).await.and(Err(no_job())),
    }
}

fn no_job() -> Error {
    Error::NotFound(r#"the microgrid has no job; PUT one, such as {"every_minutes": 15}"#.into())
}
