//! What the processes of one database tell each other.

use sqlx::PgPool;
use sqlx::postgres::PgListener;
use uuid::Uuid;

use super::Connections;

/// The queue's own channel.
const QUEUED_CHANNEL: &str = "jobs:insert";
/// Notified as well when the job may be a plan, so that no other job wakes the workers kept for plans.
pub(super) const PLAN_CHANNEL: &str = "ducagrid:plan";
const SETTLED_CHANNEL: &str = "ducagrid:settled";

/// Tells every process that a dispatch has its final state. It is sent after the commit, because
/// transactions that notify must commit one by one.
pub(crate) async fn announce(pool: &PgPool, id: Uuid) -> sqlx::Result<()> {
    sqlx::query("select pg_notify($1, $2::text)").bind(SETTLED_CHANNEL).bind(id).execute(pool).await.map(drop)
}

/// Something that another process, or this one, has done.
pub(crate) enum Notice {
    Queued,
    PlanQueued,
    Settled(Uuid),
}

pub(crate) struct Notices(PgListener);

impl Notices {
    pub async fn open(connections: &Connections) -> sqlx::Result<Self> {
        let mut listener = connections.listener().await?;
        listener.listen_all([QUEUED_CHANNEL, PLAN_CHANNEL, SETTLED_CHANNEL]).await?;
        Ok(Self(listener))
    }

    /// The next notice, or `None` once the connection is lost. Giving up the wait loses no notice.
    pub async fn next(&mut self) -> Option<Notice> {
        let notice = self.0.try_recv().await.ok()??;
        Some(match notice.channel() {
            PLAN_CHANNEL => Notice::PlanQueued,
            _ => Uuid::parse_str(notice.payload()).map_or(Notice::Queued, Notice::Settled),
        })
    }

    /// Asks the server, over this connection, whether it still hears from all the others.
    pub async fn roll_call(&mut self, connections: &Connections) -> sqlx::Result<bool> {
        connections.are_heard(&mut self.0).await
    }
}
