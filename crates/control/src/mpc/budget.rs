//! How much of an emission budget a run may spend.

use super::{Draft, LOOK_AHEAD, Run};
use crate::estimation::State;
use crate::site::Grant;
use crate::time::{View, hours};
use ducagrid_model::format::Declared;
use ducagrid_model::{Case, Quota, SolverSettings};
use ducagrid_solver::devices::HasBehaviour;
use ducagrid_solver::dispatch::{self, Options, Status};

/// A cap of exactly the least emissions would leave one plan, and the solver no room to find it.
const MARGIN: f64 = 1.005;
/// Bounds the work of one estimate.
const MOST_ITERATIONS: u64 = 5000;

impl Run<'_> {
    /// The budgets that hold steps of `view`, each with those steps.
    fn grants(&self, view: &View, state: &State) -> Option<Vec<(Grant, std::ops::Range<usize>)>> {
        let allowance = self.microgrid.budget.as_ref()?;
        let step =
            |time| ((hours(view.start, time) / view.dt() - 1e-9).ceil().max(0.0) as usize).min(view.steps);
        let grants = allowance.grants(view.start, view.end(), self.microgrid.calendar, state.origin);
        let with_steps = grants.into_iter().map(|grant| (grant, step(grant.from)..step(grant.until)));
        Some(with_steps.filter(|(_, steps)| !steps.is_empty()).collect())
    }

    /// All that is left of each budget. `None` if the microgrid has none.
    pub(super) fn budgets(&self, view: &View, state: &State) -> Option<Vec<Quota>> {
        let budget =
            |(grant, steps): (Grant, _)| Quota { steps, amount: grant.left(state.emitted, view.start) };
        Some(self.grants(view, state)?.into_iter().map(budget).collect())
    }

    /// Shares out a budget that is under way and outlasts the horizon. The horizon gets the least that
    /// it needs. What the budget has beyond the needs of all its hours is shared by time.
    ///
    /// A budget that is still to begin stays whole, as later runs will see more of it. So does one
    /// whose needs cannot be worked out.
    pub(super) fn share_budget(&self, draft: &mut Draft) {
        let view = draft.view;
        let first = self.grants(&view, &draft.corrected).and_then(|grants| grants.into_iter().next());
        let Some((grant, _)) = first.filter(|(grant, steps)| steps.start == 0 && grant.until > view.end())
        else {
            return;
        };
        let Some(needed) = least_emissions(draft.prepared.case.clone()) else { return };
        let share_of = |end| hours(view.start, end) / hours(view.start, grant.until);

        // Where the data ends, the hours beyond are taken to need as much as those before.
        let far = View::between(view.start, grant.until.min(view.end() + LOOK_AHEAD), view.step_minutes);
        let longer = self.draft(View { ahead: view.ahead, ..far }).ok();
        let all = longer.filter(|longer| longer.view.steps > view.steps).and_then(|longer| {
            Some(least_emissions(longer.prepared.case)? / share_of(longer.view.end()).min(1.0))
        });
        let all = all.unwrap_or(needed / share_of(view.end())).max(needed);

        let budget = &mut draft.prepared.case.emission_cap.budgets[0];
        let spare = (budget.amount - all).max(0.0) * share_of(view.end());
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
