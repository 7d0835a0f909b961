//! The fields that a microgrid has beyond a case's, and those of a measurement.
//! These tables drive both validation and the OpenAPI schemas.

use crate::case::format::Need::{Number, Optional, Required};
use crate::case::format::{AMOUNT, BUDGET, Bounds, NUMBER, SESSION, Shape, Table, field};

pub(super) const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

#[rustfmt::skip]
pub(crate) const WINDOW: Table = Table {
    name: "RecurringWindow",
    about: "Energy that a flexible load takes between two times of day, on each of some days.",
    fields: &[
        field("from", Shape::Text, Required, "The local time at which it opens, such as `17:00`."),
        field("until", Shape::Text, Required,
            "The local time at which it closes. If that is not after `from`, it is on the next day."),
        field("energy", AMOUNT, Required, "The energy to take each time."),
        field("days", Shape::List(&Shape::Choice(&WEEKDAYS)), Optional, "The days on which it opens. Without it, all."),
    ],
    hints: &[("to", "did you mean 'until'?"), ("start", "did you mean 'from'?"), ("end", "did you mean 'until'?")],
    example: r#"{"from": "17:00", "until": "07:00", "energy": 20}"#,
};

/// A microgrid's part of a flexible load.
#[rustfmt::skip]
pub(crate) const NEEDS: Table = Table {
    name: "MicrogridFlexibleLoad",
    about: "A demand for energy whose timing can be chosen. It has `windows`, `sessions` or both, or else `energy`.",
    fields: &[
        field("windows", Shape::List(&Shape::Object(&WINDOW)), Optional, "Needs that recur. They must not overlap."),
        field("sessions", Shape::List(&Shape::Object(&SESSION)), Optional,
            "One-off needs that do not overlap. Each replaces any occurrence of a window that it overlaps."),
        field("energy", AMOUNT, Optional, "The energy to take in each period of the horizon's length, from the first run on."),
    ],
    hints: &[],
    example: r#"{"id": "van", "kind": "flexible_load", "max_power": 11,
        "windows": [{"from": "17:00", "until": "07:00", "energy": 20}]}"#,
};

/// A microgrid's part of the emission cap.
#[rustfmt::skip]
pub(crate) const BUDGETS: Table = Table {
    name: "MicrogridEmissionCap",
    about: "Limits on emissions: `daily`, `budgets` or both, or else `total`; and `rate`.",
    fields: &[
        field("daily", AMOUNT, Optional, "The most kg in each local day."),
        field("budgets", Shape::List(&Shape::Object(&BUDGET)), Optional,
            "One-off caps that do not overlap. Each replaces `daily` on the days that it touches."),
        field("total", AMOUNT, Optional, "The most kg in each period of the horizon's length, from the first run on."),
    ],
    hints: &[],
    example: r#"{"daily": 120}"#,
};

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
    hints: &[],
    example: r#"{"price": 9.5, "billing_day": 1, "expected_peak": 45}"#,
};

#[rustfmt::skip]
pub(crate) const MEASUREMENT: Table = Table {
    name: "Measurement",
    about: "The state of some agents as metered at one moment.",
    fields: &[
        field("time", Shape::Time, Optional, "When it was metered. Without it, now."),
        field("agents", Shape::Map(&READING), Required, "The readings by agent id. Agents may be left out."),
    ],
    hints: &[("timestamp", "did you mean 'time'?")],
    example: r#"{"time": "2026-06-01T06:14:00+02:00", "agents": {"battery": {"energy": 21.5}, "utility": {"power": 12.1}}}"#,
};

#[rustfmt::skip]
pub(crate) const READING: Table = Table {
    name: "Reading",
    about: "One agent as metered: `energy`, `power` or both.",
    fields: &[
        field("energy", NUMBER, Optional,
            "What a store holds, or what a flexible load has had in its present window, in the power unit times hours."),
        field("power", NUMBER, Optional, "In the power unit, positive into the grid."),
    ],
    hints: &[("soc", "give the 'energy' that the store holds, not a percentage")],
    example: r#"{"energy": 21.5, "power": -4}"#,
};
