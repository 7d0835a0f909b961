//! Connections that die without a word, and a database that answers but cannot store.

use ducagrid_testkit::cases::{endless, forecasts, microgrid, site};
use ducagrid_testkit::harness::{Database, Relay, Service, eventually};
use nix::sys::signal::Signal;
use serde_json::json;

use crate::queue::{queue, until};

/// A service that reaches its database through a relay, and has run a microgrid's job once.
fn behind_a_relay() -> (Service, Relay, Database) {
    let database = Database::start();
    let relay = Relay::to_socket(database.socket());
    let service = Service::on(&database.through(relay.port), &["--workers", "2"]);
    service.put("/v1/microgrids/works", &microgrid(60)).expect(201);
    assert!(service.post("/v1/microgrids/works/series", &forecasts(0)).status < 300);
    assert!(service.put("/v1/microgrids/works/job", &json!({"every_minutes": 60})).status < 300);
    run_the_job(&database);
    (service, relay, database)
}

/// Makes the job's next slot due, and waits for its plan.
fn run_the_job(database: &Database) {
    let planned =
        || database.value("select count(*) from dispatches where slot is not null and state = 'finished'");
    let before = planned();
    database.sql("update microgrid_jobs set next_run_at = now()");
    eventually("the clock's run", || (planned() != before).then_some(()));
}

/// Makes the trigger function `dawdle`, which sleeps for as long as the table `gate` has a row.
fn close_gate(database: &Database) {
    database.sql(
        "create table if not exists gate (); insert into gate default values;
         create or replace function dawdle() returns trigger language plpgsql as
             $$ begin while exists (select from gate) loop perform pg_sleep(0.05); end loop; return new; end $$",
    );
}

fn sessions(database: &Database) -> String {
    database.value("select array_agg(pid) from pg_stat_activity where application_name like 'ducagrid%'")
}

fn await_end_of(database: &Database, sessions: &str) {
    let left = format!("select count(*) from pg_stat_activity where pid = any('{sessions}')");
    eventually("the old sessions to end", || (database.value(&left) == "0").then_some(()));
}

#[test]
fn the_service_recovers_when_all_its_connections_die_without_a_word() {
    let (service, relay, database) = behind_a_relay();
    for _failover in 0..2 {
        // One request waits for its result, and another is in a transaction that holds the microgrid's lock.
        close_gate(&database);
        database.sql(
            "create or replace trigger dawdle before insert on measurements for each row execute function dawdle()",
        );
        let reading = json!({"time": chrono::Utc::now(), "agents": {"battery": {"energy": 400}}});
        let requests =
            [("/v1/dispatches?wait=3000", endless()), ("/v1/microgrids/works/measurements", reading)];
        let [waiting, writing] = requests.map(|(path, body)| {
            let client = (*service).clone();
            std::thread::spawn(move || client.post(path, &body))
        });
        let under_way = "select 1 from pg_stat_activity, dispatches d
                         where wait_event = 'PgSleep' and d.state = 'running' and d.progress is not null";
        eventually("both to be under way", || database.sql(under_way).pop());
        let old = sessions(&database);
        assert!(relay.freeze(|_| true) >= 4);
        database.sql("delete from gate");

        writing.join().unwrap().expect(503);
        let waiting = waiting.join().unwrap();
        waiting.expect(202);
        await_end_of(&database, &old);
        eventually("readiness", || (service.get("/readyz").status == 200).then_some(()));
        service.post("/v1/dispatches", &site(0)).expect(201);
        run_the_job(&database);
        let path = waiting.header("location").unwrap();
        assert_eq!(service.get(path).json()["attempts"], 1, "a solve goes on through it");
        service.send("POST", &format!("{path}/cancel"), &[], []).expect(200);
    }
    assert_eq!(database.value("select count(*) from measurements"), "0");
}

#[test]
fn the_clock_recovers_when_only_its_connections_die() {
    let (service, relay, database) = behind_a_relay();
    let old = sessions(&database);
    assert!(relay.freeze(|sent| sent.contains("from microgrid_jobs")) >= 1);
    await_end_of(&database, &old);
    run_the_job(&database);
    service.post("/v1/dispatches", &site(0)).expect(201);
}

