//! Converters, temperatures and vehicles, from run to run: in replays, and in the service.

use std::process::Command;

use serde_json::{Value, json};

use crate::replay::{Replay, from_day, site};
use crate::{assert_near, number};

fn example(folder: &str, flags: &str) -> Replay {
    let (out, mut command) = (tempfile::tempdir().unwrap(), Command::new(env!("CARGO_BIN_EXE_ducagrid")));
    command.arg("simulate").args(flags.split_whitespace()).args(["--series", "meter.csv", "--schedule"]);
    command
        .arg(out.path().join("out.csv"))
        .current_dir(format!("{}/examples/{folder}", env!("CARGO_MANIFEST_DIR")));
    Replay { output: command.output().unwrap(), folder: out }
}

#[test]
fn the_heated_house_saves_money_stays_warm_and_has_its_car_ready() {
    // From a Monday.
    let replay = example(
        "heated-house",
        "house.json --from 2026-03-09 --until 2026-03-13 --unknown demand --unknown sun",
    );
    let (report, schedule) = (replay.report(), replay.schedule());
    assert!(number(&report["saving"]) > 0.2 * number(&report["baselines"]["rule"]), "{report}");
    assert_eq!(report["runs"]["problems"], json!([]));
    assert_eq!(schedule["car"].len(), 4 * 96);
    for (step, car) in schedule["car"].iter().enumerate() {
        let (of, quarter) = (|column: &str| schedule[column][step], step % 96);
        let least = if (24..90).contains(&quarter) { 20.0 } else { 18.5 };
        assert!((least - 0.01..22.51).contains(&of("heat pump temperature")), "step {step}");
        assert!(quarter != 29 || of("car energy") > 35.99, "step {step}");
        assert!(!(30..70).contains(&quarter) || *car == 0.0, "step {step}");

        let (taken, given) = (-of("inverter"), of("inverter to ac"));
        assert_near(given, if taken > 0.0 { 0.97 * taken } else { taken / 0.96 }, 1e-6);
        assert_near(of("roof") + of("battery"), taken, 1e-6);
        assert_near(of("house") + of("heat pump") + car + of("utility"), -given, 1e-6);
    }
}

#[test]
fn the_campus_saves_money_and_balances_each_carrier() {
    let replay =
        example("campus", "campus.json --from 2026-01-19 --until 2026-01-26 --unknown power --unknown heat");
    let (report, schedule) = (replay.report(), replay.schedule());
    assert!(number(&report["saving"]) > 0.04 * number(&report["baselines"]["rule"]), "{report}");
    assert_eq!((number(&report["unserved_energy"]), &report["runs"]["problems"]), (0.0, &json!([])));
    for columns in [
        &["buildings", "utility", "chp to mains"][..],
        &["gas", "chp", "boiler"],
        &["radiators", "tank", "chp to boiler-room", "boiler to boiler-room"],
    ] {
        let sum = |step: usize| columns.iter().map(|column| schedule[*column][step]).sum();
        (0..7 * 48).for_each(|step| assert_near(sum(step), 0.0, 1e-6));
    }
}

#[test]
fn a_short_horizon_does_not_let_a_building_go_cold() {
    // Warming up for the day takes hours, and power is dear until just after every horizon.
    let price: Vec<f64> = (0..120).map(|hour| 0.5 - 0.002 * f64::from(hour)).collect();
    for discomfort_cost in [Value::Null, json!(0.5)] {
        let agents = json!([
            {"id": "utility", "kind": "grid", "import_price": {"series": "price"}},
            {"id": "rooms", "kind": "thermal_load", "max_power": 3, "efficiency": 3, "heat_capacity": 12, "loss": 0.2,
             "ambient": 0, "initial_temperature": 20, "discomfort_cost": discomfort_cost,
             "min_temperature": {"default": 12, "periods": [{"from": "08:00", "until": "17:00", "value": 20}]}}]);
        let replay = Replay::new(&site(2, agents), &[("price", &price)], "--until 2026-06-05");
        assert_eq!(replay.report()["runs"]["problems"], json!([]));
        let temperatures = &replay.schedule()["rooms temperature"];
        for day in temperatures.chunks(24) {
            assert!(
                day[8..16].iter().all(|temperature| *temperature > 19.9) && day[0] < 20.0,
                "{discomfort_cost}: {day:?}"
            );
        }
    }
}

