//! What a storage unit spills of its inflow.

use super::device::StorageDevice;
use ducagrid_duca::collapsed::lanes::{clamp, min};

impl StorageDevice {
    /// Notes the least spilling that keeps the ceiling at this `power`. More energy never costs anything below
    /// the ceiling, so no other spilling is better.
    pub(super) fn spill_what_must_go(&mut self, power: &[f64]) {
        if self.spillable.is_empty() {
            return;
        }
        // First the most energy at each step's end from which spilling can still keep the later ceilings.
        let mut levels = std::mem::take(&mut self.spilled);
        levels.clone_from(self.soft.as_ref().map_or(&self.ceiling, |soft| &soft.ceiling));
        for next in (1..self.steps).rev() {
            let change = self.energy_after(0.0, next, power[next]) - self.spillable[next];
            levels[next - 1] = min((levels[next] - change) / self.retention[next], levels[next - 1]);
        }
        let mut energy = self.initial;
        for (step, level) in levels.iter_mut().enumerate() {
            energy = self.energy_after(energy, step, power[step]);
            *level = clamp(energy - *level, 0.0, self.spillable[step]);
            energy -= *level;
        }
        self.spilled = levels;
    }
}
