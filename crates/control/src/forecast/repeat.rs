//! Filling in the weeks of an outlook, by repeating each series' last week.

use super::history::{SeriesHistory, Timeline};
use crate::estimation::Metered;
use crate::site::{FieldValues, Microgrid, SiteData};
use crate::time::{Time, TimeFrame};
use ducagrid_model::format::SeriesRole;

/// A forecast is a mean, and has none of the bad days that set a month's peak. The last week has them, but may have been
/// unusual. So far ahead, the two count equally.
const REPEATED_SHARE: f64 = 0.5;

impl Microgrid {
    /// Repeats the past in the steps of `columns` that no upload covers. A forecast stays as it is until `forecast_until`.
    /// Returns the first time at which a demand or a renewable's power is not known.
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
            } else if reference.meter().is_some() {
                known_steps = known_steps.min(uploaded.usable_steps());
            }
            let history = SeriesHistory::new(reference, data, metered, &timeline);
            let days =
                if reference.role == SeriesRole::Available { &timeline.solar } else { &timeline.local };
            let mut values = history.with_bounds_raised(days);
            // Without any past, the run's own forecast is all that there is to repeat.
            let near = exact.resample(&column.values, &timeline.horizon);
            let near = &near[..timeline.horizon.step_at(forecast_until)];
            for step in timeline.past..values.len() {
                let earlier = |count: usize| days.days_before(step, count).map(|then| values[then]);
                let weeks = (1..=4).filter_map(|weeks| earlier(7 * weeks));
                let others =
                    near.get(step - timeline.past).copied().into_iter().chain((1..7).filter_map(earlier));
                let mut candidates =
                    [values[step]].into_iter().chain(weeks).chain(others).chain([values[step - 1]]);
                values[step] = candidates.find(|value| !value.is_nan()).unwrap_or(f64::NAN);
            }
            let repeated = timeline.horizon.resample(&values[timeline.past..], exact);
            for (step, value) in column.values.iter_mut().enumerate() {
                if value.is_nan() {
                    *value = if reference.is_switch() { repeated[step].round() } else { repeated[step] };
                } else if step >= far && uploaded.values[step].is_nan() && !reference.is_limit() {
                    *value += REPEATED_SHARE * (repeated[step] - *value);
                }
            }
        }
        exact.time(known_steps).to_utc()
    }
}
