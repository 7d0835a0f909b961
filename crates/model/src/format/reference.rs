//! A field's reference to a timed series.

use std::collections::HashMap;

use super::IfAbsent::{Flag, Number, Optional, Required};
use super::values::{self, flush_to_zero};
use super::{Bounds, Context, FieldTable, NUMBER, Object, PRICES, Place, Quantity, Shape, field};
use crate::json::Json;
use crate::timeseries::catalog::ResampledSeries;
use crate::units::{Conversion, DECLARED_UNITS};
use crate::wording::quote;

/// A case that converts thousands of series says so for the first of them.
const MOST_WARNINGS: usize = 50;
/// Bounds the work of a run, which reads and fits weeks of each predictor.
const MOST_PREDICTORS: usize = 8;

#[rustfmt::skip]
pub const REFERENCE: FieldTable = FieldTable {
    name: "SeriesReference",
    about: "`scale · value + offset`, where the value is the step's time-weighted mean of a timed series. \
            Without `scale`, a series whose source states a unit is converted to the field's.",
    fields: &[
        field("series", Shape::Id, Required, "A key of the case's `series`, a column of a file, or a stored series."),
        field("scale", NUMBER, Number(1.0), "The factor. With it and without `unit`, the values are not converted."),
        field("offset", PRICES, Number(0.0), "Added after scaling, in the field's unit. It may be any series, such as a fee's calendar."),
        field("unit", Shape::Choice(DECLARED_UNITS), Optional,
            "The unit of the values, whatever their source says. They are converted from it, and then scaled."),
        field("counter", Shape::Flag, Optional,
            "Whether the values are a meter's running total, whose rises are the energy. Without it, values that look like one are refused."),
        field("forecast", Shape::Flag, Flag(false),
            "In a microgrid: fill in what uploads do not cover, from the series' past and the agent's readings."),
        field("predictors", Shape::List(&Shape::Id), Optional,
            "With `forecast`: other series that are known ahead, such as a weather forecast. The forecast learns how to use them."),
    ],
    hints: &[("values", "timed data goes under the case's 'series', and {\"series\": NAME} refers to it")],
    example: r#"{"series": "spot", "scale": 0.001, "offset": 0.12}"#,
    ..FieldTable::PLAIN
};

/// Each timed series by step, or `None` once its fault has been recorded.
pub(super) type Resampled = HashMap<((String, bool), Conversion), Option<ResampledSeries>>;

fn check_predictors(reference: &Object, series: Option<&str>) {
    let predictors = reference.list("predictors", |json, place| match values::id(json, &place)? {
        name if Some(name) == series => {
            place.refuse("a series cannot predict itself; upload a bought forecast under a name of its own")
        }
        _ => Some(()),
    });
    let count = predictors.map_or(0, |predictors| predictors.len());
    if count > MOST_PREDICTORS {
        reference.fault(
            "predictors",
            format_args!("the list passes the limit of {MOST_PREDICTORS}; keep the best"),
        );
    } else if count > 0 && !matches!(reference.get("forecast"), Some(Json::Bool(true))) {
        reference.fault("predictors", "only a forecast uses them; add \"forecast\": true");
    }
}

impl Context<'_> {
    pub(super) fn reference(&self, json: &Json, place: Place, quantity: Quantity) -> Option<Vec<f64>> {
        let object = Object::open(json, &REFERENCE, place)?;
        let (name, scale, offset) =
            (object.text("series"), object.number("scale"), self.series_of(quantity, &object, "offset"));
        // These are read for their faults. Only a microgrid's runs act on `forecast`.
        _ = (object.flag("forecast"), object.flag("counter"), object.text("unit"));
        check_predictors(&object, name);
        let conversion = Conversion::of(json, quantity);
        if let Some((field, message)) = conversion.fault() {
            return place.key(field).refuse(message);
        }
        let mut resampled = self.resampled.borrow_mut();
        let key = (self.series?.identity(name?), conversion);
        if !resampled.contains_key(&key) {
            resampled.insert(key.clone(), self.resample(name?, conversion, place)?);
        }
        let (ResampledSeries { values, remarks, advice }, scale, offset) =
            (resampled[&key].as_ref()?, scale?, offset?);
        let mut warnings = self.warnings.borrow_mut();
        for warning in remarks.iter().cloned().chain(advice.warnings(scale)) {
            if warnings.len() < MOST_WARNINGS && !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
        let scaled = values.iter().enumerate().map(|(step, value)| scale * value + offset.at(step));
        Some(scaled.map(flush_to_zero).collect())
    }

    /// `None` if the series is unknown, which is a fault of each reference to it. Other faults are told once.
    fn resample(&self, name: &str, conversion: Conversion, place: Place) -> Option<Option<ResampledSeries>> {
        let catalog = self.series?;
        match catalog.resample(name, self.horizon?, self.zone, (conversion, self.power_unit)) {
            Ok(Some(stepped)) => Some(Some(stepped)),
            Ok(None) if catalog.first_names(1).is_empty() => place.key("series").refuse(format_args!(
                "unknown series {}; add it to the case's 'series', or give a file that has it with --series",
                quote(name)
            )),
            Ok(None) => place.key("series").unknown("series", name, catalog.first_names(2000)),
            Err(refusal) => {
                refusal.to_string().lines().for_each(|line| place.fault(line));
                Some(None)
            }
        }
    }

    /// Whether the data behind a valid reference gives only 0 and 1 within the horizon.
    pub(super) fn is_on_or_off(&self, reference: &Json) -> bool {
        let number = |name, default| match reference.get(name) {
            Some(Json::Number(value)) => *value,
            Some(_) => f64::NAN,
            None => default,
        };
        let (scale, offset) = (number("scale", 1.0), number("offset", 0.0));
        let name = reference.get("series").and_then(Json::text);
        let (Some(name), Some(catalog), Some(horizon)) = (name, self.series, self.horizon) else {
            return false;
        };
        let values = catalog.values_within(name, horizon, self.zone);
        values.iter().all(|value| [0.0, 1.0].contains(&Bounds::SWITCH.denoise(scale * value + offset)))
    }
}
