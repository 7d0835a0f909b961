//! A trust region around the last state of charge, which keeps the curves of dynamic programming short.
//!
//! The proximal step is convex. So a solution at which the region does not bind is also the solution without it.

use ducagrid_duca::collapsed::lanes::max;

/// The radius is this many times the last move, and at least this share of the unit's power.
const MOVES: f64 = 2.0;
const NARROWEST: f64 = 0.01;
/// Where the region binds, it is tried this many times as wide, and then dropped.
const WIDENING: f64 = 8.0;

#[derive(Default)]
pub(super) struct TrustRegion {
    /// By step, as of the last proximal step. Empty before the first.
    energies: Vec<f64>,
    radius: f64,
}

impl TrustRegion {
    /// The radii to try. The last is infinite.
    pub fn radii(&self) -> impl Iterator<Item = f64> + use<> {
        let guesses = [self.radius, WIDENING * self.radius];
        guesses.into_iter().filter(|radius| *radius > 0.0).chain([f64::INFINITY])
    }

    pub fn limits(&self, step: usize, radius: f64) -> (f64, f64) {
        let middle = self.energies.get(step).unwrap_or(&0.0);
        (middle - radius, middle + radius)
    }

    /// Centres it on the `energies` of so many `steps`, for a unit that starts at `initial` and has the power `size`.
    pub fn recentre(&mut self, energies: impl Iterator<Item = f64>, steps: usize, initial: f64, size: f64) {
        self.energies.resize(steps, initial);
        let mut moved = 0.0;
        for (before, energy) in self.energies.iter_mut().zip(energies) {
            moved = max(moved, (energy - std::mem::replace(before, energy)).abs());
        }
        self.radius = max(MOVES * moved, NARROWEST * size);
    }
}
