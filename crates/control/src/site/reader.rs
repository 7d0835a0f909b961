//! Takes a microgrid's own fields out of its JSON, which leaves a case for the case reader.

use std::collections::{BTreeMap, BTreeSet};

use chrono::TimeDelta;
use serde_json::{Map, Value};

use super::billing::DemandTariff;
use super::fields::{Location, take_site_fields, visit_series};
use super::quota::{DatedQuota, QuotaCalendar, Recurring, WeeklyQuota};
use super::reference::{FieldSource, SeriesRef};
use super::tiers::TierTariff;
use crate::time::Time;
use ducagrid_model::format::{
    CalendarSeries, Faults, FieldTable, Object, Place, SeriesRole, Shape, WeeklyWindow, rate, values,
};
use ducagrid_model::json::Json;
use ducagrid_model::reader::horizon;
use ducagrid_model::table::{CASE, HORIZON};
use ducagrid_model::{
    Block, Calendar, FlexibleLoad, Grid, Limits, MICROGRID_EMISSION_CAP, MICROGRID_FLEXIBLE_LOAD,
    MINUTES_PER_DAY, Refusal, WINDOW, Zone,
};

/// Bound the work of a run, which looks at each of these for every step that it passes.
const MOST_WINDOWS: usize = 100;
const MOST_QUOTAS: usize = 1000;

/// What a microgrid says beyond a case.
#[derive(Clone, Debug, Default)]
pub struct SiteRules {
    /// By flexible load, its energy requirements.
    pub requirements: BTreeMap<String, QuotaCalendar>,
    /// The emission budgets.
    pub budget: Option<QuotaCalendar>,
    /// By grid connection that has any, its demand charges.
    pub demand_charges: BTreeMap<String, Vec<DemandTariff>>,
    /// By grid connection that has any, its energy tiers.
    pub tiers: BTreeMap<String, Vec<TierTariff>>,
    /// The names of the series that it refers to.
    pub series: BTreeSet<String>,
    pub references: Vec<SeriesRef>,
    /// The limits and switches that vary with time.
    pub(super) limits: Vec<FieldSource>,
}

pub struct MicrogridReader {
    pub zone: Option<Zone>,
    pub horizon_length: TimeDelta,
    pub rules: SiteRules,
}

impl MicrogridReader {
    /// Whatever is not where a microgrid has it is left for the case reader to refuse.
    pub fn microgrid(&mut self, json: &mut Value, place: Place) {
        if take(json.get_mut("horizon"), "start").is_some() {
            let horizon = place.key("horizon");
            horizon.key("start").fault("each run of a microgrid has its own start; leave it out");
        }
        if take(Some(json), "series").is_some_and(|series| series != Value::Object(Map::new())) {
            let cure = "upload it to its /series, or give it with --series";
            place.key("series").fault(format_args!("a microgrid holds no data; {cure}"));
        }
        if take(Some(json), "holds").is_some_and(|holds| holds != Value::Array(Vec::new())) {
            place.key("holds").fault("a microgrid has none; send an override to its /overrides");
        }
        if take(Some(json), "forecast_errors").is_some_and(|errors| errors != Value::Array(Vec::new())) {
            place
                .key("forecast_errors")
                .fault("each run of a microgrid makes them from the site's past; leave them out");
        }
        let (agents, list) = (json.get_mut("agents").and_then(Value::as_array_mut), place.key("agents"));
        for (index, agent) in agents.into_iter().flatten().enumerate() {
            let id = agent["id"].as_str().map(String::from);
            let place = list.index(index).owned_by("agent", id.as_deref());
            self.agent(agent, id.as_deref().unwrap_or(""), place);
        }
        self.rules.budget = take_site_fields(
            json.get_mut("emission_cap"),
            &MICROGRID_EMISSION_CAP,
            place.key("emission_cap"),
            |cap| {
                let daily = cap.number("daily").map(WeeklyQuota::whole_day);
                self.quotas(cap, daily.into_iter().collect(), "budgets", "total")
            },
        );
        visit_series(json, Shape::Object(&CASE), place, ("", None), &mut |json, shape, place, at| {
            self.series(json, shape, place, at)
        });
    }

    fn agent(&mut self, json: &mut Value, id: &str, place: Place) {
        if take(json.get_mut("commitment"), "start_budgets").is_some() {
            let cure =
                "give 'max_starts', which counts for each window or session of a load, else for each day";
            place.key("commitment").key("start_budgets").fault(format_args!("a microgrid has none; {cure}"));
        }
        if json["kind"] == FlexibleLoad::KIND {
            let requirements = take_site_fields(Some(json), &MICROGRID_FLEXIBLE_LOAD, place, |load| {
                if MICROGRID_FLEXIBLE_LOAD.fields.iter().all(|field| !load.has(field.name)) {
                    let cure = "say when the load needs how much, here or in 'sessions', or give [] and add each \
                                session as it comes";
                    load.fault("windows", format_args!("this field is missing; {cure}"));
                }
                self.quotas(load, windows(load), "sessions", "energy")
            });
            self.rules
                .requirements
                .insert(id.into(), requirements.unwrap_or(QuotaCalendar::of_windows(Vec::new())));
            json["energy"] = 0.into();
        } else if json["kind"] == Grid::KIND {
            let calendar = Calendar(self.zone.unwrap_or_else(Zone::utc));
            let charges = DemandTariff::of_connection(json, place, calendar);
            let tiers = TierTariff::of_connection(
                json,
                place,
                calendar,
                charges.first().map_or(1, |first| first.day),
            );
            self.rules.tiers.extend((!tiers.is_empty()).then(|| (id.into(), tiers)));
            self.rules.demand_charges.extend((!charges.is_empty()).then(|| (id.into(), charges)));
        }
    }

