//! Dispatch on the graph that a case's `links` give: the paper's Algorithms 1 and 2, in which every agent
//! keeps its own estimate of every price. See docs/method/links.md.

mod admit;
mod agent;
mod constraint;
mod epoch;
mod epochs;
mod scaling;
mod set_up;
mod shift_factors;
mod subproblem;

use super::rows::{CouplingRows, Duals};
use super::{Evaluation, Goal, Modes, NEGLIGIBLE, Result, Solution};
use crate::devices::{Constraints, Effort, Overlap};
pub use admit::admit;
use agent::LinkedAgent;
use epochs::Epochs;

/// A measurement costs about as much as two iterations. So the pause between two is this part of the
/// iterations so far, up to a longest.
const PAUSE_PART: u64 = 8;
const LONGEST_PAUSE: u64 = 25;

/// An iterate with its prices and what they prove.
pub struct Snapshot {
    pub evaluation: Evaluation,
    pub solution: Solution,
    pub consensus_error: f64,
}

pub struct LinkedSolver<'a> {
    epochs: Epochs<'a>,
    coupling: CouplingRows<'a>,
    modes: Modes,
    /// The iteration last measured, and what was found.
    measured: u64,
    last: Evaluation,
    duals: Duals,
    /// The plain iteration ends on its last iterate, so only the accelerated one keeps its best.
    incumbent: Option<Snapshot>,
}

impl LinkedSolver<'_> {
    /// Takes iteration `count`. If that is due to be measured, returns its evaluation and its residual.
    pub fn iterate(&mut self, count: u64, is_final: bool) -> Result<Option<(Evaluation, f64)>> {
        let is_due = is_final || count - self.measured >= (count / PAUSE_PART).clamp(1, LONGEST_PAUSE);
        let residual = self.epochs.step(&self.coupling, is_due)?;
        if !is_due {
            return Ok(None);
        }
        let is_near = is_final || self.last.violations.largest <= self.last.allowed_violation;
        let effort = if is_near { Effort::Exact } else { Effort::Quick };
        let (objectives, duals) = self.epochs.measure(&self.coupling, effort);
        let settings = self.epochs.setup.settings;
        let (goal, floors) = (Goal::within(settings.tolerance), self.last.floors);
        let evaluation = goal.evaluate(
            &mut self.coupling,
            &self.epochs.sums,
            &duals,
            &objectives,
            (&Constraints::HARD, floors),
        );
        if !(evaluation.costs.cost + evaluation.bound + evaluation.violation_cost).is_finite() {
            return Err(epoch::overflow());
        }
        // This refuses a violated limit on a line whose flow is not defined.
        self.coupling.network.enforce_violated(NEGLIGIBLE * evaluation.allowed_violation)?;
        (self.measured, self.last, self.duals) = (count, evaluation, duals);
        let is_best = self.incumbent.as_ref().is_none_or(|best| evaluation.rank() < best.evaluation.rank());
        if settings.accelerate && is_best {
            self.incumbent = Some(self.snapshot());
        }
        Ok(Some((evaluation, residual)))
    }

    /// By agent, the steps in which the last iterate supplies and draws at once. Empty if that is only noise.
    pub fn overlaps(&self) -> Vec<(usize, Overlap)> {
        let mut overlaps = Vec::new();
        for (index, agent) in self.epochs.agents().enumerate() {
            overlaps.extend(agent.overlaps().into_iter().map(|overlap| (index, overlap)));
        }
        if overlaps.iter().any(|(_, step)| step.mixed() > self.last.allowed_violation) {
            overlaps
        } else {
            Vec::new()
        }
    }

    pub fn numbers_exchanged(&self) -> u64 {
        self.epochs.numbers_exchanged()
    }

    /// The iterate to return. The last one must have been measured.
    pub fn conclude(mut self) -> Snapshot {
        let incumbent = if self.last.is_proven() { None } else { self.incumbent.take() };
        incumbent.unwrap_or_else(|| self.snapshot())
    }

    fn snapshot(&self) -> Snapshot {
        let Self { epochs, coupling, .. } = self;
        let power = epochs.agents().map(LinkedAgent::schedule).collect();
        let solution =
            Solution::new(power, self.modes.clone(), coupling, self.duals.clone(), epochs.scalar());
        Snapshot { evaluation: self.last, solution, consensus_error: epochs.consensus_error() }
    }
}
