//! Energy dispatch for microgrids by Pro-DUCA, which calls a schedule optimal only with a proof.
//!
//! [`case`] reads a dispatch problem, [`dispatch`] solves it, and [`duca`] is the method itself,
//! for any convex problem whose agents share constraints.

pub mod case;
#[doc(hidden)]
pub mod cli;
pub mod dispatch;
pub mod duca;

#[cfg(feature = "service")]
mod api;
mod audit;
mod balancing;
mod devices;
mod engine;
#[cfg(feature = "service")]
mod jobs;
#[cfg(feature = "service")]
mod mqtt;
mod network;
#[cfg(feature = "nats")]
mod nodes;
mod outcome;
mod plot;
mod report;
mod rolling;
mod search;
#[cfg(feature = "service")]
mod store;
#[cfg(feature = "service")]
mod web;
