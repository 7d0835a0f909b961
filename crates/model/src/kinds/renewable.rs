//! The fields of a renewable source.

use crate::format::declare;
use crate::series::Series;

declare! {
    /// A source that gives at most what the weather allows.
    struct Renewable, kind "renewable" {
        /// The power that it can give.
        available: Series = Shape::Series(Bounds::NOT_NEGATIVE, Meaning::Available, Quantity::Power), Required;
        /// Money per unit of energy given.
        cost: Series = PRICES, Number(0.0);
        /// Whether it may give less than is available.
        curtailable: bool = Shape::Flag, Flag(true);
    }
    hints: &[("max_power", "did you mean 'available'?")],
    example: r#"{"id": "roof", "kind": "renewable", "available": [2, 9, 21, 33]}"#,
}
