//! Starts the real program and a real PostgreSQL for tests and benchmarks.

mod broker;
mod client;
mod database;
mod relay;
mod service;

use std::process::Command;
use std::time::{Duration, Instant};

pub use broker::{Broker, Subscriber};
pub use client::{Client, Reply};
pub use database::Database;
pub use relay::Relay;
pub use service::Service;

/// The program, free of the settings in the caller's environment.
pub fn ducagrid() -> Command {
    let mut command = Command::new(crate::program());
    for (name, _) in std::env::vars_os() {
        let text = name.to_string_lossy();
        if text == "DATABASE_URL" || (text.starts_with("DUCAGRID_") && text != "DUCAGRID_POSTGRES_BIN") {
            command.env_remove(name);
        }
    }
    command
}

/// A port of loopback that nothing listens on.
pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Polls until `check` gives a value. The deadline only turns a hang into a failure.
#[track_caller]
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        if let Some(value) = check() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}
