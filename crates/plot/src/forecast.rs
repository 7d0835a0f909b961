//! A forecast with its band.

use crate::chart::{Chart, Trace};
use crate::shape::Shape;
use crate::words::shortened;
use crate::{Clock, PALETTE};
use ducagrid_model::TimeGrid;

/// `values`, and the low and high edge of the `band`, are by step of the grid.
pub fn forecast(
    title: &str,
    caption: String,
    steps: (&TimeGrid, Clock),
    values: &[f64],
    band: Option<(Vec<f64>, Vec<f64>)>,
) -> Chart {
    let band = band.map(|(low, high)| {
        Trace::new("Range of 8 days in 10", PALETTE[0], Shape::Band { low, high }).faint()
    });
    let traces = band.into_iter().chain([Trace::new("Forecast", PALETTE[0], Shape::Steps(values.to_vec()))]);
    Chart::over_steps(steps, &shortened(title, 40), caption, traces.collect())
}
