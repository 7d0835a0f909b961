//! A site as it really behaves: its equipment meets the true demand and weather, under a plan's
//! setpoints or under local control. `simulate`, the savings of a live site and the demo share it.

mod converters;
mod enact;
mod local;
mod operation;
mod relief;
mod units;

use crate::balancing::{Order, Parts, Scene};
use crate::readings::Reading;
use crate::setpoints::Period;
use crate::time::{Time, hours};
use ducagrid_model::{Agent, Case, Refusal};
use ducagrid_solver::audit::rates;
use ducagrid_solver::devices::HasBehaviour;
pub use local::LocalControl;
use operation::{Operation, add_last_resorts};
use relief::Relief;
pub use units::Units;

/// How a site takes up the difference between a plan and reality.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Control {
    /// By the moves of each setpoint's `balancing`
    #[default]
    Balancing,
    /// By its grid tie alone, while all else holds its setpoint
    Setpoints,
}

/// A stretch of time within one step of a case that has the true values.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub truth: &'a Case,
    pub step: usize,
    pub from: Time,
    pub until: Time,
}

impl Moment<'_> {
    pub fn hours(&self) -> f64 {
        hours(self.from, self.until)
    }

    /// What each unit of an agent's energy costs while it runs at `power`.
    fn mean_cost(&self, agent: usize, power: f64) -> f64 {
        rates(&self.truth.agents[agent].kind, self.truth.carbon_price, self.step, power, Some(true)).0 / power
    }

    /// The money spent and the kg emitted at these `powers`, with `units` just switched.
    pub fn bill(&self, powers: &[f64], units: &Units) -> [f64; 2] {
        let mut sums = [units.cost, 0.0];
        for (index, (agent, power)) in self.truth.agents.iter().zip(powers).enumerate() {
            let on = units.on(index);
            let power = if on == Some(false) { 0.0 } else { *power };
            let (cost, emitted) = rates(&agent.kind, self.truth.carbon_price, self.step, power, on);
            sums.iter_mut()
                .zip([cost, emitted.unwrap_or(0.0)])
                .for_each(|(sum, rate)| *sum += rate * self.hours());
        }
        sums
    }
}

/// A site's equipment, and the state that it is in.
pub struct Site {
    parts: Parts,
    relief: Relief,
    /// By agent, the energy of one that holds any.
    pub energies: Vec<Option<f64>>,
    /// By agent, the temperature of one that has any.
    pub temperatures: Vec<Option<f64>>,
    /// By agent, its last power. Empty at first.
    pub powers: Vec<f64>,
    pub units: Units,
}

impl Site {
    /// The site of `case`, with its stores at their initial energy.
    pub fn new(case: &Case) -> Result<Self, Refusal> {
        let energies = case.agents.iter().map(|agent| Some(agent.outline().reservoir()?.initial)).collect();
        Ok(Self {
            parts: Parts::new(case)?,
            relief: Relief::default(),
            energies,
            temperatures: case
                .agents
                .iter()
                .map(|agent| Some(agent.outline().thermal()?.initial_temperature))
                .collect(),
            powers: Vec::new(),
            units: Units::new(case),
        })
    }

    /// Runs through `moment` under `period`. Loads and renewables do what the truth has them do,
    /// unless the period limits them. Whatever its moves leave over falls on the ties, then
    /// starts a set that has rested, and then cuts demand or output.
    pub fn operate(&mut self, moment: Moment<'_>, period: &Period, control: Control) {
        let Moment { truth, step, .. } = moment;
        let on = self.permits(moment, period);
        let range = |(agent, on): (usize, &bool)| if *on { self.range(moment, agent) } else { (0.0, 0.0) };
        let ranges: Vec<_> = on.iter().enumerate().map(range).collect();
        let first = |(agent, &(low, high)): (usize, &(f64, f64))| {
            let (own, setpoint) = (&truth.agents[agent], period.powers[agent]);
            match (own.outline().forecast, self.temperatures[agent]) {
                (Some(forecast), _) if !period.limited.contains(&agent) => forecast.power(step),
                // Its thermostat keeps the band, whatever the setpoint is.
                (_, before @ Some(_)) => {
                    let (low, high) = own.behaviour().range(step, before, moment.hours());
                    setpoint.max(low).min(high)
                }
                _ => setpoint.max(low).min(high),
            }
        };
        let scene = Scene { case: truth, parts: &self.parts, step };
        let mut now = Operation::new(scene, on, ranges.iter().enumerate().map(first).collect(), ranges);

        let complete = |part: usize| {
            let mut order =
                if control == Control::Balancing { period.orders[part].clone() } else { Order::default() };
            add_last_resorts(&mut order, scene, part);
            order
        };
        let mut orders: Vec<Order> = (0..self.parts.buses.len()).map(complete).collect();
        now.settle(|now, part| {
            self.start_what_lacks(moment, part, &mut orders[part], now);
            now.balance(part, &orders[part]);
        });
        let Operation { on, mut powers, ranges, .. } = now;
        self.relief.relieve(scene, &orders, &ranges, &mut powers);
        self.units.switch(moment, |agent| on[agent]);
        for &(agent, ordered) in &period.on {
            self.units.states[agent].iter_mut().for_each(|unit| unit.ordered = ordered);
        }

        for (agent, power) in powers.iter_mut().enumerate() {
            // Sums leave noise in the last digits.
            *power = if power.abs() < 1e6 { (*power * 1e9).round() / 1e9 + 0.0 } else { *power };
            let outline = truth.agents[agent].outline();
            let after = |before: Option<f64>| outline.carries.after(before, step, *power, moment.hours());
            if let Some(reservoir) = outline.reservoir() {
                self.energies[agent] =
                    after(self.energies[agent]).map(|energy| energy.clamp(0.0, reservoir.capacity));
            }
            self.temperatures[agent] = self.temperatures[agent].and_then(|before| after(Some(before)));
        }
        self.powers = powers;
    }

    /// The powers that an agent can physically have. Protection can always cut it, and ignores ramps.
    fn range(&self, moment: Moment<'_>, agent: usize) -> (f64, f64) {
        let (low, high) = moment.truth.agents[agent].behaviour().range(
            moment.step,
            self.energies[agent].or(self.temperatures[agent]),
            moment.hours(),
        );
        (low.min(0.0), high.max(0.0))
    }

    /// What the meters show at `time`, of a site with these agents and these mean `powers`.
    pub fn readings(&self, agents: &[Agent], powers: &[f64], time: Time) -> Vec<Reading> {
        let reading = |(index, (agent, power)): (usize, (&Agent, &f64))| Reading {
            time,
            agent: agent.id.clone(),
            energy: self.energies[index],
            power: Some(*power),
            on: self.units.on(index),
            temperature: self.temperatures[index],
        };
        agents.iter().zip(powers).enumerate().map(reading).collect()
    }
}
