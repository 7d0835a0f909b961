//! Made-up sites. Each is a microgrid, and becomes a case once it has a start.

use chrono::{DurationRound, TimeDelta, Utc};
use serde_json::{Value, json};

use crate::harness::{Client, Service, free_port};

/// An id that means something in HTML, SVG, SQL and Grafana.
pub const ODD_ID: &str = r#"<img src=x onerror=alert(1)>"'&</title></svg><script>hit=1</script>$__time(x)"#;
pub const PASSWORD: &str = r#"it's \ "odd" $$ %L;"#;

/// A load of `demand`, solar power and a battery, behind a grid connection of 20 kW.
pub fn small(demand: Value) -> Value {
    json!({
        "timezone": "Asia/Tokyo",
        "horizon": {"step_minutes": 30, "steps": 6},
        "buses": ["street", "yard"],
        "lines": [{"id": "cable", "from": "street", "to": "yard", "limit": 12}],
        "agents": [
            {"id": "utility", "kind": "grid", "bus": "street", "import_price": 0.3, "import_limit": 20,
             "emissions": {"linear": 0.4}},
            {"id": "roof", "kind": "renewable", "bus": "yard", "available": 2},
            {"id": "diesel", "kind": "generator", "bus": "yard", "max_power": 8,
             "cost": {"linear": 0.5, "quadratic": 0.02}, "emissions": {"linear": 0.7}},
            {"id": ODD_ID, "kind": "storage", "bus": "yard", "capacity": 6, "initial_energy": 3,
             "max_charge": 4, "max_discharge": 4, "charge_efficiency": 0.95},
            {"id": "hall", "kind": "load", "bus": "yard", "demand": demand},
        ],
    })
}

/// A feeder with a grid connection at its head, and a load, solar power and a battery at each other bus.
pub fn feeder(houses: usize, steps: usize, sun: Value) -> Value {
    let buses: Vec<String> = (0..=houses).map(|house| format!("bus {house}")).collect();
    let mut agents = vec![json!({
        "id": "utility", "kind": "grid", "bus": "bus 0", "import_price": 0.3, "export_price": 0.05,
        "emissions": {"linear": 0.4},
    })];
    let mut lines = Vec::new();
    for (house, bus) in buses.iter().enumerate().skip(1) {
        agents.extend([
            json!({"id": format!("house {house}"), "kind": "load", "bus": bus, "demand": 1.0 + 0.01 * house as f64}),
            json!({"id": format!("roof {house}"), "kind": "renewable", "bus": bus, "available": sun}),
            json!({"id": format!("battery {house}"), "kind": "storage", "bus": bus, "capacity": 4,
                   "initial_energy": 1, "max_charge": 1, "max_discharge": 1, "charge_efficiency": 0.9}),
        ]);
        lines.push(json!({"id": format!("line {house}"), "from": "bus 0", "to": bus, "limit": 2.1 + 0.3 * house as f64}));
    }
    let horizon = json!({"step_minutes": 15, "steps": steps});
    json!({"timezone": "Europe/Berlin", "horizon": horizon, "buses": buses, "lines": lines, "agents": agents})
}

/// `site` as a case that starts at 09:00 in Tokyo, and 02:00 in Berlin.
pub fn case(mut site: Value) -> Value {
    site["horizon"]["start"] = json!("2026-06-01T00:00:00Z");
    site
}

/// Stores a microgrid, or changes it, and returns its path.
pub fn store(client: &Client, name: &str, site: &Value) -> String {
    let path = format!("/v1/microgrids/{name}");
    let reply = client.put(&path, site);
    assert!(reply.status < 300, "{}", reply.text());
    path
}

/// Stores a site whose roof is forecast, with two weeks of its past and a weather forecast that explains it. Returns its path.
pub fn with_weather(client: &Client, name: &str) -> String {
    let available = json!({"series": "sun", "forecast": true, "predictors": ["irradiance"]});
    let site = json!({"timezone": "UTC", "horizon": {"step_minutes": 60, "steps": 12}, "agents": [
        {"id": ODD_ID, "kind": "renewable", "available": available},
        {"id": "hall", "kind": "load", "demand": 3},
        {"id": "battery", "kind": "storage", "capacity": 6, "initial_energy": 3, "max_charge": 4, "max_discharge": 4},
        {"id": "utility", "kind": "grid", "import_price": 0.3, "export_price": 0.05}]});
    let (path, past) = (store(client, name, &site), 14 * 24);
    let start = Utc::now().duration_trunc(TimeDelta::hours(1)).expect("an hour") - TimeDelta::hours(past);
    let irradiance =
        |hour: i64| (100 * (6 - (hour % 24 - 7).abs()).max(0) * (3 + hour / 24 * 3 % 7)) as f64 / 7.0;
    let series = |values: Vec<f64>| json!({"start": start, "step_minutes": 60, "values": values});
    let sun = (0..past).map(|hour| irradiance(hour) / 100.0 + 0.01 * (hour % 5) as f64).collect();
    let data = json!({"sun": series(sun), "irradiance": series((0..past + 24).map(irradiance).collect())});
    post(client, &format!("{path}/series"), data);
    path
}

/// Posts something that must be accepted.
pub fn post(client: &Client, path: &str, body: Value) -> Value {
    let reply = client.post(path, &body);
    assert!(reply.status < 300, "{}", reply.text());
    reply.expect(reply.status)
}

/// A service whose private cluster has a port for Grafana, and that port.
pub fn service_for_grafana() -> (Service, u16) {
    let port = free_port();
    (Service::start(&["--grafana-port", &port.to_string(), "--grafana-password", PASSWORD]), port)
}
