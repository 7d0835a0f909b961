//! Storage that is scheduled for a case's `forecast_errors`.

use anyhow::ensure;
use ducagrid::dispatch::{Options, Outcome, Status};
use ducagrid_testkit::central::audit::Audit;
use ducagrid_testkit::central::generate::Dice;
use ducagrid_testkit::central::generate::realistic::{Tariff, feeder, island, site};
use ducagrid_testkit::central::generate::switching::small;
use ducagrid_testkit::central::generate::whole_sites::{Flavour, whole_site};
use ducagrid_testkit::central::judge::{allowed_violation, honest};
use serde_json::{Value, json};

use crate::trial::{Trial, assert_share, check_all, families, seeded};

/// An hour of cheap power, and then one in which the load is 5 kW off by one of nine errors from −4 to 4.
fn night_and_day(night: f64, day: f64) -> Value {
    let scenarios: Vec<Value> = (-4..=4).map(|error| json!({"net_demand": [0, error]})).collect();
    json!({"horizon": {"start": "2026-06-16T00:00:00Z", "step_minutes": 60, "steps": 2},
        "forecast_errors": [{"scenarios": scenarios}], "agents": [
        {"id": "load", "kind": "load", "demand": [0, 5]},
        {"id": "battery", "kind": "storage", "capacity": 10, "initial_energy": 0, "max_charge": 10, "max_discharge": 10},
        {"id": "grid", "kind": "grid", "import_price": [night, day]}]})
}

fn solved(case: Value) -> Outcome {
    let outcome = Trial::new("errors".into(), case).solve(Options::default()).unwrap();
    assert_eq!(outcome.status, Status::Optimal);
    outcome
}

#[track_caller]
fn assert_charges(case: Value, energy: f64) {
    let found = -solved(case).agents["battery"].power[0];
    // The values are known at states of charge that lie 0.43 apart.
    assert!((found - energy).abs() < 0.44, "it charges {found}, not {energy}");
}

#[test]
fn it_charges_to_the_newsvendors_quantile() {
    // One more unit pays while the chance that it is needed is above night ÷ day.
    for (night, day, energy) in [(0.1, 0.2, 5.0), (0.1, 0.55, 8.0), (0.1, 0.12, 2.0)] {
        assert_charges(night_and_day(night, day), energy);
    }
    let mut weighted = night_and_day(0.1, 0.2);
    weighted["forecast_errors"][0]["scenarios"][7]["weight"] = json!(20);
    assert_charges(weighted, 8.0);
}

#[test]
fn an_import_limit_and_a_billing_peak_get_just_the_energy_that_the_worst_scenario_needs() {
    let (mut limited, mut billed) = (night_and_day(0.1, 0.1), night_and_day(0.1, 0.1));
    limited["agents"][2]["import_limit"] = json!(6);
    billed["agents"][2]["peak_charge"] = json!({"price": 10, "already_reached": 6});
    for mut case in [limited, billed] {
        case["agents"][1]["charge_efficiency"] = json!(0.9);
        assert_charges(case.clone(), 3.0 / 0.9);
        case["forecast_errors"] = Value::Null;
        assert_charges(case, 0.0);
    }
}

#[test]
fn an_island_sheds_no_load_now_for_the_chance_of_shedding_the_same_load_later() {
    let mut case = night_and_day(0.0, 0.0);
    case["agents"] = json!([
        {"id": "load", "kind": "load", "demand": [3, 1], "shed_cost": {"linear": 5}},
        {"id": "battery", "kind": "storage", "capacity": 10, "initial_energy": 4, "final_energy": 0, "max_charge": 10,
         "max_discharge": 10}]);
    let outcome = solved(case);
    assert!((outcome.agents["load"].power[0] + 3.0).abs() < 1e-3, "{:?}", outcome.agents["load"]);
}

#[test]
fn a_battery_behind_an_inverter_sees_the_errors_and_the_prices_beyond_it() {
    let mut case = night_and_day(0.1, 0.55);
    (case["buses"], case["forecast_errors"][0]["bus"]) = (json!(["ac", "dc"]), json!("ac"));
    let agents = case["agents"].as_array_mut().unwrap();
    agents.iter_mut().zip(["ac", "dc", "ac"]).for_each(|(agent, bus)| agent["bus"] = json!(bus));
    agents.push(json!({"id": "inverter", "kind": "converter", "bus": "dc", "max_power": 12,
        "outputs": [{"bus": "ac", "efficiency": 0.98}], "reverse": {"max_power": 12, "efficiency": 0.97}}));
    assert_charges(case, 8.1);
}

