//! Made-up cases and microgrids, for these tests and the service's benchmark.

use std::f64::consts::PI;

use serde_json::{Value, json};

/// A site's day in hours: a load, PV, a battery and a grid connection. Each `variant` differs.
pub fn site(variant: usize) -> Value {
    let hourly = |value: &dyn Fn(f64) -> f64| (0..24).map(|hour| value(f64::from(hour))).collect::<Vec<_>>();
    let shift = variant as f64;
    let demand =
        hourly(&|hour| 380.0 - 150.0 * (PI * (hour - 2.0) / 12.0).cos() + 30.0 * (hour + shift).sin());
    let sun = hourly(&|hour| (450.0 + 200.0 * shift.cos()) * (PI * (hour - 6.0) / 12.0).sin().max(0.0));
    let price = hourly(&|hour| [0.18, 0.31, 0.27, 0.52][hour as usize / 6]);
    json!({
        "name": format!("site {variant}"),
        "horizon": {"start": "2026-03-02T00:00:00Z", "step_minutes": 60, "steps": 24},
        "agents": [
            {"id": "works", "kind": "load", "demand": demand, "shed_cost": {"linear": 8}},
            {"id": "roof", "kind": "renewable", "available": sun},
            {"id": "battery", "kind": "storage", "capacity": 1200, "min_energy": 200, "initial_energy": 300,
             "max_charge": 320, "max_discharge": 320, "charge_efficiency": 0.93, "discharge_efficiency": 0.93,
             "cycle_cost": 0.02},
            {"id": "mains", "kind": "grid", "import_price": price, "export_price": 0.03, "import_limit": 1500,
             "export_limit": 900, "emissions": {"linear": 0.25}},
        ],
    })
}

/// The same site as a microgrid, with the series `demand`, `sun` and `price` in place of its lists.
pub fn microgrid(step_minutes: u32) -> Value {
    let mut microgrid = site(0);
    microgrid["horizon"] = json!({"step_minutes": step_minutes, "steps": 24});
    microgrid["timezone"] = json!("UTC");
    for (agent, field, series) in
        [(0, "demand", "demand"), (1, "available", "sun"), (3, "import_price", "price")]
    {
        microgrid["agents"][agent][field] = json!({"series": series});
    }
    microgrid
}

/// The series of [`microgrid`], from the last midnight for three days.
pub fn forecasts(variant: usize) -> Value {
    let site = site(variant);
    let series = |agent: usize, field: &str| {
        let values: Vec<_> =
            site["agents"][agent][field].as_array().unwrap().iter().cycle().take(72).collect();
        json!({"start": chrono::Utc::now().format("%FT00:00:00Z").to_string(), "step_minutes": 60, "values": values})
    };
    json!({"demand": series(0, "demand"), "sun": series(1, "available"), "price": series(3, "import_price")})
}

/// A case that fills every part of a result, across a clock change, with ids that are awkward as text.
pub fn network() -> Value {
    json!({
        "name": "'; drop table dispatches; --",
        "timezone": "Europe/Berlin",
        "horizon": {"start": "2026-03-29T00:00:00+01:00", "step_minutes": 60, "steps": 4},
        "buses": ["west", "east", "NULL"],
        "lines": [
            {"id": "w{e}", "from": "west", "to": "east", "reactance": 0.1, "limit": [30, 30, 25, 25]},
            {"id": "e-n", "from": "east", "to": "NULL", "reactance": 0.2, "limit": 80},
            {"id": "n-w", "from": "NULL", "to": "west", "reactance": 0.3},
        ],
        "emission_cap": {"total": 120, "rate": 45},
        "reserve": 15,
        "agents": [
            {"id": "zoë, \"the\" load", "kind": "load", "bus": "east", "demand": [70, 85, 90, 60], "shed_cost": {"linear": 3}},
            {"id": "=1+1", "kind": "generator", "bus": "east", "max_power": 70,
             "cost": {"linear": 0.2, "quadratic": 0.001}, "emissions": {"linear": 0.7}},
            {"id": "wind", "kind": "renewable", "bus": "west", "available": [90, 20, 5, 40]},
            {"id": "battery", "kind": "storage", "bus": "NULL", "capacity": 50, "initial_energy": 10,
             "max_charge": 20, "max_discharge": 20, "charge_efficiency": 0.9},
            {"id": "pump", "kind": "flexible_load", "bus": "west", "energy": 12, "max_power": 6},
            {"id": "a grid", "kind": "grid", "bus": "west", "import_price": [0.1, 0.3, 0.5, 0.3]},
        ],
    })
}

/// A case whose steps are so short that it runs until it is stopped.
pub fn endless() -> Value {
    let mut case = site(0);
    case["solver"] = json!({"alpha": 1e9, "rho": 1, "accelerate": false, "max_iterations": 1_000_000_000_000u64, "time_limit_seconds": 3000});
    case
}
