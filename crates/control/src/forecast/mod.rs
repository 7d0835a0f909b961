//! Filling in what uploads do not cover, from a series' past and its agent's readings.
//!
//! A forecast is the series' usual day ([`profile`]) plus the part of the latest error that is
//! likely to last ([`errors`]). Both learn their weights from the site's own past, so nothing here is
//! tuned to a site. docs/method/forecasts.md has the method in words.

mod errors;
mod history;
mod profile;
mod rest_days;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use chrono::TimeDelta;

use crate::estimation::Metered;
use crate::site::{Column, Data, Microgrid, Source, Usage};
use crate::time::View;
use ducagrid_duca::collapsed::lanes::{max, min};
use ducagrid_model::format::Meaning;
use ducagrid_model::wording::{quote, some_of};
use errors::Errors;
pub use history::KnownDay;
use history::{Days, History, Timeline};

/// How far back a forecast looks. Four weeks hold each weekday four times, and little of another season.
pub const LOOK_BACK: TimeDelta = TimeDelta::days(28);

/// The number of past days whose errors stand for what may go wrong.
const SCENARIOS: usize = 20;

/// A correction by less than this share of the largest value is not worth a warning.
const NOTABLE: f64 = 0.02;

/// What the past tells of the site's net demand: its loads less its renewables. Those with a constant
/// power are left out.
#[derive(Debug, Default)]
pub struct NetDemand {
    /// The past local days that are mostly known.
    pub days: Vec<KnownDay>,
    /// By past day and step of the horizon, by how much a forecast like this one came out too low.
    /// Empty if nothing is forecast.
    pub misses: Vec<Vec<f64>>,
}

/// One field's forecast, by step of the horizon.
struct Forecast {
    values: Vec<f64>,
    misses: Vec<Vec<f64>>,
}

impl Microgrid {
    /// Whether runs look at the past of this reference.
    fn looks_back(&self, usage: &Usage) -> bool {
        usage.forecast || usage.meter().is_some() && self.learns_peak()
    }

    /// The series, and the agents' meters, whose past [`LOOK_BACK`] a run needs.
    pub fn needs_history(&self) -> (Vec<&str>, Vec<&str>) {
        let usages = || self.usages.iter().filter(|usage| self.looks_back(usage));
        let addends = usages().flat_map(|usage| &usage.addend).flat_map(Source::series);
        let mut series: Vec<_> = usages().map(|usage| usage.series.as_str()).chain(addends).collect();
        series.sort_unstable();
        series.dedup();
        (series, usages().filter_map(|usage| Some(usage.meter()?.0)).collect())
    }

    /// Fills in and corrects the `columns` whose references ask for it, and says so in `warnings`.
    pub fn forecast(
        &self,
        view: &View,
        (data, metered): (&Data, &Metered),
        columns: &mut [Column],
        warnings: &mut Vec<String>,
    ) -> NetDemand {
        let mut net = NetDemand::default();
        if !self.usages.iter().any(|usage| self.looks_back(usage)) {
            return net;
        }
        let timeline = Timeline::new(view, self.calendar);
        let mut net_past = vec![0.0; timeline.past];
        let (mut filled, mut corrected) = (BTreeMap::<_, Vec<&str>>::new(), Vec::new());
        for (usage, column) in self.usages.iter().zip(columns).filter(|(usage, _)| self.looks_back(usage)) {
            let history = History::new(usage, data, metered, &timeline, &column.values);
            let sign = usage.meter().map_or(0.0, |(_, sign)| -sign);
            if sign != 0.0 {
                net_past.iter_mut().zip(&history.known).for_each(|(sum, value)| *sum += sign * value);
                net_past.iter_mut().zip(&history.addends).for_each(|(sum, value)| *sum += sign * value);
            }
            if !usage.forecast {
                continue;
            }
            let with_misses = sign != 0.0 && self.is_exposed();
            let Some(forecast) = predict(usage, &history, &timeline, with_misses) else { continue };

            if let Some(step) = column.values.iter().position(|value| value.is_nan()) {
                let is_blind =
                    history.last_uploaded.is_none() && history.known.iter().all(|value| value.is_nan());
                filled.entry((step, is_blind)).or_default().push(&usage.series);
            }
            let size = forecast.values.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
            if (forecast.values[0] - column.values[0]).abs() > NOTABLE * size {
                corrected.push(usage.series.as_str());
            }
            column.values = forecast.values;
            net.misses.resize(net.misses.len().max(forecast.misses.len()), vec![0.0; view.steps]);
            for (sums, own) in net.misses.iter_mut().zip(&forecast.misses) {
                sums.iter_mut().zip(own).for_each(|(sum, miss)| *sum += sign * miss);
            }
        }
        net.days = timeline.local.whole_days(&net_past).collect();

        for ((step, is_blind), names) in filled {
            let (names, from) = (listed(names), self.calendar.show(view.counted(step).0));
            warnings.push(match is_blind {
                true => format!(
                    "Series {names}: there is no past to forecast from yet, so the run takes 0 from {from}."
                ),
                false => format!(
                    "Series {names}: what uploads do not cover from {from} is filled in by a forecast."
                ),
            });
        }
        if !corrected.is_empty() {
            let (names, from) = (listed(corrected), self.calendar.show(view.ahead));
            warnings.push(format!(
                "Series {names}: the latest readings correct the uploaded values from {from}."
            ));
        }
        net
    }
}

