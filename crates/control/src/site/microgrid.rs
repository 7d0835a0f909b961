//! A microgrid: a case without a start, whose series are constants or references to timed data.

use std::collections::HashMap;
use std::sync::OnceLock;

use chrono::{SecondsFormat, TimeDelta};
use serde_json::Value;

use super::allowance::{Allowance, Grant, Window};
use super::data::Data;
use super::reader::{Reader, Rules};
use crate::time::{Time, View, minutes};
use ducagrid_import::SeriesSet;
use ducagrid_model::format::Faults;
use ducagrid_model::{
    Agent, Calendar, Case, Converter, Fault, Interval, Limits, Partition, PowerUnit, Refusal, ThermalLoad,
    TimedSeries, Zone,
};
use ducagrid_solver::dispatch;

#[derive(Clone, Debug)]
pub struct Microgrid {
    /// Its JSON without the fields that a case lacks.
    pub template: Value,
    pub calendar: Calendar,
    pub step_minutes: u32,
    pub steps: usize,
    rules: Rules,
    /// Its agents without their data, by id. They are read when first asked for.
    sketches: OnceLock<HashMap<String, Agent>>,
}

impl std::ops::Deref for Microgrid {
    type Target = Rules;

    fn deref(&self) -> &Rules {
        &self.rules
    }
}

/// A flexible load's one-off need.
#[derive(Clone, Debug, PartialEq)]
pub struct Session {
    pub agent: String,
    pub from: Time,
    pub until: Time,
    pub energy: f64,
}

impl Microgrid {
    /// Reads a microgrid and finds every fault that does not depend on its data.
    pub fn read(json: Value, limits: &Limits) -> Result<Self, Refusal> {
        let (microgrid, mut faults) = Self::split(json);
        match microgrid.probe(limits) {
            Ok(()) if faults.is_empty() => Ok(microgrid),
            Ok(()) => Err(Refusal::new(faults)),
            Err(refusal) => {
                faults.splice(..0, refusal.faults);
                Err(Refusal::new(faults).because(refusal.cause))
            }
        }
    }

    /// Reads the JSON of a microgrid that [`Self::read`] has accepted before.
    pub fn from_stored(text: &str) -> Result<Self, Refusal> {
        match Self::split(ducagrid_model::decode_json(text.as_bytes(), &Limits::NONE)?) {
            (microgrid, faults) if faults.is_empty() => Ok(microgrid),
            (_, faults) => Err(Refusal::new(faults)),
        }
    }

    /// Where the zone or the horizon is wrong, the case reader will say so.
    fn split(mut template: Value) -> (Self, Vec<Fault>) {
        let zone = template["timezone"].as_str().map(Zone::stored);
        let count = |name: &str| (template["horizon"][name].as_f64().unwrap_or(1.0) as u32).max(1);
        let (step_minutes, steps) = (count("step_minutes"), count("steps"));
        let horizon_length = minutes(step_minutes.saturating_mul(steps));
        let mut reader = Reader { zone, horizon_length, rules: Rules::default() };
        let faults = Faults::default();
        reader.microgrid(&mut template, faults.root());
        let (calendar, steps) = (Calendar(zone.unwrap_or_else(Zone::utc)), steps as usize);
        let microgrid =
            Self { template, calendar, step_minutes, steps, rules: reader.rules, sketches: OnceLock::new() };
        (microgrid, faults.verdict(Some(())).err().map_or_else(Vec::new, |refusal| refusal.faults))
    }

