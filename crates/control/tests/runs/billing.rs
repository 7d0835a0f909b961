//! The peaks that runs carry, for several charges.

use super::*;

fn charged(minutes: u32, charges: Value) -> Value {
    let mut site =
        site(4, json!([{"id": "u", "kind": "grid", "import_price": 0.2, "peak_charges": charges}]));
    site["horizon"]["step_minutes"] = minutes.into();
    site
}

fn evenings() -> Value {
    json!({"default": 0, "periods": [{"from": "20:00", "until": "22:00", "value": 1}]})
}

/// One field of each charge of a run's case.
fn by_charge(case: &Value, field: &str) -> Value {
    case["agents"][0]["peak_charges"].as_array().unwrap().iter().map(|charge| charge[field].clone()).collect()
}

#[test]
fn each_charge_has_its_own_peak_and_a_new_month_its_own_charges() {
    let charges =
        json!([{"price": 9}, {"price": 5, "window": evenings()}, {"price": 2, "interval_minutes": 120}]);
    let mut site = TestSite::new(charged(60, charges));
    site.follow("06-30 18:00", json!({"u": {"power": [50, -10, 30, 20, 10, 10, 8]}}));
    let case = site.run("06-30 22:00");
    assert_eq!(by_charge(&case, "already_reached"), json!([50.0, 30.0, 25.0, 0.0, 0.0]));
    let (june, july) = (json!([1.0, 1.0, 0.0, 0.0]), json!([0.0, 0.0, 1.0, 1.0]));
    assert_eq!(by_charge(&case, "window"), json!([june, [0.0, 0.0, 0.0, 0.0], june, july, july]));
    assert_eq!(by_charge(&site.run("07-01 01:00"), "already_reached"), json!([8.0, 0.0, 4.0]));
}

#[test]
fn the_present_interval_counts_with_what_it_has_drawn() {
    let mut site = TestSite::new(charged(15, json!([{"price": 9, "interval_minutes": 60}, {"price": 9}])));
    let drawn = |site: &TestSite, time| {
        let case = site.json(RunTrigger::Now(at(time)));
        [by_charge(&case, "already_drawn"), by_charge(&case, "drawn_minutes")]
    };
    // Nothing is known, so the elapsed time is taken to have imported as the first step does.
    assert_eq!(drawn(&site, "06-10 10:36"), [json!([0.0, 0.0]), json!([0.0, 0.0])]);
    site.meter_imports("06-10", &[("10:00", 900.0), ("10:15", 40.0), ("10:30", 80.0), ("10:45", 100.0)]);
    assert_eq!(drawn(&site, "06-10 10:45"), [json!([55.0, null]), json!([45.0, null])]);
    site.meter("06-10 10:51", json!({"u": {"power": 20}}));
    let [energies, minutes] = drawn(&site, "06-10 10:51");
    assert_eq!((energies, &minutes[0]), (json!([57.0, 2.0]), &json!(51.0)));
    assert_near(&minutes[1], 6.0);
}

#[test]
fn a_battery_makes_up_for_what_the_interval_has_drawn_too_much() {
    let mut definition = charged(15, json!([{"price": 9, "interval_minutes": 60, "expected_peak": 50}]));
    definition["agents"].as_array_mut().unwrap().extend([
        json!({"id": "l", "kind": "load", "demand": 50}),
        json!({"id": "b", "kind": "storage", "capacity": 90, "initial_energy": 50, "final_energy": 0, "max_charge": 40,
               "max_discharge": 40, "cycle_cost": 0.5}),
    ]);
    let mut site = TestSite::new(definition);
    site.meter_imports("06-10", &[("10:15", 50.0), ("10:30", 50.0), ("10:45", 80.0)]);
    assert_eq!(site.powers_at("06-10 10:45"), [20.0, -50.0, 30.0]);
}

#[test]
fn a_ratchet_holds_for_its_months() {
    let past = json!([{"month": "2025-04", "peak": 200}]);
    let charges = json!([
        {"price": 9, "ratchet": {"share": 0.5, "months": 2, "past_peaks": past}},
        {"price": 5, "window": evenings(), "ratchet": {"share": 0.5, "months": 1}},
        {"price": 2, "window": evenings(), "ratchet": {"share": 0.5, "months": 1, "window": true}},
    ]);
    let mut site = TestSite::new(charged(60, charges));
    site.follow("06-10 19:00", json!({"u": {"power": [80, 30]}}));
    // The meters of the ratchets follow the charges, and have no price of their own.
    let reached = |site: &mut TestSite, time| {
        let run = site.run(time);
        let billed = run["agents"][0]["peak_charges"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|charge| charge["price"] != 0.0);
        billed.map(|charge| charge["already_reached"].clone()).collect::<Value>()
    };
    assert_eq!(reached(&mut site, "06-11 00:00"), json!([100.0, 30.0, 30.0]));
    assert_eq!(reached(&mut site, "06-30 23:00"), json!([100.0, 30.0, 30.0, 40.0]));
    assert_eq!(reached(&mut site, "07-11 00:00"), json!([40.0, 15.0, 40.0]));
    assert_eq!(reached(&mut site, "08-11 00:00"), json!([40.0, 0.0, 0.0]));
    assert_eq!(reached(&mut site, "09-01 00:00"), json!([0.0, 0.0, 0.0]));
}

