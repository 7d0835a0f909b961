//! Scheduling storage for a case's `forecast_errors`, and not only for its forecast.
//!
//! The case is solved as it stands. Around that schedule, each storage unit's energy gets its expected value
//! ([`valuation`]) against the rest of the site ([`site_supply`]). That gives the unit a target for each step, and the case is
//! solved again with a price on missing them. The same values rank the unit in real-time balancing.
//! docs/method/forecast-errors.md has the method in words.

mod bank;
mod policy;
mod site_supply;
mod valuation;
mod value_curve;

use std::collections::BTreeMap;

use crate::balancing::Islands;
use crate::devices::{Behaviour, ScheduledAgent};
use crate::engine::Result;
use crate::outcome::{Outcome, Status};
use bank::{Bank, Member};
use ducagrid_model::{Case, OfKind, Storage, UnionFind};
use site_supply::Site;
use valuation::{Hedge, Surroundings, Valuation};

/// The second solve gets so many times the first's iterations, and at least the other number. It usually takes about as many.
const ITERATION_FACTOR: u64 = 10;
const LEAST_ITERATIONS: u64 = 20_000;

/// The storage units that can make up for the same errors, and those errors by scenario and step.
#[derive(Default)]
struct Pool<'a> {
    units: Vec<(usize, &'a Storage)>,
    errors: Vec<Vec<f64>>,
    weights: Vec<f64>,
}

/// Solves a case with forecast errors, by `solve_plain`. That ignores them, and may be given a result to start from.
/// Storage that is not valued before time `is_up` is scheduled for the forecast alone.
pub fn solve(
    case: &Case,
    is_up: impl Fn() -> bool,
    mut solve_plain: impl FnMut(&Case, Option<&Outcome>) -> Result<Outcome>,
) -> Result<Outcome> {
    let pools = pools(case);
    if pools.is_empty() {
        return solve_plain(case, None);
    }
    let mut plain = Case { forecast_errors: Vec::new(), ..case.clone() };
    // Nodes take part in one solve only. Without them, the targets break the ties of the units that have any.
    let solves_again = case.nodes.is_empty() && case.solver.accelerate;
    let hedged_units: usize = pools.iter().map(|pool| pool.units.len()).sum();
    if solves_again && hedged_units == case.all_of_kind::<Storage>().count() {
        plain.solver.use_first = None;
    }
    let mut outcome = solve_plain(&plain, None)?;
    if !outcome.status.keeps_limits() {
        return Ok(outcome);
    }
    let hedges = hedges(case, &outcome, &pools, is_up)?;
    if solves_again {
        let targeted = with_targets(plain, &hedges, outcome.solver.iterations);
        let second = solve_plain(&targeted, Some(&outcome))?;
        // A search that a limit has cut short may end with a worse schedule than the one that it began with.
        let missed = |hedge: &Hedge| hedge.targets.cost(outcome.agents[hedge.agent].energy.iter().flatten());
        let is_better = second.status == Status::Optimal
            || second.status == Status::Feasible
                && second.cost <= outcome.cost + hedges.iter().map(missed).sum::<f64>();
        outcome = if is_better { second.after(&outcome) } else { outcome.after(&second) };
    }
    hedges.into_iter().for_each(|hedge| outcome.agents[hedge.agent].energy_values = hedge.bands);
    Ok(outcome)
}

/// The case of the second solve, after a first that has taken so many `iterations`.
fn with_targets(mut case: Case, hedges: &[Hedge], iterations: u64) -> Case {
    for hedge in hedges {
        if let Some(unit) = Storage::of_mut(&mut case.agents[hedge.agent].kind) {
            unit.targets = hedge.targets.clone();
        }
    }
    let left = case.solver.max_iterations.map_or(u64::MAX, |most| most.saturating_sub(iterations));
    case.solver.max_iterations = Some(left.min(LEAST_ITERATIONS.max(ITERATION_FACTOR * iterations)));
    case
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
        let Some(Pool { errors, weights, .. }) = pools.get_mut(&joined.root(at_bus.bus)) else { continue };
        weights.extend(at_bus.scenarios.iter().skip(weights.len()).map(|scenario| scenario.weight));
        errors.resize(weights.len(), vec![0.0; steps]);
        for (sums, scenario) in errors.iter_mut().zip(&at_bus.scenarios) {
            sums.iter_mut().enumerate().for_each(|(step, sum)| *sum += scenario.net_demand.at(step));
        }
    }
    pools.into_values().filter(|pool| pool.errors.iter().flatten().any(|error| *error != 0.0)).collect()
}

/// Each bank is valued by itself, with a share of its pool's errors and of the site's supply. The shares go by power.
fn hedges(case: &Case, outcome: &Outcome, pools: &[Pool], is_up: impl Fn() -> bool) -> Result<Vec<Hedge>> {
    let islands = Islands::new(case)?;
    let (site, steps, mut hedges) = (Site::new(case, outcome, &islands), 0..case.horizon.steps, Vec::new());
    let power = |bank: &Bank, step: usize| {
        let width = |member: &Member| member.power_limits[step].1 - member.power_limits[step].0;
        bank.sum(|member| width(member).min(2.0 * member.unit.size(1.0))).max(1e-30)
    };
    for Pool { units, errors, weights } in pools {
        let banks = banks(case, outcome, &islands, units);
        let totals: Vec<f64> =
            steps.clone().map(|step| banks.iter().map(|bank| power(bank, step)).sum()).collect();
        for bank in banks.iter().take_while(|_| !is_up()) {
            let bus = case.agents[bank.0[0].scheduled.agent].bus;
            let supplies = steps.clone().map(|step| site.supply(bus, step)).collect();
            let shares = steps.clone().map(|step| power(bank, step) / totals[step]).collect();
            let valuation = Valuation::new(
                bank,
                &Surroundings { supplies, shares, errors, weights, tie_break: site.tie_break },
            );
            hedges.extend(valuation.hedges(bank, site.tie_break));
        }
    }
    Ok(hedges)
}

/// A bank's units have the same losses and wear, no inflow, and no congested line between them.
fn banks<'a>(
    case: &'a Case,
    outcome: &'a Outcome,
    islands: &Islands,
    units: &[(usize, &'a Storage)],
) -> Vec<Bank<'a>> {
    let is_congested = outcome.lines.values().flat_map(|line| &line.price).any(|price| *price != 0.0);
    let mut banks = BTreeMap::<_, Vec<Member>>::new();
    for &(agent, unit) in units {
        let place = if is_congested { case.agents[agent].bus } else { islands.of_agent[agent] };
        let losses =
            [unit.charge_efficiency, unit.discharge_efficiency, unit.self_discharge, unit.cycle_cost];
        let key = (place, losses.map(f64::to_bits), unit.inflow.as_ref().map(|_| agent));
        banks.entry(key).or_default().push(Member::new(unit, ScheduledAgent { case, outcome, agent }));
    }
    banks.into_values().map(Bank).collect()
}
