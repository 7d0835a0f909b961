//! Whatever a solve starts from, it ends at the right answer.

use anyhow::Result;
use ducagrid::dispatch::{Options, Outcome};
use ducagrid_testkit::central::answer::Answer;
use ducagrid_testkit::central::generate::Dice;
use ducagrid_testkit::central::generate::edit::{in_unit, next_interval, scaled, with_forecast_error};
use ducagrid_testkit::central::generate::nasty::nasty;
use ducagrid_testkit::central::generate::realistic::{Tariff, feeder, island, site};
use ducagrid_testkit::central::judge::judge;
use ducagrid_testkit::central::reference::Reference;
use serde_json::{Value, json};

use crate::trial::{Trial, check_all, families, seeded};

fn judged_from(earlier: &Outcome, case: Value) -> Result<Answer> {
    let trial = Trial::new(String::new(), case);
    let mut options = Options::default();
    options.warm_start = Some(earlier);
    let answer = Answer::of(&trial.solve(options)?)?;
    judge(&trial.spec, &answer, &Reference::of(&trial.spec))?;
    Ok(answer)
}

fn realistic() -> impl Iterator<Item = Trial> {
    seeded("warm-site", 4, |seed| site(seed, 24))
        .chain(seeded("warm-feeder", 2, |seed| {
            feeder(seed, 10, 96, [Tariff::Spot, Tariff::Peak][seed as usize % 2])
        }))
        .chain(seeded("warm-island", 1, |seed| island(seed, 6, 96)))
}

#[test]
fn its_own_result_saves_most_of_the_iterations() {
    let iterations = check_all(realistic(), |trial| {
        let cold = trial.solve(Options::default())?;
        Ok([cold.solver.iterations, judged_from(&cold, trial.json.clone())?.solver.iterations])
    });
    let [cold, warm] = [0, 1].map(|which| iterations.iter().map(|pair| pair[which]).sum::<u64>());
    assert!(2 * warm <= cold, "cold and warm iterations: {iterations:?}");
}

#[test]
fn the_next_interval_with_new_forecasts() {
    check_all(realistic().chain(families(&["ramps", "caps", "meshed"], 8)), |trial| {
        let earlier = trial.solve(Options::default())?;
        let next = next_interval(&trial.json, &Answer::of(&earlier)?);
        judged_from(&earlier, with_forecast_error(&next, &mut Dice::new(&trial.name, 0), 0.03))
    });
}

#[test]
fn an_edited_case() {
    check_all(families(&["devices", "caps", "meshed", "short", "feedin"], 6), |trial| {
        let (earlier, case) = (trial.solve(Options::default())?, &trial.json);
        let (mut fewer, mut more) = (case.clone(), case.clone());
        fewer["agents"].as_array_mut().expect("agents").pop();
        let added =
            json!({"id": "new", "kind": "generator", "bus": "b0", "max_power": 30, "cost": {"linear": 0.01}});
        more["agents"].as_array_mut().expect("agents").insert(0, added);
        for edited in [
            fewer,
            more,
            scaled(case, &["import_price", "export_price"], 50.0),
            scaled(case, &["demand"], 3.0),
            scaled(case, &["limit", "max_charge", "max_discharge"], 0.3),
            in_unit(case, "W", 1e3),
        ] {
            judged_from(&earlier, edited)?;
        }
        Ok(())
    });
}

#[test]
fn the_result_of_an_unrelated_case_with_the_same_ids() {
    let mut seed = 0;
    check_all(families(&["devices", "meshed", "caps"], 15), |trial| {
        seed += 1;
        let unrelated = Trial::new(String::new(), nasty(["units", "short", "sizes"][seed % 3], seed as u64));
        judged_from(&unrelated.solve(Options::default())?, trial.json.clone())
    });
}
