//! The series of a file, a chart each.

use chrono::TimeDelta;

use crate::chart::{Chart, Trace};
use crate::document::assemble;
use crate::shape::Shape;
use crate::words::shortened;
use crate::{Clock, PALETTE, Span};
use ducagrid_model::RawSeries;

/// `drawn` are the first of `count` series. All share one axis of time.
pub fn series(file: &str, drawn: &[(&str, RawSeries)], count: usize, clock: Clock) -> String {
    let samples = || drawn.iter().map(|(_, raw)| raw.samples());
    let start = samples().filter_map(|samples| Some(samples.first()?.start)).min().unwrap_or_default();
    let end = samples().filter_map(|samples| Some(samples.last()?.end)).max().unwrap_or_default();
    let span = Span { start, end: end.max(start + TimeDelta::minutes(1)) };
    let share = |time| span.share(time);

    let chart = |((name, raw), colour): (&(&str, RawSeries), &&'static str)| {
        let samples = raw.samples().iter();
        let treads = samples.map(|sample| (share(sample.start), share(sample.end), sample.value)).collect();
        let marked: Vec<_> = raw.gaps().map(|(from, until)| (share(from), share(until))).collect();
        let unit = raw.unit().map_or("unit not stated", |unit| &unit.text);
        let caption = if marked.is_empty() { unit.into() } else { format!("{unit}; red marks a gap") };
        let traces = vec![Trace::new(name, colour, Shape::Treads(treads))];
        let chart = Chart::new(&shortened(name, 60), caption, traces, clock.ticks(span));
        Chart { marked, shows_zero: !raw.is_total(None), ..chart }
    };
    let charts = drawn.iter().zip(PALETTE.iter().cycle()).map(chart).collect();
    let shown = if drawn.len() < count { format!("The first {} of ", drawn.len()) } else { String::new() };
    let summary = format!("{shown}{count} series, with the values that the file has.");
    assemble(file, [&summary, &clock.span(span)], charts)
}
