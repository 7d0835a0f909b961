//! Steps that differ in length, and runs that cut the steps of their microgrid.

use chrono::{DateTime, DurationRound, SecondsFormat, TimeDelta, Utc};
use ducagrid::case::Case;
use ducagrid::dispatch::{Options, solve};
use ducagrid_testkit::harness::Service;
use ducagrid_testkit::sites::{post, store};
use serde_json::{Value, json};

fn path_of(id: &Value) -> String {
    format!("/v1/dispatches/{}", id.as_str().unwrap())
}

fn time(text: &Value) -> DateTime<Utc> {
    text.as_str().unwrap().parse().unwrap()
}

fn setpoints(service: &Service, site: &str, at: DateTime<Utc>) -> Value {
    service.get(&format!("{site}/setpoints?at={}", at.to_rfc3339_opts(SecondsFormat::Secs, true))).expect(200)
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-3, "{found} is not {expected}");
}

fn number(service: &Service, query: &str) -> f64 {
    service.database.value(query).parse().unwrap()
}

#[test]
fn a_case_with_blocks_comes_back_whole_with_its_times() {
    let service = Service::start(&[]);
    let blocks = json!([{"step_minutes": 5, "steps": 2}, {"step_minutes": 50, "steps": 1}, {"step_minutes": 120, "steps": 1}]);
    let case = json!({
        "horizon": {"start": "2026-06-01T06:00:00Z", "blocks": blocks},
        "emission_cap": {"total": 500},
        "agents": [
            {"id": "works", "kind": "load", "demand": [6, 6, 16, 6]},
            {"id": "mains", "kind": "grid", "import_price": 1, "import_limit": 10, "emissions": {"linear": 0.6}},
        ],
    });
    let path = path_of(&service.post("/v1/dispatches", &case).expect(201)["id"]);
    let stored = service.get(&path).expect(200)["result"].take();
    let replay = Case::from_json(&service.get(&format!("{path}/case")).text()).unwrap();
    let mut expected = json!(solve(&replay, Options::default()).unwrap());
    expected["solver"]["seconds"] = stored["solver"]["seconds"].clone();
    assert_eq!(stored, expected);

    let horizon = json!({"start": "2026-06-01T06:00:00Z", "step_minutes": 5, "steps": 4, "blocks": blocks});
    assert_eq!(service.get("/v1/dispatches").expect(200)["items"][0]["result"]["horizon"], horizon);
    let times = ["06:00", "06:05", "06:10", "07:00"].map(|time| format!("2026-06-01T{time}:00Z"));
    let schedule = service.get(&format!("{path}/schedule")).expect(200);
    assert_eq!((&schedule["horizon"], &schedule["times"]), (&horizon, &json!(times)));
    let table = service.send("GET", &format!("{path}/schedule"), &[("accept", "text/csv")], []).text();
    assert_eq!(table.lines().skip(1).map(|row| &row[..20]).collect::<Vec<_>>(), times);

    let spans = |view: &str| {
        let [from, until] =
            ["time", "until"].map(|end| format!("to_char({end} at time zone 'UTC', 'HH24:MI')"));
        service.database.sql(&format!("select {from}, {until} from reports.{view}"))
    };
    assert_eq!(spans("violations"), [["06:10", "07:00"]]);
    assert_eq!(spans("emission_budgets"), [["06:00", "09:00"]]);
    assert_near(
        number(&service, "select emissions from reports.emission_budgets"),
        0.6 * (1.0 + 25.0 / 3.0 + 12.0),
    );
    assert_eq!(
        service.database.value("select blocks from reports.dispatches").parse::<Value>().unwrap(),
        blocks
    );
}

fn island(horizon: Value) -> Value {
    json!({"timezone": "UTC", "horizon": horizon, "agents": [
        {"id": "works", "kind": "load", "demand": 10},
        {"id": "mains", "kind": "grid", "import_price": 0.2, "emissions": {"linear": 0.5}},
        {"id": "diesel", "kind": "generator", "min_power": 2, "max_power": 20, "cost": {"linear": 1},
         "commitment": {"start_cost": 3, "final_value": 0}},
    ]})
}

