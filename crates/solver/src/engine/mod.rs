//! One convex problem, solved by Pro-DUCA: on the complete graph, with nodes, or over links.

mod attempt;
mod commitment;
mod fleet;
mod goal;
pub mod linked;
mod modes;
mod monitor;
mod power_scale;
pub mod remote;
mod rows;
mod solution;
#[cfg(test)]
mod tests;
mod warm_start;

use std::ops::ControlFlow;

use crate::outcome::Progress;
pub use attempt::{Attempt, End, Problem, Solver};
pub use commitment::{Market, WINDOWS};
use ducagrid_model::Refusal;
pub use fleet::Draft;
pub use goal::{Floors, Goal, NEGLIGIBLE, Standing};
pub use linked::{Linked, Snapshot};
pub use modes::{Change, Modes};
pub use monitor::Monitor;
pub use power_scale::{Extent, reaches_stand_in, unlimited_ties};
pub use rows::{Layout, Wired, Workspace, is_stated, power_per_unit};
pub use solution::{Plan, Start};
pub use warm_start::WarmStart;

/// Hears how a solve is going, and may stop it.
pub type Observer<'a> = dyn FnMut(&Progress) -> ControlFlow<()> + 'a;

pub type Result<T, E = SolveError> = std::result::Result<T, E>;

/// Why a solve gave no schedule.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SolveError {
    /// The case has no meaningful answer, such as one whose cost is unbounded.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The observer stopped the solve.
    #[error("the solve was cancelled")]
    Cancelled,
    /// The solve could not go on, for example because a node fell silent.
    #[error("{0}")]
    Failed(String),
}
