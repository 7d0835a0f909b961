//! Health checks, metrics, logs, and a database that goes away.

use ducagrid_testkit::cases::{endless, site};
use ducagrid_testkit::harness::{Database, Service, ducagrid, eventually};
use serde_json::Value;

#[test]
fn an_outage_gives_503_and_heals_by_itself() {
    let database = Database::start();
    let service = Service::on(&database, &[]);
    let mut slow = endless();
    slow["solver"]["time_limit_seconds"] = 1.into();
    let path = service.post("/v1/dispatches?wait=0", &slow).header("location").unwrap().to_owned();
    eventually("a start", || (service.get(&path).json()["state"] != "queued").then_some(()));

    database.stop();
    for reply in [service.get("/readyz"), service.get(&path), service.post("/v1/dispatches", &site(0))] {
        reply.expect(503);
        assert!(reply.header("retry-after").is_some());
    }
    service.get("/healthz").expect(200);
    service.get("/openapi.json").expect(200);

    database.resume();
    eventually("readiness", || (service.get("/readyz").status == 200).then_some(()));
    service.post("/v1/dispatches", &site(0)).expect(201);
    let kept = eventually("the result", || {
        Some(service.get(&path).json()).filter(|found| found["state"] == "finished")
    });
    assert_eq!(kept["attempts"], 1, "a solve goes on through an outage");
}

#[test]
fn metrics_and_logs_follow_a_dispatch() {
    let service = Service::start(&["--workers", "1", "--log-format", "json"]);
    let reply = service.send("POST", "/v1/dispatches", &[("x-request-id", "job-17")], site(0).to_string());
    let dispatch = reply.expect(201);
    assert_eq!(reply.header("x-request-id"), Some("job-17"));
    for _ in 0..3 {
        service.post("/v1/dispatches?wait=0", &endless()).expect(202);
    }
    let running = || {
        Some(service.get("/metrics").text()).filter(|text| text.contains("ducagrid_dispatches_running 1\n"))
    };
    let metrics = eventually("a running dispatch", running);
    for line in [
        "ducagrid_queue_depth 2",
        "ducagrid_dispatches_total{status=\"optimal\"} 1",
        "ducagrid_dispatches_total{status=\"failed\"} 0",
        "ducagrid_solve_seconds_count 1",
        &format!("ducagrid_solve_iterations_sum {}", dispatch["result"]["solver"]["iterations"]),
        "ducagrid_missed_slots_total 0",
        "ducagrid_http_requests_total{method=\"POST\",route=\"/v1/dispatches\",status=\"202\"} 3",
    ] {
        assert!(metrics.lines().any(|found| found == line), "no {line} in\n{metrics}");
    }

    let log: Vec<Value> = service.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let request = log.iter().find(|line| line["span"]["request_id"] == "job-17").unwrap();
    assert_eq!(request["span"]["dispatch_id"], dispatch["id"]);
    assert!(log.iter().any(|line| line["dispatch_id"] == dispatch["id"] && line["status"] == "optimal"));
}

#[test]
fn a_database_that_cannot_be_used_is_explained_without_its_password() {
    let database = Database::start();
    let complaint = |url: &str| {
        let output =
            ducagrid().args(["serve", "--listen", "127.0.0.1:0"]).env("DATABASE_URL", url).output().unwrap();
        let text = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(1) && !text.contains("hunter2"), "{text}");
        text
    };
    assert!(complaint("postgres://me:hunter2@localhost:port/x").contains("not valid"));
    assert!(
        complaint(&database.url.replace("ducagrid@", "stranger:hunter2@"))
            .contains("\"stranger\" does not exist")
    );
    database.sql("insert into _sqlx_migrations values (9999, 'later', now(), true, '', 0)");
    assert!(complaint(&database.url).contains("a newer ducagrid"));
}

#[test]
fn processes_that_start_together_migrate_a_plain_users_database_once() {
    let mut database = Database::start();
    database.sql("create role tenant login");
    database.sql("create database rented owner tenant");
    database.url = database.url.replace("ducagrid@", "tenant@").replace("/ducagrid?", "/rented?");
    std::thread::scope(|scope| {
        for variant in 0..3 {
            let database = &database;
            scope.spawn(move || {
                let mut service = Service::on(database, &[]);
                service.post("/v1/dispatches", &site(variant)).expect(201);
                assert!(service.terminate().success());
            });
        }
    });
}
