//! One connection to the broker. Nothing that was to be sent outlives it, so nothing old is sent on the next.

use std::convert::Infallible;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::join;
use rumqttc::{
    AckMode, AsyncClient, ConnectReturnCode, ConnectionError, Event, EventLoop, LastWill, MqttOptions,
    Packet, Publish, QoS, SubscribeFilter, SubscribeReasonCode,
};
use tokio::sync::mpsc;

use super::inbox::{self, ErrorDocument};
use super::outbox::Outbox;
use super::settings::Broker;
use super::{retained, topics};
use crate::app::App;

/// A broker sends the last will after one and a half times this much silence.
const KEEP_ALIVE_SECONDS: u16 = 10;
/// The client pings only when it has nothing to send. While it sends, a broker that is silent for this long is lost.
const LONGEST_SILENCE: Duration = Duration::from_secs(2 * KEEP_ALIVE_SECONDS as u64);
/// The protocol's limit. With a lower one, a message that is too large would break each new connection.
const LARGEST_PACKET: usize = 268_435_455;
/// The most messages that wait to be stored. A broker sends no more than these before it hears that they are.
const MOST_WAITING: usize = 65_535;
/// How long the broker gets to acknowledge `offline` at a shutdown.
const FAREWELL: Duration = Duration::from_secs(1);

/// Connects, and works until the service shuts down or the connection fails.
pub(super) async fn run(
    app: &App,
    broker: &Broker,
    client_id: &str,
    describe: ErrorDocument,
    connected: impl FnOnce(),
) -> Result<(), String> {
    let (client, mut events) = AsyncClient::builder(options(broker, client_id)).capacity(64).build();
    events.network_options.set_tcp_nodelay(true);
    let Some(first) = app.shutdown.run_until_cancelled(events.poll()).await else { return Ok(()) };
    first.map_err(explain)?;
    connected();

    let outbox = Outbox { client, unacknowledged: AtomicUsize::new(0), waiting: Default::default() };
    let (inbox, waiting) = mpsc::channel(MOST_WAITING);
    let work = async {
        let filters = topics::filters().map(|filter| SubscribeFilter::new(filter, QoS::AtLeastOnce));
        _ = outbox.client.subscribe_many(filters).await;
        let publishing = retained::keep_current(app, broker, &outbox);
        let both = join(publishing, inbox::work_off(app, &outbox, waiting, describe));
        app.shutdown.run_until_cancelled(both).await;
        outbox.send(topics::STATUS, "offline", true).await;
        while !outbox.is_empty() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    // The broker sends the last will, unless it has heard the same from us by then.
    let overdue = async {
        app.shutdown.cancelled().await;
        tokio::time::sleep(FAREWELL).await;
    };
    tokio::select! {
        Err(trouble) = listen(&mut events, &outbox, inbox) => Err(trouble),
        () = work => Ok(()),
        () = overdue => Ok(()),
    }
}

fn options(broker: &Broker, client_id: &str) -> MqttOptions {
    let mut options = MqttOptions::new(client_id, (&broker.host, broker.port));
    options
        .set_transport(broker.transport.clone())
        .set_keep_alive(KEEP_ALIVE_SECONDS)
        .set_max_packet_size(LARGEST_PACKET, LARGEST_PACKET)
        .set_last_will(LastWill::new(topics::STATUS, "offline", QoS::AtLeastOnce, true))
        // The broker keeps each reading until it is stored, also while no process is connected.
        .set_clean_session(false)
        .set_ack_mode(AckMode::Manual);
    match &broker.login {
        Some((user, password)) if password.is_empty() => _ = options.set_username(user),
        Some((user, password)) => _ = options.set_credentials(user, password.clone()),
        None => {}
    }
    options
}

/// Drives the connection, and never waits for anything else. Returns once it has failed.
async fn listen(
    events: &mut EventLoop,
    outbox: &Outbox,
    inbox: mpsc::Sender<Publish>,
) -> Result<Infallible, String> {
    let mut last_heard = Instant::now();
    loop {
        let event = events.poll().await.map_err(explain)?;
        if matches!(event, Event::Incoming(_)) || outbox.is_empty() {
            last_heard = Instant::now();
        } else if last_heard.elapsed() > LONGEST_SILENCE {
            return Err("it has stopped answering".into());
        }
        match event {
            Event::Incoming(Packet::Publish(message)) => {
                outbox.note_received(&message);
                inbox.try_send(message).map_err(|_| "readings come faster than they can be stored")?;
            }
            Event::Incoming(Packet::PubAck(_)) => _ = outbox.unacknowledged.fetch_sub(1, Ordering::Relaxed),
            Event::Incoming(Packet::SubAck(reply)) => {
                let answers = topics::filters().zip(reply.return_codes);
                for (topic, _) in answers.filter(|(_, code)| *code == SubscribeReasonCode::Failure) {
                    tracing::warn!(topic, "the MQTT broker does not let the service read a topic");
                }
            }
            _ => {}
        }
    }
}

fn explain(error: ConnectionError) -> String {
    match error {
        ConnectionError::ConnectionRefused(
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized,
        ) => "it does not let the service in; check the user and the password".into(),
        ConnectionError::Tls(error) => format!("{error}; check the host's name and --mqtt-ca"),
        other => other.to_string(),
    }
}
