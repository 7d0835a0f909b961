//! How much of an emission budget a run may spend.

use super::run::{DraftCase, LOOK_AHEAD, MpcRun};
use crate::estimation::StateEstimate;
use crate::site::DatedQuota;
use crate::time::{TimeFrame, hours};
use ducagrid_model::format::Declared;
use ducagrid_model::{Case, PeriodAmount, SolverSettings};
use ducagrid_solver::devices::HasBehaviour;
use ducagrid_solver::dispatch::{self, Options, Status};

/// A cap of exactly the least emissions would leave one schedule, and the solver no room to find it.
const MARGIN: f64 = 1.005;
/// Bounds the work of one estimate.
const MOST_ITERATIONS: u64 = 5000;

impl MpcRun<'_> {
    /// The budgets that cover steps of `frame`, each with those steps.
    fn budget_steps(
        &self,
        frame: &TimeFrame,
        state: &StateEstimate,
    ) -> Option<Vec<(DatedQuota, std::ops::Range<usize>)>> {
        let budgets = self.microgrid.budget.as_ref()?;
        let step =
            |time| ((hours(frame.start, time) / frame.dt() - 1e-9).ceil().max(0.0) as usize).min(frame.steps);
        let quotas = budgets.quotas(frame.start, frame.end(), self.microgrid.calendar, state.origin);
        let with_steps = quotas.into_iter().map(|quota| (quota, step(quota.from)..step(quota.until)));
        Some(with_steps.filter(|(_, steps)| !steps.is_empty()).collect())
    }

    /// All that is left of each budget. `None` if the microgrid has none.
    pub(super) fn budgets(&self, frame: &TimeFrame, state: &StateEstimate) -> Option<Vec<PeriodAmount>> {
        let budget = |(quota, steps): (DatedQuota, _)| PeriodAmount {
            steps,
            amount: quota.left(state.emitted, frame.start),
        };
        Some(self.budget_steps(frame, state)?.into_iter().map(budget).collect())
    }

    /// Shares out a budget that is under way and outlasts the horizon. The horizon gets the least that
    /// it needs. What the budget has beyond the needs of all its hours is shared by time.
    ///
    /// A budget that is still to begin stays whole, as later runs will see more of it. So does one
    /// whose needs cannot be worked out.
    pub(super) fn share_budget(&self, draft: &mut DraftCase) {
        let frame = draft.frame;
        let first = self.budget_steps(&frame, &draft.corrected).and_then(|quotas| quotas.into_iter().next());
        let Some((quota, _)) = first.filter(|(quota, steps)| steps.start == 0 && quota.until > frame.end())
        else {
            return;
        };
        let Some(needed) = least_emissions(draft.prepared.case.clone()) else { return };
        let share_of = |end| hours(frame.start, end) / hours(frame.start, quota.until);

        // Where the data ends, the hours beyond are taken to need as much as those before.
        let far =
            TimeFrame::between(frame.start, quota.until.min(frame.end() + LOOK_AHEAD), frame.step_minutes);
        let longer = self.draft(TimeFrame { ahead: frame.ahead, ..far }).ok();
        let total = longer.filter(|longer| longer.frame.steps > frame.steps).and_then(|longer| {
            Some(least_emissions(longer.prepared.case)? / share_of(longer.frame.end()).min(1.0))
        });
        let total = total.unwrap_or(needed / share_of(frame.end())).max(needed);

        let budget = &mut draft.prepared.case.emission_cap.budgets[0];
        let spare = (budget.amount - total).max(0.0) * share_of(frame.end());
        budget.amount = budget.amount.min((needed + spare).max(needed * MARGIN));
    }
}

/// The fewest kg with which `case` serves all its demand and targets, whatever that costs.
fn least_emissions(mut case: Case) -> Option<f64> {
    case.agents.iter_mut().for_each(|agent| agent.behaviour_mut().forget_costs());
    case.emission_cap.budgets.clear();
    (case.carbon_price, case.links) = (1.0, None);
    case.solver = SolverSettings::defaults();
    (case.solver.tolerance, case.solver.max_iterations) = (1e-5, Some(MOST_ITERATIONS));
    // A case with nodes is refused here, since only a worker reaches them.
    let outcome = dispatch::solve(&case, Options::on_threads(Some(1))).ok()?;
    (outcome.status != Status::NotConverged).then_some(outcome.emissions.max(0.0))
}
