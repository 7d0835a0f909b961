//! The overrides in one run.

use super::Run;
use crate::case::wording::quote;
use crate::case::{Case, Hold, Series};
use crate::devices::Forecast;
use crate::rolling::Time;
use crate::rolling::overrides::shut_out;
use crate::rolling::presence::Presence;
use crate::rolling::view::View;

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