    /// Has the case reader check the template with several sets of made-up data. A fault that
    /// all of them give, word for word, lies in the microgrid itself.
    fn probe(&self, limits: &Limits) -> Result<(), Refusal> {
        let count = self.series.len() as f64;
        let mut common: Option<Refusal> = None;
        for (first, rise) in [(0.0, 0.0), (1.0, 0.0), (1e6, 1e6), (1e6 * count, -1e6)] {
            let mut set = SeriesSet::default();
            for (index, name) in self.series.iter().enumerate() {
                let value = first + rise * index as f64;
                // A counter needs two readings.
                let edges = [Time::UNIX_EPOCH, Time::MAX_UTC - TimeDelta::days(1), Time::MAX_UTC];
                let always = edges.array_windows().map(|&[start, end]| Interval { start, end, value });
                set.insert(name, TimedSeries::new(always));
            }
            let case =
                self.case(self.template.clone(), Time::UNIX_EPOCH + TimeDelta::days(20_000), &set, limits);
            let Err(mut refusal) = case.and_then(|case| dispatch::admit(&case)) else { return Ok(()) };
            refusal.faults.retain(|fault| common.as_ref().is_none_or(|common| common.faults.contains(fault)));
            if refusal.faults.is_empty() {
                return Ok(());
            }
            common = Some(refusal);
        }
        common.map_or(Ok(()), Err)
    }

    /// Reads `json`, which is the template or is made from it, as a case from `start`.
    pub fn case(
        &self,
        mut json: Value,
        start: Time,
        series: &SeriesSet,
        limits: &Limits,
    ) -> Result<Case, Refusal> {
        if let Some(horizon) = json.get_mut("horizon").and_then(Value::as_object_mut) {
            let start = start.with_timezone(&self.calendar.0).to_rfc3339_opts(SecondsFormat::AutoSi, true);
            horizon.insert("start".into(), start.into());
        }
        ducagrid_import::from_value(&json, series, limits)
    }

    /// Has runs forecast a series, whatever its references say. Returns whether they all said so already.
    pub fn forecast_series(&mut self, name: &str) -> bool {
        let mut all_said_so = true;
        for usage in self.rules.usages.iter_mut().filter(|usage| usage.series == name) {
            all_said_so &= std::mem::replace(&mut usage.forecast, true);
        }
        all_said_so
    }

    /// Adds sessions that were sent apart from the microgrid. One whose load is gone does nothing.
    pub fn add_sessions(&mut self, sessions: &[Session]) {
        for Session { agent, from, until, energy } in sessions {
            if let Some(needs) = self.rules.needs.get_mut(agent) {
                needs.add(Grant { from: *from, until: *until, amount: *energy });
            }
        }
    }

    /// Whether a run can do without uploads of a series: because it forecasts it, and because meters can feed that.
    pub fn can_forecast(&self, series: &str) -> (bool, bool) {
        let usages = || self.usages.iter().filter(|usage| usage.series == series);
        let is_forecast = usages().all(|usage| usage.forecast);
        (is_forecast, is_forecast && usages().all(|usage| usage.meter().is_some()))
    }

    /// What the first reference to a series does to its values, such as "scale 60". Empty if nothing.
    pub fn treatment(&self, series: &str) -> String {
        let usage = self.usages.iter().find(|usage| usage.series == series);
        let reference = usage.and_then(|usage| self.template.pointer(&usage.pointer)).unwrap_or(&Value::Null);
        let words = |field: &str| match &reference[field] {
            Value::Null => None,
            Value::Object(_) => Some(format!("an {field}")),
            value => Some(format!("{field} {}", value.to_string().trim_matches('"'))),
        };
        ["unit", "scale", "offset"].into_iter().filter_map(words).collect::<Vec<_>>().join(", ")
    }

    /// Whether `data` covers the first step of `view`, as far as nothing forecasts it.
    pub fn can_start(&self, view: &View, data: &Data) -> bool {
        let covers = |series: &TimedSeries| series.covered_until(view.ahead) >= view.time(1);
        self.usages.iter().all(|usage| usage.forecast || data.of(usage).is_some_and(covers))
    }

    pub fn has_flexible_loads(&self) -> bool {
        !self.needs.is_empty()
    }

    /// Whether it has a thermal load or a store with an inflow.
    pub fn looks_ahead(&self) -> bool {
        self.agents().any(|(_, agent)| agent["kind"] == ThermalLoad::KIND || !agent["inflow"].is_null())
    }

