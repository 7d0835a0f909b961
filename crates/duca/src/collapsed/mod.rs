//! Algorithm 1 on the complete graph, at the cost of one sum for each iteration.
//!
//! With `P_D = diag(d)` and `L = diag(d) − d·dᵀ/Σd`, the agents' estimates `y_i` and `v_i` collapse
//! into one price `ȳ` for each row. Agent `i` keeps only its term `q_i` of each row: `h_i(x_i)` in
//! an equality, and an allowance of at least `g_i(x_i)` in an inequality. One iteration is
//!
//! ```text
//! ȳ⁺ = ȳ + Σq_i / Σd_i
//! (x_i⁺, q_i⁺) = argmin f_i(x) + (2ȳ⁺ − ȳ)·q + ‖q − q_i‖² / (2·d_i) + α/2·‖x − x_i‖²
//! ```
//!
//! A [`Coupling`] does the first line, the price update. For the second, the primal step, the agents hear a
//! [`Broadcast`] and add up their [`Sums`]. An [`Iteration`] keeps the state that they share.

pub mod lanes;
mod restart;
#[cfg(test)]
mod tests;
pub mod vector;

pub use restart::{Advance, Connectivity, Restarts};

use lanes::{map, sum, wide};

/// The largest factor by which one restart changes the step scale.
const MAX_RESCALING: f64 = 3.0;

/// What every agent hears in one iteration.
#[derive(Clone, Copy, Debug)]
pub struct Broadcast<'a> {
    /// The Halpern step to apply before this primal step.
    pub advance: Advance,
    /// If given, take up the weights last proposed, times this step scale.
    pub adopt: Option<f64>,
    /// After the step, propose new weights.
    pub propose: bool,
    /// `ȳ⁺`: the updated prices.
    pub prices: &'a [f64],
    /// `2ȳ⁺ − ȳ`: the extrapolated prices, at which the primal step is taken.
    pub estimate: &'a [f64],
}

/// What comes back from the agents. Everything in it is a sum over them.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Sums {
    /// `Σq_i` by row.
    pub terms: Vec<f64>,
    /// By row, the proposed `Σd_i` at a step scale of 1. Never zero. Written when asked for.
    pub weights: Vec<f64>,
    /// `‖x⁺ − x‖²`, weighted by `1/d`.
    pub moved: f64,
    /// `‖x⁺ − anchor‖²`, weighted by `1/d`. Written with the weights.
    pub travelled: f64,
}

impl Sums {
    pub fn zeros(rows: usize) -> Self {
        Self { terms: vec![0.0; rows], weights: vec![0.0; rows], moved: 0.0, travelled: 0.0 }
    }
}

/// The coupling constraints: the set in which the rows' sums must lie.
pub trait Coupling {
    /// Writes the `ȳ⁺` for which `terms − weights·(ȳ⁺ − ȳ)` lies in the set, with `ȳ⁺` normal to
    /// the set there. For the paper's set `{0}` that is `ȳ + terms / weights`.
    fn update(&mut self, prices: &[f64], terms: &[f64], weights: &[f64], updated: &mut [f64]);

    /// Tells that the next weights differ from the last.
    fn reweigh(&mut self) {}
}

/// What the iteration may do beyond the paper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// The iteration as the paper prints it.
    Plain,
    /// Reflected Halpern steps with restarts, at fixed weights.
    Accelerated,
    /// The same, with new weights at each restart.
    Adaptive,
}

/// A quantity by row, with its value at the Halpern anchor.
struct Tracked {
    state: Vec<f64>,
    anchor: Vec<f64>,
}

/// The shared part of the state, and the schedule of restarts.
pub struct Iteration {
    pace: Pace,
    prices: Tracked,
    terms: Tracked,
    updated: Vec<f64>,
    estimate: Vec<f64>,
    weights: Vec<f64>,
    sums: Sums,
    scale: f64,
    scale_range: (f64, f64),
    restarts: Restarts,
    advance: Advance,
    adopt: bool,
    propose: bool,
}

