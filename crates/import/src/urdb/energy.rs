//! A rate's energy prices, as a grid connection's `import_price`, `export_price` and `tiers`.

use indexmap::IndexMap;
use serde_json::{Value, json};

use super::prices::{RateReader, RateTier, steps, tidy};
use super::schedule::TimeOfUse;
use ducagrid_model::schema::plain;
use ducagrid_model::wording::{figure, quote};

const STRUCTURE: &str = "energyratestructure";

pub(super) struct EnergyPrices {
    pub import_price: Value,
    pub export_price: Option<Value>,
    pub tiers: Vec<Value>,
}

/// Where a period's price changes: above which energy, counted for what time, and by how much.
#[derive(Clone, Copy, PartialEq)]
struct PriceStep {
    above: f64,
    per: &'static str,
    price: f64,
}

pub(super) fn prices(reader: &mut RateReader, picked: Option<u32>) -> Option<EnergyPrices> {
    if !reader.has(STRUCTURE) {
        let note = "The rate has no energy charge, so import_price is 0. Add that of your supplier.";
        reader.notes.push(note.into());
        return Some(EnergyPrices { import_price: 0.into(), export_price: None, tiers: Vec::new() });
    }
    let periods = reader.by_hour("energy")?;
    let tiers = reader.tiers(STRUCTURE, &periods, (picked, "--tier"))?;
    if tiers.iter().any(|tiers| tiers.iter().any(|tier| tier.sell != tiers[0].sell)) {
        reader
            .left_out
            .push(format!("{STRUCTURE}: the 'sell' prices of later tiers. Exports earn that of the first"));
    }
    let by_period: Option<Vec<_>> = tiers.iter().map(|tiers| price_steps(reader, tiers)).collect();
    let sells = periods.hours().iter().any(|period| tiers[*period][0].sell.is_some());
    Some(EnergyPrices {
        import_price: periods.map(|period| tiers[period][0].buy).series(),
        export_price: sells.then(|| periods.map(|period| tiers[period][0].sell.unwrap_or(0.0)).series()),
        tiers: by_month(reader, &periods, &by_period?),
    })
}

fn price_steps(reader: &RateReader, tiers: &[RateTier]) -> Option<Vec<PriceStep>> {
    let step = |(below, above, price): (&RateTier, f64, f64)| {
        let unit = below.unit.as_deref().or(tiers[0].unit.as_deref()).unwrap_or("kWh");
        let per = match unit.trim().to_lowercase().as_str() {
            "kwh" | "" => "month",
            "kwh daily" => "day",
            _ => {
                let prices: Vec<_> = tiers.iter().take(6).map(|tier| figure(tier.buy)).collect();
                return reader.place.key(STRUCTURE).refuse(format_args!(
                    "its tiers ({}) end at amounts in {}, which a plan cannot follow; pick the tier in which your months \
                     end with --tier N, counted from 1",
                    prices.join(", then "),
                    quote(unit)
                ));
            }
        };
        Some(PriceStep { above, per, price })
    };
    steps(tiers).map(step).collect()
}

/// The periods of a month whose tiers end at the same amounts are counted together, as utilities bill them.
fn by_month(reader: &mut RateReader, periods: &TimeOfUse<usize>, steps: &[Vec<PriceStep>]) -> Vec<Value> {
    let limits =
        |period: usize| Vec::from_iter(steps[period].iter().map(|step| (step.above.to_bits(), step.per)));
    let (mut windows, mut is_mixed, mut is_averaged) =
        (Vec::<(Vec<PriceStep>, TimeOfUse<bool>)>::new(), false, false);
    for (month, [weekdays, weekends]) in periods.0.iter().enumerate() {
        let mut groups = IndexMap::<_, Vec<usize>>::new();
        let week = [weekdays; 5].into_iter().chain([weekends; 2]).flatten();
        week.for_each(|period| groups.entry(limits(*period)).or_default().push(*period));
        is_mixed |= groups.len() > 1;
        for hours in groups.values().filter(|hours| !steps[hours[0]].is_empty()) {
            is_averaged |= hours.iter().any(|period| steps[*period] != steps[hours[0]]);
            let mean = |(rank, step): (usize, &PriceStep)| {
                let sum: f64 = hours.iter().map(|period| steps[*period][rank].price).sum();
                PriceStep { price: tidy(sum / hours.len() as f64), ..*step }
            };
            let means: Vec<PriceStep> = steps[hours[0]].iter().enumerate().map(mean).collect();
            let index = windows.iter().position(|(known, _)| *known == means).unwrap_or_else(|| {
                windows.push((means, TimeOfUse::by_month([false; 12])));
                windows.len() - 1
            });
            windows[index].1.0[month] = periods.0[month].map(|day| day.map(|period| hours.contains(&period)));
        }
    }
    let is_daily = steps.iter().flatten().any(|step| step.per == "day");
    let notes = [
        (
            is_mixed,
            "Periods of one month have tiers that end at other amounts, so each counts only its own energy.",
        ),
        (
            is_averaged,
            "A tier raises the prices of a month's periods unequally. It has their mean rise by the hour.",
        ),
        (
            is_daily,
            "Tiers in kWh daily are counted for each day. If your bill pools a month's days, give them for each month.",
        ),
    ];
    reader.notes.extend(notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.into()));
    let write = |step: &PriceStep, hours: &TimeOfUse<bool>| {
        let mut json = json!({"above": plain(step.above), "price": plain(step.price), "per": step.per});
        hours.window().into_iter().for_each(|window| json["window"] = window);
        json
    };
    windows.iter().flat_map(|(steps, hours)| steps.iter().map(move |step| write(step, hours))).collect()
}
