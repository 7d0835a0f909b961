//! Telling a database that cannot serve now from a fault of ours, and saying why it cannot.

use std::io::ErrorKind;
use std::time::Duration;

use sqlx::{PgPool, Row};

/// Why the database cannot serve a call that may work later.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Outage {
    #[error("the database is out of reach; try again in a moment")]
    OutOfReach,
    #[error("the database's disk is full, so nothing can be stored; free some space on it, and try again")]
    DiskFull,
    #[error(
        "the database is read-only, so nothing can be stored; it may be a standby, or short of disk space"
    )]
    ReadOnly,
}

impl Outage {
    pub fn of(error: &sqlx::Error) -> Option<Self> {
        use sqlx::Error::*;
        match error {
            Io(error) => Some(
                error
                    .get_ref()
                    .and_then(|inner| inner.downcast_ref())
                    .map_or(Self::OutOfReach, |outage| *outage),
            ),
            Tls(_) | Protocol(_) | PoolTimedOut | PoolClosed | WorkerCrashed | BeginFailed => {
                Some(Self::OutOfReach)
            }
            Database(error) => Self::of_server(&error.code()?, error.message()),
            _ => None,
        }
    }

    /// The outage that PostgreSQL's error code and message stand for.
    pub(super) fn of_server(code: &str, message: &str) -> Option<Self> {
        // Lost connection, rollback, lack of resources, shutdown, system error; then an idle
        // transaction that was ended, and a database that takes no connections.
        const TRANSIENT: [&str; 7] = ["08", "40", "53", "57", "58", "25P03", "55000"];
        match code {
            "53100" => Some(Self::DiskFull),
            // A quota has no code of its own.
            "XX000" if message.to_lowercase().contains("quota exceeded") => Some(Self::DiskFull),
            "25006" => Some(Self::ReadOnly),
            _ => TRANSIENT.iter().any(|start| code.starts_with(start)).then_some(Self::OutOfReach),
        }
    }
}

impl From<Outage> for sqlx::Error {
    fn from(outage: Outage) -> Self {
        Self::Io(std::io::Error::other(outage))
    }
}

/// Whether an error says that the database cannot serve now, so that the same call may work later.
pub(crate) fn is_outage(error: &sqlx::Error) -> bool {
    Outage::of(error).is_some()
}

/// Takes a call that has not returned in time for an outage: a connection can die without a word.
pub(crate) async fn within<T>(
    timeout: Duration,
    call: impl Future<Output = sqlx::Result<T>>,
) -> sqlx::Result<T> {
    let answer = tokio::time::timeout(timeout, call).await;
    answer.unwrap_or_else(|_| Err(sqlx::Error::Io(ErrorKind::TimedOut.into())))
}

/// Fails unless the database answers and could store something.
pub(crate) async fn probe(pool: &PgPool) -> sqlx::Result<()> {
    // These 256 kB do not fit in the memory allowed, so the server writes them to a temporary file.
    // Unlike a row, which may fit in an old page, that needs free space, and it leaves nothing behind.
    let spill = sqlx::raw_sql(
        "set local work_mem = '64kB';
         select current_setting('transaction_read_only')::boolean, count(*)
         from unnest(array_fill(repeat('x', 1024), array[256]))",
    );
    match spill.fetch_all(pool).await {
        Ok(rows) if rows.iter().any(|row| row.try_get(0).unwrap_or(false)) => Err(Outage::ReadOnly.into()),
        // The server's `temp_file_limit` forbids the test, which says nothing of its disk.
        Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some("53400") => Ok(()),
        answer => answer.map(drop),
    }
}
