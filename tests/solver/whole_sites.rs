//! Converters, thermal loads and inflows, against Clarabel and in infeasible cases.

use anyhow::ensure;
use ducagrid_testkit::central::answer::Answer;
use ducagrid_testkit::central::audit::Slack;
use ducagrid_testkit::central::generate::whole_sites::{Flavour, off_grid, whole_site};
use serde_json::{Value, json};

use crate::infeasible::uses_slack;
use crate::switching::{against_every_pattern, against_its_padded_self};
use crate::trial::{Trial, assert_share, check_all, judge_all, seeded};

fn sites(name: &str, flavour: Flavour, count: u64) -> impl Iterator<Item = Trial> {
    seeded(name, count, move |seed| whole_site(flavour, seed))
}

#[test]
fn plain_days_are_optimal() {
    let references =
        judge_all(sites("whole-site", Flavour::Plain, 200).chain(sites("whole-site-day", Flavour::Day, 8)));
    assert_share(&references, 0.6, |reference| reference.best().is_some_and(|best| best.convex));
}

#[test]
fn infeasible_cases_use_the_least_slack() {
    let references = judge_all(sites("whole-site-short", Flavour::Short, 100));
    for what in [Slack::Balance, Slack::Targets] {
        assert_share(&references, 0.1, |reference| uses_slack(reference, what));
    }
}

#[test]
fn modes_that_cost_nothing_do_not_bind_the_lesser_slacks() {
    let cases = [whole_site(Flavour::Plain, 858), whole_site(Flavour::Short, 320)];
    judge_all(cases.into_iter().map(|case| Trial::new("whole-site-inverter".into(), case)));
}

#[test]
fn no_converter_runs_both_ways_at_negative_prices() {
    let references = judge_all(sites("whole-site-negative", Flavour::Negative, 100));
    assert_share(&references, 0.05, |reference| reference.best().is_some_and(|best| !best.convex));
}

#[test]
fn committable_converters_are_proven_and_never_falsely() {
    let statuses = check_all(sites("whole-site-switched", Flavour::Switched, 60), against_every_pattern);
    assert_share(&statuses, 0.6, |status| status == "optimal");
    let statuses = check_all(sites("whole-site-large", Flavour::Switched, 100), against_its_padded_self);
    assert_share(&statuses, 0.9, |status| status != "not_converged");
}

#[test]
fn a_generator_that_charges_through_an_inverter_gets_a_true_and_narrow_gap() {
    let trials = seeded("off-grid", 40, |seed| off_grid(seed, 2 + seed as usize % 3, true));
    check_all(trials, against_every_pattern);
    check_all(seeded("off-grid-large", 120, |seed| off_grid(seed, 6, true)), against_its_padded_self);
    let gaps = check_all(seeded("off-grid-days", 12, |seed| off_grid(seed, 48, false)), |trial| {
        let answer = trial.answer()?;
        Ok(answer.lower_bound.map_or(1.0, |bound| 1.0 - bound / answer.cost))
    });
    assert_share(&gaps, 0.9, |gap| *gap < 0.02);
}

#[test]
fn over_links_they_are_optimal_too() {
    let linked = |seed: u64| {
        let mut case = whole_site(Flavour::Plain, seed);
        let ids: Vec<Value> =
            case["agents"].as_array().unwrap().iter().map(|agent| agent["id"].clone()).collect();
        case["links"] = ids.windows(2).map(|pair| json!(pair)).collect();
        case
    };
    let on_links = check_all(seeded("whole-site-links", 32, linked), |trial| {
        let (answer, reference) = trial.judged()?;
        let is_on_links = answer.warnings.iter().all(|warning| !warning.contains("without the links"));
        ensure!(is_on_links || reference.best().is_none_or(|best| !best.convex), "it has left the links");
        Ok(is_on_links)
    });
    assert_share(&on_links, 0.6, |on_links| *on_links);
}

fn solved(buses: &[&str], agents: Value) -> Answer {
    let horizon = json!({"start": "2026-12-01T02:00:00Z", "step_minutes": 60, "steps": 4});
    let trial = Trial::new(String::new(), json!({"horizon": horizon, "buses": buses, "agents": agents}));
    trial.judged().unwrap().0
}

