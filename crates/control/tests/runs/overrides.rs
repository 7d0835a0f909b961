//! Runs under overrides and sessions.

use super::*;

fn depot() -> Value {
    let agents = json!([
        {"id": "hall", "kind": "load", "demand": 10},
        {"id": "battery", "kind": "storage", "capacity": 40, "initial_energy": 20, "max_charge": 15, "max_discharge": 15},
        {"id": "utility", "kind": "grid", "import_price": 0.3},
    ]);
    site(6, agents)
}

impl TestSite {
    /// `times` are two of the day, such as `10:00-12:00`.
    fn order(&mut self, times: &str, mut json: Value) {
        let [from, until] = [&times[..5], &times[6..]].map(|time| at(&format!("06-01 {time}")));
        (json["from"], json["until"]) = (json!(from), json!(until));
        self.overrides.push(Order::read_override(&json, &self.microgrid, at("06-01 00:00")).unwrap().what);
    }

    fn plan(&self, time: &str) -> (Outcome, Setpoints) {
        let trigger = RunTrigger::Now(at(&format!("06-01 {time}")));
        solve(&self.case(trigger).0, &self.overrides)
    }

    #[track_caller]
    fn optimal_plan(&self, time: &str) -> (Outcome, Setpoints) {
        let (outcome, setpoints) = self.plan(time);
        assert_eq!(outcome.status.name(), "optimal", "{:?}: {:?}", self.overrides, outcome.violations);
        (outcome, setpoints)
    }
}

/// An agent's setpoint in each period, to two decimals.
fn powers_of(setpoints: &Setpoints, id: &str) -> Vec<f64> {
    let agent = setpoints.ids.iter().position(|other| other == id).unwrap();
    setpoints.periods.iter().map(|period| (1e2 * period.powers[agent]).round() / 1e2 + 0.0).collect()
}

fn moves(period: &Period, agent: usize) -> bool {
    all_moves(period).any(|shift| shift.agent == agent)
}

#[test]
fn a_plan_prepares_for_an_outage_and_keeps_the_grid_connection_out_of_balancing() {
    let mut site = TestSite::new(depot());
    site.order("12:00-15:00", json!({"agent": "utility", "available": false}));
    let setpoints = site.optimal_plan("10:00").1;
    assert_eq!(powers_of(&setpoints, "battery")[2..5], [10.0; 3]);
    let balances: Vec<_> = setpoints.periods.iter().map(|period| moves(period, 2)).collect();
    assert_eq!(balances, [true, true, false, false, false, true]);
}

#[test]
fn an_outage_to_the_horizons_end_asks_for_no_energy_that_nobody_stated() {
    let mut definition = depot();
    definition["agents"][0]["demand"] = 3.into();
    let mut site = TestSite::new(definition);
    site.order("10:00-20:00", json!({"agent": "utility", "available": false}));
    assert_eq!(powers_of(&site.optimal_plan("10:00").1, "battery"), [3.0; 6]);
}

#[test]
fn a_short_override_needs_only_the_energy_of_its_own_time() {
    let mut definition = depot();
    definition["agents"][1]["initial_energy"] = 3.into();
    for order in [json!({"agent": "utility", "available": false}), json!({"agent": "battery", "power": 10})] {
        let mut site = TestSite::new(definition.clone());
        site.order("10:05-10:20", order);
        let setpoints = site.optimal_plan("10:05").1;
        assert_eq!(setpoints.periods[0].powers, [-10.0, 10.0, 0.0]);
        assert_eq!(setpoints.periods[0].until, at("06-01 10:20"), "a controller must ask again by then");
    }
    definition["agents"][1]["initial_energy"] = 36.into();
    let mut site = TestSite::new(definition);
    site.order("10:05-10:20", json!({"agent": "battery", "power": -12}));
    assert_eq!(site.plan("10:05").1.periods[0].powers, [-10.0, -12.0, 22.0]);
}

