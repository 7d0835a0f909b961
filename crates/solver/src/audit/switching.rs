//! The rules of on and off, written from the format's documentation and from nothing in `devices`.

use super::{Audit, Miss};
use crate::outcome::{AgentPlan, ViolationKind};
use ducagrid_model::Commitment;

/// A rule that a bad day's plan may break.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    RunTime,
    MustRun,
    Starts,
}

impl Audit<'_> {
    /// Checks an agent's pattern and pays for it. A step that breaks a rule counts as the energy of its
    /// largest power, `size`.
    pub(super) fn switching(
        &mut self,
        own: &Commitment,
        may_run: impl Fn(usize) -> bool,
        size: f64,
        plan: &mut AgentPlan,
    ) {
        let Some(on) = &plan.on else { return self.hold(f64::INFINITY, 0.0, 0.0) };
        let step_minutes = 60.0 * self.dt;
        let (mut was_on, mut minutes) = (own.initially_on, own.initial_minutes.unwrap_or(f64::INFINITY));
        let (mut is_first_run, mut starts, mut broken) = (own.initially_on, Vec::new(), Vec::new());
        for (step, &is_on) in on.iter().enumerate() {
            let least = if was_on { own.min_up_minutes } else { own.min_down_minutes };
            let owed = ((least - minutes) / step_minutes - 1e-9).ceil().max(0.0) as usize;
            if is_on && (!may_run(step) || !was_on && owed > 0) {
                self.hold(size, 0.0, 0.0);
            } else if !is_on && may_run(step) && own.must_run.at(step) != 0.0 {
                broken.push((step, Rule::MustRun));
            }
            if was_on && !is_on {
                // What the first run owes ends where the agent may not be on.
                let owed = (step..on.len()).take(owed).take_while(|step| !is_first_run || may_run(*step));
                broken.extend(owed.take_while(|step| !on[*step]).map(|step| (step, Rule::RunTime)));
            }
            if is_on != was_on {
                self.pay(&mut plan.cost, if is_on { own.start_cost } else { own.stop_cost });
                starts.extend(is_on.then_some(step));
                (was_on, minutes, is_first_run) = (is_on, 0.0, false);
            }
            minutes += step_minutes;
        }
        for budget in &own.budgets {
            let within = starts.iter().filter(|step| budget.steps.contains(step));
            broken.extend(within.skip(budget.amount as usize).map(|step| (*step, Rule::Starts)));
        }
        self.pay(&mut plan.cost, -own.final_value.filter(|_| was_on).unwrap_or(0.0));
        let (kind, agent, amount) = (ViolationKind::Target, self.agent, size * self.dt);
        self.misses.extend(broken.into_iter().map(|(step, rule)| Miss {
            kind,
            agent,
            step,
            amount,
            over: false,
            rule: Some(rule),
        }));
    }
}
