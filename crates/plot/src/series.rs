//! The series of a file, a chart each.

use crate::chart::{Chart, Trace};
use crate::document::assemble;
use crate::shape::Shape;
use crate::words::shortened;
use crate::{Clock, PALETTE};
use ducagrid_model::{RawSeries, TimeGrid};

/// `drawn` are the first of `count` series. All share one axis of time.
pub fn series(file: &str, drawn: &[(&str, RawSeries)], count: usize, clock: Clock) -> String {
    let samples = || drawn.iter().map(|(_, raw)| raw.samples());
    let start = samples().filter_map(|samples| Some(samples.first()?.start)).min().unwrap_or_default();
    let end = samples().filter_map(|samples| Some(samples.last()?.end)).max().unwrap_or_default();
    let minutes = ((end - start).num_seconds() as usize).div_ceil(60).max(1);
    let horizon = TimeGrid::even(start.fixed_offset(), 1, minutes);
    let share = |time| horizon.position(time) / minutes as f64;

    let chart = |((name, raw), colour): (&(&str, RawSeries), &&'static str)| {
        let samples = raw.samples().iter();
        let treads = samples.map(|sample| (share(sample.start), share(sample.end), sample.value)).collect();
        let mut marked: Vec<_> = raw.gaps().map(|(from, until)| (share(from), share(until))).collect();
        // Gaps that would be drawn on top of each other become one.
        marked.dedup_by(|next, kept| {
            let overlaps = next.0 < kept.1.max(kept.0 + 0.004);
            kept.1 = if overlaps { next.1 } else { kept.1 };
            overlaps
        });
        let unit = raw.unit().map_or("unit not stated", |unit| &unit.text);
        let caption = if marked.is_empty() { unit.into() } else { format!("{unit}; red marks a gap") };
        let traces = vec![Trace::new(name, colour, Shape::Treads(treads))];
        let chart = Chart::new(&shortened(name, 60), caption, traces, clock.ticks(&horizon));
        Chart { marked, shows_zero: !raw.is_total(None), ..chart }
    };
    let charts = drawn.iter().zip(PALETTE.iter().cycle()).map(chart).collect();
    let shown = if drawn.len() < count { format!("The first {} of ", drawn.len()) } else { String::new() };
    let summary = format!("{shown}{count} series, with the values that the file has.");
    assemble(file, [&summary, &clock.span(&horizon)], charts)
}
