//! Runs, limits, sessions and readings that do not keep to the borders of steps.

use super::*;

/// Quarter-hours from 10:00.
fn quarters(site: &mut TestSite, name: &str, values: &[f64]) {
    let padded = values.iter().copied().chain(std::iter::repeat_n(values[values.len() - 1], 20));
    site.data.insert(name.into(), TimedSeries::regular(at("06-01 10:00"), 15, padded));
}

fn backed_up_site() -> TestSite {
    let agents = json!([
        {"id": "load", "kind": "load", "demand": {"series": "demand"}},
        {"id": "tie", "kind": "grid", "import_price": 0.2, "import_limit": {"series": "limit"}},
        {"id": "set", "kind": "generator", "max_power": 50, "cost": {"linear": 0.1}, "online": {"series": "on"}},
        {"id": "spare", "kind": "generator", "max_power": 50, "cost": {"linear": 0.9}},
    ]);
    let mut site = TestSite::hourly(2, agents);
    quarters(&mut site, "demand", &[10.0, 10.0, 20.0, 30.0]);
    site
}

#[test]
fn only_the_time_ahead_counts() {
    let mut site = backed_up_site();
    quarters(&mut site, "limit", &[50.0, 50.0, 0.0]);
    quarters(&mut site, "on", &[1.0, 1.0, 0.0]);
    assert_eq!(site.powers_at("06-01 10:30"), [-25.0, 0.0, 0.0, 25.0]);

    // What is over may be missing, or may have been an outage.
    quarters(&mut site, "limit", &[f64::NAN, 0.0, 50.0]);
    assert_eq!(site.powers_at("06-01 10:30"), [-25.0, 25.0, 0.0, 0.0]);
}

#[test]
fn a_step_is_cut_where_a_limit_changes() {
    let mut site = backed_up_site();
    quarters(&mut site, "limit", &[50.0, 50.0, 4.0, 50.0]);
    quarters(&mut site, "on", &[1.0, 0.0, 1.0]);
    let setpoints = site.setpoints(RunTrigger::Now(at("06-01 10:00")));
    let powers: Vec<_> = setpoints.periods[..3].iter().map(|period| &period.powers[..]).collect();
    assert_eq!(powers, [[-10.0, 0.0, 10.0, 0.0], [-10.0, 10.0, 0.0, 0.0], [-20.0, 0.0, 20.0, 0.0]]);

    let closed = json!({"default": 9, "periods": [{"from": "10:10", "until": "10:25", "value": 0}]});
    let site =
        TestSite::hourly(1, json!([{"id": "u", "kind": "grid", "import_price": 1, "import_limit": closed}]));
    assert_eq!(
        site.json(RunTrigger::Now(at("06-01 10:00")))["agents"][0]["import_limit"],
        json!([9.0, 0.0, 9.0])
    );
}

#[test]
fn a_cut_for_one_agent_brings_no_other_agents_target_forward() {
    let period = |default: f64, from: &str, value: f64| json!({"default": default, "periods": [{"from": from, "until": "13:00", "value": value}]});
    let site = TestSite::hourly(
        2,
        json!([
        {"id": "battery", "kind": "storage", "capacity": 9, "initial_energy": 0, "max_charge": 5, "max_discharge": 5,
         "min_energy": period(0.0, "11:00", 8.0)},
        {"id": "u", "kind": "grid", "import_price": 1, "import_limit": period(9.0, "11:05", 7.0)}]),
    );
    assert_eq!(
        site.json(RunTrigger::Now(at("06-01 10:00")))["agents"][0]["min_energy"],
        json!([0.0, 0.0, 8.0])
    );
}

#[test]
fn limits_that_change_too_often_hold_all_through_later_steps() {
    let agents = json!([{"id": "g", "kind": "generator", "min_power": {"series": "low"}, "max_power": {"series": "high"}}]);
    let mut site = TestSite::hourly(2, agents);
    for (name, values) in [("low", [20.0, 0.0]), ("high", [50.0, 5.0])] {
        site.data.insert(name.into(), TimedSeries::regular(at("06-01 10:00"), 1, values.repeat(60)));
    }
    let run = site.run("06-01 10:00");
    let limits = |step: usize| [&run["agents"][0]["min_power"][step], &run["agents"][0]["max_power"][step]];
    assert_eq!([limits(0), limits(1), limits(49)], [[20.0, 50.0], [0.0, 5.0], [5.0, 5.0]]);
    assert!(
        run["warnings"][0].as_str().unwrap().contains("From 2025-06-01 10:48 CEST on"),
        "{}",
        run["warnings"]
    );
}

#[test]
fn runs_within_a_step_share_its_ramp() {
    let mut site = TestSite::hourly(
        2,
        json!([
            {"id": "g", "kind": "generator", "max_power": 90, "ramp_up": 12, "initial_power": 0},
            {"id": "u", "kind": "grid", "import_price": 1, "export_price": 0.5},
        ]),
    );
    for (time, power) in [("10:00", 12.0), ("11:00", 24.0), ("11:05", 24.0), ("11:30", 24.0), ("12:00", 36.0)]
    {
        let now = at(&format!("06-01 {time}"));
        let (case, state) = site.case(RunTrigger::Slot { slot: now, now });
        let outcome = solve(&case, &[]).0;
        assert!((outcome.agents[0].power[0] - power).abs() < 1e-3, "{time}: {:?}", outcome.agents[0].power);
        site.adopt(&case, &outcome, state);
    }
}

