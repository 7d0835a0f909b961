//! Energy dispatch for microgrids by Pro-DUCA, which calls a schedule optimal only with a proof.
//!
//! [`case`] reads a dispatch problem, [`dispatch`] solves it, and [`duca`] is the method itself,
//! for any convex problem whose agents share constraints. Later releases keep all that these pages
//! show. Items that are hidden from them serve the workspace's own crates, and may change.

// The service's layers import only downwards: cli > web > api > app > store, with mqtt and jobs beside api.
#[cfg(feature = "service")]
mod api;
#[cfg(feature = "service")]
mod app;
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "service")]
mod jobs;
#[cfg(feature = "service")]
mod mqtt;
#[cfg(feature = "nats")]
mod nodes;
#[cfg(feature = "service")]
mod store;
#[cfg(feature = "service")]
mod web;

#[doc(inline)]
pub use ducagrid_duca as duca;

/// The case format: one dispatch problem, read, checked and resolved.
pub mod case {
    pub use ducagrid_import::{
        DateOrder, DecimalMark, FileOptions, Format, SeriesSet, Stamps, from_value, read,
    };
    pub use ducagrid_model::{
        Case, Cause, Fault, Horizon, Interval, Limits, PowerUnit, Refusal, TimeGrid, TimedSeries,
    };
}

/// Case in, result out.
pub mod dispatch {
    pub use ducagrid_solver::dispatch::{
        AgentPlan, LinePlan, NodePlan, Outcome, Progress, SolverReport, Status, Violation, ViolationKind,
    };
    pub use ducagrid_solver::dispatch::{Observer, Options, SolveError, admit, solve};
}
