//! When a store's `held_energy` is let go.
//!
//! It is held against wrong forecasts, so it must not itself cause what it is there to prevent:
//! demand that is shed, a flexible load left short, or a higher peak.

use super::report::{Claim, Finding};
use crate::case::{Agent, Case, Kind};

pub(super) const RELEASED: &str =
    "Keeping the stores' held_energy would leave demand unmet or raise a peak, so this plan holds none back.";

/// A peak that is higher by less than this share is no reason to let go.
const HIGHER_PEAK: f64 = 5e-3;

/// The case with no energy held back, if that might spare something that `finding` gives up. Nodes
/// answer for one case only.
pub(super) fn released(case: &Case, finding: &Finding) -> Option<Case> {
    let holds = |agent: &Agent| matches!(&agent.kind, Kind::Storage(store) if store.held_energy.is_some());
    if !case.nodes.is_empty() || !case.agents.iter().any(holds) {
        return None;
    }
    let own = Harm::of(case, finding);
    if finding.claim == Claim::Solved && !own.exceeds(&Harm { unmet: 0.0, peaks: own.paid_for, ..own }) {
        return None;
    }
    let mut released = case.clone();
    for agent in &mut released.agents {
        if let Kind::Storage(store) = &mut agent.kind {
            store.held_energy = None;
        }
    }
    released.warnings.push(RELEASED.into());
    Some(released)
}

/// Whether the plan that holds nothing back is to take the place of the one that does.
pub(super) fn is_better_released(case: &Case, holding: &Finding, released: &Finding) -> bool {
    holding.claim != Claim::Solved
        || released.claim == Claim::Solved && Harm::of(case, holding).exceeds(&Harm::of(case, released))
}

/// What a plan gives up at a price, as power summed over the steps, the agents or the ties.
#[derive(Clone, Copy, Default)]
struct Harm {
    unmet: f64,
    /// All demand, which sets the size of the solver's noise in `unmet`.
    demand: f64,
    peaks: f64,
    paid_for: f64,
}

impl Harm {
    fn of(case: &Case, finding: &Finding) -> Self {
        let mut harm = Self::default();
        for (agent, power) in case.agents.iter().zip(&finding.plan.power) {
            let demand = match &agent.kind {
                Kind::Load(load) => (0..power.len()).map(|step| load.demand.at(step)).sum(),
                Kind::FlexibleLoad(load) => {
                    load.needs.iter().map(|need| need.energy / case.horizon.dt()).sum()
                }
                Kind::Grid(tie) => {
                    if let Some(charge) = tie.peak_charge {
                        harm.paid_for += charge.already_reached;
                        harm.peaks += power.iter().copied().fold(charge.already_reached, f64::max);
                    }
                    continue;
                }
                Kind::Generator(_) | Kind::Renewable(_) | Kind::Storage(_) => continue,
            };
            harm.demand += f64::abs(demand);
            harm.unmet += (demand + power.iter().sum::<f64>()).max(0.0);
        }
        harm
    }

    fn exceeds(&self, other: &Self) -> bool {
        self.unmet > other.unmet + 1e-4 * self.demand
            || self.peaks > other.peaks + HIGHER_PEAK * other.peaks.abs()
    }
}
