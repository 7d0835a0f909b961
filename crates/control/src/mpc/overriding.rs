//! The overrides in one run.

use super::run::MpcRun;
use crate::orders::{Override, Presence, apply_outages};
use crate::time::{Time, TimeFrame, hours};
use ducagrid_model::wording::quote;
use ducagrid_model::{Case, Hold, Series, Storage};
use ducagrid_solver::devices::{ForecastInput, HasBehaviour, SETPOINT_ROUNDING, make_feasibility_trial};
use ducagrid_solver::dispatch::{self, AgentPlan, Options, Status};

impl MpcRun<'_> {
    /// Puts the overrides into `case`, and notes those that it has in `presence`.
    pub(super) fn apply_overrides(&self, case: &mut Case, frame: &TimeFrame, presence: &mut Presence) {
        let is_in_horizon = |order: &&Override| order.until > frame.ahead && order.from < frame.end();
        presence.overrides = self.inputs.overrides.iter().filter(is_in_horizon).cloned().collect();
        let overrides = &presence.overrides;
        for line in apply_outages(case, overrides, |order, step| order.applies_in_step(frame, step)) {
            case.warnings.push(format!(
                "Line {} lies in a loop, so this plan keeps it as it is now. A new one is made when that changes.",
                quote(&line)
            ));
        }
        if overrides.is_empty() {
            return;
        }
        for (index, agent) in case.agents.iter_mut().enumerate() {
            let orders: Vec<_> = overrides.iter().filter(|order| order.is_for(&agent.id)).collect();
            let power = |step: usize| {
                let governing = || orders.iter().copied().filter(|order| order.applies_in_step(frame, step));
                let is_out = governing().any(Override::is_outage);
                if is_out { None } else { governing().find_map(|order| order.power) }
            };
            let powers: Vec<Option<f64>> = (0..frame.steps).map(power).collect();
            // The operator knows better than the forecast what a load takes, but cannot order more PV.
            let ordered = |forecast: ForecastInput, step: usize| match (forecast, powers[step]) {
                (ForecastInput::Demand(_), Some(power)) => -power,
                (ForecastInput::Renewable(available), Some(power)) => power.clamp(0.0, available.at(step)),
                (_, None) => forecast.signed().0.at(step),
            };
            if let Some(forecast) = agent.facts().forecast
                && powers.iter().any(Option::is_some)
            {
                let values = (0..frame.steps).map(|step| ordered(forecast, step)).collect();
                agent.behaviour_mut().set_forecast(Series::Steps(values));
            }
            if agent.facts().demand().is_some() {
                continue;
            }
            let mut start = 0;
            for same in powers.chunk_by(|power, next| power == next) {
                let steps = start..start + same.len();
                start = steps.end;
                case.holds.extend(same[0].map(|power| Hold::new(index, steps, power)));
            }
        }
    }

    /// By agent, its power in a first step that is followed only in part, if storage does no more than demand and
    /// overrides need of it. The state of charge is credited or debited by that, for the rest of the step.
    pub(super) fn powers_forced_at_first(&self, frame: TimeFrame) -> Option<Vec<f64>> {
        let is_overridden = self.inputs.overrides.iter().any(|order| order.is_active_at(frame.ahead));
        if !is_overridden || (frame.ahead, self.first_step_end(&frame)) == (frame.start, frame.time(1)) {
            return None;
        }
        let mut case = self.draft(TimeFrame { steps: 1, ..frame }).ok()?.prepared.case;
        make_feasibility_trial(&mut case);
        // A unit's limits on power are already those that its state of charge allows for the time ahead.
        for (_, unit) in case.all_of_kind_mut::<Storage>() {
            let moved =
                frame.dt() * (unit.max_charge.at(0) + unit.max_discharge.at(0) / unit.discharge_efficiency);
            (unit.initial_energy, unit.capacity) = (2.0 * moved, 4.0 * moved);
            (unit.min_energy, unit.max_energy) = (Series::Constant(0.0), Series::Constant(unit.capacity));
            (unit.inflow, unit.self_discharge) = (None, 0.0);
            // Both charging and discharging cost something.
            (unit.cycle_cost, unit.final_value) = (1.0, Some(-0.1 * unit.discharge_efficiency));
        }
        let outcome = dispatch::solve(&case, Options::on_threads(Some(1))).ok()?;
        let forced = |plan: &AgentPlan| plan.power[0] * (1.0 + SETPOINT_ROUNDING);
        (outcome.status != Status::NotConverged).then(|| outcome.agents.values().map(forced).collect())
    }

    /// The hours within `from..until` for which an agent is out.
    pub(super) fn hours_out(&self, id: &str, from: Time, until: Time) -> f64 {
        let outages = self.inputs.overrides.iter().filter(|order| order.is_for(id) && order.is_outage());
        outages.map(|order| hours(order.from.max(from), order.until.min(until)).max(0.0)).sum()
    }

    /// When the first step's setpoints end, which is early if an override does.
    pub(super) fn first_step_end(&self, frame: &TimeFrame) -> Time {
        let in_force = self.inputs.overrides.iter().filter(|order| order.is_active_at(frame.ahead));
        in_force.map(|order| order.until).fold(frame.time(1), Time::min)
    }
}

/// A plan has a flexible load's mean power, so a hold shrinks in a step for part of which it is away.
pub(super) fn scale_holds_to_presence(case: &mut Case, frame: &TimeFrame, presence: &Presence) {
    for Hold { agent, steps, power, .. } in std::mem::take(&mut case.holds) {
        let share = |step: usize| presence.share_present(&case.agents[agent].id, frame.part_ahead(step));
        let steps: Vec<_> =
            steps.map(|step| (step, Some(share(step)).filter(|share| *share > 0.0))).collect();
        for same in steps.chunk_by(|step, next| step.1 == next.1) {
            let (first, share) = same[0];
            let (steps, power) = (first..first + same.len(), power * share.unwrap_or(1.0));
            case.holds.push(Hold::new(agent, steps, power));
        }
    }
}
