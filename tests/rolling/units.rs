//! Uploads of files as meters and services give them.

use ducagrid_testkit::harness::Service;
use serde_json::{Value, json};

use crate::site::PATH;

/// What each file in `examples/layouts` holds, in kW from its midnight.
const LOAD: [f64; 6] = [1.2, 0.8, 2.4, 3.6, 2.0, 1.6];
const MIDNIGHT: &str = "2026-06-16T00:00:00+02:00";

fn store(service: &Service, path: &str, demand: Value, price: Value) {
    let agents = json!([{"id": "hall", "kind": "load", "demand": demand}, {"id": "utility", "kind": "grid", "import_price": price}]);
    let definition =
        json!({"timezone": "Europe/Berlin", "horizon": {"step_minutes": 60, "steps": 6}, "agents": agents});
    service.put(path, &definition).expect(201);
}

/// The load's power in a run from midnight, and the run's warnings.
fn planned(service: &Service, path: &str) -> (Vec<f64>, String) {
    let dispatch = service.post(&format!("{path}/dispatches"), &json!({"start": MIDNIGHT})).expect(201);
    let powers = dispatch["result"]["agents"]["hall"]["power"].as_array().unwrap().iter();
    (
        powers.map(|power| (-1e6 * power.as_f64().unwrap()).round() / 1e6).collect(),
        dispatch["result"]["warnings"].to_string(),
    )
}

#[test]
fn every_layout_uploads_to_the_same_load() {
    let service = Service::start(&[]);
    let files: Vec<_> =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/layouts")).unwrap().collect();
    assert!(files.len() > 10);
    for (index, file) in files.into_iter().map(Result::unwrap).enumerate() {
        let (name, path) = (file.file_name().into_string().unwrap(), format!("{PATH}-{index}"));
        let series = if name == "nem12.csv" { "E1" } else { "load" };
        store(&service, &path, json!({"series": series, "counter": name == "counter.csv"}), json!(0.2));
        // A typical year is stored for the years around the present one.
        let text = std::fs::read_to_string(file.path()).unwrap();
        let receipt = service.send("POST", &format!("{path}/series"), &[], &text).expect(200);
        if name == "typical-year.csv" {
            assert_eq!(receipt["series"]["load"]["values"], 18);
        } else {
            assert_eq!(planned(&service, &path).0, LOAD, "{name}: {receipt}");
        }
    }
}

#[test]
fn each_stored_value_keeps_its_unit_and_its_interval() {
    let service = Service::start(&[]);
    store(&service, PATH, json!({"series": "load"}), json!(0.2));
    let path = format!("{PATH}/series");
    let series = |start: &str, minutes: u32, values: Value, unit: Option<&str>| json!({"load": {"start": start, "step_minutes": minutes, "values": values, "unit": unit}});
    let receipt = service.post(&path, &series(MIDNIGHT, 120, json!([8, 4, 2]), Some("kWh"))).expect(200);
    assert!(
        receipt["series"]["load"]["unit"] == "kWh" && receipt["warnings"].to_string().contains("mean power"),
        "{receipt}"
    );
    service.post(&path, &series("2026-06-16T01:00", 60, json!([7000]), Some("Wh"))).expect(200);
    let (powers, warnings) = planned(&service, PATH);
    assert!(
        powers == [4.0, 7.0, 2.0, 2.0, 1.0, 1.0] && warnings.contains("converted"),
        "{powers:?} {warnings}"
    );

    let stored = service.get(&path).expect(200);
    assert_eq!(
        stored,
        series("2026-06-15T22:00:00Z", 60, json!([4.0, 7.0, 2.0, 2.0, 1.0, 1.0]), Some("kWh"))
    );
    // A value without a unit stands as it is, as all from before units do.
    service.post(&path, &series("2026-06-16T04:00", 120, json!([5]), None)).expect(200);
    assert_eq!(planned(&service, PATH).0, [4.0, 7.0, 2.0, 2.0, 5.0, 5.0]);
}

#[test]
fn an_upload_that_needs_a_word_from_its_sender_is_refused() {
    let service = Service::start(&[]);
    store(&service, PATH, json!({"series": "load"}), json!({"series": "price"}));
    let upload = |query: &str, text: &str| service.send("POST", &format!("{PATH}/series{query}"), &[], text);
    let counter = upload("", include_str!("../../examples/layouts/counter.csv")).expect(422);
    assert!(counter.to_string().contains("running total"), "{counter}");
    let days = include_str!("../../examples/layouts/load.csv");
    assert_eq!(upload("", days).expect(422)["errors"][0]["path"], "series_name");
    assert_eq!(service.get(&format!("{PATH}/series")).expect(200), json!({}));
    assert_eq!(upload("?series_name=price", days).expect(200)["series"]["price"]["values"], 48);
}

#[test]
fn a_counter_is_stored_by_its_readings() {
    let service = Service::start(&[]);
    store(&service, PATH, json!({"series": "kWh", "counter": true}), json!(0.2));
    let path = format!("{PATH}/series");
    // One at a time, each with an interval that reaches back over the reading before it.
    let send = |time: &str, total: u32| {
        let query = format!("{path}?stamps=end&interval_minutes=70");
        service.send("POST", &query, &[], format!("time,kWh\n{time},{total}\n")).expect(200);
    };
    for (hour, total) in [(19, 50_000), (20, 0), (21, 0), (22, 0), (23, 0)] {
        send(&format!("2026-06-15 {hour}:00"), total);
    }
    for (hour, total) in (0..).zip([50_010, 50_011, 50_013, 50_016, 50_020, 50_025, 50_031]) {
        send(&format!("2026-06-16 0{hour}:00"), total);
    }
    assert_eq!(planned(&service, PATH).0, [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    service.post(&path, &service.get(&path).expect(200)).expect(200);
    assert_eq!(planned(&service, PATH).0, [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    // The way back from the logger's zeros is no demand.
    let failed = service.post(&format!("{PATH}/dispatches"), &json!({"start": "2026-06-15T23:00"}));
    assert!(failed.text().contains("has no value"), "{}", failed.text());
}
