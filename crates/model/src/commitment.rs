//! The fields of an agent that the plan may switch on and off.

use std::ops::Range;

use crate::format::Need::{Optional, Required};
use crate::format::{Bounds, Context, FROM, LARGEST, Object, Quota, Shape, Table, declare, field};
use crate::series::Series;

const STARTS: Shape = Shape::Integer(Bounds::new(0.0, LARGEST, "it cannot be negative, so give 0 or more"));

declare! {
    /// Lets the plan switch an agent. Off, it has no power, running cost, emissions or reserve.
    struct Commitment, checked by check {
        quotas budgets = field("max_starts", STARTS, Optional, "The most starts over the horizon."),
            field("start_budgets", Shape::List(&Shape::Object(&START_BUDGET)), Optional,
                "In place of `max_starts`: limits for ranges of time that do not overlap.");
        /// Money for each start, also in the first step.
        start_cost: f64 = AMOUNT, Number(0.0);
        /// Money for each stop, also in the first step.
        stop_cost: f64 = AMOUNT, Number(0.0);
        /// The shortest run, rounded up to whole steps. Only the horizon's end may cut it short.
        min_up_minutes: f64 = AMOUNT, Number(0.0);
        /// The shortest rest, rounded up to whole steps.
        min_down_minutes: f64 = AMOUNT, Number(0.0);
        /// Where true, it is on if it may be.
        must_run: Series = Shape::Switch, Flag(false);
        /// Its state before the first step.
        initially_on: bool = Shape::Flag, Flag(false);
        /// How long it has been in that state. Without it, long enough.
        initial_minutes: Option<f64> = AMOUNT, Optional;
        /// Money taken off the cost if it is on in the last step.
        final_value: Option<f64> = NUMBER, Optional;
    }
    microgrid: Some(&STARTS_IN_A_MICROGRID),
    hints: &[("min_up_time", "did you mean 'min_up_minutes'?"), ("min_down_time", "did you mean 'min_down_minutes'?"),
             ("start_up_cost", "did you mean 'start_cost'?"), ("shut_down_cost", "did you mean 'stop_cost'?")],
    example: r#"{"start_cost": 2.5, "min_up_minutes": 60, "min_down_minutes": 30}"#,
}

#[rustfmt::skip]
const START_BUDGET: Table = Table {
    name: "StartBudget",
    about: "A limit on the starts within a range of time.",
    fields: &[
        FROM,
        field("until", Shape::Time, Required, "The end of the range. A step belongs to the range in which it starts."),
        field("max_starts", STARTS, Required, "The most starts within the range."),
    ],
    example: r#"{"from": "2026-06-01T06:00:00+02:00", "until": "2026-06-01T08:00:00+02:00", "max_starts": 1}"#,
    ..Table::PLAIN
};

#[rustfmt::skip]
const STARTS_IN_A_MICROGRID: Table = Table {
    name: "MicrogridCommitment",
    about: "Lets the runs switch an agent. `initially_on` and `initial_minutes` hold until a plan or a reading tells more.",
    fields: &[field("max_starts", STARTS, Optional, "The most starts in each window or session of a load, else in each local day.")],
    dropped: &["start_budgets"],
    example: r#"{"start_cost": 2.5, "min_up_minutes": 60, "max_starts": 4}"#,
    ..Table::PLAIN
};

impl Commitment {
    /// What it costs to go from one state to the next.
    pub fn cost_between(&self, was_on: bool, is_on: bool) -> f64 {
        match (was_on, is_on) {
            (false, true) => self.start_cost,
            (true, false) => self.stop_cost,
            _ => 0.0,
        }
    }

    pub fn forget_costs(&mut self) {
        (self.start_cost, self.stop_cost, self.final_value) = (0.0, 0.0, None);
    }

    /// Also fills in the budgets. One in which no step starts limits nothing.
    fn check(&mut self, object: &Object, context: &Context) {
        let ranges = context.amounts(object, ["max_starts", "start_budgets"], "start budget");
        for (Range { start, end }, amount) in ranges.unwrap_or_default() {
            let steps = start.ceil() as usize..end.ceil() as usize;
            self.budgets.extend((!steps.is_empty()).then_some(Quota { steps, amount }));
        }
    }
}
