//! From a JSON tree to a valid case, with every fault found in one pass.

mod agents;
mod network;
pub(crate) mod object;
pub(crate) mod place;
mod points;
mod timeline;
pub(crate) mod values;

use std::collections::HashSet;

use chrono::{DateTime, Datelike, FixedOffset, TimeDelta};

use super::format::{BUDGET, Bounds, CASE, SETTINGS, TIMED_SERIES};
use super::json::{Json, REPEATED_KEY};
use super::timed::YEARS;
use super::wording::quote;
use super::{
    Algorithm, Case, EmissionBudget, EmissionCap, Horizon, Limits, PowerUnit, Refusal, SeriesSet,
    SolverSettings, TimedSeries, UseFirst, Zone,
};
use crate::duca::Setting;
use network::Names;
use object::Object;
use place::{Faults, Place};
use timeline::Timeline;

pub(super) fn case(json: &Json, series: &SeriesSet, limits: &Limits) -> Result<Case, Refusal> {
    let count = |list| json.get(list).and_then(Json::count);
    let steps = match json.get("horizon").and_then(|horizon| horizon.get("steps")) {
        Some(Json::Number(steps)) => *steps as usize,
        _ => 1,
    };
    let network = count("buses").unwrap_or(1) + count("lines").unwrap_or(0);
    limits.admit(count("agents").unwrap_or(0), network, steps)?;
    json.get("series").map_or(Ok(()), |series| admit_series(series, limits))?;
    let faults = Faults::default();
    faults.verdict(Object::open(json, &CASE, faults.root()).and_then(|case| fields(&case, series)))
}

/// Timed series by name, as under a case's `series`.
pub(super) fn series_set(json: &Json, zone: Option<Zone>, limits: &Limits) -> Result<SeriesSet, Refusal> {
    admit_series(json, limits)?;
    let faults = Faults::default();
    faults.verdict(timed_series(json, faults.root(), zone))
}

fn admit_series(series: &Json, limits: &Limits) -> Result<(), Refusal> {
    let Json::Object(entries) = series else { return Ok(()) };
    let values: usize = entries.iter().filter_map(|(_, series)| series.get("values")?.count()).sum();
    if values > limits.max_pieces() {
        return Err(limits.too_many(limits.max_pieces(), "timed values"));
    }
    Ok(())
}

fn fields(case: &Object, outside: &SeriesSet) -> Option<Case> {
    let name = case.get("name").and_then(|json| values::prose(json, &case.place.key("name")));
    let power_unit = case.text("power_unit").map(|unit| match unit {
        "W" => PowerUnit::Watt,
        "MW" => PowerUnit::Megawatt,
        _ => PowerUnit::Kilowatt,
    });
    let zone = zone(case);
    let (steps, horizon) = horizon(case, zone);
    let merged = case.get("series").map(|json| {
        let mut own = timed_series(json, case.place.key("series"), zone)?;
        own.extend(outside);
        Some(own)
    });
    let series = merged.as_ref().map_or(Some(outside), Option::as_ref);
    let timeline = Timeline {
        steps,
        horizon,
        zone,
        series,
        resampled: Default::default(),
        warnings: Default::default(),
    };

    let buses = network::buses(case);
    let lines = network::lines(case, buses.as_ref(), &timeline);
    let nodes = nodes(case);
    let agents = case.list("agents", |json, place| agents::agent(json, place, buses.as_ref(), &timeline));
    let empty = |list| case.get(list).is_none_or(|json| json.count() == Some(0));
    if empty("agents") && empty("nodes") {
        case.fault("agents", "the case has no agents; add at least one");
    }
    let links = network::links(case, &Names::collect(case, "agents", Some("id"), "agent"));
    let emission_cap =
        case.object("emission_cap").map(|cap| emission_cap(&cap, &timeline)).unwrap_or_default();
    let (carbon_price, reserve) = (case.number("carbon_price"), timeline.series(case, "reserve"));
    let solver = case.object("solver").map(|settings| solver(&settings)).unwrap_or_default();
    let warnings = case.list("warnings", |json, place| values::prose(json, &place));
    Some(Case {
        name,
        power_unit: power_unit?,
        timezone: zone,
        horizon: horizon?,
        buses: buses?.ids().map(String::from).collect(),
        lines: lines?,
        agents: agents.unwrap_or_default(),
        emission_cap,
        carbon_price: carbon_price?,
        reserve,
        links,
        nodes,
        solver,
        warnings: [warnings.unwrap_or_default(), timeline.warnings.take()].concat(),
    })
}

/// A wrong zone is read as UTC, so that its fault is not repeated for every time.
fn zone(case: &Object) -> Option<Zone> {
    let name = case.text("timezone")?;
    (name.parse().ok())
        .or_else(|| case.place.key("timezone").unknown("time zone", name, Zone::names()))
        .or_else(|| Some(Zone::utc()))
}

