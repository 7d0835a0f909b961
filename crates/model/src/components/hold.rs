//! The fields of a hold: an agent whose power is fixed for a time.

use std::ops::Range;

use crate::format::IfAbsent::Required;
use crate::format::{
    Context, FROM, FieldTable, IdIndex, NUMBER, Object, Out, REVERSED_RANGE, Shape, UNTIL, field,
};
use crate::wording::quote;
use crate::{Case, TimeGrid};

/// Bounds the work of finding an agent's hold in a step.
const MOST_HOLDS: usize = 1000;

#[rustfmt::skip]
pub(crate) const HOLD: FieldTable = FieldTable {
    name: "Hold",
    about: "Holds an agent at a power, as far as its limits and the site's demand allow.",
    fields: &[
        field("agent", Shape::Id, Required, "The agent's id."),
        FROM,
        UNTIL,
        field("power", NUMBER, Required, "In the power unit, positive into the grid."),
    ],
    example: r#"{"agent": "battery", "from": "2026-06-01T06:00:00+02:00", "until": "2026-06-01T07:00:00+02:00", "power": 5}"#,
    ..FieldTable::PLAIN
};

#[derive(Clone, Debug, PartialEq)]
pub struct Hold {
    /// An index into the case's `agents`.
    pub agent: usize,
    pub steps: Range<usize>,
    pub power: f64,
    /// How much of that can be kept. It is the whole power until the solver has found out.
    pub reachable: f64,
}

impl Hold {
    pub fn new(agent: usize, steps: Range<usize>, power: f64) -> Self {
        Self { agent, steps, power, reachable: power }
    }

    /// A hold in which no step starts is left out.
    pub(crate) fn read_all(case: &Object, agents: &IdIndex, context: &Context) -> Vec<Self> {
        let holds = case.list("holds", |json, place| {
            let hold = Object::open(json, &HOLD, place)?;
            let agent = hold.get("agent").and_then(|json| agents.find(json, &hold.place.key("agent")));
            let [from, until] = ["from", "until"].map(|name| hold.time(name, context.zone));
            let (power, horizon) = (hold.number("power"), context.horizon?);
            if until? <= from? {
                return hold.place.key("until").refuse(REVERSED_RANGE);
            }
            let [start, end] = [from?, until?]
                .map(|time| horizon.position(time.to_utc()).clamp(0.0, horizon.steps as f64).ceil() as usize);
            Some(Self::new(agent?, start..end, power?))
        });
        let mut holds = holds.unwrap_or_default();
        if holds.len() > MOST_HOLDS {
            case.fault("holds", format_args!("the list passes the limit of {MOST_HOLDS}; merge some"));
        }
        holds.retain(|hold| !hold.steps.is_empty());
        holds.sort_by_key(|hold| (hold.agent, hold.steps.start));
        let overlap =
            |[hold, next]: &&[Self; 2]| hold.agent == next.agent && next.steps.start < hold.steps.end;
        if let Some([hold, _]) = holds.array_windows().find(overlap) {
            let id = quote(agents.ids().nth(hold.agent).unwrap_or(""));
            case.fault("holds", format_args!("two holds of {id} overlap; end the first sooner"));
        }
        holds
    }

    pub(crate) fn write<'a>(&self, id: &'a str, horizon: &TimeGrid) -> Out<'a> {
        Out::Object(vec![
            ("agent", Out::Text(id)),
            ("from", Out::Time(horizon.time(self.steps.start))),
            ("until", Out::Time(horizon.time(self.steps.end))),
            ("power", Out::Number(self.power)),
        ])
    }
}

#[doc(hidden)]
impl Case {
    /// The power at which an agent is held in a step.
    pub fn held_power(&self, agent: usize, step: usize) -> Option<f64> {
        let hold = self.holds.iter().find(|hold| hold.agent == agent && hold.steps.contains(&step));
        hold.map(|hold| hold.power)
    }
}
