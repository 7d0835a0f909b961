//! Replays in which the runs do not know the future.

use std::process::Command;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::replay::{Replay, from_day, site};
use crate::{assert_near, number};

/// Hourly values around a daily `shape`, each off by up to `error`.
fn noisy(dice: &mut ChaCha8Rng, days: usize, error: f64, shape: impl Fn(usize) -> f64) -> Vec<f64> {
    (0..24 * days).map(|hour| (shape(hour) + dice.random_range(-error..error)).max(0.0)).collect()
}

fn daylight(hour: usize) -> f64 {
    (1.0 - ((hour % 24) as f64 - 12.0).abs() / 6.0).max(0.0)
}

fn forecast(name: &str) -> Value {
    json!({"series": name, "forecast": true})
}

fn house() -> Value {
    let agents = json!([
        {"id": "load", "kind": "load", "demand": forecast("demand")},
        {"id": "roof", "kind": "renewable", "available": forecast("sun")},
        {"id": "battery", "kind": "storage", "capacity": 10, "initial_energy": 2, "max_charge": 4, "max_discharge": 4,
         "charge_efficiency": 0.95, "discharge_efficiency": 0.95},
        {"id": "grid", "kind": "grid", "import_price": {"series": "price"}, "export_price": 0.05, "peak_charge": {"price": 2}},
    ]);
    site(24, agents)
}

fn house_data(days: usize) -> [Vec<f64>; 3] {
    let mut dice = ChaCha8Rng::seed_from_u64(7);
    let sun =
        noisy(&mut dice, days, 2.0, |_| 3.0).into_iter().enumerate().map(|(hour, sun)| sun * daylight(hour));
    let sun = sun.collect();
    let demand = noisy(&mut dice, days, 1.0, |hour| if hour % 24 > 17 { 2.5 } else { 1.0 });
    [demand, sun, noisy(&mut dice, days, 0.03, |hour| if hour % 24 < 5 { 0.15 } else { 0.35 })]
}

#[test]
fn no_run_sees_the_future() {
    let (cut, data) = (4 * 24 + 9, house_data(7));
    let changed = data.clone().map(|mut values| {
        values[cut..].iter_mut().for_each(|value| *value = 3.0 * *value + 0.1);
        values
    });
    for every in [60, 20] {
        let flags =
            format!("{} --unknown demand --unknown sun --unknown price --every-minutes {every}", from_day(3));
        let [same, other] = [&data, &changed].map(|[demand, sun, price]| {
            let replay = Replay::new(&house(), &[("demand", demand), ("sun", sun), ("price", price)], &flags);
            assert_eq!(replay.report()["hours_without_plan"], 0.0);
            replay.schedule().remove("battery").unwrap()
        });
        let known = cut - 3 * 24;
        assert_eq!(same[..known], other[..known]);
        assert_ne!(same[known..], other[known..]);
    }
}

#[test]
fn the_report_bills_what_really_happened_beside_the_baselines() {
    let [demand, sun, price] = house_data(10);
    let replay = |flags: &str| {
        Replay::new(
            &house(),
            &[("demand", &demand), ("sun", &sun), ("price", &price)],
            &format!("{} {flags}", from_day(5)),
        )
    };
    let bill = |battery: &mut dyn FnMut(usize, f64) -> f64| {
        let bought: Vec<_> = (120..240)
            .map(|hour| demand[hour] - sun[hour] - battery(hour - 120, demand[hour] - sun[hour]))
            .collect();
        let paid = bought
            .iter()
            .zip(&price[120..])
            .map(|(power, price)| power * if *power > 0.0 { *price } else { 0.05 });
        paid.sum::<f64>() + 2.0 * bought.iter().copied().fold(0.0, f64::max)
    };
    let balanced = replay("--unknown demand --unknown sun --plot plot.svg");
    let (report, schedule) = (balanced.report(), balanced.schedule());
    assert_near(number(&report["cost"]), bill(&mut |row, _| schedule["battery"][row]), 1e-6);
    assert_near(number(&report["baselines"]["idle"]), bill(&mut |_, _| 0.0), 1e-6);
    let mut energy = 2.0_f64;
    let mut rule = |_, net: f64| {
        let power = net.clamp((-4.0_f64).max((energy - 10.0) / 0.95), 4.0_f64.min(energy * 0.95));
        energy -= if power > 0.0 { power / 0.95 } else { power * 0.95 };
        power
    };
    assert_near(number(&report["baselines"]["rule"]), bill(&mut rule), 1e-6);
    assert!(
        std::fs::read_to_string(balanced.folder.path().join("plot.svg"))
            .unwrap()
            .contains("would have saved")
    );

    let cost = |replay: Replay| number(&replay.report()["cost"]);
    let rigid = cost(replay("--unknown demand --unknown sun --control setpoints"));
    let ranked = [
        number(&report["baselines"]["perfect"]),
        cost(balanced),
        rigid.min(number(&report["baselines"]["rule"])),
    ];
    assert!(ranked.is_sorted_by(|a, b| a + 0.5 < *b), "{ranked:?}");

    let refusal = replay("--unknown demnad").output;
    assert!(
        refusal.status.code() == Some(2)
            && String::from_utf8_lossy(&refusal.stderr).contains("did you mean 'demand'")
    );
}

