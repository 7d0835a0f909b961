//! A store's limits, written from the format's documentation and from nothing in `devices`.

use super::Audit;
use crate::outcome::{AgentPlan, ViolationKind};
use ducagrid_duca::collapsed::lanes::{max, min};
use ducagrid_model::Storage;

/// How a store's energy follows its power, its inflow aside.
struct Physics {
    keep: f64,
    gain: f64,
    loss: f64,
}

impl Physics {
    fn after(&self, energy: f64, power: f64) -> f64 {
        self.keep * energy - max(self.loss * power, self.gain * power)
    }
}

impl Audit<'_> {
    pub(super) fn storage(&mut self, store: &Storage, plan: &mut AgentPlan) {
        let (dt, steps) = (self.dt, plan.power.len());
        let keep = if store.self_discharge > 0.0 { (1.0 - store.self_discharge).powf(dt) } else { 1.0 };
        let physics =
            Physics { keep, gain: dt * store.charge_efficiency, loss: dt / store.discharge_efficiency };
        let band = self.band(store, &physics);
        let spill_above = self.spill_levels(store, &physics, &band, &plan.power);
        let (mut energy, mut idle) = (store.initial_energy, store.initial_energy);
        let (mut energies, mut spilled) = (Vec::with_capacity(steps), Vec::new());
        for (step, (&power, &(floor, ceiling))) in plan.power.iter().zip(&band).enumerate() {
            let inflow = dt * store.inflow_at(step);
            (energy, idle) = (physics.after(energy, power) + inflow, keep * idle + min(inflow, 0.0));
            if let Some(level) = spill_above.get(step) {
                let spill = max(min(energy - level, inflow), 0.0);
                energy -= spill;
                spilled.push(spill / dt);
            }
            self.hold(power, -store.max_charge.at(step), store.max_discharge.at(step));
            // Only an inflow below 0 can ask for more than the store holds. That is a missed target.
            self.hold(energy, if power > 0.0 { 0.0 } else { min(idle, 0.0) }, store.capacity);
            if let Some(minutes) = store.reserve_minutes {
                let lasting =
                    (energy - store.min_energy.at(step)) * store.discharge_efficiency * 60.0 / minutes;
                self.hold_reserve(step, max(min(store.max_discharge.at(step) - power, lasting), 0.0));
            }
            self.miss(ViolationKind::Target, step, floor - energy, false);
            self.miss(ViolationKind::Target, step, energy - ceiling, true);
            energies.push(max(min(energy, store.capacity), 0.0));
        }
        self.pay(&mut plan.cost, -store.final_value.unwrap_or(0.0) * energy);
        plan.energy = Some(energies);
        plan.spilled = store.inflow.as_ref().map(|_| spilled);
    }

    /// By step, the least and the most energy. A store that starts outside its first step's band need only
    /// return to that at full power.
    fn band(&self, store: &Storage, physics: &Physics) -> Vec<(f64, f64)> {
        let last = self.case.horizon.steps - 1;
        let (mut fastest, mut is_below, mut is_above) = (store.initial_energy, true, true);
        let of_step = |step: usize| {
            let (mut floor, mut ceiling) = (store.min_energy.at(step), store.max_energy.at(step));
            is_below &= fastest < store.min_energy.at(0);
            is_above &= fastest > store.max_energy.at(0);
            if is_below {
                fastest = physics.after(fastest, -store.max_charge.at(step))
                    + self.dt * min(store.inflow_at(step), 0.0);
                floor = min(floor, fastest);
            } else if is_above {
                fastest = physics.after(fastest, store.max_discharge.at(step));
                ceiling = max(ceiling, fastest);
            }
            floor = max(floor, store.held_energy.as_ref().map_or(0.0, |held| held.at(step)));
            if step == last {
                let as_at_start = if store.final_value.is_some() { 0.0 } else { store.initial_energy };
                floor = max(floor, store.final_energy.unwrap_or(min(as_at_start, store.max_energy.at(last))));
            }
            (floor, ceiling)
        };
        (0..=last).map(of_step).collect()
    }

    /// By step, the most energy from which spilling can still keep every ceiling. A store spills only above that.
    /// Empty without an inflow.
    fn spill_levels(
        &self,
        store: &Storage,
        physics: &Physics,
        band: &[(f64, f64)],
        power: &[f64],
    ) -> Vec<f64> {
        let mut levels: Vec<f64> =
            store.inflow.iter().flat_map(|_| band).map(|(_, ceiling)| *ceiling).collect();
        for next in (1..levels.len()).rev() {
            let change = physics.after(0.0, power[next]) + self.dt * min(store.inflow_at(next), 0.0);
            levels[next - 1] = min((levels[next] - change) / physics.keep, levels[next - 1]);
        }
        levels
    }
}
