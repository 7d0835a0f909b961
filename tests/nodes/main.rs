//! Nodes as their users meet them: real processes on a real NATS server.
#![cfg(feature = "nats")]

mod access;
mod faults;
mod optimum;
mod privacy;
mod relay;
mod schedules;
#[cfg(feature = "service")]
mod service;

use ducagrid_testkit::rig::Site;
use serde_json::{Value, json};

const NAMES: [&str; 3] = ["hospital", "farm", "campus"];

/// Four hours of three parties, with a grid connection that stays with the coordinator. No two numbers
/// are alike, and no sum is ever of one agent alone.
fn parties() -> (Value, Vec<(String, Vec<Value>)>) {
    let party = |(index, name): (usize, &str)| {
        let vary = |value: f64| value * (1.0137 + 0.2113 * index as f64);
        let id = |what: &str| format!("{what} of {}", index + 1);
        let agents = vec![
            json!({"id": id("heating"), "kind": "load", "demand": ([21.3, 34.7, 52.9, 27.1].map(vary))}),
            json!({"id": id("lighting"), "kind": "load", "demand": vary(6.17), "shed_cost": {"linear": vary(7.7)}}),
            json!({"id": id("panels"), "kind": "renewable", "available": ([31.9, 23.3, 4.3, 1.9].map(vary))}),
            json!({"id": id("engine"), "kind": "generator", "max_power": vary(38.3), "ramp_up": vary(29.9),
                "min_power": vary(1.31),
                "cost": {"linear": vary(0.173), "quadratic": vary(0.00211)}, "emissions": {"linear": vary(0.61)}}),
            json!({"id": id("turbine"), "kind": "generator", "min_power": vary(1.73), "max_power": vary(9.41),
                "cost": {"linear": vary(0.283)}, "emissions": {"linear": vary(0.23)}}),
            json!({"id": id("battery"), "kind": "storage", "capacity": vary(41.3), "initial_energy": vary(11.9),
                "max_charge": vary(13.7), "max_discharge": vary(14.9), "charge_efficiency": vary(0.67),
                "cycle_cost": vary(0.0113)}),
        ];
        (name.to_owned(), agents)
    };
    let case = json!({
        "horizon": {"start": "2027-03-01T10:00:00Z", "step_minutes": 60, "steps": 4},
        "nodes": NAMES,
        "emission_cap": {"total": 90},
        "agents": [{"id": "tie", "kind": "grid", "import_price": [0.15, 0.25, 0.6, 0.3], "import_limit": 90}],
    });
    (case, NAMES.into_iter().enumerate().map(party).collect())
}

/// All of a result that does not depend on the clock or on restarts.
fn substance(mut result: Value) -> Value {
    result["solver"]["seconds"].take();
    result["warnings"].take();
    result
}

/// Checks that each node follows its part of this result, on one bus.
#[track_caller]
fn assert_followed(site: &Site, result: &Value) {
    for name in NAMES {
        let (schedule, told) = (site.schedule(name).expect("a schedule"), &result["nodes"][name]);
        assert_eq!((&schedule["cost"], &schedule["status"]), (&told["cost"], &result["status"]), "{name}");
        for (step, told) in told["power"]["main"].as_array().unwrap().iter().enumerate() {
            let agents = schedule["agents"].as_object().unwrap().values();
            let sum: f64 = agents.map(|agent| agent["power"][step].as_f64().unwrap()).sum();
            assert!((sum - told.as_f64().unwrap()).abs() < 1e-9, "{name} in step {step}");
        }
    }
}
