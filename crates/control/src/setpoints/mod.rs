//! What goes to the equipment: which plan is in force, and its powers with their balancing.

mod plan;
mod rounding;
mod succession;

pub(crate) use plan::{Piece, Premise, pieces};
pub use plan::{Plan, Premises};
pub use rounding::{Period, Setpoints};
pub use succession::{Candidate, Tenure};
