//! A band that a store should keep to, and may leave at a price.
//!
//! The segments know only firm bounds. So each step is put on one side of its target: above, where the
//! target is its floor, or below, where the target is its ceiling and energy earns a bonus. A step
//! changes sides when it presses on the target by more than the price.

use super::store::Store;
use ducagrid_duca::collapsed::lanes::{max, min};

impl Store {
    /// The least and the most energy that no price can override.
    pub(super) fn firm_band(&self) -> (&[f64], &[f64]) {
        self.targets
            .as_ref()
            .map_or((&self.floor, &self.ceiling), |targets| (&targets.firm_floor, &targets.firm_ceiling))
    }

    pub(super) fn bonus(&self) -> &[f64] {
        self.targets.as_ref().map_or(&[], |targets| &targets.bonus)
    }

    /// Puts each step on the side of its target that this power leads to.
    pub(super) fn take_sides(&mut self, power: &[f64]) {
        let Some(mut targets) = self.targets.take() else { return };
        let mut energy = self.initial;
        for (step, short) in targets.short.iter_mut().enumerate() {
            energy = self.energy_after(energy, step, power[step]);
            *short = energy < targets.floor[step] - 100.0 * self.noise;
        }
        self.targets = Some(targets);
        self.apply_sides();
    }

    /// Moves the steps that press too hard on their targets to the other side. False if none does.
    pub(super) fn change_sides(&mut self) -> bool {
        let Some(targets) = self.targets.as_mut().filter(|targets| targets.price > 0.0) else { return false };
        let mut changed = false;
        for pair in self.segments.windows(2) {
            let step = pair[0].end - 1;
            let pressure = pair[0].worth
                - pair[1].worth * self.keep * self.decay[self.steps - (pair[1].end - pair[0].end)];
            let (short, target) = (targets.short[step], targets.floor[step]);
            let has_two_sides = targets.firm_floor[step] < target && target <= targets.firm_ceiling[step];
            if has_two_sides && if short { -pressure } else { pressure } > targets.price * (1.0 + 1e-9) {
                targets.short[step] = !short;
                changed = true;
            }
        }
        if changed {
            self.apply_sides();
        }
        changed
    }

    pub(super) fn apply_sides(&mut self) {
        let Some(targets) = self.targets.as_mut().filter(|targets| targets.price > 0.0) else { return };
        targets.bonus.clear();
        if targets.short.contains(&true) {
            targets.bonus.resize(self.steps, 0.0);
        }
        let mut bonus = 0.0;
        for (step, short) in targets.short.iter().enumerate().rev() {
            let (floor, ceiling) = (targets.firm_floor[step], targets.firm_ceiling[step]);
            let target = min(max(targets.floor[step], floor), ceiling);
            (self.floor[step], self.ceiling[step]) = if *short { (floor, target) } else { (target, ceiling) };
            bonus = self.keep * bonus + if *short { targets.price } else { 0.0 };
            if let Some(own) = targets.bonus.get_mut(step) {
                *own = bonus;
            }
        }
    }

    /// The segments do not know of a ceiling that may be passed. They are right if it is not.
    pub(super) fn keeps_ceiling(&self, power: &[f64]) -> bool {
        let Some(targets) = self.targets.as_ref().filter(|targets| targets.price > 0.0) else { return true };
        let mut energy = self.initial;
        power.iter().zip(&targets.ceiling).enumerate().all(|(step, (power, ceiling))| {
            energy = self.energy_after(energy, step, *power);
            energy <= ceiling + 100.0 * self.noise
        })
    }
}
