//! The fields of an override and a session.

use ducagrid_model::format::Need::{Optional, Required};
use ducagrid_model::format::{AMOUNT, Field, NUMBER, Shape, Table, field};

const AGENT: Field = field("agent", Shape::Id, Optional, "The id of an agent.");
const LINE: Field = field("line", Shape::Id, Optional, "The id of a line.");
const FROM: Field = field("from", Shape::Time, Optional, "When it begins. Without it, now.");
const REASON: Field =
    field("reason", Shape::Text, Optional, "Why, for whoever looks later. Up to 500 characters.");
const ORDER_HINTS: &[(&str, &str)] =
    &[("to", "did you mean 'until'?"), ("end", "did you mean 'until'?"), ("start", "did you mean 'from'?")];

#[rustfmt::skip]
pub const OVERRIDE: Table = Table {
    name: "OverrideRequest",
    about: "An `agent` or a `line` with `available: false`, or an `agent` with a `power`.",
    fields: &[
        AGENT,
        LINE,
        FROM,
        field("until", Shape::Time, Required, "When it ends by itself."),
        field("available", Shape::Flag, Optional, "False takes the agent or the line out of service."),
        field("power", NUMBER, Optional, "The power to hold the agent at, in the power unit, positive into the grid."),
        REASON,
    ],
    hints: ORDER_HINTS,
    example: r#"{"agent": "utility", "available": false, "until": "2036-06-01T12:00:00+02:00", "reason": "The grid is down"}"#,
    ..Table::PLAIN
};

#[rustfmt::skip]
pub const SESSION: Table = Table {
    name: "SessionRequest",
    about: "Energy that a flexible load is to take, such as a vehicle that has plugged in.",
    fields: &[
        field("agent", Shape::Id, Required, "The id of a flexible load."),
        FROM,
        field("until", Shape::Time, Required, "When it must have its energy."),
        field("energy", AMOUNT, Required, "The energy to take, in the power unit times hours."),
        REASON,
    ],
    hints: ORDER_HINTS,
    example: r#"{"agent": "van", "until": "2036-06-01T12:00:00+02:00", "energy": 18}"#,
    ..Table::PLAIN
};

pub const TARGET: Table = Table {
    name: "Target",
    about: "An `agent` or a `line`.",
    fields: &[AGENT, LINE],
    example: r#"{"agent": "utility"}"#,
    ..Table::PLAIN
};
