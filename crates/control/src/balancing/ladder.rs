//! Each agent's range of power in one step of a plan, cut into rungs with a marginal cost each.

use ducagrid_model::{Case, Grid, OfKind};
use ducagrid_solver::devices::{HasBehaviour, Ladders, Margin, Planned};
use ducagrid_solver::dispatch::{Outcome, Status};

/// Prices within this share of a typical one count as equal.
const NUDGE: f64 = 1e-3;

/// A stretch of an agent's power, over which one more unit costs `price`.
pub(super) struct Rung {
    pub agent: usize,
    pub low: f64,
    pub high: f64,
    pub price: f64,
}

pub(super) struct Rungs<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    /// By agent, and so is what it carries into the present step.
    ladders: Vec<Ladders<'a>>,
    before: Vec<Option<f64>>,
    nudge: f64,
}

impl<'a> Rungs<'a> {
    pub fn new(case: &'a Case, outcome: &'a Outcome) -> Self {
        let ladders = |agent: usize| case.agents[agent].behaviour().ladders(Planned { case, outcome, agent });
        let ladders = (0..case.agents.len()).map(ladders).collect();
        // The median passes over the penalties in a bad day's prices.
        let mut sizes: Vec<f64> =
            outcome.prices[0].iter().map(|price| price.abs()).filter(|p| *p > 1e-9).collect();
        sizes.sort_by(f64::total_cmp);
        let typical = sizes.get(sizes.len() / 2).copied().unwrap_or(1e-6);
        let before = case.agents.iter().map(|agent| agent.outline().carries.initial()).collect();
        Self { case, outcome, ladders, before, nudge: NUDGE * typical }
    }

    pub fn pass(&mut self, step: usize, powers: &[f64]) {
        for ((agent, before), power) in self.case.agents.iter().zip(&mut self.before).zip(powers) {
            *before = agent.outline().carries.after(*before, step, *power, self.case.horizon.dt());
        }
    }

    /// The powers that keep the agent's own limits through the step. A bad day's plan may break one,
    /// and its power then counts as a limit.
    pub fn range(&self, agent: usize, step: usize) -> (f64, f64) {
        let (low, high) =
            self.case.agents[agent].behaviour().range(step, self.before[agent], self.case.horizon.dt());
        let power = self.outcome.agents[agent].power[step];
        let broken = |limit: f64, by: f64| if by > 1e-6 * power.abs() { power } else { limit };
        match self.outcome.status {
            Status::Optimal | Status::Feasible => (low, high),
            _ => (broken(low, low - power), broken(high, power - high)),
        }
    }

    /// The rungs of `agents`, which are of one part of the network.
    pub fn of(&self, agents: impl Iterator<Item = usize> + Clone, step: usize) -> Vec<Rung> {
        let Self { case, outcome, nudge, .. } = *self;
        let import_cost = |agent: usize| {
            let emission_price = Planned { case, outcome, agent }.emission_price(step);
            Some(Grid::of(&case.agents[agent].kind)?.import_cost(step, emission_price))
        };
        let last_resort =
            agents.clone().filter_map(import_cost).fold(f64::NEG_INFINITY, f64::max) + 5.0 * nudge;
        let mut rungs = Vec::new();
        for agent in agents {
            let ((low, high), power) = (self.range(agent, step), outcome.agents[agent].power[step]);
            let mut margin =
                Margin { step, low, power, high, before: self.before[agent], nudge, last_resort };
            let first = rungs.len();
            for (end, price) in self.ladders[agent](&mut margin) {
                if end.min(high) > margin.low {
                    rungs.push(Rung { agent, low: margin.low, high: end.min(high), price });
                    margin.low = end.min(high);
                }
            }
            // A controller moves an agent through its rungs in turn, so no price may fall on the way
            // up. The rungs next to the plan keep theirs.
            let own = &mut rungs[first..];
            for index in 1..own.len() {
                if own[index - 1].high > power {
                    own[index].price = own[index].price.max(own[index - 1].price);
                }
            }
            for index in (1..own.len()).rev() {
                if own[index].low < power {
                    own[index - 1].price = own[index - 1].price.min(own[index].price);
                }
            }
        }
        rungs
    }
}
