//! The state of committable units, from run to run.

use super::*;

fn island(commitment: Value) -> TestSite {
    let agents = json!([
        {"id": "village", "kind": "load", "demand": 30, "shed_cost": {"linear": 5}},
        {"id": "set", "kind": "generator", "min_power": 20, "max_power": 60, "cost": {"linear": 0.3},
         "commitment": commitment}]);
    TestSite::hourly(30, agents)
}

fn pump(commitment: Value) -> TestSite {
    let agents = json!([
        {"id": "utility", "kind": "grid", "import_price": 0.2},
        {"id": "pump", "kind": "flexible_load", "min_power": 3, "max_power": 3, "commitment": commitment,
         "windows": [{"from": "08:00", "until": "20:00", "energy": 12}]}]);
    TestSite::hourly(24, agents)
}

/// A plan that has an agent at `power` in the hours that `pattern` marks.
fn plan(id: &str, power: f64, pattern: &str) -> Value {
    let on: Vec<bool> = pattern.chars().map(|hour| hour == '#').collect();
    json!({id: {"power": on.iter().map(|on| power * f64::from(*on)).collect::<Vec<_>>(), "on": on}})
}

/// Whether the second agent is on at the start of a case, for how many minutes, and the starts that it has left.
fn state(case: &Value) -> (bool, Option<f64>, Vec<f64>) {
    let rules = &case["agents"][1]["commitment"];
    let budgets = rules["start_budgets"].as_array().map_or(vec![rules], |list| list.iter().collect());
    let left = budgets.iter().filter_map(|budget| budget["max_starts"].as_f64()).collect();
    (rules["initially_on"] == true, rules["initial_minutes"].as_f64(), left)
}

#[test]
fn plans_carry_the_state_its_time_and_the_starts_of_each_day() {
    let mut site = island(json!({"min_up_minutes": 120, "max_starts": 3, "initial_minutes": 45}));
    assert_eq!(state(&site.run("06-01 20:00")), (false, Some(45.0), vec![3.0, 3.0, 3.0]));
    site.follow("06-01 12:00", plan("set", 30.0, ".##.###......##"));
    assert_eq!(state(&site.run("06-01 13:00")), (false, Some(105.0), vec![3.0, 3.0]));
    assert_eq!(state(&site.run("06-01 14:00")), (true, Some(60.0), vec![2.0, 3.0]));
    assert_eq!(state(&site.run("06-01 17:00")), (true, Some(60.0), vec![1.0, 3.0]));
    assert_eq!(state(&site.run("06-02 00:00")), (false, Some(300.0), vec![3.0, 3.0]));
    assert_eq!(state(&site.run("06-02 02:00")), (true, Some(60.0), vec![2.0, 3.0]));
}

#[test]
fn a_unit_that_has_tripped_is_off_until_a_plan_that_knows_it_starts_it() {
    for reading in [json!({"on": false}), json!({"power": 0.2})] {
        let mut site = island(json!({"min_down_minutes": 180, "max_starts": 3}));
        site.follow("06-01 12:00", plan("set", 30.0, "######"));
        site.meter("06-01 13:20", json!({"set": reading}));
        assert_eq!(state(&site.run("06-01 16:00")), (false, Some(160.0), vec![2.0, 3.0]));

        // Its minimum down time ends at 16:20, so no run may start it before 17:00.
        for trigger in [RunTrigger::Now(at("06-01 13:30")), RunTrigger::WhatIf(at("06-01 15:00"))] {
            let setpoints = site.setpoints(trigger);
            let on_at = |time: &str| setpoints.at(at(time)).unwrap().on.clone();
            assert_eq!((on_at("06-01 16:59"), on_at("06-01 17:00")), (vec![(1, false)], vec![(1, true)]));
        }
        site.follow("06-01 17:00", plan("set", 30.0, "###"));
        assert_eq!(state(&site.run("06-01 19:00")), (true, Some(120.0), vec![1.0, 3.0, 3.0]));
    }
}

