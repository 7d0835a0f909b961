//! The fields of a flexible load, and how its sessions are laid over the steps of a horizon.

use std::ops::Range;

use crate::format::IfAbsent::{Optional, Required};
use crate::format::{
    AMOUNT, CLOSES, Context, FROM, FieldTable, OPENS, Object, PeriodAmount, Shape, WEEKDAYS, declare, field,
};
use crate::json::Json;
use crate::wording::quote;
use crate::{Commitment, Series, TimeGrid};

declare! {
    /// A load with an energy requirement whose timing can be chosen, such as a vehicle's. It has `energy` or `sessions`.
    struct FlexibleLoad, kind "flexible_load", checked by check {
        amounts needs = field("energy", AMOUNT, Optional, "The energy requirement over the horizon."),
            field("sessions", Shape::List(&Shape::Object(&SESSION)), Optional,
                "In place of `energy`: energy requirements in ranges of time that do not overlap. It takes nothing outside them.");
        /// The most power that it takes.
        max_power: Series = CEILING, Required;
        /// The minimum power that it takes.
        min_power: Series = FLOOR, Number(0.0);
        /// Money per unit of unserved energy. Without it, the whole requirement is served.
        shortfall_cost: Option<f64> = AMOUNT, Optional;
        /// Unit commitment: lets the solver switch it on and off. `min_power` then applies only while it is on.
        commitment: Option<Commitment> = Shape::Object(Commitment::TABLE), Optional;
    }
    microgrid: Some(&MICROGRID_FLEXIBLE_LOAD),
    hints: &[("demand", "did you mean 'energy'?")],
    example: r#"{"id": "van", "kind": "flexible_load", "energy": 18, "max_power": [11, 11, 11, 0]}"#,
}

pub const SESSION: FieldTable = FieldTable {
    name: "ChargingSession",
    about: "Energy that a flexible load takes within a range of time.",
    fields: &[
        FROM,
        field("until", Shape::Time, Required, "The end of the range. Part of a step counts as that part."),
        field("energy", AMOUNT, Required, "The energy to take within the range."),
    ],
    example: r#"{"from": "2026-06-01T06:00:00+02:00", "until": "2026-06-01T09:00:00+02:00", "energy": 18}"#,
    ..FieldTable::PLAIN
};

/// The fields that a flexible load has only in a microgrid.
#[rustfmt::skip]
pub const MICROGRID_FLEXIBLE_LOAD: FieldTable = FieldTable {
    name: "MicrogridFlexibleLoad",
    about: "A load with an energy requirement whose timing can be chosen. It has `windows`, `sessions` or both, or else `energy`.",
    fields: &[
        field("windows", Shape::List(&Shape::Object(&WINDOW)), Optional, "Energy requirements that recur. They must not overlap."),
        field("sessions", Shape::List(&Shape::Object(&SESSION)), Optional,
            "One-off energy requirements that do not overlap. Each replaces any occurrence of a window that it overlaps."),
        field("energy", AMOUNT, Optional, "The energy requirement in each period of the horizon's length, from the first run on."),
    ],
    example: r#"{"id": "van", "kind": "flexible_load", "max_power": 11,
        "windows": [{"from": "17:00", "until": "07:00", "energy": 20}]}"#,
    ..FieldTable::PLAIN
};

#[rustfmt::skip]
pub const WINDOW: FieldTable = FieldTable {
    name: "RecurringWindow",
    about: "Energy that a flexible load takes between two times of day, on each of some days.",
    fields: &[
        field("from", OPENS, Required, "The local time at which it opens, such as `17:00`."),
        field("until", CLOSES, Required,
            "The local time at which it closes. If that is not after `from`, it is on the next day."),
        field("energy", AMOUNT, Required, "The energy to take each time."),
        field("days", Shape::List(&Shape::Choice(&WEEKDAYS)), Optional, "The days on which it opens. Without it, all."),
    ],
    hints: &[("to", "did you mean 'until'?"), ("start", "did you mean 'from'?"), ("end", "did you mean 'until'?")],
    example: r#"{"from": "17:00", "until": "07:00", "energy": 20}"#,
    ..FieldTable::PLAIN
};

/// An energy requirement between two moments, which are counted in steps from the horizon's start.
#[derive(Clone, Copy, Debug)]
pub struct Session {
    pub from: f64,
    pub until: f64,
    pub energy: f64,
}

impl Session {
    /// The share of `step` that lies within the session.
    pub fn share(&self, step: usize) -> f64 {
        (self.until.min(step as f64 + 1.0) - self.from.max(step as f64)).max(0.0)
    }

    /// The steps that it touches.
    pub fn steps(&self) -> Range<usize> {
        self.from.floor() as usize..self.until.ceil() as usize
    }
}

/// What became of sessions that share a step.
#[derive(Clone, Debug, Default)]
pub struct SharedSteps {
    /// Each part of a session that lies in another's step: the session, the step and its mean power.
    pub guests: Vec<(usize, usize, f64)>,
    /// The energy that does not fit into sessions that have no step of their own.
    pub unmet: f64,
}

