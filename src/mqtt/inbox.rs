//! Storing the readings and orders that come from the broker.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use axum::http::StatusCode;
use futures_util::FutureExt;
use rumqttc::Publish;
use tokio::sync::mpsc;

use super::connection::Outbox;
use super::topics::{self, Request};
use crate::api::microgrids::{Ending, end_orders, place_order, read_readings, store_readings};
use crate::api::{App, Problem};

/// Far longer than the largest message takes.
const PATIENCE: Duration = Duration::from_secs(300);
/// Stands for a key's label.
const AUTHOR: &str = "MQTT";
const RETRY: Duration = Duration::from_millis(500);

/// Stores each message in turn, and only then confirms it.
pub(super) async fn work_off(app: &App, outbox: &Outbox, mut messages: mpsc::Receiver<Publish>) {
    while let Some(message) = messages.recv().await {
        // An empty message is how a retained one is cleared.
        if let Some((name, request)) = topics::parse(&message.topic).filter(|_| !message.payload.is_empty()) {
            let stored = take(app, name, request, &message).await;
            let outcome = if stored.is_ok() { "stored" } else { "refused" };
            metrics::counter!("ducagrid_mqtt_messages_total", "outcome" => outcome).increment(1);
            if let Err(problem) = stored {
                tracing::debug!(microgrid = name, reason = problem.detail, "a message was refused");
                outbox
                    .send(&topics::errors(name), serde_json::json!(problem.into_body()).to_string(), false)
                    .await;
            }
        }
        outbox.confirm(&message).await;
    }
}

async fn take(app: &App, name: &str, request: Request, message: &Publish) -> Result<(), Problem> {
    let body = async || {
        if message.retain {
            return Err(Problem::field(
                "",
                "the message is retained, and would be followed again and again; send it without",
            ));
        }
        let (bytes, limits) = (message.payload.clone(), app.limits);
        Ok(app.cpu(move || ducagrid_model::decode_json(&bytes, &limits)).await?)
    };
    match request {
        Request::Measure => {
            // Without its time, a reading that comes again would count twice.
            let is_fresh = !message.retain && !message.dup;
            let read = || read_readings(app, name, message.payload.clone(), Default::default(), is_fresh);
            let readings = patiently(app, read).await?.readings;
            patiently(app, || store_readings(app, name, &readings)).await
        }
        Request::Place(kind) => {
            let json = body().await?;
            patiently(app, || place_order(app, (name, kind), &json, Some(AUTHOR))).await.map(drop)
        }
        Request::End(kind) => {
            let json = body().await?;
            patiently(app, || end_orders(app, (name, kind), Ending::InForce(&json), Some(AUTHOR)))
                .await
                .map(drop)
        }
    }
}

/// Tries again for as long as the database is away.
async fn patiently<T, F: Future<Output = Result<T, Problem>>>(
    app: &App,
    call: impl Fn() -> F,
) -> Result<T, Problem> {
    loop {
        match app.within(PATIENCE, AssertUnwindSafe(call()).catch_unwind().map(Ok)).await {
            Ok(Ok(Err(problem))) if problem.status == StatusCode::SERVICE_UNAVAILABLE => {}
            Ok(answer) => return answer.unwrap_or_else(|_| Err(Problem::internal())),
            Err(_) => {}
        }
        tokio::time::sleep(RETRY).await;
    }
}
