//! Each microgrid's latest outlook.

use sqlx::PgConnection;

use ducagrid_control::mpc::Outlook;

/// None if there is none for this revision. One that cannot be read counts as none, since the next run makes another.
pub(crate) async fn load(db: &mut PgConnection, name: &str, revision: i64) -> sqlx::Result<Option<Outlook>> {
    let select = sqlx::query_scalar("select outlook from outlooks where microgrid = $1 and revision = $2");
    let json: Option<String> = select.bind(name).bind(revision).fetch_optional(db).await?;
    Ok(json.and_then(|json| serde_json::from_str(&json).ok()))
}

pub(crate) async fn save(
    db: &mut PgConnection,
    name: &str,
    revision: i64,
    outlook: &Outlook,
) -> sqlx::Result<()> {
    let upsert = sqlx::query(
        "insert into outlooks (microgrid, revision, outlook) values ($1, $2, $3)
         on conflict (microgrid) do update set revision = excluded.revision, outlook = excluded.outlook",
    );
    upsert.bind(name).bind(revision).bind(super::to_json(outlook)?).execute(db).await.map(drop)
}
