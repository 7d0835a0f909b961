//! Unit commitment, from run to run: in replays, and in the service.

use std::process::Command;

use serde_json::{Value, json};

use crate::replay::{Replay, from_day, site};
use crate::{assert_near, number};

const ISLAND: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/island");

/// The periods of a pattern, each with whether it is on and its steps.
fn periods(on: &[f64]) -> Vec<(bool, usize)> {
    on.chunk_by(|a, b| a == b).map(|period| (period[0] == 1.0, period.len())).collect()
}

/// Checks the minimum up and down times of a unit that has been off for long, in steps. Returns its starts.
#[track_caller]
fn assert_times_kept(on: &[f64], [min_up, min_down]: [f64; 2]) -> usize {
    let periods = periods(on);
    for (index, &(is_on, steps)) in periods[..periods.len() - 1].iter().enumerate() {
        assert!(steps as f64 >= if is_on { min_up } else { min_down } || index == 0 && !is_on, "{periods:?}");
    }
    periods.iter().filter(|period| period.0).count()
}

#[test]
fn a_week_on_the_island_keeps_every_run_and_rest_and_costs_within_two_percent_of_one_solve() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_ducagrid"));
    command.args(["simulate", "island.json", "--series", "week.csv", "--until", "2026-06-08", "--schedule"]);
    let output = command.arg(folder.path().join("out.csv")).current_dir(ISLAND).output().unwrap();
    let replay = Replay { folder, output };
    let (report, schedule) = (replay.report(), replay.schedule());
    assert_eq!((number(&report["unserved_energy"]), &report["runs"]["problems"]), (0.0, &json!([])));

    let island: Value =
        serde_json::from_slice(&std::fs::read(format!("{ISLAND}/island.json")).unwrap()).unwrap();
    let mut cost = schedule["battery"].iter().map(|power| 0.25 * 0.02 * power.max(0.0)).sum::<f64>();
    for set in &island["agents"].as_array().unwrap()[3..] {
        let (id, rules) = (set["id"].as_str().unwrap(), &set["commitment"]);
        let (power, on) = (&schedule[id], &schedule[&format!("{id} on")]);
        let starts = assert_times_kept(
            on,
            ["min_up_minutes", "min_down_minutes"].map(|field| number(&rules[field]) / 15.0),
        );
        let hours = 0.25 * on.iter().sum::<f64>();
        assert_eq!(report["switching"][id], json!({"starts": starts, "running_hours": hours}));
        for day in 0..7 {
            let is_start = |step: &usize| on[*step] == 1.0 && (*step == 0 || on[step - 1] == 0.0);
            assert!(
                (96 * day..96 * (day + 1)).filter(is_start).count() as f64 <= number(&rules["max_starts"])
            );
        }
        for (power, on) in power.iter().zip(on) {
            assert!(
                (on * number(&set["min_power"])..=on * number(&set["max_power"])).contains(power),
                "{power}"
            );
            cost += 0.25 * (on * number(&set["cost"]["constant"]) + power * number(&set["cost"]["linear"]));
        }
        cost += starts as f64 * number(&rules["start_cost"]);
    }
    assert_near(number(&report["cost"]), cost, 1e-6);
    let best = number(&report["baselines"]["perfect"]);
    println!("rolling {cost:.2}, one solve {best:.2}: {:+.2}%", 100.0 * (cost / best - 1.0));
    assert!(cost <= 1.02 * best && best <= 1.02 * cost, "{cost} against {best}");
}

