//! The band that a store's energy must keep to.

use ducagrid_model::{Horizon, Storage};

/// The least and the most energy at each step's end, in the case's own units.
pub struct Levels {
    /// The share of the energy that one step keeps.
    pub keep: f64,
    pub floor: Vec<f64>,
    pub ceiling: Vec<f64>,
}

impl Levels {
    /// The band as the case asks for it, end target included. A store that starts outside it
    /// returns at full power.
    pub fn asked(store: &Storage, horizon: &Horizon) -> Self {
        let (steps, dt) = (horizon.steps, horizon.dt());
        let keep = if store.self_discharge > 0.0 { (1.0 - store.self_discharge).powf(dt) } else { 1.0 };
        let (mut floor, mut ceiling) = (store.min_energy.to_vec(steps), store.max_energy.to_vec(steps));
        let (first_floor, first_ceiling) = (floor[0], ceiling[0]);
        let (mut rising, mut falling) = (store.initial_energy, store.initial_energy);
        for step in 0..steps {
            if rising < first_floor {
                rising = keep * rising + dt * store.charge_efficiency * store.max_charge.at(step);
                rising += dt * store.inflow_at(step).min(0.0);
                floor[step] = floor[step].min(rising.max(0.0));
            } else if falling > first_ceiling {
                falling = keep * falling - dt * store.max_discharge.at(step) / store.discharge_efficiency;
                ceiling[step] = ceiling[step].max(falling);
            } else {
                break;
            }
        }
        if let Some(held) = &store.held_energy {
            floor.iter_mut().enumerate().for_each(|(step, floor)| *floor = floor.max(held.at(step)));
        }
        if let Some(target) = store.target() {
            // The default target follows the start, which may be above the band. A stated one stands.
            let most = if store.final_energy.is_some() { target } else { store.max_energy.at(steps - 1) };
            floor[steps - 1] = floor[steps - 1].max(target.min(most));
        }
        Self { keep, floor, ceiling }
    }

    /// The part of the band that holds even on a bad day: what an idle store would keep to. Its floor is
    /// below 0 where a negative inflow would draw more than that holds.
    pub fn unconditional(&self, store: &Storage, dt: f64) -> Self {
        let (mut floor, mut ceiling) = (Vec::new(), Vec::new());
        let (mut least, mut most) = (store.initial_energy, store.initial_energy);
        for (step, asked) in self.ceiling.iter().enumerate() {
            least = asked.min(self.keep * least + dt * store.inflow_at(step));
            most = asked.max(self.keep * most);
            floor.push(least.min(store.min_energy.at(step)));
            ceiling.push(most);
        }
        Self { keep: self.keep, floor, ceiling }
    }
}
