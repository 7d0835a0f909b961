//! How large the powers of a case can be.

use crate::devices::HasBehaviour;
use crate::network::Topology;
use ducagrid_duca::collapsed::lanes::largest;
use ducagrid_model::{Case, Grid, Series};

/// A tie is taken to press on the stand-in from this share of it on.
const PRESSED: f64 = 0.9;
/// By how much the stand-in exceeds what can be traded, with one unlimited tie in an island and with several.
const ROOM_FOR_ONE: f64 = 1.25;
const ROOM_FOR_SEVERAL: f64 = 4.0;

#[derive(Clone, Copy)]
pub struct Extent {
    /// The most that the case's loads and renewables move, which is a natural size for its powers.
    pub forecasts: f64,
    /// A power that stands in for a tie's missing limit, so that the dual function is finite.
    pub stand_in: f64,
    /// Whether the stand-in covers every trade that can pay, so that any bound found with it holds.
    ///
    /// It does for one tie in each island, and on a tree. In a mesh, or with the private limits of ties elsewhere, it may
    /// not. Then only a convex optimum that is clear of the stand-in proves a bound.
    pub is_ample: bool,
}

impl Extent {
    /// `elsewhere` is the size of the agents outside this case, and how many of them are unlimited ties.
    pub fn of(case: &Case, topology: &Topology, elsewhere: (f64, usize)) -> Self {
        let (mut agents, mut forecasts) = (0.0, 0.0);
        for agent in &case.agents {
            let size = agent.behaviour().size(case.horizon.dt());
            agents += size;
            forecasts += if agent.outline().forecast.is_some() { size } else { 0.0 };
        }
        // Power leaves an island only through converters, whose sizes count every bus with its efficiency. So a tie
        // that is alone in its island can trade only what the other agents can, whatever other islands have.
        let island = |(agent, _): (usize, _)| topology.island_of(case.agents[agent].bus);
        let mut islands: Vec<usize> = unlimited_ties(case).map(island).collect();
        islands.sort_unstable();
        let ties = islands.chunk_by(|a, b| a == b).map(<[usize]>::len).max().unwrap_or(0) + elsewhere.1;
        let agents = agents + elsewhere.0 + 1e-6;
        let stand_in = match ties {
            0 => 0.0,
            1 => ROOM_FOR_ONE * agents,
            _ => ROOM_FOR_SEVERAL * (agents + trade_between_ties(case, topology)),
        };
        let is_ample =
            ties <= 1 || elsewhere.1 == 0 && !topology.places.iter().any(|place| place.mesh_is_limited);
        Self { forecasts, stand_in, is_ample }
    }
}

/// Ties can trade with each other as far as lines, caps and peaks already paid for let them, or to
/// offset a phase shift.
fn trade_between_ties(case: &Case, topology: &Topology) -> f64 {
    let lines = topology.corridors.iter().filter_map(|own| own.largest_flow(&case.lines, case.horizon.steps));
    let shifted = case.lines.iter().filter(|line| line.reactance != 0.0);
    let shifts = shifted.map(|line| (line.phase_shift / line.reactance).abs());
    let budgets = case.emission_cap.budgets.iter().map(|budget| budget.amount / case.horizon.dt());
    let emitted = budgets.chain(case.emission_cap.rate.as_ref().map(Series::size)).fold(0.0, f64::max);
    let allowed = unlimited_ties(case).map(|(_, tie)| {
        let rates = tie.emissions.iter().flat_map(|own| own.linear.values()).filter(|rate| **rate > 0.0);
        // One step may take all that its interval has under a peak.
        let paid_for = tie.charges().map(|charge| {
            let metering = charge.metering(&case.horizon);
            let least_share =
                metering.shares.iter().copied().filter(|share| *share > 0.0).fold(1.0, f64::min);
            charge.already_reached.max(metering.drawn) / least_share
        });
        rates.map(|rate| emitted / rate).fold(0.0, f64::max) + paid_for.sum::<f64>()
    });
    lines.chain(shifts).chain(allowed).sum()
}

/// The ties that lack a limit on import or on export, each with its index.
pub fn unlimited_ties(case: &Case) -> impl Iterator<Item = (usize, &Grid)> {
    case.all::<Grid>().filter(|(_, tie)| tie.imports_freely() || tie.exports_freely())
}

/// Whether a tie without a limit comes near the power that stands in for one.
pub fn reaches_stand_in(case: &Case, power: &[Vec<f64>], stand_in: f64) -> bool {
    unlimited_ties(case).any(|(agent, _)| largest(&power[agent]) > PRESSED * stand_in)
}