#[test]
fn on_an_island_balancing_serves_all_errors_that_the_reserve_covers() {
    let agents = json!([
        {"id": "village", "kind": "load", "demand": forecast("demand")},
        {"id": "field", "kind": "renewable", "available": forecast("sun")},
        {"id": "battery", "kind": "storage", "capacity": 60, "initial_energy": 20, "max_charge": 20, "max_discharge": 20,
         "charge_efficiency": 0.95, "discharge_efficiency": 0.95},
        {"id": "diesel", "kind": "generator", "max_power": 85, "min_power": 5, "cost": {"linear": 0.3, "quadratic": 0.001}},
    ]);
    let mut island = site(24, agents);
    island["reserve"] = json!(25);
    for seed in 0..8 {
        let mut dice = ChaCha8Rng::seed_from_u64(seed);
        // The evening's demand and the reserve together need the battery too.
        let demand =
            noisy(&mut dice, 10, 8.0, |hour| if (18..20).contains(&(hour % 24)) { 66.0 } else { 35.0 });
        let sun: Vec<_> = noisy(&mut dice, 10, 8.0, |_| 60.0)
            .iter()
            .enumerate()
            .map(|(hour, sun)| sun * daylight(hour))
            .collect();
        let replay = |control: &str| {
            let flags = format!("{} --unknown demand --unknown sun --control {control}", from_day(7));
            Replay::new(&island, &[("demand", &demand), ("sun", &sun)], &flags)
        };
        let balanced = replay("balancing");
        assert_near(number(&balanced.report()["unserved_energy"]), 0.0, 1e-6);
        let schedule = balanced.schedule();
        for row in 0..72 {
            assert_near(
                ["village", "field", "battery", "diesel"].iter().map(|id| schedule[*id][row]).sum(),
                0.0,
                1e-6,
            );
            assert!(
                (5.0..=85.0).contains(&schedule["diesel"][row])
                    && schedule["field"][row] <= sun[168 + row] + 1e-6
            );
        }
        assert!(number(&replay("setpoints").report()["unserved_energy"]) > 10.0, "the errors must matter");
    }
}

#[test]
fn energy_is_held_back_for_a_peak_that_the_forecast_cannot_see() {
    // On one afternoon in three, a furnace adds 60 kW for an hour. The morning's price tempts the battery to empty.
    let furnace = |hour: usize| {
        if (hour / 24).is_multiple_of(3) && hour % 24 == 13 + (hour / 72) % 4 { 60.0 } else { 0.0 }
    };
    let demand: Vec<_> = (0..24 * 40)
        .map(|hour| furnace(hour) + if (7..18).contains(&(hour % 24)) { 100.0 } else { 20.0 })
        .collect();
    let price: Vec<_> = (0..24 * 40)
        .map(|hour| if (7..20).contains(&(hour % 24)) { 0.3 - 0.001 * (hour % 24) as f64 } else { 0.1 })
        .collect();
    let agents = json!([
        {"id": "works", "kind": "load", "demand": forecast("demand")},
        {"id": "battery", "kind": "storage", "capacity": 100, "initial_energy": 50, "max_charge": 60, "max_discharge": 60},
        {"id": "grid", "kind": "grid", "import_price": {"series": "price"}, "peak_charge": {"price": 15, "expected_peak": 100}},
    ]);
    let flags = format!("{} --unknown demand", from_day(30));
    let report = Replay::new(&site(24, agents), &[("demand", &demand), ("price", &price)], &flags).report();
    assert_eq!(report["baseline_totals"]["rule"]["peak"], 160.0);
    assert!(number(&report["peak"]) < 110.0, "{}", report["peak"]);
}

