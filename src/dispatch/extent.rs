//! How large the powers of a case can be.

use super::network::Topology;
use crate::case::{Agent, Case, Grid, Kind, Series};
use crate::duca::collapsed::lanes::largest;

fn size(series: &Series) -> f64 {
    largest(series.values())
}

pub(crate) fn imports_freely(tie: &Grid) -> bool {
    tie.import_limit.is_none()
}

pub(crate) fn exports_freely(tie: &Grid) -> bool {
    tie.export_price.is_some() && tie.export_limit.is_none()
}

pub(crate) fn is_unlimited(agent: &Agent) -> bool {
    matches!(&agent.kind, Kind::Grid(tie) if imports_freely(tie) || exports_freely(tie))
}

/// The largest power that an agent's stated limits mention.
pub(crate) fn stated_size(agent: &Agent, dt: f64) -> f64 {
    match &agent.kind {
        Kind::Generator(generator) => size(&generator.max_power).max(size(&generator.min_power)),
        Kind::Renewable(source) => size(&source.available),
        Kind::Load(load) => size(&load.demand),
        Kind::FlexibleLoad(load) => size(&load.max_power),
        Kind::Storage(store) => size(&store.max_charge)
            .max(size(&store.max_discharge))
            .min(1.01 * store.capacity / dt / store.charge_efficiency),
        Kind::Grid(tie) => tie.import_limit.iter().chain(&tie.export_limit).map(size).fold(0.0, f64::max),
    }
}

/// A power that stands in for a tie's missing limit, so that the dual function is finite.
///
/// One such tie can trade only what the other agents can. Two can also trade with each other, as far
/// as lines, caps and peaks already paid for let them, or to offset a phase shift. `elsewhere` is the
/// size of the agents outside this case, and how many of them are unlimited.
pub(crate) fn unlimited_power(case: &Case, topology: &Topology, elsewhere: (f64, usize)) -> f64 {
    let ties = unlimited_ties(case).count() + elsewhere.1;
    if ties == 0 {
        return 0.0;
    }
    let agents = case.agents.iter().map(|agent| stated_size(agent, case.horizon.dt())).sum::<f64>()
        + elsewhere.0
        + 1e-6;
    if ties == 1 {
        return 1.25 * agents;
    }
    let lines = topology
        .corridors
        .iter()
        .filter_map(|corridor| corridor.largest_flow(&case.lines, case.horizon.steps));
    let shifts = case
        .lines
        .iter()
        .filter(|line| line.reactance != 0.0)
        .map(|line| (line.phase_shift / line.reactance).abs());
    let budgets = case.emission_cap.budgets.iter().map(|budget| budget.total / case.horizon.dt());
    let emitted = budgets.chain(case.emission_cap.rate.as_ref().map(size)).fold(0.0, f64::max);
    let allowed = unlimited_ties(case).map(|tie| {
        let rates = tie.emissions.iter().flat_map(Series::values).filter(|rate| **rate > 0.0);
        rates.map(|rate| emitted / rate).fold(0.0, f64::max)
            + tie.peak_charge.map_or(0.0, |peak| peak.already_reached.abs())
    });
    4.0 * (agents + lines.chain(shifts).chain(allowed).sum::<f64>())
}

/// Whether [`unlimited_power`] covers every trade that can pay, so that any bound found with it holds.
///
/// It does for one tie, and on a tree. In a mesh, or with the private limits of ties `elsewhere`, it may
/// not. Then only a convex optimum that is clear of the stand-in proves a bound.
pub(crate) fn stand_in_is_ample(case: &Case, topology: &Topology, elsewhere: usize) -> bool {
    let is_tree = elsewhere == 0 && !topology.places.iter().any(|place| place.mesh_is_limited);
    is_tree || unlimited_ties(case).count() + elsewhere <= 1
}

pub(crate) fn unlimited_ties(case: &Case) -> impl Iterator<Item = &Grid> {
    case.agents.iter().filter_map(|agent| match &agent.kind {
        Kind::Grid(tie) if is_unlimited(agent) => Some(tie),
        _ => None,
    })
}

/// The most that the case's loads and renewables move, which is a natural size for its powers.
pub(crate) fn forecast_size(case: &Case) -> f64 {
    let forecasts =
        case.agents.iter().filter(|agent| matches!(agent.kind, Kind::Load(_) | Kind::Renewable(_)));
    forecasts.map(|agent| stated_size(agent, case.horizon.dt())).sum()
}

/// Whether a tie without a limit comes near the power that stands in for one.
pub(crate) fn reaches_stand_in(case: &Case, power: &[Vec<f64>], unlimited: f64) -> bool {
    case.agents
        .iter()
        .zip(power)
        .any(|(agent, power)| is_unlimited(agent) && largest(power) > 0.9 * unlimited)
}
