//! A renewable source: curtailable to any part of what is available, or must-take.

use std::borrow::Cow;

use super::band::ORDINARY;
use super::{
    AgentFacts, AgentParts, BaselineRule, Behaviour, ForecastInput, LAST_IN_TIES, Perturbation, PowerBand,
    PriceBands, Purpose, Remedy, ScheduledAgent, Setup, StateVariable,
};
use ducagrid_model::{Renewable, Series};

impl Behaviour for Renewable {
    fn facts(&self) -> AgentFacts<'_> {
        AgentFacts {
            layer: 30,
            plural: "renewables",
            shades: ["#f2b824", "#8fbf3f", "#f7d774", "#c98f0a"],
            forecast: Some(ForecastInput::Renewable(&self.available)),
            state: StateVariable::Nothing,
            baseline: BaselineRule::Nothing,
            trip_rank: [None, Some(20)],
            is_bidirectional: false,
            emissions: None,
            tariff: None,
            limit_fields: [None, None],
        }
    }

    fn parts(&self, setup: &Setup) -> AgentParts<'_> {
        let mut parts = AgentParts::default();
        if self.curtailable {
            let available = |step| self.available.at(step);
            let band = PowerBand::new(available, (&self.cost, 0.0), Purpose::Output, setup);
            parts.bands.extend(band.map(|band| band.held(|_| 0.0, setup)));
            return parts;
        }
        parts.fixed = Some((Cow::Borrowed(&self.available), 1.0));
        let costs = setup.weighted(|step| self.cost.at(step) * self.available.at(step));
        costs.into_iter().for_each(|cost| parts.fixed_cost.pay(cost));
        parts.bands.extend(PowerBand::slack(|step| self.available.at(step), ORDINARY, setup));
        parts
    }

    fn size(&self, _: f64) -> f64 {
        self.available.max_abs()
    }

    fn range(&self, step: usize, _: Option<f64>, _: f64) -> (f64, f64) {
        (if self.curtailable { 0.0 } else { self.available.at(step) }, self.available.at(step))
    }

    fn limit_in_words(&self, agent: ScheduledAgent, step: usize, remedy: Remedy) -> Option<String> {
        let available = self.available.at(step);
        match remedy {
            Remedy::MorePower if available > 0.0 => {
                Some(format!("has only {} available", agent.show(available)))
            }
            Remedy::MorePower => Some("has no power available".into()),
            Remedy::LessPower => (!self.curtailable && available > 0.0).then(|| "cannot be curtailed".into()),
            Remedy::Reserve => None,
        }
    }

    fn price_bands<'a>(&'a self, _: ScheduledAgent<'a>) -> PriceBands<'a> {
        // Must-take output that an infeasible case has curtailed is the first to come back.
        let cost = |step: usize| if self.curtailable { self.cost.at(step) } else { f64::MIN };
        Box::new(move |headroom| {
            vec![(headroom.high, cost(headroom.step) - LAST_IN_TIES * headroom.tie_break)]
        })
    }

    fn perturb_costs(&mut self, perturbation: &Perturbation) {
        perturbation.shift(&mut self.cost, -1.0);
    }

    fn restrict_to_steps(&mut self, open: &[bool], _: f64) {
        self.available.keep_where(open);
    }

    fn forget_costs(&mut self) {
        self.cost = Series::Constant(0.0);
    }

    fn set_forecast(&mut self, values: Series) {
        self.available = values;
    }
}