#[test]
fn the_targets_are_kept_over_links_too() {
    let mut case = night_and_day(0.1, 0.55);
    case["links"] = json!([["load", "battery"], ["battery", "grid"]]);
    assert_charges(case, 8.0);
}

/// `trial` with scenarios at each bus that has storage. They are about this `share` of the site's demand.
fn with_errors(trial: &Trial, share: f64) -> Trial {
    let (mut json, mut dice) = (trial.json.clone(), Dice::new(&trial.name, 0));
    let (steps, size) = (trial.case().map_or(1, |case| case.horizon.steps), share * trial.spec.peak_demand());
    let stores = trial.json["agents"].as_array().unwrap().iter().filter(|agent| agent["kind"] == "storage");
    let mut scenario = |_| {
        let errors: Vec<f64> = dice.drift(steps, 0.3).iter().map(|factor| size * (factor - 1.0)).collect();
        json!({"net_demand": errors})
    };
    let at_bus =
        |store: &Value| json!({"bus": store["bus"], "scenarios": Vec::from_iter((0..6).map(&mut scenario))});
    json["forecast_errors"] = stores.map(at_bus).collect();
    Trial::new(format!("{}-errors", trial.name), json)
}

fn trials() -> impl Iterator<Item = Trial> {
    let sites =
        seeded("site", 30, |seed| site(seed, 24)).chain(seeded("island", 10, |seed| island(seed, 5, 24)));
    let others = seeded("whole", 40, |seed| whole_site(Flavour::Plain, seed));
    let feeders = seeded("feeder", 10, |seed| feeder(seed, 8, 24, Tariff::Spot));
    sites.chain(others).chain(feeders).chain(families(&["devices"], 60))
}

#[test]
fn errors_break_no_limit_and_tiny_ones_cost_next_to_nothing() {
    let is_moved = check_all(trials(), |trial| {
        let Some(plain) = trial.answer().ok().filter(|answer| answer.status == "optimal") else {
            return Ok(None);
        };
        let turnover = honest(&trial.spec, &plain)?.turnover;
        let true_cost = |share: f64| {
            let answer = with_errors(trial, share).answer()?;
            ensure!(["optimal", "feasible"].contains(&&*answer.status), "it ends as {}", answer.status);
            let audit = Audit::new(&trial.spec, &answer.schedule(&trial.spec)?);
            let allowed = allowed_violation(&trial.spec, audit.supply);
            ensure!(audit.worst().amount <= 10.0 * allowed, "it breaks {:?}", audit.worst());
            ensure!(audit.cost <= answer.cost + 1e-5 * turnover + 1e-9, "it costs more than it says");
            Ok(audit.cost)
        };
        let extra = true_cost(1e-4)? - plain.cost;
        ensure!(extra <= 2e-3 * turnover + 1e-9, "tiny errors cost {extra} more, of {turnover}");
        Ok(Some(true_cost(0.5)? > plain.cost + 2e-3 * turnover))
    });
    assert_share(&Vec::from_iter(is_moved.into_iter().flatten()), 0.2, |is_moved| *is_moved);
}

#[test]
fn units_that_switch_keep_their_limits_too() {
    let counted = check_all(seeded("small", 60, small), |trial| {
        let is_sound = |status: &str| ["optimal", "feasible"].contains(&status);
        let (plain, hedged) = (trial.answer()?, with_errors(trial, 0.5).answer()?);
        ensure!(
            is_sound(&plain.status) == is_sound(&hedged.status),
            "{} becomes {}",
            plain.status,
            hedged.status
        );
        Ok(is_sound(&plain.status) && hedged.solver.iterations > plain.solver.iterations)
    });
    assert_share(&counted, 0.2, |is_hedged| *is_hedged);
}

#[test]
fn errors_without_a_bus_are_refused_where_there_are_several() {
    let mut case = night_and_day(0.1, 0.2);
    case["buses"] = json!(["a", "b"]);
    case["agents"].as_array_mut().unwrap().iter_mut().for_each(|agent| agent["bus"] = json!("a"));
    let refusal = Trial::new("errors".into(), case).case().unwrap_err().to_string();
    assert!(refusal.starts_with("forecast_errors[0].bus") && refusal.contains("say which one"), "{refusal}");
}