/// A house with cheap nights, whose sun is bright on some days and dull on others.
fn night_tariff(days: usize) -> (Value, [Vec<f64>; 2]) {
    let mut site = house();
    let price = json!({"default": 0.34, "periods": [{"from": "00:00", "until": "06:00", "value": 0.12}]});
    site["agents"][3] = json!({"id": "grid", "kind": "grid", "import_price": price, "export_price": 0.05});
    let mut dice = ChaCha8Rng::seed_from_u64(3);
    let clearness = noisy(&mut dice, days, 0.4, |_| 0.6);
    let sun = (0..24 * days).map(|hour| 4.0 * daylight(hour) * clearness[hour / 24]).collect();
    (site, [noisy(&mut dice, days, 0.5, |hour| if hour % 24 > 16 { 1.3 } else { 0.6 }), sun])
}

#[test]
fn an_import_limit_that_the_house_never_nears_costs_nothing_and_ten_batteries_do_as_well_as_one() {
    let (house, [demand, sun]) = night_tariff(40);
    let cost = |site: &Value| {
        let flags = format!("{} --until 2026-07-09 --unknown demand --unknown sun", from_day(14));
        let report = Replay::new(site, &[("demand", &demand), ("sun", &sun)], &flags).report();
        assert!(number(&report["share_beyond_rule"]) > 0.3, "{}", report["share_beyond_rule"]);
        number(&report["cost"]) - 0.2 * number(&report["energy_in_hand"])
    };
    let (mut limited, mut street) = (house.clone(), house.clone());
    limited["agents"][3]["import_limit"] = json!(3);
    let agents = street["agents"].as_array_mut().unwrap();
    agents.remove(2);
    agents.extend((0..10).map(|unit| {
        json!({"id": format!("unit {unit}"), "kind": "storage", "capacity": 1, "initial_energy": 0.2, "max_charge": 0.4,
               "max_discharge": 0.4, "charge_efficiency": 0.95, "discharge_efficiency": 0.95})
    }));
    let plain = cost(&house);
    [limited, street].iter().for_each(|site| assert_near(cost(site), plain, 0.015 * plain));
}

#[test]
fn at_a_flat_night_price_a_car_starts_once_a_night_and_not_from_a_battery_that_must_refill() {
    let (mut site, [demand, sun]) = night_tariff(22);
    site["horizon"] = json!({"step_minutes": 30, "steps": 48});
    site["agents"][1]["available"]["scale"] = json!(0.2);
    (site["agents"][2]["charge_efficiency"], site["agents"][2]["discharge_efficiency"]) =
        (json!(1), json!(1));
    site["agents"]
        .as_array_mut()
        .unwrap()
        .push(json!({"id": "car", "kind": "flexible_load", "max_power": 11,
        "min_power": 4.1, "commitment": {}, "windows": [{"from": "18:00", "until": "07:00", "energy": 12}]}));
    for unknown in ["", "--unknown demand --unknown sun"] {
        let flags = format!("--from 2026-06-15T12:00 --until 2026-06-21T12:00 {unknown}");
        let replay = Replay::new(&site, &[("demand", &demand), ("sun", &sun)], &flags);
        let (report, schedule) = (replay.report(), replay.schedule());
        assert_eq!([&report["starts"], &report["baseline_totals"]["rule"]["starts"]], [6, 6], "{unknown}");
        let drained = |(row, battery): (usize, &f64)| {
            (battery + schedule["load"][row]).clamp(0.0, -schedule["car"][row].min(0.0))
        };
        assert_near(schedule["battery"].iter().enumerate().map(drained).sum(), 0.0, 0.5);
    }
}

