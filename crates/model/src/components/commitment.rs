//! Unit commitment: the fields of an agent that the solver may switch on and off.

use crate::Series;
use crate::format::IfAbsent::{Optional, Required};
use crate::format::{Bounds, Context, FROM, FieldTable, LARGEST, Object, Shape, UNTIL, declare, field};

const STARTS: Shape = Shape::Integer(Bounds::new(0.0, LARGEST, "it cannot be negative, so give 0 or more"));

declare! {
    /// Unit commitment: lets the solver switch an agent on and off. Off, it has no power, running cost, emissions or reserve.
    struct Commitment, checked by check {
        amounts budgets = field("max_starts", STARTS, Optional, "The most starts over the horizon."),
            field("start_budgets", Shape::List(&Shape::Object(&START_BUDGET)), Optional,
                "In place of `max_starts`: limits for ranges of time that do not overlap.");
        /// The start-up cost: money for each start, also in the first step.
        start_cost: f64 = AMOUNT, Number(0.0);
        /// The shut-down cost: money for each stop, also in the first step.
        stop_cost: f64 = AMOUNT, Number(0.0);
        /// The minimum up time, rounded up to whole steps. Only the horizon's end may cut it short.
        min_up_minutes: f64 = AMOUNT, Number(0.0);
        /// The minimum down time, rounded up to whole steps.
        min_down_minutes: f64 = AMOUNT, Number(0.0);
        /// Where true, it is on whenever its limits allow.
        must_run: Series = Shape::Switch, Flag(false);
        /// Whether it is on before the first step.
        initially_on: bool = Shape::Flag, Flag(false);
        /// How long it has been on or off by then. Without it, its minimum up or down time has passed.
        initial_minutes: Option<f64> = AMOUNT, Optional;
        /// The terminal value: money taken off the cost if it is on in the last step.
        final_value: Option<f64> = NUMBER, Optional;
    }
    microgrid: Some(&STARTS_IN_A_MICROGRID),
    hints: &[("min_up_time", "did you mean 'min_up_minutes'?"), ("min_down_time", "did you mean 'min_down_minutes'?"),
             ("start_up_cost", "did you mean 'start_cost'?"), ("shut_down_cost", "did you mean 'stop_cost'?")],
    example: r#"{"start_cost": 2.5, "min_up_minutes": 60, "min_down_minutes": 30}"#,
}

#[rustfmt::skip]
const START_BUDGET: FieldTable = FieldTable {
    name: "StartBudget",
    about: "A limit on the starts within a range of time.",
    fields: &[FROM, UNTIL, field("max_starts", STARTS, Required, "The most starts within the range.")],
    example: r#"{"from": "2026-06-01T06:00:00+02:00", "until": "2026-06-01T08:00:00+02:00", "max_starts": 1}"#,
    ..FieldTable::PLAIN
};

#[rustfmt::skip]
const STARTS_IN_A_MICROGRID: FieldTable = FieldTable {
    name: "MicrogridCommitment",
    about: "Unit commitment: lets the runs switch an agent on and off. `initially_on` and `initial_minutes` apply until a plan or a reading tells more.",
    fields: &[field("max_starts", STARTS, Optional, "The most starts in each window or session of a load, else in each local day.")],
    dropped: &["start_budgets"],
    example: r#"{"start_cost": 2.5, "min_up_minutes": 60, "max_starts": 4}"#,
    ..FieldTable::PLAIN
};

impl Commitment {
    /// The start-up or shut-down cost of going from one state to the next.
    pub fn cost_between(&self, was_on: bool, is_on: bool) -> f64 {
        match (was_on, is_on) {
            (false, true) => self.start_cost,
            (true, false) => self.stop_cost,
            _ => 0.0,
        }
    }

    pub fn clear_costs(&mut self) {
        (self.start_cost, self.stop_cost, self.final_value) = (0.0, 0.0, None);
    }

    /// Also fills in the budgets. One in which no step starts limits nothing.
    fn check(&mut self, object: &Object, context: &Context) {
        self.budgets = context.budgets(object, ["max_starts", "start_budgets"], "start budget");
        self.budgets.retain(|budget| !budget.steps.is_empty());
    }
}
