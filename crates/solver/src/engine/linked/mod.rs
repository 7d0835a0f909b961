//! Dispatch on the graph that a case's `links` give: the paper's Algorithms 1 and 2, in which every agent
//! keeps its own estimate of every price. See docs/method/links.md.

mod admit;
mod epoch;
mod epochs;
mod limit;
mod local;
mod member;
mod scaling;
mod set_up;
mod shift_factors;

use super::rows::Priced;
use super::{Goal, Modes, NEGLIGIBLE, Plan, Result, SharedRows, Standing, Start};
use crate::devices::{Effort, Overlap};
use crate::network::Topology;
pub use admit::admit;
use ducagrid_model::Case;
use epochs::Epochs;
use member::Member;

/// A measurement costs about as much as two iterations. So the pause between two is this part of the
/// iterations so far, up to a longest.
const PAUSE_PART: u64 = 8;
const LONGEST_PAUSE: u64 = 25;

/// An iterate with its prices and what they prove.
pub struct Snapshot {
    pub standing: Standing,
    pub plan: Plan,
    pub consensus_error: f64,
}

pub struct Linked<'a> {
    epochs: Epochs<'a>,
    shared: SharedRows<'a>,
    modes: Modes,
    /// The iteration last measured, and what was found.
    measured: u64,
    last: Standing,
    prices: Priced,
    /// The printed iteration ends on its last iterate, so only the accelerated one keeps its best.
    incumbent: Option<Snapshot>,
}

impl<'a> Linked<'a> {
    /// None if some limits contradict each other outright.
    pub fn new(
        case: &'a Case,
        topology: &'a Topology,
        modes: Modes,
        start: Option<&dyn Start>,
    ) -> Result<Option<Self>> {
        Ok(set_up::first_epoch(case, topology, &modes, start)?.map(|(epochs, shared, floors)| {
            let last = Standing { floors, ..Standing::default() };
            Self { epochs, shared, modes, measured: 0, last, prices: Priced::default(), incumbent: None }
        }))
    }

    /// Takes iteration `count`. If that is due to be measured, returns its standing and its residual.
    pub fn iterate(&mut self, count: u64, is_final: bool) -> Result<Option<(Standing, f64)>> {
        let is_due = is_final || count - self.measured >= (count / PAUSE_PART).clamp(1, LONGEST_PAUSE);
        let residual = self.epochs.step(&self.shared, is_due)?;
        if !is_due {
            return Ok(None);
        }
        let is_near = is_final || self.last.misses.violation <= self.last.slack;
        let effort = if is_near { Effort::Exact } else { Effort::Quick };
        let ((reading, prices), settings) =
            (self.epochs.measure(&self.shared, effort), self.epochs.site.settings);
        let (goal, floors) = (Goal::within(settings.tolerance), self.last.floors);
        let standing = goal.measure(&mut self.shared, &self.epochs.sums, &prices, &reading, floors);
        if !(standing.tally.cost + standing.bound + standing.unpaid).is_finite() {
            return Err(epoch::overflow());
        }
        // This refuses a broken limit on a line whose flow is not defined.
        self.shared.network.watch_broken(NEGLIGIBLE * standing.slack)?;
        (self.measured, self.last, self.prices) = (count, standing, prices);
        if settings.accelerate
            && self.incumbent.as_ref().is_none_or(|best| standing.rank() < best.standing.rank())
        {
            self.incumbent = Some(self.snapshot());
        }
        Ok(Some((standing, residual)))
    }

    /// By agent, the steps in which the last iterate supplies and draws at once. Empty if that is only noise.
    pub fn overlaps(&self) -> Vec<(usize, Overlap)> {
        let of_agent =
            |(agent, member): (usize, &Member)| member.overlaps().into_iter().map(move |own| (agent, own));
        let all: Vec<_> = self.epochs.members().enumerate().flat_map(of_agent).collect();
        if all.iter().any(|own| own.1.mixed() > self.last.slack) { all } else { Vec::new() }
    }

    pub fn numbers_exchanged(&self) -> u64 {
        self.epochs.numbers_exchanged()
    }

    /// The iterate to return. The last one must have been measured.
    pub fn conclude(mut self) -> Snapshot {
        self.incumbent.take().filter(|_| !self.last.is_proven()).unwrap_or_else(|| self.snapshot())
    }

    fn snapshot(&self) -> Snapshot {
        let Self { epochs, shared, .. } = self;
        let power = epochs.members().map(Member::schedule).collect();
        let plan = Plan::new((power, self.modes.clone()), shared, self.prices.clone(), epochs.scalar(), 0);
        Snapshot { standing: self.last, plan, consensus_error: epochs.consensus_error() }
    }
}