#[test]
fn readings_tell_of_slow_starts_failed_starts_late_stops_and_starts_by_hand() {
    let after = |pattern: &str, readings: &[(&str, Value)]| {
        let mut site = island(json!({"max_starts": 3}));
        site.follow("06-01 11:00", plan("set", 30.0, pattern));
        for (time, reading) in readings {
            site.meter(&format!("06-01 {time}"), json!({"set": reading}));
        }
        let (on, minutes, left) = state(&site.run("06-01 13:00"));
        (on, minutes.unwrap(), left[0])
    };
    let slow_start = [("12:01", json!({"power": 0})), ("12:05", json!({"power": 31}))];
    assert_eq!(after(".#", &slow_start), (true, 60.0, 2.0));
    assert_eq!(after(".#", &[("12:05", json!({"on": false}))]), (false, 55.0, 3.0));
    assert_eq!(after("#.", &[("12:10", json!({"on": true}))]), (true, 120.0, 2.0));
    assert_eq!(after("..", &[("11:40", json!({"power": 25}))]), (true, 80.0, 2.0));
    assert_eq!(after("##", &[("12:10", json!({"on": true, "power": 0}))]), (true, 120.0, 2.0));
}

#[test]
fn being_on_at_the_horizons_end_is_worth_half_a_start() {
    let terminal_value = |commitment: Value| {
        island(commitment).run("06-01 12:00")["agents"][1]["commitment"]["final_value"].as_f64()
    };
    assert_eq!(terminal_value(json!({"start_cost": 6, "stop_cost": 1})), Some(2.5));
    assert_eq!(terminal_value(json!({"start_cost": 6, "final_value": 0})), Some(0.0));
}

#[test]
fn balancing_never_moves_a_generator_that_is_off_or_below_its_minimum() {
    let setpoints = island(json!({"min_down_minutes": 60, "initial_minutes": 0}))
        .setpoints(RunTrigger::WhatIf(at("06-01 12:00")));
    let moves = |period: &Period| -> Vec<f64> {
        all_moves(period).filter(|shift| shift.agent == 1).map(|shift| shift.to.unwrap()).collect()
    };
    assert_eq!((moves(&setpoints.periods[0]), moves(&setpoints.periods[1])), (vec![], vec![60.0, 20.0]));
}

#[test]
fn a_load_counts_its_starts_by_window_and_needs_whole_cycles() {
    let needed = |case: &Value| case["agents"][1]["sessions"][0]["energy"].as_f64().unwrap();
    let mut site = pump(json!({"max_starts": 2, "min_up_minutes": 120}));
    site.follow("06-01 07:00", plan("pump", -3.0, ".###....##"));
    let case = site.run("06-01 12:00");
    assert_eq!(state(&case), (false, Some(60.0), vec![1.0, 2.0]));
    assert_eq!(needed(&case), 3.0, "a run gives 6, which passes what is left by one step at most");
    assert_eq!(needed(&site.run("06-01 16:00")), 3.0, "nothing is left, but it owes an hour");

    // A meter that finds a little less than planned does not cost another cycle.
    site.meter("06-01 11:30", json!({"pump": {"energy": 11.95}}));
    assert_eq!(needed(&site.run("06-01 12:00")), 0.0);
    for time in ["06-01 08:20", "06-01 12:40", "06-01 15:10"] {
        site.setpoints(RunTrigger::Now(at(time)));
    }
}

#[test]
fn only_a_committable_unit_takes_on_and_a_microgrid_has_no_start_budgets() {
    let reading = json!({"agents": {"village": {"on": true}}});
    let refusal = measure(&reading, &island(json!({})).microgrid, at("06-01 12:00")).unwrap_err();
    assert!(refusal.to_string().contains("runs do not switch 'village'"), "{refusal}");

    let unit = json!({"id": "set", "kind": "generator", "max_power": 5, "commitment": {"start_budgets": []}});
    let refusal = Microgrid::read(site(4, json!([unit])), &Limits::default()).unwrap_err();
    assert!(refusal.to_string().contains("a microgrid has none; give 'max_starts'"), "{refusal}");
}
