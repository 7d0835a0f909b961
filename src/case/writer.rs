//! A case as JSON again, with its series resolved.

use std::ops::Range;

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::format::{SETTINGS, SOURCES};
use super::{Agent, Algorithm, Case, Curve, GeneratorCost, Horizon, Kind, Line, Series, SolverSettings};

impl Case {
    /// The case with every reference resolved. [`Case::from_json`] reads it back equal.
    pub fn to_json(&self) -> String {
        serde_json::to_string(&case(self)).expect("a case has only text keys and finite numbers")
    }
}

/// A value that borrows from the case, so that long series are not copied.
enum Out<'a> {
    Absent,
    Flag(bool),
    Count(u64),
    Number(f64),
    Numbers(&'a [f64]),
    Text(&'a str),
    Time(chrono::DateTime<chrono::FixedOffset>),
    List(Vec<Out<'a>>),
    Object(Fields<'a>),
}

type Fields<'a> = Vec<(&'static str, Out<'a>)>;

impl Serialize for Out<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Absent => serializer.serialize_none(),
            Self::Flag(flag) => flag.serialize(serializer),
            Self::Count(count) => count.serialize(serializer),
            Self::Number(value) => value.serialize(serializer),
            Self::Numbers(values) => values.serialize(serializer),
            Self::Text(text) => text.serialize(serializer),
            Self::Time(time) => time.serialize(serializer),
            Self::List(items) => items.serialize(serializer),
            Self::Object(fields) => {
                let mut map = serializer.serialize_map(None)?;
                for (name, value) in fields.iter().filter(|(_, value)| !matches!(value, Self::Absent)) {
                    map.serialize_entry(name, value)?;
                }
                map.end()
            }
        }
    }
}

fn series(series: &Series) -> Out<'_> {
    match series {
        Series::Constant(value) => Out::Number(*value),
        Series::Steps(values) => Out::Numbers(values),
    }
}

fn optional<'a, T>(value: Option<T>, write: impl FnOnce(T) -> Out<'a>) -> Out<'a> {
    value.map_or(Out::Absent, write)
}

fn number<'a>(value: Option<f64>) -> Out<'a> {
    optional(value, Out::Number)
}

/// A list, left out if it is empty.
fn list<'a, T>(items: &'a [T], write: impl FnMut(&'a T) -> Out<'a>) -> Out<'a> {
    if items.is_empty() { Out::Absent } else { Out::List(items.iter().map(write).collect()) }
}

fn pair<'a>((one, other): (f64, f64)) -> Out<'a> {
    Out::List(vec![Out::Number(one), Out::Number(other)])
}

fn curve(curve: &Curve) -> Fields<'_> {
    vec![("linear", series(&curve.linear)), ("quadratic", Out::Number(curve.quadratic))]
}

/// The field `amount` if one range is the whole horizon, else the field `name` with a list of ranges.
fn amounts<'a>(
    horizon: &Horizon,
    (amount, name): (&'static str, &'static str),
    ranges: Vec<(&Range<usize>, f64)>,
) -> (&'static str, Out<'a>) {
    let range = |&(steps, value): &(&Range<usize>, f64)| {
        let [from, until] = [steps.start, steps.end].map(|step| Out::Time(horizon.time(step)));
        Out::Object(vec![("from", from), ("until", until), (amount, Out::Number(value))])
    };
    match ranges[..] {
        [] => (amount, Out::Absent),
        [(steps, value)] if *steps == (0..horizon.steps) => (amount, Out::Number(value)),
        _ => (name, Out::List(ranges.iter().map(range).collect())),
    }
}

fn case(case: &Case) -> Out<'_> {
    let Case { horizon, emission_cap: cap, .. } = case;
    let budgets = cap.budgets.iter().map(|budget| (&budget.steps, budget.total)).collect();
    let cap = (!cap.budgets.is_empty() || cap.rate.is_some()).then(|| {
        vec![amounts(horizon, ("total", "budgets"), budgets), ("rate", optional(cap.rate.as_ref(), series))]
    });
    let link = |&(one, other): &(usize, usize)| {
        Out::List(vec![Out::Text(&case.agents[one].id), Out::Text(&case.agents[other].id)])
    };
    let steps = vec![
        ("start", Out::Time(horizon.start)),
        ("step_minutes", Out::Count(horizon.step_minutes.into())),
        ("steps", Out::Count(horizon.steps as u64)),
    ];
    Out::Object(vec![
        ("name", optional(case.name.as_deref(), Out::Text)),
        ("power_unit", Out::Text(case.power_unit.symbol())),
        ("timezone", optional(case.timezone, |zone| Out::Text(zone.name()))),
        ("horizon", Out::Object(steps)),
        ("buses", list(&case.buses, |bus| Out::Text(bus))),
        ("lines", list(&case.lines, |each| line(case, each))),
        ("agents", list(&case.agents, |each| agent(case, each))),
        ("emission_cap", optional(cap, Out::Object)),
        ("carbon_price", Out::Number(case.carbon_price)),
        ("reserve", optional(case.reserve.as_ref(), series)),
        ("links", optional(case.links.as_ref(), |links| Out::List(links.iter().map(link).collect()))),
        ("nodes", list(&case.nodes, |node| Out::Text(node))),
        ("solver", solver(&case.solver)),
        ("warnings", list(&case.warnings, |warning| Out::Text(warning))),
    ])
}

