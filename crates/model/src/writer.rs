//! A case as JSON again, with its series resolved.

use crate::case::Case;
use crate::format::{Frame, Out, Value};
use crate::kinds::Agent;

impl Case {
    /// The case with every reference resolved. [`Case::from_json`] reads it back equal.
    pub fn to_json(&self) -> String {
        serde_json::to_string(&case(self)).expect("a case has only text keys and finite numbers")
    }
}

/// A list, left out if it is empty.
fn list<'a, T>(items: &'a [T], write: impl FnMut(&'a T) -> Out<'a>) -> Out<'a> {
    if items.is_empty() { Out::Absent } else { Out::List(items.iter().map(write).collect()) }
}

fn case(case: &Case) -> Out<'_> {
    // Every field is named, so that a new one cannot be forgotten.
    #[rustfmt::skip]
    let Case {
        name, power_unit, currency, timezone, horizon, buses, carriers, lines, agents, holds, emission_cap, carbon_price,
        reserve, links, nodes, solver, warnings,
    } = case;
    let frame = Frame { horizon, buses };
    let link = |&(one, other): &(usize, usize)| {
        Out::List(vec![agents[one].id.write(frame), agents[other].id.write(frame)])
    };
    let labels: Vec<_> =
        carriers.0.iter().map(|(bus, carrier)| (&*buses[*bus], Out::Text(carrier))).collect();
    let steps = vec![
        ("start", Out::Time(horizon.start)),
        ("step_minutes", Out::Count(horizon.step_minutes.into())),
        ("steps", Out::Count(horizon.steps as u64)),
    ];
    Out::Object(vec![
        ("name", name.write(frame)),
        ("power_unit", Out::Text(power_unit.symbol())),
        ("currency", currency.write(frame)),
        ("timezone", timezone.map_or(Out::Absent, |zone| Out::Text(zone.name()))),
        ("horizon", Out::Object(steps)),
        ("buses", list(buses, |bus| Out::Text(bus))),
        ("carriers", if labels.is_empty() { Out::Absent } else { Out::Object(labels) }),
        ("lines", list(lines, |line| line.write(frame))),
        ("agents", list(agents, |each| agent(each, frame))),
        ("holds", list(holds, |hold| hold.write(&agents[hold.agent].id, horizon))),
        (
            "emission_cap",
            if emission_cap.limits_anything() { emission_cap.write(frame) } else { Out::Absent },
        ),
        ("carbon_price", carbon_price.write(frame)),
        ("reserve", reserve.write(frame)),
        ("links", links.as_ref().map_or(Out::Absent, |links| Out::List(links.iter().map(link).collect()))),
        ("nodes", list(nodes, |node| Out::Text(node))),
        ("solver", solver.write(frame)),
        ("warnings", list(warnings, |warning| Out::Text(warning))),
    ])
}

fn agent<'a>(Agent { id, bus, kind }: &'a Agent, frame: Frame<'a>) -> Out<'a> {
    let mut fields =
        vec![("id", id.write(frame)), ("kind", Out::Text(kind.name())), ("bus", bus.write(frame))];
    fields.extend(kind.write_fields(frame));
    Out::Object(fields)
}
