//! Storing the readings and orders that come from the broker.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use rumqttc::Publish;
use tokio::sync::mpsc;

use super::outbox::Outbox;
use super::topics::{self, Request};
use crate::app::orders::{self, ToEnd};
use crate::app::{App, Error, readings};
use ducagrid_model::Refusal;

/// Far longer than the largest message takes.
const TIMEOUT: Duration = Duration::from_secs(300);
/// Recorded as an order's author, in place of a key's label.
const AUTHOR: &str = "MQTT";
const RETRY: Duration = Duration::from_millis(500);

/// Writes the JSON for the topic of errors, which has the same form as over HTTP.
pub(crate) type ErrorDocument = fn(Error) -> serde_json::Value;

/// Stores each message in turn, and only then acknowledges it.
pub(super) async fn work_off(
    app: &App,
    outbox: &Outbox,
    mut messages: mpsc::Receiver<Publish>,
    describe: ErrorDocument,
) {
    while let Some(message) = messages.recv().await {
        // An empty message is how a retained one is cleared.
        if !message.payload.is_empty()
            && let Some((name, request)) = topics::parse(&message.topic)
        {
            let stored = take(app, name, request, &message).await;
            let outcome = if stored.is_ok() { "stored" } else { "refused" };
            metrics::counter!("ducagrid_mqtt_messages_total", "outcome" => outcome).increment(1);
            if let Err(problem) = stored.map_err(describe) {
                let reason = problem["detail"].as_str();
                tracing::debug!(microgrid = name, reason, "a message was refused");
                outbox.send(&topics::errors(name), problem.to_string(), false).await;
            }
        }
        outbox.acknowledge(&message).await;
    }
}

async fn take(app: &App, name: &str, request: Request, message: &Publish) -> Result<(), Error> {
    let body = async || {
        if message.retain {
            let reason = "the message is retained, and would be followed again and again; send it without";
            return Err(Refusal::at("", reason));
        }
        let (bytes, limits) = (message.payload.clone(), app.limits);
        app.cpu(move || ducagrid_model::decode_json(&bytes, &limits)).await
    };
    match request {
        Request::Measure => {
            // Without its time, a reading that comes again would count twice.
            let is_fresh = !message.retain && !message.dup;
            let read = || readings::parse(app, name, message.payload.clone(), Default::default(), is_fresh);
            let readings = with_retries(app, read).await?.readings;
            with_retries(app, || readings::store(app, name, &readings)).await
        }
        Request::Place(kind) => {
            let json = body().await?;
            with_retries(app, || orders::place(app, (name, kind), &json, Some(AUTHOR))).await.map(drop)
        }
        Request::End(kind) => {
            let json = body().await?;
            let end = || orders::end(app, (name, kind), ToEnd::InForce(&json), Some(AUTHOR));
            with_retries(app, end).await.map(drop)
        }
    }
}

/// Tries again for as long as that can help. A panic counts as an internal error.
async fn with_retries<T, F: Future<Output = Result<T, Error>>>(
    app: &App,
    call: impl Fn() -> F,
) -> Result<T, Error> {
    loop {
        match app.within(TIMEOUT, AssertUnwindSafe(call()).catch_unwind().map(Ok)).await {
            Ok(Ok(Err(error))) if error.is_retryable() => {}
            Ok(answer) => return answer.unwrap_or(Err(Error::Internal)),
            Err(_) => {}
        }
        tokio::time::sleep(RETRY).await;
    }
}
