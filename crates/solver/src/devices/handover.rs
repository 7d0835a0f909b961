//! What a rolling run tells an agent of its past and of the site around it.

use serde::{Deserialize, Serialize};

use crate::devices::HasBehaviour;
use ducagrid_model::{Case, Hold, Horizon, Kind, Series, Storage, ThermalLoad};

/// By how much, relative to its size, a need may pass what a device can take and still count as met.
/// Setpoints are rounded, and the next run inherits the rest.
pub const ROUNDING: f64 = 1e-4;

/// Each part is filled in for the agents that [carry](super::Carries) it.
pub struct Handover<'a> {
    /// The agent's id, quoted.
    pub name: String,
    pub horizon: &'a Horizon,
    /// The data ends before the microgrid's horizon does.
    pub is_shortened: bool,
    /// The hours of the first step for which the plan is not followed, and those for which it is. The former are over
    /// when it takes over, or come after an override's end.
    pub hours_over: f64,
    pub hours_left: f64,
    /// The agent's own.
    pub holds: &'a [&'a Hold],
    /// The power that overrides force on a store in the first step, where that is known.
    pub first_power: Option<f64>,
    /// Whether any override bears on the run.
    pub is_overridden: bool,
    pub surroundings: &'a Surroundings,
    pub output: Output,
    /// Its energy at the first step's start, and when the plan takes over.
    pub energy: Option<f64>,
    pub energy_now: Option<f64>,
    /// If it is short of its final energy, the step by whose end it is due.
    pub deadline: Option<usize>,
    /// Its temperature at the first step's start.
    pub temperature: Option<f64>,
    /// The day after the horizon, if the site has agents that must prepare for that.
    pub later: Option<Later<'a>>,
}

impl Handover<'_> {
    pub(super) fn held_power(&self, step: usize) -> Option<f64> {
        self.holds.iter().find(|hold| hold.steps.contains(&step)).map(|hold| hold.power)
    }
}

/// The share of its power that an agent counts on after the horizon.
pub(super) const DEPENDABLE: f64 = 0.9;

/// An agent and its site after the horizon.
#[derive(Clone, Copy)]
pub struct Later<'a> {
    pub kind: &'a Kind,
    pub horizon: &'a Horizon,
    pub surroundings: &'a Surroundings,
}

/// The power that a generator ramps from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Output {
    /// Nothing has happened yet, so the microgrid's `initial_power` holds.
    #[default]
    Initial,
    /// It was offline, or neither a plan nor a reading tells of the last step.
    Unknown,
    Planned(f64),
    Metered(f64),
}

/// What the rest of a site can give and take of one carrier, as if that had one bus.
pub struct Surroundings {
    /// By step, the power that the site can take from its stores.
    pub outlet: Vec<f64>,
    /// By step, what it can give beyond its loads' demand without its stores. Below 0, they must help.
    pub spare: Vec<f64>,
    /// By step, the most that its stores can give together.
    pub from_stores: Vec<f64>,
    /// By step, the least that its loads that switch take if all are on. Balancing cannot lower that.
    pub unyielding: Vec<f64>,
    /// By step, the most that its thermal loads take together.
    to_heat: Vec<f64>,
}

impl Surroundings {
    pub fn of(case: &Case, carrier: &str) -> Self {
        let by_step = |first: f64| vec![first; case.horizon.steps];
        // What nodes can give is their own secret, and may be anything.
        let spare = by_step(if case.nodes.is_empty() { 0.0 } else { f64::INFINITY });
        let mut all = Self {
            outlet: by_step(0.0),
            spare,
            from_stores: by_step(0.0),
            unyielding: by_step(0.0),
            to_heat: by_step(0.0),
        };
        for agent in &case.agents {
            let outline = agent.outline();
            for step in 0..case.horizon.steps {
                let ends = <[f64; 2]>::from(agent.behaviour().range(step, None, 0.0));
                let [Some(one), Some(other)] = ends.map(|power| case.given_to(carrier, agent, step, power))
                else {
                    break;
                };
                let (low, high) = (one.min(other), one.max(other));
                if outline.reservoir().is_some() {
                    all.from_stores[step] += high;
                } else if !outline.keeps_energy() {
                    all.outlet[step] -= low;
                    all.spare[step] += outline.forecast.map_or(high, |forecast| forecast.power(step));
                } else if agent.behaviour().commitment().is_some() {
                    all.unyielding[step] -= high;
                } else if outline.thermal().is_some() {
                    all.to_heat[step] -= low;
                }
            }
        }
        all
    }

    /// The most power that a thermal load can get, if all of them share what there is.
    pub fn for_heat(&self, load: &ThermalLoad, step: usize) -> f64 {
        let share = (self.spare[step] + self.from_stores[step]) / self.to_heat[step];
        if share < 1.0 { share.max(0.0) * load.max_power.at(step) } else { load.max_power.at(step) }
    }

    /// The most power that a store can get.
    pub(super) fn for_charging(&self, store: &Storage, step: usize) -> f64 {
        let others = self.spare[step] + self.from_stores[step] - store.max_discharge.at(step);
        store.max_charge.at(step).min(others.max(0.0))
    }

    /// The share of what the stores do together that falls to one with this `max_discharge`.
    pub(super) fn share(&self, max_discharge: &Series, step: usize) -> f64 {
        if self.from_stores[step] > 0.0 { max_discharge.at(step) / self.from_stores[step] } else { 0.0 }
    }
}
