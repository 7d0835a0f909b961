//! The fields of a case's forecast errors: the ways in which its loads and renewables may turn out.

use crate::Series;
use crate::format::{Bus, Context, Object, declare};

/// Bounds the work of valuing stored energy, which follows each scenario from each state of charge.
const MOST_SCENARIOS: usize = 100;

declare! {
    /// Scenarios of the forecast error at one bus. Storage is scheduled to cost the least in their mean.
    struct ForecastErrors, checked by check {
        /// The bus. Needed if the case has several.
        bus: Bus = Shape::Id, Optional;
        /// They are equally likely. Those in the same place of each bus's list come true together.
        scenarios: Vec<ErrorScenario> = Shape::List(&Shape::Object(ErrorScenario::TABLE)), Required;
    }
    example: r#"{"bus": "main", "scenarios": [{"net_demand": [0, 4, 9, 2]}, {"net_demand": -3}]}"#,
}

declare! {
    /// One way in which the forecasts may be wrong.
    struct ErrorScenario {
        /// By how much the loads less the renewables are above their forecast.
        net_demand: Series = FLOW, Required;
    }
    example: r#"{"net_demand": [0, 4, 9, 2]}"#,
}

impl ForecastErrors {
    fn check(&mut self, object: &Object, _: &Context) {
        if self.scenarios.len() > MOST_SCENARIOS {
            object.fault(
                "scenarios",
                format_args!("the list passes the limit of {MOST_SCENARIOS}; give fewer"),
            );
        }
    }
}
