//! Workers: cancelling, dying, draining and taking turns.

use ducagrid_testkit::cases::{endless, forecasts, microgrid, site};
use ducagrid_testkit::harness::{Client, Database, Service, eventually};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

/// Queues a case, and returns its dispatch's path.
pub fn queue(client: &Client, case: &Value) -> String {
    let reply = client.post("/v1/dispatches?wait=0", case);
    assert!(matches!(reply.status, 201 | 202), "{}", reply.text());
    reply.header("location").unwrap().into()
}

pub fn until(client: &Client, path: &str, state: &str, attempts: u32) -> Value {
    eventually(&format!("{path} to be {state} in attempt {attempts}"), || {
        Some(client.get(path).json()).filter(|found| found["state"] == state && found["attempts"] == attempts)
    })
}

fn cancel(client: &Client, path: &str, status: u16) -> Value {
    client.send("POST", &format!("{path}/cancel"), &[], []).expect(status)
}

#[test]
fn one_process_watches_and_cancels_what_another_solves() {
    let front = Service::start(&["--workers", "0"]);
    let (never, running) = (queue(&front, &site(0)), queue(&front, &endless()));
    assert_eq!(front.get(&never).json()["state"], "queued");
    front.get(&format!("{never}/schedule")).expect(409);
    assert_eq!(cancel(&front, &never, 200)["state"], "cancelled");

    let _worker = Service::on(&front.database, &["--workers", "1"]);
    let iteration = || front.get(&running).json()["progress"]["iteration"].as_u64();
    let first = eventually("progress", iteration);
    eventually("more progress", || iteration().filter(|&later| later > first));
    let cancelled = cancel(&front, &running, 200);
    assert_eq!((&cancelled["state"], &cancelled["progress"]), (&json!("cancelled"), &Value::Null));
    assert_eq!(cancel(&front, &running, 200), cancelled);

    // A result reaches the request that waits in the other process.
    let finished = front.post("/v1/dispatches?wait=100", &site(1));
    assert_eq!(finished.expect(201)["result"]["status"], "optimal");
    cancel(&front, finished.header("location").unwrap(), 409);
    assert_eq!(front.get(&never).json()["attempts"], 0);
    let jobs = "select count(*) from ducagrid_queue.jobs";
    eventually("the only worker to be free again", || (front.database.value(jobs) == "0").then_some(()));
}

#[test]
fn a_case_whose_workers_die_fails_after_three_attempts() {
    let front = Service::start(&["--workers", "0"]);
    let path = queue(&front, &endless());
    for attempt in 1..=3 {
        let mut worker = Service::on(&front.database, &["--workers", "1"]);
        until(&front, &path, "running", attempt);
        worker.kill();
        // Until a beat that was under way has landed.
        eventually("the takeover", || {
            front.database.sql("update dispatches set heartbeat_at = heartbeat_at - interval '16 seconds'");
            (front.get(&path).json()["state"] != "running").then_some(())
        });
    }
    assert!(until(&front, &path, "failed", 3)["error"].as_str().unwrap().contains("3 attempts"));
    assert!(front.get("/metrics").text().contains("ducagrid_takeovers_total 3"));
}

#[test]
fn a_worker_that_lost_its_job_cannot_write() {
    let database = Database::start();
    let mut frozen = Service::on(&database, &["--workers", "1", "--max-solve-seconds", "2"]);
    let path = queue(&frozen, &endless());
    until(&frozen, &path, "running", 1);
    frozen.signal(Signal::SIGSTOP);
    let other = Service::on(&database, &["--workers", "1", "--takeover-seconds", "2"]);
    until(&other, &path, "running", 2);

    // It wakes past its time limit, with a result to store.
    frozen.signal(Signal::SIGCONT);
    eventually("the first worker to give up", || frozen.log().contains("dispatch left").then_some(()));
    assert_eq!(other.get(&path).json()["state"], "running");
    assert_eq!(database.value("select count(*) from dispatch_results"), "0");
}