#[test]
fn an_outage_that_is_announced_within_its_own_step_is_prepared_for() {
    let mut definition = depot();
    definition["agents"][1]["initial_energy"] = 0.into();
    let mut site = TestSite::new(definition);
    site.order("10:25-10:55", json!({"agent": "utility", "available": false}));
    let setpoints = site.optimal_plan("10:05").1;
    assert_eq!(powers_of(&setpoints, "battery")[..2], [-15.0, 10.0]);
    assert!(moves(&setpoints.periods[0], 2) && !moves(&setpoints.periods[1], 2));
    let next = |time| next_edge(&site.overrides, &[], at(time));
    let edges = ["06-01 10:25", "06-01 10:55"].map(|time| Some(at(time)));
    assert_eq!(["06-01 09:00", "06-01 10:25", "06-01 10:55"].map(next), [edges[0], edges[1], None]);
}

#[test]
fn a_battery_is_held_at_full_power_for_as_long_as_it_can_be() {
    let mut site = TestSite::new(depot());
    site.order("10:00-14:00", json!({"agent": "battery", "power": 8}));
    let (outcome, setpoints) = site.optimal_plan("10:00");
    assert_eq!(powers_of(&setpoints, "battery")[..4], [8.0, 8.0, 4.0, 0.0]);
    let warning = "'battery' is held at 8 kW as far as it can be. From 12:00 it has 4 kW: it has run empty.";
    assert_eq!(outcome.warnings, [warning]);
    assert!(!moves(&setpoints.periods[0], 1));
}

#[test]
fn a_hold_gives_way_to_demand_and_to_what_the_site_can_take() {
    let mut definition = depot();
    definition["agents"][0]["shed_cost"] = json!({"linear": 1});
    definition["agents"][2]["import_limit"] = 14.into();
    for (power, reached) in [(-15.0, -4.0), (15.0, 10.0)] {
        let mut site = TestSite::new(definition.clone());
        site.order("10:00-11:00", json!({"agent": "battery", "power": power}));
        let (outcome, setpoints) = site.plan("10:00");
        assert_eq!((powers_of(&setpoints, "battery")[0], powers_of(&setpoints, "hall")[0]), (reached, -10.0));
        assert!(outcome.warnings[0].contains("as far as it can be"), "{:?}", outcome.warnings);
    }
}

