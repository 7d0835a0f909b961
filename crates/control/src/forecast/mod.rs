//! Filling in what uploads do not cover, from a series' past and its agent's readings.
//!
//! A forecast is the series' daily profile ([`profile`]) plus the part of the latest error that is
//! likely to last ([`errors`]). Both learn their weights from the site's own past, so nothing here is
//! tuned to a site. docs/method/forecasts.md has the method in words.

mod arrivals;
mod errors;
mod history;
mod profile;
mod repeat;
mod rest_days;

pub use arrivals::SESSION_MEMORY;
pub use history::LOOK_BACK;

use std::collections::{BTreeMap, BTreeSet};

use crate::estimation::Metered;
use crate::site::{FieldSource, FieldValues, Microgrid, SeriesRef, SiteData};
use crate::time::TimeFrame;
use ducagrid_duca::collapsed::lanes::{max, min};
use ducagrid_model::format::SeriesRole;
use ducagrid_model::wording::{quote, some_of};
use errors::ErrorModel;
use history::{SeriesHistory, Timeline};

/// The number of past days whose forecast errors serve as scenarios.
const SCENARIOS: usize = 20;

/// A correction by less than this share of the largest value is not worth a warning.
const NOTABLE: f64 = 0.02;

/// By past day and step of the horizon, the error of a forecast like this one in the site's loads less its renewables:
/// actual less forecast. Empty if neither is forecast.
pub type Scenarios = Vec<Vec<f64>>;

/// One field's forecast, by step of the horizon.
struct SeriesForecast {
    values: Vec<f64>,
    scenarios: Vec<Vec<f64>>,
}

impl Microgrid {
    /// The series, and the agents' meters, whose past [`LOOK_BACK`] a run needs. One that makes an outlook needs all.
    pub fn needs_history(&self, makes_outlook: bool) -> (Vec<&str>, Vec<&str>) {
        let references = || self.references.iter().filter(|reference| reference.forecast || makes_outlook);
        let addends = references().flat_map(|reference| &reference.addend).flat_map(FieldSource::series);
        let series: BTreeSet<_> = references().map(|reference| &*reference.series).chain(addends).collect();
        let meters = references().filter_map(|reference| Some(reference.meter()?.0));
        (series.into_iter().collect(), meters.collect())
    }

    /// Fills in and corrects the `columns` whose references ask for it, and says so in `warnings`.
    pub fn forecast(
        &self,
        frame: &TimeFrame,
        (data, metered): (&SiteData, &Metered),
        columns: &mut [FieldValues],
        warnings: &mut Vec<String>,
    ) -> Scenarios {
        let mut scenarios = Scenarios::new();
        if !self.references.iter().any(|reference| reference.forecast) {
            return scenarios;
        }
        let timeline = Timeline::new(frame, self.step_minutes, self.calendar);
        let on_exact = |values: &[f64]| timeline.horizon.resample(values, &frame.exact);
        let (mut filled, mut corrected) = (BTreeMap::<_, BTreeSet<&str>>::new(), BTreeSet::new());
        let pairs = self.references.iter().zip(columns);
        for (reference, column) in pairs.filter(|(reference, _)| reference.forecast) {
            let history = SeriesHistory::new(reference, data, metered, &timeline);
            let sign = reference.meter().map_or(0.0, |(_, sign)| -sign);
            let first_gap = column.values.iter().position(|value| value.is_nan());
            let with_scenarios = sign != 0.0 && self.limits_imports();
            if reference.is_limit() {
                // A limit has no rhythm to rely on. It stays as it last was.
                column.persist(history.last_uploaded.unwrap_or(f64::NAN));
            } else if let Some(forecast) = predict(reference, &history, &timeline, with_scenarios) {
                column.values = on_exact(&forecast.values);
                scenarios.resize(scenarios.len().max(forecast.scenarios.len()), vec![0.0; frame.exact.steps]);
                for (sums, errors) in scenarios.iter_mut().zip(&forecast.scenarios) {
                    sums.iter_mut().zip(on_exact(errors)).for_each(|(sum, error)| *sum += sign * error);
                }
                let size = forecast.values.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
                if (forecast.values[0] - history.uploaded[timeline.past]).abs() > NOTABLE * size {
                    corrected.insert(reference.series.as_str());
                }
            }
            if let Some(step) = first_gap {
                filled.entry((step, history.is_empty())).or_default().insert(&reference.series);
            }
        }

        for ((step, has_no_past), names) in filled {
            let (names, from) = (listed(names), self.calendar.show(frame.exact.span(step).0));
            warnings.push(if has_no_past {
                format!(
                    "Series {names}: there is no past to forecast from yet, so the run takes 0 from {from}."
                )
            } else {
                format!("Series {names}: what uploads do not cover from {from} is filled in by a forecast.")
            });
        }
        if !corrected.is_empty() {
            let (names, from) = (listed(corrected), self.calendar.show(frame.ahead));
            warnings.push(format!(
                "Series {names}: the latest readings correct the uploaded values from {from}."
            ));
        }
        scenarios
    }
}

