//! Tie-breaks among the cheapest schedules, and the minimum state of charge by step.

use ducagrid_testkit::central::answer::Answer;
use serde_json::{Value, json};

use crate::trial::Trial;

fn case(agents: Value, solver: Value) -> Trial {
    let horizon = json!({"start": "2026-06-16T00:00:00Z", "step_minutes": 60, "steps": 6});
    Trial::new("ties".into(), json!({"horizon": horizon, "agents": agents, "solver": solver}))
}

fn storage(id: &str, energy: f64, efficiency: f64) -> Value {
    json!({"id": id, "kind": "storage", "capacity": 20, "initial_energy": energy, "max_charge": 5, "max_discharge": 5,
           "charge_efficiency": efficiency, "discharge_efficiency": efficiency})
}

fn given(answer: &Answer, ids: &[&str]) -> f64 {
    ids.iter().flat_map(|id| &answer.agents[*id].power).map(|power| power.max(0.0)).sum()
}

#[test]
fn equipment_does_not_work_for_nothing_and_the_proof_stands() {
    let load = json!({"id": "load", "kind": "load", "demand": 1});
    let roof = json!({"id": "roof", "kind": "renewable", "available": [0, 0, 9, 9, 9, 0]});
    let grid = json!({"id": "grid", "kind": "grid", "import_price": 0.3, "export_price": 0});
    let hydro = json!({"id": "a", "kind": "generator", "max_power": 30});
    let cases = [
        (json!([load, roof, grid, storage("a", 5.0, 0.9), storage("b", 15.0, 0.9)]), 3.0),
        (json!([load, grid, storage("a", 5.0, 1.0), storage("b", 15.0, 1.0)]), 0.0),
        (json!([load, roof, grid, hydro, storage("b", 0.0, 0.9)]), 3.0),
    ];
    for (agents, needed) in cases {
        let (answer, _) = case(agents, json!({})).judged().unwrap();
        assert_eq!(answer.status, "optimal");
        assert!((given(&answer, &["a", "b"]) - needed).abs() < 0.01, "{}", given(&answer, &["a", "b"]));
    }
}

#[test]
fn use_first_moves_a_batterys_work_in_time_and_never_raises_the_cost() {
    let mut battery = storage("a", 4.0, 1.0);
    battery["final_energy"] = json!(0);
    let first_two = |prices: Value, first: &str| {
        let agents = json!([{"id": "load", "kind": "load", "demand": 2}, battery, {"id": "grid", "kind": "grid", "import_price": prices}]);
        let (answer, _) = case(agents, json!({"use_first": first})).judged().unwrap();
        assert_eq!(answer.status, "optimal");
        answer.agents["a"].power[..2].iter().sum::<f64>()
    };
    assert!((first_two(json!(0.3), "stores") - 4.0).abs() < 0.01);
    assert!(first_two(json!(0.3), "grid").abs() < 0.01);
    // A difference that is smaller than the preference still decides.
    assert!(first_two(json!([0.3, 0.3, 0.3, 0.3, 0.3001, 0.3001]), "stores") < 0.1);
}

#[test]
fn held_energy_is_kept_unless_demand_would_suffer() {
    let mut battery = storage("a", 10.0, 1.0);
    (battery["final_energy"], battery["held_energy"]) = (json!(0), json!(8));
    let solve = |limit: f64, shed_cost: Value| {
        let grid = json!({"id": "grid", "kind": "grid", "import_price": 0.3, "import_limit": limit});
        let trial = case(
            json!([{"id": "load", "kind": "load", "demand": 2, "shed_cost": shed_cost}, battery, grid]),
            json!({}),
        );
        let outcome = trial.solve(Default::default()).unwrap();
        assert_eq!(outcome.status.name(), "optimal");
        (
            (outcome.cost * 1e3).round() / 1e3,
            outcome.warnings.iter().any(|warning| warning.contains("held_energy")),
        )
    };
    for shed_cost in [Value::Null, json!({"linear": 50})] {
        assert_eq!([solve(5.0, shed_cost.clone()), solve(1.0, shed_cost)], [(3.0, false), (0.6, true)]);
    }
}
