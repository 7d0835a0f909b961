//! Changes to the JSON of a case.

use serde_json::{Value, json};

use super::super::answer::Answer;
use super::super::clock::Clock;
use super::super::conic::{Solved, solve_exactly};
use super::super::model::Model;
use super::super::spec::Spec;
use super::super::values::{list, number, series};
use super::{Dice, round};

const POWERS: [&str; 20] = [
    "max_power",
    "min_power",
    "ramp_up",
    "ramp_down",
    "initial_power",
    "available",
    "demand",
    "energy",
    "capacity",
    "initial_energy",
    "max_charge",
    "max_discharge",
    "min_energy",
    "max_energy",
    "final_energy",
    "import_limit",
    "export_limit",
    "already_reached",
    "limit",
    "reserve",
];
const PER_POWER: [&str; 9] = [
    "linear",
    "cost",
    "shortfall_cost",
    "cycle_cost",
    "final_value",
    "import_price",
    "export_price",
    "price",
    "reactance",
];

/// Calls `change` on each field, at any depth, that holds a number or a list of numbers.
fn visit(value: &mut Value, change: &mut impl FnMut(&str, &mut Value)) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| visit(item, change)),
        Value::Object(fields) => {
            for (name, field) in fields {
                let first = if field.is_array() { &field[0] } else { &*field };
                if first.is_number() || first.is_boolean() || name == "points" {
                    change(name, field);
                } else {
                    visit(field, change);
                }
            }
        }
        _ => {}
    }
}

fn multiply(field: &mut Value, factor: f64) {
    match field {
        Value::Array(values) => values.iter_mut().for_each(|value| multiply(value, factor)),
        value => *value = json!(factor * number(value, 0.0)),
    }
}

/// The case with each field that has one of `names` times `factor`.
pub fn scaled(case: &Value, names: &[&str], factor: f64) -> Value {
    let mut case = case.clone();
    visit(&mut case, &mut |name, field| {
        if names.contains(&name) {
            multiply(field, factor);
        }
    });
    case
}

/// The same problem in `unit`, of which `factor` make one of the old.
pub fn in_unit(case: &Value, unit: &str, factor: f64) -> Value {
    let mut case = scaled(&scaled(case, &POWERS, factor), &PER_POWER, 1.0 / factor);
    visit(&mut case, &mut |name, field| match (name, field) {
        ("quadratic", field) => multiply(field, factor.powi(-2)),
        ("points", Value::Array(points)) => {
            points.iter_mut().for_each(|point| multiply(&mut point[0], factor))
        }
        _ => {}
    });
    case["power_unit"] = json!(unit);
    case
}

fn steps(case: &Value) -> usize {
    Clock::new(&case["horizon"]).steps()
}

/// The case with as many steps, of which some are cut short, down to a second, and some last several of the old. Each
/// range of times keeps its steps.
pub fn with_unequal_steps(mut case: Value, dice: &mut Dice) -> Value {
    let before = Clock::new(&case["horizon"]);
    // A long step could lie across two demand intervals.
    let longest = if case.to_string().contains("interval_minutes") { 1 } else { 3 };
    let (whole, mut lengths) = ((60.0 * before.minutes(0, 1)).round() as usize, Vec::new());
    while lengths.len() < before.steps() {
        match dice.count(0..8) {
            0 => lengths.extend([dice.count(1..20)].into_iter().flat_map(|part| [part, whole - part])),
            1 => lengths.extend([dice.count(1..whole)].into_iter().flat_map(|part| [part, whole - part])),
            2..5 => lengths.push(whole * dice.count(1..longest + 1)),
            _ => lengths.push(whole),
        }
    }
    let blocks = lengths[..before.steps()].iter().map(|seconds| json!({"step_seconds": seconds, "steps": 1}));
    case["horizon"] = json!({"start": case["horizon"]["start"], "blocks": blocks.collect::<Value>()});
    let after = Clock::new(&case["horizon"]);
    move_times(&mut case, &|time| json!(after.begins[before.steps_before(time)].to_rfc3339()));
    case
}

/// A case of equal steps on `blocks` of so many minutes and steps. Its series repeat, and its emission cap grows to suit.
pub fn on_blocks(case: &Value, blocks: &[(usize, usize)]) -> Value {
    let (mut case, before) = (case.clone(), Clock::new(&case["horizon"]));
    let blocks = blocks.iter().map(|(minutes, steps)| json!({"step_minutes": minutes, "steps": steps}));
    case["horizon"] = json!({"start": case["horizon"]["start"], "blocks": blocks.collect::<Value>()});
    let after = Clock::new(&case["horizon"]);
    let minutes = |t: usize| after.minutes(0, t) as usize..after.minutes(0, t + 1) as usize;
    let source = |minute: usize| minute / before.minutes(0, 1) as usize % before.steps();
    visit(&mut case, &mut |name, field| match field {
        Value::Array(values) if name != "points" => {
            let mean = |t: usize| {
                minutes(t).map(|at| number(&values[source(at)], 0.0)).sum::<f64>() / minutes(t).len() as f64
            };
            let value = |t: usize| {
                if values[0].is_number() { json!(mean(t)) } else { values[source(minutes(t).start)].clone() }
            };
            *values = (0..after.steps()).map(value).collect();
        }
        total if name == "total" => {
            multiply(total, after.minutes(0, after.steps()) / before.minutes(0, before.steps()))
        }
        _ => {}
    });
    case
}

