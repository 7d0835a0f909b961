//! Each microgrid's latest outlook.

use sqlx::PgConnection;

use ducagrid_control::mpc::Outlook;
use ducagrid_control::time::Time;

#[derive(Default)]
pub(crate) struct StoredOutlook {
    /// None if there is none for this revision. One that cannot be read counts as none, since a run makes another.
    pub outlook: Option<Outlook>,
    /// The number of uploads so far, and whether the outlook has seen them all.
    pub uploads: i64,
    pub is_current: bool,
}

pub(crate) async fn load(db: &mut PgConnection, name: &str, revision: i64) -> sqlx::Result<StoredOutlook> {
    let select = sqlx::query_as(
        "select case when revision = $2 then outlook end, uploads, uploads is not distinct from uploads_seen
         from outlooks where microgrid = $1",
    );
    let row: Option<(Option<String>, i64, bool)> =
        select.bind(name).bind(revision).fetch_optional(db).await?;
    let (json, uploads, is_current) = row.unwrap_or_default();
    Ok(StoredOutlook { outlook: json.and_then(|json| serde_json::from_str(&json).ok()), uploads, is_current })
}

/// `uploads` is the count from before the outlook's data was read.
pub(crate) async fn save(
    db: &mut PgConnection,
    name: &str,
    (revision, uploads): (i64, i64),
    outlook: &Outlook,
) -> sqlx::Result<()> {
    let upsert = sqlx::query(
        "insert into outlooks (microgrid, revision, uploads_seen, outlook) values ($1, $2, $3, $4)
         on conflict (microgrid) do update set revision = $2, uploads_seen = $3, outlook = $4",
    );
    upsert.bind(name).bind(revision).bind(uploads).bind(super::to_json(outlook)?).execute(db).await.map(drop)
}

/// Makes the next run renew the outlook after an upload of `from..until`, unless that only tells of the last day.
pub(crate) async fn count_upload(
    db: &mut PgConnection,
    name: &str,
    from: Time,
    until: Time,
) -> sqlx::Result<()> {
    let upsert = sqlx::query(
        "insert into outlooks (microgrid, uploads) select $1, 1 where $2 < now() - interval '1 day' or $3 > now()
         on conflict (microgrid) do update set uploads = outlooks.uploads + 1",
    );
    upsert.bind(name).bind(from).bind(until).execute(db).await.map(drop)
}
