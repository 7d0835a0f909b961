//! What energy is worth to a store, read off a plan's prices.

use crate::devices::NEAR;
use crate::outcome::AgentPlan;
use ducagrid_model::Storage;

/// The worth of a unit of energy, by step. The two sides differ where the plan sits at a kink.
pub struct Worth {
    /// What it costs to make good a unit that is missing after the step. Infinite if nothing can.
    pub missing: Vec<f64>,
    /// What a unit more after the step saves later.
    pub spare: Vec<f64>,
}

/// What one step of a plan can do about a unit of energy.
pub struct Leeway {
    /// What it costs to gain one within the step, and what it saves to gain one less. Infinite where it cannot.
    pub gaining: f64,
    pub losing: f64,
    /// Whether the step may end with one less, and with one more.
    pub may_fall: bool,
    pub may_rise: bool,
}

impl Worth {
    /// Goes backwards through a plan, from the worths `missing` and `spare` at its end. A missing unit is made
    /// good in the next step, or else stays missing, if the energy may fall then. A spare unit is the mirror
    /// image. These are a store's optimality conditions, so the worth of its own exact step lies between the two.
    pub fn along(
        steps: usize,
        keep: f64,
        [missing, spare]: [f64; 2],
        leeway: impl Fn(usize) -> Leeway,
    ) -> Self {
        let mut worth = Self { missing: vec![missing; steps], spare: vec![spare; steps] };
        for next in (1..steps).rev() {
            let Leeway { gaining, losing, may_fall, may_rise } = leeway(next);
            let missing = if may_fall { gaining.min(worth.missing[next]) } else { gaining };
            let spare = if may_rise { losing.max(worth.spare[next]) } else { losing };
            (worth.missing[next - 1], worth.spare[next - 1]) = (keep * missing, keep * spare);
        }
        worth
    }

    pub(super) fn of(store: &Storage, plan: &AgentPlan, energy: &[f64], prices: &[f64], dt: f64) -> Self {
        let (steps, end, near_limit) =
            (energy.len(), store.final_value.unwrap_or(0.0), NEAR * store.capacity);
        let is_due = store.target().is_some_and(|target| energy[steps - 1] <= target + near_limit);
        Self::along(
            steps,
            super::reservoir(store).kept(dt),
            [if is_due { f64::INFINITY } else { end }, end],
            |next| {
                let (most_in, most_out) = (store.max_charge.at(next), store.max_discharge.at(next));
                let near = NEAR * most_in.max(most_out).min(store.capacity / dt);
                let discharging = (prices[next] - store.cycle_cost) * store.discharge_efficiency;
                let charging = prices[next] / store.charge_efficiency;
                let gaining = match plan.power[next] {
                    power if power > near => discharging,
                    power if power > near - most_in => charging,
                    _ => f64::INFINITY,
                };
                let losing = match plan.power[next] {
                    power if power < -near => charging,
                    power if power < most_out - near => discharging,
                    _ => f64::NEG_INFINITY,
                };
                let spilled = plan.spilled.as_ref().map_or(0.0, |spilled| spilled[next]);
                Leeway {
                    gaining: if spilled > near { gaining.min(0.0) } else { gaining },
                    losing: if spilled + near < store.inflow_at(next) { losing.max(0.0) } else { losing },
                    may_fall: energy[next] > store.min_energy.at(next) + near_limit,
                    may_rise: energy[next] < store.max_energy.at(next) - near_limit,
                }
            },
        )
    }
}
