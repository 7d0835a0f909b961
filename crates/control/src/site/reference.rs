//! References from a microgrid's fields to timed data, and the values that the data gives those fields by step.

use serde::Deserialize;
use serde_json::Value;

use crate::time::Time;
use ducagrid_model::format::{Bounds, CalendarSeries, Place, Quantity, SeriesRole, Shape, rate};
use ducagrid_model::json::Json;
use ducagrid_model::units::Conversion;
use ducagrid_model::{Limits, TimeGrid, TimedSeries};

/// By what share of the horizon's largest value a forecast may be negative, and count as 0.
const NOISE: f64 = 0.02;
const SWITCH: Bounds = Bounds::new(0.0, 1.0, "it must be 1 or 0");
/// Bounds the work of a run, which looks a calendar up for weeks of the past.
const MOST_PERIODS: usize = 1000;

/// A field that can be looked up for any time, outside a run's case.
#[derive(Clone, Debug)]
pub enum FieldSource {
    Constant(f64),
    Calendar(CalendarSeries),
    Reference(Box<SeriesRef>),
}

impl FieldSource {
    /// None for a field that is left out, or that the case reader will refuse.
    pub fn read(json: &Value, place: Place, quantity: Quantity) -> Option<Self> {
        if let Some(value) = json.as_f64().or(json.as_bool().map(f64::from)) {
            return Some(Self::Constant(value));
        } else if json["series"].is_string() {
            let reference = SeriesRef::read(json, place, ("", None), rate(quantity))?;
            return Some(Self::Reference(Box::new(reference)));
        }
        let calendar = CalendarSeries::of(json)?;
        if calendar.periods() > MOST_PERIODS {
            let fault = format_args!("the list passes the limit of {MOST_PERIODS}; merge some");
            return place.key("periods").refuse(fault);
        }
        Some(Self::Calendar(calendar))
    }

    /// The names of the series that it needs.
    pub fn series(&self) -> Vec<&str> {
        let Self::Reference(reference) = self else { return Vec::new() };
        [&*reference.series].into_iter().chain(reference.addend.iter().flat_map(Self::series)).collect()
    }
}

/// One field's reference to a series.
#[derive(Clone, Debug)]
pub struct SeriesRef {
    pub series: String,
    /// Where the field is in the microgrid, as a JSON pointer.
    pub pointer: String,
    /// The id of the agent that has the field, if one does.
    pub agent: Option<String>,
    pub role: SeriesRole,
    /// Whether runs fill in what the data does not cover.
    pub forecast: bool,
    /// The series, known ahead, that its forecast learns from.
    pub predictors: Vec<String>,
    pub conversion: Conversion,
    pub scale: f64,
    offset: f64,
    /// An `offset` that varies in time. It is added last, so forecasts are made of the values without it.
    pub addend: Option<FieldSource>,
    /// `None` for a switch, which takes 0 and 1.
    bounds: Option<Bounds>,
}

/// A field's values by step. A step without a usable value has NaN.
#[derive(Clone, Debug, Default)]
pub struct FieldValues {
    pub values: Vec<f64>,
    /// For a limit, whether it changes within each step.
    pub changes: Vec<bool>,
    /// The first step whose value was raised to 0.
    pub raised: Option<usize>,
    /// The steps whose data the field cannot take, with that value.
    misfits: Vec<(usize, f64)>,
}

impl FieldValues {
    /// The number of steps before the first without a value.
    pub fn usable_steps(&self) -> usize {
        self.values.iter().take_while(|value| !value.is_nan()).count()
    }

    pub fn misfit_at(&self, step: usize) -> Option<f64> {
        self.misfits.iter().find(|misfit| misfit.0 == step).map(|misfit| misfit.1)
    }

    /// Fills each gap with the value before it (a persistence forecast), and one at the start with `last`.
    pub fn persist(&mut self, mut last: f64) {
        for value in &mut self.values {
            last = if value.is_nan() { last } else { *value };
            *value = last;
        }
    }

    /// Where `bounds` begin at 0, raises slightly negative values to 0. Other values out of range become NaN.
    fn screen(&mut self, bounds: Option<Bounds>, fits: impl Fn(f64) -> bool) {
        let largest = self.values.iter().copied().filter(|value| fits(*value)).fold(0.0, f64::max);
        let may_raise = bounds.is_some_and(|bounds| bounds.min == 0.0);
        for (step, value) in self.values.iter_mut().enumerate() {
            if may_raise && (-NOISE * largest..0.0).contains(value) {
                *value = 0.0;
                self.raised.get_or_insert(step);
            } else if !value.is_nan() && !fits(*value) {
                self.misfits.push((step, *value));
                *value = f64::NAN;
            }
        }
    }
}