/// By step, the session that has the longest part of it.
fn step_owners(sessions: &[Session], steps: usize) -> Vec<Option<usize>> {
    let mut owners = vec![None::<usize>; steps];
    for (index, session) in sessions.iter().enumerate() {
        for step in session.steps() {
            if owners[step].is_none_or(|owner| session.share(step) > sessions[owner].share(step)) {
                owners[step] = Some(index);
            }
        }
    }
    owners
}

impl FlexibleLoad {
    /// Also fills in the energy requirements.
    fn check(&mut self, object: &Object, context: &Context) {
        if !object.has("energy") && !object.has("sessions") {
            let cure = "give the energy to take over the horizon, or 'sessions'";
            object.fault("energy", format_args!("this field is missing; {cure}"));
        } else if object.get("sessions").and_then(Json::count) == Some(0) {
            object.fault("sessions", "the list is empty; add a session, or give \"energy\": 0");
        }
        let id = quote(object.get("id").and_then(Json::text).unwrap_or(""));
        let ranges = context.amounts(object, ["energy", "sessions"], &format!("session of {id}"));
        // A committable unit is simply off where its limits cross.
        if self.commitment.is_none() {
            object.check_order(("min_power", &mut self.min_power), ("max_power", &self.max_power), None);
        }
        let is_sound = !(self.min_power.at(0) + self.max_power.at(0)).is_nan();
        let (Some(ranges), Some(horizon), true) = (ranges, context.horizon, is_sound) else { return };
        let session = |(Range { start, end }, energy)| Session { from: start, until: end, energy };
        let sessions: Vec<_> = ranges.into_iter().map(session).collect();
        let sharing = self.set_sessions(&sessions, horizon);
        if sharing.unmet > 0.0 {
            let fault = "a session that shares all its steps with others needs more than max_power can give";
            object.fault("sessions", format_args!("{fault}; lower its energy, or use shorter steps"));
        } else if !sharing.guests.is_empty() {
            context.warn(format!(
                "Sessions of {id} share a step. In it, all but the longest take only what fits nowhere else."
            ));
        }
    }

    /// Whether its limits and its sessions let it be on.
    pub fn may_run(&self, step: usize) -> bool {
        let (least, most) = (self.min_power.at(step), self.max_power.at(step));
        self.requirement_at(step).is_some() && (self.commitment.is_none() || most > 0.0 && most >= least)
    }

    pub fn requirement_at(&self, step: usize) -> Option<&PeriodAmount> {
        let index = self.needs.partition_point(|requirement| requirement.steps.end <= step);
        self.needs.get(index).filter(|requirement| requirement.steps.contains(&step))
    }

    /// Replaces the energy requirements by `sessions`, which are in order, do not overlap, and lie within the
    /// `grid`. In a step that a session covers in part, the limits on power shrink to
    /// that part, since power is the mean over a step.
    ///
    /// A step serves one requirement. Where sessions share a step, the one with the longest part owns it,
    /// and the others take in it only what does not fit into their own steps.
    pub fn set_sessions(&mut self, sessions: &[Session], grid: &TimeGrid) -> SharedSteps {
        let steps = grid.steps;
        let owners = step_owners(sessions, steps);
        let mut energies: Vec<f64> = sessions.iter().map(|session| session.energy).collect();
        let (mut least, mut most) = (self.min_power.to_vec(steps), self.max_power.to_vec(steps));
        let (mut fixed, mut sharing) = (vec![0.0; steps], SharedSteps::default());
        for (index, session) in sessions.iter().enumerate() {
            let room = |step: &usize| session.share(*step) * self.max_power.at(*step);
            let (owned, shared): (Vec<usize>, Vec<usize>) =
                session.steps().partition(|step| owners[*step] == Some(index));
            for &step in &owned {
                least[step] *= session.share(step);
                most[step] *= session.share(step);
            }
            let mut overflow =
                session.energy - owned.iter().map(|step| room(step) * grid.hours(*step)).sum::<f64>();
            for step in shared {
                let dt = grid.hours(step);
                let power =
                    (overflow / dt).min(room(&step)).max(session.share(step) * self.min_power.at(step));
                overflow -= power * dt;
                fixed[step] += power;
                sharing.guests.push((index, step, power));
                energies[index] -= power * dt;
                owners[step].into_iter().for_each(|owner| energies[owner] += power * dt);
            }
        }
        for (step, fixed) in fixed.iter().enumerate() {
            least[step] += fixed;
            most[step] += fixed;
        }
        for (limit, values) in [(&mut self.min_power, least), (&mut self.max_power, most)] {
            if values.iter().enumerate().any(|(step, value)| *value != limit.at(step)) {
                *limit = Series::Steps(values);
            }
        }

        self.needs.clear();
        for (index, session) in sessions.iter().enumerate() {
            let mut owned = session.steps().filter(|step| owners[*step] == Some(index));
            if let Some(first) = owned.next() {
                let steps = first..owned.next_back().unwrap_or(first) + 1;
                self.needs.push(PeriodAmount { steps, amount: energies[index].max(0.0) });
            } else if energies[index] > 1e-9 * session.energy {
                sharing.unmet += energies[index];
            }
        }
        if self.needs.is_empty() {
            self.needs.push(PeriodAmount { steps: 0..steps, amount: 0.0 });
            self.min_power = Series::Constant(0.0);
        }
        sharing
    }
}
