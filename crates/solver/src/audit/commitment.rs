//! The rules of unit commitment, written from the format's documentation and from nothing in `devices`.

use super::{AgentViolation, Audit};
use crate::outcome::{AgentPlan, ViolationKind};
use ducagrid_model::Commitment;

/// A rule that a least-violation schedule may break.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CommitmentBreach {
    MinUpTime,
    MustRun,
    MaxStarts,
}

impl Audit<'_> {
    /// Checks a commitment pattern and pays for its starts and stops. A step that breaks a rule counts as the energy
    /// of the unit's largest power, `size`.
    pub(super) fn commitment(
        &mut self,
        rules: &Commitment,
        may_run: impl Fn(usize) -> bool,
        size: f64,
        plan: &mut AgentPlan,
    ) {
        let Some(on) = &plan.on else { return self.check_range(f64::INFINITY, 0.0, 0.0) };
        let (mut was_on, mut minutes) = (rules.initially_on, rules.initial_minutes.unwrap_or(f64::INFINITY));
        let (mut is_first_run, mut starts, mut broken) = (rules.initially_on, Vec::new(), Vec::new());
        for (step, &is_on) in on.iter().enumerate() {
            let least = if was_on { rules.min_up_minutes } else { rules.min_down_minutes };
            let left = least - minutes - 1e-7;
            if is_on && (!may_run(step) || !was_on && left > 0.0) {
                self.check_range(size, 0.0, 0.0);
            } else if !is_on && may_run(step) && rules.must_run.at(step) != 0.0 {
                broken.push((step, CommitmentBreach::MustRun));
            }
            if was_on && !is_on {
                // The first run's remaining minimum up time ends where the unit may not be on.
                let left = (step..on.len()).take_while(|&later| {
                    60.0 * self.case.horizon.hours_of(step..later) < left && (!is_first_run || may_run(later))
                });
                broken.extend(
                    left.take_while(|step| !on[*step]).map(|step| (step, CommitmentBreach::MinUpTime)),
                );
            }
            if is_on != was_on {
                self.pay(&mut plan.cost, if is_on { rules.start_cost } else { rules.stop_cost });
                starts.extend(is_on.then_some(step));
                (was_on, minutes, is_first_run) = (is_on, 0.0, false);
            }
            minutes += 60.0 * self.hours[step];
        }
        for budget in &rules.budgets {
            let within = starts.iter().filter(|step| budget.steps.contains(step));
            broken
                .extend(within.skip(budget.amount as usize).map(|step| (*step, CommitmentBreach::MaxStarts)));
        }
        self.pay(&mut plan.cost, -if was_on { rules.final_value.unwrap_or(0.0) } else { 0.0 });
        for (step, rule) in broken {
            let (kind, agent, amount) = (ViolationKind::Target, self.agent, size * self.hours[step]);
            self.violations.push(AgentViolation {
                kind,
                agent,
                step,
                amount,
                over: false,
                rule: Some(rule),
                is_level: false,
            });
        }
    }
}
