//! A horizon of unequal steps.

use ducagrid::case::Case;
use ducagrid::dispatch::{Options, Outcome, solve};
use serde_json::{Value, json};

fn case(mut horizon: Value) -> String {
    horizon["start"] = json!("2026-06-01T06:00:00Z");
    let agents = json!([{"id": "hall", "kind": "load", "demand": [6, 6, 2]}, {"id": "grid", "kind": "grid", "import_price": 1}]);
    json!({"horizon": horizon, "agents": agents}).to_string()
}

#[test]
fn a_result_has_the_blocks_of_its_case_and_may_give_them_back() {
    let blocks = json!([{"step_minutes": 5, "steps": 2}, {"step_minutes": 60, "steps": 1}]);
    let given = Case::from_json(&case(json!({"blocks": blocks}))).unwrap();
    let outcome = solve(&given, Options::default()).unwrap();
    assert!((outcome.cost - 3.0).abs() < 1e-5, "{}", outcome.cost);

    let horizon = json!(outcome)["horizon"].clone();
    assert_eq!(
        (&horizon["blocks"], &horizon["step_minutes"], &horizon["steps"]),
        (&blocks, &json!(5), &json!(3))
    );
    assert_eq!(serde_json::from_value::<Outcome>(json!(outcome)).unwrap(), outcome);
    assert_eq!(Case::from_json(&case(horizon)).unwrap(), given);
}

#[test]
fn a_wrong_horizon_is_refused_by_field() {
    let three = json!({"step_minutes": 5, "steps": 3});
    for (horizon, words) in [
        (json!({"steps": 3}), "horizon.step_minutes: this field is missing; add it, or give 'blocks'"),
        (json!({"blocks": []}), "horizon.blocks: the list is empty"),
        (json!({"blocks": [{"step_minutes": 5}]}), "horizon.blocks[0].steps"),
        (json!({"blocks": [{"step_minutes": 0, "steps": 3}]}), "horizon.blocks[0].step_minutes"),
        (json!({"blocks": [three], "steps": 4}), "horizon.steps: 'blocks' make this 3"),
        (json!({"blocks": [three, three]}), "agents[0].demand"),
        (json!({"blocks": [three, {"step_minutes": 5, "steps": 1e15}]}), "steps"),
        (json!({"blocks": [{"step_minutes": 527_040, "steps": 19_000}]}), "horizon"),
    ] {
        let refusal = Case::from_json(&case(horizon)).unwrap_err().to_string();
        assert!(refusal.contains(words), "{refusal}");
    }
}
