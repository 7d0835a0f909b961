//! Telling the nodes of a dispatch that its stored result is in force.

use std::time::Duration;

use sqlx::PgPool;
use tracing::Instrument;

use crate::app::App;
use crate::nodes::{Decision, Proposal};
use crate::store::dispatches::Dispatch;
use crate::store::microgrids::plans;
use ducagrid_solver::dispatch::Status;

/// How long a node that does not confirm is told again.
const INSIST: Duration = Duration::from_secs(600);
const RETRY: Duration = Duration::from_secs(1);

/// Call it after the result is committed. It waits only a moment, and then goes on in the background.
pub(super) async fn confirm(app: App, dispatch: Dispatch, proposal: Proposal) {
    let confirm = async move {
        for _ in 0..INSIST.as_secs() / RETRY.as_secs() {
            match app.within(10 * RETRY, decide(&app.connections.workers(), &dispatch)).await {
                Ok(Some(decision)) => return proposal.confirm(decision, Some(INSIST)).await,
                Ok(None) => return Ok(()),
                Err(_) => tokio::time::sleep(RETRY).await,
            }
        }
        Err("the nodes have not been told to follow the result, as the database is down".to_owned())
    };
    let logged =
        async { confirm.await.unwrap_or_else(|why| tracing::error!(reason = why, "nodes are out of step")) };
    _ = tokio::time::timeout(RETRY, tokio::spawn(logged.in_current_span())).await;
}

/// None if the result is not to be followed. A microgrid's nodes follow what its own agents do, so
/// never a what-if, and a plan that did not converge only when there is no other.
async fn decide(pool: &PgPool, dispatch: &Dispatch) -> sqlx::Result<Option<Decision>> {
    let Some(result) = &dispatch.result else { return Ok(None) };
    let (start, made_at) = (result.horizon.start.to_utc(), dispatch.created_at);
    let from = match &dispatch.microgrid {
        None => (result.status != Status::NotConverged).then_some(start),
        Some(name) => {
            let periods = plans::validity_periods(&mut *pool.acquire().await?, name, start).await?;
            let newest = periods.iter().max_by_key(|period| period.made_at);
            newest.filter(|period| period.made_at == made_at).map(|period| period.from)
        }
    };
    let (id, microgrid) = (Some(dispatch.id.to_string()), dispatch.microgrid.clone());
    Ok(from.map(|from| Decision { status: result.status, dispatch: id, microgrid, made_at, from }))
}
