//! The connection to a NATS server.

use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use async_nats::connection::State;
use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event, ServerAddr};
use percent_encoding::percent_decode_str;
use tokio::runtime::Handle;

use super::wire::Header;

/// The flags that say how to reach the server. Not `Debug`, because the URL may hold a password.
#[derive(Clone, clap::Args)]
#[group(id = "nats_settings")]
#[command(about = None, long_about = None)]
pub(crate) struct NatsSettings {
    /// The NATS server of the nodes: nats://HOST:PORT or tls://HOST:PORT, with USER:PASSWORD@ or TOKEN@ if
    /// needed; separate a cluster's servers with commas
    #[arg(long, env = "DUCAGRID_NATS", value_name = "URL", hide_env_values = true, help_heading = "Nodes")]
    nats: Option<String>,
    /// Sign in to NATS with this .creds file or NKey seed file
    #[arg(long, env = "DUCAGRID_NATS_CREDENTIALS", value_name = "FILE", help_heading = "Nodes")]
    nats_credentials: Option<PathBuf>,
    /// Require TLS, and trust these certificates (PEM) in place of the system's
    #[arg(long, env = "DUCAGRID_NATS_CA", value_name = "FILE", help_heading = "Nodes")]
    nats_ca: Option<PathBuf>,
    /// Require TLS, and show the server this certificate (PEM)
    #[arg(long, env = "DUCAGRID_NATS_CERT", value_name = "FILE", help_heading = "Nodes")]
    #[arg(requires = "nats_key")]
    nats_cert: Option<PathBuf>,
    /// The private key of --nats-cert (PEM)
    #[arg(long, env = "DUCAGRID_NATS_KEY", value_name = "FILE", help_heading = "Nodes")]
    #[arg(requires = "nats_cert")]
    nats_key: Option<PathBuf>,
    /// How long a node may take over one answer before the dispatch fails; a node uses it only for sending
    #[arg(long, env = "DUCAGRID_NODE_TIMEOUT_SECONDS", value_name = "SECONDS", default_value_t = 15)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=3600), help_heading = "Nodes")]
    node_timeout_seconds: u32,
}

/// A connection that reconnects by itself.
#[derive(Clone)]
pub(crate) struct NatsLink {
    pub(super) client: Client,
    /// Drives the connection, while solves wait on threads of their own.
    pub(super) runtime: Handle,
    pub(super) timeout: Duration,
}

impl NatsSettings {
    /// None without `--nats`. If the server is away and `waits` is set, the link keeps trying.
    /// `log` is told of the connection's faults, and never of a secret.
    pub async fn connect(&self, waits: bool, log: fn(&str)) -> anyhow::Result<Option<NatsLink>> {
        let Some(urls) = self.nats.as_deref().filter(|urls| !urls.is_empty()) else { return Ok(None) };
        let address = |url: &str| url.trim().parse().ok().filter(|url: &ServerAddr| !url.host().is_empty());
        let servers: Vec<ServerAddr> = urls.split(',').map(address).collect::<Option<_>>().context(
            "--nats is not a URL such as nats://HOST:4222; in a password, write a sign such as / or , as %2F or %2C",
        )?;
        let hosts: Vec<_> = servers.iter().map(|url| format!("{}:{}", url.host(), url.port())).collect();
        let cannot = |error| anyhow!("cannot connect to the NATS server at {}: {error}", hosts.join(", "));
        let is_away =
            |kind| matches!(kind, ConnectErrorKind::Io | ConnectErrorKind::TimedOut | ConnectErrorKind::Dns);
        let client = match self.options(&servers[0], log)?.connect(&servers).await {
            Err(error) if waits && is_away(error.kind()) => {
                log(&format!("{}; still trying", cannot(error)));
                self.options(&servers[0], log)?.retry_on_initial_connect().connect(&servers).await
            }
            connected => connected,
        };
        let timeout = Duration::from_secs(self.node_timeout_seconds.into());
        Ok(Some(NatsLink { client: client.map_err(cannot)?, runtime: Handle::current(), timeout }))
    }

    fn options(&self, server: &ServerAddr, log: fn(&str)) -> anyhow::Result<ConnectOptions> {
        let plain = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let mut options = match (server.username(), server.password()) {
            (Some(user), Some(secret)) => ConnectOptions::with_user_and_password(plain(user), plain(secret)),
            (Some(token), None) => ConnectOptions::with_token(plain(token)),
            (None, _) => ConnectOptions::new(),
        };
        let read =
            |path: &PathBuf| std::fs::read(path).with_context(|| format!("cannot read {}", path.display()));
        if let Some(path) = &self.nats_credentials {
            let text = String::from_utf8_lossy(&read(path)?).into_owned();
            let seed = text.lines().map(str::trim).find(|line| line.starts_with("SU"));
            options = match (options.clone().credentials(&text), seed) {
                (Ok(options), _) => options,
                (Err(_), Some(seed)) => options.nkey(seed.into()),
                (Err(_), None) => bail!("{} is neither a .creds file nor a user's NKey seed", path.display()),
            };
        }
        for path in [&self.nats_ca, &self.nats_cert, &self.nats_key].into_iter().flatten() {
            read(path)?;
        }
        if let Some(path) = &self.nats_ca {
            options = options.add_root_certificates(path.clone());
        }
        if let Some((certificate, key)) = self.nats_cert.clone().zip(self.nats_key.clone()) {
            options = options.add_client_certificate(certificate, key);
        }
        let events = EventLog { log, last: Mutex::default() };
        Ok(options
            .name("ducagrid")
            .max_reconnects(None)
            .reconnect_delay_callback(|tries| {
                Duration::from_millis(50 * tries.saturating_sub(1).min(20) as u64)
            })
            .ping_interval(Duration::from_secs(3))
            .event_callback(move |event| {
                events.record(&event);
                std::future::ready(())
            }))
    }
}

/// Logs each fault once however often it recurs, and then that it is over.
struct EventLog {
    log: fn(&str),
    last: Mutex<String>,
}

impl EventLog {
    fn record(&self, event: &Event) {
        let Ok(mut last) = self.last.lock() else { return };
        let text = format!("NATS: {event}");
        match event {
            Event::Closed | Event::Draining => {}
            Event::Connected if last.is_empty() => {}
            _ if *last == text => {}
            _ => {
                (self.log)(&text);
                *last = text;
            }
        }
    }
}

impl NatsLink {
    pub(super) fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// Sends a body if it can. One that is not sent is as good as lost on the way, and the
    /// coordinator's next call makes up for either.
    pub(super) async fn send(&self, subject: &str, header: Header, body: &[u8]) {
        let subject = async_nats::Subject::from(subject);
        for fragment in header.cut(body, self.client.max_payload()).take_while(|_| self.is_connected()) {
            let sent = self.client.publish(subject.clone(), fragment.into());
            if !matches!(tokio::time::timeout(self.timeout, sent).await, Ok(Ok(()))) {
                break;
            }
        }
    }

    /// Gives what was last sent a moment to leave, before the process ends.
    pub async fn flush(&self) {
        _ = tokio::time::timeout(Duration::from_secs(1), self.client.flush()).await;
    }
}
