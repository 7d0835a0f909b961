//! The overrides in one run.

use super::run::MpcRun;
use crate::orders::{Override, apply_outages};
use crate::time::{Time, hours};
use ducagrid_model::wording::quote;
use ducagrid_model::{Case, Hold, Series};
use ducagrid_solver::devices::{ForecastInput, HasBehaviour};

impl MpcRun<'_> {
    /// Puts the overrides into `case`, and returns those that lie within its horizon.
    pub(super) fn apply_overrides(&self, case: &mut Case) -> Vec<Override> {
        let grid = &case.horizon.clone();
        let is_in_horizon = |order: &&Override| !grid.steps_between(order.from, order.until).is_empty();
        let overrides: Vec<Override> = self.inputs.overrides.iter().filter(is_in_horizon).cloned().collect();
        for line in apply_outages(case, &overrides, |order, step| order.applies_in_step(grid, step)) {
            case.warnings.push(format!(
                "Line {} lies in a loop, so this plan keeps it as it is now. A new one is made when that changes.",
                quote(&line)
            ));
        }
        if overrides.is_empty() {
            return overrides;
        }
        for (index, agent) in case.agents.iter_mut().enumerate() {
            let orders: Vec<_> = overrides.iter().filter(|order| order.is_for(&agent.id)).collect();
            let power = |step: usize| {
                let governing = || orders.iter().copied().filter(|order| order.applies_in_step(grid, step));
                let is_out = governing().any(Override::is_outage);
                if is_out { None } else { governing().find_map(|order| order.power) }
            };
            let powers: Vec<Option<f64>> = (0..grid.steps).map(power).collect();
            // The operator knows better than the forecast what a load takes, but cannot order more PV.
            let ordered = |forecast: ForecastInput, step: usize| match (forecast, powers[step]) {
                (ForecastInput::Demand(_), Some(power)) => -power,
                (ForecastInput::Renewable(available), Some(power)) => power.clamp(0.0, available.at(step)),
                (_, None) => forecast.signed().0.at(step),
            };
            if let Some(forecast) = agent.facts().forecast
                && powers.iter().any(Option::is_some)
            {
                let values = (0..grid.steps).map(|step| ordered(forecast, step)).collect();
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
        overrides
    }

    /// The hours within `from..until` for which an agent is out.
    pub(super) fn hours_out(&self, id: &str, from: Time, until: Time) -> f64 {
        let outages = self.inputs.overrides.iter().filter(|order| order.is_for(id) && order.is_outage());
        outages.map(|order| hours(order.from.max(from), order.until.min(until)).max(0.0)).sum()
    }
}
