//! Dispatch on the graph that a case's `links` give: the paper's Algorithms 1 and 2, in which every agent
//! keeps its own estimate of every price. See docs/links.md.

mod admit;
mod bad_day;
mod engine;
mod epoch;
mod limit;
mod local;
mod member;
mod scaling;
mod set_up;
mod shift_factors;
mod watch;

pub(super) use admit::admit;

use super::extent::{reaches_stand_in, stand_in_is_ample, unlimited_power};
use super::monitor::Monitor;
use super::network::Topology;
use super::plan::Start;
use super::report::{self, Claim, Finding};
use super::{Outcome, SolveError};
use crate::case::Case;
use bad_day::Doubt;
use watch::{Snapshot, Watch};

pub(super) fn solve(
    case: &Case,
    topology: &Topology,
    start: Option<&dyn Start>,
    mut monitor: Monitor<'_>,
) -> Result<Outcome, SolveError> {
    let mut doubt = Doubt::new(case);
    let Some(mut run) = set_up::run(case, topology, start)? else { return doubt.hand_over(monitor, 0) };
    let mut watch = Watch::new(&case.solver);
    let claim = loop {
        let is_final = monitor.is_spent(1);
        let effort = watch.due(monitor.iterations + 1, is_final);
        let residual = run.engine.step(&run.shared, effort.is_some())?;
        monitor.iterations += 1;
        let Some(effort) = effort else {
            monitor.report()?;
            continue;
        };
        let standing = watch.measure(&mut run, monitor.iterations, effort)?;
        monitor.record(standing.tally.cost * case.horizon.dt(), standing.misses.violation, residual);
        monitor.report()?;
        if watch.is_proven() {
            if run.engine.members().any(|member| member.overlaps(standing.slack)) {
                return doubt.hand_over(monitor, run.engine.numbers_exchanged());
            }
            break Claim::Solved;
        } else if is_final {
            break Claim::Unfinished;
        } else if doubt.is_hopeless(&standing, &mut monitor)? {
            return doubt.hand_over(monitor, run.engine.numbers_exchanged());
        }
    };
    let Snapshot { standing, plan, consensus_error } = watch.conclude(&run);
    // The bound rests on the power that stands in for a tie's missing limit, so that must not bind.
    if claim == Claim::Solved
        && reaches_stand_in(case, &plan.power, unlimited_power(case, topology, (0.0, 0)))
    {
        return doubt.hand_over(monitor, run.engine.numbers_exchanged());
    }
    let holds = claim == Claim::Solved || stand_in_is_ample(case, topology, 0);
    let bound = holds.then(|| standing.bound * case.horizon.dt());
    let (directions, warnings, accounts) = Default::default();
    let finding = Finding { claim, plan, directions, bound, floors: run.floors, warnings, accounts };
    let mut outcome = report::outcome(case, topology, finding, monitor);
    outcome.solver.consensus_error = Some(consensus_error);
    outcome.solver.numbers_exchanged = Some(run.engine.numbers_exchanged());
    Ok(outcome)
}