fn move_times(value: &mut Value, moved: &impl Fn(&Value) -> Value) {
    match value {
        Value::Array(items) => {
            items.iter_mut().for_each(|item| move_times(item, moved));
            items.retain(|item| item["from"].is_null() || item["from"] != item["until"]);
        }
        Value::Object(fields) if fields.contains_key("until") => {
            ["from", "until"].into_iter().for_each(|name| fields[name] = moved(&fields[name]));
        }
        Value::Object(fields) => fields.values_mut().for_each(|field| move_times(field, moved)),
        _ => {}
    }
}

/// The case with its forecasts of demand and renewables off by about `spread`.
pub fn with_forecast_error(case: &Value, dice: &mut Dice, spread: f64) -> Value {
    let (mut case, steps) = (case.clone(), steps(case));
    let common = [dice.drift(steps, 0.7 * spread), dice.drift(steps, 0.7 * spread)];
    visit(&mut case, &mut |name, field| {
        if let Some(kind) = ["demand", "available"].iter().position(|&forecast| forecast == name) {
            let errors = dice.drift(steps, 0.7 * spread).into_iter().zip(&common[kind]).map(|(a, b)| a * b);
            *field =
                series(field, steps, 0.0).iter().zip(errors).map(|(v, error)| round(v * error)).collect();
        }
    });
    case
}

/// The case one step later, after the first step of `answer` was followed. Its series wrap round.
pub fn next_interval(case: &Value, answer: &Answer) -> Value {
    let mut case = case.clone();
    let start = Clock::new(&case["horizon"]).begins[1];
    case["horizon"]["start"] = json!(start.to_rfc3339());
    visit(&mut case, &mut |name, field| match field {
        Value::Array(values) if name != "points" => values.rotate_left(1),
        _ => {}
    });
    for agent in case["agents"].as_array_mut().expect("agents") {
        let done = &answer.agents[agent["id"].as_str().expect("an id")];
        if let Some(energy) = &done.energy {
            if agent["final_energy"].is_null() && agent["final_value"].is_null() {
                agent["final_energy"] = agent["initial_energy"].clone();
            }
            agent["initial_energy"] = json!(energy[0].clamp(0.0, number(&agent["capacity"], 0.0)));
        }
        if !agent["initial_power"].is_null() {
            agent["initial_power"] = json!(done.power[0]);
        }
    }
    case
}

/// Something in a case that has a price.
#[derive(Clone, Copy, Debug)]
pub enum Priced {
    Bus(usize),
    Line(usize),
    Emission,
    Reserve,
}

/// The case made harder by `amount` for the length of one step: more demand, emissions or reserve,
/// or less of a line's limit. Nothing if that limit is absent or would turn negative.
pub fn burdened(case: &Value, spec: &Spec, what: Priced, step: usize, amount: f64) -> Option<Value> {
    let mut case = case.clone();
    let shifted = |values: &[f64], by: f64| {
        let mut values = values.to_vec();
        values[step] += by;
        (values[step].is_finite() && values[step] >= 0.0).then(|| json!(values))
    };
    match what {
        Priced::Bus(bus) => {
            let demand: Vec<f64> = (0..spec.steps).map(|t| if t == step { amount } else { 0.0 }).collect();
            let probe = json!({"id": "probe", "kind": "load", "bus": spec.buses[bus], "demand": demand});
            case["agents"].as_array_mut()?.push(probe);
        }
        Priced::Line(line) => case["lines"][line]["limit"] = shifted(&spec.lines[line].limit, -amount)?,
        Priced::Reserve => case["reserve"] = shifted(&spec.reserve, amount)?,
        Priced::Emission => {
            let cap = case.get_mut("emission_cap")?;
            if spec.emission_rate[step].is_finite() {
                cap["rate"] = shifted(&spec.emission_rate, -amount)?;
            }
            if let Some(i) = spec.budgets.iter().position(|budget| budget.steps.contains(&step)) {
                let owner = if list(&cap["budgets"]).is_empty() { cap } else { &mut cap["budgets"][i] };
                owner["total"] = json!(spec.budgets[i].amount - amount * spec.dt[step]);
            }
        }
    }
    Some(case)
}

/// Scales the fields `names` towards `hardest` to where the case turns infeasible, and then `beyond`
/// that share further (or, if negative, back). Nothing if it does not turn on the way.
pub fn at_the_edge(case: &Value, names: &[&str], hardest: f64, beyond: f64) -> Option<Value> {
    let feasible = |factor: f64| {
        let spec = Spec::new(&scaled(case, names, factor));
        matches!(solve_exactly(&Model::strict(&spec).program), Solved::At(_))
    };
    if !feasible(1.0) || feasible(hardest) {
        return None;
    }
    let (mut easy, mut hard) = (1.0, hardest);
    while (hard / easy).ln().abs() > 0.2 * beyond.abs() {
        let middle = (easy * hard).sqrt();
        *(if feasible(middle) { &mut easy } else { &mut hard }) = middle;
    }
    Some(scaled(case, names, easy * (1.0 + beyond).powf((hardest - 1.0).signum())))
}
