//! Missing and huge limits, and last resorts, on cases small enough to work out by hand.

use ducagrid::case::Case;
use ducagrid::dispatch::{Options, Outcome, SolveError, Status, ViolationKind, solve};
use serde_json::{Value, json};

fn attempt(steps: usize, mut case: Value) -> Result<Outcome, SolveError> {
    case["horizon"] = json!({"start": "2026-01-01T00:00:00Z", "step_minutes": 60, "steps": steps});
    solve(&Case::from_json(&case.to_string()).unwrap(), Options::default())
}

#[track_caller]
fn assert_optimum(case: Value, cost: f64) {
    let outcome = attempt(1, case).unwrap();
    assert_eq!(outcome.status, Status::Optimal);
    assert!((outcome.cost - cost).abs() < 1e-4 * (1.0 + cost.abs()), "{} is not {cost}", outcome.cost);
    assert!(outcome.lower_bound.unwrap() <= cost + 1e-9);
}

/// Power bought from `seller` at 0.1 sells at 0.11, to a grid connection that would also import at 0.05.
fn two_grids(mut seller: Value, far_bus: &str) -> Value {
    seller.as_object_mut().unwrap().extend(
        json!({"id": "seller", "kind": "grid", "import_price": 0.1, "bus": far_bus})
            .as_object()
            .unwrap()
            .clone(),
    );
    json!({"buses": ["here", "there"], "agents": [
        seller,
        {"id": "buyer", "kind": "grid", "import_price": 0.05, "export_price": 0.11, "bus": "here"},
        {"id": "plant", "kind": "load", "demand": 10, "bus": "here"},
    ]})
}

fn parallel(limited: Value, other_reactance: f64) -> Value {
    let mut lines =
        json!([limited, {"id": "other", "from": "there", "to": "here", "reactance": other_reactance}]);
    for (field, value) in [("id", "limited"), ("from", "there"), ("to", "here")] {
        lines[0][field] = json!(value);
    }
    lines
}

#[test]
fn unlimited_grids_trade_as_far_as_a_cap_a_peak_or_a_line_allows() {
    let mut capped = two_grids(json!({"emissions": {"linear": 0.01}}), "here");
    capped["emission_cap"] = json!({"total": 100});
    assert_optimum(capped, 0.1 * 10_000.0 - 0.11 * 9_990.0);

    let peak = json!({"peak_charge": {"price": 10, "already_reached": 5000}});
    assert_optimum(two_grids(peak, "here"), 0.1 * 5_000.0 - 0.11 * 4_990.0);

    let mut linked = two_grids(json!({}), "there");
    linked["lines"] = parallel(json!({"reactance": 1, "limit": 1}), 0.01);
    assert_optimum(linked.clone(), 0.1 * 101.0 - 0.11 * 91.0);

    linked["lines"] = parallel(json!({"reactance": 1, "limit": 1}), 0.0);
    assert!(
        matches!(attempt(1, linked), Err(SolveError::Refused(refusal)) if refusal.to_string().contains("unbounded"))
    );
}

#[test]
fn on_links_an_unfinished_solve_states_no_bound_that_rests_on_the_stand_in() {
    let mut case = two_grids(json!({}), "there");
    case["buses"] = json!(["here", "there", "between"]);
    case["lines"] = json!([
        {"id": "limited", "from": "there", "to": "here", "reactance": 1, "limit": 1},
        {"id": "out", "from": "there", "to": "between", "reactance": 0.0005},
        {"id": "in", "from": "between", "to": "here", "reactance": 0.0005},
    ]);
    case["links"] = json!([["seller", "buyer"], ["buyer", "plant"]]);
    let optimum = 0.1 * 1001.0 - 0.11 * 991.0;
    let mut unfinished = 0;
    for iterations in [3, 10, 30, 100, 300] {
        case["solver"] = json!({"max_iterations": iterations});
        let outcome = attempt(1, case.clone()).unwrap();
        unfinished += usize::from(outcome.status == Status::NotConverged);
        assert!(outcome.lower_bound.is_none_or(|bound| bound <= optimum + 1e-6), "{:?}", outcome.lower_bound);
    }
    assert!(unfinished > 0);
}

#[test]
fn a_huge_limit_does_not_loosen_the_tolerance() {
    let agents = json!([
        {"id": "plant", "kind": "load", "demand": 30},
        {"id": "genset", "kind": "generator", "max_power": 1e15, "cost": {"linear": 0.25}},
        {"id": "grid", "kind": "grid", "import_price": 0.3, "export_price": 0.05},
    ]);
    assert_optimum(json!({"agents": agents}), 7.5);
}

#[test]
fn a_line_that_phase_shifts_overload_costs_no_demand() {
    let case = json!({
        "buses": ["here", "there"],
        "lines": parallel(json!({"reactance": 1, "limit": 10, "phase_shift": 30}), 1.0),
        "agents": [
            {"id": "grid", "kind": "grid", "import_price": 0.3, "export_price": 0.05, "bus": "here"},
            {"id": "plant", "kind": "load", "demand": 2, "bus": "here"},
        ],
    });
    let outcome = attempt(1, case).unwrap();
    let [violation] = &outcome.violations[..] else { panic!("{:?}", outcome.violations) };
    assert_eq!((violation.kind, violation.id.as_deref()), (ViolationKind::Line, Some("limited")));
    assert!((violation.amount - 5.0).abs() < 1e-4);
}

#[test]
fn a_storage_unit_is_not_drained_below_a_floor_that_rises() {
    let agents = json!([
        {"id": "plant", "kind": "load", "demand": [0, 0, 40, 0]},
        {"id": "battery", "kind": "storage", "capacity": 100, "initial_energy": 60, "max_charge": 100,
         "max_discharge": 100, "min_energy": [0, 50, 50, 0], "final_energy": 0},
    ]);
    let outcome = attempt(4, json!({"agents": agents})).unwrap();
    assert_eq!(outcome.status, Status::Infeasible);
    assert!((outcome.agents["battery"].energy.as_ref().unwrap()[2] - 50.0).abs() < 1e-4);
}

#[test]
fn a_surplus_that_only_dumping_could_absorb_is_proven_infeasible() {
    let agents = json!([
        {"id": "plant", "kind": "load", "demand": 20},
        {"id": "genset", "kind": "generator", "min_power": 21.5, "max_power": 50, "cost": {"linear": 1}},
        {"id": "battery", "kind": "storage", "capacity": 100, "initial_energy": 50, "max_charge": 20,
         "max_discharge": 20, "charge_efficiency": 0.9, "discharge_efficiency": 0.9},
    ]);
    let outcome = attempt(48, json!({"agents": agents})).unwrap();
    assert_eq!((outcome.status, outcome.violations[0].kind), (Status::Infeasible, ViolationKind::Surplus));
}

#[test]
fn a_target_that_the_cap_rules_out_names_the_cap() {
    let agents = json!([
        {"id": "grid", "kind": "grid", "import_price": 0.3, "emissions": {"linear": 1}},
        {"id": "van", "kind": "flexible_load", "energy": 10, "max_power": 20},
    ]);
    let outcome = attempt(1, json!({"agents": agents, "emission_cap": {"total": 5}})).unwrap();
    let message = &outcome.violations[0].message;
    assert!(message.contains("'van' is 5 kWh short") && message.contains("the cap is reached"), "{message}");
}