    /// `amount` names the field of a plain case, and the amount within each item of the list.
    fn quotas(
        &self,
        object: &Object,
        windows: Vec<WeeklyQuota>,
        list: &str,
        amount: &str,
    ) -> Option<QuotaCalendar> {
        let ranges = object.ranges(list, amount, self.zone).unwrap_or_default().into_iter();
        let in_utc = ranges.map(|(from, until, amount)| (from.to_utc(), until.to_utc(), amount));
        let once: Vec<_> = in_utc.map(|(from, until, amount)| DatedQuota { from, until, amount }).collect();
        if once.len() > MOST_QUOTAS {
            let cure = "remove those that are over";
            object.fault(list, format_args!("the list passes the limit of {MOST_QUOTAS}; {cure}"));
        }
        let is_dated = !windows.is_empty() || !once.is_empty();
        let recurring = match object.number(amount) {
            Some(_) if is_dated => {
                return object
                    .place
                    .key(amount)
                    .refuse("amounts for set times are given too; keep only those");
            }
            Some(amount) => Recurring::PerHorizon { amount, length: self.horizon_length },
            None if is_dated => Recurring::Windows(windows),
            None => return None,
        };
        Some(QuotaCalendar { recurring, once })
    }

    /// Collects the references and the limits of a field that varies with time, and refuses a list of steps.
    fn series(&mut self, json: &mut Value, shape: Shape, place: Place, at @ (pointer, agent): Location) {
        if json.is_array() {
            place.fault(
                "a list of steps has no times, so it cannot roll; give one number or a calendar, or upload the values \
                 with their times and write {\"series\": NAME}",
            );
            // The case reader need not refuse its length too.
            *json = json.get(0).filter(|first| !first.is_array()).cloned().unwrap_or(0.into());
            return;
        }
        let is_limit =
            matches!(shape, Shape::Switch | Shape::Series(_, SeriesRole::Ceiling | SeriesRole::Floor, _));
        let reference = SeriesRef::read(json, place, at, shape);
        if is_limit {
            let uploaded = reference.clone().map(|reference| FieldSource::Reference(reference.into()));
            self.rules
                .limits
                .extend(uploaded.or_else(|| CalendarSeries::of(json).map(FieldSource::Calendar)));
        }
        let Some(reference) = reference else { return };
        self.rules.series.extend(reference.predictors.iter().chain([&reference.series]).cloned());
        self.rules.references.push(reference);
        if let Some(offset) = json.get_mut("offset") {
            let pointer = format!("{pointer}/offset");
            self.series(offset, rate(shape.quantity()), place.key("offset"), (&pointer, agent));
        }
    }
}

/// The blocks of a microgrid's `horizon`. None if the case reader will refuse it.
pub fn horizon_blocks(json: &Value, place: Place) -> Option<Vec<Block>> {
    let (horizon, ignored) = (Json::from_value(json, &Limits::NONE).ok()?, Faults::default());
    let blocks = horizon::blocks(&Object::open(&horizon, &HORIZON, ignored.root())?)?;
    let is_off_clock =
        |block: &Block| !block.seconds.is_multiple_of(60) || block.seconds > 60 * MINUTES_PER_DAY;
    if let (Some(index), true) = (blocks.iter().position(is_off_clock), json["blocks"].is_array()) {
        let cure = format_args!("give 'step_minutes' from 1 to {MINUTES_PER_DAY}");
        return place
            .key("blocks")
            .index(index)
            .refuse(format_args!("a microgrid's steps keep to the local clock; {cure}"));
    }
    Some(blocks).filter(|blocks| !blocks.is_empty())
}

/// Reads an object by its table, with all its faults at once.
pub fn read_object<T>(
    json: &Value,
    table: &'static FieldTable,
    read: impl FnOnce(&Object) -> Option<T>,
) -> Result<T, Refusal> {
    let (json, faults) = (Json::from_value(json, &Limits::NONE)?, Faults::default());
    faults.verdict(Object::open(&json, table, faults.root()).and_then(|object| read(&object)))
}

/// Reads the flag or parameter `name` as a time. With a zone it needs no offset, and may be a date.
pub fn read_time(name: &str, text: &str, zone: Option<Zone>) -> Result<Time, Refusal> {
    // Some zones skip midnight, and their day begins all the same.
    if let (Ok(date), Some(zone), 10) = (text.parse(), zone, text.len()) {
        return Ok(Calendar(zone).at(date, 0));
    }
    let faults = Faults::default();
    let time = values::time(&Json::Text(text.into()), &faults.root().key(name), zone);
    Ok(faults.verdict(time)?.to_utc())
}

fn take(object: Option<&mut Value>, key: &str) -> Option<Value> {
    object?.as_object_mut()?.shift_remove(key).filter(|value| !value.is_null())
}

fn windows(load: &Object) -> Vec<WeeklyQuota> {
    let windows = load.list("windows", window).unwrap_or_default();
    let place = load.place.key("windows");
    if windows.len() > MOST_WINDOWS {
        place.fault(format_args!("the list passes the limit of {MOST_WINDOWS}; merge some"));
        return Vec::new();
    }
    for (index, window) in windows.iter().enumerate() {
        if let Some(other) = windows[..index].iter().position(|other| other.overlaps(window)) {
            let fault = format_args!("it overlaps windows[{other}]; change its times or its days");
            place.index(index).fault(fault);
        }
    }
    windows
}

fn window(json: &Json, place: Place) -> Option<WeeklyQuota> {
    let object = Object::open(json, &WINDOW, place)?;
    let (weekly, amount) = (WeeklyWindow::read(&object), object.number("energy"));
    let has_times = object.has("from") && object.has("until");
    if has_times { Some(WeeklyQuota { times: weekly?, amount: amount? }) } else { None }
}
