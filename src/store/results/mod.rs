//! Results: a row for each agent, line, bus and node, with an array for each quantity.

mod read;
mod write;

pub(crate) use read::{history, load};
pub(crate) use write::save;