fn car(from: &str, until: &str, energy: f64) -> TestSite {
    let agents = json!([
        {"id": "car", "kind": "flexible_load", "max_power": 12, "windows": [{"from": from, "until": until, "energy": energy}]},
        {"id": "tie", "kind": "grid", "import_price": {"series": "price"}},
    ]);
    let mut site = TestSite::hourly(4, agents);
    site.forecast("price", "06-01 02:00", &[0.3, 0.1, 0.2, 0.2, 0.2, 0.2]);
    site
}

#[test]
fn a_car_is_charged_until_it_leaves_and_no_longer() {
    let setpoints = car("02:00", "03:10", 11.0).setpoints(RunTrigger::Now(at("06-01 02:00")));
    let periods: Vec<_> =
        setpoints.periods.iter().take(3).map(|period| (period.until, period.powers.clone())).collect();
    let expected = [("06-01 03:00", 9.0), ("06-01 03:10", 12.0), ("06-01 04:00", 0.0)];
    assert_eq!(periods, expected.map(|(until, power)| (at(until), vec![-power, power])));
}

#[test]
fn a_run_within_a_step_gives_a_car_what_it_needs_in_the_time_that_is_left() {
    let mut site = car("03:20", "03:50", 4.0);
    let setpoints = site.setpoints(RunTrigger::Now(at("06-01 03:00")));
    let power = |setpoints: &Setpoints, time| setpoints.at(at(time)).unwrap().powers[0];
    let times = ["06-01 03:10", "06-01 03:30", "06-01 03:55"];
    assert_eq!(times.map(|time| power(&setpoints, time)), [0.0, -8.0, 0.0]);

    site.meter("06-01 03:40", json!({"car": {"energy": 2.5}}));
    let setpoints = site.setpoints(RunTrigger::Now(at("06-01 03:40")));
    assert_eq!(["06-01 03:45", "06-01 03:55"].map(|time| power(&setpoints, time)), [-9.0, 0.0]);
}

#[test]
fn readings_weigh_by_the_interval_that_they_cover() {
    let peak = |readings: &[(&str, f64)]| {
        let grid = json!([{"id": "u", "kind": "grid", "import_price": 0.2, "peak_charge": {"price": 9}}]);
        let mut site = TestSite::hourly(4, grid);
        site.follow("06-14 21:00", json!({"u": {"power": [40]}}));
        site.meter_imports("06-14", readings);
        let now = site.json(RunTrigger::Now(at("06-14 21:59")));
        let reached = now["agents"][0]["peak_charge"]["already_reached"].as_f64();
        let whole = site.run("06-14 22:00")["agents"][0]["peak_charge"]["already_reached"].clone();
        assert!(reached < whole.as_f64(), "the step is not over");
        whole
    };
    // A lone sample covers a minute, and is extended for another. The plan covers the rest.
    assert_near(&peak(&[("21:30", 400.0)]), 40.0 + 360.0 * 2.0 / 60.0);
    // An interval meter's reading covers its step.
    assert_near(&peak(&[("22:00", 400.0)]), 400.0);
    let spike = [("21:00", 10.0), ("21:30", 10.0), ("21:31", 400.0), ("22:00", 10.0)];
    assert_near(&peak(&spike), 10.0 + 390.0 / 60.0);
    assert_near(&peak(&[("21:00", 10.0), ("21:45", 20.0), ("22:00", 100.0)]), 40.0);
    // One sample after a silence does not cover the silence.
    assert_near(&peak(&[("21:00", 10.0), ("21:01", 10.0), ("22:00", 400.0)]), 10.0 + 390.0 / 60.0);
}

#[test]
fn two_sessions_in_one_step_each_get_their_own_energy() {
    let windows = json!([{"from": "08:00", "until": "08:20", "energy": 0.5}, {"from": "08:20", "until": "09:00", "energy": 7}]);
    let car = json!({"id": "car", "kind": "flexible_load", "max_power": 11, "windows": windows});
    let site = TestSite::hourly(2, json!([car, {"id": "tie", "kind": "grid", "import_price": 0.2}]));
    let setpoints = site.setpoints(RunTrigger::Now(at("06-01 08:00")));
    assert_eq!([&setpoints.periods[0].powers, &setpoints.periods[1].powers], [&[-1.5, 1.5], &[-10.5, 10.5]]);
}

#[test]
fn part_of_a_step_gets_no_more_than_the_site_can_supply_in_that_part() {
    let mut site = car("02:00", "03:15", 3.5);
    let agents = json!([
        {"id": "car", "kind": "flexible_load", "max_power": 12, "windows": [{"from": "02:00", "until": "03:15", "energy": 3.5}]},
        {"id": "tie", "kind": "grid", "import_price": {"series": "price"}, "import_limit": 23},
        {"id": "load", "kind": "load", "demand": 20, "shed_cost": {"linear": 50}},
    ]);
    site.edit(super::site(4, agents));
    let setpoints = site.setpoints(RunTrigger::Now(at("06-01 02:00")));
    assert_eq!(setpoints.periods[0].powers, [-2.75, 22.75, -20.0]);
    assert_eq!(setpoints.periods[1].powers, [-3.0, 23.0, -20.0]);
}

#[test]
fn late_in_a_step_a_small_battery_carries_an_outage_to_the_steps_end() {
    let agents = json!([
        {"id": "load", "kind": "load", "demand": 12},
        {"id": "tie", "kind": "grid", "import_price": 0.2, "import_limit": {"series": "limit"}},
        {"id": "b", "kind": "storage", "capacity": 4, "initial_energy": 4, "max_charge": 20, "max_discharge": 20},
    ]);
    let mut site = TestSite::hourly(2, agents);
    quarters(&mut site, "limit", &[50.0, 50.0, 50.0, 0.0, 50.0]);
    assert_eq!(site.powers_at("06-01 10:45"), [-12.0, 0.0, 12.0]);
}