fn line<'a>(case: &'a Case, line: &'a Line) -> Out<'a> {
    Out::Object(vec![
        ("id", Out::Text(&line.id)),
        ("from", Out::Text(&case.buses[line.from])),
        ("to", Out::Text(&case.buses[line.to])),
        ("reactance", Out::Number(line.reactance)),
        ("limit", optional(line.limit.as_ref(), series)),
        ("phase_shift", Out::Number(line.phase_shift)),
        ("angle_limits", optional(line.angle_limits, pair)),
    ])
}

fn solver(solver: &SolverSettings) -> Out<'_> {
    Out::Object(vec![
        ("tolerance", Out::Number(solver.tolerance)),
        ("max_iterations", optional(solver.max_iterations, Out::Count)),
        ("time_limit_seconds", number(solver.time_limit_seconds)),
        ("algorithm", Out::Text(if solver.algorithm == Algorithm::Duca { "duca" } else { "pro_duca" })),
        ("setting", optional(solver.setting, |setting| Out::Text(SETTINGS[setting as usize]))),
        ("rho", number(solver.rho)),
        ("alpha", number(solver.alpha)),
        ("accelerate", Out::Flag(solver.accelerate)),
        ("use_first", optional(solver.use_first, |first| Out::Text(SOURCES[first as usize]))),
    ])
}

fn generator_cost(cost: &GeneratorCost) -> Out<'_> {
    Out::Object(match cost {
        GeneratorCost::Points(points) => vec![("points", list(points, |point| pair(*point)))],
        GeneratorCost::Polynomial { constant, curve: terms } => {
            [("constant", Out::Number(*constant))].into_iter().chain(curve(terms)).collect()
        }
    })
}

fn agent<'a>(case: &'a Case, agent: &'a Agent) -> Out<'a> {
    let mut fields = vec![
        ("id", Out::Text(&agent.id)),
        ("kind", Out::Text(agent.kind.name())),
        ("bus", Out::Text(&case.buses[agent.bus])),
    ];
    match &agent.kind {
        Kind::Generator(generator) => fields.extend([
            ("max_power", series(&generator.max_power)),
            ("min_power", series(&generator.min_power)),
            ("online", series(&generator.online)),
            ("cost", generator_cost(&generator.cost)),
            ("emissions", optional(generator.emissions.as_ref().map(curve), Out::Object)),
            ("ramp_up", number(generator.ramp_up)),
            ("ramp_down", number(generator.ramp_down)),
            ("initial_power", number(generator.initial_power)),
        ]),
        Kind::Renewable(renewable) => fields.extend([
            ("available", series(&renewable.available)),
            ("cost", series(&renewable.cost)),
            ("curtailable", Out::Flag(renewable.curtailable)),
        ]),
        Kind::Load(load) => fields.extend([
            ("demand", series(&load.demand)),
            ("shed_cost", optional(load.shed_cost.as_ref().map(curve), Out::Object)),
        ]),
        Kind::FlexibleLoad(load) => fields.extend([
            amounts(
                &case.horizon,
                ("energy", "sessions"),
                load.needs.iter().map(|need| (&need.steps, need.energy)).collect(),
            ),
            ("max_power", series(&load.max_power)),
            ("min_power", series(&load.min_power)),
            ("shortfall_cost", number(load.shortfall_cost)),
        ]),
        Kind::Storage(storage) => fields.extend([
            ("capacity", Out::Number(storage.capacity)),
            ("initial_energy", Out::Number(storage.initial_energy)),
            ("max_charge", series(&storage.max_charge)),
            ("max_discharge", series(&storage.max_discharge)),
            ("charge_efficiency", Out::Number(storage.charge_efficiency)),
            ("discharge_efficiency", Out::Number(storage.discharge_efficiency)),
            ("self_discharge", Out::Number(storage.self_discharge)),
            ("cycle_cost", Out::Number(storage.cycle_cost)),
            ("min_energy", series(&storage.min_energy)),
            ("max_energy", series(&storage.max_energy)),
            ("held_energy", optional(storage.held_energy.as_ref(), series)),
            ("final_energy", number(storage.final_energy)),
            ("final_value", number(storage.final_value)),
        ]),
        Kind::Grid(grid) => {
            let emissions = grid.emissions.as_ref().map(|linear| vec![("linear", series(linear))]);
            let peak_charge = grid.peak_charge.map(|peak| {
                vec![
                    ("price", Out::Number(peak.price)),
                    ("already_reached", Out::Number(peak.already_reached)),
                ]
            });
            fields.extend([
                ("import_price", series(&grid.import_price)),
                ("export_price", optional(grid.export_price.as_ref(), series)),
                ("import_limit", optional(grid.import_limit.as_ref(), series)),
                ("export_limit", optional(grid.export_limit.as_ref(), series)),
                ("emissions", optional(emissions, Out::Object)),
                ("peak_charge", optional(peak_charge, Out::Object)),
            ]);
        }
    }
    Out::Object(fields)
}