/// `value` in the hours `from` until `until` of each day.
fn daily(default: f64, [from, until]: [&str; 2], value: f64) -> Value {
    json!({"default": default, "periods": [{"from": from, "until": until, "value": value}]})
}

#[test]
fn a_short_horizon_prepares_for_a_bath_and_for_a_trip_with_the_power_that_the_site_has() {
    let (price, away): (Vec<f64>, _) =
        ((0..120).map(|hour| 0.5 - 0.002 * f64::from(hour)).collect(), ["08:00", "17:00"]);
    let mut house = site(
        1,
        json!([
        {"id": "utility", "kind": "grid", "bus": "mains", "import_price": {"series": "price"}, "import_limit": 5},
        {"id": "pump", "kind": "converter", "bus": "mains", "max_power": 0.4, "outputs": [{"bus": "pipes", "efficiency": 3}]},
        {"id": "tank", "kind": "thermal_load", "bus": "pipes", "max_power": 20, "heat_capacity": 0.3, "loss": 0.001, "ambient": 18,
         "initial_temperature": 50, "min_temperature": 45, "max_temperature": 70, "gains": daily(0.0, ["20:00", "21:00"], -5.0)},
        {"id": "car", "kind": "storage", "bus": "mains", "capacity": 60, "initial_energy": 20, "max_charge": daily(11.0, away, 0.0),
         "max_discharge": 0, "inflow": daily(0.0, away, -2.0), "min_energy": daily(5.0, ["07:00", "08:00"], 45.0)}]),
    );
    (house["buses"], house["carriers"]) = (json!(["mains", "pipes"]), json!({"pipes": "heat"}));
    let replay = Replay::new(&house, &[("price", &price)], "--until 2026-06-05");
    let (report, schedule) = (replay.report(), replay.schedule());
    assert_eq!(report["runs"]["problems"], json!([]));
    assert!(schedule["tank temperature"].iter().all(|temperature| *temperature > 44.7), "{schedule:?}");
    assert!(schedule["car energy"].chunks(24).all(|day| day[7] > 44.99), "{schedule:?}");
    for figure in ["unserved_energy", "shortfall_energy", "discomfort"] {
        assert_near(number(&report["baseline_totals"]["rule"][figure]), 0.0, 0.01);
    }
}

#[test]
fn under_its_own_rule_a_heat_pump_that_cannot_modulate_cycles() {
    let mut house = site(
        4,
        json!([
        {"id": "utility", "kind": "grid", "bus": "mains", "import_price": {"series": "price"}},
        {"id": "pump", "kind": "converter", "bus": "mains", "min_power": 3, "max_power": 3, "commitment": {},
         "outputs": [{"bus": "pipes", "efficiency": 3}]},
        {"id": "rooms", "kind": "thermal_load", "bus": "pipes", "max_power": 10, "heat_capacity": 10, "loss": 0.2, "ambient": 5,
         "initial_temperature": 20, "min_temperature": 20, "max_temperature": 23}]),
    );
    (house["buses"], house["carriers"]) = (json!(["mains", "pipes"]), json!({"pipes": "heat"}));
    let report = Replay::new(&house, &[("price", &[1.0; 48])], "--until 2026-06-02").report();
    let rule = &report["baseline_totals"]["rule"];
    assert_near(number(&report["baselines"]["rule"]), 3.0 * number(&rule["running_hours"]), 1e-6);
    assert!(number(&rule["starts"]) > 5.0 && number(&rule["discomfort"]) < 0.01, "{rule}");
}

