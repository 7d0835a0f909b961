//! State estimation: the state of charge, unit commitment, billing peaks and budgets that plans and meter readings lead to.

mod metering;
mod register;
mod state;
mod stretch;
mod unit;

pub use metering::{Metered, MeteredStep};
pub use register::PeakSoFar;
pub(crate) use register::{Import, Register};
pub(crate) use state::AgentState;
pub use state::{Past, State};
pub(crate) use unit::{Unit, shows_on};
