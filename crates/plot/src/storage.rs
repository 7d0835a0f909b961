//! The state of charge of storage.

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

/// A storage unit's id, its parameters and its state of charge by step.
type StorageUnit<'a> = (&'a str, Reservoir<'a>, &'a [f64]);

/// One for each carrier that has storage.
pub(super) fn charts(case: &Case, plans: &IndexMap<String, AgentPlan>) -> Vec<Chart> {
    case.carrier_names().into_iter().filter_map(|carrier| of_carrier(case, plans, carrier)).collect()
}

fn of_carrier<'a>(case: &'a Case, plans: &'a IndexMap<String, AgentPlan>, carrier: &str) -> Option<Chart> {
    let unit = |agent: &'a Agent| {
        Some((&*agent.id, agent.facts().reservoir()?, plans.get(&agent.id)?.energy.as_deref()?))
    };
    let units: Vec<StorageUnit> =
        case.agents.iter().filter(|agent| case.carriers.of(agent.bus) == carrier).filter_map(unit).collect();
    let steps = case.horizon.steps;
    let mut traces = Vec::new();
    if units.is_empty() {
        return None;
    } else if (2..=COLOURS.len()).contains(&units.len()) {
        let alone = units.iter().zip(COLOURS);
        traces.extend(alone.map(|(unit, colour)| Trace::new(unit.0, colour, total(&[*unit], steps))));
    } else {
        let label = if let [(id, ..)] = units[..] { id.into() } else { count(units.len(), "store") };
        traces.push(Trace::new(&label, COLOURS[0], total(&units, steps)));
        let capacity = units.iter().map(|unit| unit.1.capacity).sum();
        traces.push(Trace::new("Capacity", GREY, Shape::Steps(vec![capacity; steps])).faint());
    }
    let caption = format!("{}h, at the end of each step", case.power_unit.symbol());
    Some(Chart::over_time(case, &titled("Stored energy", case, carrier), caption, traces))
}

/// The sum of the states of charge of `units`, from the start of the first step to the end of the last.
fn total(units: &[StorageUnit], steps: usize) -> Shape {
    let mut sums = vec![0.0; steps + 1];
    for (_, unit, energy) in units {
        sums.iter_mut().zip([unit.initial].iter().chain(*energy)).for_each(|(sum, energy)| *sum += energy);
    }
    Shape::Levels(sums)
}
