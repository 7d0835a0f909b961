//! Series as SVG paths, thinned to what a screen can show.

use std::fmt::Write;

use crate::axis::{Axis, extent};

/// The size of the plotting area in a file. A page stretches it.
pub(super) const WIDTH: f64 = 880.0;
pub(super) const HEIGHT: f64 = 220.0;
/// The most columns that a chart of steps is drawn in.
const COLUMNS: usize = 440;

/// How many of `steps` share a column.
pub(super) fn steps_per_column(steps: usize) -> usize {
    steps.div_ceil(COLUMNS).max(1)
}

/// The data of one entry in a legend.
pub(super) enum Shape {
    /// A layer of a stack: by step, its part above zero and its part below.
    Layer { above: Vec<f64>, below: Vec<f64> },
    /// A value that is constant through each step.
    Steps(Vec<f64>),
    /// By step, the least and greatest of many series.
    Band { low: Vec<f64>, high: Vec<f64> },
    /// Values joined by straight lines, each at a share of the width.
    Curve(Vec<(f64, f64)>),
    /// Values that are each constant from one share of the width to another. A gap breaks the line.
    Treads(Vec<(f64, f64, f64)>),
}

/// A shape cut into columns. A stack shows each column's means, so that it still balances. The
/// other shapes keep each column's extremes, so that no spike is lost.
pub(super) struct Polylines {
    /// Runs of points, each a share of the width and a value.
    runs: Vec<Vec<(f64, f64)>>,
    pub filled: bool,
}

/// How far the layers drawn so far reach above and below zero, by column.
#[derive(Default)]
pub(super) struct Stack([Vec<f64>; 2]);

impl Shape {
    pub fn polylines(&self, stack: &mut Stack) -> Polylines {
        let (runs, filled) = match self {
            Self::Layer { above, below } => {
                let sides = [above, below].into_iter().zip(&mut stack.0);
                (sides.filter_map(|(values, reach)| stack_up(values, reach)).collect(), true)
            }
            Self::Steps(values) => {
                let points = columns(values).flat_map(|(left, right, values)| {
                    let (first, last) = (values[0], values[values.len() - 1]);
                    let (low, high) = extent(values.iter().copied());
                    [(left, first), (left, low), (left, high), (left, last), (right, last)]
                });
                (vec![points.collect()], false)
            }
            Self::Band { low, high } => {
                let mut run = stairs(high, |_, values| extent(values.iter().copied()).1);
                run.extend(stairs(low, |_, values| extent(values.iter().copied()).0).into_iter().rev());
                (vec![run], true)
            }
            Self::Curve(points) => {
                let extremes = points.chunks(steps_per_column(points.len() / 2)).flat_map(|chunk| {
                    let (low, high) = extent(chunk.iter().map(|point| point.1));
                    let point_at = |value: f64| chunk.iter().copied().find(|point| point.1 == value);
                    let mut kept: Vec<_> = [low, high].into_iter().filter_map(point_at).collect();
                    kept.sort_by(|a, b| a.0.total_cmp(&b.0));
                    kept
                });
                (vec![extremes.chain(points.last().copied()).collect()], false)
            }
            Self::Treads(treads) => {
                let column = |at: f64| (at * COLUMNS as f64) as usize;
                let points = |treads: &[(f64, f64, f64)]| {
                    let ((left, _, first), (_, right, last)) = (treads[0], treads[treads.len() - 1]);
                    let (low, high) = extent(treads.iter().map(|tread| tread.2));
                    [(left, first), (left, low), (left, high), (left, last), (right, last)]
                };
                let unbroken = treads.chunk_by(|a, b| column(a.1) == column(b.0));
                let by_column = unbroken.map(|run| run.chunk_by(|a, b| column(a.0) == column(b.0)));
                (by_column.map(|columns| columns.flat_map(points).collect()).collect(), false)
            }
        };
        Polylines { runs, filled }
    }

