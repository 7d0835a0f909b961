//! Case in, result out.

mod admit;
mod attempt;
mod audit;
pub(crate) mod balancing;
mod causes;
mod devices;
mod directions;
mod explain;
mod extent;
mod find;
mod fleet;
mod held;
mod linked;
mod monitor;
mod nearest;
mod network;
mod options;
mod outcome;
mod plan;
pub(crate) mod remote;
mod report;
mod rounding;
mod shared_rows;
#[cfg(test)]
mod tests;
mod tie_break;
mod warm_start;

pub(crate) use extent::stated_size;
pub use options::{Observer, Options, SolveError};
pub use outcome::*;

use crate::case::{Case, Refusal};
use attempt::Solver;
use monitor::Monitor;
use network::Topology;
use plan::Start;
use remote::Remotes;
use warm_start::WarmStart;

/// Refuses a well-formed case that has no meaningful answer. It is quick, and [`solve`] does it too.
pub fn admit(case: &Case) -> Result<(), Refusal> {
    admitted(case).map(drop)
}

fn admitted(case: &Case) -> Result<Topology, Refusal> {
    let topology = Topology::new(case)?;
    admit::refuse_endless_profit(case, &topology)?;
    if case.links.is_some() && !case.nodes.is_empty() {
        return Err(Refusal::at(
            "links",
            "a case with nodes runs on the complete graph. Leave out links, or nodes.",
        ));
    } else if case.links.is_some() {
        linked::admit(case, &topology)?;
    }
    Ok(topology)
}

/// Finds the cheapest schedule for `case`, or the nearest plan if none meets every limit.
pub fn solve(case: &Case, options: Options<'_>) -> Result<Outcome, SolveError> {
    let monitor = Monitor::new(&case.solver, options.time_limit, options.observer);
    let topology = admitted(case)?;
    let warm_start = options.warm_start.and_then(|earlier| WarmStart::new(case, earlier));
    let start = warm_start.as_ref().map(|start| start as &dyn Start);
    if case.links.is_some() {
        return linked::solve(case, &topology, start, monitor);
    }
    let mut solver = Solver::new(case, &topology, monitor, options.threads);
    solver.include(Remotes::open(case, options.transport.map(|transport| transport as _))?);
    let (mut finding, mut monitor) = (solver.find(start)?, solver.monitor);

    let released = held::released(case, &finding).filter(|_| !monitor.is_spent(0));
    let mut case = case;
    if let Some(released) = &released {
        let mut solver = Solver::new(released, &topology, monitor, options.threads);
        let other = solver.find(start)?;
        monitor = solver.monitor;
        if held::is_better_released(case, &finding, &other) {
            (case, finding) = (released, other);
        }
    }
    let monitor = tie_break::refine(case, &topology, &mut finding, monitor, options.threads)?;
    Ok(report::outcome(case, &topology, finding, monitor))
}

fn is_capped(case: &Case) -> bool {
    case.emission_cap.rate.is_some() || !case.emission_cap.budgets.is_empty()
}
