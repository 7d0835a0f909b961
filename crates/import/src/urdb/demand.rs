//! A rate's demand charges, as a grid connection's `peak_charges`.

use indexmap::IndexSet;
use serde_json::{Value, json};

use super::prices::{RateReader, list, steps, tidy};
use super::schedule::{TimeOfUse, season};
use ducagrid_model::schema::plain;
use ducagrid_model::wording::{figure, quote};

const KW_PER_HP: f64 = 0.7457;

/// A price on the highest import within some hours.
struct DemandCharge {
    name: String,
    price: PeakPrice,
    hours: TimeOfUse<bool>,
}

/// The price of a kW of the month's peak, and its tiers: above which kW it changes, and by how much.
#[derive(Clone, Default, PartialEq)]
struct PeakPrice {
    first: f64,
    tiers: Vec<(f64, f64)>,
}

impl DemandCharge {
    fn new(name: &str, price: PeakPrice, hours: TimeOfUse<bool>) -> Self {
        let season = season(hours.months());
        Self { name: if season.is_empty() { name.into() } else { format!("{name}, {season}") }, price, hours }
    }
}

pub(super) fn charges(reader: &mut RateReader, picked: Option<u32>) -> Option<Vec<Value>> {
    let (flat, by_time, interval) = (flat(reader, picked), by_time(reader, picked), interval(reader));
    let (flat, by_time) = (flat?, by_time?);
    let ratchet = ratchet(reader, !flat.is_empty(), !by_time.is_empty());
    let write = |charge: &DemandCharge, ratchet: Option<Value>| {
        let mut json = json!({"name": charge.name, "price": plain(charge.price.first)});
        let tiers = charge
            .price
            .tiers
            .iter()
            .map(|&(above, price)| json!({"above": plain(above), "price": plain(price)}));
        let tiers = (tiers.len() > 0).then(|| tiers.collect());
        let (minutes, window) = (interval.map(plain), charge.hours.window());
        for (name, value) in
            [("tiers", tiers), ("interval_minutes", minutes), ("window", window), ("ratchet", ratchet)]
        {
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
fn flat(reader: &mut RateReader, picked: Option<u32>) -> Option<Vec<DemandCharge>> {
    const STRUCTURE: &str = "flatdemandstructure";
    if !reader.has(STRUCTURE) {
        return Some(Vec::new());
    }
    let periods = reader.flat_by_month()?;
    let prices = per_kw(reader, (STRUCTURE, "flatdemandunit"), &periods, picked)?;
    let alike = periods.map(|period| prices.iter().position(|price| *price == prices[period]));
    let distinct = IndexSet::<usize>::from_iter(alike.hours().iter().flatten().copied());
    let charge = |period: usize| {
        DemandCharge::new("all hours", prices[period].clone(), alike.map(|first| first == Some(period)))
    };
    Some(distinct.into_iter().filter(|period| prices[*period] != PeakPrice::default()).map(charge).collect())
}

/// One charge for each period, since each has its own peak.
fn by_time(reader: &mut RateReader, picked: Option<u32>) -> Option<Vec<DemandCharge>> {
    const STRUCTURE: &str = "demandratestructure";
    if !reader.has(STRUCTURE) {
        return Some(Vec::new());
    }
    let periods = reader.by_hour("demand")?;
    let prices = per_kw(reader, (STRUCTURE, "demandrateunit"), &periods, picked)?;
    // The database's own pages count periods from 1.
    let charge = |(period, price): (usize, PeakPrice)| {
        DemandCharge::new(&format!("period {}", period + 1), price, periods.map(|active| active == period))
    };
    Some(
        prices
            .into_iter()
            .enumerate()
            .filter(|(_, price)| *price != PeakPrice::default())
            .map(charge)
            .collect(),
    )
}

/// By period, its price. It is 0 for one that is left out.
fn per_kw(
    reader: &mut RateReader,
    (structure, unit): (&str, &str),
    used: &TimeOfUse<usize>,
    picked: Option<u32>,
) -> Option<Vec<PeakPrice>> {
    let periods = reader.tiers(structure, used, (picked, "--demand-tier"))?;
    let usual = [unit, "demandunits"].iter().find_map(|name| reader.get(name).as_str()).unwrap_or("kW");
    let mut prices = Vec::new();
    for (period, mut tiers) in periods.into_iter().enumerate() {
        let of_period = tiers[0].unit.clone().unwrap_or(usual.into());
        for tier in tiers.iter_mut().filter(|_| used.hours().contains(&period)) {
            let kw = kw_in(reader, structure, tier.unit.as_deref().unwrap_or(&of_period));
            if kw.is_some() && tier.buy < 0.0 {
                reader
                    .left_out
                    .push(format!("{structure}: a credit of {} for a higher peak", figure(-tier.buy)));
            }
            tier.buy = kw.map_or(0.0, |kw| tidy(tier.buy.max(0.0) / kw));
            tier.max = tier.max.map(|max| tidy(max * kw.unwrap_or(1.0)));
        }
        let changes = steps(&tiers).map(|(_, above, rise)| (above, rise));
        prices.push(PeakPrice { first: tiers[0].buy, tiers: changes.collect() });
    }
    Some(prices)
}

/// The kW in one `unit` of a month's peak. None if it is no such unit.
fn kw_in(reader: &mut RateReader, structure: &str, unit: &str) -> Option<f64> {
    match unit.trim().to_lowercase().as_str() {
        "kw" | "" => Some(1.0),
        "kva" => {
            let cure = "Divide its prices by your power factor";
            reader.notes.push(format!("{structure} is per kVA, and is taken as per kW. {cure}."));
            Some(1.0)
        }
        "hp" => {
            reader.notes.push(format!("{structure} is per hp, and is converted at {KW_PER_HP} kW for each."));
            Some(KW_PER_HP)
        }
        _ => {
            reader.left_out.push(format!(
                "{structure}: all of it in the unit {}, which is no power for a month",
                quote(unit)
            ));
            None
        }
    }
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