#[test]
fn every_kind_can_be_held_and_taken_out_now_and_later() {
    // Each agent, with the power to hold it at.
    let kinds = json!([
        [{"kind": "generator", "min_power": 2, "max_power": 9, "cost": {"linear": 0.9}}, 5.0],
        [{"kind": "generator", "min_power": 2, "max_power": 9, "cost": {"linear": 0.1},
          "commitment": {"initially_on": true, "initial_minutes": 0, "min_up_minutes": 180}}, 5.0],
        [{"kind": "renewable", "available": 8, "cost": 0.9}, 5.0],
        [{"kind": "renewable", "available": 8, "curtailable": false}, 5.0],
        [{"kind": "load", "demand": 2}, -5.0],
        [{"kind": "grid", "import_price": 0.9}, 5.0],
        [{"kind": "grid", "import_price": 0.9, "export_price": 0.01}, -5.0],
        [{"kind": "storage", "capacity": 30, "initial_energy": 15, "max_charge": 9, "max_discharge": 9}, -5.0],
        [{"kind": "flexible_load", "max_power": 9,
          "windows": [{"from": "10:00", "until": "16:00", "energy": 20}]}, -5.0],
        [{"kind": "thermal_load", "max_power": 9, "heat_capacity": 20, "loss": 0.1, "ambient": 5,
          "initial_temperature": 20, "min_temperature": 19, "discomfort_cost": 1}, -5.0],
        [{"kind": "converter", "max_power": 9, "outputs": [{"bus": "far", "efficiency": 0.9}]}, -5.0],
        [{"kind": "converter", "max_power": 9, "outputs": [{"bus": "far", "efficiency": 0.9}],
          "reverse": {"max_power": 9, "efficiency": 0.9}}, 5.0],
    ]);
    for (mut agent, power) in serde_json::from_value::<Vec<(Value, f64)>>(kinds).unwrap() {
        agent["id"] = "it".into();
        let mut definition = with(depot(), agent.clone());
        for agent in definition["agents"].as_array_mut().unwrap() {
            agent["bus"] = "main".into();
        }
        definition["buses"] = json!(["main", "far"]);
        let far = json!({"id": "far", "kind": "grid", "bus": "far", "import_price": 0.5, "export_price": 0});
        let definition = with(definition, far);
        for (order, expected) in [(json!({"power": power}), power), (json!({"available": false}), 0.0)] {
            for (times, steps) in [("10:00-12:00", 0..2), ("13:00-15:00", 3..5)] {
                let (mut site, mut order) = (TestSite::new(definition.clone()), order.clone());
                order["agent"] = "it".into();
                site.order(times, order);
                let (outcome, setpoints) = site.optimal_plan("10:00");
                assert_eq!(powers_of(&setpoints, "it")[steps.clone()], [expected; 2], "{agent} {times}");
                assert!(outcome.warnings.is_empty(), "{agent} {times} {:?}", outcome.warnings);
                assert!(!moves(&setpoints.periods[steps.start], 3), "{agent}");
                let is_forecast = ["load", "renewable"].contains(&agent["kind"].as_str().unwrap());
                assert_eq!(setpoints.periods[steps.start].limited.contains(&3), is_forecast, "{agent}");
            }
        }
    }
}

#[test]
fn a_generator_ramps_to_its_hold_and_stays_above_its_minimum() {
    let engine = json!({"id": "engine", "kind": "generator", "min_power": 2, "max_power": 9, "ramp_down": 3, "initial_power": 9});
    let mut site = TestSite::new(with(depot(), engine));
    site.order("10:00-14:00", json!({"agent": "engine", "power": 1}));
    let (outcome, setpoints) = site.optimal_plan("10:00");
    assert_eq!(powers_of(&setpoints, "engine")[..4], [6.0, 3.0, 2.0, 2.0]);
    assert!(outcome.warnings[0].contains("can fall by only 3 kW per hour"), "{:?}", outcome.warnings);
}

/// The depot, with its grid connection behind one cable.
fn cabled() -> Value {
    yards(json!([{"id": "cable", "from": "street", "to": "yard"}]))
}

fn yards(lines: Value) -> Value {
    let mut definition = depot();
    for (agent, bus) in ["yard", "yard", "street"].into_iter().enumerate() {
        definition["agents"][agent]["bus"] = bus.into();
    }
    (definition["buses"], definition["lines"]) = (json!(["street", "yard"]), lines);
    definition
}

#[test]
fn a_line_that_is_out_splits_the_network_for_its_time() {
    let mut site = TestSite::new(cabled());
    site.order("10:00-11:00", json!({"line": "cable", "available": false}));
    let setpoints = site.optimal_plan("10:00").1;
    assert_eq!(setpoints.periods[0].powers, [-10.0, 10.0, 0.0]);
    let [out, back] = [&setpoints.periods[0], &setpoints.periods[1]];
    assert_eq!((json!(out.split), out.merit_orders.len()), (json!([["street"], ["yard"]]), 2));
    assert_eq!(out.merit_orders[1].up.iter().map(|shift| shift.agent).collect::<Vec<_>>(), [1]);
    assert_eq!((&back.split, back.merit_orders.len()), (&None, 1));
}

