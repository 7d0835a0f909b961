//! Unit commitment in one run: a unit's initial state, the starts that it has left, and the terminal value of
//! being on at the horizon's end.

use super::run::MpcRun;
use crate::estimation::AgentState;
use crate::site::DatedQuota;
use crate::time::{Time, TimeFrame};
use ducagrid_model::format::LARGEST;
use ducagrid_model::{Agent, Commitment, PeriodAmount};
use ducagrid_solver::devices::{BaselineRule, HasBehaviour};

/// The probability that a generator which runs at the horizon's end is still needed after it.
const STILL_NEEDED: f64 = 0.5;

impl MpcRun<'_> {
    /// `now` is the agent's state when the plan takes over, and `origin` the start of the first run.
    pub(super) fn resume_commitment(
        &self,
        agent: &mut Agent,
        now: &AgentState,
        frame: &TimeFrame,
        origin: Time,
    ) {
        let (id, serves) = (agent.id.clone(), agent.facts().baseline == BaselineRule::Serves);
        let Some(rules) = agent.behaviour_mut().commitment_mut() else { return };
        if let Some(unit) = now.commitment {
            start_from(rules, unit.on, unit.minutes_at(frame.start));
        }
        if let Some(most) = rules.budgets.first().map(|budget| budget.amount) {
            rules.budgets.clear();
            for period in self.microgrid.start_periods(&id, frame.ahead, frame.end(), origin) {
                let first =
                    rules.budgets.last().map_or(0, |last| last.steps.end).max(frame.step_at(period.from));
                let steps = first..(frame.position(period.until).ceil() as usize).min(frame.steps);
                let amount = DatedQuota { amount: most, ..period }.left(now.starts, frame.ahead);
                rules.budgets.extend((!steps.is_empty()).then_some(PeriodAmount { steps, amount }));
            }
        }
        // Either it saves a start then, or it is stopped.
        let value = STILL_NEEDED * rules.start_cost - (1.0 - STILL_NEEDED) * rules.stop_cost;
        rules.final_value = rules.final_value.or((serves && value != 0.0).then_some(value));
    }
}

/// `minutes` is how long it has been so at the first step's start.
fn start_from(rules: &mut Commitment, on: bool, minutes: Option<f64>) {
    (rules.initially_on, rules.initial_minutes) = (on, minutes.map(|minutes| minutes.max(0.0)));
    // One that has switched within the first step counts its minimum up or down time from then.
    let least = if on { &mut rules.min_up_minutes } else { &mut rules.min_down_minutes };
    if *least > 0.0 {
        *least = (*least - minutes.unwrap_or(0.0).min(0.0)).min(LARGEST);
    }
}
