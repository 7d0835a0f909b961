//! Values that need the rest of their case: series, references to timed data, and ranges of time.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use chrono::{DateTime, FixedOffset};

use super::reference::Resampled;
use super::values::{self, flush_to_zero, out_of_bounds};
use super::{Bounds, CalendarSeries, IdIndex, Object, PeriodAmount, Place, Quantity, SeriesRole, Shape};
use crate::json::Json;
use crate::{PowerUnit, Series, SeriesCatalog, TimeGrid, Zone};

/// A list's faults beyond this many are counted, not listed.
const MOST_FAULTS_IN_A_LIST: usize = 10;

/// An amount between two moments, which are counted in steps.
type Amount = (Range<f64>, f64);

/// What the reader of one field knows about the rest of its case, and the warnings so far.
#[derive(Default)]
pub struct Context<'a> {
    /// Known even where the rest of the horizon is wrong.
    pub steps: Option<usize>,
    pub horizon: Option<&'a TimeGrid>,
    pub zone: Option<Zone>,
    pub power_unit: PowerUnit,
    /// `None` if the case's own series are wrong.
    pub series: Option<&'a SeriesCatalog>,
    /// `None` if they are wrong.
    pub buses: Option<&'a IdIndex<'a>>,
    pub resampled: RefCell<Resampled>,
    pub calendar_work: Cell<usize>,
    pub warnings: RefCell<Vec<String>>,
}

impl Context<'_> {
    pub fn bus(&self, object: &Object, name: &str) -> Option<usize> {
        self.buses?.find(object.get(name)?, &object.place.key(name))
    }

    /// An object's `bus`, which a case with one bus may leave out. `what` is at it, as in "the agent is".
    pub(crate) fn own_bus(&self, object: &Object, what: &str) -> usize {
        if object.has("bus") {
            return self.bus(object, "bus").unwrap_or(super::NO_BUS);
        } else if self.buses.is_some_and(|buses| buses.len() > 1) {
            object.fault("bus", format_args!("the case has several buses; say which one {what} at"));
        }
        0
    }

    pub fn series(&self, object: &Object, name: &str) -> Option<Series> {
        self.series_of(object.field(name).shape.quantity(), object, name)
    }

    /// A reference's `offset` has the quantity of the field that the reference stands in.
    pub(super) fn series_of(&self, quantity: Quantity, object: &Object, name: &str) -> Option<Series> {
        let Some(json) = object.get(name) else { return object.default(name).map(Series::Constant) };
        let place = object.place.key(name);
        let shape = object.field(name).shape;
        let (bounds, switch) = match shape {
            Shape::Series(bounds, ..) => (bounds, false),
            _ => (Bounds::SWITCH, true),
        };
        let fits = |value: f64| bounds.contains(value) && (!switch || value.fract() == 0.0);
        let takes_flags = switch || matches!(shape, Shape::Series(_, SeriesRole::Mask, _));
        let read_value = |json: &Json, place: &Place| match json {
            Json::Bool(flag) if takes_flags => Some(f64::from(*flag)),
            Json::Number(value) if switch && fits(*value) => Some(flush_to_zero(*value)),
            other if switch => {
                place.refuse(format_args!("found {}; {}", other.describe(), Bounds::SWITCH.rule))
            }
            other => values::number(other, place, bounds),
        };
        match json {
            Json::Numbers(values)
                if Some(values.len()) == self.steps && values.iter().all(|&value| fits(value)) =>
            {
                Some(Series::Steps(values.iter().copied().map(flush_to_zero).collect()))
            }
            Json::Numbers(_) | Json::Flags(_) | Json::List(_) => self.list(json, &place, read_value),
            Json::Object(_) if CalendarSeries::is_meant(json) => {
                let is_floor = matches!(shape, Shape::Series(_, SeriesRole::Floor, _));
                let means = self.calendar(json, place, &read_value, is_floor)?.into_iter();
                // What is off for a part of a step is off.
                let round = |mean: f64| if switch { mean.floor() } else { flush_to_zero(mean) };
                Some(Series::Steps(means.map(round).collect()))
            }
            Json::Object(_) => {
                let mut values = self.reference(json, place, quantity)?;
                values.iter_mut().for_each(|value| *value = bounds.denoise(*value));
                if switch && self.is_on_or_off(json) {
                    // What is off for a part of a step cannot keep one power through that step.
                    let partly_on = values.iter_mut().filter(|value| (0.0..1.0).contains(*value));
                    partly_on.for_each(|value| *value = 0.0);
                }
                let Some(step) = values.iter().position(|&value| !fits(value)) else {
                    return Some(Series::Steps(values));
                };
                let time = self.horizon?.time(step).to_rfc3339();
                place.refuse(format_args!("in the step from {time}, {}", out_of_bounds(values[step], bounds)))
            }
            Json::Text(text) if !switch && !text.starts_with(|letter: char| letter.is_ascii_digit()) => {
                let found = json.describe();
                place.refuse(format_args!("found {found}; give a number, a list, or {{\"series\": NAME}}"))
            }
            single => read_value(single, &place).map(Series::Constant),
        }
    }

    fn list(
        &self,
        json: &Json,
        place: &Place,
        read_value: impl Fn(&Json, &Place) -> Option<f64>,
    ) -> Option<Series> {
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
            values.extend(read_value(&item, &place.index(index)));
        }
        (values.len() == count && Some(count) == self.steps).then_some(Series::Steps(values))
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
        let in_steps = |(from, until, value)| (position(from)..position(until), value);
        Some(within.into_iter().map(in_steps).collect())
    }

    /// The same in whole steps: a step belongs to the range in which it starts, so a range may have none.
    pub fn budgets(&self, object: &Object, fields: [&str; 2], what: &str) -> Vec<PeriodAmount> {
        let budget = |(range, amount): Amount| PeriodAmount {
            steps: range.start.ceil() as usize..range.end.ceil() as usize,
            amount,
        };
        self.amounts(object, fields, what).into_iter().flatten().map(budget).collect()
    }

    pub fn warn(&self, warning: String) {
        self.warnings.borrow_mut().push(warning);
    }
}
