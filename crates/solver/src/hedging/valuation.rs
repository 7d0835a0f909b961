//! The expected value of one storage unit's energy, by dynamic programming over the error scenarios.
//!
//! It goes backwards through the horizon. Each scenario has its own value curve, so an error that lasts all afternoon counts
//! as that. But the unit decides by the mean of the curves, since it does not know which scenario it is in.

use super::policy::{Policy, Situation};
use super::site_supply::SiteSupply;
use super::value_curve::{Levels, POINTS, Values};
use crate::devices::{Behaviour, ScheduledAgent};
use crate::outcome::EnergyBand;
use ducagrid_model::{EnergyTargets, Storage};

/// A target costs this many times what the errors add to the value of energy there, so that it holds against rounding.
const FIRMNESS: f64 = 2.0;
/// In the first step it costs at least so many tie-break prices, and in each later one this share of the step before. That
/// picks one schedule among those of equal cost.
const LEAST_TIES: f64 = 1.0;
const TIE_DECAY: f64 = 0.7;

pub(super) struct Valuation {
    /// By step: the states of charge at its end, their mean values, and the policy that follows from those.
    levels: Vec<Levels>,
    values: Vec<Values>,
    policies: Vec<Policy>,
    /// By step, what the errors of the next step add to those values.
    premiums: Vec<Values>,
}

/// What a unit sees of its site. Each list is by step.
pub(super) struct Surroundings<'a> {
    pub supplies: Vec<SiteSupply>,
    /// Its share among the storage that meets the same errors.
    pub shares: Vec<f64>,
    /// By scenario and step.
    pub errors: &'a [Vec<f64>],
}

impl Valuation {
    pub fn new(unit: &Storage, agent: ScheduledAgent, site: &Surroundings) -> Self {
        let (case, power) = (agent.case, &agent.schedule().power);
        let situation = |step: usize| {
            let is_held = case.held_power(agent.agent, step).is_some();
            let power_limits = if is_held { (power[step], power[step]) } else { unit.range(step, None, 0.0) };
            Situation {
                step,
                hours: case.horizon.hours(step),
                power: power[step],
                power_limits,
                share: site.shares[step],
            }
        };
        let situations: Vec<Situation> = (0..power.len()).map(situation).collect();
        let levels = attainable(unit, agent, &situations);
        let mut mean = terminal_values(unit, levels[levels.len() - 1]);
        let mut by_scenario = vec![mean; site.errors.len()];
        let (mut values, mut policies, mut premiums) = (Vec::new(), Vec::new(), vec![[0.0; POINTS]]);
        for at in situations.iter().rev() {
            let policy = Policy::new(unit, *at, &site.supplies[at.step], levels[at.step], &mean);
            values.push(mean);
            if let Some(before) = at.step.checked_sub(1).map(|step| levels[step]) {
                let without_error = policy.values_before(before, 0.0, &mean);
                for (values, errors) in by_scenario.iter_mut().zip(site.errors) {
                    *values = policy.values_before(before, at.share * errors[at.step], values);
                }
                mean = falling_mean(&by_scenario);
                premiums.push(std::array::from_fn(|point| mean[point] - without_error[point]));
            }
            policies.push(policy);
        }
        values.reverse();
        policies.reverse();
        premiums.reverse();
        Self { levels, values, policies, premiums }
    }

    /// The states of charge that the policy leads to if the forecast is right. Leaving one costs about what the errors
    /// make it worth, so without errors the schedule stays the cheapest for the forecast.
    pub fn targets(&self, initial_energy: f64, tie_break: f64) -> EnergyTargets {
        let (mut targets, mut energy, mut least) =
            (EnergyTargets::default(), initial_energy, LEAST_TIES * tie_break);
        for (step, policy) in self.policies.iter().enumerate().take(self.policies.len() - 1) {
            energy = policy.energy_after(energy);
            let (point, premiums) = (self.levels[step].locate(energy).0, &self.premiums[step]);
            targets.energy.push(energy);
            targets.price.push(least + FIRMNESS * premiums[point].abs().max(premiums[point + 1].abs()));
            least *= TIE_DECAY;
        }
        targets
    }

    /// By step, the value curve cut where the unit's place in the merit order changes.
    pub fn bands(&self) -> Vec<Vec<EnergyBand>> {
        let of_step = |((policy, levels), values): ((&Policy, &Levels), &Values)| {
            let band =
                |&[low, high]: &[f64; 2]| EnergyBand { low, value: levels.value(values, low.midpoint(high)) };
            policy.turning_points().array_windows().map(band).collect()
        };
        self.policies.iter().zip(&self.levels).zip(&self.values).map(of_step).collect()
    }
}

/// By step, the states of charge that the unit can reach, and from which it can keep its later limits. They include the
/// schedule's, which may be outside those limits.
fn attainable(unit: &Storage, agent: ScheduledAgent, situations: &[Situation]) -> Vec<Levels> {
    let reservoir = unit.facts().reservoir().unwrap_or_default();
    let reach = |range: &mut (f64, f64), at: &Situation| {
        let after = |energy: f64, power: f64| reservoir.energy_after(energy, at.step, power, at.hours);
        let floor =
            unit.min_energy.at(at.step).max(unit.held_energy.as_ref().map_or(0.0, |held| held.at(at.step)));
        *range = (
            after(range.0, at.power_limits.1).max(floor),
            after(range.1, at.power_limits.0).min(unit.max_energy.at(at.step)),
        );
        Some(*range)
    };
    let mut ranges: Vec<_> =
        situations.iter().scan((unit.initial_energy, unit.initial_energy), reach).collect();
    let mut needed = (unit.terminal_target().unwrap_or(0.0), f64::INFINITY);
    for (range, (at, planned)) in ranges
        .iter_mut()
        .zip(situations.iter().zip(agent.schedule().energy.as_deref().unwrap_or_default()))
        .rev()
    {
        *range = (range.0.max(needed.0).min(*planned), range.1.min(needed.1).max(*planned));
        let before = |energy: f64, power: f64| reservoir.energy_before(energy, at.step, power, at.hours);
        let spilled = at.hours * unit.inflow_at(at.step).max(0.0);
        needed = (before(range.0, at.power_limits.0), before(range.1 + spilled, at.power_limits.1));
    }
    ranges.into_iter().map(|(low, high)| Levels::new(low, high)).collect()
}

/// The slope of what the case pays for energy at the end.
fn terminal_values(unit: &Storage, levels: Levels) -> Values {
    let reach = 0.5 * (levels.at(1) - levels.low).max(1e-9 * unit.capacity).max(1e-30);
    let slope =
        |energy: f64| (unit.worth_at_end(energy + reach) - unit.worth_at_end(energy - reach)) / (2.0 * reach);
    falling_mean(&[std::array::from_fn(|point| slope(levels.at(point)))])
}

/// The mean of some curves. Where it rises, which only sampling noise makes it do, it is kept level.
fn falling_mean(curves: &[Values]) -> Values {
    let mut sums = [0.0; POINTS];
    for curve in curves {
        sums.iter_mut().zip(curve).for_each(|(sum, value)| *sum += value);
    }
    let mut least = f64::INFINITY;
    sums.map(|sum| {
        least = least.min(sum / curves.len() as f64);
        least
    })
}
