//! A rate's structures: lists of periods, each with its tiers, and the schedules that say when each applies.

use serde_json::Value;

use super::Rate;
use super::schedule::TimeOfUse;
use ducagrid_model::format::{LARGEST, Place};
use ducagrid_model::wording::figure;

pub(super) struct RateReader<'a> {
    pub rate: &'a Rate,
    pub place: Place<'a>,
    /// The one to take, from 1, and the most that any period has.
    tier: Option<u32>,
    most_tiers: usize,
    pub notes: Vec<String>,
    pub left_out: Vec<String>,
}

/// The prices of one period.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct TierPrices {
    /// Its `rate` and its `adj` together.
    pub buy: f64,
    sell: Option<f64>,
}

/// A number of the rate. None if it is left out or wrong, and then a fault is recorded.
pub(super) fn number(json: &Value, place: Place) -> Option<f64> {
    match json.as_f64() {
        Some(value) if value.abs() <= 0.5 * LARGEST => Some(value + 0.0),
        _ if json.is_null() => None,
        _ => place.refuse("this is no number of a plausible size; give one, without quotes"),
    }
}

/// Without the noise that adding or converting leaves in the last digits.
pub(super) fn tidy(value: f64) -> f64 {
    format!("{value:.12}").parse().unwrap_or(value) + 0.0
}

/// A list of exactly `N` items.
pub(super) fn list<T, const N: usize>(
    json: &Value,
    place: Place,
    what: &str,
    mut read: impl FnMut(&Value, Place) -> Option<T>,
) -> Option<[T; N]> {
    let Some(items) = json.as_array().filter(|items| items.len() == N) else {
        return place
            .refuse(format_args!("this is missing or has the wrong length; give a list of {N} {what}"));
    };
    let read: Option<Vec<T>> =
        items.iter().enumerate().map(|(index, item)| read(item, place.index(index))).collect();
    read?.try_into().ok()
}

impl<'a> RateReader<'a> {
    pub fn new(rate: &'a Rate, tier: Option<u32>, place: Place<'a>) -> Self {
        Self { rate, place, tier, most_tiers: 1, notes: Vec::new(), left_out: Vec::new() }
    }

