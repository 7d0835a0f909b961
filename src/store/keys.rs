//! Keys, and the sessions of browsers that have signed in with one. Only hashes are stored.

use chrono::{DateTime, Utc};
use rand::RngExt;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use sqlx::PgPool;

use super::from_name;

/// How long a browser stays signed in.
pub(crate) const SESSION_SECONDS: i32 = 12 * 3600;

/// What a key may do. Each role may do all that the ones before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Role {
    /// Reads everything
    Reader,
    /// Also starts and cancels dispatches, and adds series, measurements, overrides and sessions
    Operator,
    /// Also changes microgrids and their jobs
    Admin,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Reader => "reader",
            Self::Operator => "operator",
            Self::Admin => "admin",
        }
    }
}

#[derive(sqlx::FromRow)]
pub(crate) struct Key {
    pub id: String,
    pub role: String,
    pub microgrid: Option<String>,
    pub label: Option<String>,
    pub created_at: DateTime<Utc>,
    pub revoked_at: Option<DateTime<Utc>>,
}

/// What a request showed.
#[derive(Clone, Copy)]
pub(crate) enum Secret<'a> {
    None,
    Key(&'a str),
    Session(&'a str),
}

/// What a secret opens.
pub(crate) enum Access {
    /// No key has ever been made.
    Open,
    Granted {
        key: String,
        role: Role,
        microgrid: Option<String>,
        /// That microgrid's first revision, if it exists.
        first_revision: Option<i64>,
    },
    Denied,
}

/// A secret has 256 random bits, so a quick hash without salt is enough.
fn hash(secret: &str) -> Vec<u8> {
    Sha256::digest(secret).to_vec()
}

fn random_hex(bytes: usize) -> String {
    (0..bytes).map(|_| format!("{:02x}", rand::rng().random::<u8>())).collect()
}

/// Makes a key, and returns its id and the key itself, which begins with `dg_` and the id.
pub(crate) async fn create(
    pool: &PgPool,
    role: Role,
    microgrid: Option<&str>,
    label: Option<&str>,
) -> sqlx::Result<(String, String)> {
    let id = random_hex(6);
    let secret = format!("dg_{id}_{}", random_hex(32));
    let insert =
        sqlx::query("insert into keys (id, hash, role, microgrid, label) values ($1, $2, $3, $4, $5)");
    insert.bind(&id).bind(hash(&secret)).bind(role.name()).bind(microgrid).bind(label).execute(pool).await?;
    Ok((id, secret))
}

pub(crate) async fn list(pool: &PgPool) -> sqlx::Result<Vec<Key>> {
    sqlx::query_as("select id, role, microgrid, label, created_at, revoked_at from keys order by created_at")
        .fetch_all(pool)
        .await
}

/// The ids of valid keys that were made for a deleted microgrid whose name is in use again. Only a
/// release that did not revoke them can have left any.
pub(crate) async fn inherited(pool: &PgPool) -> sqlx::Result<Vec<String>> {
    sqlx::query_scalar(
        "select k.id from keys k join microgrids m on m.name = k.microgrid
         where k.revoked_at is null and m.first_revision > 1 and k.created_at < greatest(
             (select max(created_at) from microgrid_revisions where microgrid = m.name and revision < m.first_revision),
             (select max(created_at) from dispatches where microgrid = m.name and created_at < m.created_at))
         order by k.id",
    )
    .fetch_all(pool)
    .await
}

/// Revokes a key, given its id or the key itself, and returns its id.
pub(crate) async fn revoke(pool: &PgPool, id_or_key: &str) -> sqlx::Result<Option<String>> {
    sqlx::query_scalar(
        "update keys set revoked_at = coalesce(revoked_at, now()) where id = $1 or hash = $2 returning id",
    )
    .bind((id_or_key.len() == 12).then_some(id_or_key))
    .bind(hash(id_or_key))
    .fetch_optional(pool)
    .await
}

pub(crate) async fn access(pool: &PgPool, secret: Secret<'_>) -> sqlx::Result<Access> {
    let (key, session) = match secret {
        Secret::None => (None, None),
        Secret::Key(key) => (Some(hash(key)), None),
        Secret::Session(token) => (None, Some(hash(token))),
    };
    let (guarded, id, role, microgrid, first_revision): (bool, Option<String>, Option<String>, _, _) = sqlx::query_as(
        "select guarded, id, role, microgrid, (select first_revision from microgrids where name = microgrid)
         from (select exists (select from keys) as guarded) as service
         left join keys on revoked_at is null
             and (hash = $1 or id = (select key_id from sessions where hash = $2 and expires_at > now()))",
    )
    .bind(key)
    .bind(session)
    .fetch_one(pool)
    .await?;
    Ok(match id.zip(role) {
        Some((key, role)) => Access::Granted { key, role: from_name(&role)?, microgrid, first_revision },
        None if guarded => Access::Denied,
        None => Access::Open,
    })
}

/// Opens a session for the key with this id, and returns its token.
pub(crate) async fn open_session(pool: &PgPool, key: &str) -> sqlx::Result<String> {
    let token = random_hex(32);
    let insert = sqlx::query(
        "with expired as (delete from sessions where expires_at < now())
         insert into sessions values ($1, $2, now() + make_interval(secs => $3))",
    );
    insert.bind(hash(&token)).bind(key).bind(SESSION_SECONDS).execute(pool).await?;
    Ok(token)
}

pub(crate) async fn close_session(pool: &PgPool, token: &str) -> sqlx::Result<()> {
    sqlx::query("delete from sessions where hash = $1").bind(hash(token)).execute(pool).await.map(drop)
}
