//! Filling in the weeks of an outlook, by repeating each series' last weeks.
//!
//! A forecast is a mean, and has none of the bad days that set a month's peak. A past week has them, but may have been
//! unusual. So far ahead, a series with a forecast gets the median of that and of its last two weeks.

use super::history::{DayIndex, SeriesHistory, Timeline};
use super::outliers::winsorised;
use crate::estimation::Metered;
use crate::site::{FieldValues, Microgrid, SiteData};
use crate::time::{Time, TimeFrame};

impl Microgrid {
    /// Repeats the past in the steps of `columns` that no upload covers. A forecast stays as it is until `forecast_until`.
    /// Returns the first time that the uploads do not cover.
    pub fn repeat_past(
        &self,
        frame: &TimeFrame,
        (data, metered): (&SiteData, &Metered),
        forecast_until: Time,
        columns: &mut [FieldValues],
    ) -> Time {
        let (timeline, exact) = (Timeline::new(frame, self.step_minutes, self.calendar), &frame.exact);
        let (far, mut known_steps) = (exact.step_at(forecast_until), exact.steps);
        for (reference, column) in self.references.iter().zip(columns) {
            let uploaded = data.column(reference, exact);
            if uploaded.usable_steps() == exact.steps {
                continue;
            }
            known_steps = known_steps.min(uploaded.usable_steps());
            let history = SeriesHistory::new(reference, data, metered, &timeline);
            let days = timeline.clock(reference);
            let known = match reference.forecast && !reference.is_limit() {
                true => winsorised(&history.known, days, 0.0, reference.is_renewable()),
                false => history.known.clone(),
            };
            let known = history.with_bounds_raised(known, days);
            // Without any past, the run's own forecast is all that there is to repeat.
            let near = exact.resample(&column.values, &timeline.horizon);
            let near = &near[..timeline.horizon.step_at(forecast_until)];
            let [last, before] = repeated(&known, near, days, timeline.past)
                .map(|week| timeline.horizon.resample(&week, exact));
            for (step, value) in column.values.iter_mut().enumerate() {
                let is_far = step >= far && uploaded.values[step].is_nan();
                if value.is_nan() || is_far && reference.is_limit() {
                    *value = if reference.is_switch() { last[step].round() } else { last[step] };
                } else if is_far && before[step].is_nan() {
                    *value = value.midpoint(last[step]);
                } else if is_far {
                    *value = value.max(last[step].min(before[step])).min(last[step].max(before[step]));
                }
            }
        }
        exact.time(known_steps).to_utc()
    }
}

/// For each step from `first` on, the value at that time of the last week that is `known`, and of the one before. Without
/// any week, the first is the `near` forecast, or else repeats an earlier day or step.
fn repeated(known: &[f64], near: &[f64], days: &DayIndex, first: usize) -> [Vec<f64>; 2] {
    let (mut last, mut before) = (known.to_vec(), Vec::new());
    for step in first..known.len() {
        let weeks = (1..).map_while(|weeks| days.days_before(step, 7 * weeks)).map(|then| known[then]);
        let mut weeks = [known[step]].into_iter().chain(weeks).filter(|value| !value.is_nan());
        let earlier =
            (1..7).filter_map(|count| days.days_before(step, count)).chain([step - 1]).map(|then| last[then]);
        let others = near.get(step - first).copied().into_iter().chain(earlier);
        last[step] = weeks.next().into_iter().chain(others).find(|value| !value.is_nan()).unwrap_or(f64::NAN);
        before.push(weeks.next().unwrap_or(f64::NAN));
    }
    [last.split_off(first), before]
}