impl Iteration {
    /// Starts from these prices, and from the terms and weights in `sums`.
    pub fn new(prices: Vec<f64>, sums: Sums, scale: f64, pace: Pace, connectivity: Connectivity) -> Self {
        let zeros = || vec![0.0; prices.len()];
        Self {
            pace,
            prices: Tracked { state: zeros(), anchor: zeros() },
            terms: Tracked { state: zeros(), anchor: zeros() },
            estimate: zeros(),
            weights: zeros(),
            updated: prices,
            sums,
            scale,
            scale_range: (scale * 1e-9, scale * 1e7),
            restarts: Restarts::new(connectivity),
            advance: Advance::Restart,
            adopt: true,
            propose: false,
        }
    }

    /// The prices after the last step.
    pub fn prices(&self) -> &[f64] {
        &self.updated
    }

    /// The rows' sums after the last step.
    pub fn terms(&self) -> &[f64] {
        &self.sums.terms
    }

    /// `r`: the step scale, a common factor on all weights.
    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// Drops the anchor, because the coupling has changed.
    pub fn restart(&mut self) {
        self.advance = self.restarts.restart();
    }

    /// The second line of an iteration: what every agent is to step by, and where their sums go.
    pub fn broadcast(&mut self) -> (Broadcast<'_>, &mut Sums) {
        let broadcast = Broadcast {
            advance: self.advance,
            adopt: self.adopt.then_some(self.scale),
            propose: self.propose,
            prices: &self.updated,
            estimate: &self.estimate,
        };
        (broadcast, &mut self.sums)
    }

    /// Ends an iteration, and chooses how the next moves on from it. Returns the residual `‖T(u) − u‖` in
    /// the method's own metric.
    pub fn accelerate(&mut self) -> f64 {
        let residual = self.residual();
        self.choose_advance(residual);
        residual
    }

    /// The first line of an iteration.
    pub fn update_prices(&mut self, coupling: &mut impl Coupling) {
        if self.adopt {
            for (weight, proposed) in self.weights.iter_mut().zip(&self.sums.weights) {
                *weight = self.scale * proposed;
            }
            coupling.reweigh();
        }
        wide(
            #[inline(always)]
            || {
                self.advance.apply(&mut self.prices.state, &mut self.prices.anchor, &self.updated);
                self.advance.apply(&mut self.terms.state, &mut self.terms.anchor, &self.sums.terms);
            },
        );
        coupling.update(&self.prices.state, &self.terms.state, &self.weights, &mut self.updated);
        wide(
            #[inline(always)]
            || map(&mut self.estimate, [&self.updated, &self.prices.state], |[new, old]| 2.0 * new - old),
        );
    }

    fn residual(&self) -> f64 {
        let rows =
            [&self.updated[..], &self.prices.state, &self.sums.terms, &self.terms.state, &self.weights];
        let shared = wide(
            #[inline(always)]
            || {
                sum(rows, |[new, old, term, old_term, weight]| {
                    (new - old) * (weight * (new - old) + 2.0 * (term - old_term))
                })
            },
        );
        (self.sums.moved + shared).max(0.0).sqrt()
    }

    fn choose_advance(&mut self, residual: f64) {
        self.adopt = false;
        if self.pace == Pace::Plain {
            return;
        }
        let due = self.restarts.observe(residual);
        if self.propose {
            self.rescale();
            (self.propose, self.adopt) = (false, true);
            self.advance = self.restarts.restart();
        } else if due && self.pace == Pace::Accelerated {
            self.advance = self.restarts.restart();
        } else {
            // New weights are needed before the restart's own price update, so they are asked for
            // one step ahead. That keeps to one exchange for each iteration.
            self.propose = due;
            self.advance = self.restarts.blend();
        }
    }

    /// Moves the scale towards the one at which schedules and prices travel equally far.
    fn rescale(&mut self) {
        let rows = [&self.updated[..], &self.prices.anchor, &self.weights];
        let prices = sum(rows, |[new, anchor, weight]| weight * (new - anchor) * (new - anchor));
        if prices + self.sums.travelled > 0.0 {
            let ratio = (self.sums.travelled / prices).sqrt();
            let factor = damped(ratio).clamp(1.0 / MAX_RESCALING, MAX_RESCALING);
            self.scale = (self.scale * factor).clamp(self.scale_range.0, self.scale_range.1);
        }
    }
}

/// The power 5/16 of a ratio: a third of the way, by square roots alone.
fn damped(ratio: f64) -> f64 {
    let quarter = ratio.sqrt().sqrt();
    quarter * quarter.sqrt().sqrt()
}
