use chrono::{SecondsFormat, TimeDelta, Utc};
use ducagrid_testkit::harness::{Service, eventually};
use serde_json::{Value, json};

use crate::site::{self, PATH};
use crate::{assert_near, number};

fn battery(service: &Service, dispatch: &Value) -> Value {
    site::case(service, dispatch)["agents"][1].clone()
}

#[test]
fn a_run_sets_the_plan_in_force_and_a_what_if_starts_from_it() {
    let service = Service::start(&[]);
    site::store(&service, PATH, &site::definition());
    service.get(&format!("{PATH}/setpoints")).expect(404);

    let first = service.send("POST", &format!("{PATH}/dispatches"), &[], "").expect(201);
    let (plan, start) =
        (&first["result"]["agents"]["battery"], site::time(&first["result"]["horizon"]["start"]));
    let next = start + TimeDelta::hours(6);
    let hours_left = (next - site::time(&first["created_at"])).as_seconds_f64() / 3600.0;
    assert_near(number(&plan["energy"][0]), 20.0 + 4.5 * hours_left, 0.01);
    let setpoints = site::setpoints(&service);
    assert_eq!(
        (&setpoints["dispatch"], &setpoints["status"], &setpoints["stale"]),
        (&first["id"], &json!("optimal"), &json!(false))
    );
    assert_eq!((site::time(&setpoints["from"]), site::time(&setpoints["until"])), (start, next));
    assert_eq!(setpoints["agents"]["battery"], plan["power"][0]);
    let at = |time: chrono::DateTime<Utc>| {
        service.get(&format!("{PATH}/setpoints?at={}", time.to_rfc3339_opts(SecondsFormat::Secs, true)))
    };
    assert_eq!(at(next).expect(200)["agents"]["battery"], plan["power"][1]);
    at(start + TimeDelta::hours(24)).expect(404);

    let what_if = site::dispatch(&service, json!({"start": next}));
    assert_eq!(battery(&service, &what_if)["initial_energy"].as_f64(), plan["energy"][0].as_f64());
    assert!(battery(&service, &what_if)["soft_target"]["energy"].is_number());
    assert_eq!(at(next).expect(200)["dispatch"], first["id"]);

    let reading = json!({"time": start + TimeDelta::hours(5), "agents": {"battery": {"energy": 60}}});
    service.post(&format!("{PATH}/measurements"), &reading).expect(201);
    let what_if = site::dispatch(&service, json!({"start": next}));
    assert_near(number(&battery(&service, &what_if)["initial_energy"]), 60.0 + 4.5, 1e-3);

    service
        .post(&format!("{PATH}/measurements"), &json!({"agents": {"battery": {"energy": 50}}}))
        .expect(201);

    let second = site::dispatch(&service, json!({}));
    assert_near(number(&battery(&service, &second)["initial_energy"]), 50.0, 0.01);
    assert_eq!(site::setpoints(&service)["dispatch"], second["id"]);
    assert_eq!(at(start).expect(200)["dispatch"], first["id"], "what was in force stays on record");
}

#[test]
fn a_warm_start_after_an_edit_reaches_the_cold_optimum() {
    let service = Service::start(&[]);
    let mut definition = site::definition();
    site::store(&service, PATH, &definition);
    site::dispatch(&service, json!({}));
    definition["horizon"] = json!({"step_minutes": 120, "steps": 10});
    definition["agents"][1]["max_charge"] = json!(9);
    let engine = json!({"id": "engine", "kind": "generator", "max_power": 8, "cost": {"linear": 0.2, "quadratic": 0.01}});
    definition["agents"].as_array_mut().unwrap().insert(0, engine);
    service.put(PATH, &definition).expect(200);

    // From the border of a step, the case that is shown is the one that was solved.
    let warm = site::dispatch(&service, json!({"start": site::time(&site::setpoints(&service)["until"])}));
    let cold = service.post("/v1/dispatches", &site::case(&service, &warm)).expect(201);
    assert_eq!(
        (&warm["result"]["status"], &cold["result"]["status"]),
        (&json!("optimal"), &json!("optimal"))
    );
    assert_near(
        number(&warm["result"]["cost"]),
        number(&cold["result"]["cost"]),
        2e-6 * number(&cold["result"]["cost"]),
    );
}

#[test]
fn a_run_without_data_fails_and_leaves_the_last_plan_stale() {
    let service = Service::start(&[]);
    let mut definition = site::definition();
    site::store(&service, PATH, &definition);
    let good = site::dispatch(&service, json!({}));
    let path = format!("{PATH}/dispatches");
    assert_eq!(service.post(&path, &json!({"start": "2001-01-01T00:00:00Z"})).expect(202)["state"], "failed");
    assert_eq!(site::setpoints(&service)["stale"], false, "a what-if has no bearing on the plan");

    definition["agents"][0]["demand"]["series"] = json!("metered");
    service.put(PATH, &definition).expect(200);
    let failed = service.post(&path, &json!({})).expect(202);
    assert!(failed["error"].as_str().unwrap().contains("series 'metered' has no value"), "{failed}");
    let setpoints = site::setpoints(&service);
    assert_eq!((&setpoints["dispatch"], &setpoints["stale"]), (&good["id"], &json!(true)));

    let data = json!({"metered": {"start": good["result"]["horizon"]["start"], "step_minutes": 60, "values": vec![9; 13]}});
    service.post(&format!("{PATH}/series"), &data).expect(200);
    let short = site::dispatch(&service, json!({}));
    assert_eq!(short["result"]["horizon"]["steps"], 2);
    assert!(short["result"]["warnings"][0].as_str().unwrap().contains("'metered'"));
    assert_eq!(site::setpoints(&service)["stale"], false);
}

#[test]
fn an_older_run_that_finishes_late_does_not_replace_a_newer_plan() {
    let mut server = Service::start(&["--workers", "0"]);
    site::store(&server, PATH, &site::definition());
    let queue = |key| {
        server.send("POST", &format!("{PATH}/dispatches?wait=0"), &[("Idempotency-Key", key)], "").expect(202)
            ["id"]
            .clone()
    };
    let (older, newer) = (queue("a"), queue("b"));
    assert_eq!(queue("a"), older);
    let hold = |until: &str| {
        format!("update ducagrid_queue._private_jobs set run_at = {until} where payload::text = '{older}'")
    };
    server.database.sql(&hold("now() + interval '1 hour'"));

    let worker = Service::on(&server.database, &[]);
    let state = |id: &Value| {
        worker.get(&format!("/v1/dispatches/{}", id.as_str().unwrap())).expect(200)["state"].clone()
    };
    eventually("the newer run", || (state(&newer) == "finished").then_some(()));
    assert_eq!(state(&older), "queued");
    server.database.sql(&hold("now()"));
    eventually("the older run", || (state(&older) == "finished").then_some(()));
    assert_eq!(site::setpoints(&worker)["dispatch"], newer);
    drop(worker);
    server.terminate();
}

#[test]
fn a_start_within_the_present_step_is_no_what_if() {
    let service = Service::start(&[]);
    site::store(&service, PATH, &site::definition());
    let none = service.get(&format!("{PATH}/setpoints")).expect(404);
    assert!(none["detail"].as_str().unwrap().contains("what-if"));
    let run = site::dispatch(&service, json!({"start": Utc::now()}));
    assert_eq!(site::setpoints(&service)["dispatch"], run["id"]);
}
