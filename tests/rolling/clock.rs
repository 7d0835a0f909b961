use chrono::{TimeDelta, Utc};
use ducagrid_testkit::harness::{Database, Service, eventually};
use serde_json::{Value, json};

use crate::site::{self, PATH};
use crate::{assert_near, number};

fn by_the_minute() -> Value {
    let mut definition = site::definition();
    definition["horizon"] = json!({"step_minutes": 1, "steps": 30});
    definition["agents"][1]["final_value"] = json!(1);
    definition
}

/// Moves the job's next slot into the past, as if no process had run since.
fn oversleep(database: &Database, minutes: u32) {
    database.sql(&format!(
        "update microgrid_jobs set next_slot = next_slot - interval '{minutes} min', next_run_at = next_run_at - interval '{minutes} min'"
    ));
}

/// A long lead makes a dozen slots due at once, which the processes then race for.
#[test]
fn two_processes_give_each_slot_one_dispatch_that_starts_where_the_last_ends() {
    let database = Database::start();
    let (one, mut other) = (Service::on(&database, &[]), Service::on(&database, &[]));
    for name in ["site", "b", "c", "d"] {
        let path = format!("/v1/microgrids/{name}");
        site::store(&one, &path, &by_the_minute());
        other.put(&format!("{path}/job"), &json!({"cron": "* * * * *", "lead_seconds": 720})).expect(201);
    }
    let count = |query: &str| database.value(query).parse::<usize>().unwrap();
    eventually("some runs", || (count("select count(*) from plans") >= 8).then_some(()));
    other.terminate();
    other.restart();
    let done = "select count(*) from (select from plans group by microgrid having count(*) >= 12) done";
    eventually("all runs", || (count(done) == 4).then_some(()));

    let irregular = "select count(*) from (
        select slot - lag(slot) over (partition by microgrid order by slot) as gap, finished_at > slot as late
        from dispatches) runs where gap <> '1 min' or (late and gap is not null)";
    assert_eq!(count(irregular), 0);
    let seams = "select count(*) from (
        select valid_from - lag(valid_until) over (partition by microgrid order by valid_from) as gap from plans) p
        where gap <> '0'";
    assert_eq!(count(seams), 0);

    let ids = database.sql("select id from dispatches where microgrid = 'site' order by slot limit 12");
    let mut energy = 20.0;
    for id in ids {
        let dispatch = one.get(&format!("/v1/dispatches/{}", id[0])).expect(200);
        assert_near(number(&site::case(&one, &dispatch)["agents"][1]["initial_energy"]), energy, 1e-9);
        energy = number(&dispatch["result"]["agents"]["battery"]["energy"][0]);
    }
    assert_near(energy, 20.0 + 12.0 * 4.5 / 60.0, 1e-3);
}

#[test]
fn after_downtime_the_present_is_dispatched_once_and_the_rest_recorded_as_missed() {
    let database = Database::start();
    let server = Service::on(&database, &["--workers", "0"]);
    site::store(&server, PATH, &site::definition());
    let job =
        server.put(&format!("{PATH}/job"), &json!({"every_minutes": 360, "lead_seconds": 90})).expect(201);
    let next_slot = site::time(&job["next_slot"]);
    assert_eq!(site::time(&job["next_run_at"]), next_slot - TimeDelta::seconds(90));
    assert!(next_slot > Utc::now() && job["last_run"].is_null());
    oversleep(&database, 4 * 360);
    server.put(&format!("{PATH}/job"), &job).expect(200);

    let worker = Service::on(&database, &[]);
    let job = site::job_with_run(&server, "finished");
    assert_eq!(site::time(&job["last_run"]["slot"]), next_slot - TimeDelta::hours(6));
    assert_eq!((site::time(&job["next_slot"]), &job["missed_slots"]), (next_slot, &json!(3)));
    assert_eq!(site::time(&job["missed"][0]["first_slot"]), next_slot - TimeDelta::hours(24));
    assert_eq!(database.value("select count(*) from dispatches"), "1");
    assert!(worker.get("/metrics").text().contains("ducagrid_missed_slots_total 3"));
    let setpoints = site::setpoints(&server);
    assert_eq!((&setpoints["dispatch"], &setpoints["stale"]), (&job["last_run"]["dispatch"], &json!(false)));

    drop(worker);
    database.sql("update plans set made_at = made_at - interval '12 hours'");
    oversleep(&database, 360);
    assert_eq!(site::setpoints(&server)["stale"], true, "no process serves the slot that is due");
}

#[test]
fn a_failed_run_does_not_block_the_next() {
    let service = Service::start(&[]);
    let job = format!("{PATH}/job");
    service.put(PATH, &by_the_minute()).expect(201);
    for (wrong, path) in [
        (json!({}), "every_minutes"),
        (json!({"cron": "0 0 30 2 *"}), "cron"),
        (json!({"cron": "* * * * * *"}), "cron"),
    ] {
        assert_eq!(service.put(&job, &wrong).expect(422)["errors"][0]["path"], path);
    }
    service.put(&job, &json!({"every_minutes": 1, "lead_seconds": 60})).expect(201);
    let failed = site::job_with_run(&service, "failed");
    assert!(failed["last_run"]["error"].as_str().unwrap().contains("'demand' has no value"));

    let series = json!({"start": Utc::now() - TimeDelta::hours(1), "step_minutes": 600, "values": [1]});
    service.post(&format!("{PATH}/series"), &json!({"demand": series, "price": series})).expect(200);
    service.put(&job, &json!({"every_minutes": 1, "lead_seconds": 180})).expect(200);
    assert_eq!(site::job_with_run(&service, "finished")["last_run"]["status"], "optimal");

    assert!(
        service.put(&job, &json!({"every_minutes": 1, "enabled": false})).expect(200)["next_run_at"]
            .is_null()
    );
    assert_eq!(service.delete(&job).status, 204);
    service.get(&job).expect(404);
}

#[test]
fn a_slot_from_older_rules_for_its_zone_is_brought_forward_at_the_start() {
    let mut service = Service::start(&["--workers", "0"]);
    let site = json!({
        "timezone": "America/Vancouver",
        "horizon": {"step_minutes": 60, "steps": 2},
        "agents": [{"id": "mains", "kind": "grid", "import_price": 0.3}],
    });
    service.put("/v1/microgrids/site", &site).expect(201);
    let job = service.put("/v1/microgrids/site/job", &json!({"cron": "0 12 29 2 *"})).expect(201);
    let an_hour_late =
        "update microgrid_jobs set next_slot = next_slot + '1 hour', next_run_at = next_run_at + '1 hour'";
    service.database.sql(an_hour_late);
    service.restart();
    assert_eq!(service.get("/v1/microgrids/site/job").expect(200), job);
}
