//! What an operator orders for a time: overrides and charging sessions.

mod overrides;
mod presence;
mod reader;

pub(crate) use overrides::apply_outages;
pub use overrides::{Override, OverrideTarget};
pub use presence::Presence;
pub(crate) use presence::Stay;
pub use reader::{OVERRIDE, Order, SESSION};
