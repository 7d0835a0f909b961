//! Agents that are held at a power.

use std::ops::Range;

use anyhow::{Result, ensure};
use ducagrid_testkit::central::answer::Answer;
use ducagrid_testkit::central::generate::Dice;
use ducagrid_testkit::central::generate::realistic::{Tariff, feeder, island, site};
use ducagrid_testkit::central::generate::switching::small;
use ducagrid_testkit::central::generate::whole_sites::{Flavour, whole_site};
use ducagrid_testkit::central::holds::judge_holds;
use ducagrid_testkit::central::judge::{honest, money};
use ducagrid_testkit::central::switching::as_answered;
use serde_json::{Value, json};

use crate::trial::{Trial, assert_share, check_all, seeded};

fn all_sites() -> impl Iterator<Item = (u64, Trial)> {
    let sites = seeded("held-site", 40, |seed| site(seed, 24))
        .chain(seeded("held-feeder", 15, |seed| feeder(seed, 4, 24, Tariff::Spot)))
        .chain(seeded("held-island", 15, |seed| island(seed, 3, 24)))
        .chain(seeded("held-whole", 60, |seed| whole_site(Flavour::Plain, seed)))
        .chain(seeded("held-switched", 60, small));
    (0..).zip(sites)
}

/// Some agent, and some of the steps.
fn choose(trial: &Trial, dice: &mut Dice) -> (String, Range<usize>) {
    let first = dice.count(0..trial.spec.steps);
    let agent = &trial.spec.agents[dice.count(0..trial.spec.agents.len())];
    (agent.id.clone(), first..dice.count(first + 1..trial.spec.steps + 1))
}

/// The trial with a hold for each of the `steps`.
fn holding(trial: &Trial, agent: &str, steps: Range<usize>, power: impl Fn(usize) -> f64) -> Trial {
    let time = |step: usize| trial.spec.clock.begins[step].to_rfc3339();
    let hold = |step: usize| json!({"agent": agent, "from": time(step), "until": time(step + 1), "power": power(step)});
    let mut held = Trial::new(trial.name.clone(), trial.json.clone());
    held.json["holds"] = steps.map(hold).collect::<Value>();
    held
}

fn is_warned(answer: &Answer) -> bool {
    answer.warnings.iter().any(|warning| warning.contains("as far as it can be"))
}

#[test]
fn holding_an_agent_at_its_best_powers_costs_nothing() {
    let held = all_sites().filter_map(|(seed, trial)| {
        let free = trial.answer().ok().filter(|free| free.status == "optimal")?;
        let (agent, steps) = choose(&trial, &mut Dice::new("holds", seed));
        Some(holding(&trial, &agent, steps, |step| free.agents[&agent].power[step]))
    });
    let is_optimal = check_all(held, |held| -> Result<bool> {
        let mut free = Trial::new(held.name.clone(), held.json.clone());
        free.json.as_object_mut().unwrap().remove("holds");
        let (best, answer) = (free.answer()?.cost, held.answer()?);
        let allowed = 5.0 * money(&held.spec, honest(&as_answered(&held.json, &answer)?, &answer)?.turnover);
        ensure!(
            ["optimal", "feasible"].contains(&&*answer.status) && !is_warned(&answer),
            "{} {:?}",
            answer.status,
            answer.warnings
        );
        ensure!(
            answer.status != "optimal" || (answer.cost - best).abs() <= allowed,
            "{} for {best}",
            answer.cost
        );
        Ok(answer.status == "optimal")
    });
    assert_share(&is_optimal, 0.95, |is_optimal| *is_optimal);
}

