//! What the report makes of a solver that is wrong.

use serde_json::json;

use super::complete_graph::find;
use crate::engine::{ConvexSolver, Monitor};
use crate::network::Topology;
use crate::outcome::{Outcome, Status};
use crate::report;
use ducagrid_model::Case;

/// The result of a case that costs 3, with `error` added to the solver's bound.
fn with_wrong_bound(error: f64) -> Outcome {
    let case = json!({
        "horizon": {"start": "2026-01-01T00:00:00Z", "step_minutes": 60, "steps": 1},
        "agents": [
            {"id": "plant", "kind": "load", "demand": 10},
            {"id": "grid", "kind": "grid", "import_price": 0.3},
        ],
    });
    let case = Case::from_json(&case.to_string()).unwrap();
    let topology = Topology::new(&case).unwrap();
    let mut solver = ConvexSolver::new(&case, &topology, Monitor::new(&case.solver, None, None), None);
    let mut result = find(&mut solver, None, None).unwrap();
    result.bound = Some(3.0 + error);
    report::outcome(&case, &topology, result, solver.monitor)
}

#[test]
fn a_bound_above_the_cost_proves_nothing_past_the_tolerance() {
    let rounded = with_wrong_bound(1e-7);
    assert_eq!(rounded.status, Status::Optimal);
    assert!(rounded.lower_bound.unwrap() <= rounded.cost && rounded.warnings.is_empty());

    for error in [1e-3, 1e6, f64::INFINITY] {
        let wrong = with_wrong_bound(error);
        assert_eq!((wrong.status, wrong.lower_bound, wrong.solver.gap), (Status::Feasible, None, None));
        assert!(wrong.warnings[0].contains("not proven"), "{:?}", wrong.warnings);
    }
}
