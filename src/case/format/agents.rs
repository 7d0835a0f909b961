//! The fields of each kind of agent.

use super::Need::{Flag, Number, Optional, Required};
use super::{AMOUNT, AMOUNTS, Bounds, FROM, Field, LARGEST, NUMBER, SERIES, Shape, Table, field};

/// Each kind's name in the format, with its fields.
pub const KINDS: [(&str, &Table); 6] = [
    ("generator", &GENERATOR),
    ("renewable", &RENEWABLE),
    ("load", &LOAD),
    ("flexible_load", &FLEXIBLE_LOAD),
    ("storage", &STORAGE),
    ("grid", &GRID),
];

const ID: Field = field("id", Shape::Id, Required, "A name that no other agent has.");
const BUS: Field = field("bus", Shape::Id, Optional, "The agent's bus. Needed if the case has several.");
const CONVEX: Shape = Shape::Number(Bounds::new(
    0.0,
    LARGEST,
    "the curve must be convex, so give a quadratic term of 0 or more",
));
const EFFICIENCY: Shape =
    Shape::Number(Bounds::new(1e-6, 1.0, "an efficiency is above 0 and at most 1, so write 95% as 0.95"));
const LOSS: Shape =
    Shape::Number(Bounds::new(0.0, 0.999_999, "a share is from 0 to below 1, so write 2% as 0.02"));

const fn kind(name: &'static [&'static str]) -> Field {
    field("kind", Shape::Choice(name), Required, "The kind of agent.")
}

#[rustfmt::skip]
pub const GENERATOR: Table = Table {
    name: "Generator",
    about: "A source whose output can be chosen.",
    fields: &[
        ID, kind(&["generator"]), BUS,
        field("max_power", SERIES, Required, "The most power while online."),
        field("min_power", SERIES, Number(0.0), "The least power while online. Below 0, it can consume."),
        field("online", Shape::Switch, Flag(true), "Where false or 0, it has no power, cost or reserve."),
        field("cost", Shape::Object(&GENERATOR_COST), Optional, "Money per hour online. Without it, running is free."),
        field("emissions", Shape::Object(&EMISSIONS), Optional, "kg per hour, by output."),
        field("ramp_up", AMOUNT, Optional, "The fastest rise, in power per hour."),
        field("ramp_down", AMOUNT, Optional, "The fastest fall, in power per hour."),
        field("initial_power", NUMBER, Optional, "The power before the first step, from which the ramps count."),
    ],
    hints: &[("capacity", "did you mean 'max_power'?"), ("marginal_cost", "write \"cost\": {\"linear\": PRICE}")],
    example: r#"{"id": "diesel", "kind": "generator", "max_power": 60, "ramp_up": 120,
        "cost": {"linear": 0.29, "quadratic": 0.0006}, "emissions": {"linear": 0.74}}"#,
};

#[rustfmt::skip]
pub const GENERATOR_COST: Table = Table {
    name: "GeneratorCost",
    about: "Money per hour at power `p`: `constant + linear·p + quadratic·p²`, or else `points`.",
    fields: &[
        field("constant", NUMBER, Number(0.0), "Money per hour online."),
        field("linear", SERIES, Number(0.0), "Money per unit of energy."),
        field("quadratic", CONVEX, Number(0.0), "Money per hour and squared unit of power."),
        field("points", Shape::List(&Shape::Pair(&NUMBER)), Optional,
            "Two or more `[power, money per hour]` of a convex curve, by rising power. Its end pieces go on."),
    ],
    hints: &[],
    example: r#"{"linear": 0.29}"#,
};

#[rustfmt::skip]
pub const EMISSIONS: Table = Table {
    name: "GeneratorEmissions",
    about: "kg per hour at power `p`: `linear·p + quadratic·p²`.",
    fields: &[
        field("linear", SERIES, Number(0.0), "kg per unit of energy."),
        field("quadratic", CONVEX, Number(0.0), "kg per hour and squared unit of power."),
    ],
    hints: &[],
    example: r#"{"linear": 0.74}"#,
};

#[rustfmt::skip]
pub const RENEWABLE: Table = Table {
    name: "Renewable",
    about: "A source that gives at most what the weather allows.",
    fields: &[
        ID, kind(&["renewable"]), BUS,
        field("available", AMOUNTS, Required, "The power that it can give."),
        field("cost", SERIES, Number(0.0), "Money per unit of energy given."),
        field("curtailable", Shape::Flag, Flag(true), "Whether it may give less than is available."),
    ],
    hints: &[("max_power", "did you mean 'available'?")],
    example: r#"{"id": "roof", "kind": "renewable", "available": [2, 9, 21, 33]}"#,
};

#[rustfmt::skip]
pub const LOAD: Table = Table {
    name: "Load",
    about: "A demand that is fixed in time.",
    fields: &[
        ID, kind(&["load"]), BUS,
        field("demand", SERIES, Required, "The power that it takes. Below 0, it feeds in."),
        field("shed_cost", Shape::Object(&SHED_COST), Optional, "The cost of not serving it. Without it, all is served."),
    ],
    hints: &[("power", "did you mean 'demand'?")],
    example: r#"{"id": "workshop", "kind": "load", "demand": [12, 30, 34, 28], "shed_cost": {"linear": 4}}"#,
};

#[rustfmt::skip]
pub const SHED_COST: Table = Table {
    name: "ShedCost",
    about: "Money per hour for unserved power `s`: `linear·s + quadratic·s²`.",
    fields: &[
        field("linear", SERIES, Number(0.0), "Money per unit of energy not served."),
        field("quadratic", CONVEX, Number(0.0), "Money per hour and squared unit of power."),
    ],
    hints: &[],
    example: r#"{"linear": 4}"#,
};