#[test]
fn committable_loads_get_their_energy_in_whole_runs_at_any_cadence() {
    let price: Vec<f64> = (0..96).map(|hour| 0.2 + 0.1 * f64::from(hour * 7 % 11) / 11.0).collect();
    let load = |id: &str, [least, most]: [f64; 2], window: Value, commitment: Value| {
        json!({"id": id, "kind": "flexible_load", "min_power": least, "max_power": most, "windows": [window],
               "commitment": commitment})
    };
    let agents = json!([
        {"id": "utility", "kind": "grid", "import_price": {"series": "price"}, "import_limit": 12},
        load("pump", [2.0, 2.0], json!({"from": "00:00", "until": "24:00", "energy": 12}),
            json!({"min_up_minutes": 120, "min_down_minutes": 120})),
        load("kiln", [3.0, 3.0], json!({"from": "06:00", "until": "20:00", "energy": 12}), json!({"max_starts": 1})),
        load("car", [4.1, 11.0], json!({"from": "00:30", "until": "07:15", "energy": 25}), json!({})),
    ]);
    for (steps, every) in [(24, 60), (24, 20), (24, 180), (6, 60)] {
        let flags = format!("--until 2026-06-04 --every-minutes {every}");
        let replay = Replay::new(&site(steps, agents.clone()), &[("price", &price)], &flags);
        let (report, schedule) = (replay.report(), replay.schedule());
        let context = format!("{steps} steps, every {every}: {}", report["runs"]);
        assert_eq!(
            (number(&report["shortfall_energy"]), &report["runs"]["problems"]),
            (0.0, &json!([])),
            "{context}"
        );
        assert_eq!(report["switching"]["kiln"]["starts"], 3, "{context}");
        assert_times_kept(&schedule["pump on"], [2.0, 2.0]);
        assert!(number(&report["saving"]) > 0.0, "{context}");
    }
}

#[test]
fn windows_that_open_within_a_step_or_need_less_than_a_run_are_served_without_a_problem() {
    let load = |window: Value, commitment: Value| {
        json!({"id": "own", "kind": "flexible_load", "min_power": 2, "max_power": 2, "windows": [window],
               "commitment": commitment})
    };
    let washer = load(
        json!({"from": "08:20", "until": "10:00", "energy": 3.3}),
        json!({"max_starts": 1, "min_down_minutes": 30}),
    );
    let pump = load(json!({"from": "08:00", "until": "20:00", "energy": 1}), json!({"min_up_minutes": 180}));
    for load in [washer, pump] {
        let agents = json!([{"id": "utility", "kind": "grid", "import_price": {"series": "price"}}, load]);
        let flags = "--until 2026-06-03 --every-minutes 15";
        let report = Replay::new(&site(24, agents), &[("price", &[0.2; 96])], flags).report();
        assert_eq!((number(&report["shortfall_energy"]), &report["runs"]["problems"]), (0.0, &json!([])));
        assert_eq!(report["switching"]["own"]["starts"], 2);
    }
}

#[test]
fn under_the_baselines_a_pump_runs_only_until_it_has_its_energy() {
    // Binary fractions leave a trace of the first requirement, and the second ends within a step.
    for (power, energy) in [(2.2, 5.5), (3.0, 7.0)] {
        let pump = json!({"id": "pump", "kind": "flexible_load", "min_power": power, "max_power": power, "commitment": {},
                          "windows": [{"from": "08:00", "until": "20:00", "energy": energy}]});
        let mut site =
            site(16, json!([{"id": "utility", "kind": "grid", "import_price": {"series": "price"}}, pump]));
        site["horizon"]["step_minutes"] = 15.into();
        let report = Replay::new(&site, &[("price", &[0.2; 96])], "--until 2026-06-04").report();
        for baseline in ["idle", "rule"] {
            assert_near(
                number(&report["baseline_totals"][baseline]["running_hours"]),
                3.0 * energy / power,
                1e-6,
            );
        }
    }
}

