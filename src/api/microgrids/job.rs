//! A microgrid's job.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde_json::Value;
use sqlx::PgConnection;

use super::{Named, find, json_body, unknown};
use crate::api::extract::Upload;
use crate::api::{App, Problem};
use crate::store::microgrids::jobs::{self, Job, Timetable};
use crate::store::microgrids::{self};
use crate::store::queue;
use ducagrid_control::mpc::Cadence;
use ducagrid_control::site::read_object;
use ducagrid_control::time::Time;
use ducagrid_model::format::{Bounds, Need, Object, Shape, Table, field};
use ducagrid_model::schema;
use ducagrid_model::{Calendar, Zone};

struct JobSettings;
schema!(JobSettings, |schemas| schemas.of_table(&JOB));

#[rustfmt::skip]
const JOB: Table = Table {
    name: "JobSettings",
    about: "When a microgrid is dispatched: `every_minutes` or `cron`, in its time zone.",
    fields: &[
        field("every_minutes", Shape::Integer(Bounds::new(1.0, 1440.0, "it must be from 1 to 1440")), Need::Optional,
            "The minutes between slots, counted from each local midnight."),
        field("cron", Shape::Text, Need::Optional, "The slots as a five-field cron pattern, such as `*/15 * * * *`."),
        field("lead_seconds", Shape::Integer(Bounds::new(0.0, 86_400.0, "it must be from 0 to 86400")), Need::Number(30.0),
            "How many seconds before its slot a run starts."),
        field("enabled", Shape::Flag, Need::Flag(true), "False pauses the job. A paused job misses no slots."),
    ],
    example: r#"{"every_minutes": 15, "lead_seconds": 30}"#,
    ..Table::PLAIN
};

/// What a reply has beyond the settings. A reply may be edited and sent back, so these are ignored.
const READ_ONLY: [&str; 5] = ["next_slot", "next_run_at", "last_run", "missed_slots", "missed"];

/// Set a microgrid's job
///
/// The job makes one dispatch for each slot, from the next slot on. It starts each run `lead_seconds`
/// early, and the plan takes over at the slot. For setpoints before the first slot, dispatch by hand.
#[utoipa::path(put, path = "/v1/microgrids/{name}/job", tag = "microgrids", params(Named),
    request_body(description = "The job's settings.", content = JobSettings),
    responses((status = 200, description = "The job existed, and now has these settings.", body = Job),
        (status = 201, description = "The job is new.", body = Job)))]
pub(super) async fn put_job(
    State(app): State<App>,
    Named { name }: Named,
    upload: Upload,
) -> Result<(StatusCode, Json<Job>), Problem> {
    let mut json = json_body(&app, upload).await?;
    if let Value::Object(entries) = &mut json {
        entries.retain(|key, _| !READ_ONLY.contains(&key.as_str()));
    }
    let mut tx = queue::begin(&app.pool()).await?;
    let stored = microgrids::lock(&mut tx, &name).await?.ok_or_else(|| unknown(&name))?;
    let (calendar, now) = (Calendar(Zone::stored(&stored.timezone)), stored.now);
    let mut timetable = app.cpu(move || read_object(&json, &JOB, |job| settings(job, calendar, now))).await?;
    let before = jobs::timetable(&mut tx, &name).await?;
    // With the same slots the job goes on where it was, and so still notices what it has missed.
    let same = |before: &&Timetable| {
        (before.every_minutes, &before.cron) == (timetable.every_minutes, &timetable.cron)
    };
    timetable.next_slot = match before.as_ref().filter(same).and_then(|before| before.next_slot) {
        _ if !timetable.enabled => None,
        Some(slot) => Some(slot),
        None => first_slot(&timetable, calendar, now),
    };
    jobs::put(&mut tx, &name, &timetable).await?;
    tx.commit().await?;
    Ok((if before.is_some() { StatusCode::OK } else { StatusCode::CREATED }, shown(&app, &name).await?))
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

/// The next slot. If it has its dispatch already, the clock will find it taken and move on.
fn first_slot(timetable: &Timetable, calendar: Calendar, now: Time) -> Option<Time> {
    timetable.cadence().ok()?.after(now, calendar)
}

/// Works a job's next slot out again, for a microgrid whose time zone changes.
pub(super) async fn move_to_zone(
    db: &mut PgConnection,
    name: &str,
    calendar: Calendar,
    now: Time,
) -> sqlx::Result<()> {
    // A slot that is due stays, so that it is still served or recorded as missed.
    let Some(mut timetable) = jobs::timetable(db, name).await?.filter(|job| job.next_slot > Some(now)) else {
        return Ok(());
    };
    timetable.next_slot = first_slot(&timetable, calendar, now);
    jobs::put(db, name, &timetable).await
}

/// Read a microgrid's job
///
/// Shows its settings, its next run, the outcome of its last, and the slots that it missed.
#[utoipa::path(get, path = "/v1/microgrids/{name}/job", tag = "microgrids", params(Named),
    responses((status = 200, description = "The job.", body = Job),
        (status = 404, description = "There is no such microgrid, or it has no job.")))]
pub(super) async fn get_job(State(app): State<App>, Named { name }: Named) -> Result<Json<Job>, Problem> {
    shown(&app, &name).await
}

/// Delete a microgrid's job
///
/// The last plan stays in force until its horizon ends.
#[utoipa::path(delete, path = "/v1/microgrids/{name}/job", tag = "microgrids", params(Named),
    responses((status = 204, description = "It is deleted."),
        (status = 404, description = "There is no such microgrid, or it has no job.")))]
pub(super) async fn delete_job(State(app): State<App>, Named { name }: Named) -> Result<StatusCode, Problem> {
    let mut tx = queue::begin(&app.pool()).await?;
    microgrids::lock(&mut tx, &name).await?.ok_or_else(|| unknown(&name))?;
    let deleted = jobs::delete(&mut tx, &name).await?;
    tx.commit().await?;
    if deleted { Ok(StatusCode::NO_CONTENT) } else { Err(no_job()) }
}

async fn shown(app: &App, name: &str) -> Result<Json<Job>, Problem> {
    match jobs::get(&app.pool(), name).await? {
        Some(job) => Ok(Json(job)),
        None => find(app, name).await.and(Err(no_job())),
    }
}

fn no_job() -> Problem {
    Problem::not_found(r#"the microgrid has no job; PUT one, such as {"every_minutes": 15}"#)
}
