//! The fields of a renewable source.

use crate::Series;
use crate::format::declare;

declare! {
    /// A renewable source, such as PV or wind, that gives at most its available power.
    struct Renewable, kind "renewable" {
        /// The power that it can give.
        available: Series = Shape::Series(Bounds::NOT_NEGATIVE, SeriesRole::Available, Quantity::Power), Required;
        /// Money per unit of energy given.
        cost: Series = PRICES, Number(0.0);
        /// Whether it may be curtailed below its available power.
        curtailable: bool = Shape::Flag, Flag(true);
    }
    hints: &[("max_power", "did you mean 'available'?")],
    example: r#"{"id": "roof", "kind": "renewable", "available": [2, 9, 21, 33]}"#,
}
