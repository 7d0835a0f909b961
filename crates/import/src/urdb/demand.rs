//! A rate's demand charges, as a grid connection's `peak_charges`.

use indexmap::IndexMap;
use serde_json::{Value, json};

use super::prices::{RateReader, list, tidy};
use super::schedule::{TimeOfUse, season};
use ducagrid_model::schema::plain;
use ducagrid_model::wording::{figure, quote};

const KW_PER_HP: f64 = 0.7457;

/// A price on the highest import within some hours.
struct DemandCharge {
    name: String,
    price: f64,
    hours: TimeOfUse<bool>,
}

impl DemandCharge {
    fn new(name: &str, price: f64, hours: TimeOfUse<bool>) -> Self {
        let season = season(hours.months());
        Self { name: if season.is_empty() { name.into() } else { format!("{name}, {season}") }, price, hours }
    }
}

pub(super) fn charges(reader: &mut RateReader) -> Option<Vec<Value>> {
    let (flat, by_time, interval) = (flat(reader), by_time(reader), interval(reader));
    let (flat, by_time) = (flat?, by_time?);
    let ratchet = ratchet(reader, !flat.is_empty(), !by_time.is_empty());
    let write = |charge: &DemandCharge, ratchet: Option<Value>| {
        let mut json = json!({"name": charge.name, "price": plain(charge.price)});
        let (minutes, window) = (interval.map(plain), charge.hours.window());
        for (name, value) in [("interval_minutes", minutes), ("window", window), ("ratchet", ratchet)] {
            if let Some(value) = value {
                json[name] = value;
            }
        }
        json
    };
    // A season's charge looks back on the peaks of the other seasons too.
    let of_flat = |charge: &DemandCharge| {
        let mut ratchet = ratchet.clone()?;
        if charge.hours.window().is_some() && ratchet["window"].is_null() {
            ratchet["window"] = 1.into();
        }
        Some(ratchet)
    };
    let of_period = if flat.is_empty() { ratchet.clone() } else { None };
    let by_time = by_time.iter().map(|charge| write(charge, of_period.clone()));
    Some(flat.iter().map(|charge| write(charge, of_flat(charge))).chain(by_time).collect())
}

/// One charge for all months that have the same price.
fn flat(reader: &mut RateReader) -> Option<Vec<DemandCharge>> {
    const STRUCTURE: &str = "flatdemandstructure";
    if !reader.has(STRUCTURE) {
        return Some(Vec::new());
    }
    let periods = reader.flat_by_month()?;
    let prices = per_kw(reader, (STRUCTURE, "flatdemandunit"), &periods)?;
    let by_month = periods.map(|period| prices[period]);
    let distinct: IndexMap<u64, f64> =
        by_month.hours().iter().map(|price| (price.to_bits(), *price)).collect();
    let charge = |price: f64| DemandCharge::new("all hours", price, by_month.map(|monthly| monthly == price));
    Some(distinct.into_values().filter(|price| *price > 0.0).map(charge).collect())
}

/// One charge for each period, since each has its own peak.
fn by_time(reader: &mut RateReader) -> Option<Vec<DemandCharge>> {
    const STRUCTURE: &str = "demandratestructure";
    if !reader.has(STRUCTURE) {
        return Some(Vec::new());
    }
    let periods = reader.by_hour("demand")?;
    let prices = per_kw(reader, (STRUCTURE, "demandrateunit"), &periods)?;
    // The database's own pages count periods from 1.
    let charge = |(period, price): (usize, f64)| {
        DemandCharge::new(&format!("period {}", period + 1), price, periods.map(|active| active == period))
    };
    Some(prices.into_iter().enumerate().filter(|(_, price)| *price > 0.0).map(charge).collect())
}

/// By period, its price for a kW of the month's peak. 0 for one that is left out.
fn per_kw(
    reader: &mut RateReader,
    (structure, unit): (&str, &str),
    used: &TimeOfUse<usize>,
) -> Option<Vec<f64>> {
    let prices = reader.prices(structure, used)?;
    let unit = [unit, "demandunits"].iter().find_map(|name| reader.get(name).as_str()).unwrap_or("kW");
    let factor = match unit.trim().to_lowercase().as_str() {
        "kw" | "" => 1.0,
        "kva" => {
            let cure = "Divide its prices by your power factor";
            reader.notes.push(format!("{structure} is per kVA, and is taken as per kW. {cure}."));
            1.0
        }
        "hp" => {
            reader.notes.push(format!("{structure} is per hp, and is converted at {KW_PER_HP} kW for each."));
            1.0 / KW_PER_HP
        }
        _ => {
            let why = format!("its unit {} is no power for a month", quote(unit));
            reader.left_out.push(format!("{structure}: all of it, since {why}"));
            0.0
        }
    };
    if let Some(credit) = prices.iter().find(|price| factor * price.buy < 0.0) {
        reader.left_out.push(format!("{structure}: a credit of {} for a higher peak", figure(-credit.buy)));
    }
    Some(prices.iter().map(|price| tidy(factor * price.buy.max(0.0))).collect())
}

fn interval(reader: &RateReader) -> Option<f64> {
    let minutes = reader.number("demandwindow").filter(|minutes| *minutes != 0.0)?;
    if minutes.fract() != 0.0 || !(1.0..=1440.0).contains(&minutes) {
        let fault = format!("{} is out of range; give whole minutes from 1 to 1440", figure(minutes));
        return reader.place.key("demandwindow").refuse(fault);
    }
    Some(minutes)
}

/// The demand ratchet, which the database calls a look-back, if the rate has one that applies to any charge.
fn ratchet(reader: &mut RateReader, has_flat: bool, has_periods: bool) -> Option<Value> {
    const MONTHS: &str = "lookbackmonths";
    let given = reader.number("lookbackpercent").filter(|share| *share != 0.0)?;
    if !(0.0..=100.0).contains(&given) {
        return reader.place.key("lookbackpercent").refuse("this is no share; write 80% as 0.8");
    }
    let range = reader.number("lookbackrange").unwrap_or(0.0);
    if range.fract() != 0.0 || !(0.0..=60.0).contains(&range) {
        let fault = "this is out of range; give whole months from 0 to 60";
        return reader.place.key("lookbackrange").refuse(fault);
    }
    let listed = match reader.has(MONTHS) {
        false => [false; 12],
        true => list(reader.get(MONTHS), reader.place.key(MONTHS), "months", |json, place| {
            let flag = json.as_bool().or(json.as_f64().map(|flag| flag != 0.0));
            flag.or_else(|| place.refuse("give true or false"))
        })?,
    };
    let names_months = listed.contains(&true);
    // A window of the ratchet's own would take the place of a period's hours.
    let applies = has_flat || has_periods && !(names_months && listed.contains(&false));
    if !applies || range == 0.0 && !names_months {
        let why = if applies { "it names no months" } else { "no charge on all hours goes with it" };
        reader.left_out.push(format!("lookbackpercent: a look-back of {}, since {why}", figure(given)));
        return None;
    }
    let (share, months) =
        (if given > 1.0 { given / 100.0 } else { given }, if range > 0.0 { range } else { 12.0 });
    let mut ratchet = json!({"share": plain(tidy(share)), "months": plain(months)});
    if names_months && let Some(window) = TimeOfUse::by_month(listed).window() {
        ratchet["window"] = window;
    }
    let charges = if has_flat { "the charge on all hours" } else { "each period's charge" };
    reader.notes.push(format!(
        "The look-back is a ratchet of {}% over {months} months on {charges}. Give it the past_peaks from your bills.",
        figure(100.0 * share)
    ));
    Some(ratchet)
}