#[test]
fn a_line_in_a_loop_leaves_the_flow_to_the_others() {
    let line = |id: &str| json!({"id": id, "from": "street", "to": "yard", "reactance": 0.1, "limit": 12});
    let mut site = TestSite::new(yards(json!([line("north"), line("south")])));
    site.order("10:00-12:00", json!({"line": "north", "available": false}));
    let (outcome, setpoints) = site.plan("10:00");
    assert!(outcome.status.name() == "optimal" && outcome.warnings[0].contains("'north' lies in a loop"));
    assert!((outcome.lines["south"].flow[0] - powers_of(&setpoints, "utility")[0]).abs() < 0.01);
    assert!(!outcome.lines.contains_key("north") && moves(&setpoints.periods[0], 2));

    site.order("10:00-11:00", json!({"line": "south", "available": false}));
    let (outcome, setpoints) = site.plan("10:00");
    assert_eq!((outcome.status.name(), powers_of(&setpoints, "utility")[0]), ("optimal", 0.0));
    assert_eq!([0, 1].map(|period| setpoints.periods[period].merit_orders.len()), [2, 1]);
}

#[test]
fn whatever_a_brief_override_forces_on_a_battery_counts_only_for_its_time() {
    let battery = |energy: f64| json!({"id": "battery", "kind": "storage", "capacity": 4, "initial_energy": energy, "max_charge": 40, "max_discharge": 40});
    let with_battery = |mut definition: Value, energy: f64| {
        let bus = definition["agents"][1]["bus"].take();
        definition["agents"][1] = battery(energy);
        definition["agents"][1]["bus"] = bus;
        TestSite::new(definition)
    };
    let sunny = json!({"default": 0, "periods": [{"from": "10:00", "until": "10:41", "value": 18}]});
    let roof = json!({"id": "roof", "kind": "renewable", "available": sunny, "curtailable": false});
    for (mut site, order, power) in [
        (with_battery(cabled(), 1.0), json!({"line": "cable", "available": false}), 10.0),
        (with_battery(depot(), 1.0), json!({"agent": "utility", "power": 2}), 8.0),
        (with_battery(depot(), 3.0), json!({"agent": "utility", "power": 18}), -8.0),
        (with_battery(depot(), 2.0), json!({"agent": "battery", "power": -30}), -30.0),
        (with_battery(with(depot(), roof), 3.0), json!({"agent": "utility", "available": false}), -8.0),
    ] {
        site.order("10:40-10:41", order.clone());
        let (outcome, setpoints) = site.optimal_plan("10:40");
        assert_eq!(powers_of(&setpoints, "battery")[0], power, "{order}");
        assert!(outcome.warnings.is_empty(), "{order} {:?}", outcome.warnings);
    }
}

#[test]
fn a_hold_that_is_kept_only_in_part_still_serves_all_demand() {
    let engine =
        json!({"id": "engine", "kind": "generator", "min_power": 10, "max_power": 40, "commitment": {}});
    let mut lossy = depot();
    lossy["agents"][1]["initial_energy"] = 40.into();
    lossy["agents"][1]["charge_efficiency"] = 0.85.into();
    for (definition, is_islanded, agent, ordered) in [
        (with(lossy.clone(), engine), true, "engine", 25),
        // It gains nothing by burning energy in the battery.
        (lossy, false, "utility", 15),
        // An order to charge does not leave the site dark.
        (depot(), true, "battery", -8),
    ] {
        let mut site = TestSite::new(definition);
        site.order("10:00-12:00", json!({"agent": agent, "power": ordered}));
        if is_islanded {
            site.order("10:00-12:00", json!({"agent": "utility", "available": false}));
        }
        let (outcome, setpoints) = site.optimal_plan("10:00");
        assert_eq!(powers_of(&setpoints, agent)[..2], [10.0; 2], "{agent}");
        assert_eq!(setpoints.periods[0].powers[0], -10.0, "{agent}");
        assert_eq!(outcome.warnings.len(), 1, "{:?}", outcome.warnings);
    }
}