#[test]
fn a_published_price_is_known_from_its_time_to_the_end_of_the_next_day() {
    // Power is all but free until the third day, and the battery takes 14 hours to fill.
    let price: Vec<f64> = (0..120).map(|hour| if hour < 48 { 0.01 } else { 1.0 }).collect();
    let agents = json!([
        {"id": "load", "kind": "load", "demand": 5},
        {"id": "battery", "kind": "storage", "capacity": 14, "initial_energy": 0, "final_energy": 0, "max_charge": 1,
         "max_discharge": 5, "charge_efficiency": 0.9},
        {"id": "grid", "kind": "grid", "import_price": {"series": "price"}},
    ]);
    let replay = |flags: &str| {
        Replay::new(&site(36, agents.clone()), &[("price", &price)], &format!("--until 2026-06-04 {flags}"))
    };
    let stored = |flags: &str| replay(flags).schedule()["battery energy"][47];
    assert_near(stored(""), 14.0, 1e-2);
    assert_near(stored("--published price=13:00"), 11.0 * 0.9, 1e-2);
    assert_near(stored("--published price=20:30"), 3.0 * 0.9, 1e-2);
    assert_eq!(replay("--published price=13:00").report()["published"], json!({"price": "13:00"}));
    for (flags, cure) in [
        ("--published price", "such as spot=13:00"),
        ("--published price=25:00", "such as spot=13:00"),
        ("--published prize=13:00", "did you mean 'price'"),
        ("--published price=13:00 --unknown price", "say once"),
    ] {
        let refusal = replay(flags).output;
        assert!(
            refusal.status.code() == Some(2) && String::from_utf8_lossy(&refusal.stderr).contains(cure),
            "{flags}"
        );
    }
}

#[test]
fn a_full_line_limits_the_simulated_site_and_its_baselines() {
    let mut feeder = site(
        6,
        json!([
            {"id": "grid", "kind": "grid", "bus": "road", "import_price": 0.1},
            {"id": "farm", "kind": "load", "bus": "yard", "demand": forecast("demand")},
            {"id": "set", "kind": "generator", "bus": "yard", "max_power": 10, "cost": {"linear": 0.5}},
        ]),
    );
    feeder["buses"] = json!(["road", "yard"]);
    feeder["lines"] = json!([{"id": "cable", "from": "road", "to": "yard", "limit": 20}]);
    let replay = Replay::new(
        &feeder,
        &[("demand", &[15.0, 15.0, 26.0, 34.0, 12.0])],
        "--from 2026-06-01T01:00 --unknown demand",
    );
    let (report, schedule) = (replay.report(), replay.schedule());
    assert_eq!([&schedule["grid"], &schedule["set"]], [&[15.0, 20.0, 20.0, 12.0], &[0.0, 6.0, 10.0, 0.0]]);
    assert_near(number(&report["unserved_energy"]), 4.0, 1e-6);
    assert_near(number(&report["baselines"]["idle"]), 6.7 + 8.0, 1e-6);
}

#[test]
fn the_readme_shows_what_its_example_prints() {
    let readme = include_str!("../../README.md");
    let command =
        readme.split("target/release/ducagrid simulate").nth(1).unwrap().split("```").next().unwrap();
    let arguments = command.split_whitespace().filter(|word| *word != "\\");
    let mut program = Command::new(env!("CARGO_BIN_EXE_ducagrid"));
    program
        .arg("simulate")
        .args(arguments)
        .args(["--format", "table"])
        .current_dir(env!("CARGO_MANIFEST_DIR"));
    let printed = String::from_utf8(program.output().unwrap().stdout).unwrap();
    let figures = |text: &str| -> Vec<f64> {
        let line = text.lines().find(|line| line.starts_with("Cost ")).unwrap();
        line.split_whitespace().filter_map(|word| word.parse().ok()).collect()
    };
    assert!(printed.starts_with("Ducagrid would have saved"), "{printed}");
    assert_eq!(figures(&printed).len(), 4);
    // Another machine's mathematical library may round otherwise, and tip a tie.
    figures(&printed)
        .into_iter()
        .zip(figures(readme))
        .for_each(|(printed, shown)| assert_near(printed, shown, 0.1));
}
