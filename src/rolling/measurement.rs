//! Meter readings as they are sent.

use std::collections::HashMap;

use chrono::{SubsecRound, TimeDelta};
use serde_json::Value;

use super::calendar::Time;
use super::format::{MEASUREMENT, READING};
use super::microgrid::Microgrid;
use super::reader::read_object;
use super::stretch::Reading;
use crate::case::Refusal;
use crate::case::json::Json;
use crate::case::reader::object::Object;
use crate::case::reader::place::Place;
use crate::case::wording::{figure, quote};

/// By what share of its capacity a store's reading may lie outside its range. Beyond that, a wrong
/// unit or agent is likelier than meter error.
const METER_ERROR: f64 = 0.1;

/// How many times its agent's limit a power may be. Beyond that, a wrong unit is likelier than an overload.
const OVERLOAD: f64 = 10.0;

/// An older reading does not outdate the stored checkpoints.
const LATEST_DAYS: i64 = 35;

/// The readings of one moment, checked against a microgrid.
#[derive(Debug)]
pub(crate) struct Measurement {
    pub time: Time,
    pub readings: Vec<Reading>,
    pub warnings: Vec<String>,
}

impl Measurement {
    pub fn read(json: &Value, microgrid: &Microgrid, now: Time) -> Result<Self, Refusal> {
        read_object(json, &MEASUREMENT, |object| Self::fields(object, microgrid, now))
    }

    fn fields(object: &Object, microgrid: &Microgrid, now: Time) -> Option<Self> {
        let time = object.time("time", microgrid.zone()).map_or(now, |time| time.to_utc()).trunc_subsecs(6);
        let mut measurement = Self { time, readings: Vec::new(), warnings: Vec::new() };
        if time > now + TimeDelta::minutes(1) {
            let time = microgrid.calendar.show(time);
            measurement.warnings.push(format!(
                "{time} is in the future, so the readings count only then. Check the meter's clock."
            ));
        } else if time < now - TimeDelta::days(LATEST_DAYS) {
            let time = microgrid.calendar.show(time);
            measurement.warnings.push(format!(
                "{time} is over {LATEST_DAYS} days ago, too late to correct the runs since. Check the meter's clock."
            ));
        }
        let place = object.place.key("agents");
        let entries = match object.get("agents")? {
            Json::Object(entries) if !entries.is_empty() => entries,
            _ => return place.refuse(r#"give at least one reading, as {"ID": {"energy": …, "power": …}}"#),
        };
        let agents: HashMap<_, _> = microgrid.agents().collect();
        for (id, json) in entries.iter().take_while(|_| place.is_open()) {
            match agents.get(&**id) {
                Some(agent) => measurement.add(id, agent, json, place.key(id)),
                None => place.key(id).unknown("agent", id, microgrid.agents().map(|(id, _)| id)),
            };
        }
        Some(measurement)
    }

    fn add(&mut self, id: &str, agent: &Value, json: &Json, place: Place) -> Option<()> {
        let object = Object::open(json, &READING, place)?;
        let (energy, power) = (object.number("energy"), object.number("power"));
        let kind = agent["kind"].as_str()?;
        if let Some(energy) = energy {
            let place = object.place.key("energy");
            match (kind, agent["capacity"].as_f64()) {
                ("storage", Some(capacity)) => {
                    let used = energy.clamp(0.0, capacity);
                    let range =
                        format!("{} is outside 0 to the capacity of {}", figure(energy), figure(capacity));
                    if (energy - used).abs() > METER_ERROR * capacity {
                        return place.refuse(format_args!(
                            "{range}; give energy, not a percentage, and check its unit"
                        ));
                    } else if energy != used {
                        self.warnings.push(format!(
                            "For {}, {range}. Runs take it as {}.",
                            quote(id),
                            figure(used)
                        ));
                    }
                }
                ("flexible_load", _) if energy >= 0.0 => {}
                ("flexible_load", _) => {
                    return place.refuse("it cannot be negative; give what the load has had in its window");
                }
                _ => return place.refuse(format_args!("a {kind} holds no energy; give its 'power'")),
            }
        }
        if let Some(power) = power {
            self.check_power(id, agent, power, object.place.key("power"))?;
        }
        if kind == "flexible_load" && power.is_some_and(|power| power > 0.0) {
            self.warnings.push(format!(
                "The power of {} is positive, which runs take as 0. A load's is negative.",
                quote(id)
            ));
        }
        if kind == "load" && agent["demand"]["forecast"] == true && power.is_some_and(|power| power > 0.0) {
            self.warnings.push(format!(
                "The power of {} is positive, which its forecast takes as feeding in. A load's is negative.",
                quote(id)
            ));
        }
        if energy.is_some() || power.is_some() {
            self.readings.push(Reading { time: self.time, agent: id.into(), energy, power });
        }
        Some(())
    }

    /// Compares `power` with the agent's limit in that direction, if that is a constant.
    fn check_power(&mut self, id: &str, agent: &Value, power: f64, place: Place) -> Option<()> {
        let constant = |field: &str| agent[field].as_f64();
        // The limit in the other direction also tells the agent's size, as for a tie that may hardly export.
        let (field, other) = match (agent["kind"].as_str()?, power > 0.0) {
            ("grid", true) => ("import_limit", constant("export_limit")),
            ("grid", false) => ("export_limit", constant("import_limit").or(Some(f64::INFINITY))),
            ("storage", true) => ("max_discharge", constant("max_charge")),
            ("storage", false) => ("max_charge", constant("max_discharge")),
            ("generator", true) | ("flexible_load", false) => ("max_power", None),
            _ => return Some(()),
        };
        let Some(limit) = constant(field).filter(|limit| power.abs() > *limit) else { return Some(()) };
        let size = limit.max(other.unwrap_or(0.0));
        let (shown, limit) = (figure(power), figure(limit));
        if size > 0.0 && power.abs() > OVERLOAD * size {
            return place.refuse(format_args!(
                "{shown} is over {OVERLOAD} times the {field} of {limit}; check its unit and its agent"
            ));
        }
        self.warnings.push(format!("For {}, the power of {shown} passes the {field} of {limit}.", quote(id)));
        Some(())
    }
}
