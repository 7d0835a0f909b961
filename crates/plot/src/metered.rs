//! An agent's setpoints beside what its meter showed.

use crate::chart::{Chart, Trace};
use crate::shape::Shape;
use crate::words::shortened;
use crate::{Clock, PALETTE};
use ducagrid_model::{Horizon, Interval};

/// What is known of one agent's recent past. The values of `overridden` mean nothing.
#[derive(Default)]
pub struct Course {
    pub planned: Vec<Interval>,
    pub metered: Vec<Interval>,
    pub overridden: Vec<Interval>,
}

/// A chart over `span`, of powers in `unit`.
pub fn metered(agent: &str, course: &Course, span: &Horizon, clock: Clock, unit: &str) -> Chart {
    let share = |time| (span.position(time) / span.steps as f64).clamp(0.0, 1.0);
    let treads = |intervals: &[Interval]| {
        Shape::Treads(intervals.iter().map(|own| (share(own.start), share(own.end), own.value)).collect())
    };
    // Dashed and on top, it still shows where the two agree.
    let planned = Trace::new("Setpoint", PALETTE[0], treads(&course.planned));
    let mut traces = Vec::new();
    traces.extend(
        (!course.metered.is_empty()).then(|| Trace::new("Meter", PALETTE[1], treads(&course.metered))),
    );
    traces.push(if traces.is_empty() { planned } else { planned.faint() });
    let caption =
        if course.overridden.is_empty() { unit.into() } else { format!("{unit}; red marks an override") };
    Chart {
        marked: course.overridden.iter().map(|own| (share(own.start), share(own.end))).collect(),
        ..Chart::new(&shortened(agent, 40), caption, traces, clock.ticks(span))
    }
}