/// Whether `count` intervals from `start` end within the years that times may have.
fn ends_in_range(start: DateTime<FixedOffset>, minutes: f64, count: usize, place: &Place) -> Option<()> {
    let end = TimeDelta::try_minutes((minutes * count as f64) as i64)
        .and_then(|span| start.checked_add_signed(span));
    match end {
        Some(end) if YEARS.contains(&end.year()) => Some(()),
        _ => place.refuse("this ends after the year 9000; use fewer or shorter steps"),
    }
}

fn horizon(case: &Object, zone: Option<Zone>) -> (Option<usize>, Option<Horizon>) {
    let Some(object) = case.object("horizon") else { return (None, None) };
    let (start, minutes) = (object.time("start", zone), object.number("step_minutes"));
    let steps = object.number("steps").map(|steps| steps as usize);
    let horizon = start.zip(minutes).zip(steps).and_then(|((start, minutes), steps)| {
        ends_in_range(start, minutes, steps, &object.place)?;
        Some(Horizon { start, step_minutes: minutes as u32, steps })
    });
    (steps, horizon)
}

fn timed_series(json: &Json, place: Place, zone: Option<Zone>) -> Option<SeriesSet> {
    let Json::Object(entries) = json else {
        let form = r#"{"NAME": {"start": …, "step_minutes": …, "values": […]}}"#;
        return place.refuse(format_args!("found {}; write {form}", json.describe()));
    };
    let one = |name: &str, json: &Json| {
        values::id(&Json::Text(name.into()), &place.key(name))?;
        let object = Object::open(json, &TIMED_SERIES, place.key(name))?;
        let (start, minutes) = (object.time("start", zone), object.number("step_minutes"));
        let values = object.list("values", |json, place| match json {
            Json::Null => Some(f64::NAN),
            json => values::number(json, &place, Bounds::ANY),
        })?;
        ends_in_range(start?, minutes?, values.len(), &object.place)?;
        Some(TimedSeries::regular(start?.to_utc(), minutes? as u32, values))
    };
    let (mut set, mut seen, mut sound) = (SeriesSet::default(), HashSet::new(), true);
    for (name, json) in entries.iter().take_while(|_| place.is_open()) {
        if !seen.insert(name) {
            place.key(name).fault(REPEATED_KEY);
        }
        match one(name, json) {
            Some(series) => set.insert(&**name, series),
            None => sound = false,
        }
    }
    sound.then_some(set)
}

fn nodes(case: &Object) -> Vec<String> {
    Names::collect(case, "nodes", None, "node");
    let nodes = case.list("nodes", |json, place| {
        let name = values::id(json, &place)?;
        if name.len() > 64 || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        {
            return place.refuse(format_args!(
                "{} cannot name a node; use up to 64 of A-Z, a-z, 0-9, - and _",
                quote(name)
            ));
        }
        Some(name.into())
    });
    nodes.unwrap_or_default()
}

fn emission_cap(cap: &Object, timeline: &Timeline) -> EmissionCap {
    let ranges = timeline.amounts(cap, "total", ("budgets", &BUDGET), "emission budget").unwrap_or_default();
    let budget = |(range, total): (std::ops::Range<f64>, f64)| {
        let steps = range.start.ceil() as usize..range.end.ceil() as usize;
        if steps.is_empty() {
            cap.fault(
                "budgets",
                "no step of the horizon starts within one of the ranges; widen it or remove it",
            );
        }
        EmissionBudget { steps, total }
    };
    EmissionCap { budgets: ranges.into_iter().map(budget).collect(), rate: timeline.series(cap, "rate") }
}

fn solver(object: &Object) -> SolverSettings {
    use Setting::{Alt, DistAdmm, Dpga, DucaI, Pextra, Pgc};
    let setting = object.text("setting").and_then(|name| SETTINGS.iter().position(|known| *known == name));
    SolverSettings {
        tolerance: object.number("tolerance").unwrap_or_default(),
        max_iterations: object.number("max_iterations").map(|count| count as u64),
        time_limit_seconds: object.number("time_limit_seconds"),
        algorithm: if object.text("algorithm") == Some("duca") {
            Algorithm::Duca
        } else {
            Algorithm::ProDuca
        },
        setting: setting.map(|index| [DucaI, Pextra, Pgc, Dpga, DistAdmm, Alt][index]),
        rho: object.number("rho"),
        alpha: object.number("alpha"),
        accelerate: object.flag("accelerate").unwrap_or_default(),
        use_first: object
            .text("use_first")
            .map(|name| if name == "grid" { UseFirst::Grid } else { UseFirst::Stores }),
    }
}
