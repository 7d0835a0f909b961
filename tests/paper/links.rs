//! Dispatch over `links`, against the same case without them.

use std::ops::ControlFlow;

use ducagrid::case::{self, Case, Limits, SeriesSet};
use ducagrid::dispatch::{self, Options, Outcome, Progress, SolveError, Status};
use ducagrid::duca::{Graph, Setting};
use serde_json::{Value, json};

pub fn read(case: &Value) -> Case {
    case::from_value(case, &SeriesSet::default(), &Limits::default()).unwrap()
}

pub fn solve(case: &Value) -> Outcome {
    dispatch::solve(&read(case), Options::default()).unwrap()
}

pub fn linked(case: &Value, graph: &Graph, solver: Value) -> Value {
    let id = |agent: usize| &case["agents"][agent]["id"];
    let mut linked = case.clone();
    linked["links"] = graph.links().map(|(i, j)| json!([id(i), id(j)])).collect();
    linked["solver"] = solver;
    linked
}

/// Every kind of agent, on a loop of three buses with a spur. A line, the reserve and both caps bind.
fn village() -> Value {
    json!({
        "horizon": {"start": "2031-03-04T06:00:00Z", "step_minutes": 30, "steps": 6},
        "buses": ["north", "east", "south", "farm"],
        "lines": [
            {"id": "ne", "from": "north", "to": "east", "reactance": 1, "limit": 38},
            {"id": "es", "from": "east", "to": "south", "reactance": 2},
            {"id": "sn", "from": "south", "to": "north", "reactance": 1.5, "limit": 60},
            {"id": "spur", "from": "south", "to": "farm", "limit": 25},
        ],
        "reserve": 55,
        "emission_cap": {"total": 62, "rate": 27},
        "agents": [
            {"id": "tie", "kind": "grid", "bus": "north", "import_price": [0.1, 0.12, 0.3, 0.34, 0.2, 0.1],
             "export_price": 0.04, "emissions": {"linear": 0.35}, "peak_charge": {"price": 0.05}},
            {"id": "diesel", "kind": "generator", "bus": "east", "max_power": 50, "ramp_up": 30, "ramp_down": 30,
             "cost": {"linear": 0.18, "quadratic": 0.001}, "emissions": {"linear": 0.6, "quadratic": 0.002}},
            {"id": "biogas", "kind": "generator", "bus": "south", "max_power": 40, "cost": {"linear": 0.45}},
            {"id": "roof", "kind": "renewable", "bus": "farm", "available": [0, 12, 44, 50, 18, 2]},
            {"id": "homes", "kind": "load", "bus": "east", "demand": [62, 75, 90, 84, 104, 70],
             "shed_cost": {"linear": 3}},
            {"id": "dairy", "kind": "load", "bus": "south", "demand": 9},
            {"id": "pump", "kind": "flexible_load", "bus": "farm", "energy": 12, "max_power": 10},
            {"id": "store", "kind": "storage", "bus": "south", "capacity": 20, "initial_energy": 8,
             "max_charge": 12, "max_discharge": 12, "charge_efficiency": 0.94, "discharge_efficiency": 0.94},
        ],
    })
}

fn on_a_ring(case: &Value, solver: Value) -> Value {
    linked(case, &Graph::ring(case["agents"].as_array().unwrap().len()).unwrap(), solver)
}

#[track_caller]
fn assert_same_optimum(case: &Value, best: &Outcome) -> Outcome {
    let (outcome, solver) = (solve(case), &case["solver"]);
    let money = 5e-6 * best.cost.abs();
    assert_eq!((outcome.status, &outcome.warnings), (Status::Optimal, &best.warnings), "{solver}");
    assert!((outcome.cost - best.cost).abs() <= money, "{solver}: {} against {}", outcome.cost, best.cost);
    assert!(outcome.lower_bound.unwrap() <= best.cost + money, "{solver}");
    outcome
}

#[test]
fn every_setting_finds_the_optimum_on_every_shape() {
    let best = solve(&village());
    let binds = |prices: &[f64]| prices.iter().any(|price| *price > 1e-3);
    assert!(binds(&best.lines["ne"].price) && binds(&best.lines["spur"].price), "{:?}", best.lines);
    assert!(binds(best.emission_price.as_ref().unwrap()) && binds(best.reserve_price.as_ref().unwrap()));
    for graph in [Graph::ring(8), Graph::path(8), Graph::star(8)].map(Result::unwrap) {
        for setting in Setting::ALL {
            let outcome =
                assert_same_optimum(&linked(&village(), &graph, json!({"setting": setting})), &best);
            assert!(outcome.solver.consensus_error.unwrap() < 0.01, "{setting:?}");
            let least = 2 * 6 * graph.links().count() as u64 * outcome.solver.iterations;
            assert!(outcome.solver.numbers_exchanged.unwrap() > least);
        }
    }
}

