//! Case in, result out.

mod arbitrage;
mod holds;
mod options;

use crate::engine::remote::Remotes;
use crate::engine::{ConvexSolver, Monitor, StartingPoint, WarmStart, linked};
pub use crate::engine::{Observer, SolveError};
use crate::network::Topology;
pub use crate::outcome::*;
use crate::search::{complete_graph, over_links};
use ducagrid_model::{Case, Refusal};
pub use options::Options;

/// Refuses a well-formed case that has no meaningful answer. It is quick, and [`solve`] does it too.
pub fn admit(case: &Case) -> Result<(), Refusal> {
    admitted(case).map(drop)
}

fn admitted(case: &Case) -> Result<Topology, Refusal> {
    let topology = Topology::new(case)?;
    arbitrage::refuse_unbounded(case, &topology)?;
    if case.links.is_some() && !case.nodes.is_empty() {
        let fault = "a case with nodes runs on the complete graph. Leave out links, or nodes.";
        return Err(Refusal::at("links", fault));
    } else if case.links.is_some() {
        linked::admit(case, &topology)?;
    }
    Ok(topology)
}

/// Finds the cheapest schedule for `case`, or the least-violation schedule if none meets every limit.
pub fn solve(case: &Case, options: Options<'_>) -> Result<Outcome, SolveError> {
    if case.holds.is_empty() { solve_without_holds(case, options) } else { holds::solve(case, options) }
}

fn solve_without_holds(case: &Case, options: Options<'_>) -> Result<Outcome, SolveError> {
    let monitor = Monitor::new(&case.solver, options.time_limit, options.observer);
    let topology = admitted(case)?;
    let warm_start = options.warm_start.and_then(|earlier| WarmStart::new(case, earlier));
    let start = warm_start.as_ref().map(|start| start as &dyn StartingPoint);
    if case.links.is_some() {
        return over_links::solve(case, &topology, start, monitor);
    }
    let mut solver = ConvexSolver::new(case, &topology, monitor, options.threads);
    solver.include(Remotes::open(case, options.transport.map(|transport| transport as _))?);
    complete_graph::solve(solver, start)
}
