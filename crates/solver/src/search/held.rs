//! When a store's `held_energy` is let go.
//!
//! It is held against wrong forecasts, so it must not itself cause what it is there to prevent:
//! demand that is shed, a flexible load left short, or a higher peak.

use crate::devices::{Carries, HasBehaviour};
use crate::report::{Claim, Finding};
use ducagrid_model::{Case, Grid, Storage};

pub(super) const RELEASED: &str =
    "Keeping the stores' held_energy would leave demand unmet or raise a peak, so this plan holds none back.";

/// A peak that is higher by less than this share is no reason to let go.
const HIGHER_PEAK: f64 = 5e-3;

/// The case with no energy held back, if that might spare something that `finding` gives up. Nodes
/// answer for one case only.
pub(super) fn released(case: &Case, finding: &Finding) -> Option<Case> {
    if !case.nodes.is_empty() || !case.all::<Storage>().any(|(_, store)| store.held_energy.is_some()) {
        return None;
    }
    let own = Harm::of(case, finding);
    if finding.claim == Claim::Solved && !own.exceeds(&Harm { unmet: 0.0, peaks: own.paid_for, ..own }) {
        return None;
    }
    let mut released = case.clone();
    released.all_mut::<Storage>().for_each(|(_, store)| store.held_energy = None);
    released.warnings.push(RELEASED.into());
    Some(released)
}

/// Whether the plan that holds nothing back is to take the place of the one that does.
pub(super) fn is_better_released(case: &Case, holding: &Finding, released: &Finding) -> bool {
    holding.claim != Claim::Solved
        || released.claim == Claim::Solved && Harm::of(case, holding).exceeds(&Harm::of(case, released))
}

/// What a plan gives up at a price: power summed over the steps and the agents, and the money for all peaks.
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
        for (agent, tie) in case.all::<Grid>() {
            for charge in tie.charges() {
                harm.paid_for += charge.price * charge.already_reached;
                harm.peaks += charge.price * charge.peak(&case.horizon, &finding.plan.power[agent]);
            }
        }
        for (agent, power) in case.agents.iter().zip(&finding.plan.power) {
            let demand = match (agent.outline().demand(), agent.outline().carries) {
                (Some(demand), _) => (0..power.len()).map(|step| demand.at(step)).sum(),
                (None, Carries::Intake(needs)) => {
                    needs.iter().map(|need| need.amount / case.horizon.dt()).sum()
                }
                (None, _) => continue,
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
