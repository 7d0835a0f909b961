//! The fields of a measurement.

use ducagrid_model::CELSIUS;
use ducagrid_model::format::Need::{Optional, Required};
use ducagrid_model::format::{NUMBER, Shape, Table, field};

#[rustfmt::skip]
pub const MEASUREMENT: Table = Table {
    name: "Measurement",
    about: "The state of some agents as metered at one moment.",
    fields: &[
        field("time", Shape::Time, Optional, "When it was metered. Without it, now."),
        field("agents", Shape::Map(&READING), Required, "The readings by agent id. Agents may be left out."),
    ],
    hints: &[("timestamp", "did you mean 'time'?")],
    example: r#"{"time": "2026-06-01T06:14:00+02:00", "agents": {"battery": {"energy": 21.5}, "utility": {"power": 12.1}}}"#,
    ..Table::PLAIN
};

#[rustfmt::skip]
pub const READING: Table = Table {
    name: "Reading",
    about: "One agent as metered: any of `energy`, `power`, `on` and `temperature`.",
    fields: &[
        field("energy", NUMBER, Optional,
            "What a store holds, or what a flexible load has had in its present window, in the power unit times hours."),
        field("power", NUMBER, Optional, "In the power unit, positive into the grid."),
        field("on", Shape::Flag, Optional, "Whether an agent with a `commitment` runs. Without it, its power tells."),
        field("temperature", Shape::Number(CELSIUS), Optional, "That of a thermal load, in °C."),
    ],
    hints: &[("soc", "give the 'energy' that the store holds, not a percentage")],
    example: r#"{"energy": 21.5, "power": -4}"#,
    ..Table::PLAIN
};