#[test]
fn a_run_is_followed_as_it_is_cut_and_published_on_the_grid() {
    let service = Service::start(&[]);
    let site = store(&service, "site", &island(json!({"step_minutes": 60, "steps": 4})));
    let step = Utc::now().duration_trunc(TimeDelta::hours(1)).unwrap() + TimeDelta::hours(2);
    let (from, until) = (step + TimeDelta::seconds(630), step + TimeDelta::seconds(1530));
    let outage = json!({"agent": "mains", "available": false, "from": from, "until": until});
    let path = path_of(&post(&service, &format!("{site}/overrides"), outage)["dispatch"]);

    let (result, case) =
        (service.get(&path).expect(200)["result"].take(), service.get(&format!("{path}/case")).json());
    let start = time(&result["horizon"]["start"]);
    assert_eq!(start, start.duration_trunc(TimeDelta::hours(1)).unwrap());
    assert_eq!(
        result["horizon"],
        json!({"start": result["horizon"]["start"], "step_minutes": 60, "steps": 4})
    );
    assert_eq!(case["horizon"], result["horizon"]);
    let power = &result["agents"]["diesel"]["power"];
    assert_eq!(power.as_array().unwrap().len(), 4);
    assert_near(power[(step - start).num_hours() as usize].as_f64().unwrap(), 2.5);
    assert_eq!(service.database.value("select count(*) from reports.prices"), "4");

    let exact = Case::from_json(&service.get(&format!("{path}/case?exact=true")).text()).unwrap();
    let solved = solve(&exact, Options::default()).unwrap();
    assert_eq!(solved.grid.steps, 6);
    assert_near(solved.cost, result["cost"].as_f64().unwrap());

    let during = setpoints(&service, &site, from);
    assert_eq!((time(&during["from"]), time(&during["until"])), (from, until));
    assert_eq!(during["agents"], json!({"works": -10.0, "mains": 0.0, "diesel": 10.0}));
    for at in [from - TimeDelta::seconds(1), until] {
        assert_eq!(setpoints(&service, &site, at)["on"]["diesel"], false);
    }
    let running = format!("select time = '{from}' and until = '{until}' from reports.setpoints where is_on");
    assert_eq!(service.database.sql(&running), [["t"]]);
    for (rate, total) in [("cost_rate", "cost"), ("emission_rate", "emissions")] {
        let sum = format!("select sum({rate} * date_part('epoch', until - time) / 3600) from reports.totals");
        // The first step begins at a whole second, just before the plan takes over.
        let unfollowed = result[total].as_f64().unwrap() - number(&service, &sum);
        assert!(unfollowed.abs() < 0.01, "{total}: {unfollowed}");
    }
}

#[test]
fn states_follow_the_parts_of_a_step_and_not_its_means() {
    let service = Service::start(&[]);
    let site = json!({"timezone": "UTC", "horizon": {"step_minutes": 60, "steps": 4}, "agents": [
        {"id": "mains", "kind": "grid", "import_price": 0.2},
        {"id": "battery", "kind": "storage", "capacity": 9, "initial_energy": 5, "max_charge": 4, "max_discharge": 4},
        {"id": "rooms", "kind": "thermal_load", "max_power": 4, "heat_capacity": 1, "loss": 0.1, "ambient": 0,
         "initial_temperature": 20, "min_temperature": 20},
        {"id": "works", "kind": "load", "demand": 10},
    ]});
    let site = store(&service, "site", &site);
    let from = Utc::now().duration_trunc(TimeDelta::hours(1)).unwrap() + TimeDelta::minutes(130);
    let until = from + TimeDelta::minutes(15);
    for (agent, power) in [("battery", 4), ("rooms", 0)] {
        post(
            &service,
            &format!("{site}/overrides"),
            json!({"agent": agent, "power": power, "from": from, "until": until}),
        );
    }
    // The rooms are heated ahead, since they lose half a degree while they are held.
    let preheated = setpoints(&service, &site, from - TimeDelta::seconds(1))["temperatures"]["rooms"].take();
    assert!((20.45..20.55).contains(&preheated.as_f64().unwrap()), "{preheated}");

    let [before, after] = [from, until].map(|start| {
        let what_if = post(&service, &format!("{site}/dispatches"), json!({"start": start}));
        let case = service.get(&format!("{}/case", path_of(&what_if["id"]))).expect(200);
        case["agents"][1]["initial_energy"].as_f64().unwrap()
    });
    assert_near(before - after, 1.0);
}

#[test]
fn a_microgrid_with_blocks_has_setpoints_and_rows_for_its_own_steps() {
    let service = Service::start(&[]);
    let blocks = json!([{"step_minutes": 15, "steps": 4}, {"step_minutes": 60, "steps": 5}]);
    let site = store(&service, "site", &island(json!({"blocks": blocks})));
    let dispatch = post(&service, &format!("{site}/dispatches"), json!({}));
    let schedule = service.get(&format!("{}/schedule", path_of(&dispatch["id"]))).expect(200);
    let times: Vec<_> = schedule["times"].as_array().unwrap().iter().map(time).collect();
    let lengths: Vec<_> = times.array_windows().map(|[from, until]| (*until - *from).num_minutes()).collect();
    assert_eq!((lengths[1], lengths[lengths.len() - 1]), (15, 60));

    for view in ["setpoints where agent = 'mains'", "prices", "totals"] {
        let starts = service
            .database
            .sql(&format!("select extract(epoch from time)::bigint from reports.{view} order by 1"));
        let expected: Vec<_> = times.iter().map(|time| time.timestamp().to_string()).collect();
        assert_eq!(starts.concat()[1..], expected[1..], "{view}");
    }
    for (rate, expected) in [("cost_rate", 2.0), ("emission_rate", 5.0)] {
        assert_near(
            number(&service, &format!("select max(abs({rate} - {expected})) from reports.totals")),
            0.0,
        );
    }
    let last = times[times.len() - 1];
    let long = setpoints(&service, &site, last + TimeDelta::minutes(40));
    assert_eq!((time(&long["from"]), time(&long["until"])), (last, last + TimeDelta::hours(1)));
    // The next run reads this plan back.
    assert_eq!(post(&service, &format!("{site}/dispatches"), json!({}))["result"]["status"], "optimal");
}
