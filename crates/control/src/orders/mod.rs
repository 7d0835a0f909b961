//! What an operator orders for a time: overrides and charging sessions.

mod overrides;
mod presence;
mod reader;

pub(crate) use overrides::shut_out;
pub use overrides::{Override, Target};
pub use presence::Presence;
pub(crate) use presence::Stay;
pub use reader::{OVERRIDE, Order, SESSION};
