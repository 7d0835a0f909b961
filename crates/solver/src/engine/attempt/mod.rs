//! One run of Pro-DUCA on one convex problem, until it is proven optimal or infeasible.

mod certificate;
mod convergence;
mod state;
mod timing;

use super::remote::{NodeBus, Remotes};
use super::{Draft, Extent, Goal, Modes, Monitor, Plan, Result, Standing, Start, reaches_stand_in};
use crate::devices::{Overlap, Terms};
use crate::network::Topology;
pub use convergence::End;
use convergence::{Convergence, Next};
use ducagrid_model::Case;
pub(super) use state::AttemptState;

/// What all attempts at one case share.
// RENAME: ConvexSolver
pub struct Solver<'a, 'o> {
    pub case: &'a Case,
    pub topology: &'a Topology,
    pub monitor: Monitor<'o>,
    pub threads: Option<usize>,
    // RENAME: power_scale
    pub extent: Extent,
    pub remotes: Remotes<'a>,
    attempts: u64,
}

/// The convex problem that an attempt solves.
#[derive(Clone, Copy)]
// RENAME: ConvexProblem
pub struct Problem<'a> {
    pub terms: Terms,
    pub modes: &'a Modes,
    /// The attempt whose overlaps the nodes are to round.
    pub rounded: Option<u64>,
    pub goal: Goal,
}

#[derive(Clone)]
pub struct Attempt {
    // RENAME: termination
    pub end: End,
    // RENAME: solution
    pub plan: Plan,
    // RENAME: evaluation
    pub standing: Standing,
    /// By agent, the steps in which it supplies and draws at once, or would gain by that.
    pub overlaps: Vec<(usize, Overlap)>,
    /// How many more the nodes have.
    pub undecided: usize,
    /// A grid connection without a limit has reached big-M.
    pub unbounded: bool,
}

impl Attempt {
    /// Whether an agent in this process supplies and draws at once.
    pub fn is_mixed(&self) -> bool {
        self.overlaps.iter().any(|(_, overlap)| overlap.mixed() != 0.0)
    }
}

impl<'a, 'o> Solver<'a, 'o> {
    pub fn new(case: &'a Case, topology: &'a Topology, monitor: Monitor<'o>, threads: Option<usize>) -> Self {
        let (extent, remotes) = (Extent::of(case, topology, (0.0, 0)), Remotes::none(case));
        Self { case, topology, monitor, threads, extent, remotes, attempts: 0 }
    }

    /// Makes the nodes' agents part of every attempt.
    pub fn include(&mut self, remotes: Remotes<'a>) {
        if !remotes.is_empty() {
            let add = |(size, grids), bus: &NodeBus| (size + bus.size, grids + bus.unlimited_ties);
            let elsewhere = remotes.connections().fold((0.0, 0), add);
            (self.extent, self.remotes) = (Extent::of(self.case, self.topology, elsewhere), remotes);
        }
    }

    /// The steepest marginal cost under these terms, or 1 if nothing costs anything.
    pub fn steepest_cost(&mut self, terms: Terms) -> Result<f64> {
        let problem = Problem { terms, modes: &Modes::default(), rounded: None, goal: Goal::within(0.0) };
        let state = AttemptState::new(self, self.draft(&terms, problem.modes), &problem, None)?;
        let steepest = state.map(|state| state.magnitudes.steepest);
        Ok(steepest.filter(|steepest| *steepest > 0.0).unwrap_or(1.0))
    }

    // RENAME: formulate
    pub fn draft(&self, terms: &Terms, modes: &Modes) -> Draft<'a> {
        Draft::new(self.case, terms, modes, self.extent.stand_in)
    }

    /// None if the problem is proven infeasible.
    pub fn attempt(&mut self, problem: &Problem, start: Option<&dyn Start>) -> Result<Option<Attempt>> {
        let formulation = self.draft(&problem.terms, problem.modes);
        let Some(mut state) = AttemptState::new(self, formulation, problem, start)? else { return Ok(None) };
        let mut convergence = Convergence::new(problem.goal, &state);
        let end = loop {
            state.options = convergence.next_options(&state, self.monitor.is_spent(1));
            let residual = state.iterate(&mut self.remotes)?;
            let next = convergence.judge(&mut state, residual)?;
            self.monitor.iterations += 1;
            if state.options.measure.is_some() {
                self.monitor.record(&convergence.last, self.case.horizon.dt(), residual);
            }
            self.monitor.report()?;
            match next {
                Next::Continue => {}
                Next::Infeasible => return Ok(None),
                Next::Stop(end) => break end,
            }
        };
        let AttemptState { mut fleet, rows, iteration, .. } = state;
        let (overlaps, incumbent) = (fleet.overlaps(), convergence.take_incumbent(end));
        let (undecided, unbounded) = self.remotes.conclude(incumbent.is_some())?;
        if incumbent.is_some() {
            fleet.return_to_best();
        }
        let (evaluation, duals) =
            incumbent.unwrap_or_else(|| (convergence.last, rows.duals(iteration.prices())));
        let mut solution = Plan::new(fleet.powers(), problem.modes.clone(), &rows, duals, iteration.scale());
        solution.attempt = self.attempts;
        let unbounded = unbounded || reaches_stand_in(self.case, &solution.power, self.extent.stand_in);
        Ok(Some(Attempt { end, plan: solution, standing: evaluation, overlaps, undecided, unbounded }))
    }
}
