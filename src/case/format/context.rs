//! Values that need the rest of their case: series, references to timed data, and ranges of time.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ops::Range;

use chrono::{DateTime, FixedOffset};

use super::Need::{Flag, Number, Required};
use super::values::{self, flush, out_of_bounds};
use super::{Bounds, CalendarSeries, Meaning, NUMBER, Names, Object, PRICES, Place, Shape, Table, field};
use crate::case::json::Json;
use crate::case::wording::quote;
use crate::case::{Horizon, Series, SeriesSet, Zone};

/// A list's faults beyond this many are counted, not listed.
const MOST_FAULTS_IN_A_LIST: usize = 10;

#[rustfmt::skip]
pub(crate) const REFERENCE: Table = Table {
    name: "SeriesReference",
    about: "`scale · value + offset`, where the value is the step's time-weighted mean of a timed series.",
    fields: &[
        field("series", Shape::Id, Required, "A key of the case's `series`, a column of a file, or a stored series."),
        field("scale", NUMBER, Number(1.0), "The factor, such as 0.001 for a price per MWh in a case in kW."),
        field("offset", PRICES, Number(0.0), "Added after scaling, in the field's unit. It may be any series, such as a fee's calendar."),
        field("forecast", Shape::Flag, Flag(false),
            "In a microgrid: fill in what uploads do not cover, from the series' past and the agent's readings."),
    ],
    hints: &[("values", "timed data goes under the case's 'series', and {\"series\": NAME} refers to it")],
    example: r#"{"series": "spot", "scale": 0.001, "offset": 0.12}"#,
    ..Table::PLAIN
};

/// An amount between two moments, which are counted in steps.
type Amount = (Range<f64>, f64);

/// Each timed series by step, or `None` once its fault has been recorded.
type Resampled = HashMap<(String, bool), Option<Vec<f64>>>;

#[derive(Default)]
pub(crate) struct Context<'a> {
    /// Known even where the rest of the horizon is wrong.
    pub steps: Option<usize>,
    pub horizon: Option<Horizon>,
    pub zone: Option<Zone>,
    /// `None` if the case's own series are wrong.
    pub series: Option<&'a SeriesSet>,
    /// `None` if they are wrong.
    pub buses: Option<&'a Names<'a>>,
    pub resampled: RefCell<Resampled>,
    pub calendar_work: Cell<usize>,
    pub warnings: RefCell<Vec<String>>,
}

impl Context<'_> {
    pub fn bus(&self, object: &Object, name: &str) -> Option<usize> {
        self.buses?.find(object.get(name)?, &object.place.key(name))
    }

    pub fn series(&self, object: &Object, name: &str) -> Option<Series> {
        let Some(json) = object.get(name) else { return object.default(name).map(Series::Constant) };
        let place = object.place.key(name);
        let (bounds, switch) = match object.field(name).shape {
            Shape::Series(bounds, _) => (bounds, false),
            _ => (Bounds::SWITCH, true),
        };
        let fits = |value: f64| bounds.holds(value) && (!switch || value.fract() == 0.0);
        let takes_flags = switch || matches!(object.field(name).shape, Shape::Series(_, Meaning::Mask));
        let one = |json: &Json, place: &Place| match json {
            Json::Bool(flag) if takes_flags => Some(f64::from(*flag)),
            Json::Number(value) if switch && fits(*value) => Some(flush(*value)),
            other if switch => {
                place.refuse(format_args!("found {}; {}", other.describe(), Bounds::SWITCH.rule))
            }
            other => values::number(other, place, bounds),
        };
        match json {
            Json::Numbers(values)
                if Some(values.len()) == self.steps && values.iter().all(|&value| fits(value)) =>
            {
                Some(Series::Steps(values.iter().copied().map(flush).collect()))
            }
            Json::Numbers(_) | Json::Flags(_) | Json::List(_) => self.list(json, &place, one),
            Json::Object(_) if CalendarSeries::is_meant(json) => {
                let is_floor = matches!(object.field(name).shape, Shape::Series(_, Meaning::Floor));
                let means = self.calendar(json, place, &one, is_floor)?.into_iter();
                // What is off for a part of a step is off.
                Some(Series::Steps(
                    means.map(|mean| if switch { mean.floor() } else { flush(mean) }).collect(),
                ))
            }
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
        let (name, scale, offset) =
            (object.text("series"), object.number("scale"), self.series(&object, "offset"));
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
        Some(values.iter().enumerate().map(|(step, value)| flush(scale * value + offset.at(step))).collect())
    }

    /// Whether the data behind a valid reference gives only 0 and 1 within the horizon.
    fn is_on_or_off(&self, reference: &Json) -> bool {
        let number = |name, default| match reference.get(name) {
            Some(Json::Number(value)) => *value,
            Some(_) => f64::NAN,
            None => default,
        };
        let (scale, offset) = (number("scale", 1.0), number("offset", 0.0));
        let name = reference.get("series").and_then(Json::text);
        let (Some(name), Some(set), Some(horizon)) = (name, self.series, self.horizon) else { return false };
        let values = set.values_within(name, &horizon, self.zone);
        values.iter().all(|value| [0.0, 1.0].contains(&Bounds::SWITCH.denoise(scale * value + offset)))
    }

    /// An amount for the whole horizon in the field `amount`, or else a list of `{from, until, amount}`.
    /// Each comes with its start and end, in steps and cut to the horizon. One that lies outside the
    /// horizon is left out, with a warning that calls it `what`.
    pub fn amounts(&self, object: &Object, [amount, list]: [&str; 2], what: &str) -> Option<Vec<Amount>> {
        if !object.has(list) {
            let whole = object.number(amount)?;
            return Some(vec![(0.0..self.steps? as f64, whole)]);
        }
        if object.has(amount) {
            object.fault(list, format_args!("'{amount}' is given too; keep one of the two"));
        }
        let ranges = object.ranges(list, amount, self.zone)?;
        let horizon = self.horizon?;
        let position =
            |time: DateTime<FixedOffset>| horizon.position(time.to_utc()).clamp(0.0, horizon.steps as f64);
        let (within, outside): (Vec<_>, Vec<_>) =
            ranges.into_iter().partition(|(from, until, _)| position(*from) < position(*until));
        if let Some((from, ..)) = outside.first() {
            let more = outside.len() - 1;
            let others = if more > 0 { format!(" So are {more} more.") } else { String::new() };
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
