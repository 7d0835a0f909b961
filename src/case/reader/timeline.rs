//! Everything that needs the horizon: series, references to timed data, and ranges of time.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;

use chrono::{DateTime, FixedOffset};

use super::object::Object;
use super::place::Place;
use super::values::{self, flush, out_of_bounds};
use crate::case::format::{Bounds, REFERENCE, Shape, Table};
use crate::case::json::Json;
use crate::case::wording::{figure, quote};
use crate::case::{Horizon, Series, SeriesSet, Zone};

/// A list's faults beyond this many are counted, not listed.
const MOST_FAULTS_IN_A_LIST: usize = 10;
const SWITCH: Bounds = Bounds::new(0.0, 1.0, "it must be true, false, 1 or 0");

/// Each timed series by step, or `None` once its fault has been recorded.
type Resampled = HashMap<(String, bool), Option<Vec<f64>>>;

pub(super) struct Timeline<'a> {
    /// Known even where the rest of the horizon is wrong.
    pub steps: Option<usize>,
    pub horizon: Option<Horizon>,
    pub zone: Option<Zone>,
    /// `None` if the case's own series are wrong.
    pub series: Option<&'a SeriesSet>,
    pub resampled: RefCell<Resampled>,
    pub warnings: RefCell<Vec<String>>,
}

