//! A rate of the US Utility Rate Database (URDB), as its API gives it, made into a `grid` agent.

mod demand;
mod energy;
mod left_out;
mod prices;
mod schedule;

use std::time::SystemTime;

use chrono::{DateTime, Utc};
use indexmap::IndexSet;
use serde_json::{Map, Value, json};

use ducagrid_model::format::{Faults, Place};
use ducagrid_model::wording::{quote, some_of, tame};
use ducagrid_model::{Limits, Refusal};
use energy::EnergyPrices;
use prices::RateReader;

/// What to pick where a file leaves a choice.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(about = None, long_about = None)]
pub struct Choices {
    /// Leave out the energy tiers, and give all energy the price of this one, counted from 1
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    tier: Option<u32>,
    /// The same for the demand tiers
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    demand_tier: Option<u32>,
    /// Where the file has several rates, take the one with this label
    #[arg(long, value_name = "LABEL")]
    rate: Option<String>,
    /// The agent's id
    #[arg(long, value_name = "ID", default_value = "grid", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    id: String,
}

pub struct ImportedRate {
    /// In kW.
    pub agent: Value,
    /// The utility and the rate's name, as far as the file has them.
    pub title: String,
    /// What was read in a way that its user should know of.
    pub notes: Vec<String>,
    /// What the rate has and the agent lacks.
    pub left_out: Vec<String>,
}

/// A rate's fields that have a value, by their names in lower case. The API's versions differ in that.
type Rate = Map<String, Value>;

pub fn read(bytes: &[u8], choices: &Choices, limits: &Limits) -> Result<ImportedRate, Refusal> {
    let file = ducagrid_model::decode_json(bytes, limits)?;
    let faults = Faults::default();
    let root = faults.root();
    let rate = pick(&file, choices, root);
    faults.verdict(rate.and_then(|rate| import(&rate, choices, root)))
}

fn pick(file: &Value, choices: &Choices, place: Place) -> Option<Rate> {
    if let Some(error) = file.get("error").or(file.get("errors")) {
        let said =
            error["message"].as_str().or(error.as_str()).map_or_else(|| error.to_string(), String::from);
        return place.refuse(format_args!("this is an error of the API, {}; ask it again", quote(&said)));
    }
    let rates = match file.get("items").unwrap_or(file) {
        Value::Array(items) => &items[..],
        rate => std::slice::from_ref(rate),
    };
    let label = |rate: &'_ Value| rate["label"].as_str().map(String::from);
    let chosen: Vec<_> =
        rates.iter().filter(|rate| choices.rate.is_none() || label(rate) == choices.rate).collect();
    let labels = || some_of(rates.iter().filter_map(|rate| rate["label"].as_str()));
    match chosen[..] {
        [Value::Object(fields)] => {
            let given = fields.iter().filter(|(_, value)| !value.is_null());
            Some(given.map(|(name, value)| (name.to_lowercase(), value.clone())).collect())
        }
        [_] => place.refuse("this is no rate; give the API's reply in JSON, asked for with detail=full"),
        [] if rates.is_empty() => {
            place.key("items").refuse("the list has no rate; check the label that the API was asked for")
        }
        [] => place.key("--rate").refuse(format_args!("no rate has this label; the file has {}", labels())),
        _ => place.key("items").refuse(format_args!(
            "the file has {} rates; pick one with --rate LABEL, such as {}",
            chosen.len(),
            labels()
        )),
    }
}

fn import(rate: &Rate, choices: &Choices, place: Place) -> Option<ImportedRate> {
    let mut reader = RateReader::new(rate, place);
    let structures = ["energyratestructure", "demandratestructure", "flatdemandstructure"];
    if !structures.iter().any(|name| reader.has(name)) {
        let cure = "give a rate as the API returns it with detail=full";
        let fault = format_args!("this field is missing, and so are all demand charges; {cure}");
        return place.key("energyratestructure").refuse(fault);
    }
    let energy = energy::prices(&mut reader, choices.tier);
    let charges = demand::charges(&mut reader, choices.demand_tier);
    let (EnergyPrices { import_price, export_price, tiers }, charges) = (energy?, charges?);
    let mut agent = json!({"id": choices.id, "kind": "grid", "import_price": import_price});
    if let Some(price) = export_price {
        agent["export_price"] = price;
    } else {
        let note = "The rate has no 'sell' price, so the tie does not export. Add an export_price if it may.";
        reader.notes.push(note.into());
    }
    for (name, list) in
        [("tiers", tiers), ("peak_charges", charges)].into_iter().filter(|(_, list)| !list.is_empty())
    {
        agent[name] = list.into();
    }
    let (mut notes, mut left_out) =
        (IndexSet::<String>::from_iter(ended(rate)), IndexSet::<String>::from_iter(reader.left_out));
    notes.extend(reader.notes);
    if agent.to_string().contains("\"days\"") {
        let note = "The database has no holidays. Add them as periods with 'dates', before all others.";
        notes.insert(note.into());
    }
    left_out.extend(left_out::of(rate));
    let names: Vec<_> =
        ["utility", "name"].iter().filter_map(|name| rate.get(*name)?.as_str()).map(tame).collect();
    Some(ImportedRate {
        agent,
        title: names.join(": "),
        notes: Vec::from_iter(notes),
        left_out: Vec::from_iter(left_out),
    })
}

/// A note if the rate is no longer offered. The API gives its end in seconds since 1970, and its downloads as a date.
fn ended(rate: &Rate) -> Option<String> {
    let end = rate.get("enddate")?;
    let of_seconds = end.as_f64().and_then(|seconds| DateTime::from_timestamp(seconds as i64, 0));
    let date = of_seconds.map(|time| time.date_naive()).or_else(|| end.as_str()?.get(..10)?.parse().ok())?;
    let today = DateTime::<Utc>::from(SystemTime::now()).date_naive();
    (date < today).then(|| {
        format!("This rate ended on {date}, so its prices have expired. Look for the rate that followed it.")
    })
}