#[rustfmt::skip]
pub const FLEXIBLE_LOAD: Table = Table {
    name: "FlexibleLoad",
    about: "A demand for energy whose timing can be chosen. It has `energy` or `sessions`.",
    fields: &[
        ID, kind(&["flexible_load"]), BUS,
        field("energy", AMOUNT, Optional, "The energy to take over the horizon."),
        field("sessions", Shape::List(&Shape::Object(&SESSION)), Optional,
            "In place of `energy`: needs in ranges of time that do not overlap. It takes nothing outside them."),
        field("max_power", AMOUNTS, Required, "The most power that it takes."),
        field("min_power", AMOUNTS, Number(0.0), "The least power that it takes."),
        field("shortfall_cost", AMOUNT, Optional, "Money per unit of energy not taken. Without it, all is taken."),
    ],
    hints: &[("demand", "did you mean 'energy'?")],
    example: r#"{"id": "van", "kind": "flexible_load", "energy": 18, "max_power": [11, 11, 11, 0]}"#,
};

pub const SESSION: Table = Table {
    name: "ChargingSession",
    about: "Energy that a flexible load takes within a range of time.",
    fields: &[
        FROM,
        field("until", Shape::Time, Required, "The end of the range. Part of a step counts as that part."),
        field("energy", AMOUNT, Required, "The energy to take within the range."),
    ],
    hints: &[],
    example: r#"{"from": "2026-06-01T06:00:00+02:00", "until": "2026-06-01T09:00:00+02:00", "energy": 18}"#,
};

#[rustfmt::skip]
pub const STORAGE: Table = Table {
    name: "Storage",
    about: "A store of energy. In one step it charges or discharges, never both.",
    fields: &[
        ID, kind(&["storage"]), BUS,
        field("capacity", AMOUNT, Required, "The energy that it holds when full."),
        field("initial_energy", AMOUNT, Required, "The energy at the start, at most `capacity`."),
        field("max_charge", AMOUNTS, Required, "The most power that it draws from its bus."),
        field("max_discharge", AMOUNTS, Required, "The most power that it gives to its bus."),
        field("charge_efficiency", EFFICIENCY, Number(1.0), "The share of the energy drawn that is stored."),
        field("discharge_efficiency", EFFICIENCY, Number(1.0), "The share of the energy released that reaches the bus."),
        field("self_discharge", LOSS, Number(0.0), "The share of the stored energy lost in an hour."),
        field("cycle_cost", AMOUNT, Number(0.0), "Money per unit of energy discharged."),
        field("min_energy", AMOUNTS, Number(0.0), "The least energy at a step's end."),
        field("max_energy", AMOUNTS, Optional, "The most energy at a step's end. Without it, `capacity`."),
        field("held_energy", AMOUNTS, Optional,
            "Energy that the plan keeps at a step's end, for balancing to draw on. It is let go where keeping it does harm."),
        field("final_energy", AMOUNT, Optional,
            "The least energy at the end. Without it and without `final_value`, `initial_energy`."),
        field("final_value", NUMBER, Optional, "Money per unit of energy left at the end, taken off the cost."),
    ],
    hints: &[("efficiency", "give 'charge_efficiency' and 'discharge_efficiency'"),
             ("max_power", "give 'max_charge' and 'max_discharge'"),
             ("soc", "give 'initial_energy', as energy and not as a share")],
    example: r#"{"id": "battery", "kind": "storage", "capacity": 40, "initial_energy": 15, "max_charge": 20,
        "max_discharge": 20, "charge_efficiency": 0.95, "discharge_efficiency": 0.95}"#,
};

#[rustfmt::skip]
pub const GRID: Table = Table {
    name: "Grid",
    about: "A connection to a utility. In one step it imports or exports, never both.",
    fields: &[
        ID, kind(&["grid"]), BUS,
        field("import_price", SERIES, Required, "Money paid per unit of energy imported."),
        field("export_price", SERIES, Optional, "Money earned per unit of energy exported. Without it, no export."),
        field("import_limit", AMOUNTS, Optional, "The most power imported. Without it there is no limit."),
        field("export_limit", AMOUNTS, Optional, "The most power exported. Without it there is no limit."),
        field("emissions", Shape::Object(&GRID_EMISSIONS), Optional, "The emissions of imported energy."),
        field("peak_charge", Shape::Object(&PEAK_CHARGE), Optional, "A charge on the highest import."),
    ],
    hints: &[("max_power", "did you mean 'import_limit'?")],
    example: r#"{"id": "utility", "kind": "grid", "import_price": [0.18, 0.34, 0.31, 0.22], "export_price": 0.07,
        "import_limit": 50}"#,
};

pub const GRID_EMISSIONS: Table = Table {
    name: "GridEmissions",
    about: "The emissions of imported energy.",
    fields: &[field("linear", AMOUNTS, Number(0.0), "kg per unit of energy imported.")],
    hints: &[],
    example: r#"{"linear": 0.35}"#,
};

#[rustfmt::skip]
pub const PEAK_CHARGE: Table = Table {
    name: "PeakCharge",
    about: "Paid once, on the part of the highest import that is above `already_reached`.",
    fields: &[
        field("price", AMOUNT, Required, "Money per unit of power."),
        field("already_reached", AMOUNT, Number(0.0), "The peak power that is paid for already."),
    ],
    hints: &[],
    example: r#"{"price": 9.5, "already_reached": 30}"#,
};
