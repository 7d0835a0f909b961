//! The convergence check: what the measurements of an attempt prove, and when it ends.

use super::certificate::Certificate;
use super::state::AttemptState;
use super::timing::MeasureTiming;
use crate::devices::{Constraints, Effort};
use crate::engine::fleet::StepOptions;
use crate::engine::rows::Duals;
use crate::engine::{Evaluation, Goal, NEGLIGIBLE, Result, SolveError, ToleranceFloors};

/// The gain from simultaneous charge and discharge counts as lasting if it has not halved in this many
/// iterations, nor in this part of all so far. Passing negative prices fade sooner.
const LASTING_ITERATIONS: u64 = 40;
const LASTING_PART: u64 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Termination {
    /// Violation and gap are within the goal.
    Solved,
    /// The lower bound has passed the goal's cutoff.
    CutOff,
    /// The gap stays open because a storage unit would gain by charging and discharging at once.
    SimultaneousCharge,
    /// The goal's own limit on iterations was reached.
    Stalled,
    /// The time or the iterations of the whole solve ran out.
    LimitReached,
}

pub(super) enum Next {
    Continue,
    Infeasible,
    Stop(Termination),
}

pub(super) struct Convergence {
    goal: Goal,
    constraints: Constraints,
    floors: ToleranceFloors,
    timing: MeasureTiming,
    certificate: Certificate,
    /// The whole solve allows no iteration after the next.
    is_final: bool,
    /// Since when the gain from simultaneous charge and discharge has not halved, and what it was then.
    gain_since: (u64, f64),
    pub last: Evaluation,
    /// The best iterate so far.
    incumbent: Option<(Evaluation, Duals)>,
    last_is_incumbent: bool,
}

impl Convergence {
    pub fn new(
        goal: Goal,
        constraints: Constraints,
        AttemptState { magnitudes, rows, iteration, .. }: &AttemptState,
    ) -> Self {
        let floors = ToleranceFloors::new(magnitudes, iteration.terms(), rows.layout.steps);
        Self {
            goal,
            constraints,
            floors,
            timing: MeasureTiming::new(),
            certificate: Certificate::new(),
            is_final: false,
            gain_since: (0, 0.0),
            last: Evaluation::default(),
            incumbent: None,
            last_is_incumbent: false,
        }
    }

    /// What the agents are to report with their next step.
    pub fn next_options(&mut self, state: &AttemptState, is_final: bool) -> StepOptions {
        self.is_final = is_final;
        let count = self.timing.count;
        let is_ending = is_final || count + 1 >= self.goal.max_iterations;
        let measure =
            (is_ending || self.timing.is_due(state.rows.network.has_lazy_limits())).then_some(Effort::Quick);
        let keep_last = std::mem::take(&mut self.last_is_incumbent);
        let mut options = StepOptions { keep_last, measure, ray: Vec::new() };
        if measure.is_none() || count == 0 && !is_ending {
            return options;
        }
        let (violation, gap) = self.last.distances();
        if is_ending || (violation <= 1.0 && gap > 1.0 && self.timing.exact_bounds.take(count)) {
            options.measure = Some(Effort::Exact);
        }
        if violation > 1.0 && !is_final && self.timing.rays.take(count) {
            options.ray = self.certificate.ray(state, &self.last, count).unwrap_or_default();
        }
        options
    }

    /// Evaluates the last iterate if it was measured, and says whether to go on.
    pub fn judge(&mut self, state: &mut AttemptState, residual: f64) -> Result<Next> {
        let AttemptState { options, fleet, rows, iteration, .. } = state;
        (self.timing.count, self.timing.residual) = (self.timing.count + 1, residual);
        if rows.network.is_infeasible {
            return Ok(Next::Infeasible);
        } else if options.measure.is_none() {
            return Ok(Next::Continue);
        }
        let duals = rows.duals(iteration.prices());
        self.last = self.goal.evaluate(
            rows,
            iteration.terms(),
            &duals,
            &fleet.objectives,
            (&self.constraints, self.floors),
        );
        if !(self.last.costs.cost + self.last.bound + iteration.terms().iter().sum::<f64>()).is_finite() {
            let cure = "Bring the case's sizes and prices closer together.";
            return Err(SolveError::Failed(format!("the numbers overflowed. {cure}")));
        } else if self.last.is_proven() {
            return Ok(Next::Stop(Termination::Solved));
        } else if !options.ray.is_empty() && fleet.objectives.ray_bound > self.certificate.threshold {
            return Ok(Next::Infeasible);
        }
        let (violation, gap) = self.last.distances();
        self.timing.note(violation.max(gap));
        if self.incumbent.as_ref().is_none_or(|best| self.last.rank() < best.0.rank()) {
            (self.incumbent, self.last_is_incumbent) = (Some((self.last, duals)), true);
        }
        if rows.network.enforce_violated(NEGLIGIBLE * self.last.allowed_violation)? {
            iteration.restart();
        }
        Ok(match () {
            () if self.last.bound > self.goal.cutoff => Next::Stop(Termination::CutOff),
            () if self.is_final => Next::Stop(Termination::LimitReached),
            () if self.gains_by_simultaneous_charge() => Next::Stop(Termination::SimultaneousCharge),
            () if self.timing.count >= self.goal.max_iterations => Next::Stop(Termination::Stalled),
            () => Next::Continue,
        })
    }

    fn gains_by_simultaneous_charge(&mut self) -> bool {
        let (count, gain) = (self.timing.count, self.last.costs.overlap_gain);
        let gain = if gain > NEGLIGIBLE * self.last.allowed_gap { gain } else { 0.0 };
        if gain < self.gain_since.1 / 2.0 || self.gain_since.1 == 0.0 {
            self.gain_since = (count, gain);
        }
        count - self.gain_since.0 >= LASTING_ITERATIONS.max(count / LASTING_PART)
    }

    /// The earlier iterate to go back to, if the solve was cut short and that is better than the last.
    pub fn take_incumbent(&mut self, end: Termination) -> Option<(Evaluation, Duals)> {
        if end == Termination::LimitReached && !self.last_is_incumbent { self.incumbent.take() } else { None }
    }
}
