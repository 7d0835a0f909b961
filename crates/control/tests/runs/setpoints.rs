//! Rounding and balancing.

use rand::{RngExt, SeedableRng};

use super::*;
use ducagrid_solver::balancing::{Islands, NetworkStep};

fn hourly(steps: usize, mut case: Value) -> Case {
    case["horizon"] = json!({"start": at("06-01 00:00"), "step_minutes": 60, "steps": steps});
    Case::from_json(&case.to_string()).unwrap()
}

/// The first step's moves in the first island, up and then down.
fn moves(steps: usize, case: Value) -> [String; 2] {
    let setpoints = solve(&hourly(steps, case), &[]).1;
    let word = |shift: &Move| {
        format!("{} {}", setpoints.ids[shift.agent], shift.to.map_or("any".into(), |to| to.to_string()))
    };
    let order = &setpoints.periods[0].merit_orders[0];
    [&order.up, &order.down].map(|moves| moves.iter().map(word).collect::<Vec<_>>().join(", "))
}

fn battery(energy: f64) -> Value {
    json!({"id": "battery", "kind": "storage", "capacity": 100, "initial_energy": energy, "final_energy": 0,
           "max_charge": 30, "max_discharge": 30, "charge_efficiency": 0.9})
}

#[test]
fn stored_energy_is_used_at_its_marginal_value() {
    let site = |prices: Value| {
        json!({"agents": [{"id": "load", "kind": "load", "demand": [5, 25]}, battery(20.0),
                          {"id": "grid", "kind": "grid", "import_price": prices, "export_price": 0.05}]})
    };
    // Dear now: the battery takes up errors as far as its energy lasts.
    assert_eq!(moves(2, site(json!([0.4, 0.3]))), ["battery 20, grid any", "battery -30, grid any"]);
    // Dear later: the battery's energy is kept, and a surplus cuts imports before it is stored.
    assert_eq!(moves(2, site(json!([0.3, 0.32]))), ["grid any", "grid 0, battery -30, grid any"]);
}

#[test]
fn a_new_peak_comes_after_the_reserve() {
    let mut unit = battery(40.0);
    unit["held_energy"] = json!(40);
    let grid = json!({"id": "grid", "kind": "grid", "import_price": 0.2, "peak_charge": {"price": 10, "already_reached": 50}});
    let [up, _] = moves(2, json!({"agents": [{"id": "load", "kind": "load", "demand": 20}, unit, grid]}));
    assert_eq!(up, "grid 50, battery 30, grid any");
}

#[test]
fn no_move_loads_a_full_line_or_passes_a_ramp() {
    let site = |limit: f64| {
        json!({"buses": ["far", "near"], "lines": [{"id": "line", "from": "far", "to": "near", "limit": limit}], "agents": [
            {"id": "grid", "kind": "grid", "bus": "far", "import_price": 0.1},
            {"id": "load", "kind": "load", "bus": "near", "demand": 30},
            {"id": "off", "kind": "generator", "bus": "near", "max_power": 50, "online": false},
            {"id": "set", "kind": "generator", "bus": "near", "max_power": 50, "cost": {"linear": 0.3},
             "initial_power": 5, "ramp_up": 12}]})
    };
    assert_eq!(moves(1, site(20.0)), ["set 17", "set 0, grid 0"]);
    assert_eq!(moves(1, site(45.0)), ["grid 45, set 17", "grid 0"]);
}

#[test]
fn lists_stay_short_and_each_island_has_its_own() {
    let generator = |index: usize| json!({"id": format!("set {index}"), "kind": "generator", "bus": "a", "max_power": 10, "cost": {"linear": index}});
    let mut agents: Vec<_> = (1..=200).map(generator).collect();
    agents.push(json!({"id": "load", "kind": "load", "bus": "a", "demand": 995}));
    agents.push(json!({"id": "grid", "kind": "grid", "bus": "a", "import_price": 500}));
    agents.push(json!({"id": "other", "kind": "grid", "bus": "b", "import_price": 1}));
    let case = hourly(1, json!({"buses": ["a", "b"], "agents": agents}));
    let setpoints = solve(&case, &[]).1;
    assert_eq!(setpoints.islands, [["a"], ["b"]]);
    let names =
        |moves: &[Move]| moves.iter().map(|shift| setpoints.ids[shift.agent].as_str()).collect::<Vec<_>>();
    let merit_orders = &setpoints.periods[0].merit_orders;
    let up = names(&merit_orders[0].up);
    assert!(up.len() <= 60 && up[0] == "set 100" && up[up.len() - 1] == "grid", "{up:?}");
    assert_eq!(names(&merit_orders[1].up), ["other"]);
}

