//! The baseline `perfect`: one solve of a whole range, with everything known.

use super::Simulation;
use super::bill::{Bills, Trade};
use crate::mpc::with_foresight;
use crate::time::View;
use ducagrid_model::{Agent, Grid, ThermalLoad};
use ducagrid_solver::devices::{Carries, HasBehaviour};
use ducagrid_solver::dispatch::{self, AgentPlan, Options, Status};

/// The most agents × steps, and the most of that × iterations. Both count work and not time, so a
/// replay always gives the same report.
const LARGEST: usize = 2_000_000;
const MOST_WORK: usize = 2_000_000_000;

pub(super) struct Foresight {
    /// Without the worth of stored energy.
    pub cost: f64,
    /// What the stores hold at the end, and what flexible loads have had in windows that are still open.
    pub energy_in_hand: f64,
    /// The middle one of its prices, which values energy that is left over.
    pub price: f64,
    pub bills: Bills,
}

/// `None` if the range is too large, has a gap, ends within a step, or is not solved within the work allowed.
pub(super) fn solve(simulation: &Simulation<'_>, rows: View) -> Option<Foresight> {
    let Simulation { microgrid, data, limits, .. } = *simulation;
    let size = rows.steps * microgrid.agents().count();
    if rows.steps > limits.max_steps || size > LARGEST || rows.end() != simulation.until {
        return None;
    }
    let mut case =
        with_foresight(microgrid, data, rows).ok().filter(|case| case.horizon.steps == rows.steps)?;
    case.links = None;
    // The replay gets nothing for a set that runs at its end, nor pays for discomfort after it.
    let rules = case.agents.iter_mut().filter_map(|agent| agent.behaviour_mut().commitment_mut());
    rules.for_each(|rules| rules.final_value = None);
    case.all_mut::<ThermalLoad>().for_each(|(_, load)| load.final_hours = 0.0);
    case.solver.max_iterations = Some((MOST_WORK / size).min(100_000) as u64);
    case.solver.tolerance = case.solver.tolerance.max(1e-5);
    let outcome =
        dispatch::solve(&case, Options::default()).ok().filter(|own| own.status != Status::NotConverged)?;
    let worth = |(agent, plan): (&Agent, &AgentPlan)| {
        Some(agent.outline().reservoir()?.final_value * plan.energy.as_ref()?.last()?)
    };
    let worth = case.agents.iter().zip(outcome.agents.values()).filter_map(worth);
    let electric = case
        .agents
        .iter()
        .zip(outcome.agents.values())
        .filter(|(agent, _)| case.carriers.is_electric(agent.bus));
    let stored: f64 = electric.filter_map(|(_, plan)| plan.energy.as_ref()?.last()).sum();
    let had = |agent: &Agent| {
        let Carries::Intake(needs) = agent.outline().carries else { return None };
        let open = microgrid.needs.get(&agent.id)?.grant_at(rows.end(), microgrid.calendar, rows.start)?;
        needs.last().filter(|_| open.from < rows.end()).map(|need| need.amount)
    };
    let mut prices = outcome.prices
        [(0..case.buses.len()).find(|bus| case.carriers.is_electric(*bus)).unwrap_or(0)]
    .clone();
    prices.sort_by(f64::total_cmp);
    let power = |agent: usize| &outcome.agents[agent].power[..];
    let mut trades = vec![Trade::default(); rows.steps];
    for (row, trade) in trades.iter_mut().enumerate() {
        trade.book(&case, row, rows.dt(), |agent| power(agent)[row]);
    }
    // The solve does not see that one month's peak raises the ratchet of the next, but its bill does.
    let bills = Bills::new(simulation, &rows, &trades, power);
    let charges =
        case.all::<Grid>().flat_map(|(agent, tie)| tie.charges().map(move |charge| (agent, charge)));
    let as_solved: f64 = charges.map(|(agent, charge)| charge.cost(&case.horizon, power(agent))).sum();
    Some(Foresight {
        cost: outcome.cost + worth.sum::<f64>() + bills.peak_charges() - as_solved,
        bills,
        energy_in_hand: stored + case.agents.iter().filter_map(had).sum::<f64>(),
        price: prices[prices.len() / 2],
    })
}