    pub fn agent_ids(&self) -> Vec<&str> {
        self.agents().map(|(id, _)| id).collect()
    }

    pub fn line_ids(&self) -> Vec<&str> {
        self.template["lines"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(|line| line["id"].as_str())
            .collect()
    }

    /// The step of its grid that holds `time`.
    pub fn step_around(&self, time: Time) -> (Time, Time) {
        self.calendar.interval(time, self.step_minutes)
    }

    /// The same as a view, whose one step is as long as that really is.
    pub fn view_of_step(&self, time: Time) -> View {
        let (from, until) = self.step_around(time);
        View::between(from, until, (until - from).num_minutes().max(1) as u32)
    }

    /// Whether a grid tie has a peak charge or an import limit, which a wrong forecast may run into.
    pub fn is_exposed(&self) -> bool {
        !self.billing.is_empty() || self.agents().any(|(_, agent)| !agent["import_limit"].is_null())
    }

    /// Whether a peak charge leaves its `expected_peak` to be learned.
    pub fn learns_peak(&self) -> bool {
        self.billing.values().flatten().any(|billing| billing.expected_peak.is_none())
    }

    /// Whether its agents balance each other, all in one connected network and with none elsewhere.
    pub fn is_one_network(&self) -> bool {
        let list = |name: &str| self.template[name].as_array().map_or(&[][..], Vec::as_slice);
        let places: HashMap<_, _> =
            list("buses").iter().enumerate().map(|(place, bus)| (bus.as_str(), place)).collect();
        let mut parts = Partition::new(list("buses").len());
        let ends =
            |line: &Value| Some((*places.get(&line["from"].as_str())?, *places.get(&line["to"].as_str())?));
        let joins = list("lines").iter().filter_map(ends).filter(|(from, to)| parts.join(*from, *to)).count();
        let converts = self.agents().any(|(_, agent)| agent["kind"] == Converter::KIND);
        joins + 1 >= list("buses").len() && list("nodes").is_empty() && !converts
    }

    /// The times within `from..until` for which an agent's `max_starts` counts: a flexible load's windows
    /// and sessions, or else the local days. `origin` is the start of the first run.
    pub fn start_periods(&self, id: &str, from: Time, until: Time, origin: Time) -> Vec<Grant> {
        let days = Allowance::of_windows(vec![Window::whole_day(0.0)]);
        self.needs.get(id).unwrap_or(&days).grants(from, until, self.calendar, origin)
    }

    /// The zone of times without an offset, if the microgrid names one.
    pub fn zone(&self) -> Option<Zone> {
        self.template["timezone"].is_string().then_some(self.calendar.0)
    }

    pub fn power_unit(&self) -> &str {
        self.template["power_unit"].as_str().unwrap_or("kW")
    }

    pub fn unit_of_power(&self) -> PowerUnit {
        serde_json::from_value(self.power_unit().into()).unwrap_or_default()
    }

    /// Its field `name`.
    pub fn title(&self) -> Option<&str> {
        self.template["name"].as_str()
    }

    pub fn currency(&self) -> Option<&str> {
        self.template["currency"].as_str()
    }

    /// An agent whose series, unless they are constants, are NaN.
    pub fn sketch(&self, id: &str) -> Option<&Agent> {
        let read =
            || self.agents().filter_map(|(id, json)| Some((id.into(), Agent::without_data(json)?))).collect();
        self.sketches.get_or_init(read).get(id)
    }

    /// All agents in that form, in order.
    pub fn sketches(&self) -> impl Iterator<Item = &Agent> {
        self.agents().filter_map(|(id, _)| self.sketch(id))
    }

    /// Each agent's id and JSON.
    pub fn agents(&self) -> impl Iterator<Item = (&str, &Value)> {
        let agents = self.template["agents"].as_array().into_iter().flatten();
        agents.filter_map(|agent| Some((agent["id"].as_str()?, agent)))
    }
}
