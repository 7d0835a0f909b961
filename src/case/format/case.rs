//! The fields of a case, apart from its agents'.

use super::Need::{Flag, Number, Optional, Required, Text};
use super::{AMOUNT, AMOUNTS, Bounds, Field, LARGEST, NUMBER, Shape, Table, field};

/// In the order of `Setting`'s variants.
pub const SETTINGS: [&str; 6] = ["duca_i", "pextra", "pgc", "dpga", "dist_admm", "alt"];

/// In the order of `UseFirst`'s variants.
pub const SOURCES: [&str; 2] = ["stores", "grid"];

const COUNT: Shape = Shape::Integer(Bounds::new(1.0, LARGEST, "it must be 1 or more"));
const MINUTES: Shape = Shape::Integer(Bounds::new(1.0, 527_040.0, "it must be from 1 minute to a year"));
pub const FROM: Field = field("from", Shape::Time, Required, "The first moment of the range.");
const UNTIL: Field = field(
    "until",
    Shape::Time,
    Required,
    "The end of the range. A step belongs to the range in which it starts.",
);

#[rustfmt::skip]
pub const CASE: Table = Table {
    name: "Case",
    about: "One dispatch problem. Power is in `power_unit`, energy is that unit times hours, prices are money \
            per unit of energy, and emissions are in kg.",
    fields: &[
        field("name", Shape::Text, Optional, "A label for people."),
        field("power_unit", Shape::Choice(&["W", "kW", "MW"]), Text("kW"), "The unit of every power."),
        field("timezone", Shape::Text, Optional,
            "An IANA zone such as `Europe/Berlin`, for times without an offset and for messages."),
        field("horizon", Shape::Object(&HORIZON), Required, "The `start`, `step_minutes` and `steps` to plan."),
        field("buses", Shape::List(&Shape::Id), Optional, "The ids of the buses. Without it there is one, `main`."),
        field("lines", Shape::List(&Shape::Object(&LINE)), Optional, "The lines between buses."),
        field("agents", Shape::List(&Shape::Agent), Optional, "The devices. At least one, unless the case has `nodes`."),
        field("emission_cap", Shape::Object(&EMISSION_CAP), Optional, "Limits on the emissions of all agents together."),
        field("carbon_price", AMOUNT, Number(0.0), "Money per kg emitted, counted in the cost."),
        field("reserve", AMOUNTS, Optional, "The power that online generators together must keep unused."),
        field("links", Shape::List(&Shape::Pair(&Shape::Id)), Optional,
            "The pairs of agents that may exchange messages. They must join all agents. Without it, all may."),
        field("nodes", Shape::List(&Shape::NodeName), Optional, "The names of groups of agents that `ducagrid node` hosts."),
        field("series", Shape::Map(&TIMED_SERIES), Optional, "Timed data for references, by name."),
        field("solver", Shape::Object(&SOLVER), Optional, "Solver settings. No case needs any."),
        field("warnings", Shape::List(&Shape::Text), Optional,
            "Remarks that the result repeats. A stored case keeps those of its first reading here."),
    ],
    hints: &[("generators", "generators go in 'agents', with \"kind\": \"generator\""),
             ("loads", "loads go in 'agents', with \"kind\": \"load\"")],
    example: r#"{"name": "workshop", "horizon": {"start": "2026-06-01T06:00:00+02:00", "step_minutes": 60, "steps": 4},
        "agents": [
            {"id": "workshop", "kind": "load", "demand": [12, 30, 34, 28]},
            {"id": "roof", "kind": "renewable", "available": [2, 9, 21, 33]},
            {"id": "battery", "kind": "storage", "capacity": 40, "initial_energy": 15, "max_charge": 20,
             "max_discharge": 20, "charge_efficiency": 0.95, "discharge_efficiency": 0.95},
            {"id": "utility", "kind": "grid", "import_price": [0.18, 0.34, 0.31, 0.22], "export_price": 0.07}]}"#,
};

#[rustfmt::skip]
pub const HORIZON: Table = Table {
    name: "CaseHorizon",
    about: "The steps to plan, in elapsed time.",
    fields: &[
        field("start", Shape::Time, Required, "When the first step begins, such as `2026-06-01T00:00:00+02:00`."),
        field("step_minutes", MINUTES, Required, "The length of a step, in minutes."),
        field("steps", COUNT, Required, "The number of steps."),
    ],
    hints: &[("end", "give the number of 'steps' in its place")],
    example: r#"{"start": "2026-06-01T06:00:00+02:00", "step_minutes": 60, "steps": 4}"#,
};

