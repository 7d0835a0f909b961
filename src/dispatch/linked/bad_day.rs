//! Cases that are infeasible or not convex, which the paper's theory does not cover.
//!
//! They are handed to the solver without links. A solve that stalls asks it once whether the case is one of
//! them. Nothing of its answer goes into the iteration over links.

use std::ops::ControlFlow;
use std::time::Duration;

use crate::case::{Case, SolverSettings};
use crate::dispatch::attempt::Standing;
use crate::dispatch::monitor::Monitor;
use crate::dispatch::{self, Options, Outcome, Progress, SolveError, Status, held};

/// Progress is judged at this iteration, and again each time that the count has doubled.
const FIRST_REVIEW: u64 = 500;

pub(super) struct Doubt<'a> {
    case: &'a Case,
    review: u64,
    /// The least violation and temptation before the last review, and since.
    before: [f64; 2],
    since: [f64; 2],
    without_links: Option<Outcome>,
}

impl<'a> Doubt<'a> {
    pub fn new(case: &'a Case) -> Self {
        let none = [f64::INFINITY; 2];
        Self { case, review: FIRST_REVIEW, before: none, since: none, without_links: None }
    }

    /// Whether the iteration has stalled on a case that it cannot solve.
    pub fn is_hopeless(
        &mut self,
        standing: &Standing,
        monitor: &mut Monitor<'_>,
    ) -> Result<bool, SolveError> {
        let now = [standing.misses.violation, standing.tally.temptation];
        self.since = [0, 1].map(|index| self.since[index].min(now[index]));
        if monitor.iterations < self.review {
            return Ok(false);
        }
        let allowed = [standing.slack, 0.1 * standing.money];
        let [is_stuck, is_tempted] =
            [0, 1].map(|index| self.since[index] > allowed[index].max(0.7 * self.before[index]));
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
    pub fn hand_over(self, mut monitor: Monitor<'_>, numbers_exchanged: u64) -> Result<Outcome, SolveError> {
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
            _ => {
                "a store or a grid tie would gain by supplying and drawing at once, or ties trade without limit"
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
    fn solve_without_links(&self, monitor: &mut Monitor<'_>) -> Result<Outcome, SolveError> {
        let SolverSettings { tolerance, algorithm, .. } = self.case.solver;
        let max_iterations = Some(monitor.max_iterations.saturating_sub(monitor.iterations).max(1));
        let solver = SolverSettings { tolerance, algorithm, max_iterations, ..SolverSettings::default() };
        let time_limit = Some(monitor.time_limit.saturating_sub(Duration::from_secs_f64(monitor.seconds())));
        let mut observer = |_: &Progress| {
            if monitor.report().is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let options =
            Options { threads: Some(1), time_limit, observer: Some(&mut observer), ..Options::default() };
        dispatch::solve(&Case { links: None, solver, ..self.case.clone() }, options)
    }
}
