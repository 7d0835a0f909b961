//! A solve over links, in which each agent hears only its neighbours.
//!
//! The paper's theory does not cover cases that are infeasible or not convex. They fall back to the complete
//! graph. A solve that stalls runs that fallback once, to learn whether the case is one of them.
//! Nothing of its answer goes into the iteration over links.

use std::ops::ControlFlow;
use std::time::Duration;

use super::commitment::converters::only_converters_overlap;
use super::commitment::over_links::self_commit;
use super::complete_graph;
use super::soft_constraints::held_energy;
use crate::devices::{CostSummary, committable};
use crate::engine::{
    ConvexSolver, Evaluation, LinkedSolver, Modes, Monitor, NEGLIGIBLE, PowerScale, Result, Snapshot,
    StartingPoint, reaches_big_m,
};
use crate::network::Topology;
use crate::outcome::{Outcome, Progress, Status};
use crate::report::{self, RELEASED, SearchResult, Verdict};
use ducagrid_model::format::Declared;
use ducagrid_model::{Case, SolverSettings};

/// Progress is judged at this iteration, and again each time that the count has doubled.
const FIRST_REVIEW: u64 = 500;
/// A measure of progress has stalled if its least is above this share of its least at the last review.
const STALL_RATIO: f64 = 0.7;

pub fn solve(
    case: &Case,
    topology: &Topology,
    start: Option<&dyn StartingPoint>,
    mut monitor: Monitor,
) -> Result<Outcome> {
    let mut fallback = Fallback::new(case, topology);
    let Some(mut linked) = LinkedSolver::new(case, topology, Modes::default(), start)? else {
        return fallback.take_over(monitor, 0);
    };
    let verdict = loop {
        let is_final = monitor.is_at_limit(1);
        monitor.iterations += 1;
        let Some((evaluation, residual)) = linked.iterate(monitor.iterations, is_final)? else {
            monitor.report()?;
            continue;
        };
        monitor.record(&evaluation, case.horizon.mean_hours(), residual);
        monitor.report()?;
        if evaluation.is_proven() && only_converters_overlap(case, &linked.overlaps()) {
            break Verdict::Solved;
        } else if !evaluation.is_proven() && is_final {
            break Verdict::Unfinished;
        } else if evaluation.is_proven() || fallback.is_hopeless(&evaluation, &mut monitor)? {
            return fallback.take_over(monitor, linked.numbers_exchanged());
        }
    };
    let (mut numbers, power_scale) = (linked.numbers_exchanged(), PowerScale::of(case, topology, (0.0, 0)));
    let (overlaps, mut last) = (linked.overlaps(), linked.conclude());
    let (bound, commits) = (last.evaluation.bound, committable(case).next().is_some());
    if verdict == Verdict::Solved && (commits || !overlaps.is_empty()) {
        let (chosen, more) = self_commit(case, topology, (last, &overlaps), &mut monitor)?;
        numbers += more;
        match chosen {
            Some(chosen) if power_scale.is_big_m_valid => last = chosen,
            _ => return fallback.take_over(monitor, numbers),
        }
    }
    let Snapshot { evaluation, solution: schedule, consensus_error } = last;
    // The bound rests on the big-M that replaces a grid connection's missing limit, so that must not bind.
    if verdict == Verdict::Solved && reaches_big_m(case, &schedule.power, power_scale.big_m) {
        return fallback.take_over(monitor, numbers);
    }
    let may_release =
        held_energy::is_stated(case) && held_energy::serves_worse(case, &evaluation, &CostSummary::default());
    if verdict == Verdict::Solved && may_release && has_released_energy(fallback.answer(&mut monitor)?) {
        return fallback.take_over(monitor, numbers);
    }
    let bound =
        (verdict == Verdict::Solved || power_scale.is_big_m_valid).then(|| bound * case.horizon.mean_hours());
    let (warnings, accounts) = Default::default();
    let result = SearchResult { verdict, schedule, bound, floors: evaluation.floors, warnings, accounts };
    let mut outcome = report::outcome(case, topology, result, monitor);
    outcome.solver.consensus_error = Some(consensus_error);
    outcome.solver.numbers_exchanged = Some(numbers);
    Ok(outcome)
}

/// Watches the iteration for a stall, and solves on the complete graph instead.
struct Fallback<'a> {
    case: &'a Case,
    topology: &'a Topology,
    next_review: u64,
    /// The least violation and gain from simultaneous charge and discharge, before the last review and since.
    before: [f64; 2],
    since: [f64; 2],
    without_links: Option<Outcome>,
}

impl<'a> Fallback<'a> {
    fn new(case: &'a Case, topology: &'a Topology) -> Self {
        let none = [f64::INFINITY; 2];
        Self { case, topology, next_review: FIRST_REVIEW, before: none, since: none, without_links: None }
    }

    /// Whether the iteration has stalled on a case that it cannot solve.
    fn is_hopeless(&mut self, evaluation: &Evaluation, monitor: &mut Monitor) -> Result<bool> {
        let now = [evaluation.violations.largest, evaluation.costs.overlap_gain];
        self.since = [0, 1].map(|index| self.since[index].min(now[index]));
        if monitor.iterations < self.next_review {
            return Ok(false);
        }
        let allowed = [evaluation.allowed_violation, NEGLIGIBLE * evaluation.allowed_gap];
        let [is_stuck, gains_by_waste] =
            [0, 1].map(|index| self.since[index] > allowed[index].max(STALL_RATIO * self.before[index]));
        self.next_review = 2 * monitor.iterations;
        self.before = std::mem::replace(&mut self.since, [f64::INFINITY; 2]);
        if !is_stuck && !gains_by_waste {
            return Ok(false);
        }
        let answer = self.answer(monitor)?;
        // Only at a negative price does storage gain by wasting energy.
        let is_negative = || answer.prices.values().flatten().any(|price| *price < 0.0);
        Ok(answer.status == Status::Infeasible
            || has_released_energy(answer)
            || gains_by_waste && answer.status != Status::NotConverged && is_negative())
    }

    /// The result without links, which is sought only once.
    fn answer(&mut self, monitor: &mut Monitor) -> Result<&Outcome> {
        let answer = self.without_links.take().map_or_else(|| self.solve_without_links(monitor), Ok)?;
        Ok(self.without_links.insert(answer))
    }

    /// The result without links, with a warning that says so.
    fn take_over(self, mut monitor: Monitor, numbers_exchanged: u64) -> Result<Outcome> {
        let mut outcome = match self.without_links {
            Some(known) if monitor.iterations + known.solver.iterations <= monitor.max_iterations => known,
            _ => self.solve_without_links(&mut monitor)?,
        };
        let reason = match outcome.status {
            Status::Infeasible => "no plan meets every limit",
            _ if has_released_energy(&outcome) => "held_energy had to be let go",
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
        let inner = Monitor::new(&case.solver, time_limit, Some(&mut observer));
        complete_graph::solve(ConvexSolver::new(&case, self.topology, inner, Some(1)), None, None)
    }
}

fn has_released_energy(outcome: &Outcome) -> bool {
    outcome.warnings.iter().any(|warning| warning == RELEASED)
}
