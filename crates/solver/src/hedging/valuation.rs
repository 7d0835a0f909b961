//! The expected value of a bank of storage units' energy, by dynamic programming over the error scenarios.
//!
//! It goes backwards through the horizon. Each scenario has its own value curve, so an error that lasts all afternoon counts
//! as that. But the bank decides by the mean of the curves, since it does not know which scenario it is in.

use super::bank::{Bank, Member};
use super::policy::{Policy, Situation};
use super::site_supply::SiteSupply;
use super::value_curve::{Levels, POINTS, Values};
use crate::outcome::EnergyBand;
use ducagrid_model::EnergyTargets;

/// A target costs this many times what the errors add to the value of energy there, so that it holds against rounding.
const FIRMNESS: f64 = 2.0;
/// It also costs a tie-break price, of which this share is left after each step. That picks one of the schedules of equal cost.
const TIE_DECAY: f64 = 0.7;
/// Discharging costs so many tie-break prices. That outweighs the one by which storage comes before a supply of equal cost.
const WEAR_TIES: f64 = 2.0;

/// What the errors mean for one storage unit.
pub(super) struct Hedge {
    pub agent: usize,
    pub targets: EnergyTargets,
    /// By step, its value curve, cut where its place in the merit order changes.
    pub bands: Vec<Vec<EnergyBand>>,
}

/// What a bank sees of its site. The first two lists are by step.
pub(super) struct Surroundings<'a> {
    pub supplies: Vec<SiteSupply>,
    /// Its share among the storage that meets the same errors.
    pub shares: Vec<f64>,
    /// By scenario and step.
    pub errors: &'a [Vec<f64>],
    pub weights: &'a [f64],
    /// A difference in price that is only noise.
    pub tie_break: f64,
}

/// What energy is worth at the end of one step, and the policy that follows from that.
struct Stage {
    levels: Levels,
    values: Values,
    /// What the errors of the next step add to those values.
    premiums: Values,
    policy: Policy,
}

/// By step.
pub(super) struct Valuation(Vec<Stage>);

impl Valuation {
    pub fn new(bank: &Bank, site: &Surroundings) -> Self {
        let (unit, horizon) = (bank.0[0].unit, &bank.0[0].scheduled.case.horizon);
        let situation = |step: usize| Situation {
            step,
            hours: horizon.hours(step),
            power: bank.sum(|member| member.scheduled.schedule().power[step])
                - site.shares[step] * site.supplies[step].surplus,
            power_limits: (
                bank.sum(|member| member.power_limits[step].0),
                bank.sum(|member| member.power_limits[step].1),
            ),
            share: site.shares[step],
            wear: WEAR_TIES * site.tie_break,
        };
        let levels = |step: usize| {
            Levels::new(
                bank.sum(|member| member.levels[step].low),
                bank.sum(|member| member.levels[step].high),
            )
        };
        let mut values = falling_mean(
            &Vec::from_iter(bank.0.iter().map(Member::terminal_values)),
            &vec![1.0; bank.0.len()],
        );
        let (mut by_scenario, mut premiums, mut stages) =
            (vec![values; site.errors.len()], [0.0; POINTS], Vec::new());
        for step in (0..horizon.steps).rev() {
            let policy = Policy::new(unit, situation(step), &site.supplies[step], levels(step), &values);
            let stage = Stage { levels: levels(step), values, premiums, policy };
            if let Some(before) = step.checked_sub(1).map(|step| levels(step).just_inside()) {
                let without_error = stage.policy.values_before(&before, 0.0, &values);
                for (values, errors) in by_scenario.iter_mut().zip(site.errors) {
                    *values = stage.policy.values_before(&before, site.shares[step] * errors[step], values);
                }
                values = falling_mean(&by_scenario, site.weights);
                premiums = std::array::from_fn(|point| values[point] - without_error[point]);
            }
            stages.push(stage);
        }
        stages.reverse();
        Self(stages)
    }

    /// The targets are the states of charge that the policy leads to if the forecast is right. Leaving one costs about
    /// what the errors make it worth, so without errors the schedule stays the cheapest for the forecast.
    pub fn hedges(&self, bank: &Bank, tie_break: f64) -> Vec<Hedge> {
        let blank = |member: &Member| Hedge {
            agent: member.scheduled.agent,
            targets: EnergyTargets::default(),
            bands: Vec::new(),
        };
        let mut hedges: Vec<Hedge> = bank.0.iter().map(blank).collect();
        let mut energies: Vec<f64> = bank.0.iter().map(|member| member.unit.initial_energy).collect();
        for (step, Stage { levels, values, premiums, policy }) in self.0.iter().enumerate() {
            for (hedge, member) in hedges.iter_mut().zip(&bank.0) {
                hedge.bands.push(vec![EnergyBand { low: member.levels[step].low, value: values[0] }]);
            }
            for &[low, high] in policy.turning_points().array_windows() {
                let value = levels.value(values, low.midpoint(high));
                for (hedge, low) in hedges.iter_mut().zip(bank.split(step, &energies, low)) {
                    hedge.bands[step].push(EnergyBand { low, value });
                }
            }
            let total = policy.energy_after(energies.iter().sum());
            let point = levels.locate(total).0;
            let premium = premiums[point].abs().max(premiums[point + 1].abs());
            energies = bank.split(step, &energies, total);
            for (Hedge { targets, .. }, energy) in
                hedges.iter_mut().zip(&energies).filter(|_| step + 1 < self.0.len())
            {
                targets.energy.push(*energy);
                targets.price.push(FIRMNESS * premium + tie_break * TIE_DECAY.powi(step as i32));
            }
        }
        hedges
    }
}

/// The weighted mean of some curves. Where it rises, which only sampling noise makes it do, it is kept level.
fn falling_mean(curves: &[Values], weights: &[f64]) -> Values {
    let mut sums = [0.0; POINTS];
    for (curve, weight) in curves.iter().zip(weights) {
        sums.iter_mut().zip(curve).for_each(|(sum, value)| *sum += weight * value);
    }
    let (mut least, total) = (f64::INFINITY, weights.iter().sum::<f64>());
    sums.map(|sum| {
        least = least.min(sum / total);
        least
    })
}
