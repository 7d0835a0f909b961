//! Two services on one database, under random `kill -9` and crashes of PostgreSQL.
//!
//! The long form: `cargo test --release --test service faults -- --ignored --nocapture`.
//! `FAULT_SEED` picks another order of faults.

use std::collections::HashSet;
use std::sync::RwLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use ducagrid_testkit::cases::{endless, forecasts, microgrid, site};
use ducagrid_testkit::harness::{Client, Database, Service, eventually};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

const CALLERS: usize = 4;

#[test]
fn short() {
    run(80, 8, 3);
}

#[test]
#[ignore = "takes minutes"]
fn long() {
    run(1000, 100, 20);
}

fn run(dispatches: usize, faults: usize, microgrids: usize) {
    let seed = std::env::var("FAULT_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let database = Database::start();
    let mut services =
        [(); 2].map(|()| Service::on(&database, &["--workers", "2", "--takeover-seconds", "2"]));
    for index in 0..microgrids {
        let path = format!("/v1/microgrids/site-{index}");
        services[0].put(&path, &microgrid(1)).expect(201);
        assert!(services[0].post(&format!("{path}/series"), &forecasts(index)).status < 300);
        assert!(
            services[0].put(&format!("{path}/job"), &json!({"every_minutes": 1, "lead_seconds": 5})).status
                < 300
        );
    }

    let clients = RwLock::new(services.each_ref().map(|service| (**service).clone()));
    let (allowed, next) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let acknowledged: Vec<Value> = std::thread::scope(|scope| {
        let caller = || {
            let numbers =
                std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&n| n < dispatches);
            let send = |number| {
                eventually("its turn", || (number < allowed.load(Relaxed)).then_some(()));
                submit(&clients, number)
            };
            numbers.map(send).collect::<Vec<_>>()
        };
        let callers: Vec<_> = (0..CALLERS).map(|_| scope.spawn(caller)).collect();
        // Each fault falls into a burst of requests. Every four hold each kind once, in a random order.
        let mut kinds = [0, 1, 2, 3];
        for fault in 0..faults {
            if fault % 4 == 0 {
                rand::seq::SliceRandom::shuffle(&mut kinds[..], &mut random);
            }
            eventually("the last burst", || (next.load(Relaxed) >= allowed.load(Relaxed)).then_some(()));
            // Every job's next slot falls due as well, as if a minute had passed.
            database.sql("update microgrid_jobs set next_run_at = now()");
            allowed.store(dispatches * (fault + 1) / faults, Relaxed);
            std::thread::sleep(Duration::from_millis(random.random_range(20..120)));
            match kinds[fault % 4] {
                victim @ (0 | 1) => {
                    services[victim].restart();
                    clients.write().unwrap()[victim] = (*services[victim]).clone();
                }
                kind => {
                    if kind == 2 {
                        database.crash()
                    } else {
                        database.stop()
                    }
                    database.resume();
                }
            }
        }
        callers.into_iter().flat_map(|caller| caller.join().unwrap()).collect()
    });

    let count =
        |from: &str| database.value(&format!("select count(*) from {from}")).parse::<usize>().unwrap();
    eventually("the jobs", || (count("microgrid_jobs where next_run_at < now()") == 0).then_some(()));
    database.sql("update microgrid_jobs set next_run_at = now() + interval '1 day'");
    let open = "dispatches where finished_at is null";
    eventually("an empty queue", || (count(open) + count("ducagrid_queue.jobs") == 0).then_some(()));

    assert_stored_once(&services[0], &acknowledged, dispatches, count);
    let slots = "dispatches where trigger = 'scheduled'";
    assert_eq!(count(&format!("(select distinct microgrid, slot from {slots}) as slots")), count(slots));
    assert_eq!(
        count(&format!("(select distinct microgrid from {slots} and state = 'finished') as run")),
        microgrids
    );
    let gaps = format!(
        "(select from {slots} group by microgrid
          having count(*) <> 1 + extract(epoch from max(slot) - min(slot)) / 60) as gaps"
    );
    assert_eq!(count(&gaps), 0, "a slot was skipped");
    let taken_over = count("dispatches where attempts > 1");
    println!(
        "seed {seed}: {dispatches} dispatches and {} scheduled runs through {faults} faults; {taken_over} taken over, {} given up",
        count(slots),
        count("dispatches where state = 'failed'"),
    );
}

/// Each acknowledged dispatch is stored once, whole, and as it was promised. `count` counts rows.
fn assert_stored_once(
    service: &Client,
    acknowledged: &[Value],
    dispatches: usize,
    count: impl Fn(&str) -> usize,
) {
    assert_eq!(acknowledged.iter().map(|dispatch| &dispatch["id"]).collect::<HashSet<_>>().len(), dispatches);
    assert_eq!(count("dispatches where trigger = 'ad_hoc'"), dispatches, "lost or doubled");
    for promised in acknowledged {
        let stored = service.get(&format!("/v1/dispatches/{}", promised["id"].as_str().unwrap())).expect(200);
        assert_eq!(stored["name"], promised["name"]);
        assert!(
            promised["state"] != "finished" || stored == *promised,
            "{} changed after it finished",
            stored["id"]
        );
    }
    assert_eq!(count("dispatches where state <> 'finished' and attempts < 3"), 0, "failed without cause");
    let half_stored =
        "dispatches where not exists (select from dispatch_cases where dispatch_id = id) or array[
            (select count(*) from dispatch_results where dispatch_id = id),
            (select count(*) from dispatch_buses where dispatch_id = id),
            (select sum(cardinality(power)) / 4 / steps from dispatch_agents where dispatch_id = id)]
        <> case state when 'finished' then '{1,1,1}'::bigint[] else '{0,0,null}' end";
    assert_eq!(count(half_stored), 0, "half stored");
}

/// Sends a case, to each service in turn and under one idempotency key, until it is acknowledged.
fn submit(clients: &RwLock<[Client; 2]>, number: usize) -> Value {
    let mut case = site(number);
    // Some last long enough to be running when the fault comes.
    if number.is_multiple_of(5) {
        case["solver"] = endless()["solver"].clone();
        case["solver"]["time_limit_seconds"] = json!(0.15);
    }
    let path = if number.is_multiple_of(3) { "/v1/dispatches?wait=0.3" } else { "/v1/dispatches?wait=0" };
    let mut turn = number;
    eventually("an acknowledgement", || {
        turn += 1;
        let client = clients.read().unwrap()[turn % 2].clone();
        let key = [("idempotency-key", &*number.to_string())];
        let reply = client.try_send("POST", path, &key, case.to_string().as_bytes()).ok()?;
        assert!(matches!(reply.status, 201 | 202 | 503), "{}", reply.text());
        (reply.status != 503).then(|| reply.json())
    })
}
