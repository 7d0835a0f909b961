//! The fields of a line.

use crate::Series;
use crate::format::{Bus, Context, NO_BUS, Object, declare};

declare! {
    /// A lossless line under DC power flow. Its flow is `(angle[from] − angle[to] − phase_shift) / reactance`.
    struct Line, checked by check {
        /// A name that no other line has.
        id: String = Shape::Id, Required;
        /// The bus that a positive flow leaves.
        from: Bus = Shape::Id, Required;
        /// The bus that a positive flow enters.
        to: Bus = Shape::Id, Required;
        /// Radians per unit of power. Needed only for a line in a loop.
        reactance: f64 = NUMBER, Optional;
        /// The most power in either direction. Without it there is no limit.
        limit: Option<Series> = CEILING, Optional;
        /// The shift of a phase-shifting transformer, in radians.
        phase_shift: f64 = NUMBER, Number(0.0);
        /// The least and greatest angle difference, in radians. Not enforced: the result warns of a breach.
        angle_limits: Option<(f64, f64)> = Shape::Pair(&NUMBER), Optional;
    }
    hints: &[("capacity", "did you mean 'limit'?"), ("x", "did you mean 'reactance'?")],
    example: r#"{"id": "cable", "from": "yard", "to": "hall", "reactance": 0.04, "limit": 60}"#,
}

impl Line {
    /// Whether its ends have been read without a fault.
    pub(crate) fn is_sound(&self) -> bool {
        self.from != self.to && self.from.max(self.to) != NO_BUS
    }

    fn check(&mut self, object: &Object, _: &Context) {
        if self.from == self.to && self.from != NO_BUS {
            object.fault("to", "both ends are at one bus; join two buses");
        }
        if self.angle_limits.is_some_and(|(least, greatest)| least > greatest) {
            object.fault("angle_limits", "the limits are reversed; put the least first");
        }
        // Outside all loops, any reactance gives the same flow.
        if !object.has("reactance") {
            self.reactance = 1.0;
        }
    }
}
