//! What an agent costs and emits for each hour at a given power.

use crate::case::{Agent, Case, Curve, GeneratorCost, Kind};
use crate::dispatch::{AgentPlan, Outcome};

/// The money that the case's own agents spend in `step`, carbon price included. Charges that fall
/// once (a peak, a shortfall, a store's final value) are left out.
pub(crate) fn step_cost(case: &Case, outcome: &Outcome, step: usize) -> f64 {
    let cost = |(agent, plan): (&Agent, &AgentPlan)| {
        rates(case, agent, step, plan.power[step]).0 * case.horizon.dt()
    };
    case.agents.iter().filter_map(|agent| Some((agent, outcome.agents.get(&agent.id)?))).map(cost).sum()
}

/// An agent's money, carbon price included, and its kg for each hour at `power`.
pub(super) fn rates(case: &Case, agent: &Agent, step: usize, power: f64) -> (f64, f64) {
    let along = |curve: &Curve, power: f64| (curve.linear.at(step) + curve.quadratic * power) * power;
    let (cost, emitted) = match &agent.kind {
        Kind::Generator(generator) if generator.online.at(step) == 0.0 && power == 0.0 => (0.0, 0.0),
        Kind::Generator(generator) => {
            let cost = match &generator.cost {
                GeneratorCost::Polynomial { constant, curve } => constant + along(curve, power),
                GeneratorCost::Points(points) => {
                    let piece =
                        |&[(p0, c0), (p1, c1)]: &[(f64, f64); 2]| c0 + (c1 - c0) / (p1 - p0) * (power - p0);
                    points.array_windows().map(piece).fold(f64::NEG_INFINITY, f64::max)
                }
            };
            (cost, generator.emissions.as_ref().map_or(0.0, |curve| along(curve, power)))
        }
        Kind::Renewable(renewable) => (renewable.cost.at(step) * power, 0.0),
        Kind::Load(load) => {
            let shed = (load.demand.at(step) + power).max(0.0);
            (load.shed_cost.as_ref().map_or(0.0, |curve| along(curve, shed)), 0.0)
        }
        Kind::FlexibleLoad(_) => (0.0, 0.0),
        Kind::Storage(storage) => (storage.cycle_cost * power.max(0.0), 0.0),
        Kind::Grid(grid) if power >= 0.0 => (
            grid.import_price.at(step) * power,
            grid.emissions.as_ref().map_or(0.0, |rate| rate.at(step) * power),
        ),
        Kind::Grid(grid) => (grid.export_price.as_ref().map_or(0.0, |price| price.at(step) * power), 0.0),
    };
    (cost + case.carbon_price * emitted, emitted)
}
