//! Storing how a worker's attempt ended, exactly once, and rescuing the dispatches of dead workers.

use std::time::Duration;

use sqlx::PgPool;

use super::nodes;
use super::solve::Ending;
use crate::app::dispatches::{commit, publish};
use crate::app::{App, Settled, telemetry};
use crate::store::dispatches::{self, Dispatch};
use crate::store::queue::{self, JobClaim};
use crate::store::{Outage, probe, results};

/// A dispatch fails when this many workers have died with it.
const ATTEMPTS: i32 = 3;
/// A result is given up when storing it has failed this often while a heartbeat got through.
const MOST_LONE_FAILURES: u32 = 20;
/// Far more than the largest result needs.
const LONGEST_STORE: Duration = Duration::from_secs(600);
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long living workers get to be heard from again after the database's trouble.
const TIME_TO_RECOVER: Duration = Duration::from_secs(4);

/// Stores how an attempt ended, and keeps trying through an outage.
pub(super) async fn store(app: &App, claim: &JobClaim, mut ending: Ending) {
    let (mut is_in_doubt, mut lone_failures) = (false, 0);
    loop {
        let pool = app.connections.workers();
        let attempt = async {
            match try_store(&pool, claim, &ending).await? {
                None if is_in_doubt => settled_by(&pool, claim).await,
                settled => Ok(settled),
            }
        };
        let error = match app.within(LONGEST_STORE, attempt).await {
            Ok(Some(dispatch)) => {
                let mut outcome = None;
                if let Ending::Solved(solved, proposal) = ending {
                    app.health.note_stored();
                    outcome = Some(solved.outcome);
                    if let Some(proposal) = proposal {
                        nodes::confirm(app.clone(), dispatch.clone(), *proposal).await;
                    }
                }
                return publish(app, &pool, Settled { dispatch, outcome }).await;
            }
            Ok(None) => return tracing::info!("dispatch left: it was cancelled, taken over or handed back"),
            Err(error) => error,
        };
        match Outage::of(&error) {
            // That may last for days, so the dispatch waits in the queue and not in this process.
            Some(Outage::DiskFull | Outage::ReadOnly) if matches!(ending, Ending::Solved(..)) => {
                tracing::warn!("the result cannot be stored, so the dispatch returns to the queue: {error}");
                ending = Ending::Stopped;
            }
            Some(_) => {
                is_in_doubt = true;
                if app.is_news(&error) {
                    tracing::warn!("cannot store the dispatch yet: {error}");
                }
                tokio::time::sleep(Duration::from_millis(500)).await;
                // A worker that only waits must not be taken for dead.
                let beat =
                    app.within(HEARTBEAT_TIMEOUT, claim.heartbeat(&app.connections.workers(), None)).await;
                let is_busy = matches!(error, sqlx::Error::PoolTimedOut);
                lone_failures += u32::from(beat.is_ok() && !is_busy);
                if lone_failures >= MOST_LONE_FAILURES && matches!(ending, Ending::Solved(..)) {
                    ending = Ending::Failed(format!(
                        "the result cannot be stored, though the database takes smaller writes; it may be too \
                         large for the server, or for the network to it: {error}"
                    ));
                }
            }
            None if matches!(ending, Ending::Solved(..)) => {
                ending = Ending::Failed(format!("the result cannot be stored: {error}"));
            }
            None => {
                return tracing::error!("cannot store the dispatch, so it will be taken over: {error}");
            }
        }
    }
}

/// The dispatch, if this claim has finished it by a commit whose answer was lost.
async fn settled_by(pool: &PgPool, claim: &JobClaim) -> sqlx::Result<Option<Dispatch>> {
    let dispatch = dispatches::get(pool, claim.dispatch.id).await?;
    Ok(dispatch.filter(|found| found.result.is_some() && found.started_at == claim.dispatch.started_at))
}

/// The dispatch, if this gave it a final state.
async fn try_store(pool: &PgPool, claim: &JobClaim, ending: &Ending) -> sqlx::Result<Option<Dispatch>> {
    let (id, lease) = (claim.dispatch.id, claim.lease);
    let mut tx = queue::begin(pool).await?;
    let (dispatch, solved) = match ending {
        Ending::Solved(solved, _) => (results::save(&mut tx, id, lease, solved).await?, Some(&**solved)),
        Ending::Failed(error) => (queue::fail(&mut tx, id, lease, error).await?, None),
        Ending::Stopped | Ending::TooLong => {
            claim.hand_back(&mut tx, matches!(ending, Ending::TooLong)).await?;
            (None, None)
        }
    };
    if dispatch.is_some() {
        claim.complete(&mut tx).await?;
    }
    commit(tx, dispatch, solved).await
}

/// Queues again, or gives up, one dispatch whose worker has died. False if there is none.
pub(super) async fn rescue(app: &App) -> sqlx::Result<bool> {
    if !app.health.is_calm_for(TIME_TO_RECOVER) {
        return Ok(false);
    }
    let mut tx = queue::begin(&app.pool()).await?;
    let silence = Duration::from_secs(app.settings.takeover_seconds.into());
    let Some((id, lease, attempts)) = queue::abandoned(&mut tx, silence).await? else {
        return tx.rollback().await.map(|()| false);
    };
    // A worker that could not write its heartbeat is not dead, and its case is not to blame.
    probe(&app.pool()).await?;
    let failed = if attempts >= ATTEMPTS {
        let error = format!(
            "given up after {attempts} attempts, in each of which its worker died; the case may need more memory \
             than the workers have"
        );
        queue::fail(&mut tx, id, lease, &error).await?
    } else {
        queue::requeue(&mut tx, id, lease).await?;
        None
    };
    let failed = commit(tx, failed, None).await?;
    tracing::warn!(dispatch_id = %id, attempts, "the dispatch's worker has fallen silent");
    metrics::counter!(telemetry::TAKEOVERS).increment(1);
    if let Some(dispatch) = failed {
        publish(app, &app.pool(), Settled { dispatch, outcome: None }).await;
    }
    Ok(true)
}
