//! The fields of a grid tie.

use crate::case::format::Need::{Number, Optional};
use crate::case::format::{AMOUNT, Bounds, Shape, Table, declare, field};
use crate::case::series::Series;

declare! {
    /// A connection to a utility. In one step it imports or exports, never both.
    struct Grid, kind "grid" {
        /// Money paid per unit of energy imported.
        import_price: Series = PRICES, Required;
        /// Money earned per unit of energy exported. Without it, no export.
        export_price: Option<Series> = PRICES, Optional;
        /// The most power imported. Without it there is no limit.
        import_limit: Option<Series> = CEILING, Optional;
        /// The most power exported. Without it there is no limit.
        export_limit: Option<Series> = CEILING, Optional;
        /// The emissions of imported energy.
        emissions: Option<GridEmissions> = Shape::Object(GridEmissions::TABLE), Optional;
        /// A charge on the highest import.
        peak_charge: Option<PeakCharge> = Shape::Object(PeakCharge::TABLE), Optional;
    }
    hints: &[("max_power", "did you mean 'import_limit'?")],
    example: r#"{"id": "utility", "kind": "grid", "import_price": [0.18, 0.34, 0.31, 0.22], "export_price": 0.07,
        "import_limit": 50}"#,
}

declare! {
    /// The emissions of imported energy.
    struct GridEmissions {
        /// kg per unit of energy imported.
        linear: Series = Shape::Series(Bounds::NOT_NEGATIVE, Meaning::Rate), Number(0.0);
    }
    example: r#"{"linear": 0.35}"#,
}

declare! {
    /// Paid once, on the part of the highest import that is above `already_reached`.
    struct PeakCharge {
        /// Money per unit of power.
        price: f64 = AMOUNT, Required;
        /// The peak power that is paid for already.
        already_reached: f64 = AMOUNT, Number(0.0);
    }
    microgrid: Some(&BILLING),
    example: r#"{"price": 9.5, "already_reached": 30}"#,
}

/// A microgrid's part of a peak charge.
#[rustfmt::skip]
pub(crate) const BILLING: Table = Table {
    name: "MicrogridPeakCharge",
    about: "Paid each billing month on its highest import. `already_reached` counts in the month in which it is set.",
    fields: &[
        field("billing_day", Shape::Integer(Bounds::new(1.0, 28.0, "it must be a day from 1 to 28")), Number(1.0),
            "The day of the month on which a billing month begins, at local midnight."),
        field("expected_peak", AMOUNT, Optional,
            "The import that each month will reach anyway. Runs spend nothing to stay below it. Without it, they learn it."),
    ],
    example: r#"{"price": 9.5, "billing_day": 1, "expected_peak": 45}"#,
    ..Table::PLAIN
};

impl Grid {
    pub fn imports_freely(&self) -> bool {
        self.import_limit.is_none()
    }

    pub fn exports_freely(&self) -> bool {
        self.export_price.is_some() && self.export_limit.is_none()
    }

    /// kg for each unit of energy imported.
    pub fn emission_rate(&self, step: usize) -> f64 {
        self.emissions.as_ref().map_or(0.0, |emissions| emissions.linear.at(step))
    }

    /// What one more unit of imported energy costs, if a kg costs `emission_price`.
    pub fn import_cost(&self, step: usize, emission_price: f64) -> f64 {
        self.import_price.at(step) + emission_price * self.emission_rate(step)
    }
}
