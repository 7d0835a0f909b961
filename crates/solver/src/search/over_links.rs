//! The course of a solve over links.
//!
//! The paper's theory does not cover cases that are infeasible or not convex. They are handed to the solver
//! without links. A solve that stalls asks it once whether the case is one of them.
//! Nothing of its answer goes into the iteration over links.

use std::ops::ControlFlow;
use std::time::Duration;

use super::picking::pick;
use super::untangle::are_of_converters;
use super::{complete_graph, held};
use crate::devices::committable;
use crate::engine::{
    Extent, Linked, Modes, Monitor, NEGLIGIBLE, Result, Snapshot, Solver, Standing, Start, reaches_stand_in,
};
use crate::network::Topology;
use crate::outcome::{Outcome, Progress, Status};
use crate::report::{self, Claim, Finding};
use ducagrid_model::format::Declared;
use ducagrid_model::{Case, SolverSettings};

/// Progress is judged at this iteration, and again each time that the count has doubled.
const FIRST_REVIEW: u64 = 500;
/// A violation or a temptation has stalled if its least is above this share of the last review's.
const STALLED: f64 = 0.7;

pub fn solve(
    case: &Case,
    topology: &Topology,
    start: Option<&dyn Start>,
    mut monitor: Monitor,
) -> Result<Outcome> {
    let mut doubt = Doubt::new(case, topology);
    let Some(mut linked) = Linked::new(case, topology, Modes::default(), start)? else {
        return doubt.hand_over(monitor, 0);
    };
    let claim = loop {
        let is_final = monitor.is_spent(1);
        monitor.iterations += 1;
        let Some((standing, residual)) = linked.iterate(monitor.iterations, is_final)? else {
            monitor.report()?;
            continue;
        };
        monitor.record(&standing, case.horizon.dt(), residual);
        monitor.report()?;
        if standing.is_proven() && are_of_converters(case, &linked.overlaps()) {
            break Claim::Solved;
        } else if !standing.is_proven() && is_final {
            break Claim::Unfinished;
        } else if standing.is_proven() || doubt.is_hopeless(&standing, &mut monitor)? {
            return doubt.hand_over(monitor, linked.numbers_exchanged());
        }
    };
    let (mut numbers, extent) = (linked.numbers_exchanged(), Extent::of(case, topology, (0.0, 0)));
    let (overlaps, mut last) = (linked.overlaps(), linked.conclude());
    let (bound, switches) = (last.standing.bound, committable(case).next().is_some());
    if claim == Claim::Solved && (switches || !overlaps.is_empty()) {
        let (chosen, more) = pick(case, topology, (last, &overlaps), &mut monitor)?;
        numbers += more;
        match chosen {
            Some(chosen) if extent.is_ample => last = chosen,
            _ => return doubt.hand_over(monitor, numbers),
        }
    }
    let Snapshot { standing, plan, consensus_error } = last;
    // The bound rests on the power that stands in for a tie's missing limit, so that must not bind.
    if claim == Claim::Solved && reaches_stand_in(case, &plan.power, extent.stand_in) {
        return doubt.hand_over(monitor, numbers);
    }
    let bound = (claim == Claim::Solved || extent.is_ample).then(|| bound * case.horizon.dt());
    let (warnings, accounts) = Default::default();
    let finding = Finding { claim, plan, bound, floors: standing.floors, warnings, accounts };
    let mut outcome = report::outcome(case, topology, finding, monitor);
    (outcome.solver.consensus_error, outcome.solver.numbers_exchanged) =
        (Some(consensus_error), Some(numbers));
    Ok(outcome)
}

struct Doubt<'a> {
    case: &'a Case,
    topology: &'a Topology,
    review: u64,
    /// The least violation and temptation before the last review, and since.
    before: [f64; 2],
    since: [f64; 2],
    without_links: Option<Outcome>,
}

impl<'a> Doubt<'a> {
    fn new(case: &'a Case, topology: &'a Topology) -> Self {
        let none = [f64::INFINITY; 2];
        Self { case, topology, review: FIRST_REVIEW, before: none, since: none, without_links: None }
    }

    /// Whether the iteration has stalled on a case that it cannot solve.
    fn is_hopeless(&mut self, standing: &Standing, monitor: &mut Monitor) -> Result<bool> {
        let now = [standing.misses.violation, standing.tally.temptation];
        self.since = [0, 1].map(|index| self.since[index].min(now[index]));
        if monitor.iterations < self.review {
            return Ok(false);
        }
        let allowed = [standing.slack, NEGLIGIBLE * standing.money];
        let [is_stuck, is_tempted] =
            [0, 1].map(|index| self.since[index] > allowed[index].max(STALLED * self.before[index]));
        self.review = 2 * monitor.iterations;
        self.before = std::mem::replace(&mut self.since, [f64::INFINITY; 2]);
        if !is_stuck && !is_tempted {
            return Ok(false);
        }
        let answer = match self.without_links.take() {
            Some(answer) => answer,
            None => self.solve_without_links(monitor)?,
        };
        // Only a negative price tempts a store to waste energy.
        let is_negative = || answer.prices.values().flatten().any(|price| *price < 0.0);
        let is_hopeless = answer.status == Status::Infeasible
            || answer.warnings.iter().any(|warning| warning == held::RELEASED)
            || is_tempted && answer.status != Status::NotConverged && is_negative();
        self.without_links = Some(answer);
        Ok(is_hopeless)
    }

    /// The result without links, with a warning that says so.
    fn hand_over(self, mut monitor: Monitor, numbers_exchanged: u64) -> Result<Outcome> {
        let mut outcome = match self.without_links {
            Some(outcome) if monitor.iterations + outcome.solver.iterations <= monitor.max_iterations => {
                outcome
            }
            _ => self.solve_without_links(&mut monitor)?,
        };
        let reason = match outcome.status {
            Status::Infeasible => "no plan meets every limit",
            _ if outcome.warnings.iter().any(|warning| warning == held::RELEASED) => {
                "held_energy had to be let go"
            }
            _ if committable(self.case).next().is_some() => {
                "the agents' own choices of on and off gave no plan"
            }
            _ => {
                "a store, a converter or a grid tie would gain by supplying and drawing at once, or ties trade without limit"
            }
        };
        outcome.warnings.push(format!(
            "This plan was made without the links, with every agent hearing every other, because {reason}."
        ));
        let report = &mut outcome.solver;
        report.history.iter_mut().for_each(|point| point.iteration += monitor.iterations);
        report.iterations += monitor.iterations;
        report.seconds = monitor.seconds();
        (report.consensus_error, report.numbers_exchanged) = (Some(0.0), Some(numbers_exchanged));
        Ok(outcome)
    }

    /// Solves within what is left of the time and the iterations, and can be cancelled.
    fn solve_without_links(&self, monitor: &mut Monitor) -> Result<Outcome> {
        let SolverSettings { tolerance, algorithm, .. } = self.case.solver;
        let max_iterations = Some(monitor.max_iterations.saturating_sub(monitor.iterations).max(1));
        let solver = SolverSettings { tolerance, algorithm, max_iterations, ..SolverSettings::defaults() };
        let time_limit = Some(monitor.time_limit.saturating_sub(Duration::from_secs_f64(monitor.seconds())));
        let mut observer = |_: &Progress| {
            if monitor.report().is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let case = Case { links: None, solver, ..self.case.clone() };
        let own = Monitor::new(&case.solver, time_limit, Some(&mut observer));
        complete_graph::solve(Solver::new(&case, self.topology, own, Some(1)), None)
    }
}