    pub fn get(&self, name: &str) -> &'a Value {
        self.rate.get(name).unwrap_or(&Value::Null)
    }

    pub fn has(&self, name: &str) -> bool {
        self.rate.get(name).is_some_and(|value| value.as_array().is_none_or(|list| !list.is_empty()))
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        number(self.get(name), self.place.key(name))
    }

    /// The import price, and the export price if the rate has any.
    pub fn energy(&mut self) -> Option<(Value, Option<Value>)> {
        if !self.has("energyratestructure") {
            let note = "The rate has no energy charge, so import_price is 0. Add that of your supplier.";
            self.notes.push(note.into());
            return Some((0.into(), None));
        }
        let periods = self.by_hour("energy")?;
        let prices = self.prices("energyratestructure", &periods)?;
        let by_hour = periods.map(|period| prices[period]);
        let sells = by_hour.hours().iter().any(|price| price.sell.is_some());
        let export_price = sells.then(|| by_hour.map(|price| price.sell.unwrap_or(0.0)).series());
        Some((by_hour.map(|price| price.buy).series(), export_price))
    }

    /// The periods of a structure.
    fn periods(&self, structure: &str) -> Option<&'a [Value]> {
        let periods = self.get(structure).as_array().map(Vec::as_slice);
        periods.or_else(|| {
            self.place.key(structure).refuse("this is no list; give a list of periods, each a list of tiers")
        })
    }

    /// Which period of `structure` applies, by hour or by month. A structure with one period needs no `schedules`.
    fn schedule(
        &self,
        structure: &str,
        schedules: &[&str],
        read: impl Fn(&dyn Fn(&Value, Place) -> Option<usize>) -> Option<TimeOfUse<usize>>,
    ) -> Option<TimeOfUse<usize>> {
        let count = self.periods(structure)?.len();
        if count == 1 && !schedules.iter().any(|name| self.has(name)) {
            return Some(TimeOfUse::by_month([0; 12]));
        }
        read(&|json, place| match json.as_f64() {
            Some(period) if period.fract() == 0.0 && (0.0..count as f64).contains(&period) => {
                Some(period as usize)
            }
            _ => place.refuse(format_args!(
                "this is no period of {structure}; give a whole number from 0 to {}",
                count - 1
            )),
        })
    }

    /// `kind` is `energy` or `demand`.
    pub fn by_hour(&self, kind: &str) -> Option<TimeOfUse<usize>> {
        let names = ["weekday", "weekend"].map(|days| format!("{kind}{days}schedule"));
        self.schedule(&format!("{kind}ratestructure"), &[&names[0], &names[1]], |period| {
            let [weekdays, weekends] = names.each_ref().map(|name| {
                list::<_, 12>(self.get(name), self.place.key(name), "months", |day, place| {
                    list(day, place, "hours", period)
                })
            });
            let (weekdays, weekends) = (weekdays?, weekends?);
            Some(TimeOfUse(std::array::from_fn(|month| [weekdays[month], weekends[month]])))
        })
    }

    pub fn flat_by_month(&self) -> Option<TimeOfUse<usize>> {
        const MONTHS: &str = "flatdemandmonths";
        self.schedule("flatdemandstructure", &[MONTHS], |period| {
            list(self.get(MONTHS), self.place.key(MONTHS), "months", period).map(TimeOfUse::by_month)
        })
    }

    /// The prices of each period of a structure. Those that are not `used` are not read.
    pub fn prices(&mut self, structure: &str, used: &TimeOfUse<usize>) -> Option<Vec<TierPrices>> {
        let (periods, place) = (self.periods(structure)?, self.place.key(structure));
        let mut used = used.hours().to_vec();
        used.sort_unstable();
        used.dedup();
        let (mut by_period, mut tiered) = (vec![TierPrices::default(); periods.len()], None);
        for index in used {
            let tiers = tiers(&periods[index], place.index(index))?;
            if structure == "energyratestructure" && periods[index][0]["rate"].is_null() {
                let note =
                    format!("{structure}[{index}] has no rate, so it is taken as 0. Check the rate's sheet.");
                self.notes.push(note);
            }
            let chosen = self.tier.map_or(1, |tier| tier as usize).min(tiers.len());
            by_period[index] = tiers[chosen - 1];
            if tiers.iter().any(|tier| *tier != tiers[0]) {
                self.most_tiers = self.most_tiers.max(tiers.len());
                tiered.get_or_insert(tiers);
            }
        }
        let Some(tiers) = tiered else { return Some(by_period) };
        let Some(tier) = self.tier else {
            let describe = |tier: &TierPrices| match tier.sell {
                Some(sell) => format!("{} and {} for exports", figure(tier.buy), figure(sell)),
                None => figure(tier.buy),
            };
            let prices: Vec<_> = tiers.iter().take(6).map(describe).collect();
            return place.refuse(format_args!(
                "its price changes in tiers with the month's use ({}), which a plan cannot follow; pick the tier in which \
                 your months end with --tier N, counted from 1",
                prices.join(", then ")
            ));
        };
        self.left_out.push(format!(
            "{structure}: its other tiers. All use has the price of tier {tier}, or of the last tier of a period that has \
             fewer, so totals differ from the bill's"
        ));
        Some(by_period)
    }

    /// Refuses a tier that the rate does not have.
    pub fn check_tier(&self) {
        if self.most_tiers > 1 && self.tier.is_some_and(|tier| tier as usize > self.most_tiers) {
            let fault = format!("the rate has no such tier; give one from 1 to {}", self.most_tiers);
            self.place.key("--tier").fault(fault);
        }
    }
}

/// At least one. A period without any costs nothing.
fn tiers(period: &Value, place: Place) -> Option<Vec<TierPrices>> {
    let Some(tiers) = period.as_array().filter(|tiers| tiers.iter().all(Value::is_object)) else {
        return place.refuse(r#"this is no list of tiers; write it as [{"rate": 0.12}]"#);
    };
    let read = |(index, tier): (usize, &Value)| {
        let place = place.index(index);
        let [rate, adj, sell] = ["rate", "adj", "sell"].map(|name| number(&tier[name], place.key(name)));
        let known = ["rate", "adj", "sell", "max", "unit"];
        let names = tier.as_object().into_iter().flat_map(|fields| fields.keys());
        for name in names.filter(|name| !known.contains(&name.as_str())) {
            place.key(name).unknown::<()>("field", name, known);
        }
        TierPrices { buy: tidy(rate.unwrap_or(0.0) + adj.unwrap_or(0.0)), sell }
    };
    let tiers: Vec<_> = tiers.iter().enumerate().map(read).collect();
    Some(if tiers.is_empty() { vec![TierPrices::default()] } else { tiers })
}
