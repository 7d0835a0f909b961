//! How much of an emission budget a run may spend.

use std::ops::Range;

use super::run::{DraftCase, LOOK_AHEAD, MpcRun, trial};
use crate::estimation::StateEstimate;
use crate::site::DatedQuota;
use crate::time::{TimeFrame, hours};
use ducagrid_model::{Case, PeriodAmount};
use ducagrid_solver::devices::HasBehaviour;

/// A cap of exactly the least emissions would leave one schedule, and the solver no room to find it.
const MARGIN: f64 = 1.005;

impl MpcRun<'_> {
    /// The budgets in which steps of `frame` begin, each with those steps.
    fn budget_steps(&self, frame: &TimeFrame) -> Vec<(DatedQuota, Range<usize>)> {
        let step = |time| (frame.exact.position(time).ceil() as usize).min(frame.exact.steps);
        let (budgets, calendar) = (self.microgrid.budget.iter(), self.microgrid.calendar);
        let quotas =
            budgets.flat_map(|budget| budget.quotas(frame.start, frame.end(), calendar, self.origin));
        let with_steps = quotas.map(|quota| (quota, step(quota.from)..step(quota.until)));
        with_steps.filter(|(_, steps)| !steps.is_empty()).collect()
    }

    /// All that is left of each budget.
    pub(super) fn budgets(&self, frame: &TimeFrame, state: &StateEstimate) -> Vec<PeriodAmount> {
        let budget = |(quota, steps): (DatedQuota, _)| PeriodAmount {
            steps,
            amount: quota.left(state.emitted, frame.ahead),
        };
        self.budget_steps(frame).into_iter().map(budget).collect()
    }

    /// Shares out a budget that is under way and outlasts the horizon. The horizon gets the least that
    /// it needs. What the budget has beyond the needs of all its hours is shared by time.
    ///
    /// A budget that is still to begin stays whole, as later runs will see more of it. So does one
    /// whose needs cannot be worked out.
    pub(super) fn share_budget(&self, draft: &mut DraftCase) {
        let frame = &draft.frame;
        let first = self.budget_steps(frame).into_iter().next();
        let Some((quota, _)) = first.filter(|(quota, steps)| steps.start == 0 && quota.until > frame.end())
        else {
            return;
        };
        let Some(needed) = least_emissions(draft.prepared.case.clone()) else { return };
        let share_of = |end| hours(frame.ahead, end) / hours(frame.ahead, quota.until);

        // Where the data ends, the hours beyond are taken to need as much as those before.
        let far = frame.published.position(quota.until.min(frame.end() + LOOK_AHEAD)).ceil() as usize;
        let longer = self.draft(TimeFrame::new(frame.published.part(0..far), frame.ahead)).ok();
        let total = longer.filter(|longer| longer.frame.end() > frame.end()).and_then(|longer| {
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
    case.carbon_price = 1.0;
    Some(trial(case)?.emissions.max(0.0))
}
