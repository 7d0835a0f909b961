//! Unit commitment in one run: a unit's initial state, the starts that it has left, and the terminal value of
//! being on at the horizon's end.

use super::run::MpcRun;
use crate::estimation::AgentState;
use crate::site::DatedQuota;
use crate::time::TimeFrame;
use ducagrid_model::{Agent, PeriodAmount};
use ducagrid_solver::devices::{BaselineRule, HasBehaviour};

/// The probability that a generator which runs at the horizon's end is still needed after it.
const STILL_NEEDED: f64 = 0.5;

impl MpcRun<'_> {
    /// `now` is the agent's state when the plan takes over.
    pub(super) fn resume_commitment(&self, agent: &mut Agent, now: &AgentState, frame: &TimeFrame) {
        let (id, serves) = (agent.id.clone(), agent.facts().baseline == BaselineRule::Serves);
        let Some(rules) = agent.behaviour_mut().commitment_mut() else { return };
        if let Some(unit) = now.commitment {
            let minutes = unit.minutes_at(frame.exact.span(0).0).map(|minutes| minutes.max(0.0));
            (rules.initially_on, rules.initial_minutes) = (unit.on, minutes);
        }
        if let Some(most) = rules.budgets.first().map(|budget| budget.amount) {
            rules.budgets.clear();
            for period in self.microgrid.start_periods(&id, frame.ahead, frame.end(), self.origin) {
                let steps = frame.exact.steps_between(period.from, period.until);
                let amount = DatedQuota { amount: most, ..period }.left(now.starts, frame.ahead);
                rules.budgets.extend((!steps.is_empty()).then_some(PeriodAmount { steps, amount }));
            }
        }
        // Either it saves a start then, or it is stopped.
        let value = STILL_NEEDED * rules.start_cost - (1.0 - STILL_NEEDED) * rules.stop_cost;
        rules.final_value = rules.final_value.or((serves && value != 0.0).then_some(value));
    }
}
