//! The fields of a case's forecast errors: the ways in which its loads and renewables may turn out.

use crate::format::{Bus, Context, Object, declare};
use crate::{Case, Series};

/// Bounds the work of valuing stored energy, which follows each scenario from each state of charge.
const MOST_SCENARIOS: usize = 100;

declare! {
    /// Scenarios of the forecast error at one bus. Storage is scheduled to cost the least in their mean.
    struct ForecastErrors, checked by check {
        /// The bus. Needed if the case has several.
        bus: Bus = Shape::Id, Optional;
        /// Those in the same place of each bus's list come true together.
        scenarios: Vec<ErrorScenario> = Shape::List(&Shape::Object(ErrorScenario::TABLE)), Required;
    }
    example: r#"{"bus": "main", "scenarios": [{"net_demand": [0, 4, 9, 2]}, {"net_demand": -3}]}"#,
}

declare! {
    /// One way in which the forecasts may be wrong.
    struct ErrorScenario {
        /// By how much the loads less the renewables are above their forecast.
        net_demand: Series = FLOW, Required;
        /// How likely it is, relative to the others. With several buses, the first one's weights count.
        weight: f64 = Shape::Number(Bounds::new(1e-6, 1e6, "it must be from 1e-6 to 1e6")), Number(1.0);
    }
    example: r#"{"net_demand": [0, 4, 9, 2]}"#,
}

impl ForecastErrors {
    fn check(&mut self, object: &Object, context: &Context) {
        if !object.has("bus") {
            self.bus = context.own_bus(object, "the errors are");
        }
        if self.scenarios.len() > MOST_SCENARIOS {
            object.fault(
                "scenarios",
                format_args!("the list passes the limit of {MOST_SCENARIOS}; give fewer"),
            );
        }
    }
}

#[doc(hidden)]
impl Case {
    /// The largest of its forecast errors in a step, in either direction.
    pub fn largest_error(&self, step: usize) -> f64 {
        let scenarios = self.forecast_errors.iter().flat_map(|errors| &errors.scenarios);
        scenarios.map(|scenario| scenario.net_demand.at(step).abs()).fold(0.0, f64::max)
    }
}
