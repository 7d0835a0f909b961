//! The fields of the limits on emissions.

use crate::Series;
use crate::format::IfAbsent::{Optional, Required};
use crate::format::{AMOUNT, Context, FROM, FieldTable, Object, Shape, UNTIL, declare, field};

declare! {
    /// Limits on emissions: `total` or `budgets`, and `rate`.
    struct EmissionCap, checked by check {
        amounts budgets = field("total", AMOUNT, Optional, "The emission budget: the most kg over the horizon."),
            field("budgets", Shape::List(&Shape::Object(&BUDGET)), Optional,
                "In place of `total`: emission budgets for ranges of time that do not overlap.");
        /// The most kg per hour, in each step.
        rate: Option<Series> = Shape::Series(Bounds::NOT_NEGATIVE, SeriesRole::Ceiling, Quantity::Other), Optional;
    }
    microgrid: Some(&MICROGRID_EMISSION_CAP),
    example: r#"{"total": 120, "rate": 45}"#,
}

#[rustfmt::skip]
const BUDGET: FieldTable = FieldTable {
    name: "EmissionBudget",
    about: "A cap on the emissions within a range of time.",
    fields: &[FROM, UNTIL, field("total", AMOUNT, Required, "The most kg within the range.")],
    example: r#"{"from": "2026-06-01T06:00:00+02:00", "until": "2026-06-01T08:00:00+02:00", "total": 70}"#,
    ..FieldTable::PLAIN
};

/// The fields that the emission cap has only in a microgrid.
#[rustfmt::skip]
pub const MICROGRID_EMISSION_CAP: FieldTable = FieldTable {
    name: "MicrogridEmissionCap",
    about: "Limits on emissions: `daily`, `budgets` or both, or else `total`; and `rate`.",
    fields: &[
        field("daily", AMOUNT, Optional, "The most kg in each local day."),
        field("budgets", Shape::List(&Shape::Object(&BUDGET)), Optional,
            "One-off caps that do not overlap. Each replaces `daily` on the days that it touches."),
        field("total", AMOUNT, Optional, "The most kg in each period of the horizon's length, from the first run on."),
    ],
    example: r#"{"daily": 120}"#,
    ..FieldTable::PLAIN
};

impl EmissionCap {
    /// Also fills in the budgets.
    fn check(&mut self, object: &Object, context: &Context) {
        self.budgets = context.budgets(object, ["total", "budgets"], "emission budget");
        for _ in self.budgets.iter().filter(|budget| budget.steps.is_empty()) {
            let cure = "widen it or remove it";
            let message = format_args!("no step of the horizon starts within one of the ranges; {cure}");
            object.fault("budgets", message);
        }
    }

    pub fn limits_anything(&self) -> bool {
        self.rate.is_some() || !self.budgets.is_empty()
    }
}
