//! A guess at where a store's energy will lie, which keeps the curves of dynamic programming short.
//!
//! The step is convex. So an answer on which the corridor's walls do not press is the answer without them.

use super::store::Store;
use ducagrid_duca::collapsed::lanes::{largest, max};

/// The walls lie this many times the last move from the last energies, and at least this share of the store's power.
const MOVES: f64 = 2.0;
const NARROWEST: f64 = 0.01;
/// Where they press, they are tried this many times as far away, and then not at all.
const WIDENING: f64 = 8.0;

#[derive(Default)]
pub(super) struct Corridor {
    /// By step, as of the last step. Empty before the first.
    energies: Vec<f64>,
    margin: f64,
}

impl Corridor {
    /// The margins to try. The last is infinite.
    pub fn margins(&self) -> impl Iterator<Item = f64> + use<> {
        let is_known = self.margin > 0.0;
        [self.margin, WIDENING * self.margin].into_iter().filter(move |_| is_known).chain([f64::INFINITY])
    }

    pub fn walls(&self, step: usize, margin: f64) -> (f64, f64) {
        let middle = self.energies.get(step).unwrap_or(&0.0);
        (middle - margin, middle + margin)
    }
}

impl Store {
    /// Lays the corridor around the step that has just given this `power`.
    pub(super) fn lay_corridor(&mut self, power: &[f64]) {
        let mut energies = std::mem::take(&mut self.corridor.energies);
        energies.resize(self.steps, self.initial);
        let (mut energy, mut moved) = (self.initial, 0.0);
        for (step, before) in energies.iter_mut().enumerate() {
            energy = self.energy_after(energy, step, power[step]);
            moved = max(moved, (energy - std::mem::replace(before, energy)).abs());
        }
        let margin = max(MOVES * moved, NARROWEST * max(largest(&self.low), largest(&self.high)));
        self.corridor = Corridor { energies, margin };
    }
}
