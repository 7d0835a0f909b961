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
const MAX_CHARTS: usize = 8;

type LoadTemperatures<'a> = (&'a str, &'a ThermalLoad, &'a [f64]);

pub(super) fn charts(case: &Case, plans: &IndexMap<String, AgentPlan>) -> Vec<Chart> {
    let planned = |(agent, load): (usize, _)| {
        let id = case.agents[agent].id.as_str();
        Some((id, load, plans.get(id)?.temperature.as_deref()?))
    };
    let mut loads: Vec<LoadTemperatures> = case.all_of_kind::<ThermalLoad>().filter_map(planned).collect();
    if loads.len() <= MAX_CHARTS {
        return loads.iter().map(|load| alone(case, load)).collect();
    }
    let discomfort = |(_, load, temperature): &LoadTemperatures| {
        temperature
            .iter()
            .enumerate()
            .map(|(step, value)| load.discomfort(step, *value) * case.horizon.hours(step))
            .sum::<f64>()
    };
    loads.sort_by_cached_key(|load| std::cmp::Reverse((1e3 * discomfort(load)) as u64));
    let (worst, rest) = loads.split_at(MAX_CHARTS);
    worst.iter().map(|load| alone(case, load)).chain([together(case, rest)]).collect()
}

fn chart(case: &Case, title: &str, traces: Vec<Trace>) -> Chart {
    let (title, caption) = (format!("Temperature: {title}"), "°C, at the end of each step".into());
    Chart { shows_zero: false, ..Chart::over_time(case, &title, caption, traces) }
}

fn alone(case: &Case, &(id, load, temperature): &LoadTemperatures) -> Chart {
    let steps = case.horizon.steps;
    let edge = |limit: &Option<Series>| limit.as_ref().map(|limit| limit.to_vec(steps));
    let band = match (edge(&load.min_temperature), edge(&load.max_temperature)) {
        (Some(low), Some(high)) => Some(("Band", Shape::Band { low, high })),
        (Some(low), None) => Some(("Least", Shape::Steps(low))),
        (None, high) => high.map(|high| ("Greatest", Shape::Steps(high))),
    };
    let mut traces = Vec::from_iter(band.map(|(label, shape)| Trace::new(label, GREY, shape).faint()));
    traces.push(Trace::new(
        id,
        PALETTE[1],
        Shape::Levels([&[load.initial_temperature], temperature].concat()),
    ));
    chart(case, &shortened(id, 30), traces)
}

fn together(case: &Case, rest: &[LoadTemperatures]) -> Chart {
    let range = |step: usize| extent(rest.iter().map(|(_, _, temperature)| temperature[step]));
    let (low, high) = (0..case.horizon.steps).map(range).unzip();
    chart(case, &count(rest.len(), "other"), vec![Trace::new("Range", PALETTE[1], Shape::Band { low, high })])
}
