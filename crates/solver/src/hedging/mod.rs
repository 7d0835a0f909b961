//! Scheduling storage for a case's `forecast_errors`, and not only for its forecast.
//!
//! The case is solved as it stands. Around that schedule, each storage unit's energy gets its expected value
//! ([`valuation`]) against the rest of the site ([`site_supply`]). That gives the unit a target for each step, and the case is
//! solved again with a price on missing them. The same values rank the unit in real-time balancing.
//! docs/method/forecast-errors.md has the method in words.

mod policy;
mod site_supply;
mod valuation;
mod value_curve;

use std::collections::BTreeMap;

use crate::balancing::Islands;
use crate::devices::{Behaviour, ScheduledAgent};
use crate::engine::Result;
use crate::outcome::{EnergyBand, Outcome, Status};
use ducagrid_model::{Case, EnergyTargets, OfKind, Storage, UnionFind};
use site_supply::Site;
use valuation::{Surroundings, Valuation};

/// What the errors mean for one storage unit.
struct Hedge {
    agent: usize,
    targets: EnergyTargets,
    bands: Vec<Vec<EnergyBand>>,
}

/// The storage units that can make up for the same errors, and those errors by scenario and step.
#[derive(Default)]
struct Pool<'a> {
    units: Vec<(usize, &'a Storage)>,
    errors: Vec<Vec<f64>>,
}

/// Solves a case with forecast errors, by `solve_plain`. That ignores them, and may be given a result to start from.
pub fn solve(
    case: &Case,
    mut solve_plain: impl FnMut(&Case, Option<&Outcome>) -> Result<Outcome>,
) -> Result<Outcome> {
    let pools = pools(case);
    if pools.is_empty() {
        return solve_plain(case, None);
    }
    let mut plain = Case { forecast_errors: Vec::new(), ..case.clone() };
    // Nodes take part in one solve only. Without them, the targets break the ties of the units that have any.
    let solves_again = case.nodes.is_empty() && case.solver.accelerate;
    if solves_again
        && pools.iter().map(|pool| pool.units.len()).sum::<usize>() == case.all_of_kind::<Storage>().count()
    {
        plain.solver.use_first = None;
    }
    let keeps_limits = |outcome: &Outcome| matches!(outcome.status, Status::Optimal | Status::Feasible);
    let mut outcome = solve_plain(&plain, None)?;
    if !keeps_limits(&outcome) {
        return Ok(outcome);
    }
    let hedges = hedges(case, &outcome, &pools)?;
    if solves_again {
        for hedge in &hedges {
            Storage::of_mut(&mut plain.agents[hedge.agent].kind)
                .into_iter()
                .for_each(|unit| unit.targets = hedge.targets.clone());
        }
        plain.solver.max_iterations =
            plain.solver.max_iterations.map(|most| most.saturating_sub(outcome.solver.iterations));
        let hedged = solve_plain(&plain, Some(&outcome))?;
        let (mut kept, other) = if keeps_limits(&hedged) { (hedged, outcome) } else { (outcome, hedged) };
        kept.solver.iterations += other.solver.iterations;
        kept.solver.seconds += other.solver.seconds;
        outcome = kept;
    }
    hedges.into_iter().for_each(|hedge| outcome.agents[hedge.agent].energy_values = hedge.bands);
    Ok(outcome)
}

/// Errors reach the storage that lines and converters join to their bus, within one carrier.
fn pools(case: &Case) -> Vec<Pool<'_>> {
    if case.forecast_errors.is_empty() {
        return Vec::new();
    }
    let (steps, mut joined) = (case.horizon.steps, UnionFind::new(case.buses.len()));
    let converted =
        case.agents.iter().flat_map(|agent| agent.outputs().iter().map(|output| (agent.bus, output.bus)));
    for (from, to) in case.lines.iter().map(|line| (line.from, line.to)).chain(converted) {
        if case.carriers.of(from) == case.carriers.of(to) {
            joined.join(from, to);
        }
    }
    let mut pools = BTreeMap::<usize, Pool>::new();
    for (agent, unit) in case.all_of_kind::<Storage>() {
        pools.entry(joined.root(case.agents[agent].bus)).or_default().units.push((agent, unit));
    }
    for at_bus in &case.forecast_errors {
        let Some(Pool { errors, .. }) = pools.get_mut(&joined.root(at_bus.bus)) else { continue };
        errors.resize(errors.len().max(at_bus.scenarios.len()), vec![0.0; steps]);
        for (sums, scenario) in errors.iter_mut().zip(&at_bus.scenarios) {
            sums.iter_mut().enumerate().for_each(|(step, sum)| *sum += scenario.net_demand.at(step));
        }
    }
    pools.into_values().filter(|pool| pool.errors.iter().flatten().any(|error| *error != 0.0)).collect()
}

/// Each unit is valued by itself, with a share of its pool's errors and of the site's supply. The shares go by power.
fn hedges(case: &Case, outcome: &Outcome, pools: &[Pool]) -> Result<Vec<Hedge>> {
    let islands = Islands::new(case)?;
    let (site, mut hedges) = (Site::new(case, outcome, &islands), Vec::new());
    let power = |unit: &Storage, step: usize| {
        let (low, high) = unit.range(step, None, 0.0);
        (high - low).min(2.0 * unit.size(1.0)).max(1e-30)
    };
    for Pool { units, errors } in pools {
        let steps = 0..case.horizon.steps;
        let totals: Vec<f64> =
            steps.clone().map(|step| units.iter().map(|(_, unit)| power(unit, step)).sum()).collect();
        for &(agent, unit) in units {
            let supplies = steps.clone().map(|step| site.supply(case.agents[agent].bus, step)).collect();
            let shares = steps.clone().map(|step| power(unit, step) / totals[step]).collect();
            let valuation = Valuation::new(
                unit,
                ScheduledAgent { case, outcome, agent },
                &Surroundings { supplies, shares, errors },
            );
            hedges.push(Hedge {
                agent,
                targets: valuation.targets(unit.initial_energy, site.tie_break),
                bands: valuation.bands(),
            });
        }
    }
    Ok(hedges)
}
