//! Where times and steps lie along a chart's width.

use std::ops::Range;

use chrono::{DateTime, Utc};

use ducagrid_model::TimeGrid;

/// The most columns that a chart of steps is drawn in.
pub(super) const COLUMNS: usize = 440;

/// The time that a chart covers.
#[derive(Clone, Copy)]
pub struct Span {
    pub start: DateTime<Utc>,
    pub end: DateTime<Utc>,
}

impl Span {
    pub fn of(grid: &TimeGrid) -> Self {
        Self { start: grid.start.to_utc(), end: grid.end().to_utc() }
    }

    /// Where `time` lies, from 0 at the start to 1 at the end.
    pub fn share(self, time: DateTime<Utc>) -> f64 {
        (time - self.start).as_seconds_f64() / (self.end - self.start).as_seconds_f64()
    }
}

/// A chart's steps, each as wide as it is long.
#[derive(Default)]
pub(super) struct Timeline {
    /// The shares of the width at which the steps begin, and at which the last ends.
    pub edges: Vec<f64>,
    /// The steps that are drawn as one. Each stands alone, unless there are more than [`COLUMNS`].
    pub columns: Vec<Range<usize>>,
}

impl Timeline {
    pub fn of(grid: &TimeGrid) -> Self {
        let whole = grid.hours_of(0..grid.steps);
        let edges = (0..=grid.steps).map(|step| grid.hours_of(0..step) / whole).collect();
        let narrowest = if grid.steps > COLUMNS { (1.0 - 1e-9) * whole / COLUMNS as f64 } else { 0.0 };
        let mut columns: Vec<Range<usize>> = Vec::new();
        for step in 0..grid.steps {
            match columns.last_mut() {
                Some(column) if grid.hours_of(column.clone()) < narrowest => column.end += 1,
                _ => columns.push(step..step + 1),
            }
        }
        Self { edges, columns }
    }

    /// The mean over time of `values` in some `steps`.
    pub fn mean(&self, values: &[f64], steps: Range<usize>) -> f64 {
        let width = self.edges[steps.end] - self.edges[steps.start];
        steps.map(|step| values[step] * ((self.edges[step + 1] - self.edges[step]) / width)).sum()
    }

    /// The intervals of the width that some `steps` cover, in order.
    pub fn intervals(&self, steps: impl Iterator<Item = usize>) -> Vec<(f64, f64)> {
        steps.map(|step| (self.edges[step], self.edges[step + 1])).collect()
    }
}
