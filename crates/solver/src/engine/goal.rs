//! The stopping rule, and how far an iterate is from meeting it.

use super::fleet::Magnitudes;
use super::rows::{CouplingRows, Duals, Objectives, Violations};
use crate::devices::{Constraints, CostSummary};
use ducagrid_duca::collapsed::lanes::{largest, max, sum};
use ducagrid_model::Case;

/// The share of each tolerance that the iteration may use. The rest is for rounding in the audit.
const MARGIN: f64 = 0.95;

/// The cost of making good the violations may be this many allowed gaps. Without such a limit, a schedule that
/// violates constraints could look cheaper than the optimum.
const VIOLATION_COST_IN_GAPS: f64 = 3.0;
/// Where costs count, penalties add only this share to the turnover. The gap would otherwise grow with a miss that no
/// schedule can avoid, and hide money.
const PENALTY_SHARE: f64 = 1e-3;
/// Below this share of what a goal allows, a violation or a gain is too small to act on.
pub const NEGLIGIBLE: f64 = 0.1;

/// The stopping criteria of an attempt.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    /// The feasibility tolerance, relative to the largest supply.
    pub feasibility: f64,
    /// The optimality gap allowed, relative to the sum of absolute costs.
    pub gap: f64,
    /// A gap is small enough too if it is the allowed violation at this price.
    pub violation_price: f64,
    /// A lower bound above this makes the rest of the attempt pointless.
    pub cutoff: f64,
    pub max_iterations: u64,
}

impl Goal {
    /// Violation and gap within `tolerance`, however long it takes.
    pub fn within(tolerance: f64) -> Self {
        let (feasibility, gap) = (tolerance, tolerance);
        Self { feasibility, gap, violation_price: 0.0, cutoff: f64::INFINITY, max_iterations: u64::MAX }
    }

    /// Evaluates the iterate whose rows have these `sums`. The agents measured `objectives` at `duals`. By weak
    /// duality, their part of the dual function less the constraints' support function is a lower bound.
    pub fn evaluate(
        &self,
        rows: &mut CouplingRows,
        sums: &[f64],
        duals: &Duals,
        objectives: &Objectives,
        (constraints, floors): (&Constraints, ToleranceFloors),
    ) -> Evaluation {
        let (violations, support) = (rows.violations(sums), rows.support(&duals.multipliers));
        let (mut costs, bound) = (objectives.costs, objectives.bound - support);
        costs.pay(violations.penalty);
        let of_agents = constraints.demand.unwrap_or(0.0) * costs.unserved
            + constraints.targets.unwrap_or(0.0) * costs.missed_targets;
        costs.turnover -= constraints.cost_weight
            * (1.0 - PENALTY_SHARE)
            * costs.turnover.min(of_agents + violations.penalty);
        let allowed_violation = (self.feasibility * largest(&objectives.supply)).max(floors.power);
        let allowed_gap =
            (self.gap * costs.turnover).max(self.violation_price * allowed_violation).max(floors.money);
        let paid = sum([&duals.prices, sums], |[price, term]| price * term);
        let violation_cost = paid - support - violations.penalty;
        Evaluation { costs, violations, floors, bound, allowed_violation, allowed_gap, violation_cost }
    }
}

/// An iterate, measured. Costs are money over the mean step's hours.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evaluation {
    pub costs: CostSummary,
    pub violations: Violations,
    pub floors: ToleranceFloors,
    /// The dual function at the iterate's prices, or a bound on it from below.
    pub bound: f64,
    /// The violation that the goal allows.
    pub allowed_violation: f64,
    /// The gap that the goal allows.
    pub allowed_gap: f64,
    /// What it would cost, at these prices, to make good the violations.
    pub violation_cost: f64,
}

impl Evaluation {
    /// By what factor the violation and the gap are off the goal.
    pub fn distances(&self) -> (f64, f64) {
        let gap = (self.costs.cost - self.bound).max(self.violation_cost / VIOLATION_COST_IN_GAPS);
        (self.violations.largest / (MARGIN * self.allowed_violation), gap / (MARGIN * self.allowed_gap))
    }

    /// Whether it is feasible and closes the optimality gap.
    pub fn is_proven(&self) -> bool {
        matches!(self.distances(), (..=1.0, ..=1.0))
    }

    /// Lower is better. Any feasible iterate is better than any that is not.
    pub fn rank(&self) -> (f64, f64) {
        (self.distances().0.max(1.0), self.distances().1)
    }
}

/// Absolute tolerances, for where a relative one has nothing to be relative to.
#[derive(Clone, Copy, Debug, Default)]
pub struct ToleranceFloors {
    /// A violation and a gap that are mere rounding, in power and in money for each hour.
    pub power: f64,
    pub money: f64,
    /// The largest marginal emission factor of any agent.
    pub emission_factor: f64,
}

impl ToleranceFloors {
    /// `sums` are those of the rows at the start.
    pub fn new(magnitudes: &Magnitudes, sums: &[f64], steps: usize) -> Self {
        let (size, price) = (magnitudes.size.max(largest(sums)), magnitudes.typical_price);
        // A sum has an error near 1e-16 of its terms. Each floor is far above that in a small case, and
        // comes down to some tens of times that in a large one, so that it stays small in the user's units.
        let cost = size * price * steps as f64;
        let money = if cost > 0.0 { (1e-10 * cost).min(1e-9).max((1e-15 * cost).min(1e-7)) } else { 1e-9 };
        let power = (1e-9 * size).clamp(1e-300, 1e-8).max((1e-14 * size).min(1e-6));
        Self { power, money, emission_factor: magnitudes.emission_factor }
    }

    /// The gap within which a schedule whose absolute costs add up to `turnover` is optimal.
    pub fn allowed_gap(&self, case: &Case, turnover: f64) -> f64 {
        max(case.solver.tolerance * turnover, case.horizon.mean_hours() * self.money)
    }
}
