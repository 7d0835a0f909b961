//! A field of a microgrid that can be looked up for any time, outside a run's case.

use serde_json::Value;

use super::data::Data;
use super::usage::Usage;
use crate::time::View;
use ducagrid_model::format::{CalendarSeries, Place, Quantity, rate};
use ducagrid_model::{Calendar, Horizon, TimedSeries};

/// Bounds the work of a run, which looks such a calendar up for weeks of the past.
const MOST_PERIODS: usize = 1000;

#[derive(Clone, Debug)]
pub enum Source {
    Constant(f64),
    Calendar(CalendarSeries),
    Reference(Box<Usage>),
}

impl Source {
    /// None for a field that is left out, or that the case reader will refuse.
    pub fn read(json: &Value, place: Place, quantity: Quantity) -> Option<Self> {
        if let Some(value) = json.as_f64().or(json.as_bool().map(f64::from)) {
            return Some(Self::Constant(value));
        } else if json["series"].is_string() {
            return Some(Self::Reference(Box::new(Usage::read(json, place, ("", None), rate(quantity))?)));
        }
        let calendar = CalendarSeries::of(json)?;
        if calendar.periods() > MOST_PERIODS {
            return place
                .key("periods")
                .refuse(format_args!("the list passes the limit of {MOST_PERIODS}; merge some"));
        }
        Some(Self::Calendar(calendar))
    }

    /// Its mean in each step. NaN where uploads do not cover that.
    pub fn values(&self, view: &View, data: &Data, calendar: Calendar) -> Vec<f64> {
        match self {
            Self::Constant(value) => vec![*value; view.steps],
            Self::Calendar(series) => {
                let View { start, step_minutes, steps, .. } = *view;
                series.means(&Horizon::new(start.fixed_offset(), step_minutes, steps), calendar.0)
            }
            Self::Reference(usage) => {
                let own = usage.column(data.of(usage).unwrap_or(&TimedSeries::default()), view).values;
                own.iter()
                    .zip(usage.addends(view, data, calendar))
                    .map(|(own, addend)| own + addend)
                    .collect()
            }
        }
    }

    /// The names of the series that it needs.
    pub fn series(&self) -> Vec<&str> {
        let Self::Reference(usage) = self else { return Vec::new() };
        [&*usage.series].into_iter().chain(usage.addend.iter().flat_map(Self::series)).collect()
    }
}
