//! One series' forecast, and its errors on past days.

use super::errors::ErrorModel;
use super::history::{DayIndex, SeriesHistory, Timeline, known_steps};
use super::outliers::Excess;
use super::profile::{Profile, difference};
use super::{outliers, predictors, rest_days};
use crate::site::SeriesRef;
use ducagrid_duca::collapsed::lanes::{clamp, max, min};

/// One field's forecast, by step of the horizon.
pub(super) struct SeriesForecast {
    pub values: Vec<f64>,
    /// For each of the past days, the latest first: actual less forecast, if it errs as it did then.
    pub errors: Vec<Vec<f64>>,
}

/// The forecast from the step `first` of the timeline on. `None` if nothing is known that it could rest on.
pub(super) fn predict(
    reference: &SeriesRef,
    history: &SeriesHistory,
    timeline: &Timeline,
    first: usize,
) -> Option<SeriesForecast> {
    let (uploaded, is_renewable) = (&history.uploaded, reference.is_renewable());
    let mut forecast = SeriesForecast { values: uploaded[first..].to_vec(), errors: Vec::new() };
    let clock = timeline.clock(reference);
    let known = outliers::winsorised(&history.known, clock, 0.0, is_renewable);
    let local = (!is_renewable).then(|| rest_days::weekly(&known, clock));
    let days = local.as_ref().unwrap_or(clock);
    let is_gap = |step: &usize| uploaded[first + step].is_nan();
    let (gaps, covered): (Vec<_>, Vec<_>) = (0..forecast.values.len()).partition(is_gap);

    if !covered.is_empty() && history.has_readings() {
        // An upload may announce what no other day had, so here it is the errors that are fenced.
        let raw = history.errors(uploaded, &history.read);
        let level = known_steps(&known).map(|step| known[step].abs()).sum::<f64>()
            / known_steps(&known).count() as f64;
        let fenced = outliers::winsorised(&raw, clock, level, false);
        let excess = Excess::of(&raw, &fenced);
        forecast.fill(&covered, &ErrorModel::new(fenced, excess, uploaded, days, is_renewable), days, first);
    }
    if !gaps.is_empty() {
        let uncensored = history.with_bounds_raised(known.clone(), days);
        let Some((base, with_holidays)) = expected(history, &uncensored, days, is_renewable) else {
            // With no past at all, a renewable is safely taken to give nothing.
            let last = history.last_uploaded.or(is_renewable.then_some(0.0))?;
            gaps.iter().for_each(|step| forecast.values[*step] = last);
            return Some(forecast);
        };
        let days = with_holidays.as_ref().unwrap_or(days);
        let excess = Excess::of(&history.known[..first], &known);
        let errors = ErrorModel::new(difference(&uncensored, &base), excess, &base, days, is_renewable);
        forecast.fill(&gaps, &errors, days, first);
    }

    // What has never been below 0 stays so, and weather sets no records.
    let seen = known.iter().chain(&uploaded[first..]).copied().filter(|value| !value.is_nan());
    let (least, most) = seen.fold((0.0, 0.0), |(low, high), value| (min(low, value), max(high, value)));
    let bounds = reference.bounds();
    forecast.keep_within(least.max(bounds.min), if is_renewable { most } else { bounds.max });
    Some(forecast)
}

/// By step, the profile of the `known` values plus what the predictors add to it. Where there are holidays that no
/// predictor explains, also the `days` with those. None without any value.
fn expected(
    history: &SeriesHistory,
    known: &[f64],
    days: &DayIndex,
    is_renewable: bool,
) -> Option<(Vec<f64>, Option<DayIndex>)> {
    let measured = history.without_bounds(known);
    let fit = |days: &DayIndex| {
        let profile = Profile::fit(known, days, is_renewable)?;
        Some((predictors::correction(&measured, &profile, &history.predictors, days), profile.values))
    };
    let mut fitted = fit(days)?;
    let with_holidays =
        if is_renewable { None } else { rest_days::with_holidays(&difference(known, &fitted.0), days) };
    if let Some(days) = &with_holidays {
        fitted = fit(days)?;
    }
    Some((
        fitted.0.iter().zip(fitted.1).map(|(correction, usual)| usual + correction).collect(),
        with_holidays,
    ))
}

impl SeriesForecast {
    /// Forecasts these `steps` of the horizon, which begins at the timeline's step `first`.
    fn fill(&mut self, steps: &[usize], model: &ErrorModel, days: &DayIndex, first: usize) {
        steps.iter().for_each(|step| self.values[*step] = model.forecast(first + step));
        let length = self.values.len();
        let shifts = (length.div_ceil(days.slots_per_day)..).map(|count| count * days.slots_per_day);
        for (day, shift) in shifts
            .take_while(|shift| model.first_known().is_some_and(|known| known + shift < first))
            .enumerate()
        {
            self.errors.resize(self.errors.len().max(day + 1), vec![0.0; length]);
            for &step in steps {
                self.errors[day][step] = model.error_as_before(first + step, step + 1, shift);
            }
        }
    }

    fn keep_within(&mut self, least: f64, most: f64) {
        self.values.iter_mut().for_each(|value| *value = value.min(most).max(least));
        for (error, value) in self.errors.iter_mut().flat_map(|day| day.iter_mut().zip(&self.values)) {
            *error = clamp(*error, least - value, most - value);
        }
    }
}
