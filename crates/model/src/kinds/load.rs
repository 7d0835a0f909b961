//! The fields of a load.

use crate::Series;
use crate::format::declare;

declare! {
    /// A demand that is fixed in time.
    struct Load, kind "load" {
        /// The power that it takes. Below 0, it feeds in.
        demand: Series = Shape::Series(Bounds::ANY, SeriesRole::Demand, Quantity::Power), Required;
        /// The cost of load shedding (the value of lost load). Without it, all is served.
        shed_cost: Option<ShedCost> = Shape::Object(ShedCost::TABLE), Optional;
    }
    hints: &[("power", "did you mean 'demand'?")],
    example: r#"{"id": "workshop", "kind": "load", "demand": [12, 30, 34, 28], "shed_cost": {"linear": 4}}"#,
}

declare! {
    /// Money per hour for unserved power `s`: `linear·s + quadratic·s²`.
    struct ShedCost {
        /// Money per unit of unserved energy.
        linear: Series = PRICES, Number(0.0);
        /// Money per hour and squared unit of power.
        quadratic: f64 = CONVEX, Number(0.0);
    }
    example: r#"{"linear": 4}"#,
}