#[test]
fn a_battery_covers_an_unforeseen_demand_through_its_inverter_up_to_the_limit_of_that() {
    let demand: Vec<f64> = (0..120).map(|hour| if hour == 90 { 9.0 } else { 1.0 }).collect();
    let mut house = site(
        12,
        json!([
        {"id": "house", "kind": "load", "bus": "ac", "demand": {"series": "demand", "forecast": true}},
        {"id": "utility", "kind": "grid", "bus": "ac", "import_price": 0.4},
        {"id": "roof", "kind": "renewable", "bus": "dc", "available": 2},
        {"id": "battery", "kind": "storage", "bus": "dc", "capacity": 20, "initial_energy": 15, "max_charge": 9, "max_discharge": 9},
        {"id": "inverter", "kind": "converter", "bus": "dc", "max_power": 5, "outputs": [{"bus": "ac", "efficiency": 0.9}]}]),
    );
    house["buses"] = json!(["ac", "dc"]);
    let replay = Replay::new(&house, &[("demand", &demand)], &format!("{} --unknown demand", from_day(3)));
    let schedule = replay.schedule();
    for (column, expected) in [("inverter", -5.0), ("roof", 2.0), ("battery", 3.0), ("utility", 4.5)] {
        assert_near(schedule[column][90 - 72], expected, 1e-3);
    }
}

#[cfg(feature = "service")]
#[test]
fn the_service_carries_temperatures_and_a_metered_charge_and_keeps_carriers_apart() {
    use crate::site::{PATH, case, definition, dispatch, setpoints, store};

    let (service, mut house) = (ducagrid_testkit::harness::Service::start(&[]), definition());
    let by_day = |at_home: f64, away: f64| daily(at_home, ["06:00", "18:00"], away);
    (house["buses"], house["carriers"]) = (json!(["mains", "pipes"]), json!({"pipes": "heat"}));
    house["agents"] = json!([
        {"id": "utility", "kind": "grid", "bus": "mains", "import_price": {"series": "price"}},
        {"id": "pump", "kind": "converter", "bus": "mains", "max_power": 3, "outputs": [{"bus": "pipes", "efficiency": 3}]},
        {"id": "rooms", "kind": "thermal_load", "bus": "pipes", "max_power": 20, "heat_capacity": 200, "loss": 0.2,
         "ambient": 0, "initial_temperature": 21, "min_temperature": 20, "max_temperature": 24},
        {"id": "car", "kind": "storage", "bus": "mains", "capacity": 60, "initial_energy": 40, "max_charge": by_day(11.0, 0.0),
         "max_discharge": by_day(4.0, 0.0), "inflow": by_day(0.0, -0.1)}]);
    store(&service, PATH, &house);
    let first = dispatch(&service, json!({}));
    let path = format!("/v1/dispatches/{}", first["id"].as_str().unwrap());
    let (result, schedule) =
        (&service.get(&path).json()["result"], service.get(&format!("{path}/schedule")).json());
    assert_eq!((result, &result["carriers"]), (&first["result"], &json!({"pipes": "heat"})));
    assert_eq!(schedule["outputs"]["pump"], result["agents"]["pump"]["outputs"]);
    assert_eq!(schedule["temperatures"]["rooms"], result["agents"]["rooms"]["temperature"]);
    let now = setpoints(&service);
    assert_near(number(&now["temperatures"]["rooms"]), number(&schedule["temperatures"]["rooms"][0]), 0.01);
    assert_eq!(now["agents"]["car"], 0.0);

    let measurements = format!("{PATH}/measurements");
    let refused = service.post(&measurements, &json!({"agents": {"rooms": {"energy": 3}}}));
    assert!(refused.status == 422 && refused.text().contains("give its 'temperature'"), "{}", refused.text());
    let readings = json!({"rooms": {"temperature": 23.0}, "car": {"energy": 22.0}});
    service.post(&measurements, &json!({"agents": readings})).expect(201);
    assert_eq!(service.get(&measurements).json()["items"][0]["agents"], readings);
    let second = case(&service, &dispatch(&service, json!({})));
    assert_near(number(&second["agents"][2]["initial_temperature"]), 23.0, 0.1);
    assert_near(number(&second["agents"][3]["initial_energy"]), 22.0, 0.4);

    let page = service.get("/microgrids/site").text();
    assert!(
        ["Power: electricity", "Power: heat", "Temperature: rooms"].iter().all(|title| page.contains(title)),
        "{page}"
    );
}
