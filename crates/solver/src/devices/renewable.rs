//! A renewable source: curtailable to any part of what is available, or must-take.

use super::band::ORDINARY;
use super::{
    Band, Behaviour, Carries, Forecast, LAST_IN_TIES, Ladders, Outline, Parts, Planned, Purpose, Setup, Tilt,
    Unplanned, Want,
};
use ducagrid_model::{Renewable, Series};

impl Behaviour for Renewable {
    fn outline(&self) -> Outline<'_> {
        Outline {
            layer: 30,
            plural: "renewables",
            shades: ["#f2b824", "#8fbf3f", "#f7d774", "#c98f0a"],
            forecast: Some(Forecast::Weather(&self.available)),
            carries: Carries::Nothing,
            unplanned: Unplanned::Nothing,
            cut: [None, Some(20)],
            has_directions: false,
            emissions: None,
            tariff: None,
            limit_fields: [None, None],
        }
    }

    fn parts(&self, setup: &Setup) -> Parts<'_> {
        let mut parts = Parts::default();
        if self.curtailable {
            let available = |step| self.available.at(step);
            parts.bands.extend(Band::new(available, (&self.cost, 0.0), Purpose::Output, setup));
            return parts;
        }
        parts.fixed = Some((&self.available, 1.0));
        for step in 0..setup.horizon.steps {
            parts.fixed_cost.pay(setup.terms.money * self.cost.at(step) * self.available.at(step));
        }
        parts.bands.extend(Band::slack(|step| self.available.at(step), ORDINARY, setup));
        parts
    }

    fn size(&self, _: f64) -> f64 {
        self.available.size()
    }

    fn range(&self, step: usize, _: Option<f64>, _: f64) -> (f64, f64) {
        (if self.curtailable { 0.0 } else { self.available.at(step) }, self.available.at(step))
    }

    fn limit_in_words(&self, agent: Planned, step: usize, remedy: Want) -> Option<String> {
        let available = self.available.at(step);
        match remedy {
            Want::MorePower if available > 0.0 => {
                Some(format!("has only {} available", agent.show(available)))
            }
            Want::MorePower => Some("has no power available".into()),
            Want::LessPower => (!self.curtailable && available > 0.0).then(|| "cannot be curtailed".into()),
            Want::Reserve => None,
        }
    }

    fn ladders<'a>(&'a self, _: Planned<'a>) -> Ladders<'a> {
        // Must-take output that an infeasible case has curtailed is the first to come back.
        let cost = |step: usize| if self.curtailable { self.cost.at(step) } else { f64::MIN };
        Box::new(move |headroom| vec![(headroom.high, cost(headroom.step) - LAST_IN_TIES * headroom.nudge)])
    }

    fn tilt(&mut self, tilt: &Tilt) {
        tilt.shift(&mut self.cost, -1.0);
    }

    fn shut(&mut self, open: &[bool], _: f64) {
        self.available.keep_where(open);
    }

    fn forget_costs(&mut self) {
        self.cost = Series::Constant(0.0);
    }

    fn set_forecast(&mut self, values: Series) {
        self.available = values;
    }
}