#[test]
fn the_users_own_choices_converge_too() {
    let mut case = village();
    case["agents"][0]["import_limit"] = json!(90);
    case["agents"][0]["export_limit"] = json!(90);
    let best = solve(&case);
    assert_eq!(
        assert_same_optimum(&on_a_ring(&case, json!({"algorithm": "duca"})), &best).solver.algorithm,
        "duca"
    );
    let fixed = assert_same_optimum(&on_a_ring(&case, json!({"rho": 80, "alpha": 1e-4})), &best);
    assert_eq!(fixed.solver.step_scale, 80.0);
    assert_same_optimum(&on_a_ring(&case, json!({"accelerate": false})), &best);
}

#[test]
fn an_agent_on_its_own_needs_no_links() {
    let case = json!({
        "horizon": village()["horizon"],
        "agents": [{"id": "only", "kind": "generator", "min_power": -5, "max_power": 5, "cost": {"constant": 2, "linear": 1}}],
    });
    assert_eq!(
        assert_same_optimum(&on_a_ring(&case, json!({})), &solve(&case)).solver.numbers_exchanged,
        Some(0)
    );
}

#[test]
fn limits_and_the_observer_stop_a_solve() {
    let cut_short = solve(&on_a_ring(&village(), json!({"max_iterations": 7})));
    assert_eq!((cut_short.status, cut_short.solver.iterations), (Status::NotConverged, 7));
    assert!(
        cut_short.lower_bound.unwrap() <= solve(&village()).cost
            && cut_short.solver.consensus_error > Some(0.0)
    );
    let late = solve(&on_a_ring(&village(), json!({"time_limit_seconds": 1e-9})));
    assert_eq!((late.status, late.solver.iterations), (Status::NotConverged, 1));

    let mut observer =
        |at: &Progress| if at.iteration < 30 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
    let mut options = Options::default();
    options.observer = Some(&mut observer);
    assert!(matches!(
        dispatch::solve(&read(&on_a_ring(&village(), json!({}))), options),
        Err(SolveError::Cancelled)
    ));
}

#[test]
fn infeasible_cases_are_handed_over_with_a_warning() {
    let mut short = village();
    short["agents"][5]["demand"] = json!(500);
    let mut paid_to_waste = village();
    paid_to_waste["agents"] = json!([
        {"id": "tie", "kind": "grid", "bus": "north", "import_price": -0.2, "import_limit": 30},
        {"id": "store", "kind": "storage", "bus": "north", "capacity": 4, "initial_energy": 4,
         "max_charge": 12, "max_discharge": 12, "charge_efficiency": 0.8},
        {"id": "lamp", "kind": "load", "bus": "north", "demand": 3},
    ]);
    paid_to_waste["reserve"] = Value::Null;
    for case in [short, paid_to_waste] {
        let (outcome, best) = (solve(&on_a_ring(&case, json!({}))), solve(&case));
        assert_ne!(outcome.status, Status::NotConverged);
        assert_eq!((outcome.status, outcome.cost), (best.status, best.cost));
        assert!(outcome.warnings.last().unwrap().contains("without the links"));
    }
}

#[test]
fn duca_refuses_a_grid_connection_without_limits() {
    let refusal = dispatch::admit(&read(&on_a_ring(&village(), json!({"algorithm": "duca"})))).unwrap_err();
    assert_eq!(refusal.faults[0].path, "agents[0].import_limit");
    assert!(
        refusal.faults[0].message.contains("'tie' is unbounded") && refusal.to_string().contains("pro_duca")
    );
}

#[test]
fn a_case_too_large_is_refused_with_the_cure() {
    let agents: Vec<_> =
        (0..6000).map(|i| json!({"id": i.to_string(), "kind": "renewable", "available": 1})).collect();
    let case = json!({"horizon": {"start": "2031-03-04T06:00:00Z", "step_minutes": 15, "steps": 672}, "agents": agents});
    assert!(dispatch::admit(&read(&case)).is_ok());
    let refusal = dispatch::admit(&read(&on_a_ring(&case, json!({})))).unwrap_err();
    assert_eq!(refusal.faults[0].path, "links");
    assert!(refusal.faults[0].message.contains("Remove links"));
}
