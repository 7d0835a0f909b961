//! Groups of agents on other machines, reached over NATS.
//!
//! [`dispatch::remote`](crate::dispatch::remote) decides what is said. This module carries it: a
//! coordinator solves through a [`Link`], and a [`Node`] answers.

mod agents;
mod coordinator;
mod exchange;
mod link;
mod node;
#[cfg(test)]
mod pinned;
mod schedule;
mod session;
mod wire;

pub(crate) use agents::AgentsFile;
pub(crate) use coordinator::Proposal;
pub(crate) use link::{Link, Settings};
pub(crate) use node::Node;
pub(crate) use schedule::{Format, Outlet};
pub(crate) use wire::Decision;
