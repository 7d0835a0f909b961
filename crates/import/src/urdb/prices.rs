//! A rate's structures: lists of periods, each with its tiers, and the schedules that say when each applies.

use std::collections::BTreeSet;

use serde_json::Value;

use super::Rate;
use super::schedule::TimeOfUse;
use ducagrid_model::format::{LARGEST, Place};

pub(super) struct RateReader<'a> {
    pub rate: &'a Rate,
    pub place: Place<'a>,
    pub notes: Vec<String>,
    pub left_out: Vec<String>,
}

/// One tier of a period.
#[derive(Clone, Default)]
pub(super) struct RateTier {
    /// Its `rate` and its `adj` together.
    pub buy: f64,
    pub sell: Option<f64>,
    /// Where it ends, and the unit of that.
    pub max: Option<f64>,
    pub unit: Option<String>,
}

/// Each change of price from one of `tiers` to the next: the tier before it, the amount at which that ends, and the rise.
pub(super) fn steps(tiers: &[RateTier]) -> impl Iterator<Item = (&RateTier, f64, f64)> {
    let steps = tiers
        .array_windows()
        .map(|[below, above]| (below, below.max.unwrap_or(0.0), tidy(above.buy - below.buy)));
    steps.filter(|(.., rise)| *rise != 0.0)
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
    pub fn new(rate: &'a Rate, place: Place<'a>) -> Self {
        Self { rate, place, notes: Vec::new(), left_out: Vec::new() }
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

    /// The tiers of each period of a structure, or only the one that a `flag` has `picked`, counted from 1. Periods that are
    /// not `used` are not read.
    pub fn tiers(
        &mut self,
        structure: &str,
        used: &TimeOfUse<usize>,
        (picked, flag): (Option<u32>, &str),
    ) -> Option<Vec<Vec<RateTier>>> {
        let (periods, place) = (self.periods(structure)?, self.place.key(structure));
        let (mut by_period, mut most) = (vec![vec![RateTier::default()]; periods.len()], 1);
        for index in BTreeSet::from_iter(used.hours().iter().copied()) {
            let mut tiers = tiers(&periods[index], place.index(index))?;
            if structure == "energyratestructure" && periods[index][0]["rate"].is_null() {
                let note =
                    format!("{structure}[{index}] has no rate, so it is taken as 0. Check the rate's sheet.");
                self.notes.push(note);
            }
            if tiers.iter().all(|tier| (tier.buy, tier.sell) == (tiers[0].buy, tiers[0].sell)) {
                tiers.truncate(1);
            }
            most = most.max(tiers.len());
            if let Some(picked) = picked {
                tiers = vec![tiers.swap_remove((picked as usize).min(tiers.len()) - 1)];
            }
            let is_in_order = |tier: usize| {
                tiers[tier].max
                    > Some(tier.checked_sub(1).and_then(|before| tiers[before].max).unwrap_or(0.0))
            };
            if let Some(tier) = (0..tiers.len() - 1).find(|tier| !is_in_order(*tier)) {
                let cure =
                    format_args!("give the amount at which this tier ends, or pick one tier with {flag} N");
                return place
                    .index(index)
                    .index(tier)
                    .key("max")
                    .refuse(format_args!("this is missing, or not above the one before; {cure}"));
            }
            by_period[index] = tiers;
        }
        match picked.filter(|_| most > 1) {
            Some(tier) if tier as usize > most => {
                return self.place.key(flag).refuse(format_args!("the rate has no such tier; give one from 1 to {most}"));
            }
            Some(tier) => self.left_out.push(format!(
                "{structure}: its other tiers. All use has the price of tier {tier}, or of the last tier of a period that has \
                 fewer, so totals differ from the bill's"
            )),
            None => {}
        }
        Some(by_period)
    }
}

/// At least one. A period without any costs nothing.
fn tiers(period: &Value, place: Place) -> Option<Vec<RateTier>> {
    let Some(tiers) = period.as_array().filter(|tiers| tiers.iter().all(Value::is_object)) else {
        return place.refuse(r#"this is no list of tiers; write it as [{"rate": 0.12}]"#);
    };
    let read = |(index, tier): (usize, &Value)| {
        let place = place.index(index);
        let [rate, adj, sell, max] =
            ["rate", "adj", "sell", "max"].map(|name| number(&tier[name], place.key(name)));
        let known = ["rate", "adj", "sell", "max", "unit"];
        let names = tier.as_object().into_iter().flat_map(|fields| fields.keys());
        for name in names.filter(|name| !known.contains(&name.as_str())) {
            place.key(name).unknown::<()>("field", name, known);
        }
        RateTier {
            buy: tidy(rate.unwrap_or(0.0) + adj.unwrap_or(0.0)),
            sell,
            max,
            unit: tier["unit"].as_str().map(String::from),
        }
    };
    let tiers: Vec<_> = tiers.iter().enumerate().map(read).collect();
    Some(if tiers.is_empty() { vec![RateTier::default()] } else { tiers })
}
