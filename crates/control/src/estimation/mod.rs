//! State estimation: the state of charge, unit commitment, billing peaks and budgets that plans and meter
//! readings lead to.

mod commitment;
mod metering;
mod period;
mod register;
mod state;

pub(crate) use commitment::{Unit, shows_on};
pub use metering::{Metered, MeteredStep};
pub(crate) use register::{Import, Register};
pub(crate) use state::AgentState;
pub use state::{Past, PeakSoFar, State};