#[rustfmt::skip]
pub const LINE: Table = Table {
    name: "Line",
    about: "A lossless line. Its flow is `(angle[from] − angle[to] − phase_shift) / reactance`.",
    fields: &[
        field("id", Shape::Id, Required, "A name that no other line has."),
        field("from", Shape::Id, Required, "The bus that a positive flow leaves."),
        field("to", Shape::Id, Required, "The bus that a positive flow enters."),
        field("reactance", NUMBER, Optional, "Radians per unit of power. Needed only for a line in a loop."),
        field("limit", AMOUNTS, Optional, "The most power in either direction. Without it there is no limit."),
        field("phase_shift", NUMBER, Number(0.0), "The shift of a phase-shifting transformer, in radians."),
        field("angle_limits", Shape::Pair(&NUMBER), Optional,
            "The least and greatest angle difference, in radians. Not enforced: the result warns of a breach."),
    ],
    hints: &[("capacity", "did you mean 'limit'?"), ("x", "did you mean 'reactance'?")],
    example: r#"{"id": "cable", "from": "yard", "to": "hall", "reactance": 0.04, "limit": 60}"#,
};

#[rustfmt::skip]
pub const EMISSION_CAP: Table = Table {
    name: "EmissionCap",
    about: "Limits on emissions: `total` or `budgets`, and `rate`.",
    fields: &[
        field("total", AMOUNT, Optional, "The most kg over the horizon."),
        field("budgets", Shape::List(&Shape::Object(&BUDGET)), Optional,
            "In place of `total`: caps for ranges of time that do not overlap."),
        field("rate", AMOUNTS, Optional, "The most kg per hour, in each step."),
    ],
    hints: &[],
    example: r#"{"total": 120, "rate": 45}"#,
};

pub const BUDGET: Table = Table {
    name: "EmissionBudget",
    about: "A cap on the emissions within a range of time.",
    fields: &[FROM, UNTIL, field("total", AMOUNT, Required, "The most kg within the range.")],
    hints: &[],
    example: r#"{"from": "2026-06-01T06:00:00+02:00", "until": "2026-06-01T08:00:00+02:00", "total": 70}"#,
};

#[rustfmt::skip]
pub const SOLVER: Table = Table {
    name: "SolverSettings",
    about: "How the solver runs. The defaults suit every case.",
    fields: &[
        field("tolerance", Shape::Number(Bounds::new(1e-12, 0.1, "it must be from 1e-12 to 0.1")), Number(1e-6),
            "The accepted error: for limits, as a share of the largest supply; for cost, of all absolute costs."),
        field("max_iterations", COUNT, Optional, "Stop after this many iterations."),
        field("time_limit_seconds", Shape::Number(Bounds::new(1e-9, 1e9, "it must be above 0 and at most 1e9")),
            Optional, "Stop after this many seconds."),
        field("algorithm", Shape::Choice(&["pro_duca", "duca"]), Text("pro_duca"),
            "`duca` is the method without its proximal term."),
        field("setting", Shape::Choice(&SETTINGS), Optional, "With `links`: how agents weigh their neighbours."),
        field("rho", Shape::Number(Bounds::new(1e-15, LARGEST, "it must be above 0")), Optional,
            "The method's penalty. Without it the solver chooses."),
        field("alpha", AMOUNT, Optional, "The weight of the proximal term. Without it the solver chooses."),
        field("accelerate", Shape::Flag, Flag(true), "Whether to speed the plain iteration up."),
        field("use_first", Shape::Choice(&SOURCES), Optional,
            "Among plans of equal cost, whether the `stores` or the `grid` serve demand first."),
    ],
    hints: &[],
    example: r#"{"tolerance": 0.0001, "time_limit_seconds": 10}"#,
};

#[rustfmt::skip]
pub const TIMED_SERIES: Table = Table {
    name: "TimedSeries",
    about: "Evenly spaced values, each of which holds for one interval.",
    fields: &[
        field("start", Shape::Time, Required, "When the first value begins to hold."),
        field("step_minutes", MINUTES, Required, "How long each value holds, in minutes."),
        field("values", Shape::List(&Shape::Reading), Required, "The values in order. Null is a gap."),
    ],
    hints: &[],
    example: r#"{"start": "2026-06-01T06:00:00+02:00", "step_minutes": 120, "values": [92.5, 71.1]}"#,
};

#[rustfmt::skip]
pub const REFERENCE: Table = Table {
    name: "SeriesReference",
    about: "`scale · value + offset`, where the value is the step's time-weighted mean of a timed series.",
    fields: &[
        field("series", Shape::Id, Required, "A key of the case's `series`, a column of a file, or a stored series."),
        field("scale", NUMBER, Number(1.0), "The factor, such as 0.001 for a price per MWh in a case in kW."),
        field("offset", NUMBER, Number(0.0), "Added after scaling, in the field's unit."),
        field("forecast", Shape::Flag, Flag(false),
            "In a microgrid: fill in what uploads do not cover, from the series' past and the agent's readings."),
    ],
    hints: &[("values", "timed data goes under the case's 'series', and {\"series\": NAME} refers to it")],
    example: r#"{"series": "spot", "scale": 0.001, "offset": 0.12}"#,
};
