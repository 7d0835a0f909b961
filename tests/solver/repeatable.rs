//! The answer depends neither on the threads nor on the processor.

use anyhow::ensure;
use ducagrid::dispatch::Options;
use ducagrid_testkit::central::command;
use ducagrid_testkit::central::generate::edit::scaled;
use ducagrid_testkit::central::generate::mesh::mesh;
use ducagrid_testkit::central::generate::realistic::{Tariff, district, feeder, island, region};
use ducagrid_testkit::central::judge::judge;
use ducagrid_testkit::central::reference::Reference;
use serde_json::json;

use crate::trial::{check_all, families, seeded};

#[test]
fn any_number_of_threads_gives_the_same_result() {
    // These are large enough to be shared out among threads.
    let trials = seeded("threads-district", 1, |seed| district(seed, 120, 96))
        .chain(seeded("threads-region", 1, |seed| region(seed, 2000, 96)))
        .chain(seeded("threads-island", 1, |seed| island(seed, 100, 96)))
        .chain(seeded("threads-mesh", 1, |seed| mesh(seed, 150, 24)))
        .chain(seeded("threads-noon", 1, |seed| feeder(seed, 100, 96, Tariff::FeedIn)))
        .chain(seeded("threads-overloaded", 1, |seed| scaled(&district(seed, 60, 96), &["limit"], 0.2)));
    check_all(trials, |trial| {
        let trial = trial.with_settings(json!({"max_iterations": 1500}));
        let on = |threads| {
            let mut options = Options::default();
            options.threads = Some(threads);
            let mut outcome = trial.solve(options)?;
            outcome.solver.seconds = 0.0;
            anyhow::Ok(outcome)
        };
        let alone = on(1)?;
        for threads in [2, 5] {
            ensure!(on(threads)? == alone, "{threads} threads give another result than one");
        }
        Ok(())
    });
}

#[test]
fn the_portable_instructions_are_right_too() {
    let trials = families(&["devices", "ramps", "caps", "meshed", "long", "short", "negative"], 5)
        .chain(seeded("portable-feeder", 1, |seed| feeder(seed, 12, 93, Tariff::Peak)))
        .chain(seeded("portable-island", 1, |seed| island(seed, 6, 96)));
    check_all(trials, |trial| {
        let case = tempfile::Builder::new().suffix(".json").tempfile()?;
        std::fs::write(case.path(), trial.json.to_string())?;
        let mut solve = command::solve(env!("CARGO_BIN_EXE_ducagrid").as_ref(), case.path());
        let answer = command::answer(solve.env("DUCAGRID_SIMD", "portable"))?;
        judge(&trial.spec, &answer, &Reference::of(&trial.spec))
    });
}
