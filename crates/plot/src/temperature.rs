//! Each temperature, with its band.

use indexmap::IndexMap;

use crate::axis::extent;
use crate::chart::{Chart, Trace};
use crate::shape::Shape;
use crate::words::{count, shortened};
use crate::{GREY, PALETTE};
use ducagrid_model::{Case, Series, ThermalLoad};
use ducagrid_solver::dispatch::AgentPlan;

/// With more thermal loads than this, those that leave their bands the most get a chart each.
const MOST_CHARTS: usize = 8;

type Planned<'a> = (&'a str, &'a ThermalLoad, &'a [f64]);

pub(super) fn charts(case: &Case, plans: &IndexMap<String, AgentPlan>) -> Vec<Chart> {
    let planned = |(agent, load): (usize, _)| {
        let id = case.agents[agent].id.as_str();
        Some((id, load, plans.get(id)?.temperature.as_deref()?))
    };
    let mut all: Vec<Planned> = case.all::<ThermalLoad>().filter_map(planned).collect();
    if all.len() <= MOST_CHARTS {
        return all.iter().map(|own| alone(case, own)).collect();
    }
    let discomfort = |(_, load, temperature): &Planned| {
        temperature.iter().enumerate().map(|(step, own)| load.discomfort(step, *own)).sum::<f64>()
    };
    all.sort_by_cached_key(|own| std::cmp::Reverse((1e3 * discomfort(own)) as u64));
    all[..MOST_CHARTS]
        .iter()
        .map(|own| alone(case, own))
        .chain([together(case, &all[MOST_CHARTS..])])
        .collect()
}

fn chart(case: &Case, title: &str, traces: Vec<Trace>) -> Chart {
    let (title, caption) = (format!("Temperature: {title}"), "°C, at the end of each step".into());
    Chart { shows_zero: false, ..Chart::over_time(case, &title, caption, traces) }
}

fn alone(case: &Case, &(id, load, temperature): &Planned) -> Chart {
    let steps = case.horizon.steps;
    let edge = |label: &str, edge: &Series| Trace::new(label, GREY, Shape::Steps(edge.to_vec(steps))).faint();
    let mut traces = match (&load.min_temperature, &load.max_temperature) {
        (Some(least), Some(most)) => {
            vec![
                Trace::new("Band", GREY, Shape::Band { low: least.to_vec(steps), high: most.to_vec(steps) })
                    .faint(),
            ]
        }
        (least, most) => least
            .iter()
            .map(|own| edge("Least", own))
            .chain(most.iter().map(|own| edge("Greatest", own)))
            .collect(),
    };
    let points = [load.initial_temperature].into_iter().chain(temperature.iter().copied()).enumerate();
    let curve = Shape::Curve(points.map(|(step, own)| (step as f64 / steps as f64, own)).collect());
    traces.push(Trace::new(id, PALETTE[1], curve));
    chart(case, &shortened(id, 30), traces)
}

fn together(case: &Case, rest: &[Planned]) -> Chart {
    let (low, high) = (0..case.horizon.steps).map(|step| extent(rest.iter().map(|own| own.2[step]))).unzip();
    chart(case, &count(rest.len(), "other"), vec![Trace::new("Range", PALETTE[1], Shape::Band { low, high })])
}