impl SeriesRef {
    /// `at` is the field's JSON pointer, and the id of the agent that has it.
    pub fn read(json: &Value, place: Place, at: (&str, Option<&str>), shape: Shape) -> Option<Self> {
        let ((pointer, agent), offset) = (at, &json["offset"]);
        let (bounds, role) = match shape {
            Shape::Series(bounds, role, _) => (Some(bounds), role),
            _ => (None, SeriesRole::Ceiling),
        };
        let read_addend = || FieldSource::read(offset, place.key("offset"), shape.quantity());
        Some(Self {
            series: json["series"].as_str()?.into(),
            conversion: Conversion::of(&Json::from_value(json, &Limits::NONE).ok()?, shape.quantity()),
            pointer: pointer.into(),
            agent: agent.map(String::from),
            role,
            forecast: json["forecast"] == true,
            predictors: Vec::deserialize(&json["predictors"]).unwrap_or_default(),
            scale: json["scale"].as_f64().unwrap_or(1.0),
            offset: offset.as_f64().unwrap_or(0.0),
            addend: if offset.is_object() { read_addend() } else { None },
            bounds,
        })
    }

    pub fn field(&self) -> &str {
        self.pointer.rsplit('/').next().unwrap_or("")
    }

    /// The agent whose meter shows this field, and the sign that turns its power into the field's value.
    pub fn meter(&self) -> Option<(&str, f64)> {
        let sign = match self.role {
            SeriesRole::Demand => -1.0,
            SeriesRole::Available => 1.0,
            SeriesRole::Rate | SeriesRole::Ceiling | SeriesRole::Floor | SeriesRole::Mask => return None,
        };
        Some((self.agent.as_deref()?, sign))
    }

    /// Whether it is the `offset` of the reference before it in the microgrid's list.
    pub fn is_addend(&self) -> bool {
        self.field() == "offset"
    }

    /// Whether its field is a limit or a window, which has no mean to forecast.
    pub fn is_limit(&self) -> bool {
        matches!(self.role, SeriesRole::Ceiling | SeriesRole::Floor | SeriesRole::Mask)
    }

    pub fn is_renewable(&self) -> bool {
        self.role == SeriesRole::Available
    }

    pub fn is_switch(&self) -> bool {
        self.bounds.is_none()
    }

    pub fn field_bounds(&self) -> Bounds {
        self.bounds.unwrap_or(SWITCH)
    }

    /// The bounds of its values before the addend. With an addend, only the sum must fit the field.
    pub fn bounds(&self) -> Bounds {
        if self.addend.is_some() { Bounds::ANY } else { self.field_bounds() }
    }

    pub fn value(&self, stored: f64) -> f64 {
        self.bounds().denoise(self.scale * stored + self.offset)
    }

    /// Whether a value before the addend is within range.
    pub fn accepts(&self, value: f64) -> bool {
        if self.addend.is_some() { Bounds::ANY.contains(value) } else { self.fits_field(value) }
    }

    fn fits_field(&self, value: f64) -> bool {
        self.bounds.map_or(value == 0.0 || value == 1.0, |bounds| bounds.contains(value))
    }

    pub fn column(&self, series: &TimedSeries, grid: &TimeGrid) -> FieldValues {
        let mut column = FieldValues::default();
        for step in 0..grid.steps {
            let (from, until) = grid.span(step);
            let mean = series.mean(from, until).map_or(f64::NAN, |mean| self.value(mean));
            let is_limit = matches!(self.role, SeriesRole::Ceiling | SeriesRole::Floor) && !mean.is_nan();
            let value = if is_limit { self.tightest(series, from, until) } else { mean };
            column.values.push(value);
            column.changes.push(is_limit && value != mean);
        }
        column.screen(if self.addend.is_none() { self.bounds } else { None }, |value| self.accepts(value));
        column
    }

    /// Adds the addend to a column, which then has the field's values.
    pub fn add(&self, addends: &[f64], column: &mut FieldValues) {
        let bounds = self.field_bounds();
        column.values.iter_mut().zip(addends).for_each(|(sum, addend)| *sum = bounds.denoise(*sum + addend));
        column.screen(self.bounds, |value| self.fits_field(value));
    }

    /// The tightest limit within `from..until`. A switch that is neither on nor off stays so, to be refused.
    fn tightest(&self, series: &TimedSeries, from: Time, until: Time) -> f64 {
        let values = series.within(from, until).iter().map(|interval| self.value(interval.value));
        match values.clone().find(|value| self.bounds.is_none() && !self.accepts(*value)) {
            Some(misfit) => misfit,
            None if self.role == SeriesRole::Floor => values.fold(f64::NEG_INFINITY, f64::max),
            None => values.fold(f64::INFINITY, f64::min),
        }
    }
}
