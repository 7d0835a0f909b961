//! The demo, and retention on its history.

use ducagrid_testkit::harness::{Database, Service, eventually};
use serde_json::{Value, json};

use crate::{assert_near, number, site};

const DEMO: &str = "/v1/microgrids/demo";

fn state_at(service: &Service, start: &Value) -> Value {
    let what_if = service.post(&format!("{DEMO}/dispatches"), &json!({"start": start})).expect(201);
    site::case(service, &what_if)
}

#[test]
fn the_demo_has_a_solved_day_once_and_retention_keeps_its_state() {
    let database = Database::start();
    let mut service = Service::on(&database, &["--demo"]);
    // A slot may pass while the demo solves its day, and the plan is then stale until the job's run.
    let setpoints = eventually("a fresh plan", || {
        Some(service.get(&format!("{DEMO}/setpoints")).expect(200)).filter(|now| now["stale"] == false)
    });
    assert_eq!(setpoints["status"], "optimal");
    assert_near(setpoints["agents"].as_object().unwrap().values().map(number).sum(), 0.0, 1e-2);
    assert_eq!(service.get(&format!("{DEMO}/job")).expect(200)["enabled"], true);
    service.put(&format!("{DEMO}/job"), &json!({"every_minutes": 15, "enabled": false})).expect(200);
    let count = |query: &str| database.value(query).parse::<usize>().unwrap();
    eventually("an idle queue", || {
        (count("select count(*) from dispatches where finished_at is null") == 0).then_some(())
    });
    let runs = count("select count(*) from dispatches where status = 'optimal' and iterations > 0");
    assert!(runs >= 97 && runs == count("select count(*) from plans"), "{runs}");
    assert!(count("select count(*) from measurements") > 2000);
    let savings = service.get(&format!("{DEMO}/savings")).expect(200);
    assert!(
        number(&savings["hours"]) >= 24.0 && savings["cost"] != savings["baselines"]["rule"],
        "{savings}"
    );
    let strayed = |agent: &str| {
        count(&format!(
            "select count(*) from reports.measurements m join reports.setpoints s using (microgrid, agent)
             where agent = '{agent}' and m.time > s.time and m.time <= s.until and abs(m.power - s.power) > 0.5"
        ))
    };
    assert!(
        strayed("homes") > 100 && strayed("battery") > 10,
        "the meters must differ, and the battery must balance"
    );
    service.restart();
    assert_eq!(count("select count(*) from dispatches"), runs);
    drop(service);

    // The state is the same whether it comes from the last checkpoint or from the whole history.
    let service = Service::on(&database, &[]);
    let start = json!(site::time(&setpoints["until"]) + chrono::TimeDelta::hours(1));
    let state = state_at(&service, &start);
    database.sql("create table saved as select * from checkpoints; delete from checkpoints");
    assert_eq!(state_at(&service, &start), state);
    database.sql("insert into checkpoints select * from saved");

    // The history spans a day and a step, and the shortest retention is a day.
    database.sql("update dispatches set created_at = created_at - interval '9 days', finished_at = finished_at - interval '9 days'");
    drop(service);
    let service = Service::on(&database, &["--retention-days", "1"]);
    eventually("the sweep", || service.log().contains("old data deleted").then_some(()));
    assert_eq!(count("select count(*) from dispatches where trigger = 'what_if'"), 0);
    assert_eq!(count("select count(*) from dispatches"), count("select count(*) from plans"));
    assert_eq!(count("select count(*) from checkpoints where pinned"), 1);
    assert_eq!(state_at(&service, &start), state);
}

#[test]
fn the_demos_meters_follow_a_line_that_is_out() {
    let mut service = Service::start(&["--demo"]);
    service.put(&format!("{DEMO}/job"), &json!({"every_minutes": 15, "enabled": false})).expect(200);
    let until = chrono::Utc::now() + chrono::TimeDelta::hours(2);
    let outage = json!({"line": "hill-cable", "available": false, "until": until});
    service.post(&format!("{DEMO}/overrides"), &outage).expect(201);
    eventually("setpoints for two islands", || {
        let setpoints = service.get(&format!("{DEMO}/setpoints")).expect(200);
        (setpoints["balancing"].as_array()?.len() == 2).then_some(())
    });

    // A quarter of an hour passes, so that the next readings cover a time of the outage.
    let pass = "update dispatches set horizon_start = horizon_start - interval '15 min';
         update plans set valid_from = valid_from - interval '15 min', valid_until = valid_until - interval '15 min';
         update orders set valid_from = valid_from - interval '15 min';
         delete from measurements where time > now() - interval '15 min'";
    let read_hill = |service: &mut Service| {
        service.restart();
        let hill = "select count(*) filter (where abs(power) < 1e-6) from measurements
             where agent in ('solar', 'wind') and time > now() - interval '6 min' group by time order by time limit 1";
        service.database.value(hill)
    };
    service.database.sql(pass);
    assert_eq!(read_hill(&mut service), "2", "the hill is cut off, and has no load");

    // The line returns before any plan knows of it.
    service
        .database
        .sql("delete from orders; delete from measurements where time > now() - interval '15 min'");
    assert!(!read_hill(&mut service).is_empty());
    service.get(&format!("{DEMO}/setpoints")).expect(200);
}

#[test]
fn retention_deletes_the_past_that_a_checkpoint_stands_for() {
    let database = Database::start();
    let service = Service::on(&database, &[]);
    site::store(&service, site::PATH, &site::definition());
    let measure = |agents| service.post(&format!("{}/measurements", site::PATH), &agents).expect(201);
    measure(
        json!({"time": chrono::Utc::now() - chrono::TimeDelta::days(90), "agents": {"battery": {"energy": 33}}}),
    );
    let first = site::dispatch(&service, json!({}));
    // Ten days pass.
    database.sql(
        "update dispatches set created_at = created_at - interval '240 h', finished_at = finished_at - interval '240 h',
             horizon_start = horizon_start - interval '240 h';
         update plans set valid_from = valid_from - interval '240 h', valid_until = valid_until - interval '240 h',
             made_at = made_at - interval '240 h', exact_start = exact_start - interval '240 h';
         update checkpoints set time = time - interval '240 h',
             state = jsonb_set(state::jsonb, '{time}', to_jsonb(time - interval '240 h'))",
    );
    drop(service);

    let service = Service::on(&database, &["--retention-days", "7"]);
    eventually("the sweep", || service.log().contains("old data deleted").then_some(()));
    assert_eq!(database.value("select count(*) from measurements"), "0");
    let late =
        json!({"time": chrono::Utc::now() - chrono::TimeDelta::days(20), "agents": {"load": {"power": -1}}});
    service.post(&format!("{}/measurements", site::PATH), &late).expect(201);
    let half_way = site::time(&first["result"]["horizon"]["start"]) - chrono::TimeDelta::hours(240 - 6);
    let data = json!({"start": half_way, "step_minutes": 1440, "values": [1]});
    service.post(&format!("{}/series", site::PATH), &json!({"demand": data, "price": data})).expect(200);
    let what_if = site::dispatch(&service, json!({"start": half_way}));
    let planned = number(&first["result"]["agents"]["battery"]["energy"][0]);
    assert!(planned > 33.0 + 9.0, "it charges for the rest of the step: {planned}");
    assert_near(number(&site::case(&service, &what_if)["agents"][1]["initial_energy"]), planned, 1e-3);
}
