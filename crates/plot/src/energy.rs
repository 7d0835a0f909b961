//! The energy in storage.

use indexmap::IndexMap;

use crate::chart::{Chart, Trace};
use crate::shape::Shape;
use crate::words::count;
use crate::{GREY, PALETTE, titled};
use ducagrid_model::{Agent, Case};
use ducagrid_solver::devices::{HasBehaviour, Reservoir};
use ducagrid_solver::dispatch::AgentPlan;

/// The palette, led by the colour that storage has in the chart of power.
const COLOURS: [&str; 4] = [PALETTE[2], PALETTE[0], PALETTE[1], PALETTE[3]];

type Store<'a> = (&'a str, Reservoir<'a>, &'a [f64]);

/// One for each carrier that has a store.
pub(super) fn charts(case: &Case, plans: &IndexMap<String, AgentPlan>) -> Vec<Chart> {
    case.each_carrier().into_iter().filter_map(|carrier| of_carrier(case, plans, carrier)).collect()
}

fn of_carrier<'a>(case: &'a Case, plans: &'a IndexMap<String, AgentPlan>, carrier: &str) -> Option<Chart> {
    let store = |agent: &'a Agent| {
        Some((&*agent.id, agent.outline().reservoir()?, plans.get(&agent.id)?.energy.as_deref()?))
    };
    let stores: Vec<Store> =
        case.agents.iter().filter(|agent| case.carriers.of(agent.bus) == carrier).filter_map(store).collect();
    let steps = case.horizon.steps;
    let mut traces = Vec::new();
    if stores.is_empty() {
        return None;
    } else if (2..=COLOURS.len()).contains(&stores.len()) {
        let alone = stores.iter().zip(COLOURS);
        traces.extend(alone.map(|(store, colour)| Trace::new(store.0, colour, total(&[*store], steps))));
    } else {
        let label = if let [(id, ..)] = stores[..] { id.into() } else { count(stores.len(), "store") };
        traces.push(Trace::new(&label, COLOURS[0], total(&stores, steps)));
        let capacity = stores.iter().map(|store| store.1.capacity).sum();
        traces.push(Trace::new("Capacity", GREY, Shape::Steps(vec![capacity; steps])).faint());
    }
    let caption = format!("{}h, at the end of each step", case.power_unit.symbol());
    Some(Chart::over_time(case, &titled("Stored energy", case, carrier), caption, traces))
}

/// The sum of `stores`, from the start of the first step to the end of the last.
fn total(stores: &[Store], steps: usize) -> Shape {
    let mut points: Vec<_> = (0..=steps).map(|step| (step as f64 / steps as f64, 0.0)).collect();
    for (_, store, energy) in stores {
        for (point, energy) in points.iter_mut().zip([store.initial].iter().chain(*energy)) {
            point.1 += energy;
        }
    }
    Shape::Curve(points)
}