#[test]
fn any_hold_is_kept_as_far_as_it_can_be_at_the_least_cost() {
    let held = all_sites().filter_map(|(seed, trial)| {
        let (free, mut dice) =
            (trial.answer().ok().filter(|free| free.status != "infeasible")?, Dice::new("any holds", seed));
        let (agent, steps) = choose(&trial, &mut dice);
        let powers = &free.agents[&agent].power;
        let power = dice.between(0.1, 1.5) * powers[dice.count(0..powers.len())] + dice.between(-1.0, 1.0);
        Some(holding(&trial, &agent, steps, |_| power))
    });
    let found = check_all(held, |held| -> Result<(bool, bool)> {
        let answer = held.answer()?;
        let audit = honest(&as_answered(&held.json, &answer)?, &answer)?;
        ensure!(answer.status != "not_converged", "not converged");
        ensure!(audit.physical.amount <= 1e-4 * audit.supply + 1e-6, "{}", audit.physical.what);
        let is_convex = held.spec.agents.iter().all(|agent| agent.rules.is_none());
        let is_compared = is_convex && judge_holds(&held.json, &answer)?;
        let holds = held.json["holds"].as_array().unwrap();
        let powers = &answer.agents[holds[0]["agent"].as_str().unwrap()].power
            [held.spec.clock.steps_before(&holds[0]["from"])..];
        let wanted = holds[0]["power"].as_f64().unwrap();
        let missed = powers[..holds.len()].iter().map(|power| (power - wanted).abs()).fold(0.0, f64::max);
        ensure!(
            is_warned(&answer) || missed <= 1e-3 * wanted.abs() + 1e-4 * audit.supply,
            "missed by {missed} without a word"
        );
        Ok((!is_warned(&answer), is_compared))
    });
    assert_share(&found, 0.2, |&(is_kept, is_compared)| is_kept && is_compared);
    assert_share(&found, 0.2, |&(is_kept, is_compared)| !is_kept && is_compared);
}

/// A village whose night load lies below the large generator's minimum, so generators and battery take turns.
fn village() -> Trial {
    let hour = |step: usize| (22.0 + step as f64 / 4.0) % 24.0;
    let wave = |step: usize, peak: f64| ((hour(step) - peak) * std::f64::consts::PI / 12.0).cos().max(0.0);
    let demand: Vec<f64> =
        (0..96).map(|step| 28.0 + 35.0 * wave(step, 18.0) + 25.0 * wave(step, 10.0)).collect();
    let sun: Vec<f64> = (0..96).map(|step| 30.0 * wave(step, 12.0)).collect();
    let set = |id: &str, size: f64, is_on: bool| {
        json!({"id": id, "kind": "generator", "max_power": size, "min_power": 0.3 * size,
            "cost": {"constant": 0.09 * size, "linear": 0.33},
            "commitment": {"start_cost": 3, "min_up_minutes": 90, "min_down_minutes": 60, "max_starts": 4,
                "initially_on": is_on, "initial_minutes": 0}})
    };
    let case = json!({
        "horizon": {"start": "2026-06-01T22:00:00Z", "step_minutes": 15, "steps": 96},
        "reserve": 8,
        "agents": [
            {"id": "village", "kind": "load", "demand": demand},
            {"id": "solar", "kind": "renewable", "available": sun},
            {"id": "battery", "kind": "storage", "capacity": 120, "initial_energy": 50, "max_charge": 60, "max_discharge": 60,
             "charge_efficiency": 0.95, "discharge_efficiency": 0.95, "reserve_minutes": 15},
            set("small", 50.0, false), set("large", 110.0, true),
        ],
    });
    Trial::new("village".to_owned(), case)
}

#[test]
fn a_long_hold_among_committable_units_still_gets_a_plan() {
    let held = [-50.0, 10.0, 42.0].map(|power| holding(&village(), "battery", 0..60, |_| power));
    check_all(held.into_iter(), |held| {
        let answer = held.answer()?;
        honest(&as_answered(&held.json, &answer)?, &answer)?;
        let (wanted, first) =
            (held.json["holds"][0]["power"].as_f64().unwrap(), answer.agents["battery"].power[0]);
        // The large generator is within its minimum up time, at 33 kW or more.
        let room = -answer.agents["village"].power[0] - 33.0;
        ensure!((first - wanted.min(room)).abs() < 0.01, "{first} for {wanted}");
        ensure!(["optimal", "feasible"].contains(&&*answer.status), "{}", answer.status);
        Ok(())
    });
}
