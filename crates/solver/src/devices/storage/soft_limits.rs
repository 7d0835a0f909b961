//! Soft SoC limits in the active-set method.
//!
//! That method knows only hard limits. So each step is put on one side of its soft floor: above, where that is its
//! floor, or below, where that is its ceiling and energy earns a bonus. A step changes sides when the multiplier of
//! that limit exceeds the penalty. Where the soft floor is also the soft ceiling, energy above it pays the penalty too.

use super::device::StorageDevice;
use ducagrid_duca::collapsed::lanes::{max, min};

impl StorageDevice {
    /// The hard SoC limits: the floor and the ceiling.
    pub(super) fn hard_limits(&self) -> (&[f64], &[f64]) {
        self.soft.as_ref().map_or((&self.floor, &self.ceiling), |soft| (&soft.hard_floor, &soft.hard_ceiling))
    }

    pub(super) fn bonus(&self) -> &[f64] {
        self.soft.as_ref().map_or(&[], |soft| &soft.bonus)
    }

    /// Puts each step on the side of its soft floor that this power leads to.
    pub(super) fn take_sides(&mut self, power: &[f64]) {
        let Some(mut soft) = self.soft.take() else { return };
        for ((short, floor), energy) in soft.short.iter_mut().zip(&soft.floor).zip(self.energies(power)) {
            *short = energy < floor - self.tolerance();
        }
        self.soft = Some(soft);
        self.apply_sides();
    }

    /// Moves the steps whose multipliers exceed the penalty to the other side. False if there are none.
    pub(super) fn change_sides(&mut self) -> bool {
        let Some(soft) = self.soft.as_mut().filter(|soft| soft.price > 0.0) else { return false };
        let mut changed = false;
        for pair in self.segments.windows(2) {
            let step = pair[0].end - 1;
            let multiplier = pair[0].value
                - pair[1].value * self.retention[pair[0].end..pair[1].end].iter().product::<f64>();
            let (short, target) = (soft.short[step], soft.floor[step]);
            let has_two_sides = soft.hard_floor[step] < target && target <= soft.hard_ceiling[step];
            if has_two_sides
                && if short { -multiplier } else { multiplier }
                    > (soft.price_in(step) + soft.price_above(step)) * (1.0 + 1e-9)
            {
                soft.short[step] = !short;
                changed = true;
            }
        }
        if changed {
            self.apply_sides();
        }
        changed
    }

    pub(super) fn apply_sides(&mut self) {
        let Some(soft) = self.soft.as_mut().filter(|soft| soft.price > 0.0) else { return };
        soft.bonus.clear();
        if soft.short.contains(&true) || (0..soft.short.len()).any(|step| soft.price_above(step) > 0.0) {
            soft.bonus.resize(self.steps, 0.0);
        }
        let mut bonus = 0.0;
        for (step, short) in soft.short.iter().enumerate().rev() {
            let (floor, ceiling) = (soft.hard_floor[step], soft.hard_ceiling[step]);
            let target = min(max(soft.floor[step], floor), ceiling);
            (self.floor[step], self.ceiling[step]) = if *short { (floor, target) } else { (target, ceiling) };
            bonus = self.retention[step + 1] * bonus
                + if *short { soft.price_in(step) } else { -soft.price_above(step) };
            if let Some(entry) = soft.bonus.get_mut(step) {
                *entry = bonus;
            }
        }
    }

    /// The active-set method ignores any other soft ceiling. Its solution is right if it keeps that ceiling anyway.
    pub(super) fn keeps_ceiling(&self, power: &[f64]) -> bool {
        let Some(soft) = self.soft.as_ref().filter(|soft| soft.price > 0.0) else { return true };
        let is_kept =
            |(step, energy)| soft.price_above(step) > 0.0 || energy <= soft.ceiling[step] + self.tolerance();
        self.energies(power).enumerate().all(is_kept)
    }
}
