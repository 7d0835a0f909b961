//! Series as SVG paths, thinned to what a screen can show.

use std::fmt::Write;
use std::ops::Range;

use crate::axis::{Axis, extent};
use crate::timeline::{COLUMNS, Timeline};

/// The size of the plotting area in a file. A page stretches it.
pub(super) const WIDTH: f64 = 880.0;
pub(super) const HEIGHT: f64 = 220.0;

/// The data of one entry in a legend.
pub(super) enum Shape {
    /// A layer of a stack: by step, its part above zero and its part below.
    Layer { above: Vec<f64>, below: Vec<f64> },
    /// A value that is constant through each step.
    Steps(Vec<f64>),
    /// By step, the least and greatest of many series.
    Band { low: Vec<f64>, high: Vec<f64> },
    /// A state at the start, and at the end of each step.
    Levels(Vec<f64>),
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
}

/// How far the layers drawn so far reach above and below zero, by column.
#[derive(Default)]
pub(super) struct Stack([Vec<f64>; 2]);

impl Shape {
    pub fn polylines(&self, timeline: &Timeline, stack: &mut Stack) -> Polylines {
        let range = |values: &[f64], steps: Range<usize>| extent(values[steps].iter().copied());
        let runs = match self {
            Self::Layer { above, below } => {
                let sides = [above, below].into_iter().zip(&mut stack.0);
                sides.filter_map(|(values, reach)| stack_up(timeline, values, reach)).collect()
            }
            Self::Steps(values) => {
                let steps = timeline.edges.array_windows().zip(values);
                treads(&steps.map(|(&[left, right], value)| (left, right, *value)).collect::<Vec<_>>())
            }
            Self::Band { low, high } => {
                let mut run = stairs(timeline, |_, steps| range(high, steps).1);
                run.extend(stairs(timeline, |_, steps| range(low, steps).0).into_iter().rev());
                vec![run]
            }
            Self::Levels(values) => {
                vec![curve(&timeline.edges.iter().copied().zip(values.iter().copied()).collect::<Vec<_>>())]
            }
            Self::Curve(points) => vec![curve(points)],
            Self::Treads(given) => treads(given),
        };
        Polylines { runs }
    }

    pub fn is_filled(&self) -> bool {
        matches!(self, Self::Layer { .. } | Self::Band { .. })
    }

    /// The value in `step`, or at its end.
    pub fn value(&self, step: usize) -> Option<f64> {
        match self {
            Self::Layer { above, below } => Some(above.get(step)? + below.get(step)?),
            Self::Steps(values) => values.get(step).copied(),
            Self::Band { .. } | Self::Curve(_) | Self::Treads(_) => None,
            Self::Levels(values) => values.get(step + 1).copied(),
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

/// The column in which a share of the width lies.
fn column(at: f64) -> usize {
    (at * COLUMNS as f64) as usize
}

/// The lowest and the highest point of each column, and the last point.
fn curve(points: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let extremes = points.chunk_by(|a, b| column(a.0) == column(b.0)).flat_map(|points| {
        let (low, high) = extent(points.iter().map(|point| point.1));
        let point_at = |value: f64| points.iter().copied().find(|point| point.1 == value);
        let mut kept: Vec<_> = [low, high].into_iter().filter_map(point_at).collect();
        kept.sort_by(|a, b| a.0.total_cmp(&b.0));
        kept
    });
    extremes.chain(points.last().copied()).collect()
}

/// A run for each series of treads without a gap.
fn treads(treads: &[(f64, f64, f64)]) -> Vec<Vec<(f64, f64)>> {
    let points = |treads: &[(f64, f64, f64)]| {
        let ((left, _, first), (_, right, last)) = (treads[0], treads[treads.len() - 1]);
        let (low, high) = extent(treads.iter().map(|tread| tread.2));
        [(left, first), (left, low), (left, high), (left, last), (right, last)]
    };
    let unbroken = treads.chunk_by(|a, b| column(a.1) == column(b.0));
    unbroken.map(|run| run.chunk_by(|a, b| column(a.0) == column(b.0)).flat_map(points).collect()).collect()
}

/// A run that is level across each column. `level` is given the column's index and its steps.
fn stairs(timeline: &Timeline, mut level: impl FnMut(usize, Range<usize>) -> f64) -> Vec<(f64, f64)> {
    let treads = timeline.columns.iter().enumerate().flat_map(|(column, steps)| {
        let level = level(column, steps.clone());
        [(timeline.edges[steps.start], level), (timeline.edges[steps.end], level)]
    });
    treads.collect()
}

/// The outline of `values` laid on top of `reach`, which grows by them.
fn stack_up(timeline: &Timeline, values: &[f64], reach: &mut Vec<f64>) -> Option<Vec<(f64, f64)>> {
    values.iter().find(|value| **value != 0.0)?;
    reach.resize(timeline.columns.len(), 0.0);
    let mut run = stairs(timeline, |column, _| reach[column]);
    run.reverse();
    run.extend(stairs(timeline, |column, steps| {
        reach[column] += timeline.mean(values, steps);
        reach[column]
    }));
    Some(run)
}

#[cfg(test)]
mod tests {
    use super::*;
    use ducagrid_model::TimeGrid;

    fn timeline(seconds: impl IntoIterator<Item = u32>) -> Timeline {
        Timeline::of(&TimeGrid::of_seconds(Default::default(), seconds))
    }

    #[test]
    fn layers_stack_on_their_own_side_of_zero_in_steps_as_wide_as_they_are_long() {
        let (timeline, mut stack) = (timeline([900, 2700]), Stack::default());
        Shape::Layer { above: vec![2.0, 0.0], below: vec![0.0, -1.0] }.polylines(&timeline, &mut stack);
        let second =
            Shape::Layer { above: vec![3.0, 1.0], below: vec![0.0, 0.0] }.polylines(&timeline, &mut stack);
        assert_eq!(stack.0, [vec![5.0, 1.0], vec![0.0, -1.0]]);
        assert_eq!(second.runs[0][4..], [(0.0, 5.0), (0.25, 5.0), (0.25, 1.0), (1.0, 1.0)]);
    }

    #[test]
    fn a_spike_of_one_step_survives_thinning() {
        let mut values = vec![1.0; 20_000];
        (values[777], values[12_345]) = (-4.0, 9.0);
        let band = Shape::Band { low: values.clone(), high: values.clone() };
        for shape in [Shape::Steps(values.clone()), Shape::Levels(values), band] {
            let polylines = shape.polylines(&timeline([60; 20_000]), &mut Stack::default());
            assert_eq!(extent(polylines.values()), (-4.0, 9.0));
            assert!(polylines.values().count() < 2500);
        }
    }
}
