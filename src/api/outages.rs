//! What the database's troubles mean for a request that is under way.

use std::time::Duration;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::{App, Problem};
use crate::store::Outage;

/// How long a request has to answer by itself once the connections are lost. One that waits for a
/// result uses it to say that its dispatch is stored.
const GRACE: Duration = Duration::from_secs(1);

/// Ends a request that may be waiting on a lost connection, and takes note of those that meet an outage.
pub(super) async fn watch(State(app): State<App>, request: Request, next: Next) -> Response {
    let lost = app.connections.lost();
    let given_up = async {
        lost.await;
        tokio::time::sleep(GRACE).await;
    };
    let response = tokio::select! {
        biased;
        response = next.run(request) => response,
        () = given_up => Problem::from(Outage::OutOfReach).into_response(),
    };
    if let Some(Met(outage)) = response.extensions().get() {
        app.health.note(*outage);
    }
    response
}

/// Marks the reply to a request whose own call to the database has failed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Met(pub Outage);
