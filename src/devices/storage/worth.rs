//! What energy is worth to a store, read off a plan's prices.

use crate::case::Storage;
use crate::devices::NEAR;

/// The worth of a unit of energy, by step. The two sides differ where the plan sits at a kink.
pub(super) struct Worth {
    /// What it costs to make good a unit that is missing after the step. Infinite if nothing can.
    pub missing: Vec<f64>,
    /// What a unit more after the step saves later.
    pub spare: Vec<f64>,
}

impl Worth {
    /// Goes backwards through the plan. A missing unit is made good in the next step, by discharging
    /// less or charging more at that step's price, or else stays missing, if the store is not empty
    /// then. A spare unit is the mirror image. These are the store's optimality conditions, so the
    /// worth of its own exact step lies between the two.
    pub fn of(store: &Storage, power: &[f64], energy: &[f64], prices: &[f64], dt: f64) -> Self {
        let steps = power.len();
        let keep = (1.0 - store.self_discharge).powf(dt);
        let end = store.final_value.unwrap_or(0.0);
        let mut worth = Self { missing: vec![end; steps], spare: vec![end; steps] };
        if store.target().is_some_and(|target| energy[steps - 1] <= target + NEAR * store.capacity) {
            worth.missing[steps - 1] = f64::INFINITY;
        }
        for next in (1..steps).rev() {
            let (most_in, most_out) = (store.max_charge.at(next), store.max_discharge.at(next));
            let near = NEAR * most_in.max(most_out).min(store.capacity / dt);
            let discharging = (prices[next] - store.cycle_cost) * store.discharge_efficiency;
            let charging = prices[next] / store.charge_efficiency;

            let mut missing = match power[next] {
                power if power > near => discharging,
                power if power > near - most_in => charging,
                _ => f64::INFINITY,
            };
            if energy[next] > store.min_energy.at(next) + NEAR * store.capacity {
                missing = missing.min(worth.missing[next]);
            }
            let mut spare = match power[next] {
                power if power < -near => charging,
                power if power < most_out - near => discharging,
                _ => f64::NEG_INFINITY,
            };
            if energy[next] < store.max_energy.at(next) - NEAR * store.capacity {
                spare = spare.max(worth.spare[next]);
            }
            (worth.missing[next - 1], worth.spare[next - 1]) = (keep * missing, keep * spare);
        }
        worth
    }
}