fn listed(names: BTreeSet<&str>) -> String {
    let names = Vec::from_iter(names);
    if let [only] = names[..] { quote(only) } else { some_of(names) }
}

/// `None` if nothing is known that a forecast could rest on.
fn predict(
    reference: &SeriesRef,
    history: &SeriesHistory,
    timeline: &Timeline,
    with_scenarios: bool,
) -> Option<SeriesForecast> {
    let (past, uploaded) = (timeline.past, &history.uploaded);
    let mut forecast = SeriesForecast { values: uploaded[past..].to_vec(), scenarios: Vec::new() };
    // The sun keeps to UTC and knows no weekends. People and markets keep to the local clock.
    let is_renewable = reference.role == SeriesRole::Available;
    let local = (!is_renewable).then(|| rest_days::classify(&history.known, &timeline.local));
    let days = local.as_ref().unwrap_or(&timeline.solar);
    let mut add = |base: &[f64], errors: &ErrorModel, steps: &[usize]| {
        for &step in steps {
            forecast.values[step] = base[past + step] + errors.expected(past + step);
        }
        if with_scenarios {
            forecast.scenarios.resize(SCENARIOS, vec![0.0; forecast.values.len()]);
            errors.write_scenarios(days, past, steps, &mut forecast.scenarios);
        }
    };
    let is_gap = |step: &usize| uploaded[past + step].is_nan();
    let (gaps, covered): (Vec<_>, Vec<_>) = (0..timeline.horizon.steps).partition(is_gap);

    if !covered.is_empty() && history.has_readings() {
        let errors = ErrorModel::new(history.errors(uploaded, &history.read), uploaded, days, is_renewable);
        add(uploaded, &errors, &covered);
    }
    if !gaps.is_empty() {
        let known = history.with_bounds_raised(days);
        let Some(profile) = profile::fit(&known, days, is_renewable) else {
            // With no past at all, a renewable is safely taken to give nothing.
            let last = history.last_uploaded.or(is_renewable.then_some(0.0))?;
            gaps.iter().for_each(|step| forecast.values[*step] = last);
            return Some(forecast);
        };
        let errors = ErrorModel::new(history.errors(&profile, &history.known), &profile, days, is_renewable);
        add(&profile, &errors, &gaps);
    }

    // What has never been below 0 stays so, and weather sets no records.
    let seen = history.known.iter().chain(uploaded).copied().filter(|value| !value.is_nan());
    let (least, most) = seen.fold((0.0, 0.0), |(low, high), value| (min(low, value), max(high, value)));
    let bounds = reference.bounds();
    let (least, most) = (least.max(bounds.min), if is_renewable { most } else { bounds.max });
    forecast.values.iter_mut().for_each(|value| *value = value.min(most).max(least));
    Some(forecast)
}