#[test]
fn a_held_charger_gets_its_power_until_it_has_its_energy() {
    let charger = |until: &str, energy: f64| {
        let session = json!({"from": at("06-01 10:20"), "until": at(until), "energy": energy});
        let van = json!({"id": "van", "kind": "flexible_load", "max_power": 11, "sessions": [session]});
        TestSite::new(with(depot(), van))
    };
    for (mut site, times, expected) in [
        (charger("06-01 14:00", 5.0), "10:20-10:30", &[-9.0][..]),
        (charger("06-01 10:50", 5.0), "10:20-10:21", &[-9.0]),
        (charger("06-01 14:00", 18.0), "10:20-14:00", &[-9.0, -9.0, -3.0, 0.0]),
        (charger("06-04 10:00", 30.0), "10:20-13:00", &[-9.0, -9.0, -9.0]),
    ] {
        site.order(times, json!({"agent": "van", "power": -9}));
        let setpoints = site.optimal_plan("10:20").1;
        assert_eq!(&powers_of(&setpoints, "van")[..expected.len()], expected, "{times}");
    }

    // It makes up beforehand for an outage that lies beyond the horizon.
    let mut site = charger("06-01 23:00", 30.0);
    site.order("17:00-23:00", json!({"agent": "van", "available": false}));
    assert!(-site.plan("10:00").0.agents["van"].power.iter().sum::<f64>() > 18.9);
}

#[test]
fn a_session_stands_in_for_the_window_that_it_overlaps() {
    let van = json!({"id": "van", "kind": "flexible_load", "max_power": 9, "windows": [{"from": "12:00", "until": "15:00", "energy": 20}]});
    let mut site = TestSite::new(with(depot(), van));
    let json = json!({"agent": "van", "until": at("06-01 13:00"), "energy": 7});
    let session = Order::read_session(&json, &site.microgrid, at("06-01 10:00")).unwrap().what;
    site.microgrid.add_sessions(&[session]);
    let taken = powers_of(&site.plan("10:00").1, "van");
    assert!((taken[..3].iter().sum::<f64>() + 7.0).abs() < 0.02 && taken[3..] == [0.0; 3], "{taken:?}");
}

#[test]
fn a_wrong_order_names_its_field_and_its_cure() {
    let (site, until) = (TestSite::new(cabled()), at("06-01 12:00"));
    for (mut json, path, cure) in [
        (json!({"available": false}), "agent", "give it, or 'line'"),
        (json!({"agent": "batery", "power": 1}), "agent", "did you mean 'battery'"),
        (json!({"agent": "hall", "line": "cable", "available": false}), "line", "one override for each"),
        (json!({"agent": "hall"}), "available", "give false"),
        (json!({"agent": "hall", "available": true}), "available", "DELETE"),
        (json!({"agent": "battery", "available": false, "power": 1}), "power", "keep one"),
        (json!({"line": "cable", "power": 1}), "power", "hold an agent"),
        (json!({"agent": "hall", "power": 4}), "power", "give -4"),
        (json!({"agent": "hall", "power": 0, "until": at("06-01 09:00")}), "until", "is over"),
        (json!({"agent": "hall", "power": 0, "from": at("06-01 13:00")}), "until", "after 'from'"),
        (json!({"agent": "hall", "power": 0, "from": at("05-01 13:00")}), "from", "leave it out"),
        (json!({"agent": "hall", "power": 0, "reason": "x".repeat(501)}), "reason", "shorten"),
    ] {
        json.as_object_mut().unwrap().entry("until").or_insert(json!(until));
        let faults = Order::read_override(&json, &site.microgrid, at("06-01 10:00")).unwrap_err().faults;
        assert_eq!(faults.len(), 1, "{json}: {faults:?}");
        assert!(faults[0].path == path && faults[0].message.contains(cure), "{json}: {faults:?}");
    }
    let json = json!({"agent": "battery", "until": until, "energy": 1});
    let refusal = Order::read_session(&json, &site.microgrid, at("06-01 10:00")).unwrap_err();
    assert!(refusal.to_string().contains("name a flexible_load"));
}
