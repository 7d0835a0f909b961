//! The overrides in one run.

use super::Run;
use crate::orders::{Presence, shut_out};
use crate::time::{Time, View, hours};
use ducagrid_model::wording::quote;
use ducagrid_model::{Case, Hold, Series, Storage};
use ducagrid_solver::devices::{Forecast, HasBehaviour, ROUNDING, forget_all_but_demand};
use ducagrid_solver::dispatch::{self, AgentPlan, Options, Status};

impl Run<'_> {
    /// Puts the overrides into `case`, and notes those that it has in `presence`.
    pub(super) fn apply_overrides(&self, case: &mut Case, view: &View, presence: &mut Presence) {
        let in_view =
            self.known.overrides.iter().filter(|own| own.until > view.ahead && own.from < view.end());
        presence.overrides = in_view.cloned().collect();
        let overrides = &presence.overrides;
        for line in shut_out(case, overrides, |own, step| own.governs(view, step)) {
            case.warnings.push(format!(
                "Line {} lies in a loop, so this plan keeps it as it is now. A new one is made when that changes.",
                quote(&line)
            ));
        }
        for (index, agent) in case.agents.iter_mut().enumerate().filter(|_| !overrides.is_empty()) {
            let own: Vec<_> = overrides.iter().filter(|own| own.is_for(&agent.id)).collect();
            let power = |step: usize| {
                let governing = || own.iter().filter(|own| own.governs(view, step));
                governing().find_map(|own| own.power).filter(|_| !governing().any(|own| own.shuts()))
            };
            let powers: Vec<Option<f64>> = (0..view.steps).map(power).collect();
            let forecast = agent.outline().forecast.filter(|_| powers.iter().any(Option::is_some));
            // The operator knows better than the forecast what a load takes, but cannot order more sun.
            let ordered = |forecast: Forecast, step: usize| match (forecast, powers[step]) {
                (Forecast::Demand(_), Some(power)) => -power,
                (Forecast::Weather(available), Some(power)) => power.clamp(0.0, available.at(step)),
                (_, None) => forecast.signed().0.at(step),
            };
            if let Some(values) = forecast.map(|own| (0..view.steps).map(|step| ordered(own, step)).collect())
            {
                agent.behaviour_mut().set_forecast(Series::Steps(values));
            }
            let mut start = 0;
            for same in
                powers.chunk_by(|one, next| one == next).filter(|_| agent.outline().demand().is_none())
            {
                let steps = start..start + same.len();
                start = steps.end;
                case.holds.extend(same[0].map(|power| Hold { agent: index, steps, power }));
            }
        }
    }

    /// By agent, its power in a first step that is followed only in part, if stores do no more than demand and
    /// overrides need of them. A store is credited or debited by that, for the rest of the step.
    pub(super) fn powers_forced_at_first(&self, view: View) -> Option<Vec<f64>> {
        let is_overridden = self.known.overrides.iter().any(|own| own.holds_at(view.ahead));
        if !is_overridden || (view.ahead, self.first_step_end(&view)) == (view.start, view.time(1)) {
            return None;
        }
        let mut case = self.draft(View { steps: 1, ..view }).ok()?.prepared.case;
        forget_all_but_demand(&mut case);
        // A store's limits on power are already those that its energy allows for the time that counts.
        for (_, store) in case.all_mut::<Storage>() {
            let moved =
                view.dt() * (store.max_charge.at(0) + store.max_discharge.at(0) / store.discharge_efficiency);
            (store.initial_energy, store.capacity) = (2.0 * moved, 4.0 * moved);
            (store.min_energy, store.max_energy) = (Series::Constant(0.0), Series::Constant(store.capacity));
            (store.inflow, store.self_discharge) = (None, 0.0);
            // Both directions cost something.
            (store.cycle_cost, store.final_value) = (1.0, Some(-0.1 * store.discharge_efficiency));
        }
        let outcome = dispatch::solve(&case, Options::on_threads(Some(1))).ok()?;
        let forced = |plan: &AgentPlan| plan.power[0] * (1.0 + ROUNDING);
        (outcome.status != Status::NotConverged).then(|| outcome.agents.values().map(forced).collect())
    }

    /// The hours within `from..until` for which an agent is out.
    pub(super) fn hours_out(&self, id: &str, from: Time, until: Time) -> f64 {
        let own = self.known.overrides.iter().filter(|own| own.is_for(id) && own.shuts());
        own.map(|own| hours(own.from.max(from), own.until.min(until)).max(0.0)).sum()
    }

    /// When the first step's setpoints end, which is early if an override does.
    pub(super) fn first_step_end(&self, view: &View) -> Time {
        let in_force = self.known.overrides.iter().filter(|own| own.holds_at(view.ahead));
        in_force.map(|own| own.until).fold(view.time(1), Time::min)
    }
}

/// A plan has a flexible load's mean power, so a hold shrinks in a step for part of which it is away.
pub(super) fn hold_only_while_there(case: &mut Case, view: &View, presence: &Presence) {
    for Hold { agent, steps, power } in std::mem::take(&mut case.holds) {
        let share = |step: usize| presence.share_there(&case.agents[agent].id, view.counted(step));
        let steps: Vec<_> =
            steps.map(|step| (step, Some(share(step)).filter(|share| *share > 0.0))).collect();
        for same in steps.chunk_by(|one, next| one.1 == next.1) {
            let (first, share) = same[0];
            case.holds.push(Hold {
                agent,
                steps: first..first + same.len(),
                power: power * share.unwrap_or(1.0),
            });
        }
    }
}