#[test]
fn seeded_setpoints_are_whole_watts_that_balance_and_keep_every_limit() {
    let mut optimal = 0;
    for seed in 0..60 {
        let mut dice = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let mut series =
            |low: f64, high: f64| (0..24).map(|_| dice.random_range(low..high)).collect::<Vec<f64>>();
        let [demand, sun, price, limit] =
            [series(5.0, 40.0), series(0.0, 30.0), series(0.1, 0.4), series(15.0, 30.0)];
        let [most, ramp, rate, capacity] = series(10.0, 30.0)[..4] else { unreachable!() };
        let site = json!({"agents": [
                {"id": "load", "kind": "load", "demand": demand},
                {"id": "roof", "kind": "renewable", "available": sun},
                {"id": "grid", "kind": "grid", "import_price": price, "import_limit": limit},
                {"id": "set", "kind": "generator", "max_power": most, "ramp_up": ramp / 4.0, "cost": {"linear": 0.2, "quadratic": 0.004}},
                {"id": "store", "kind": "storage", "capacity": capacity, "initial_energy": 5, "max_charge": rate,
                 "max_discharge": rate, "charge_efficiency": 0.93, "discharge_efficiency": 0.91},
                {"id": "car", "kind": "flexible_load", "max_power": 7.0007, "energy": 33.3333}]});
        let case = hourly(24, site);
        let (outcome, setpoints) = solve(&case, &[]);
        let islands = Islands::new(&case).unwrap();
        if outcome.status.name() != "optimal" {
            continue;
        }
        optimal += 1;
        let (mut energy, mut before, mut charged) = (5.0, f64::INFINITY, 0.0);
        for (step, period) in setpoints.periods.iter().enumerate() {
            let place = format!("seed {seed}, step {step}");
            let after = |power: f64| energy - if power > 0.0 { power / 0.91 } else { power * 0.93 };
            // As they stand, and at the far end of each list of moves.
            for needed in [0.0, 1e3, -1e3] {
                let mut powers = period.powers.clone();
                let network = NetworkStep { case: &case, islands: &islands, step };
                network
                    .follow((0, &period.merit_orders[0]), &mut powers, needed, |_, _| (f64::MIN, f64::MAX));
                let ranges = [
                    (0.0, sun[step]),
                    (0.0, limit[step]),
                    (0.0, most.min(before + ramp / 4.0)),
                    (-rate, rate),
                    (-7.0007, 0.0),
                ];
                let is_within =
                    |(power, (low, high)): (&f64, (f64, f64))| (low - 1e-9..=high + 1e-9).contains(power);
                assert!(powers[1..].iter().zip(ranges).all(is_within), "{place}: {powers:?}");
                assert!(is_within((&after(powers[4]), (0.0, capacity))), "{place}: {powers:?}");
            }
            for (power, plan) in period.powers.iter().zip(outcome.agents.values()) {
                assert_eq!(*power, (power * 1e3).round() / 1e3);
                assert!((power - plan.power[step]).abs() < 0.01, "{place}");
            }
            assert!(period.powers.iter().sum::<f64>().abs() < 1e-9, "{place}: {:?}", period.powers);
            (energy, before, charged) =
                (after(period.powers[4]), period.powers[3], charged - period.powers[5]);
        }
        assert!((charged - 33.3333_f64).abs() < 5e-3, "seed {seed}: {charged}");
    }
    assert!(optimal > 50, "{optimal}");
}

#[test]
fn behind_two_full_lines_each_branch_keeps_its_generator() {
    let mut agents = vec![json!({"id": "grid", "kind": "grid", "bus": "hub", "import_price": 0.1})];
    for (bus, cost) in [("a", 0.3), ("b", 0.4)] {
        agents.push(json!({"id": format!("load {bus}"), "kind": "load", "bus": bus, "demand": 30}));
        let cost = json!({"linear": cost});
        agents.push(json!({"id": bus, "kind": "generator", "bus": bus, "max_power": 60, "cost": cost}));
    }
    let lines = ["a", "b"].map(|bus| json!({"id": bus, "from": "hub", "to": bus, "limit": 20}));
    let [up, _] = moves(1, json!({"buses": ["hub", "a", "b"], "lines": lines, "agents": agents}));
    assert_eq!(up, "a 60, b 60");
}

#[test]
fn with_forecast_errors_the_last_energy_is_kept_for_the_dearer_hour_that_may_need_it() {
    let scenarios = [-10, 0, 10].map(|error| json!({"net_demand": [0, error]}));
    let [up, _] = moves(
        2,
        json!({"forecast_errors": [{"scenarios": scenarios}], "agents": [
        {"id": "load", "kind": "load", "demand": [2, 10]}, battery(30.0), {"id": "grid", "kind": "grid", "import_price": [0.2, 1.0]}]}),
    );
    let given: f64 = up
        .strip_prefix("battery ")
        .and_then(|rest| rest.strip_suffix(", grid any"))
        .expect(&up)
        .parse()
        .unwrap();
    assert!((given - 10.0).abs() < 2.0, "{up}");
}

#[test]
fn a_load_gives_way_only_as_far_as_a_shorter_step_can_make_up() {
    let blocks = json!([{"step_minutes": 60, "steps": 1}, {"step_minutes": 20, "steps": 1}]);
    let case = json!({"horizon": {"start": at("06-01 00:00"), "blocks": blocks}, "agents": [
        {"id": "van", "kind": "flexible_load", "max_power": 9, "energy": 9},
        {"id": "grid", "kind": "grid", "import_price": [0.1, 0.2], "import_limit": 9}]});
    let setpoints = solve(&Case::from_json(&case.to_string()).unwrap(), &[]).1;
    assert_eq!(setpoints.periods[0].merit_orders[0].up, [Move::new(0, Some(-6.0))]);
}
