//! What gives way to what, in small cases whose answers are worked out by hand.

use ducagrid_testkit::central::answer::Answer;
use serde_json::{Value, json};

use crate::trial::Trial;

fn hourly(steps: usize, agents: Value) -> Value {
    json!({"horizon": {"start": "2026-04-20T00:00:00Z", "step_minutes": 60, "steps": steps}, "agents": agents})
}

fn answer(case: &Value) -> Answer {
    Trial::new(String::new(), case.clone()).answer().unwrap()
}

#[track_caller]
fn assert_near(found: &[f64], wanted: &[f64]) {
    let is_near = found.iter().zip(wanted).all(|(found, wanted)| (found - wanted).abs() < 5e-3);
    assert!(is_near && found.len() == wanted.len(), "{found:?} for {wanted:?}");
}

/// A tank without losses, which a kWh warms by a kelvin.
fn tank(gains: Value, import_limit: Value) -> Value {
    hourly(
        4,
        json!([{"id": "grid", "kind": "grid", "import_price": 0.2, "import_limit": import_limit},
        {"id": "tank", "kind": "thermal_load", "max_power": 9, "heat_capacity": 1, "loss": 0, "ambient": 0, "gains": gains,
         "initial_temperature": 20, "min_temperature": 20, "max_temperature": 22}]),
    )
}

#[test]
fn a_floor_is_not_given_up_to_shrink_an_overshoot() {
    let answer = answer(&tank(json!([-1, 5, 0, 0]), json!(50)));
    assert_near(answer.agents["tank"].temperature.as_ref().unwrap(), &[20.0, 25.0, 25.0, 25.0]);
    assert!(
        answer.violations.len() == 1 && answer.violations[0].message.contains("it has no cooling"),
        "{answer:?}"
    );
}

#[test]
fn a_ceiling_is_not_given_up_to_shrink_a_miss() {
    let answer = answer(&tank(json!([0, -5, 0, 0]), json!([50, 0, 0, 0])));
    assert_near(answer.agents["tank"].temperature.as_ref().unwrap(), &[22.0, 17.0, 17.0, 17.0]);
}

#[test]
fn a_deficit_that_stands_is_reported_once() {
    let answer = answer(&hourly(
        6,
        json!([{"id": "grid", "kind": "grid", "import_price": 0.2},
        {"id": "van", "kind": "storage", "capacity": 60, "initial_energy": 0, "max_charge": [10, 10, 0, 0, 0, 0],
         "max_discharge": 0, "min_energy": [0, 0, 50, 50, 50, 50]}]),
    ));
    assert_near(&Vec::from_iter(answer.violations.iter().map(|violation| violation.amount)), &[30.0]);
    assert!(answer.violations[0].message.starts_with("From 03:00 to 06:00"), "{answer:?}");
}

#[test]
fn a_large_miss_does_not_excuse_a_dear_schedule() {
    let prices: Vec<f64> = (0..48).map(|hour| 0.25 + 0.1 * (f64::from(hour) * 0.7).sin()).collect();
    let cost = |energy: f64| {
        answer(&hourly(48, json!([{"id": "grid", "kind": "grid", "import_price": prices},
            {"id": "pump", "kind": "flexible_load", "energy": 60, "min_power": 3, "max_power": 5, "commitment": {"start_cost": 0.05}},
            {"id": "kiln", "kind": "flexible_load", "energy": energy, "max_power": 0}]))).cost
    };
    let (usual, with_miss) = (cost(0.0), cost(2000.0));
    assert!(with_miss <= 1.01 * usual, "{with_miss} for {usual}");
}

#[test]
fn held_energy_gives_way_to_demand_and_peaks_but_not_to_prices_also_over_links() {
    let peak = json!({"price": 9, "already_reached": 6});
    for (import_limit, peak_charge, given) in [(50, Value::Null, 0.0), (6, Value::Null, 4.0), (50, peak, 4.0)]
    {
        for links in [Value::Null, json!([["grid", "hall"], ["hall", "battery"]])] {
            let mut case = hourly(
                2,
                json!([
                {"id": "grid", "kind": "grid", "import_price": [0.5, 0.1], "import_limit": import_limit, "peak_charge": peak_charge},
                {"id": "hall", "kind": "load", "demand": [10, 2], "shed_cost": {"linear": 50}},
                {"id": "battery", "kind": "storage", "capacity": 4, "initial_energy": 4, "held_energy": 4, "max_charge": 9, "max_discharge": 9}]),
            );
            case["links"] = links;
            let answer = answer(&case);
            assert_near(&answer.agents["battery"].power, &[given, -given]);
            let is_warned = answer.warnings.iter().any(|warning| warning.contains("holds none back"));
            assert!(answer.status == "optimal" && is_warned == (given > 0.0), "{answer:?}");
        }
    }
}

#[test]
fn a_hold_gives_way_to_load_that_could_be_shed_also_over_links() {
    for links in [Value::Null, json!([["grid", "hall"], ["hall", "battery"]])] {
        let mut case = hourly(
            3,
            json!([{"id": "grid", "kind": "grid", "import_price": 0.2, "import_limit": 10},
            {"id": "hall", "kind": "load", "demand": [2, 8, 13], "shed_cost": {"linear": 1}},
            {"id": "battery", "kind": "storage", "capacity": 40, "initial_energy": 0, "max_charge": 9, "max_discharge": 9}]),
        );
        case["holds"] = json!([{"agent": "battery", "from": "2026-04-20T00:00:00Z", "until": "2026-04-20T03:00:00Z", "power": -5}]);
        case["links"] = links;
        let answer = answer(&case);
        assert_near(&answer.agents["battery"].power, &[-5.0, -2.0, 3.0]);
        assert!(answer.status == "optimal" && answer.warnings.len() == 1, "{answer:?}");
    }
}
