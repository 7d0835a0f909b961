//! An agent's setpoints beside what its meter showed.

use crate::chart::{Chart, Trace};
use crate::shape::Shape;
use crate::words::shortened;
use crate::{Clock, PALETTE, Span};
use ducagrid_model::Interval;

/// What is known of one agent's recent past. The values of `overridden` mean nothing.
#[derive(Default)]
pub struct AgentHistory {
    pub planned: Vec<Interval>,
    pub metered: Vec<Interval>,
    pub overridden: Vec<Interval>,
}

/// A chart over `span`, of powers in `unit`.
pub fn metered(agent: &str, history: &AgentHistory, span: Span, clock: Clock, unit: &str) -> Chart {
    let share = |time| span.share(time).clamp(0.0, 1.0);
    let extent = |interval: &Interval| (share(interval.start), share(interval.end));
    let tread = |interval: &Interval| (share(interval.start), share(interval.end), interval.value);
    let treads = |intervals: &[Interval]| Shape::Treads(intervals.iter().map(tread).collect());
    let planned = Trace::new("Setpoint", PALETTE[0], treads(&history.planned));
    let metered = Trace::new("Meter", PALETTE[1], treads(&history.metered));
    // Dashed and on top, the setpoint still shows where the two agree.
    let traces = if history.metered.is_empty() { vec![planned] } else { vec![metered, planned.faint()] };
    let caption =
        if history.overridden.is_empty() { unit.into() } else { format!("{unit}; red marks an override") };
    let marked = history.overridden.iter().map(extent).collect();
    Chart { marked, ..Chart::new(&shortened(agent, 40), caption, traces, clock.ticks(span)) }
}
