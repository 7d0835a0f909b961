//! Groups of agents on other machines, reached over NATS.
//!
//! [`engine::remote`](ducagrid_solver::engine::remote) decides what is said. This module carries it: a
//! coordinator solves through a [`NatsLink`], and a [`Node`] answers.

mod agents;
mod calls;
mod coordinator;
mod link;
mod node;
#[cfg(test)]
mod pinned;
mod schedule;
mod session;
mod switchboard;
mod wire;

use std::io::Write;

use chrono::{SecondsFormat, Utc};

pub(crate) use agents::AgentsFile;
pub(crate) use coordinator::Proposal;
pub(crate) use link::{NatsLink, NatsSettings};
pub(crate) use node::Node;
pub(crate) use schedule::{ScheduleFormat, ScheduleOutput};
pub(crate) use wire::Decision;

/// A node's log, which is standard error.
pub(crate) fn log(text: &str) {
    _ = writeln!(std::io::stderr(), "{} {text}", Utc::now().to_rfc3339_opts(SecondsFormat::Secs, true));
}