impl Timeline<'_> {
    pub fn series(&self, object: &Object, name: &str) -> Option<Series> {
        let Some(json) = object.get(name) else { return object.default(name).map(Series::Constant) };
        let place = object.place.key(name);
        let (bounds, switch) = match object.field(name).shape {
            Shape::Series(bounds) => (bounds, false),
            _ => (SWITCH, true),
        };
        let fits = |value: f64| bounds.holds(value) && (!switch || value.fract() == 0.0);
        let one = |json: &Json, place: &Place| match json {
            Json::Bool(flag) if switch => Some(f64::from(*flag)),
            Json::Number(value) if switch && fits(*value) => Some(flush(*value)),
            other if switch => place.refuse(format_args!("found {}; {}", other.describe(), SWITCH.rule)),
            other => values::number(other, place, bounds),
        };
        match json {
            Json::Numbers(values)
                if Some(values.len()) == self.steps && values.iter().all(|&value| fits(value)) =>
            {
                Some(Series::Steps(values.iter().copied().map(flush).collect()))
            }
            Json::Numbers(_) | Json::Flags(_) | Json::List(_) => self.list(json, &place, one),
            Json::Object(_) => {
                let mut values = self.reference(json, place)?;
                values.iter_mut().for_each(|value| *value = bounds.denoise(*value));
                if switch && self.is_on_or_off(json) {
                    // What is off for a part of a step cannot hold one power through that step.
                    values
                        .iter_mut()
                        .filter(|value| (0.0..1.0).contains(*value))
                        .for_each(|value| *value = 0.0);
                }
                let Some(step) = values.iter().position(|&value| !fits(value)) else {
                    return Some(Series::Steps(values));
                };
                let time = self.horizon?.time(step).to_rfc3339();
                place.refuse(format_args!("in the step from {time}, {}", out_of_bounds(values[step], bounds)))
            }
            Json::Text(text) if !switch && !text.starts_with(|letter: char| letter.is_ascii_digit()) => place
                .refuse(format_args!(
                    "found {}; give a number, a list, or {{\"series\": NAME}}",
                    json.describe()
                )),
            single => one(single, &place).map(Series::Constant),
        }
    }

    fn list(&self, json: &Json, place: &Place, one: impl Fn(&Json, &Place) -> Option<f64>) -> Option<Series> {
        let count = json.count()?;
        if let Some(steps) = self.steps.filter(|&steps| steps != count) {
            place.fault(format_args!(
                "the list has {count} values and the horizon has {steps} steps; give one for each step, or a \
                 single number for all"
            ));
        }
        // A list that is too long is refused anyway, so only the values that have a step are checked.
        let mut values = Vec::new();
        for (index, item) in json.items().enumerate().take(self.steps.unwrap_or(count)) {
            if index - values.len() == MOST_FAULTS_IN_A_LIST {
                return place
                    .refuse(format_args!("the values from [{index}] on were not checked; look at them too"));
            }
            values.extend(one(&item, &place.index(index)));
        }
        (values.len() == count && Some(count) == self.steps).then_some(Series::Steps(values))
    }

    fn reference(&self, json: &Json, place: Place) -> Option<Vec<f64>> {
        let object = Object::open(json, &REFERENCE, place)?;
        let (name, scale, offset) = (object.text("series"), object.number("scale"), object.number("offset"));
        // Only a microgrid's runs act on it, but a wrong value is a fault everywhere.
        object.flag("forecast");
        let (name, set, horizon) = (name?, self.series?, self.horizon?);
        let mut resampled = self.resampled.borrow_mut();
        let identity = set.identity(name);
        if !resampled.contains_key(&identity) {
            let values = match set.resample(name, &horizon, self.zone) {
                Ok(Some(values)) => Some(values),
                Ok(None) if set.first_names(1).is_empty() => {
                    return place.key("series").refuse(format_args!(
                        "unknown series {}; add it to the case's 'series', or give a file that has it with --series",
                        quote(name)
                    ));
                }
                Ok(None) => return place.key("series").unknown("series", name, set.first_names(2000)),
                Err(refusal) => {
                    refusal.to_string().lines().for_each(|line| place.fault(line));
                    None
                }
            };
            resampled.insert(identity.clone(), values);
        }
        let (values, scale, offset) = (resampled[&identity].as_ref()?, scale?, offset?);
        Some(values.iter().map(|value| flush(scale * value + offset)).collect())
    }

    /// Whether the data behind a valid reference gives only 0 and 1 within the horizon.
    fn is_on_or_off(&self, reference: &Json) -> bool {
        let number = |name, default| match reference.get(name) {
            Some(Json::Number(value)) => *value,
            _ => default,
        };
        let (scale, offset) = (number("scale", 1.0), number("offset", 0.0));
        let name = reference.get("series").and_then(Json::text);
        let (Some(name), Some(set), Some(horizon)) = (name, self.series, self.horizon) else { return false };
        let values = set.values_within(name, &horizon, self.zone);
        values.iter().all(|value| [0.0, 1.0].contains(&SWITCH.denoise(scale * value + offset)))
    }

    /// Records the first step that `counts` in which the field `low` is above the field `high`.
    /// Where it is so by rounding noise alone, `low` is lowered.
    pub fn check_order(
        &self,
        object: &Object,
        (low_name, low): (&str, &mut Option<Series>),
        (high_name, high): (&str, &Option<Series>),
        counts: Option<&Series>,
    ) {
        let (Some(low), Some(high)) = (low, high) else { return };
        let steps =
            [Some(&*low), Some(high), counts].iter().flatten().map(|series| series.values().len()).max();
        let is_above = |step: usize| low.at(step) > high.at(step);
        let is_noise = |step: usize| is_above(step) && !values::exceeds(low.at(step), high.at(step));
        if (0..steps.unwrap_or(1)).any(is_noise) {
            let lowered = |step: usize| if is_noise(step) { high.at(step) } else { low.at(step) };
            *low = match steps {
                Some(steps @ 2..) => Series::Steps((0..steps).map(lowered).collect()),
                _ => Series::Constant(lowered(0)),
            };
        }
        let mut wrong = (0..steps.unwrap_or(1)).filter(|&step| {
            low.at(step) > high.at(step) && counts.is_none_or(|counts| counts.at(step) != 0.0)
        });
        let Some(step) = wrong.next() else { return };
        let when = match (steps, wrong.count()) {
            (Some(1), _) => String::new(),
            (_, 0) => format!(" in step {step}"),
            (_, more) => format!(" in step {step}, and in {more} later steps"),
        };
        let name = if object.has(low_name) { low_name } else { high_name };
        let field = object.place.key(name);
        let listed = object.get(name).is_some_and(|json| json.count().is_some());
        (if listed { field.index(step) } else { field }).fault(format_args!(
            "{low_name} {} is above {high_name} {}{when}; lower the first or raise the second",
            figure(low.at(step)),
            figure(high.at(step))
        ));
    }

    /// An amount for the whole horizon in the field `amount`, or else a list of `{from, until, amount}`.
    /// Each comes with its start and end, in steps and cut to the horizon. One that lies outside the
    /// horizon is left out, with a warning that calls it `what`.
    pub fn amounts(
        &self,
        object: &Object,
        amount: &str,
        (list, table): (&str, &'static Table),
        what: &str,
    ) -> Option<Vec<(Range<f64>, f64)>> {
        if !object.has(list) {
            let whole = object.number(amount)?;
            return Some(vec![(0.0..self.steps? as f64, whole)]);
        }
        if object.has(amount) {
            object.fault(list, format_args!("'{amount}' is given too; keep one of the two"));
        }
        let mut ranges = object.list(list, |json, place| {
            let item = Object::open(json, table, place)?;
            let (from, until) = (item.time("from", self.zone), item.time("until", self.zone));
            let value = item.number(amount);
            if until? <= from? {
                return item
                    .place
                    .key("until")
                    .refuse("the range ends before it begins; give a time after 'from'");
            }
            Some((from?, until?, value?))
        })?;
        ranges.sort_by_key(|range| range.0);
        for pair in ranges.windows(2).filter(|pair| pair[1].0 < pair[0].1) {
            let [first, second] = [0, 1].map(|index| pair[index].0.to_rfc3339());
            object.fault(
                list,
                format_args!("the ranges from {first} and from {second} overlap; end the first sooner"),
            );
        }
        let horizon = self.horizon?;
        let position =
            |time: DateTime<FixedOffset>| horizon.position(time.to_utc()).clamp(0.0, horizon.steps as f64);
        let (within, outside): (Vec<_>, Vec<_>) =
            ranges.into_iter().partition(|(from, until, _)| position(*from) < position(*until));
        if let Some((from, ..)) = outside.first() {
            let others = if outside.len() > 1 {
                format!(" So are {} more.", outside.len() - 1)
            } else {
                String::new()
            };
            let from = from.to_rfc3339();
            self.warn(format!("The {what} from {from} lies outside the horizon, and is left out.{others}"));
        }
        Some(
            within.into_iter().map(|(from, until, value)| (position(from)..position(until), value)).collect(),
        )
    }

    pub fn warn(&self, warning: String) {
        self.warnings.borrow_mut().push(warning);
    }
}
