//! What the database's troubles mean for a request that is under way.

use std::cell::Cell;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::guard::HEALTH_CHECKS;
use super::{App, Problem};
use crate::store::Outage;

/// How long a request has to answer by itself once the connections are lost.
const GRACE: Duration = Duration::from_secs(1);

tokio::task_local! {
    /// Whether the present request is left to end by itself.
    static IS_SPARED: Cell<bool>;
}

/// Lets the present request go on through a loss of connections. From here on, it must make all its
/// calls to the database through [`App::within`].
pub(super) fn spare() {
    _ = IS_SPARED.try_with(|is_spared| is_spared.set(true));
}

/// Ends a request that may be waiting on a lost connection, and takes note of those that meet an outage.
pub(super) async fn watch(State(app): State<App>, request: Request, next: Next) -> Response {
    let (lost, is_health_check) = (app.connections.lost(), HEALTH_CHECKS.contains(&request.uri().path()));
    let given_up = async {
        lost.await;
        tokio::time::sleep(GRACE).await;
        !IS_SPARED.with(Cell::get)
    };
    let answer = async {
        tokio::select! {
            biased;
            response = next.run(request) => response,
            true = given_up => Problem::from(Outage::OutOfReach).into_response(),
        }
    };
    let response = IS_SPARED.scope(Cell::new(is_health_check), answer).await;
    if let Some(outage) = response.extensions().get::<Outage>() {
        app.health.note(*outage);
    }
    response
}
