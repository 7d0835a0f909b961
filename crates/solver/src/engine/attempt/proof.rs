//! What the measurements of an attempt prove.

use super::certificate::Certificate;
use super::state::State;
use super::timing::Timing;
use crate::devices::Effort;
use crate::engine::rows::Priced;
use crate::engine::{Ask, Floors, Goal, NEGLIGIBLE, Result, SolveError, Standing};

/// A store stays tempted if what it would gain has not halved in this many iterations, nor in this part of
/// all so far. Passing negative prices fade sooner.
const TEMPTED_ITERATIONS: u64 = 40;
const TEMPTED_PART: u64 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// Limits and gap are within the goal.
    Solved,
    /// The bound has passed the goal's cutoff.
    Beaten,
    /// The gap stays open because a store would gain by charging and discharging at once.
    Tempted,
    /// The goal's patience ran out.
    Stalled,
    /// The time or the iterations of the whole solve ran out.
    Spent,
}

pub(super) enum Verdict {
    GoOn,
    Impossible,
    Ended(End),
}

pub(super) struct Proof {
    goal: Goal,
    floors: Floors,
    timing: Timing,
    certificate: Certificate,
    /// The whole solve allows no iteration after the next.
    is_final: bool,
    /// Since when the temptation has not halved, and what it was then.
    tempted: (u64, f64),
    pub last: Standing,
    /// The best iterate so far.
    incumbent: Option<(Standing, Priced)>,
    last_is_incumbent: bool,
}

impl Proof {
    pub fn new(goal: Goal, State { profile, rows, iteration, .. }: &State) -> Self {
        let floors = Floors::new(profile, iteration.terms(), rows.layout.steps);
        Self {
            goal,
            floors,
            timing: Timing::new(),
            certificate: Certificate::new(),
            is_final: false,
            tempted: (0, 0.0),
            last: Standing::default(),
            incumbent: None,
            last_is_incumbent: false,
        }
    }

    /// What the agents are to report with their next step.
    pub fn ask(&mut self, state: &State, is_final: bool) -> Ask {
        self.is_final = is_final;
        let count = self.timing.count;
        let is_ending = is_final || count + 1 >= self.goal.patience;
        let measure =
            (is_ending || self.timing.is_due(state.rows.network.has_unwatched())).then_some(Effort::Quick);
        let mut ask =
            Ask { keep_last: std::mem::take(&mut self.last_is_incumbent), measure, ray: Vec::new() };
        if measure.is_none() || count == 0 && !is_ending {
            return ask;
        }
        let (limits, gap) = self.last.distances();
        if is_ending || (limits <= 1.0 && gap > 1.0 && self.timing.exact_bounds.take(count)) {
            ask.measure = Some(Effort::Exact);
        }
        if limits > 1.0 && !is_final && self.timing.rays.take(count) {
            ask.ray = self.certificate.ray(state, &self.last, count).unwrap_or_default();
        }
        ask
    }

    pub fn judge(
        &mut self,
        State { ask, reading, rows, iteration, .. }: &mut State,
        residual: f64,
    ) -> Result<Verdict> {
        (self.timing.count, self.timing.residual) = (self.timing.count + 1, residual);
        if rows.network.impossible {
            return Ok(Verdict::Impossible);
        } else if ask.measure.is_none() {
            return Ok(Verdict::GoOn);
        }
        let prices = rows.priced(iteration.prices());
        self.last = self.goal.measure(rows, iteration.terms(), &prices, reading, self.floors);
        if !(self.last.tally.cost + self.last.bound + iteration.terms().iter().sum::<f64>()).is_finite() {
            let cure = "Bring the case's sizes and prices closer together.";
            return Err(SolveError::Failed(format!("the numbers overflowed. {cure}")));
        } else if self.last.is_proven() {
            return Ok(Verdict::Ended(End::Solved));
        } else if !ask.ray.is_empty() && reading.ray_bound > self.certificate.threshold {
            return Ok(Verdict::Impossible);
        }
        let (limits, gap) = self.last.distances();
        self.timing.note(limits.max(gap));
        if self.incumbent.as_ref().is_none_or(|best| self.last.rank() < best.0.rank()) {
            (self.incumbent, self.last_is_incumbent) = (Some((self.last, prices)), true);
        }
        if rows.network.watch_broken(NEGLIGIBLE * self.last.slack)? {
            iteration.restart();
        }
        Ok(match () {
            () if self.last.bound > self.goal.cutoff => Verdict::Ended(End::Beaten),
            () if self.is_final => Verdict::Ended(End::Spent),
            () if self.stays_tempted() => Verdict::Ended(End::Tempted),
            () if self.timing.count >= self.goal.patience => Verdict::Ended(End::Stalled),
            () => Verdict::GoOn,
        })
    }

    fn stays_tempted(&mut self) -> bool {
        let (count, gain) = (self.timing.count, self.last.tally.temptation);
        let gain = if gain > NEGLIGIBLE * self.last.money { gain } else { 0.0 };
        if gain < self.tempted.1 / 2.0 || self.tempted.1 == 0.0 {
            self.tempted = (count, gain);
        }
        count - self.tempted.0 >= TEMPTED_ITERATIONS.max(count / TEMPTED_PART)
    }

    /// The earlier iterate to go back to, if the solve was cut short and that is better than the last.
    pub fn take_incumbent(&mut self, end: End) -> Option<(Standing, Priced)> {
        self.incumbent.take().filter(|_| end == End::Spent && !self.last_is_incumbent)
    }
}
