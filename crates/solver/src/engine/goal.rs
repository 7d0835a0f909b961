//! When an iterate is good enough, and how far from that it is.

use super::fleet::Profile;
use super::rows::Priced;
use super::{Misses, Reading, SharedRows};
use crate::devices::Tally;
use ducagrid_duca::collapsed::lanes::{largest, max, sum};
use ducagrid_model::Case;

/// The share of each tolerance that the iteration may use. The rest is for rounding in the audit.
const MARGIN: f64 = 0.95;

/// What it would cost to make good the violations may be this many allowed gaps. A plan that misses
/// limits could otherwise look cheaper than the best.
const UNPAID_GAPS: f64 = 3.0;
/// Below this share of what a goal allows, a violation or a gain is too small to act on.
pub const NEGLIGIBLE: f64 = 0.1;

/// When an attempt is over.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    /// For the limits, relative to the largest supply.
    pub limits: f64,
    /// For the gap, relative to the sum of absolute costs.
    pub gap: f64,
    /// A gap is small enough too if it is the allowed violation at this price.
    pub slack_price: f64,
    /// A bound above this makes the rest of the attempt pointless.
    pub cutoff: f64,
    /// The most iterations.
    pub patience: u64,
}

impl Goal {
    /// Limits and gap within `tolerance`, however long it takes.
    pub fn within(tolerance: f64) -> Self {
        let (limits, gap) = (tolerance, tolerance);
        Self { limits, gap, slack_price: 0.0, cutoff: f64::INFINITY, patience: u64::MAX }
    }

    /// Measures the iterate whose rows have these `sums`. The agents took `reading` at `prices`. By weak
    /// duality, their part of the dual function less the blocks' is a bound.
    pub fn measure(
        &self,
        rows: &mut SharedRows,
        sums: &[f64],
        prices: &Priced,
        reading: &Reading,
        floors: Floors,
    ) -> Standing {
        let (misses, support) = (rows.misses(sums), rows.support(&prices.multipliers));
        let mut tally = reading.tally;
        tally.pay(misses.penalty);
        let slack = (self.limits * largest(&reading.supply)).max(floors.power);
        Standing {
            tally,
            misses,
            floors,
            bound: reading.bound - support,
            slack,
            money: (self.gap * tally.turnover).max(self.slack_price * slack).max(floors.money),
            unpaid: sum([&prices.by_row, sums], |[price, term]| price * term) - support - misses.penalty,
        }
    }
}

/// An iterate, measured. Costs are rates summed over the steps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    pub tally: Tally,
    pub misses: Misses,
    pub floors: Floors,
    /// The dual function at the iterate's prices, or a bound on it from below.
    pub bound: f64,
    /// The violation that the goal allows.
    pub slack: f64,
    /// The gap that the goal allows.
    pub money: f64,
    /// What it would cost, at these prices, to make good the violations.
    pub unpaid: f64,
}

impl Standing {
    /// By what factor the limits and the gap are off the goal.
    pub fn distances(&self) -> (f64, f64) {
        let gap = (self.tally.cost - self.bound).max(self.unpaid / UNPAID_GAPS);
        (self.misses.violation / (MARGIN * self.slack), gap / (MARGIN * self.money))
    }

    /// Whether it keeps the limits and closes the gap.
    pub fn is_proven(&self) -> bool {
        matches!(self.distances(), (..=1.0, ..=1.0))
    }

    /// Lower is better. Any plan that keeps the limits is better than any that does not.
    pub fn rank(&self) -> (f64, f64) {
        (self.distances().0.max(1.0), self.distances().1)
    }
}

/// What the tolerances need where a relative one has nothing to be relative to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Floors {
    /// A violation and a gap that are mere rounding, in power and in money for each hour.
    pub power: f64,
    pub money: f64,
    /// The largest emission of any agent for one more unit of energy.
    pub dirtiest: f64,
}

impl Floors {
    /// `sums` are those of the rows at the start.
    pub fn new(profile: &Profile, sums: &[f64], steps: usize) -> Self {
        let (size, price, dirtiest) =
            (profile.size.max(largest(sums)), profile.typical_price, profile.dirtiest);
        // A sum has an error near 1e-16 of its terms. Each floor is far above that in a small case, and
        // comes down to some tens of times that in a large one, so that it stays small in the user's units.
        let cost = size * price * steps as f64;
        let money = if cost > 0.0 { (1e-10 * cost).min(1e-9).max((1e-15 * cost).min(1e-7)) } else { 1e-9 };
        Self { power: (1e-9 * size).clamp(1e-300, 1e-8).max((1e-14 * size).min(1e-6)), money, dirtiest }
    }

    /// The gap within which a plan whose absolute costs add up to `turnover` is optimal.
    pub fn allowed_gap(&self, case: &Case, turnover: f64) -> f64 {
        max(case.solver.tolerance * turnover, case.horizon.dt() * self.money)
    }
}
