//! Decides which convex problems the engine solves: for unit commitment, for soft constraints, and for a tie-break.

mod commitment;
pub mod complete_graph;
pub mod declining_blocks;
pub mod over_links;
pub mod soft_constraints;
pub mod steady;
#[cfg(test)]
mod tests;
mod tie_break;
