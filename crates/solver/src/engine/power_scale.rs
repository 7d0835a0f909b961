//! How large the powers of a case can be, and the big-M for grid connections without a limit.

use crate::devices::HasBehaviour;
use crate::network::Topology;
use ducagrid_duca::collapsed::lanes::largest;
use ducagrid_model::{Case, Grid, Series};

/// A grid connection counts as having reached big-M from this share of it on.
const REACHED_SHARE: f64 = 0.9;
/// By how much big-M exceeds what can be traded, with one unlimited connection in an island and with several.
const ROOM_FOR_ONE: f64 = 1.25;
const ROOM_FOR_SEVERAL: f64 = 4.0;

#[derive(Clone, Copy)]
pub struct PowerScale {
    /// The most that the case's loads and renewables move, which is a natural size for its powers.
    pub forecasts: f64,
    /// The power that replaces a grid connection's missing limit, so that the dual function is finite.
    pub big_m: f64,
    /// Whether big-M covers every trade that can pay, so that any lower bound found with it is valid.
    ///
    /// It does for one connection in each island, and on a tree. In a mesh, or with the private limits of the
    /// nodes' connections, it may not. Then only a convex optimum that is clear of big-M proves a bound.
    pub is_big_m_valid: bool,
}

impl PowerScale {
    /// `elsewhere` is the size of the agents outside this case, and how many of them are unlimited grids.
    pub fn of(case: &Case, topology: &Topology, elsewhere: (f64, usize)) -> Self {
        let (mut agents, mut forecasts) = (0.0, 0.0);
        for agent in &case.agents {
            let size = agent.behaviour().size(case.horizon.shortest_hours());
            agents += size;
            forecasts += if agent.facts().forecast.is_some() { size } else { 0.0 };
        }
        // Power leaves an island only through converters, whose sizes count every bus with its efficiency. So a
        // connection that is alone in its island can trade only what the other agents can.
        let island = |(agent, _): (usize, _)| topology.island_of(case.agents[agent].bus);
        let mut islands: Vec<usize> = unlimited_grids(case).map(island).collect();
        islands.sort_unstable();
        let grids = islands.chunk_by(|a, b| a == b).map(<[usize]>::len).max().unwrap_or(0) + elsewhere.1;
        let agents = agents + elsewhere.0 + 1e-6;
        let big_m = match grids {
            0 => 0.0,
            1 => ROOM_FOR_ONE * agents,
            _ => ROOM_FOR_SEVERAL * (agents + trade_between_grids(case, topology)),
        };
        let is_big_m_valid =
            grids <= 1 || elsewhere.1 == 0 && !topology.places.iter().any(|place| place.mesh_is_limited);
        Self { forecasts, big_m, is_big_m_valid }
    }
}

/// Grid connections can trade with each other as far as lines, emission caps, tiers and billing peaks already paid for
/// let them, or to offset a phase shift.
fn trade_between_grids(case: &Case, topology: &Topology) -> f64 {
    let lines =
        topology.corridors.iter().filter_map(|path| path.largest_flow(&case.lines, case.horizon.steps));
    let shifted = case.lines.iter().filter(|line| line.reactance != 0.0);
    let shifts = shifted.map(|line| (line.phase_shift / line.reactance).abs());
    let budgets =
        case.emission_cap.budgets.iter().map(|budget| budget.amount / case.horizon.shortest_hours());
    let emitted = budgets.chain(case.emission_cap.rate.as_ref().map(Series::max_abs)).fold(0.0, f64::max);
    let allowed = unlimited_grids(case).map(|(_, grid)| {
        let rates = grid.emissions.iter().flat_map(|curve| curve.linear.values()).filter(|rate| **rate > 0.0);
        // One step may take all that its interval has under a peak.
        let paid_for = grid.charges().map(|charge| {
            let metering = charge.metering(&case.horizon);
            let least_share =
                metering.shares.iter().copied().filter(|share| *share > 0.0).fold(1.0, f64::min);
            let levels = charge.pieces().map(|(_, level)| level).chain(metering.bases);
            levels.fold(0.0, f64::max) / least_share
        });
        let paid_for =
            paid_for.chain(grid.tiers.iter().map(|tier| tier.allowance() / case.horizon.shortest_hours()));
        rates.map(|rate| emitted / rate).fold(0.0, f64::max) + paid_for.sum::<f64>()
    });
    lines.chain(shifts).chain(allowed).sum()
}

/// The grid connections that lack a limit on import or on export, each with its index.
pub fn unlimited_grids(case: &Case) -> impl Iterator<Item = (usize, &Grid)> {
    case.all_of_kind::<Grid>().filter(|(_, grid)| grid.has_unlimited_import() || grid.has_unlimited_export())
}

/// Whether a grid connection without a limit comes near big-M.
pub fn reaches_big_m(case: &Case, power: &[Vec<f64>], big_m: f64) -> bool {
    unlimited_grids(case).any(|(agent, _)| largest(&power[agent]) > REACHED_SHARE * big_m)
}
