//! Lets the demo solve its history itself, and date it back.

use sqlx::PgConnection;
use uuid::Uuid;

use ducagrid_control::time::Time;

pub(crate) async fn backdate(db: &mut PgConnection, name: &str, created_at: Time) -> sqlx::Result<()> {
    let update = sqlx::query("update microgrids set created_at = $2 where name = $1");
    update.bind(name).bind(created_at).execute(db).await.map(drop)
}

/// Takes a dispatch that this transaction has queued, as if at `time`, and returns its lease.
pub(crate) async fn take(db: &mut PgConnection, id: Uuid, time: Time) -> sqlx::Result<Uuid> {
    let update = sqlx::query(
        "update dispatches set state = 'running', lease = id, attempts = 1, created_at = $2, started_at = $2
         where id = $1",
    );
    update.bind(id).bind(time).execute(db).await.map(|_| id)
}

/// Moves the finish of a dispatch from [`take`] to when its solve would have ended.
pub(crate) async fn backdate_finish(db: &mut PgConnection, id: Uuid) -> sqlx::Result<()> {
    let update = sqlx::query(
        "update dispatches set finished_at = started_at + make_interval(secs => solve_seconds) where id = $1",
    );
    update.bind(id).execute(db).await.map(drop)
}
