//! What must hold over many runs in a row, and cannot show in one.

use serde_json::{Value, json};

use crate::replay::{Replay, site};
use crate::{assert_near, number};

fn with_battery(battery: Value) -> Value {
    let mut storage = json!({"id": "battery", "kind": "storage", "capacity": 100, "max_charge": 40, "max_discharge": 40,
                           "charge_efficiency": 0.95, "discharge_efficiency": 0.95});
    storage.as_object_mut().unwrap().extend(battery.as_object().unwrap().clone());
    let load = json!({"id": "load", "kind": "load", "demand": {"series": "demand"}});
    site(24, json!([load, storage, {"id": "grid", "kind": "grid", "import_price": 0.3}]))
}

#[test]
fn charging_to_a_stated_target_is_not_put_off_for_ever() {
    let site = with_battery(json!({"initial_energy": 10, "final_energy": 90, "self_discharge": 0.0001}));
    let replay = Replay::new(&site, &[("demand", &[2.0; 8 * 24])], "--until 2026-06-08");
    assert_eq!(replay.report()["runs"]["statuses"], json!({"optimal": 168}));
    let energy = &replay.schedule()["battery energy"];
    assert_near(energy[23], 90.0, 0.05);
    assert!(energy[23..].iter().all(|energy| *energy > 89.0), "{energy:?}");
}

#[test]
fn a_storage_unit_that_starts_above_its_ceiling_comes_down_as_the_site_can_take_it() {
    let site = with_battery(json!({"initial_energy": 95, "max_energy": 80}));
    let replay = Replay::new(&site, &[("demand", &[2.0; 3 * 24])], "--until 2026-06-03");
    assert_eq!(replay.report()["runs"]["statuses"], json!({"optimal": 48}));
    assert!(replay.schedule()["battery energy"][7..].iter().all(|energy| *energy <= 80.0));
}

#[test]
fn a_short_horizon_keeps_enough_of_the_days_budget_for_the_evening() {
    // The day needs 120 kg from the grid, most of it in the evening. The cheap generator would emit 400.
    let demand: Vec<_> =
        (0..72).map(|hour| if (17..21).contains(&(hour % 24)) { 75.0 } else { 5.0 }).collect();
    let agents = json!([
        {"id": "load", "kind": "load", "demand": {"series": "demand"}},
        {"id": "grid", "kind": "grid", "import_price": 0.3, "emissions": {"linear": 0.3}},
        {"id": "set", "kind": "generator", "max_power": 100, "cost": {"linear": 0.2}, "emissions": {"linear": 1}},
    ]);
    for steps in [1, 4, 12] {
        let mut capped = site(steps, agents.clone());
        capped["emission_cap"] = json!({"daily": 200});
        let report = Replay::new(&capped, &[("demand", &demand)], "--until 2026-06-03").report();
        assert_eq!(report["runs"]["statuses"], json!({"optimal": 48}), "{}", report["runs"]);
        report["days"]
            .as_object()
            .unwrap()
            .values()
            .for_each(|day| assert_near(number(&day["emissions"]), 200.0, 0.05));
    }
}

#[test]
fn a_window_gets_its_energy_whatever_the_horizon_and_the_slots() {
    // Prices fall all night, so each run would rather leave the charging to the next.
    let price: Vec<_> = (0..72).map(|hour| 0.5 - 0.01 * ((hour + 12) % 24) as f64).collect();
    let agents = json!([
        {"id": "van", "kind": "flexible_load", "max_power": 5, "windows": [{"from": "17:40", "until": "03:10", "energy": 44}]},
        {"id": "grid", "kind": "grid", "import_price": {"series": "price"}},
    ]);
    for (steps, every) in [(24, 60), (3, 60), (24, 20), (24, 180)] {
        let flags = format!("--from 2026-06-01T12:00 --until 2026-06-02T12:00 --every-minutes {every}");
        let replay = Replay::new(&site(steps, agents.clone()), &[("price", &price)], &flags);
        let (report, van) = (replay.report(), replay.schedule().remove("van").unwrap());
        assert_eq!(report["runs"]["problems"], json!([]), "{steps} steps, every {every}");
        assert_near(van.iter().sum(), -44.0, 0.01);
        assert!(van[5] >= -5.0 / 3.0 - 1e-6 && van[15] >= -5.0 / 6.0 - 1e-6 && van[16] == 0.0, "{van:?}");
    }
}

#[test]
fn perfect_foresight_pays_each_billing_months_peak() {
    let demand: Vec<_> = (0..96).map(|hour| if hour % 24 == 12 { 30.0 } else { 10.0 }).collect();
    let agents = json!([
        {"id": "load", "kind": "load", "demand": {"series": "demand"}},
        {"id": "grid", "kind": "grid", "import_price": 0.1, "peak_charge": {"price": 5, "billing_day": 3}},
    ]);
    let report = Replay::new(&site(24, agents), &[("demand", &demand)], "").report();
    for cost in [&report["cost"], &report["baselines"]["idle"], &report["baselines"]["perfect"]] {
        assert_near(number(cost), 104.0 + 2.0 * 150.0, 0.01);
    }
}

#[test]
fn rounded_setpoints_do_not_leave_a_later_run_short() {
    // The cheap hours come last, so the van counts on all that the limit leaves in them.
    let demand: Vec<_> = (0..72).map(|hour| 12.0 + 0.123_457 * (hour % 7) as f64).collect();
    let price: Vec<_> = (0..72).map(|hour| 0.5 - 0.01 * (hour % 24) as f64).collect();
    let agents = json!([
        {"id": "load", "kind": "load", "demand": {"series": "demand"}},
        {"id": "van", "kind": "flexible_load", "max_power": 11, "windows": [{"from": "08:00", "until": "23:00", "energy": 20}]},
        {"id": "grid", "kind": "grid", "import_price": {"series": "price"}, "import_limit": 15},
    ]);
    let report =
        Replay::new(&site(24, agents), &[("demand", &demand), ("price", &price)], "--until 2026-06-03")
            .report();
    assert_eq!(report["runs"]["statuses"], json!({"optimal": 48}), "{}", report["runs"]);
}
