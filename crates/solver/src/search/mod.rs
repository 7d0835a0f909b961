//! Which convex problems to solve: the case itself, its least sacrifices, its directions, and a tie-break.

pub mod complete_graph;
mod find;
mod held;
mod merit;
mod modes;
mod nearest;
pub mod over_links;
mod picking;
#[cfg(test)]
mod tests;
mod tie_break;
mod untangle;
mod windows;
