//! Meter readings as they are sent.

use std::collections::HashMap;

use chrono::{SubsecRound, TimeDelta};
use serde_json::Value;

use super::format::{MEASUREMENT, READING};
use super::{Microgrid, Reading, Time, read_object};
use crate::case::format::{Object, Place};
use crate::case::json::Json;
use crate::case::wording::{figure, quote};
use crate::case::{Agent, Refusal};
use crate::devices::{Carries, Reservoir};

/// By what share of its capacity a store's reading may lie outside its range. Beyond that, a wrong
/// unit or agent is likelier than meter error.
const METER_ERROR: f64 = 0.1;

/// How many times its agent's limit a power may be. Beyond that, a wrong unit is likelier than an overload.
const OVERLOAD: f64 = 10.0;

/// A temperature so far from all that an agent states is likelier to be in Fahrenheit than true.
const STRANGE_KELVINS: f64 = 25.0;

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
            match agents.get(&**id).copied().zip(microgrid.sketch(id)) {
                Some(agent) => measurement.add(agent, json, place.key(id)),
                None => place.key(id).unknown("agent", id, microgrid.agents().map(|(id, _)| id)),
            };
        }
        Some(measurement)
    }

    /// `fields` is the agent's JSON.
    fn add(&mut self, (fields, agent): (&Value, &Agent), json: &Json, place: Place) -> Option<()> {
        let object = Object::open(json, &READING, place)?;
        let (energy, power) = (object.number("energy"), object.number("power"));
        let (id, name, outline) = (agent.id.as_str(), quote(&agent.id), agent.outline());
        if let Some(energy) = energy {
            let place = object.place.key("energy");
            match outline.carries {
                Carries::Energy(Reservoir { capacity, .. }) => {
                    let used = energy.clamp(0.0, capacity);
                    let range =
                        format!("{} is outside 0 to the capacity of {}", figure(energy), figure(capacity));
                    if (energy - used).abs() > METER_ERROR * capacity {
                        return place.refuse(format_args!(
                            "{range}; give energy, not a percentage, and check its unit"
                        ));
                    } else if energy != used {
                        self.warnings.push(format!("For {name}, {range}. Runs take it as {}.", figure(used)));
                    }
                }
                Carries::Intake(_) if energy >= 0.0 => {}
                Carries::Intake(_) => {
                    return place.refuse("it cannot be negative; give what the load has had in its window");
                }
                Carries::Temperature(_) => {
                    return place.refuse("a thermal_load holds no energy; give its 'temperature'");
                }
                Carries::Nothing | Carries::Output { .. } | Carries::Peak => {
                    return place
                        .refuse(format_args!("a {} holds no energy; give its 'power'", agent.kind.name()));
                }
            }
        }
        if let Some(power) = power {
            self.check_power((fields, agent), power, object.place.key("power"))?;
        }
        let takes_it = match outline.carries {
            Carries::Intake(_) => Some("runs take as 0"),
            Carries::Temperature(_) => Some("savings take as feeding in"),
            _ => (fields["demand"]["forecast"] == true).then_some("its forecast takes as feeding in"),
        };
        if let Some(takes_it) = takes_it.filter(|_| power > Some(0.0)) {
            self.warnings
                .push(format!("The power of {name} is positive, which {takes_it}. A load's is negative."));
        }
        let on = object.flag("on");
        if on.is_some() && fields["commitment"].is_null() {
            let cure = "give it a 'commitment' in the microgrid, or send its 'power'";
            return object.place.key("on").refuse(format_args!("runs do not switch {name}; {cure}"));
        }
        let temperature = object.number("temperature");
        if let Some(temperature) = temperature {
            self.check_temperature(agent, temperature, object.place.key("temperature"))?;
        }
        if energy.or(power).or(temperature).is_some() || on.is_some() {
            self.readings.push(Reading { time: self.time, agent: id.into(), energy, power, on, temperature });
        }
        Some(())
    }

    /// Compares a temperature with the agent's initial one and its band, as far as those are constants.
    fn check_temperature(&mut self, agent: &Agent, temperature: f64, place: Place) -> Option<()> {
        let Some(load) = agent.outline().thermal() else {
            return place.refuse(format_args!("a {} has no temperature; leave it out", agent.kind.name()));
        };
        let known = [load.band(0).0, load.band(0).1, load.initial_temperature]
            .into_iter()
            .filter(|own| own.is_finite());
        if known.map(|own| (own - temperature).abs()).all(|distance| distance > STRANGE_KELVINS) {
            let (name, shown) = (quote(&agent.id), figure(temperature));
            self.warnings.push(format!(
                "For {name}, {shown} °C is far outside its band. Check that the sensor gives °C."
            ));
        }
        Some(())
    }

    /// Compares `power` with the agent's limit in that direction, if that is a constant.
    fn check_power(&mut self, (fields, agent): (&Value, &Agent), power: f64, place: Place) -> Option<()> {
        let (outline, side) = (agent.outline(), usize::from(power <= 0.0));
        let constant =
            |side: usize| outline.limit_fields[side].and_then(|field| Some((field, fields[field].as_f64()?)));
        let Some((field, limit)) = constant(side).filter(|(_, limit)| power.abs() > *limit) else {
            return Some(());
        };
        // The limit in the other direction also tells the agent's size, as for a tie that may hardly export.
        let unstated = if outline.is_tie() && power <= 0.0 { f64::INFINITY } else { 0.0 };
        let size = limit.max(constant(1 - side).map_or(unstated, |(_, other)| other));
        let id = quote(&agent.id);
        let (shown, limit) = (figure(power), figure(limit));
        if size > 0.0 && power.abs() > OVERLOAD * size {
            return place.refuse(format_args!(
                "{shown} is over {OVERLOAD} times the {field} of {limit}; check its unit and its agent"
            ));
        }
        self.warnings.push(format!("For {id}, the power of {shown} passes the {field} of {limit}."));
        Some(())
    }
}
