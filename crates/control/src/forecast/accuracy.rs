//! How good a forecast has been of late, beside "the same as yesterday" (the seasonal naive forecast).
//!
//! This is a backtest. Each of the last days is forecast again from what was known when it began.

use super::history::{SeriesHistory, Timeline};
use super::series::predict;
use crate::estimation::Metered;
use crate::site::{Microgrid, SeriesRef, SiteData};
use crate::time::TimeFrame;

/// A week has each type of day.
const DAYS: usize = 7;

/// Mean absolute errors, in the field's unit.
#[derive(Clone, Copy, Debug)]
pub struct Accuracy {
    pub error: f64,
    pub yesterday_error: f64,
    /// The time for which both could be compared with the truth.
    pub hours: f64,
}

impl Microgrid {
    /// That of a reference's forecast, in the days before `frame`. None while no day can be compared.
    pub fn accuracy(
        &self,
        reference: &SeriesRef,
        frame: &TimeFrame,
        (data, metered): (&SiteData, &Metered),
    ) -> Option<Accuracy> {
        let timeline = Timeline::new(frame, self.step_minutes, self.calendar);
        let history = SeriesHistory::new(reference, data, metered, &timeline);
        let (clock, truth) = (timeline.clock(reference), history.without_bounds(&history.known));
        let (mut sums, mut count) = ([0.0; 2], 0.0);
        for first in (1..=DAYS).filter_map(|days| timeline.past.checked_sub(days * clock.slots_per_day)) {
            let Some(forecast) = predict(reference, &history.as_of(first, timeline.past), &timeline, first)
            else {
                continue;
            };
            for (step, value) in (first..first + clock.slots_per_day).zip(forecast.values) {
                let yesterday = clock.days_before(step, 1).map_or(f64::NAN, |then| history.known[then]);
                let errors = [value, yesterday].map(|value| (value - truth[step]).abs());
                if errors.iter().all(|error| error.is_finite()) {
                    (sums, count) = ([sums[0] + errors[0], sums[1] + errors[1]], count + 1.0);
                }
            }
        }
        let hours = count * f64::from(self.step_minutes) / 60.0;
        (count > 0.0).then(|| Accuracy { error: sums[0] / count, yesterday_error: sums[1] / count, hours })
    }
}
