//! A site as it really behaves: its equipment meets the true demand and weather, under a plan's
//! setpoints or under local control. `simulate`, the savings of a live site and the demo share it.

mod enact;
mod local;
mod relief;

use super::calendar::{Time, hours};
use super::cost::rates;
use super::setpoints::Period;
use crate::case::{Case, Kind, Refusal, Series};
use crate::dispatch::balancing::{Move, Order, Parts, follow};
pub(super) use local::LocalControl;
use relief::Relief;

/// How a site takes up the difference between a plan and reality.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Control {
    /// By the moves of each setpoint's `balancing`
    #[default]
    Balancing,
    /// By its grid tie alone, while all else holds its setpoint
    Setpoints,
}

/// A stretch of time within one step of a case that has the true values.
#[derive(Clone, Copy)]
pub(crate) struct Moment<'a> {
    pub truth: &'a Case,
    pub step: usize,
    pub from: Time,
    pub until: Time,
}

impl Moment<'_> {
    pub fn hours(&self) -> f64 {
        hours(self.from, self.until)
    }

    /// The money spent, the kg emitted and the energy not served at these `powers`.
    pub(super) fn bill(&self, powers: &[f64]) -> [f64; 3] {
        let mut sums = [0.0; 3];
        for (agent, power) in self.truth.agents.iter().zip(powers) {
            let (cost, emitted) = rates(self.truth, agent, self.step, *power);
            let unserved = if let Kind::Load(load) = &agent.kind {
                (load.demand.at(self.step) + power).max(0.0)
            } else {
                0.0
            };
            sums.iter_mut()
                .zip([cost, emitted, unserved])
                .for_each(|(sum, rate)| *sum += rate * self.hours());
        }
        sums
    }
}

/// A site's equipment, and the state that it is in.
pub(crate) struct Site {
    parts: Parts,
    relief: Relief,
    /// By agent: what a store holds, and 0 for the others.
    pub energies: Vec<f64>,
    /// By agent, its last power. Empty at first.
    pub powers: Vec<f64>,
}

impl Site {
    /// The site of `case`, with its stores at their initial energy.
    pub fn new(case: &Case) -> Result<Self, Refusal> {
        let energy = |kind: &Kind| if let Kind::Storage(store) = kind { store.initial_energy } else { 0.0 };
        let energies = case.agents.iter().map(|agent| energy(&agent.kind)).collect();
        Ok(Self { parts: Parts::new(case)?, relief: Relief::default(), energies, powers: Vec::new() })
    }

    /// Runs through `moment` under `period`. Loads and renewables do what the truth has them do,
    /// unless the period limits them. Whatever its moves leave over falls on the ties, and then
    /// cuts demand or output.
    pub fn operate(&mut self, moment: Moment<'_>, period: &Period, control: Control) {
        let Moment { truth, step, .. } = moment;
        let ranges: Vec<_> = (0..truth.agents.len()).map(|agent| self.range(moment, agent)).collect();
        let first = |(agent, &(low, high)): (usize, &(f64, f64))| match &truth.agents[agent].kind {
            Kind::Renewable(source) if !period.limited.contains(&agent) => source.available.at(step),
            Kind::Load(load) if !period.limited.contains(&agent) => -load.demand.at(step),
            _ => period.powers[agent].max(low).min(high),
        };
        let mut powers: Vec<f64> = ranges.iter().enumerate().map(first).collect();

        let mut orders = Vec::new();
        for (agents, given) in self.parts.agents.iter().zip(&period.orders) {
            let mut order = if control == Control::Balancing { given.clone() } else { Order::default() };
            add_last_resorts(&mut order, truth, agents);
            let needed = -agents.iter().map(|agent| powers[*agent]).sum::<f64>();
            follow(&order, &mut powers, needed, |agent| ranges[agent]);
            orders.push(order);
        }
        self.relief.relieve(moment, &self.parts, &orders, &ranges, &mut powers);

        for (agent, power) in powers.iter_mut().enumerate() {
            // Sums leave noise in the last digits.
            *power = if power.abs() < 1e6 { (*power * 1e9).round() / 1e9 + 0.0 } else { *power };
            if let Kind::Storage(store) = &truth.agents[agent].kind {
                let energy = store.energy_after(self.energies[agent], *power, moment.hours());
                self.energies[agent] = energy.clamp(0.0, store.capacity);
            }
        }
        self.powers = powers;
    }

    /// The powers that an agent can physically have.
    fn range(&self, moment: Moment<'_>, agent: usize) -> (f64, f64) {
        let step = moment.step;
        let limit = |limit: &Option<Series>| limit.as_ref().map_or(f64::INFINITY, |limit| limit.at(step));
        match &moment.truth.agents[agent].kind {
            Kind::Generator(generator) if generator.online.at(step) == 0.0 => (0.0, 0.0),
            Kind::Generator(generator) => {
                (generator.min_power.at(step).min(0.0), generator.max_power.at(step).max(0.0))
            }
            Kind::Renewable(source) => (0.0, source.available.at(step)),
            Kind::Load(load) => ((-load.demand.at(step)).min(0.0), (-load.demand.at(step)).max(0.0)),
            Kind::FlexibleLoad(load) => (-load.max_power.at(step), 0.0),
            Kind::Storage(store) => {
                let to_reach =
                    |energy: f64| store.power_between(self.energies[agent], energy, moment.hours());
                (
                    to_reach(store.max_energy.at(step)).clamp(-store.max_charge.at(step), 0.0),
                    to_reach(store.min_energy.at(step)).clamp(0.0, store.max_discharge.at(step)),
                )
            }
            Kind::Grid(tie) if tie.export_price.is_none() => (0.0, limit(&tie.import_limit)),
            Kind::Grid(tie) => (-limit(&tie.export_limit), limit(&tie.import_limit)),
        }
    }
}

/// What happens without anybody's order: the ties give or take what they can, and then protection
/// cuts what draws or what feeds in.
fn add_last_resorts(order: &mut Order, case: &Case, agents: &[usize]) {
    let up = ["grid", "flexible_load", "load", "storage"];
    let down = ["grid", "renewable", "generator", "storage", "load"];
    for (moves, kinds) in [(&mut order.up, &up[..]), (&mut order.down, &down[..])] {
        for kind in kinds {
            let of_kind = agents.iter().filter(|agent| case.agents[**agent].kind.name() == *kind);
            moves.extend(of_kind.map(|&agent| Move { agent, to: (*kind != "grid").then_some(0.0) }));
        }
    }
}
