//! Each agent's supply curve in one step of a plan: its range of power, cut into price bands.

use crate::devices::{HasBehaviour, Headroom, PriceBands, ScheduledAgent};
use crate::outcome::{Outcome, Status};
use ducagrid_model::{Case, Grid, OfKind};

/// Prices within this share of the median shadow price count as equal.
const PRICE_TOLERANCE: f64 = 1e-3;

/// Demand that passes the billing peak unforeseen tends to stay there for so many hours. Shedding must go on all that time,
/// while the peak is paid once.
const EPISODE_HOURS: f64 = 4.0;

/// An interval of an agent's power, over which its marginal cost is `price`.
pub struct PriceBand {
    pub agent: usize,
    pub low: f64,
    pub high: f64,
    pub price: f64,
}

pub struct SupplyCurves<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    /// By agent: its curve, and its state (of charge, output or temperature) before the present step.
    curves: Vec<PriceBands<'a>>,
    before: Vec<Option<f64>>,
    /// The median shadow price, and the difference in price that breaks a tie.
    pub(crate) usual_price: f64,
    pub(crate) tie_break: f64,
    /// The least time over which the price of a new billing peak is spread.
    pub(crate) peak_hours: f64,
}

impl<'a> SupplyCurves<'a> {
    pub fn new(case: &'a Case, outcome: &'a Outcome) -> Self {
        let curve = |agent: usize| {
            case.agents[agent].behaviour().price_bands(ScheduledAgent { case, outcome, agent })
        };
        let curves = (0..case.agents.len()).map(curve).collect();
        // The median ignores the penalties in an infeasible case's prices.
        let mut sizes: Vec<f64> = outcome.prices[0].iter().map(|price| price.abs()).collect();
        sizes.retain(|size| *size > 1e-9);
        sizes.sort_by(f64::total_cmp);
        let median = sizes.get(sizes.len() / 2).copied().unwrap_or(1e-6);
        let before = case.agents.iter().map(|agent| agent.facts().state.initial()).collect();
        Self {
            case,
            outcome,
            curves,
            before,
            usual_price: median,
            tie_break: PRICE_TOLERANCE * median,
            peak_hours: 0.0,
        }
    }

    /// Moves on past `step`, in which the agents have these mean `powers`. The next step's ramp limits and
    /// states of charge follow from them.
    pub fn advance(&mut self, step: usize, powers: &[f64]) {
        for ((agent, before), power) in self.case.agents.iter().zip(&mut self.before).zip(powers) {
            *before = agent.facts().state.after(*before, step, *power, self.case.horizon.hours(step));
        }
    }

    /// The least and the greatest power that keep the agent's limits through the step. A least-violation
    /// schedule may break a limit, and its power then counts as that limit.
    pub fn range(&self, agent: usize, step: usize) -> (f64, f64) {
        let (power, dt) = (self.outcome.agents[agent].power[step], self.case.horizon.hours(step));
        let (low, high) = self.case.agents[agent].behaviour().range(step, self.before[agent], dt);
        let widened = |limit: f64, excess: f64| if excess > 1e-6 * power.abs() { power } else { limit };
        match self.outcome.status {
            Status::Optimal | Status::Feasible => (low, high),
            _ => (widened(low, low - power), widened(high, power - high)),
        }
    }

    /// The price bands of `agents`, which are of one island.
    pub fn bands(&self, agents: impl Iterator<Item = usize> + Clone, step: usize) -> Vec<PriceBand> {
        let mut bands = self.bands_with(agents.clone(), step, self.peak_hours);
        let facts = |agent: usize| self.case.agents[agent].facts();
        let sheds = |band: &PriceBand| {
            facts(band.agent).demand().is_some() && band.high > self.outcome.agents[band.agent].power[step]
        };
        if bands.iter().any(sheds) {
            // Shedding must beat a new peak whose price is spread over a whole episode. Otherwise it waits behind that peak.
            let grids = agents.filter(|agent| facts(*agent).is_grid());
            let [single, spread] =
                [self.peak_hours, EPISODE_HOURS].map(|hours| self.bands_with(grids.clone(), step, hours));
            for band in bands.iter_mut().filter(|band| sheds(band)) {
                let cheaper = single.iter().zip(&spread).filter(|(_, spread)| spread.price < band.price);
                band.price =
                    cheaper.map(|(single, _)| single.price + self.tie_break).fold(band.price, f64::max);
            }
        }
        bands
    }

    fn bands_with(
        &self,
        agents: impl Iterator<Item = usize> + Clone,
        step: usize,
        peak_hours: f64,
    ) -> Vec<PriceBand> {
        let Self { case, outcome, tie_break, .. } = *self;
        let import_cost = |agent: usize| {
            let emission_price = ScheduledAgent { case, outcome, agent }.emission_price(step);
            Some(Grid::of(&case.agents[agent].kind)?.import_cost(step, emission_price))
        };
        let dearest_import = agents.clone().filter_map(import_cost).fold(f64::NEG_INFINITY, f64::max);
        let (last_resort, mut bands) = (dearest_import + 5.0 * tie_break, Vec::new());
        for agent in agents {
            let ((low, high), power) = (self.range(agent, step), outcome.agents[agent].power[step]);
            let (first, before) = (bands.len(), self.before[agent]);
            let mut headroom =
                Headroom { step, low, power, high, before, tie_break, last_resort, peak_hours };
            for (end, price) in self.curves[agent](&mut headroom) {
                if end.min(high) > headroom.low {
                    bands.push(PriceBand { agent, low: headroom.low, high: end.min(high), price });
                    headroom.low = end.min(high);
                }
            }
            make_monotone(&mut bands[first..], power);
        }
        bands
    }
}

/// A controller moves an agent through its bands in turn, so no price may fall on the way up. The bands
/// next to the `planned` power keep their prices.
fn make_monotone(bands: &mut [PriceBand], planned: f64) {
    for index in 1..bands.len() {
        if bands[index - 1].high > planned {
            bands[index].price = bands[index].price.max(bands[index - 1].price);
        }
    }
    for index in (1..bands.len()).rev() {
        if bands[index].low < planned {
            bands[index - 1].price = bands[index - 1].price.min(bands[index].price);
        }
    }
}
