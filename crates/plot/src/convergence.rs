//! The solver's convergence, by iteration.

use crate::PALETTE;
use crate::axis::Axis;
use crate::chart::{Chart, Trace};
use crate::shape::Shape;
use ducagrid_model::Case;
use ducagrid_solver::dispatch::{Outcome, Progress};

pub(super) fn chart(case: &Case, outcome: &Outcome) -> Option<Chart> {
    let history = &outcome.solver.history;
    history.first()?;
    let iterations = Axis::linear(history.iter().map(|point| point.iteration as f64).chain([0.0]), 1.0);
    let at = |point: &Progress| iterations.share(point.iteration as f64);
    let curve = |value: fn(&Progress) -> f64| {
        Shape::Curve(history.iter().map(|point| (at(point), value(point))).collect())
    };
    let violation = format!("Worst miss of a limit, {}", case.power_unit.symbol());
    let traces = vec![
        Trace::new(&violation, PALETTE[1], curve(|point| point.violation)),
        Trace::new("Residual", PALETTE[0], curve(|point| point.residual)),
    ];
    let caption = "By iteration, on a log scale".into();
    Some(Chart { by_iteration: true, ..Chart::new("Convergence", caption, traces, iterations.ticks()) })
}
