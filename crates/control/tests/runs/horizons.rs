//! Horizons of blocks, and what clients see of a run's exact steps.

use super::*;
use ducagrid_control::publish;

fn with_horizon(horizon: Value) -> Value {
    let agents = json!([
        {"id": "hall", "kind": "load", "demand": {"series": "demand", "forecast": true}},
        {"id": "utility", "kind": "grid", "import_price": 0.3, "peak_charge": {"price": 9, "interval_minutes": 15}},
    ]);
    json!({"timezone": "Europe/Berlin", "horizon": horizon, "agents": agents})
}

fn two_days() -> TestSite {
    let blocks = json!([{"step_minutes": 5, "steps": 12}, {"step_minutes": 60, "steps": 47}]);
    let mut site = TestSite::new(with_horizon(json!({"blocks": blocks})));
    site.forecast("demand", "05-20 00:00", &office_hours());
    site
}

#[test]
fn long_steps_keep_to_the_local_clock() {
    let site = two_days();
    for (now, start, short_steps) in [
        ("06-01 10:00", "06-01 10:00", 12),
        ("06-01 10:22", "06-01 10:20", 20),
        ("10-25 23:55", "10-25 23:55", 13),
    ] {
        let PreparedRun { case, published, .. } = site.prepare(RunTrigger::Now(at(now))).unwrap();
        let blocks = json!([{"step_minutes": 5, "steps": short_steps}, {"step_minutes": 60, "steps": 47}]);
        assert_eq!((published.span(0).0, &json!(published)["blocks"]), (at(start), &blocks));
        assert_eq!((case.horizon.span(0).0, case.horizon.end()), (at(now), published.end()));
    }
}

#[test]
fn a_forecast_and_a_demand_interval_hold_on_long_steps_that_are_cut() {
    let mut site = two_days();
    let (from, until) = (at("06-01 14:07"), at("06-01 14:52"));
    site.overrides.push(Override {
        target: OverrideTarget::Agent("hall".into()),
        from,
        until,
        power: Some(-100.0),
    });
    let (outcome, setpoints) = solve(&site.case(RunTrigger::Now(at("06-01 06:22"))).0, &site.overrides);
    let import = |time| setpoints.at(at(time)).unwrap().powers[1].round();
    assert_eq!(
        ["06-01 06:30", "06-01 09:30", "06-01 14:06", "06-01 14:07", "06-02 20:00"].map(import),
        [10.0, 60.0, 60.0, 100.0, 10.0]
    );
    assert!(outcome.warnings.iter().all(|warning| !warning.contains("intervals")), "{:?}", outcome.warnings);
}

#[test]
fn a_wrong_horizon_names_its_field_and_its_cure() {
    for (horizon, path, cure) in [
        (json!({"steps": 4}), "horizon.step_minutes", "or give 'blocks'"),
        (json!({"step_minutes": 15}), "horizon.steps", "or give 'blocks'"),
        (json!({"blocks": []}), "horizon.blocks", "add a block"),
        (json!({"blocks": [{"step_seconds": 90, "steps": 4}]}), "horizon.blocks[0]", "from 1 to 1440"),
        (json!({"blocks": [{"step_minutes": 2880, "steps": 4}]}), "horizon.blocks[0]", "from 1 to 1440"),
    ] {
        let faults = Microgrid::read(with_horizon(horizon), &Limits::default()).unwrap_err().faults;
        assert!(
            faults.len() == 1 && faults[0].path == path && faults[0].message.contains(cure),
            "{faults:?}"
        );
    }
}

#[test]
fn clients_get_one_value_for_each_step_of_the_microgrid() {
    let session = json!({"from": at("06-01 10:20"), "until": at("06-01 11:30"), "energy": 77.0 / 6.0});
    let mut site = TestSite::hourly(
        3,
        json!([
            {"id": "van", "kind": "flexible_load", "max_power": 11, "sessions": [session]},
            {"id": "b", "kind": "storage", "capacity": 9, "initial_energy": 6, "final_energy": 0, "max_charge": 0, "max_discharge": 8, "cycle_cost": 1},
            {"id": "u", "kind": "grid", "import_price": 0.3, "emissions": {"linear": 0.6}},
        ]),
    );
    let (from, until) = (at("06-01 10:30"), at("06-01 10:45"));
    site.overrides.push(Override {
        target: OverrideTarget::Agent("b".into()),
        from,
        until,
        power: Some(8.0),
    });
    let PreparedRun { case, published, .. } = site.prepare(RunTrigger::Now(at("06-01 10:20"))).unwrap();
    assert_eq!(case.horizon.steps, 6);

    let result = json!(publish::outcome(&solve(&case, &site.overrides).0, &published));
    let horizon = json!({"start": "2025-06-01T10:00:00+02:00", "step_minutes": 60, "steps": 3});
    assert_eq!(result["horizon"], horizon);
    let rounded = |list: &Value| {
        Vec::from_iter(
            list.as_array().unwrap().iter().map(|value| (1e2 * value.as_f64().unwrap()).round() / 1e2),
        )
    };
    let agents = &result["agents"];
    assert_eq!(rounded(&agents["van"]["power"]), [-11.0, -5.5, 0.0]);
    assert_eq!(
        [rounded(&agents["b"]["power"]), rounded(&agents["b"]["energy"])],
        [[3.0, 0.0, 0.0], [4.0; 3]]
    );
    assert_eq!(rounded(&agents["u"]["emissions"]), [3.2, 3.3, 0.0]);

    let merged: Value = serde_json::from_str(&publish::case(&case, &published).unwrap().to_json()).unwrap();
    assert_eq!(
        (&merged["horizon"], rounded(&merged["agents"][0]["max_power"])),
        (&horizon, vec![11.0, 5.5, 0.0])
    );
    assert_near(&merged["agents"][0]["sessions"][0]["energy"], 77.0 / 6.0);
}
