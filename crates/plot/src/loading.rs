//! The loading of the lines.

use crate::axis::extent;
use crate::chart::{Chart, Trace};
use crate::shape::Shape;
use crate::words::count;
use crate::{GREY, PALETTE, RED};
use ducagrid_model::{Case, Line};
use ducagrid_solver::dispatch::Outcome;

/// How many of the most loaded lines are drawn alone.
const MAX_LINES: usize = 4;

pub(super) fn chart(case: &Case, outcome: &Outcome) -> Option<Chart> {
    let steps = case.horizon.steps;
    // Where no line has a limit there is no share to show, so it shows the flows.
    let limited = case.lines.iter().any(|line| line.limit.is_some());
    let mut lines: Vec<(f64, &Line, &[f64])> = (case.lines.iter())
        .filter(|line| line.limit.is_some() == limited)
        .filter_map(|line| {
            let flow = &outcome.lines.get(&line.id)?.flow[..];
            Some((extent(loading(line, flow)).1, line, flow))
        })
        .collect();
    if lines.is_empty() {
        return None;
    }
    lines.sort_by(|a, b| b.0.total_cmp(&a.0));
    let others = lines.split_off(lines.len().min(MAX_LINES));

    let mut traces = Vec::new();
    if !others.is_empty() {
        let mut high = vec![0.0; steps];
        for (_, line, flow) in &others {
            high.iter_mut().zip(loading(line, flow)).for_each(|(high, value)| *high = value.max(*high));
        }
        let label = format!("Highest of {}", count(others.len(), "other line"));
        traces.push(Trace::new(&label, GREY, Shape::Band { low: vec![0.0; steps], high }).faint());
    }
    for ((_, line, flow), colour) in lines.into_iter().zip(PALETTE) {
        traces.push(Trace::new(&line.id, colour, Shape::Steps(loading(line, flow).collect())));
    }
    let caption = if limited {
        traces.push(Trace::new("Limit", RED, Shape::Steps(vec![100.0; steps])).faint());
        "% of each line's limit, in either direction".into()
    } else {
        format!("{}, in either direction. No line has a limit", case.power_unit.symbol())
    };
    Some(Chart::over_time(case, "Line loading", caption, traces))
}

/// By step, the flow as a percentage of the limit, or its size without one. A line with a limit of
/// zero has no room left, so it counts as full.
fn loading(line: &Line, flow: &[f64]) -> impl Iterator<Item = f64> {
    flow.iter().enumerate().map(|(step, flow)| match line.limit.as_ref().map(|limit| limit.at(step)) {
        Some(limit) if limit > 0.0 => 100.0 * flow.abs() / limit,
        Some(_) => 100.0,
        None => flow.abs(),
    })
}