#[test]
fn a_site_with_blocks_saves_as_much_as_with_short_steps_throughout() {
    let price: Vec<f64> = (0..96).map(|hour| 0.1 + 0.02 * f64::from((hour * 7) % 11)).collect();
    let agents = json!([
        {"id": "hall", "kind": "load", "demand": 10},
        {"id": "battery", "kind": "storage", "capacity": 30, "initial_energy": 15, "max_charge": 10, "max_discharge": 10},
        {"id": "pump", "kind": "flexible_load", "min_power": 3, "max_power": 3, "commitment": {"min_up_minutes": 60},
         "windows": [{"from": "08:10", "until": "19:40", "energy": 12}]},
        {"id": "utility", "kind": "grid", "import_price": {"series": "price"}, "peak_charge": {"price": 9, "expected_peak": 18}},
    ]);
    let blocks = json!({"blocks": [{"step_minutes": 15, "steps": 4}, {"step_minutes": 60, "steps": 23}]});
    let [even, uneven] = [json!({"step_minutes": 15, "steps": 96}), blocks].map(|horizon| {
        let site = json!({"timezone": "UTC", "horizon": horizon, "agents": agents});
        let replay = Replay::new(&site, &[("price", &price)], "--until 2026-06-03");
        let report = replay.report();
        assert_eq!((number(&report["shortfall_energy"]), &report["runs"]["problems"]), (0.0, &json!([])));
        assert_eq!(replay.schedule()["pump"].len(), 192);
        number(&report["cost"])
    });
    assert_near(uneven, even, 0.005 * even);
}

#[test]
fn a_generator_starts_by_itself_before_demand_is_cut_and_then_keeps_its_run() {
    // The sun has shone for three days, and fails for one hour on the fourth.
    let sun: Vec<f64> = (0..120).map(|hour| if hour == 80 { 0.0 } else { 40.0 }).collect();
    let agents = json!([
        {"id": "village", "kind": "load", "demand": 30},
        {"id": "solar", "kind": "renewable", "available": {"series": "sun", "forecast": true}},
        {"id": "set", "kind": "generator", "min_power": 10, "max_power": 50, "cost": {"linear": 0.3},
         "commitment": {"min_up_minutes": 180, "start_cost": 4}}]);
    let replay = Replay::new(&site(12, agents), &[("sun", &sun)], &format!("{} --unknown sun", from_day(3)));
    assert_eq!(number(&replay.report()["unserved_energy"]), 0.0);
    let on = &replay.schedule()["set on"];
    assert_eq!((periods(on)[0], assert_times_kept(on, [3.0, 0.0])), ((false, 8), 1));
}

#[cfg(feature = "service")]
#[test]
fn the_service_shows_what_is_on_and_lets_a_generator_that_has_tripped_rest() {
    use crate::site::{PATH, case, definition, dispatch, setpoints, store};

    let (service, mut island) = (ducagrid_testkit::harness::Service::start(&[]), definition());
    island["agents"][1] = json!({"id": "=set", "kind": "generator", "min_power": 5, "max_power": 20,
        "commitment": {"initially_on": true, "min_down_minutes": 400, "max_starts": 2}});
    store(&service, PATH, &island);
    let first = dispatch(&service, json!({}));
    assert_eq!(setpoints(&service)["on"], json!({"=set": true}));

    let measurements = format!("{PATH}/measurements");
    service.post(&measurements, &json!({"agents": {"=set": {"on": false}}})).expect(201);
    assert_eq!(service.get(&measurements).json()["items"][0]["agents"], json!({"=set": {"on": false}}));
    let second = dispatch(&service, json!({}));
    assert_eq!(case(&service, &second)["agents"][1]["commitment"]["initially_on"], false);
    let now = setpoints(&service);
    assert_eq!((&now["on"]["=set"], &now["agents"]["=set"]), (&json!(false), &json!(0.0)));
    assert_eq!(service.database.sql("select is_on::text from reports.measurements"), [["false"]]);

    for (run, pattern) in [(first, [true; 4]), (second, [false, false, true, true])] {
        let path = format!("/v1/dispatches/{}", run["id"].as_str().unwrap());
        assert_eq!(service.get(&path).json()["result"]["agents"]["=set"]["on"], json!(pattern));
        assert_eq!(service.get(&format!("{path}/schedule")).json()["on"], json!({"=set": pattern}));
        let table = service.send("GET", &format!("{path}/schedule"), &[("Accept", "text/csv")], "").text();
        let last: Vec<_> = table.lines().map(|line| line.rsplit(',').next().unwrap()).collect();
        assert_eq!((last[0], &last[1..]), ("'=set on", &pattern.map(|on| if on { "1" } else { "0" })[..]));
    }
    let page = service.get("/microgrids/site").text();
    assert!(page.contains("On and off") && page.contains("<strong>off</strong>"), "{page}");
}
