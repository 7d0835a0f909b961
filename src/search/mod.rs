//! Which convex problems to solve: the case itself, its least sacrifices, its directions, and a tie-break.

pub(crate) mod complete_graph;
mod find;
mod held;
mod merit;
mod modes;
mod nearest;
pub(crate) mod over_links;
mod picking;
#[cfg(test)]
mod tests;
mod tie_break;
mod untangle;
mod windows;
