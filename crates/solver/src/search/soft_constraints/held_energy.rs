//! When a storage unit's `held_energy`, its minimum state of charge by step, is released.
//!
//! That energy guards against forecast errors, so keeping it must not cause what it is there to prevent:
//! load shedding, an unmet energy requirement, or a higher billing peak.

use crate::devices::{HasBehaviour, StateVariable};
use crate::report::{SearchResult, Verdict};
use ducagrid_model::{Case, Grid, Storage};

pub const RELEASED: &str =
    "Keeping the stores' held_energy would leave demand unmet or raise a peak, so this plan holds none back.";

/// Less than this share of all demand, or of the demand charges, is solver noise and no reason to release.
const UNMET_NOISE: f64 = 1e-4;
const CHARGE_NOISE: f64 = 5e-3;

/// The case without `held_energy`, if that might serve more or lower a peak. Nodes answer for one case only.
pub fn released(case: &Case, result: &SearchResult) -> Option<Case> {
    if !case.nodes.is_empty()
        || !case.all_of_kind::<Storage>().any(|(_, storage)| storage.held_energy.is_some())
    {
        return None;
    }
    let service = ServiceLevel::of(case, result);
    let ideal = ServiceLevel { unmet: 0.0, demand_charges: service.sunk_charges, ..service };
    if result.verdict == Verdict::Solved && !service.is_worse_than(&ideal) {
        return None;
    }
    let mut released = case.clone();
    released.all_of_kind_mut::<Storage>().for_each(|(_, storage)| storage.held_energy = None);
    released.warnings.push(RELEASED.into());
    Some(released)
}

/// Whether the schedule without `held_energy` is to replace the one that keeps it.
pub fn is_better_released(case: &Case, kept: &SearchResult, released: &SearchResult) -> bool {
    let is_worse = || ServiceLevel::of(case, kept).is_worse_than(&ServiceLevel::of(case, released));
    kept.verdict != Verdict::Solved || released.verdict == Verdict::Solved && is_worse()
}

#[derive(Clone, Copy, Default)]
struct ServiceLevel {
    /// The demand that is not served, and all demand, as power summed over the steps and the agents.
    unmet: f64,
    demand: f64,
    /// In money: all demand charges, and the part for the billing peaks that are already reached.
    demand_charges: f64,
    sunk_charges: f64,
}

impl ServiceLevel {
    fn of(case: &Case, SearchResult { schedule, .. }: &SearchResult) -> Self {
        let (mut service, dt) = (Self::default(), case.horizon.mean_hours());
        for (agent, grid) in case.all_of_kind::<Grid>() {
            for charge in grid.charges() {
                service.sunk_charges += charge.price * charge.already_reached;
                service.demand_charges += charge.price * charge.peak(&case.horizon, &schedule.power[agent]);
            }
        }
        for (agent, power) in case.agents.iter().zip(&schedule.power) {
            let demand = match (agent.facts().demand(), agent.facts().state) {
                (Some(demand), _) => (0..power.len()).map(|step| demand.at(step)).sum(),
                (None, StateVariable::Delivered(needs)) => needs.iter().map(|need| need.amount / dt).sum(),
                (None, _) => continue,
            };
            service.demand += f64::abs(demand);
            service.unmet += (demand + power.iter().sum::<f64>()).max(0.0);
        }
        service
    }

    fn is_worse_than(&self, other: &Self) -> bool {
        self.unmet > other.unmet + UNMET_NOISE * self.demand
            || self.demand_charges > other.demand_charges + CHARGE_NOISE * other.demand_charges.abs()
    }
}