#[test]
fn the_service_recovers_when_its_lost_sessions_leave_no_room_for_new_ones() {
    let cluster = Database::start();
    cluster.sql("create role tenant login");
    cluster.sql("create database rented owner tenant");
    let relay = Relay::to_socket(cluster.socket());
    let mut rented = cluster.through(relay.port);
    rented.url = rented.url.replace("ducagrid@", "tenant@").replace("/ducagrid", "/rented");
    let service = Service::on(&rented, &[]);
    service.post("/v1/dispatches", &site(0)).expect(201);
    let sessions = cluster.value("select count(*) from pg_stat_activity where usename = 'tenant'");
    cluster.sql(&format!("alter role tenant connection limit {sessions}"));
    relay.freeze(|_| true);
    eventually("the cause in the log", || service.log().contains("too many connections").then_some(()));
    eventually("a result", || (service.post("/v1/dispatches", &site(1)).status == 201).then_some(()));
}

#[test]
fn a_result_whose_commit_is_never_answered_is_published_once() {
    let (service, relay, database) = behind_a_relay();
    close_gate(&database);
    database.sql(
        "create constraint trigger dawdle after insert on dispatch_results initially deferred
             for each row execute function dawdle()",
    );
    let path = queue(&service, &site(0));
    eventually("the commit", || {
        database.sql("select 1 from pg_stat_activity where wait_event = 'PgSleep'").pop()
    });
    relay.freeze(|_| true);
    database.sql("delete from gate");
    // The other is the job's run.
    let counted = "ducagrid_dispatches_total{status=\"optimal\"} 2\n";
    eventually("its count", || service.get("/metrics").text().contains(counted).then_some(()));
    until(&service, &path, "finished", 1);
}

#[test]
fn a_full_disk_is_named_and_keeps_dispatches_queued() {
    let service = Service::start(&["--workers", "1", "--takeover-seconds", "1"]);
    // Filling a real disk needs root. This is the error that it gives, and the sequence counts it.
    let fill = |table: &str| {
        service.database.sql(&format!(
            "create sequence if not exists refusals;
             create or replace function refuse() returns trigger language plpgsql as $$ begin
                 perform nextval('refusals');
                 raise 'could not extend file: No space left on device' using errcode = 'disk_full';
             end $$;
             create trigger refuse before insert on {table} for each row execute function refuse()"
        ))
    };
    fill("dispatch_results");
    let path = queue(&service, &site(0));
    let refusals = || service.database.value("select last_value from refusals").parse::<u32>().unwrap();
    eventually("more tries than a dispatch has attempts", || (refusals() > 4).then_some(()));
    until(&service, &path, "queued", 0);
    fill("dispatch_cases");
    for reply in [service.get("/readyz"), service.post("/v1/dispatches", &site(1))] {
        assert!(reply.expect(503)["detail"].as_str().unwrap().contains("disk is full"), "{}", reply.text());
    }

    service.database.sql("drop function refuse cascade");
    assert_eq!(until(&service, &path, "finished", 1)["result"]["status"], "optimal");
    // A real disk is tested by a temporary file.
    let has_spilled = "select 1 from pg_stat_database where datname = 'ducagrid' and temp_bytes > 200000";
    eventually("readiness", || {
        service.database.sql(has_spilled).pop().filter(|_| service.get("/readyz").status == 200)
    });
    assert_eq!(service.database.value("select count(*) from dispatches"), "1");
}

#[test]
fn a_result_that_never_fits_fails_with_the_servers_reason() {
    let service = Service::start(&["--takeover-seconds", "2"]);
    service.database.sql(
        "create function refuse() returns trigger language plpgsql as
             $$ begin raise 'out of memory' using errcode = 'out_of_memory'; end $$;
         create trigger refuse before insert on dispatch_results for each row execute function refuse()",
    );
    let failed = service.post("/v1/dispatches?wait=100", &site(0)).expect(202);
    assert!(failed["error"].as_str().unwrap().contains("out of memory"), "{failed}");
}

#[test]
fn a_read_only_database_is_named_and_still_read() {
    let mut service = Service::start(&["--takeover-seconds", "1"]);
    let database = service.database.clone();
    let mut slow = endless();
    slow["solver"]["time_limit_seconds"] = json!(3);
    let path = queue(&service, &slow);
    until(&service, &path, "running", 1);
    let set_read_only = |value: &str| {
        database.sql(&format!("alter system set default_transaction_read_only = {value}"));
        database.sql("select pg_reload_conf()");
    };
    service.signal(Signal::SIGSTOP);
    set_read_only("on");
    service.signal(Signal::SIGCONT);
    let refused =
        eventually("unreadiness", || Some(service.get("/readyz")).filter(|reply| reply.status == 503));
    for reply in [refused, service.post("/v1/dispatches", &site(1))] {
        assert!(reply.expect(503)["detail"].as_str().unwrap().contains("read-only"), "{}", reply.text());
    }
    eventually("the solve to end", || service.log().contains("returns to the queue").then_some(()));
    service.get(&path).expect(200);

    set_read_only("off");
    until(&service, &path, "finished", 1);
}
