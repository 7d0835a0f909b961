//! One run of Pro-DUCA on one convex problem, until it is proven solved or proven impossible.

mod certificate;
mod proof;
mod state;
mod timing;

use super::remote::Remotes;
use super::{Draft, Extent, Goal, Modes, Monitor, Plan, Result, Standing, Start, reaches_stand_in};
use crate::devices::{Overlap, Terms};
use crate::network::Topology;
use ducagrid_model::Case;
pub use proof::End;
use proof::{Proof, Verdict};
pub(super) use state::State;

/// What all attempts at one case share.
pub struct Solver<'a, 'o> {
    pub case: &'a Case,
    pub topology: &'a Topology,
    pub monitor: Monitor<'o>,
    pub threads: Option<usize>,
    pub extent: Extent,
    pub remotes: Remotes<'a>,
    attempts: u64,
}

/// The convex problem that an attempt solves.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub terms: Terms,
    pub modes: &'a Modes,
    /// The attempt whose overlaps the nodes are to round.
    pub rounded: Option<u64>,
    pub goal: Goal,
}

#[derive(Clone)]
pub struct Attempt {
    pub end: End,
    pub plan: Plan,
    pub standing: Standing,
    /// The steps in which the plan is not physical, by agent.
    pub overlaps: Vec<(usize, Overlap)>,
    /// How many more the nodes have.
    pub undecided: usize,
    /// A tie without a limit has reached the power that stands in for one.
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
            let elsewhere = remotes
                .connections()
                .fold((0.0, 0), |all, own| (all.0 + own.size, all.1 + own.unlimited_ties));
            (self.extent, self.remotes) = (Extent::of(self.case, self.topology, elsewhere), remotes);
        }
    }

    /// The steepest marginal cost under these terms, or 1 if nothing costs anything.
    pub fn steepest_cost(&mut self, terms: Terms) -> Result<f64> {
        let problem = Problem { terms, modes: &Modes::default(), rounded: None, goal: Goal::within(0.0) };
        let steepest = State::new(self, self.draft(&terms, problem.modes), &problem, None)?
            .map(|state| state.profile.steepest);
        Ok(steepest.filter(|steepest| *steepest > 0.0).unwrap_or(1.0))
    }

    pub fn draft(&self, terms: &Terms, modes: &Modes) -> Draft<'a> {
        Draft::new(self.case, terms, modes, self.extent.stand_in)
    }

    /// None if the problem is proven to have no solution.
    pub fn attempt(&mut self, problem: &Problem, start: Option<&dyn Start>) -> Result<Option<Attempt>> {
        let Some(mut state) = State::new(self, self.draft(&problem.terms, problem.modes), problem, start)?
        else {
            return Ok(None);
        };
        let mut proof = Proof::new(problem.goal, &state);
        loop {
            state.ask = proof.ask(&state, self.monitor.is_spent(1));
            let residual = state.iterate(&mut self.remotes)?;
            let verdict = proof.judge(&mut state, residual)?;
            self.monitor.iterations += 1;
            if state.ask.measure.is_some() {
                self.monitor.record(&proof.last, self.case.horizon.dt(), residual);
            }
            self.monitor.report()?;
            match verdict {
                Verdict::GoOn => {}
                Verdict::Impossible => return Ok(None),
                Verdict::Ended(end) => return self.conclude(state, proof, end, problem.modes).map(Some),
            }
        }
    }

    fn conclude(&mut self, state: State, mut proof: Proof, end: End, modes: &Modes) -> Result<Attempt> {
        let State { mut fleet, rows, iteration, .. } = state;
        let (overlaps, incumbent) = (fleet.overlaps(), proof.take_incumbent(end));
        let (undecided, unbounded) = self.remotes.conclude(incumbent.is_some())?;
        if incumbent.is_some() {
            fleet.return_to_best();
        }
        let (standing, prices) = incumbent.unwrap_or_else(|| (proof.last, rows.priced(iteration.prices())));
        let plan =
            Plan::new((fleet.powers(), modes.clone()), &rows, prices, iteration.scale(), self.attempts);
        let unbounded = unbounded || reaches_stand_in(self.case, &plan.power, self.extent.stand_in);
        Ok(Attempt { end, plan, standing, overlaps, undecided, unbounded })
    }
}
