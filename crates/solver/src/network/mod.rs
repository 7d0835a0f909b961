//! The lossless DC network.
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

/// Two rows of one array, the first before the second.
#[inline(always)]
fn two_rows(rows: &mut [f64], width: usize, first: usize, second: usize) -> (&mut [f64], &mut [f64]) {
    let (before, after) = rows.split_at_mut(second * width);
    (&mut before[first * width..][..width], &mut after[..width])
}