#[test]
fn the_lease_is_checked_when_the_result_is_written() {
    let service = Service::start(&["--workers", "1"]);
    // The lease passes to another in the instant of the claim, long before the first heartbeat.
    service.database.sql(
        "create function steal() returns trigger language plpgsql as
             $$ begin new.lease = gen_random_uuid(); return new; end $$;
         create trigger steal before update on dispatches for each row when (old.state = 'queued')
             execute function steal()",
    );
    let mut quick = site(0);
    quick["solver"] = json!({"max_iterations": 1});
    let path = queue(&service, &quick);
    eventually("the worker to give up", || service.log().contains("dispatch left").then_some(()));
    assert_eq!(service.get(&path).json()["state"], "running");
    assert_eq!(service.database.value("select count(*) from dispatch_agents"), "0");
}

#[test]
fn sigterm_finishes_what_it_can_and_hands_back_the_rest() {
    let database = Database::start();
    let mut service = Service::on(&database, &["--workers", "2", "--drain-seconds", "3"]);
    let mut brief = endless();
    brief["solver"]["time_limit_seconds"] = json!(1);
    let waiting = [endless(), brief].map(|case| {
        let client = (*service).clone();
        std::thread::spawn(move || client.post("/v1/dispatches?wait=100", &case))
    });
    let started = "select count(*) from dispatches where started_at is not null";
    eventually("both to start", || (database.value(started) == "2").then_some(()));
    assert!(service.terminate().success());
    let [long, brief] = waiting.map(|request| request.join().unwrap());
    assert_eq!(brief.expect(201)["result"]["status"], "not_converged");
    long.expect(202);
    assert_eq!(
        database.sql("select state, attempts from dispatches where status is null"),
        [["queued", "0"]]
    );

    let next = Service::on(&database, &["--max-solve-seconds", "1"]);
    assert_eq!(
        until(&next, long.header("location").unwrap(), "finished", 1)["result"]["status"],
        "not_converged"
    );
}

#[test]
fn a_microgrid_does_not_wait_for_ad_hoc_cases() {
    let service = Service::start(&["--workers", "1"]);
    let (running, queued) = (queue(&service, &endless()), queue(&service, &endless()));
    until(&service, &running, "running", 1);
    service.put("/v1/microgrids/works", &microgrid(60)).expect(201);
    assert!(service.post("/v1/microgrids/works/series", &forecasts(0)).status < 300);
    assert!(
        service.put("/v1/microgrids/works/job", &json!({"every_minutes": 60, "lead_seconds": 3600})).status
            < 300
    );
    let planned = "select 1 from dispatches where trigger = 'scheduled' and status = 'optimal'";
    eventually("the scheduled run", || service.database.sql(planned).pop());
    assert_eq!(service.get(&running).json()["state"], "running");
    assert_eq!(service.get(&queued).json()["state"], "queued");
}

#[test]
fn a_small_case_passes_long_ones_and_leaves_them_their_places() {
    let service = Service::start(&["--workers", "2"]);
    let running = [(); 2].map(|()| queue(&service, &endless()));
    running.iter().for_each(|path| drop(until(&service, path, "running", 1)));
    // Nothing shows beforehand that this one takes long: its steps are too short.
    let mut stubborn = endless();
    stubborn["solver"]["accelerate"] = json!(true);
    stubborn["solver"]["alpha"] = json!(1e15);
    let waiting = [stubborn, endless()].map(|case| queue(&service, &case));

    assert_eq!(service.post("/v1/dispatches?wait=100", &site(1)).expect(201)["result"]["status"], "optimal");
    waiting.iter().for_each(|path| drop(until(&service, path, "queued", 0)));
    running.iter().for_each(|path| drop(until(&service, path, "running", 1)));

    cancel(&service, &running[0], 200);
    until(&service, &waiting[0], "running", 1);
    assert_eq!(service.get(&waiting[1]).json()["state"], "queued");
}

#[test]
fn the_quick_lane_takes_the_smallest_class_first() {
    let front = Service::start(&["--workers", "0"]);
    let of_steps = |steps: usize| {
        let mut case = site(0);
        case["horizon"]["steps"] = json!(steps);
        case["agents"] =
            (0..9).map(|id| json!({"id": id.to_string(), "kind": "load", "demand": 0})).collect();
        case
    };
    let paths = [endless(), of_steps(6000), of_steps(600), of_steps(60)].map(|case| queue(&front, &case));
    let _worker = Service::on(&front.database, &["--workers", "1"]);
    until(&front, &paths[1], "finished", 1);
    let order = front.database.sql("select steps from dispatches order by started_at").concat();
    assert_eq!(order, ["24", "60", "600", "6000"]);
}
