use ducagrid_testkit::harness::Service;
use serde_json::json;

use crate::site::{self, PATH};

#[test]
fn newer_series_replace_older_for_their_times_and_all_or_nothing_is_stored() {
    let service = Service::start(&[]);
    let mut definition = site::definition();
    definition["timezone"] = json!("Europe/Berlin");
    service.put(PATH, &definition).expect(201);
    let path = format!("{PATH}/series");
    let series = |start: &str, minutes: u32, values| json!({"start": start, "step_minutes": minutes, "values": values});

    service.post(&path, &json!({"price": series("2026-06-01T00:00:00Z", 60, json!([1, 2, 3]))})).expect(200);
    let newer = json!({"price": series("2026-06-01T00:30:00Z", 30, json!([7, null, 8])), "pirce": series("2026-06-01T00:00:00Z", 60, json!([1]))});
    assert!(service.post(&path, &newer).expect(200)["warnings"][0].as_str().unwrap().contains("'pirce'"));
    let stored = service.get(&path).expect(200);
    assert_eq!(stored["price"], series("2026-06-01T00:00:00Z", 30, json!([1.0, 7.0, 2.0, 8.0, 3.0, 3.0])));
    let part =
        service.get(&format!("{path}?series=price&from=2026-06-01T03:30:00+02:00&to=2026-06-01T02:00:00Z"));
    assert_eq!(part.expect(200), json!({"price": series("2026-06-01T01:30:00Z", 30, json!([8.0]))}));

    let half_wrong = json!({"price": series("2026-06-01T00:00:00Z", 60, json!([9])), "demand": series("2026-06-01T00:00:00Z", 60, json!(["x"]))});
    assert_eq!(service.post(&path, &half_wrong).expect(422)["errors"][0]["path"], "demand.values[0]");
    let csv = |body: &str| service.send("POST", &path, &[("Content-Type", "text/csv")], body);
    csv("time,price,demand\n2026-06-01 02:00,9,1\n2026-06-01 03:00,9,many\n").expect(422);
    assert_eq!(service.get(&path).expect(200), stored);

    let one_row = csv("time,price,demand\n2026-06-01 02:00,9,1\n").expect(422);
    assert_eq!(one_row["errors"].as_array().unwrap().len(), 1);
    let blank = csv("time,price,demand\n2026-06-01 02:00,,1\n2026-06-01 03:00,,1\n").expect(200);
    assert!(blank["warnings"][0].as_str().unwrap().contains("'price'"));

    let receipt = csv("time;Demand;remark\n2026-06-01 02:00;1,5;dry\n2026-06-01 03:00;2,5;wet\n").expect(200);
    assert_eq!(receipt["warnings"], json!([]));
    assert_eq!(
        service.get(&path).expect(200)["demand"],
        series("2026-06-01T00:00:00Z", 60, json!([1.5, 2.5]))
    );
}

#[test]
fn readings_are_checked_merged_and_listed() {
    let service = Service::start(&[]);
    service.put(PATH, &site::definition()).expect(201);
    let path = format!("{PATH}/measurements");
    let post = |time: &str, agents| service.post(&path, &json!({"time": time, "agents": agents}));

    post("2026-06-01T10:00:00Z", json!({"battery": {"energy": 50}, "nobody": {"power": 1}})).expect(422);
    assert_eq!(service.get(&path).expect(200)["items"], json!([]));
    post("2026-06-01T10:00:00Z", json!({"battery": {"energy": 50}})).expect(201);
    post("2026-06-01T10:00:00Z", json!({"battery": {"power": -2}})).expect(201);
    post("2026-06-01T09:00:00Z", json!({"load": {"power": -9}})).expect(201);
    let expected = json!([
        {"time": "2026-06-01T10:00:00Z", "agents": {"battery": {"energy": 50.0, "power": -2.0}}},
        {"time": "2026-06-01T09:00:00Z", "agents": {"load": {"power": -9.0}}},
    ]);
    assert_eq!(service.get(&path).expect(200)["items"], expected);
    assert_eq!(
        service.get(&format!("{path}?limit=1&to=2026-06-01T10:00:00Z")).expect(200)["items"],
        json!([expected[1]])
    );
}
