//! A small stored microgrid for the tests.

use chrono::{DateTime, DurationRound, TimeDelta, Timelike, Utc};
use ducagrid_testkit::harness::{Client, eventually};
use serde_json::{Value, json};

pub const PATH: &str = "/v1/microgrids/site";

/// Steps of six hours, in a zone where it is about 14:00, so that no step ends during a test.
pub fn definition() -> Value {
    let behind = (i64::from(Utc::now().hour()) - 14 + 12).rem_euclid(24) - 12;
    json!({
        "timezone": format!("Etc/GMT{behind:+}"),
        "horizon": {"step_minutes": 360, "steps": 4},
        "agents": [
            {"id": "load", "kind": "load", "demand": {"series": "demand"}},
            {"id": "battery", "kind": "storage", "capacity": 100, "initial_energy": 20, "max_charge": 5,
             "max_discharge": 5, "charge_efficiency": 0.9},
            {"id": "utility", "kind": "grid", "import_price": {"series": "price"}},
        ],
    })
}

/// Stores the microgrid with two days of data, in which power is cheap for the next few hours.
pub fn store(client: &Client, path: &str, definition: &Value) {
    client.put(path, definition).expect(201);
    let start = Utc::now().duration_trunc(TimeDelta::hours(1)).unwrap() - TimeDelta::hours(6);
    let series = |values: Value| json!({"start": start, "step_minutes": 600, "values": values});
    let data = json!({"demand": series(json!([10, 12, 14, 11, 10])), "price": series(json!([0.1, 0.5, 0.3, 0.2, 0.4]))});
    client.post(&format!("{path}/series"), &data).expect(200);
}

pub fn dispatch(client: &Client, body: Value) -> Value {
    client.post(&format!("{PATH}/dispatches"), &body).expect(201)
}

pub fn case(client: &Client, dispatch: &Value) -> Value {
    client.get(&format!("/v1/dispatches/{}/case", dispatch["id"].as_str().unwrap())).expect(200)
}

pub fn setpoints(client: &Client) -> Value {
    client.get(&format!("{PATH}/setpoints")).expect(200)
}

pub fn time(value: &Value) -> DateTime<Utc> {
    value.as_str().unwrap().parse().unwrap()
}

/// The job, once its last run is in `state`.
pub fn job_with_run(client: &Client, state: &str) -> Value {
    eventually("the job's run", || {
        Some(client.get(&format!("{PATH}/job")).expect(200)).filter(|job| job["last_run"]["state"] == state)
    })
}
