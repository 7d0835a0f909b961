//! Meter readings as they are sent: those of one moment, a list of such, or a table.

mod checks;
mod format;
mod table;

pub use format::MEASUREMENT;

use chrono::SubsecRound;

use crate::site::Microgrid;
use crate::time::Time;
use checks::Checker;
use ducagrid_model::format::{Faults, Object, Place};
use ducagrid_model::json::Json;
use ducagrid_model::{Limits, Refusal, bytes};
use format::READING;
pub use table::TableOptions;

/// By the name of a table's column, the `AGENT.FIELD` that it holds, if any. A `-` before that turns its sign.
pub type Columns = indexmap::IndexMap<String, Option<String>>;

/// The most readings in one body.
const MOST_READINGS: usize = 2_000_000;

/// Readings that are checked against a microgrid.
#[derive(Debug)]
pub struct Measurements {
    /// The first and the last time.
    pub from: Time,
    pub until: Time,
    /// In order of time and agent, and one for each of those.
    pub readings: Vec<Reading>,
    pub warnings: Vec<String>,
    /// Empty for JSON.
    pub columns: Columns,
}

/// Whom readings are for, and when they have come.
#[derive(Clone, Copy)]
pub struct Sender<'a> {
    pub microgrid: &'a Microgrid,
    pub now: Time,
    /// False for a message that may be old, so that `now` cannot stand in for a time that it lacks.
    pub is_fresh: bool,
}

impl Measurements {
    pub fn read(
        body: &[u8],
        options: TableOptions,
        limits: &Limits,
        sender: Sender,
    ) -> Result<Self, Refusal> {
        let (body, faults, mut checker) =
            (bytes::unpack(body, limits)?, Faults::default(), Checker::new(sender));
        let head = bytes::head(&body);
        let is_header = head.starts_with(char::is_alphabetic) && head.contains([',', ';', '\t']);
        let is_table = body.starts_with(b"PK") || is_header || head.trim().contains(['\n', '\r']);
        let mut columns = Columns::new();
        if is_table && !bytes::is_json(&body) {
            columns = table::read(&body, options, limits, &mut checker, faults.root())?;
        } else {
            read_json(&Json::parse(&bytes::unicode(&body)?, limits)?, &mut checker, faults.root());
        }
        let (span, (mut readings, warnings)) = (checker.span, checker.finish());
        if readings.len() > MOST_READINGS {
            faults.root().fault(format_args!(
                "the body passes the limit of {MOST_READINGS} readings; send it in parts"
            ));
        }
        let (from, until) = faults.verdict(Some(span.unwrap_or((sender.now, sender.now))))?;
        readings.sort_by(|a, b| (a.time, &a.agent).cmp(&(b.time, &b.agent)));
        readings.dedup_by(|later, first| {
            let is_same = (later.time, &later.agent) == (first.time, &first.agent);
            if is_same {
                (first.energy, first.power) = (later.energy.or(first.energy), later.power.or(first.power));
                (first.on, first.temperature) =
                    (later.on.or(first.on), later.temperature.or(first.temperature));
            }
            is_same
        });
        Ok(Self { from, until, readings, warnings, columns })
    }
}

fn read_json(json: &Json, checker: &mut Checker, place: Place) {
    match json.count() {
        None => _ = read_moment(json, checker, place),
        Some(0) => place.fault("the list is empty; give at least one measurement"),
        Some(_) => {
            for (index, item) in json.items().enumerate().take_while(|_| place.is_open()) {
                read_moment(&item, checker, place.index(index));
            }
        }
    }
}

fn read_moment(json: &Json, checker: &mut Checker, place: Place) -> Option<()> {
    let (object, Sender { microgrid, now, is_fresh }) =
        (Object::open(json, &MEASUREMENT, place)?, checker.sender);
    if !is_fresh && !object.has("time") {
        object.fault("time", "the message is retained or sent again, so it may be old; give its time");
    }
    let time = object.time("time", microgrid.zone()).map_or(now, |time| time.to_utc()).trunc_subsecs(6);
    checker.check_time(time);
    let place = object.place.key("agents");
    let entries = match object.get("agents")? {
        Json::Object(entries) if !entries.is_empty() => entries,
        _ => return place.refuse(r#"give at least one reading, as {"ID": {"energy": …, "power": …}}"#),
    };
    for (id, json) in entries.iter().take_while(|_| place.is_open()) {
        if microgrid.sketch(id).is_none() {
            place.key(id).unknown::<()>("agent", id, microgrid.agents().map(|(id, _)| id));
        } else if let Some(own) = Object::open(json, &READING, place.key(id)) {
            let (energy, power, temperature) =
                (own.number("energy"), own.number("power"), own.number("temperature"));
            let reading =
                Reading { time, agent: id.to_string(), energy, power, on: own.flag("on"), temperature };
            checker.add(reading, |field, fault| own.fault(field, fault));
        }
    }
    Some(())
}

/// One agent as metered at one moment.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reading {
    pub time: Time,
    pub agent: String,
    pub energy: Option<f64>,
    pub power: Option<f64>,
    pub on: Option<bool>,
    pub temperature: Option<f64>,
}

impl Reading {
    /// What it tells, each with the name of its field. `on` is 1 or 0.
    pub fn values(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let all = [
            ("energy", self.energy),
            ("power", self.power),
            ("on", self.on.map(f64::from)),
            ("temperature", self.temperature),
        ];
        all.into_iter().filter_map(|(field, value)| Some((field, value?)))
    }
}
