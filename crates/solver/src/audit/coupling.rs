//! The coupling constraints: the reserve, the emission caps and the lines.

use super::AuditTotals;
use crate::outcome::{Outcome, ViolationKind};
use ducagrid_duca::collapsed::lanes::largest;
use ducagrid_model::{Case, PeriodAmount, Series};

/// A violation of a coupling constraint, however small.
pub struct CouplingViolation {
    pub kind: ViolationKind,
    /// The line, or the emission budget.
    pub index: Option<usize>,
    pub step: Option<usize>,
    pub amount: f64,
    /// The amount in the terms of the tolerance.
    pub as_power: f64,
}

/// `to_power` turns an emission rate into the terms of the tolerance.
pub fn shortfalls(
    case: &Case,
    outcome: &Outcome,
    totals: &AuditTotals,
    to_power: f64,
) -> Vec<CouplingViolation> {
    let (steps, horizon) = (case.horizon.steps, &case.horizon);
    let mut found = Vec::new();
    let mut add = |kind, index, step, amount: f64, to_power: f64| {
        if amount > 0.0 {
            found.push(CouplingViolation { kind, index, step, amount, as_power: amount * to_power });
        }
    };
    for step in 0..steps {
        if let Some(reserve) = &case.reserve {
            add(ViolationKind::Reserve, None, Some(step), reserve.at(step) - totals.headroom[step], 1.0);
        }
        if let Some(rate) = &case.emission_cap.rate {
            add(ViolationKind::EmissionCap, None, Some(step), totals.emitted[step] - rate.at(step), to_power);
        }
    }
    for (index, PeriodAmount { steps, amount }) in case.emission_cap.budgets.iter().enumerate() {
        let emitted: f64 = steps.clone().map(|step| horizon.hours(step) * totals.emitted[step]).sum();
        let hours = horizon.hours_of(steps.clone()).max(horizon.shortest_hours());
        add(ViolationKind::EmissionCap, Some(index), None, emitted - amount, to_power / hours);
    }
    for (index, (line, plan)) in case.lines.iter().zip(outcome.lines.values()).enumerate() {
        let may_bind = |limit: &&Series| limit.values().len() > 1 || largest(&plan.flow) > limit.at(0);
        let Some(limit) = line.limit.as_ref().filter(may_bind) else { continue };
        for (step, flow) in plan.flow.iter().enumerate() {
            add(ViolationKind::Line, Some(index), Some(step), flow.abs() - limit.at(step), 1.0);
        }
    }
    found
}
