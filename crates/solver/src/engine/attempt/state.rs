//! The state of an attempt: how it begins, and one iteration of Pro-DUCA on it.

use super::{Problem, Solver};
use crate::engine::fleet::Fleet;
use crate::engine::remote::{Preparation, Remotes};
use crate::engine::{
    Arrangement, Ask, Draft, Extent, Layout, Profile, Proximal, Reading, Result, SharedRows, Start,
};
use crate::network::{Network, Screened};
use ducagrid_duca::collapsed::lanes::{largest, sum, update};
use ducagrid_duca::collapsed::{Iteration, Pace, Patience};
use ducagrid_model::{Algorithm, SolverSettings};

/// Pro-DUCA's `α`, as a share of each agent's `1/d`.
const PROXIMAL_SHARE: f64 = 1e-3;

/// The first step scale, times the typical price.
const FIRST_SCALE: f64 = 0.5;

/// A solve ends with a scale that suits small moves. The next starts with this share of it.
const WARM_CAUTION: f64 = 0.3;

/// No first weight is sized for more than this many times the forecasts. A huge limit often means none, and
/// says nothing of the powers to expect.
const MOST_REACH: f64 = 100.0;

pub struct State<'a> {
    pub fleet: Fleet<'a>,
    /// Of the fleet and the nodes together.
    pub profile: Profile,
    /// What the next step is to report, and the last report.
    pub ask: Ask,
    pub reading: Reading,
    pub rows: SharedRows<'a>,
    pub iteration: Iteration,
}

/// Gives each row a little weight of its own, so that one without any agent still has a price.
fn pad_weights(layout: &Layout, weights: &mut [f64]) {
    for block in layout.blocks() {
        let mean = sum([&weights[block.clone()]], |[weight]| weight) / block.len() as f64;
        let least = if mean > 0.0 { 1e-7 * mean } else { 1.0 };
        update(&mut weights[block], [], |weight, []| weight + least);
    }
}

fn proximal(settings: &SolverSettings) -> Proximal {
    match (settings.algorithm, settings.alpha) {
        (Algorithm::Duca, _) => Proximal::Absolute(0.0),
        (Algorithm::ProDuca, Some(alpha)) => Proximal::Absolute(alpha),
        (Algorithm::ProDuca, None) => Proximal::Relative(PROXIMAL_SHARE),
    }
}

fn pace(settings: &SolverSettings) -> Pace {
    match (settings.accelerate, settings.rho) {
        (false, _) => Pace::Plain,
        (true, Some(_)) => Pace::Accelerated,
        (true, None) => Pace::Adaptive,
    }
}

impl<'a> State<'a> {
    /// One iteration of Algorithm 1 in its collapsed form. Returns the residual.
    pub fn iterate(&mut self, remotes: &mut Remotes) -> Result<f64> {
        let Self { fleet, ask, reading, rows, iteration, .. } = self;
        // Each block of rows moves its prices against what the agents' terms add up to.
        iteration.update_prices(rows);
        // Each agent minimises its cost and the proximal terms at the extrapolated prices.
        let (order, answer) = iteration.order();
        remotes.begin_step(&order, ask)?;
        fleet.step(&order, ask, answer, reading);
        remotes.end_step(&order, ask, answer, reading)?;
        if order.propose {
            pad_weights(&rows.layout, &mut answer.weights);
        }
        // Halpern's step towards the anchor is chosen, or a restart with new weights.
        Ok(iteration.accelerate())
    }

    /// The first iterate. None if some limits contradict each other outright.
    pub fn new(
        solver: &mut Solver<'a, '_>,
        mut draft: Draft<'a>,
        problem: &Problem,
        start: Option<&dyn Start>,
    ) -> Result<Option<Self>> {
        solver.attempts += 1;
        let Solver { case, topology, threads, ref mut remotes, attempts, extent, .. } = *solver;
        let (Problem { terms, rounded, .. }, Extent { stand_in, forecasts, .. }) = (*problem, extent);
        let elsewhere =
            remotes.connections().map(|own| (own.bus, own.size + own.unlimited_ties as f64 * stand_in));
        let Screened { zones, in_all, .. } = draft.screen(topology, elsewhere, terms.lines_yield);
        if draft.is_contradictory() {
            return Ok(None);
        }
        let natural =
            if forecasts > 0.0 && remotes.is_empty() { MOST_REACH * forecasts } else { f64::INFINITY };
        let mut reach = Vec::with_capacity(zones.len());
        for (island, consumption) in zones.islands.iter().zip(&in_all) {
            let (drawn, supplied) = (largest(&consumption.most), largest(&consumption.least));
            let most = [drawn.min(supplied), drawn.max(supplied), 1.0].into_iter().find(|most| *most > 0.0);
            reach.resize(island.end, most.unwrap_or(1.0).min(natural));
        }

        let (layout, proximal) = (Layout::new(case, zones.len(), &terms), proximal(&case.solver));
        let arrangement = Arrangement { layout, zone_of: &zones.zone_of, reach: &reach, proximal, threads };
        let fleet = draft
            .into_fleet(&arrangement, |agent, power| start.is_some_and(|start| start.power(agent, power)));
        let mut answer = fleet.first_answer();
        let (attempt, unlimited, resumed) = (attempts, stand_in, start.and_then(Start::attempt));
        let preparation = |layout, zones, reach| Preparation {
            attempt,
            terms,
            unlimited,
            layout,
            zones,
            reach,
            proximal,
            start: resumed,
            rounded,
        };
        let Some(of_nodes) = remotes.prepare(preparation, &arrangement, &mut answer)? else {
            return Ok(None);
        };
        let profile = fleet.profile.join(of_nodes);
        pad_weights(&layout, &mut answer.weights);

        let typical = if profile.typical_price > 0.0 { profile.typical_price } else { 1.0 };
        let mut prices = vec![0.0; layout.rows()];
        for (index, zone) in zones.zones.iter().enumerate() {
            let own = &mut prices[layout.strip(index)];
            if !start.is_some_and(|start| start.price(topology.places[zone.top].bus, own)) {
                own.fill(terms.money * profile.typical_price);
            }
        }
        let mut network = Network::new(topology, &case.lines, zones, layout.steps, terms.lines_yield);
        if network.impossible {
            return Ok(None);
        }
        let mut scale = FIRST_SCALE / typical;
        if let Some(start) = start {
            network.watch_lines(|line| start.was_full(line))?;
            start.cap_prices(&layout, &mut prices);
            let earlier = start.step_scale().filter(|own| *own > 0.0);
            scale = earlier.map_or(scale, |own| WARM_CAUTION * own.clamp(scale / 10.0, scale * 1000.0));
        }
        let rows = SharedRows::new(case, network, layout, &terms, profile.dirtiest);
        // A node does not tell whether it has converters between the islands.
        let converts = case.has_converters() || !remotes.is_empty() && topology.islands.len() > 1;
        let iteration = Iteration::new(prices, answer, case.solver.rho.unwrap_or(scale), pace(&case.solver))
            .with_patience(if converts { Patience::Converted } else { Patience::Direct });
        let (ask, reading) = (Ask::default(), Reading::new(layout.steps));
        Ok(Some(Self { fleet, profile, ask, reading, rows, iteration }))
    }
}
