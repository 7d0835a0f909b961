//! The service as the coordinator.

use chrono::{DurationRound, TimeDelta, Utc};
use ducagrid_testkit::harness::Service;
use ducagrid_testkit::rig::{Site, until};
use serde_json::{Value, json};

use crate::relay::{Message, Relay};
use crate::{NAMES, assert_followed, parties};

const RUNS: &str = "/v1/microgrids/feeder/dispatches?wait=60";

fn microgrid() -> Value {
    let mut microgrid = parties().0;
    microgrid["horizon"] = json!({"step_minutes": 60, "steps": 4});
    microgrid["agents"][0]["import_price"] = json!(0.3);
    microgrid["emission_cap"].take();
    microgrid
}

fn await_followed(site: &Site, dispatch: &Value) {
    let follows = |name| site.schedule(name).is_some_and(|schedule| schedule["dispatch"] == dispatch["id"]);
    until("the nodes to follow", || NAMES.into_iter().all(follows));
    assert_followed(site, &dispatch["result"]);
}

#[test]
fn without_nats_nodes_are_refused_and_nothing_is_stored() {
    let service = Service::start(&[]);
    for reply in
        [service.post("/v1/dispatches", &parties().0), service.put("/v1/microgrids/feeder", &microgrid())]
    {
        assert!(reply.expect(422).to_string().contains("--nats URL"));
    }
    assert_eq!(service.get("/v1/dispatches").expect(200)["items"], json!([]));
    service.get("/v1/microgrids/feeder").expect(404);
}

#[test]
fn nodes_follow_what_the_service_has_put_in_force() {
    let (site, relay) = (Site::new(&parties()), Relay::start(""));
    let mut nodes = NAMES.map(|name| site.node(name, &relay.far.url(), &[]));
    let url = relay.near.url().replace("//", "//user:hidden@");
    let service = Service::start(&["--nats", &url, "--node-timeout-seconds", "3", "--log-level", "debug"]);

    // The result is stored before any node hears that it is final.
    let reached = relay.block(Message::is_decision);
    let queued = service.post("/v1/dispatches?wait=0", &parties().0).json();
    reached();
    let stored = service.get(&format!("/v1/dispatches/{}", queued["id"].as_str().unwrap())).expect(200);
    assert_eq!((&stored["result"]["status"], site.schedule("farm")), (&json!("optimal"), None));
    relay.open();
    await_followed(&site, &stored);

    service.put("/v1/microgrids/feeder", &microgrid()).expect(201);
    let cold = service.post(RUNS, &json!({})).expect(201);
    await_followed(&site, &cold);
    service.post(RUNS, &json!({"start": "2031-01-01T00:00:00Z"})).expect(201);

    let reached = relay.block(|message| message.number() == 2);
    let held = service.post("/v1/dispatches?wait=0", &parties().0).json();
    reached();
    let cancelled =
        service.post(&format!("/v1/dispatches/{}/cancel", held["id"].as_str().unwrap()), &json!({}));
    assert_eq!(cancelled.expect(200)["state"], "cancelled");
    relay.open();

    let warm = service.post(RUNS, &json!({})).expect(201);
    await_followed(&site, &warm);
    let iterations = |dispatch: &Value| dispatch["result"]["solver"]["iterations"].as_u64().unwrap();
    assert!(iterations(&warm) < iterations(&cold));

    // An override cuts a step. The nodes' lists and schedules stay on the microgrid's grid.
    let from = Utc::now().duration_trunc(TimeDelta::hours(1)).unwrap() + TimeDelta::minutes(130);
    let held = json!({"agent": "tie", "power": 5, "from": from, "until": from + TimeDelta::minutes(20)});
    let order = service.post("/v1/microgrids/feeder/overrides?wait=60", &held).expect(201);
    let cut = service.get(&format!("/v1/dispatches/{}", order["dispatch"].as_str().unwrap())).expect(200);
    await_followed(&site, &cut);
    let schedule = site.schedule("farm").unwrap();
    assert_eq!(schedule["horizon"], cut["result"]["horizon"]);
    assert_eq!([&schedule["horizon"]["steps"], &schedule["exact"]["horizon"]["steps"]], [4, 6]);
    let heating = |schedule: &Value| schedule["agents"]["heating of 2"]["power"].as_array().unwrap().clone();
    let mut exact = heating(&schedule["exact"]);
    exact.dedup();
    assert_eq!(exact.len(), heating(&schedule).len());

    nodes[1].kill();
    let failed = service.post(RUNS, &json!({})).expect(202);
    assert!(failed["error"].as_str().unwrap().starts_with("node 'farm' did not answer"), "{failed}");
    let setpoints = service.get("/v1/microgrids/feeder/setpoints").expect(200);
    assert_eq!((&setpoints["dispatch"], &setpoints["stale"]), (&cut["id"], &json!(true)));
    assert_eq!(site.schedule("campus").unwrap()["microgrid"], "feeder");
    assert_eq!(
        nodes[0].out().lines().count(),
        4,
        "neither the what-if nor the cancelled dispatch is followed"
    );
    assert!(!service.log().contains("hidden"));
}
