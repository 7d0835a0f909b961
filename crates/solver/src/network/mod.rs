//! The network, as a lossless DC power flow.
//!
//! Quantities here are in terms of consumption: the flow on a tree edge is positive away from the
//! root, towards the buses below it. Arrays by zone or edge hold one row of steps after another.

mod angles;
mod corridor;
mod flows;
mod limits;
mod meshed;
mod radial;
mod screening;
mod topology;
mod zones;

pub use limits::Network;
pub use screening::{Consumption, Screened, screen};
pub use topology::Topology;
pub use zones::Zones;
