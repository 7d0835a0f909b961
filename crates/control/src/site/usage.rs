//! The fields that refer to timed data, and the values that this data gives them in each step.

use serde_json::Value;

use super::data::Data;
use super::source::Source;
use crate::time::{Time, View};
use ducagrid_model::format::{Bounds, Meaning, Place, Shape};
use ducagrid_model::json::Json;
use ducagrid_model::units::Conversion;
use ducagrid_model::{Calendar, Interval, Limits, TimedSeries};

/// By what share of the horizon's largest value a forecast may be negative, and count as 0.
const NOISE: f64 = 0.02;
const SWITCH: Bounds = Bounds::new(0.0, 1.0, "it must be 1 or 0");

/// One field's reference to a series.
#[derive(Clone, Debug)]
pub struct Usage {
    pub series: String,
    /// Where the field is in the microgrid, as a JSON pointer.
    pub pointer: String,
    /// The id of the agent that has the field, if one does.
    pub agent: Option<String>,
    pub meaning: Meaning,
    /// Whether runs fill in what the data does not cover.
    pub forecast: bool,
    pub conversion: Conversion,
    pub scale: f64,
    offset: f64,
    /// An `offset` that is no constant. The reference's own values, which are what is forecast, leave it out.
    pub addend: Option<Source>,
    /// `None` for a switch, which takes 0 and 1.
    bounds: Option<Bounds>,
}

/// A field's values by step. A step without a usable value holds NaN.
#[derive(Clone, Debug, Default)]
pub struct Column {
    pub values: Vec<f64>,
    /// For a limit, whether it changes within each step.
    pub changes: Vec<bool>,
    /// The first step whose value was raised to 0.
    pub raised: Option<usize>,
    /// The steps whose data the field cannot take, with that value.
    pub misfits: Vec<(usize, f64)>,
}

impl Column {
    /// Raises what is slightly below `bounds` that begin at 0, and takes out what else does not fit.
    fn screen(&mut self, bounds: Option<Bounds>, fits: impl Fn(f64) -> bool) {
        let largest = self.values.iter().copied().filter(|value| fits(*value)).fold(0.0, f64::max);
        let may_raise = bounds.is_some_and(|bounds| bounds.least == 0.0);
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

impl Usage {
    /// `at` is the field's JSON pointer, and the id of the agent that has it.
    pub fn read(json: &Value, place: Place, at: (&str, Option<&str>), shape: Shape) -> Option<Self> {
        let ((pointer, agent), offset) = (at, &json["offset"]);
        let (bounds, meaning) = match shape {
            Shape::Series(bounds, meaning, _) => (Some(bounds), meaning),
            _ => (None, Meaning::Ceiling),
        };
        let series = json["series"].as_str()?.into();
        Some(Self {
            series,
            conversion: Conversion::of(&Json::from_value(json, &Limits::NONE).ok()?, shape.quantity()),
            pointer: pointer.into(),
            agent: agent.map(String::from),
            meaning,
            forecast: json["forecast"] == true,
            scale: json["scale"].as_f64().unwrap_or(1.0),
            offset: offset.as_f64().unwrap_or(0.0),
            addend: offset
                .is_object()
                .then(|| Source::read(offset, place.key("offset"), shape.quantity()))
                .flatten(),
            bounds,
        })
    }

    pub fn field(&self) -> &str {
        self.pointer.rsplit('/').next().unwrap_or("")
    }

    /// The agent whose meter shows this field, and the sign that turns its power into the field's value.
    pub fn meter(&self) -> Option<(&str, f64)> {
        let sign = match self.meaning {
            Meaning::Demand => -1.0,
            Meaning::Available => 1.0,
            Meaning::Rate | Meaning::Ceiling | Meaning::Floor | Meaning::Mask => return None,
        };
        Some((self.agent.as_deref()?, sign))
    }

    /// Whether it is the `offset` of the reference before it in the microgrid's list.
    pub fn is_addend(&self) -> bool {
        self.field() == "offset"
    }

    /// By step, its addend as far as uploads tell.
    pub fn addends(&self, view: &View, data: &Data, calendar: Calendar) -> Vec<f64> {
        self.addend.as_ref().unwrap_or(&Source::Constant(0.0)).values(view, data, calendar)
    }

    pub fn field_bounds(&self) -> Bounds {
        self.bounds.unwrap_or(SWITCH)
    }

    /// Those of its own values. With an addend, only the sum must fit the field.
    pub fn bounds(&self) -> Bounds {
        if self.addend.is_some() { Bounds::ANY } else { self.field_bounds() }
    }

    pub fn value(&self, stored: f64) -> f64 {
        self.bounds().denoise(self.scale * stored + self.offset)
    }

    /// Whether one of its own values can be used.
    pub fn takes(&self, value: f64) -> bool {
        if self.addend.is_some() { Bounds::ANY.holds(value) } else { self.fits_field(value) }
    }

    fn fits_field(&self, value: f64) -> bool {
        self.bounds.map_or(value == 0.0 || value == 1.0, |bounds| bounds.holds(value))
    }

    pub fn first_misfit<'a>(&self, series: &'a TimedSeries) -> Option<&'a Interval> {
        series.intervals().iter().find(|interval| !self.takes(self.value(interval.value)))
    }

    pub fn column(&self, series: &TimedSeries, view: &View) -> Column {
        let mut column = Column::default();
        for step in 0..view.steps {
            let (from, until) = view.counted(step);
            let mean = series.mean(from, until).map_or(f64::NAN, |mean| self.value(mean));
            let is_limit = matches!(self.meaning, Meaning::Ceiling | Meaning::Floor) && !mean.is_nan();
            let value = if is_limit { self.tightest(series, from, until) } else { mean };
            column.values.push(value);
            column.changes.push(is_limit && value != mean);
        }
        column.screen(self.bounds.filter(|_| self.addend.is_none()), |value| self.takes(value));
        column
    }

    /// Turns a column of its own values into those of the field.
    pub fn add(&self, addends: &[f64], column: &mut Column) {
        let bounds = self.field_bounds();
        column.values.iter_mut().zip(addends).for_each(|(own, addend)| *own = bounds.denoise(*own + addend));
        column.screen(self.bounds, |value| self.fits_field(value));
    }

    /// The limit that holds all the time. A switch that is neither on nor off stays so, to be refused.
    fn tightest(&self, series: &TimedSeries, from: Time, until: Time) -> f64 {
        let values = series.within(from, until).iter().map(|interval| self.value(interval.value));
        match values.clone().find(|value| self.bounds.is_none() && !self.takes(*value)) {
            Some(misfit) => misfit,
            None if self.meaning == Meaning::Floor => values.fold(f64::NEG_INFINITY, f64::max),
            None => values.fold(f64::INFINITY, f64::min),
        }
    }
}