#[test]
fn an_edit_keeps_each_peak_with_its_charge() {
    let hours = |from: &str| json!({"default": 0, "periods": [{"from": from, "until": "23:00", "value": 1}]});
    let charges =
        json!([{"price": 5, "window": evenings()}, {"name": "late", "price": 2, "window": hours("21:00")}]);
    let mut site = TestSite::new(charged(60, charges));
    site.follow("06-10 19:00", json!({"u": {"power": [80, 30, 20]}}));
    site.follow("06-11 00:00", json!({"u": {"power": [0]}}));
    let edited = json!([
        {"name": "late", "price": 2, "window": hours("22:00")},
        {"price": 1, "window": hours("10:00")},
        {"price": 9},
        {"name": "evenings", "price": 6, "window": evenings()},
    ]);
    site.edit(charged(60, edited));
    assert_eq!(by_charge(&site.run("06-11 01:00"), "already_reached"), json!([20.0, 0.0, 80.0, 30.0]));
}

#[test]
fn a_mistyped_peak_can_be_corrected_in_its_month() {
    let declaring = |peak: f64| charged(60, json!([{"price": 5, "already_reached": peak}]));
    let mut site = TestSite::new(declaring(1900.0));
    site.follow("06-10 19:00", json!({"u": {"power": [400]}}));
    for (peak, time, reached) in [
        (190.0, "06-10 21:00", 400.0),
        (450.0, "06-10 22:00", 450.0),
        (0.0, "06-10 23:00", 450.0),
        (410.0, "06-11 00:00", 410.0),
    ] {
        site.edit(declaring(peak));
        assert_eq!(by_charge(&site.run(time), "already_reached"), json!([reached]));
        site.follow(time, json!({"u": {"power": [0]}}));
    }
}

#[test]
fn a_later_billing_day_keeps_the_peak_since_then() {
    let from_day = |day: u32| charged(60, json!([{"price": 5, "billing_day": day}]));
    let mut site = TestSite::new(from_day(1));
    for (time, power) in [("06-21 10:00", 400), ("06-23 10:00", 300), ("06-24 10:00", 100)] {
        site.follow(time, json!({"u": {"power": [power]}}));
    }
    site.edit(from_day(22));
    assert_eq!(by_charge(&site.run("06-24 12:00"), "already_reached"), json!([300.0]));
}

#[test]
fn a_window_may_be_a_series() {
    let mut site = TestSite::new(charged(60, json!([{"price": 5, "window": {"series": "alerts"}}])));
    site.forecast("alerts", "06-10 19:00", &[0.0, 3.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    site.follow("06-10 19:00", json!({"u": {"power": [80, 30, 50]}}));
    assert_eq!(by_charge(&site.run("06-10 22:00"), "already_reached"), json!([30.0]));
}

#[test]
fn a_checkpoint_of_the_first_release_keeps_its_peak() {
    let grid = json!({"id": "u", "kind": "grid", "import_price": 0.2, "peak_charge": {"price": 9, "already_reached": 70}});
    let mut site = TestSite::hourly(4, json!([grid]));
    let agent = json!({"tally": {"amount": 44.0, "changed": at("06-03 10:00")}, "declared_peak": 70.0});
    let state = json!({"time": at("06-10 00:00"), "origin": at("05-01 00:00"), "agents": {"u": agent}});
    site.past.checkpoint = Some(serde_json::from_value(state).unwrap());
    assert_near(&site.run("06-10 01:00")["agents"][0]["peak_charge"]["already_reached"], 44.0);
}

#[test]
fn each_expected_peak_is_found_within_its_window() {
    let mut definition = charged(60, json!([{"price": 9}, {"price": 5, "window": evenings()}]));
    definition["horizon"]["steps"] = 24.into();
    let load = json!({"id": "l", "kind": "load", "demand": {"series": "demand"}});
    let mut site = TestSite::new(with(definition, load));
    site.forecast("demand", "05-22 00:00", &office_hours());
    let reached = by_charge(&site.run("06-01 00:00"), "already_reached");
    assert_eq!([0, 1].map(|charge| reached[charge].as_f64().unwrap().round()), [60.0, 10.0]);
}

#[test]
fn what_a_run_works_out_is_refused() {
    let refusal = Microgrid::read(charged(60, json!([{"price": 9, "already_drawn": 3}])), &Limits::default())
        .unwrap_err();
    assert!(refusal.to_string().contains("peak_charges[0].already_drawn"), "{refusal}");
}
