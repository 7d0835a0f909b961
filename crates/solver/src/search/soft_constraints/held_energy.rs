//! When a storage unit's `held_energy`, its minimum state of charge by step, is dropped.
//!
//! That energy guards against forecast errors, so keeping it must not cause what it is there to prevent:
//! load shedding, an unmet energy requirement, or a higher billing peak.

use crate::devices::CostSummary;
use crate::engine::Evaluation;
use ducagrid_model::{Case, Storage};

/// Less than this share of the largest supply in every step, or of the demand charges, is noise and no reason to drop it.
const SHED_NOISE: f64 = 3e-5;
const CHARGE_NOISE: f64 = 5e-3;

pub fn is_stated(case: &Case) -> bool {
    case.all_of_kind::<Storage>().any(|(_, storage)| storage.held_energy.is_some())
}

/// Whether a schedule sheds more or sets higher peaks than one with the `other` costs.
pub fn serves_worse(case: &Case, kept: &Evaluation, other: &CostSummary) -> bool {
    let supply = kept.allowed_violation / case.solver.tolerance * case.horizon.steps as f64;
    let charges = kept.costs.sunk_charges + other.added_charges;
    kept.costs.shed > other.shed + SHED_NOISE * supply
        || kept.costs.added_charges > other.added_charges + CHARGE_NOISE * charges
}