#[test]
fn a_cold_building_names_the_limit_beyond_its_converter() {
    let site = |import_limit: f64| {
        json!([{"id": "utility", "kind": "grid", "bus": "mains", "import_price": 0.3, "import_limit": import_limit},
            {"id": "heat-pump", "kind": "converter", "bus": "mains", "max_power": 3, "outputs": [{"bus": "radiators", "efficiency": 2}]},
            {"id": "rooms", "kind": "thermal_load", "bus": "radiators", "max_power": 20, "heat_capacity": 5, "loss": 0.35,
             "ambient": -10, "initial_temperature": 20, "min_temperature": 19}])
    };
    for (import_limit, words) in [
        (9.0, "'rooms' falls to 16.9 °C at 06:00: 'heat-pump' is at its 3 kW maximum."),
        (2.0, "'rooms' falls to 15.5 °C at 06:00: 'utility' is at its 2 kW import limit."),
    ] {
        let answer = solved(&["mains", "radiators"], site(import_limit));
        assert!(answer.violations[0].message.ends_with(words), "{:?}", answer.violations);
    }
}

#[test]
fn a_loop_that_makes_energy_is_bounded_and_gets_a_warning() {
    let site = |efficiency: f64| {
        json!([{"id": "utility", "kind": "grid", "bus": "mains", "import_price": 0.3, "export_price": 0.1},
            {"id": "pump", "kind": "converter", "bus": "mains", "max_power": 10, "outputs": [{"bus": "heat", "efficiency": 400}]},
            {"id": "engine", "kind": "converter", "bus": "heat", "max_power": 1e5, "outputs": [{"bus": "mains", "efficiency": efficiency}]}])
    };
    let answer = solved(&["mains", "heat"], site(0.5));
    assert!(
        (answer.agents["utility"].power[0] + 1990.0).abs() < 0.01 && answer.status == "optimal",
        "{answer:?}"
    );
    assert!(
        answer.warnings[0].contains("can make energy from nothing: each unit comes back as 200"),
        "{answer:?}"
    );
    assert_eq!(solved(&["mains", "heat"], site(0.002)).warnings, [""; 0]);
}

#[test]
fn limits_that_stand_for_none_do_no_harm() {
    let unlimited = |id: &str, from: &str, to: &str, efficiency: f64| json!({"id": id, "kind": "converter", "bus": from, "max_power": 1e12, "outputs": [{"bus": to, "efficiency": efficiency}]});
    let agents = json!([
        {"id": "utility", "kind": "grid", "bus": "mains", "import_price": [0.1, 0.5, 0.2, 0.4], "export_price": 0.05},
        {"id": "gas", "kind": "grid", "bus": "gas", "import_price": 0.09},
        unlimited("boiler", "gas", "steam", 0.9), unlimited("exchanger", "steam", "heat", 0.95), unlimited("pump", "mains", "heat", 3.0),
        {"id": "hall", "kind": "load", "bus": "heat", "demand": 30}]);
    let horizon = json!({"start": "2026-12-01T02:00:00Z", "step_minutes": 60, "steps": 4});
    let case = json!({"horizon": horizon, "buses": ["mains", "gas", "steam", "heat"], "agents": agents});
    let answer = Trial::new(String::new(), case).answer().unwrap();
    let best = 30.0 * (0.1 / 3.0 + 0.2 / 3.0 + 2.0 * 0.09 / 0.9 / 0.95);
    assert!(answer.status == "optimal" && (answer.cost - best).abs() < 1e-4, "{answer:?}");
}

#[test]
fn a_vehicle_that_cannot_be_charged_for_its_trip_is_told_so_and_gives_nothing_that_it_lacks() {
    let case = json!({"horizon": {"start": "2026-12-01T02:00:00Z", "step_minutes": 60, "steps": 4}, "agents": [
        {"id": "utility", "kind": "grid", "import_price": 0.3, "import_limit": [9, 9, 9, 0]},
        {"id": "house", "kind": "load", "demand": 1},
        {"id": "car", "kind": "storage", "capacity": 40, "initial_energy": 5, "max_charge": [3, 0, 0, 0],
         "max_discharge": [7, 0, 0, 7], "inflow": [0, -6, -6, 0], "final_energy": 0}]});
    let answer = Trial::new(String::new(), case).answer().unwrap();
    let messages: Vec<_> = answer.violations.iter().map(|violation| violation.message.as_str()).collect();
    assert!(
        messages.iter().any(|message| message.contains("'car' is 4 kWh below its min_energy")),
        "{messages:?}"
    );
    assert_eq!((answer.status.as_str(), answer.agents["car"].power[3]), ("infeasible", 0.0));
}
