//! `serve --mqtt`: setpoints out to a broker, and readings and orders in from it.
//!
//! Of the processes that share a database, one holds a lease and is connected. All use one client id, so a broker
//! drops the earlier connection when another process takes over. Each connection begins by reading the present
//! setpoints. So an older plan never follows a newer one, and each reading has one reader.

mod connection;
mod home_assistant;
mod inbox;
mod outbox;
mod retained;
mod settings;
mod topics;

use std::convert::Infallible;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use uuid::Uuid;

use crate::app::App;
use crate::store::mqtt;

pub(crate) use settings::{Broker, Settings};

/// How long a lease lasts, and so how long a dead process keeps the others from the broker.
const LEASE: Duration = Duration::from_secs(4);
/// The pause before a lease is renewed or asked for again, and before a new connection.
const PAUSE: Duration = Duration::from_millis(500);
const CONNECTED: &str = "ducagrid_mqtt_connected";

/// Speaks to the broker whenever it is this process's turn, until the service shuts down.
pub(crate) async fn run(app: App, broker: Broker, describe: inbox::ErrorDocument) {
    metrics::describe_gauge!(
        CONNECTED,
        "1 while this process is the one that is connected to the MQTT broker."
    );
    let lease = Lease { app: &app, broker: &broker.address, holder: Uuid::new_v4() };
    let mut last_trouble = None;
    while !app.shutdown.is_cancelled() {
        metrics::gauge!(CONNECTED).set(0);
        if let Ok(Some(client_id)) = lease.acquire().await {
            let connected = || {
                metrics::gauge!(CONNECTED).set(1);
                tracing::info!(broker = broker.address, "connected to the MQTT broker");
                last_trouble = None;
            };
            let ended: Result<(), String> = tokio::select! {
                ended = connection::run(&app, &broker, &client_id, describe, connected) => ended,
                Err(lost) = lease.keep() => Err(lost.into()),
            };
            if let Some(trouble) = ended.err().filter(|trouble| last_trouble.as_ref() != Some(trouble)) {
                tracing::warn!(broker = broker.address, "not connected to the MQTT broker: {trouble}");
                last_trouble = Some(trouble);
            }
            // Another process may be able to reach the broker.
            _ = app.within(PAUSE, mqtt::release_lease(&app.pool(), lease.broker, lease.holder)).await;
        }
        app.shutdown.run_until_cancelled(sleep(PAUSE)).await;
    }
}

struct Lease<'a> {
    app: &'a App,
    broker: &'a str,
    holder: Uuid,
}

impl Lease<'_> {
    /// The client id, unless another process holds the lease.
    async fn acquire(&self) -> sqlx::Result<Option<String>> {
        let pool = self.app.pool();
        self.app
            .within(LEASE / 2, mqtt::acquire_lease(&pool, self.broker, self.holder, LEASE.as_secs_f64()))
            .await
    }

    /// Returns, with the reason, once the lease is lost.
    async fn keep(&self) -> Result<Infallible, &'static str> {
        let mut renewed = Instant::now();
        loop {
            sleep(2 * PAUSE).await;
            match self.acquire().await {
                Ok(Some(_)) => renewed = Instant::now(),
                Ok(None) => return Err("another process has taken over"),
                Err(_) if renewed.elapsed() > LEASE => return Err("the database is out of reach"),
                Err(_) => {}
            }
        }
    }
}