fn listed(mut names: Vec<&str>) -> String {
    names.sort_unstable();
    names.dedup();
    if let [only] = names[..] { quote(only) } else { some_of(names) }
}

/// `None` if nothing is known that a forecast could rest on.
fn predict(usage: &Usage, history: &History, timeline: &Timeline, with_misses: bool) -> Option<Forecast> {
    let (past, uploaded) = (timeline.past, &history.uploaded);
    let mut forecast = Forecast { values: uploaded[past..].to_vec(), misses: Vec::new() };
    if matches!(usage.meaning, Meaning::Ceiling | Meaning::Floor | Meaning::Mask) {
        // A limit has no rhythm to rely on. It stays as it last was.
        let mut last = history.last_uploaded;
        for value in &mut forecast.values {
            last = Some(*value).filter(|value| !value.is_nan()).or(last);
            *value = last?;
        }
        return Some(forecast);
    }
    // The sun keeps to UTC and knows no weekends. People and markets keep to the local clock.
    let is_weather = usage.meaning == Meaning::Available;
    let local = (!is_weather).then(|| rest_days::as_lived(&history.known, &timeline.local));
    let days = local.as_ref().unwrap_or(&timeline.solar);
    let mut add = |base: &[f64], errors: &Errors, steps: &[usize], days: &Days| {
        steps
            .iter()
            .for_each(|step| forecast.values[*step] = base[past + step] + errors.expected(past + step));
        if with_misses {
            forecast.misses.resize(SCENARIOS, vec![0.0; forecast.values.len()]);
            errors.replay(days, past, steps, &mut forecast.misses);
        }
    };
    let (gaps, covered): (Vec<usize>, Vec<usize>) =
        (0..timeline.view.steps).partition(|step| uploaded[past + step].is_nan());

    if !covered.is_empty() && history.has_readings() {
        let errors = Errors::new(history.errors(uploaded, &history.read), uploaded, days, is_weather);
        add(uploaded, &errors, &covered, days);
    }
    if !gaps.is_empty() {
        let known = history.with_bounds_raised(days);
        let Some(usual) = profile::usual(&known, days, is_weather) else {
            // With no past at all, a renewable is safely taken to give nothing.
            let last = history.last_uploaded.or(is_weather.then_some(0.0))?;
            gaps.iter().for_each(|step| forecast.values[*step] = last);
            return Some(forecast);
        };
        let errors = Errors::new(history.errors(&usual, &history.known), &usual, days, is_weather);
        add(&usual, &errors, &gaps, days);
    }

    // What has never been below 0 stays so, and weather sets no records.
    let seen = history.known.iter().chain(uploaded).copied().filter(|value| !value.is_nan());
    let (least, most) =
        seen.fold((0.0, 0.0), |(least, most): (f64, f64), value| (min(least, value), max(most, value)));
    let bounds = usage.bounds();
    let (least, most) = (least.max(bounds.least), if is_weather { most } else { bounds.most });
    forecast.values.iter_mut().for_each(|value| *value = value.min(most).max(least));
    Some(forecast)
}
