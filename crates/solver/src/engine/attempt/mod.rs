//! One run of Pro-DUCA on one convex problem, until it is proven optimal or infeasible.

mod certificate;
mod convergence;
mod state;
mod timing;

use super::remote::{NodeBus, Remotes};
use super::{
    Evaluation, Formulation, Goal, Modes, Monitor, PowerScale, Result, Solution, StartingPoint, reaches_big_m,
};
use crate::devices::{Constraints, Overlap};
use crate::network::Topology;
pub use convergence::Termination;
use convergence::{Convergence, Next};
use ducagrid_model::Case;
pub(super) use state::AttemptState;

/// What all attempts at one case share.
pub struct ConvexSolver<'a, 'o> {
    pub case: &'a Case,
    pub topology: &'a Topology,
    pub monitor: Monitor<'o>,
    pub threads: Option<usize>,
    pub power_scale: PowerScale,
    pub remotes: Remotes<'a>,
    attempts: u64,
}

/// The convex problem that an attempt solves.
#[derive(Clone, Copy)]
pub struct ConvexProblem<'a> {
    pub constraints: Constraints,
    pub modes: &'a Modes,
    /// The attempt whose overlaps the nodes are to round.
    pub rounded: Option<u64>,
    pub goal: Goal,
}

#[derive(Clone)]
pub struct Attempt {
    pub termination: Termination,
    pub solution: Solution,
    pub evaluation: Evaluation,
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

impl<'a, 'o> ConvexSolver<'a, 'o> {
    pub fn new(case: &'a Case, topology: &'a Topology, monitor: Monitor<'o>, threads: Option<usize>) -> Self {
        let (power_scale, remotes) = (PowerScale::of(case, topology, (0.0, 0)), Remotes::none(case));
        Self { case, topology, monitor, threads, power_scale, remotes, attempts: 0 }
    }

    /// Makes the nodes' agents part of every attempt.
    pub fn include(&mut self, remotes: Remotes<'a>) {
        if !remotes.is_empty() {
            let add = |(size, grids), bus: &NodeBus| (size + bus.size, grids + bus.unlimited_grids);
            let elsewhere = remotes.connections().fold((0.0, 0), add);
            (self.power_scale, self.remotes) = (PowerScale::of(self.case, self.topology, elsewhere), remotes);
        }
    }

    /// The steepest marginal cost under these constraints, or 1 if nothing costs anything.
    pub fn steepest_cost(&mut self, constraints: Constraints) -> Result<f64> {
        let problem =
            ConvexProblem { constraints, modes: &Modes::default(), rounded: None, goal: Goal::within(0.0) };
        let state = AttemptState::new(self, self.formulate(&constraints, problem.modes), &problem, None)?;
        let steepest = state.map(|state| state.magnitudes.steepest);
        Ok(steepest.filter(|steepest| *steepest > 0.0).unwrap_or(1.0))
    }

    pub fn formulate(&self, constraints: &Constraints, modes: &Modes) -> Formulation<'a> {
        Formulation::new(self.case, constraints, modes, self.power_scale.big_m)
    }

    /// None if the problem is proven infeasible.
    pub fn attempt(
        &mut self,
        problem: &ConvexProblem,
        start: Option<&dyn StartingPoint>,
    ) -> Result<Option<Attempt>> {
        let formulation = self.formulate(&problem.constraints, problem.modes);
        let Some(mut state) = AttemptState::new(self, formulation, problem, start)? else { return Ok(None) };
        let mut convergence = Convergence::new(problem.goal, problem.constraints, &state);
        let termination = loop {
            state.options = convergence.next_options(&state, self.monitor.is_at_limit(1));
            let residual = state.iterate(&mut self.remotes)?;
            let next = convergence.judge(&mut state, residual)?;
            self.monitor.iterations += 1;
            if state.options.measure.is_some() {
                self.monitor.record(&convergence.last, self.case.horizon.mean_hours(), residual);
            }
            self.monitor.report()?;
            match next {
                Next::Continue => {}
                Next::Infeasible => return Ok(None),
                Next::Stop(termination) => break termination,
            }
        };
        let AttemptState { mut fleet, rows, iteration, .. } = state;
        let (overlaps, incumbent) = (fleet.overlaps(), convergence.take_incumbent(termination));
        let (undecided, unbounded) = self.remotes.conclude(incumbent.is_some())?;
        if incumbent.is_some() {
            fleet.return_to_best();
        }
        let (evaluation, duals) =
            incumbent.unwrap_or_else(|| (convergence.last, rows.duals(iteration.prices())));
        let mut solution =
            Solution::new(fleet.powers(), problem.modes.clone(), &rows, duals, iteration.scale());
        (solution.attempt, solution.held_energy) = (self.attempts, problem.constraints.held_energy);
        let unbounded = unbounded || reaches_big_m(self.case, &solution.power, self.power_scale.big_m);
        Ok(Some(Attempt { termination, solution, evaluation, overlaps, undecided, unbounded }))
    }
}