    /// The value in `step`, or at its end.
    pub fn value(&self, step: usize) -> Option<f64> {
        match self {
            Self::Layer { above, below } => Some(above.get(step)? + below.get(step)?),
            Self::Steps(values) => values.get(step).copied(),
            Self::Band { .. } | Self::Treads(_) => None,
            Self::Curve(points) => points.get(step + 1).map(|point| point.1),
        }
    }
}

impl Polylines {
    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.runs.iter().flatten().map(|point| point.1)
    }

    /// The `d` attribute of a path.
    pub fn path(&self, axis: &Axis) -> String {
        let tenths = |value: f64| (value * 10.0).round() / 10.0;
        let mut path = String::new();
        for run in &self.runs {
            let mut last = None;
            for &(at, value) in run.iter().filter(|point| point.1.is_finite()) {
                let (x, y) = (tenths(at * WIDTH), tenths((1.0 - axis.share(value)) * HEIGHT));
                let _ = match last.replace((x, y)) {
                    // The empty stroke shows a lone point as a dot.
                    None => write!(path, "M{x} {y}h0"),
                    Some(last) if last == (x, y) => Ok(()),
                    Some(last) if last.0 == x => write!(path, "V{y}"),
                    Some(last) if last.1 == y => write!(path, "H{x}"),
                    Some(_) => write!(path, "L{x} {y}"),
                };
            }
        }
        path
    }
}

/// Each column's left and right edge, and its steps' values.
fn columns(values: &[f64]) -> impl Iterator<Item = (f64, f64, &[f64])> {
    let (width, steps) = (steps_per_column(values.len()), values.len() as f64);
    values.chunks(width).enumerate().map(move |(column, chunk)| {
        ((column * width) as f64 / steps, (column * width + chunk.len()) as f64 / steps, chunk)
    })
}

/// A run that is level across each column.
fn stairs(values: &[f64], mut level: impl FnMut(usize, &[f64]) -> f64) -> Vec<(f64, f64)> {
    let treads = columns(values).enumerate().flat_map(|(column, (left, right, values))| {
        let level = level(column, values);
        [(left, level), (right, level)]
    });
    treads.collect()
}

/// The outline of `values` laid on top of `reach`, which grows by them.
fn stack_up(values: &[f64], reach: &mut Vec<f64>) -> Option<Vec<(f64, f64)>> {
    values.iter().find(|value| **value != 0.0)?;
    reach.resize(columns(values).count(), 0.0);
    let mut run = stairs(values, |column, _| reach[column]);
    run.reverse();
    run.extend(stairs(values, |column, values| {
        reach[column] += values.iter().sum::<f64>() / values.len() as f64;
        reach[column]
    }));
    Some(run)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn layers_stack_on_their_own_side_of_zero() {
        let mut stack = Stack::default();
        Shape::Layer { above: vec![2.0, 0.0], below: vec![0.0, -1.0] }.polylines(&mut stack);
        let second = Shape::Layer { above: vec![3.0, 1.0], below: vec![0.0, 0.0] }.polylines(&mut stack);
        assert_eq!(stack.0, [vec![5.0, 1.0], vec![0.0, -1.0]]);
        assert_eq!(second.values().collect::<Vec<_>>(), [0.0, 0.0, 2.0, 2.0, 5.0, 5.0, 1.0, 1.0]);
    }

    #[test]
    fn a_spike_of_one_step_survives_thinning() {
        let mut values = vec![1.0; 20_000];
        (values[777], values[12_345]) = (-4.0, 9.0);
        let curve = values.iter().enumerate().map(|(step, value)| (step as f64 / 2e4, *value)).collect();
        let band = Shape::Band { low: values.clone(), high: values.clone() };
        for shape in [Shape::Steps(values), Shape::Curve(curve), band] {
            let polylines = shape.polylines(&mut Stack::default());
            assert_eq!(extent(polylines.values()), (-4.0, 9.0));
            assert!(polylines.values().count() < 2500);
        }
    }
}
