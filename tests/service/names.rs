//! A microgrid inherits nothing from a deleted one of its name.

use ducagrid_testkit::cases::{forecasts, microgrid};
use ducagrid_testkit::harness::{Client, Service, eventually};
use serde_json::{Value, json};

const SITE: &str = "/v1/microgrids/works";

fn create(admin: &Client, label: &str) {
    let mut definition = microgrid(1440);
    (definition["name"], definition["horizon"]["steps"]) = (json!(label), json!(2));
    admin.put(SITE, &definition).expect(201);
    assert!(admin.post(&format!("{SITE}/series"), &forecasts(0)).status < 300);
}

fn run(client: &Client) -> Value {
    client.send("POST", &format!("{SITE}/dispatches"), &[("idempotency-key", "monday")], []).expect(201)
}

#[test]
fn keys_repeats_and_cases_end_with_their_microgrid() {
    let service = Service::start(&[]);
    let key = |flags: &[&str]| service.with_key(&service.database.key(flags));
    let scoped = |name| key(&["--role", "operator", "--microgrid", name]);
    let (admin, old_key, neighbour) = (key(&["--role", "admin"]), scoped("works"), scoped("works-2"));
    create(&admin, "the old tenant");
    let old = run(&admin);
    let old_path = format!("/v1/dispatches/{}", old["id"].as_str().unwrap());
    old_key.get(&old_path).expect(200);

    admin.delete(SITE).expect(204);
    let new_key = scoped("works");
    new_key.get(&old_path).expect(404);
    create(&admin, "the new tenant");
    assert_eq!(service.database.value("select last_dispatch from reports.microgrids"), "");
    old_key.get(SITE).expect(401);
    neighbour.get("/v1/microgrids").expect(200);

    let new = run(&admin);
    assert_eq!((&new["name"], &run(&admin)["id"]), (&json!("the new tenant"), &new["id"]));
    for part in ["", "/case", "/schedule", "/convergence"] {
        new_key.get(&format!("{old_path}{part}")).expect(404);
        assert_eq!(admin.get(&format!("{old_path}{part}")).status, 200);
    }
    new_key.get(&format!("{SITE}?revision=1")).expect(404);
    assert_eq!(admin.get(&format!("{SITE}?revision=1")).expect(200)["name"], "the old tenant");
    for list in ["/v1/dispatches", "/", "/dispatches", "/microgrids/works"] {
        let shows = |dispatch: &Value| new_key.get(list).text().contains(dispatch["id"].as_str().unwrap());
        assert_eq!((shows(&old), shows(&new)), (false, true), "{list}");
    }
}

#[test]
fn a_slot_that_the_old_microgrid_served_is_served_again() {
    let service = Service::start(&[]);
    for runs in ["1", "2"] {
        create(&service, "works");
        assert!(service.put(&format!("{SITE}/job"), &json!({"every_minutes": 1440})).status < 300);
        service.database.sql("update microgrid_jobs set next_run_at = now()");
        let served = "select count(*) from dispatches where slot > now() and state = 'finished'";
        eventually("tomorrow's run", || (service.database.value(served) == runs).then_some(()));
        service.delete(SITE).expect(204);
    }
}
