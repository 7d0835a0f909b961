//! One convex problem, solved by Pro-DUCA: on the complete graph, with nodes, or over links.

mod attempt;
mod extent;
mod fleet;
mod goal;
pub mod linked;
mod market;
mod modes;
mod monitor;
mod plan;
pub mod remote;
mod rows;
#[cfg(test)]
mod tests;
mod warm_start;

use std::ops::ControlFlow;

use crate::outcome::Progress;
pub use attempt::{Attempt, End, Problem, Solver};
use ducagrid_model::Refusal;
pub use extent::{Extent, reaches_stand_in, unlimited_ties};
pub use fleet::{Arrangement, Ask, Draft, Fleet, Profile, Proximal};
pub use goal::{Floors, Goal, NEGLIGIBLE, Standing};
pub use linked::{Linked, Snapshot};
pub use market::{Market, WINDOWS};
pub use modes::{Change, Modes};
pub use monitor::Monitor;
pub use plan::{Plan, Start};
pub use rows::{
    Layout, Misses, Multipliers, Reading, SharedRows, Wired, Workspace, is_stated, power_per_unit,
};
pub use warm_start::WarmStart;

/// Hears how a solve is going, and may stop it.
pub type Observer<'a> = dyn FnMut(&Progress) -> ControlFlow<()> + 'a;

pub type Result<T, E = SolveError> = std::result::Result<T, E>;

/// Why a solve gave no plan.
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
