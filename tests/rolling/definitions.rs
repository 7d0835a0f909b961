use ducagrid_testkit::harness::Service;
use serde_json::json;

use crate::site::{self, PATH};

#[test]
fn each_change_is_a_revision_that_if_match_can_guard() {
    let service = Service::start(&[]);
    let (first, mut second) = (site::definition(), site::definition());
    second["agents"][1]["capacity"] = json!(120);
    let put = |header: (&str, &str), body: &serde_json::Value| {
        service.send("PUT", PATH, &[header], body.to_string())
    };

    put(("If-Match", "*"), &first).expect(412);
    let created = put(("If-None-Match", "*"), &first);
    assert_eq!((created.status, created.header("etag")), (201, Some("\"1\"")));
    put(("If-None-Match", "*"), &second).expect(412);
    assert_eq!(service.put(PATH, &first).header("etag"), Some("\"1\""), "nothing has changed");

    let statuses = std::thread::scope(|scope| {
        let racers = [0, 1, 2].map(|_| scope.spawn(|| put(("If-Match", "\"1\""), &second).status));
        racers.map(|racer| racer.join().unwrap())
    });
    assert_eq!(statuses.iter().sum::<u16>(), 200 + 412 + 412);
    let read = service.get(PATH);
    assert_eq!((read.header("etag"), read.expect(200)), (Some("\"2\""), second));
    assert_eq!(service.get(&format!("{PATH}?revision=1")).expect(200), first);
    assert_eq!(service.get("/v1/microgrids").expect(200)["items"][0]["revision"], 2);

    service.send("DELETE", PATH, &[("If-Match", "\"1\"")], "").expect(412);
    assert_eq!(service.delete(PATH).status, 204);
    service.get(PATH).expect(404);
    assert_eq!(service.put(PATH, &first).header("etag"), Some("\"3\""), "an old ETag must never match again");
}

#[test]
fn a_wrong_microgrid_is_refused_whole_and_deleting_keeps_dispatches() {
    let service = Service::start(&[]);
    let mut wrong = site::definition();
    wrong["agents"][0]["demand"] = json!([1, 2, 3, 4]);
    wrong["agents"][1]["charge_efficiency"] = json!(90);
    let errors = service.put(PATH, &wrong).expect(422)["errors"].clone();
    assert_eq!(
        (&errors[0]["path"], &errors[1]["path"]),
        (&json!("agents[1].charge_efficiency"), &json!("agents[0].demand"))
    );
    service.get(PATH).expect(404);
    service.put("/v1/microgrids/a%20b", &site::definition()).expect(400);

    site::store(&service, PATH, &site::definition());
    let dispatch = site::dispatch(&service, json!({}));
    let mut in_watts = site::definition();
    in_watts["power_unit"] = json!("W");
    assert_eq!(service.put(PATH, &in_watts).expect(422)["errors"][0]["path"], "power_unit");

    assert_eq!(service.delete(PATH).status, 204);
    assert_eq!(service.get("/v1/dispatches?microgrid=site").expect(200)["items"][0]["id"], dispatch["id"]);
    service.put(PATH, &site::definition()).expect(201);
    service.get(&format!("{PATH}/setpoints")).expect(404);
    assert_eq!(service.get(&format!("{PATH}/series")).expect(200), json!({}));
}

#[test]
fn a_key_for_one_microgrid_reaches_no_other() {
    let service = Service::start(&[]);
    site::store(&service, PATH, &site::definition());
    site::store(&service, "/v1/microgrids/other", &site::definition());
    let operator = service.with_key(&service.database.key(&["--role", "operator", "--microgrid", "site"]));

    assert_eq!(operator.get("/v1/microgrids").expect(200)["items"].as_array().unwrap().len(), 1);
    site::dispatch(&operator, json!({}));
    operator.put(&format!("{PATH}/job"), &json!({"every_minutes": 15})).expect(403);
    operator.get("/v1/microgrids/other/setpoints").expect(403);
    operator.post("/v1/microgrids/other/dispatches", &json!({})).expect(403);
}
