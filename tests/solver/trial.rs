//! One case in the hands of the solver and of the reference.

use std::path::{Path, PathBuf};

use anyhow::Result;
use ducagrid::case::{self, Case, Limits, SeriesSet};
use ducagrid::dispatch::{self, Options, Outcome};
use ducagrid_testkit::central::answer::Answer;
use ducagrid_testkit::central::generate::Dice;
use ducagrid_testkit::central::generate::edit::with_unequal_steps;
use ducagrid_testkit::central::generate::nasty::nasty;
use ducagrid_testkit::central::judge::judge;
use ducagrid_testkit::central::reference::Reference;
use ducagrid_testkit::central::spec::Spec;
use serde_json::Value;

pub struct Trial {
    pub name: String,
    pub json: Value,
    pub spec: Spec,
}

impl Trial {
    pub fn new(name: String, json: Value) -> Self {
        Self { name, spec: Spec::new(&json), json }
    }

    pub fn with_settings(&self, settings: Value) -> Self {
        let mut json = self.json.clone();
        json["solver"] = settings;
        Self::new(self.name.clone(), json)
    }

    pub fn case(&self) -> Result<Case> {
        Ok(case::from_value(&self.json, &SeriesSet::default(), &Limits::default())?)
    }

    pub fn solve(&self, options: Options<'_>) -> Result<Outcome> {
        Ok(dispatch::solve(&self.case()?, options)?)
    }

    pub fn answer(&self) -> Result<Answer> {
        Answer::of(&self.solve(Options::default())?)
    }

    /// Solves the case both ways, and fails unless the solver is right.
    pub fn judged(&self) -> Result<(Answer, Reference)> {
        let (answer, reference) = (self.answer()?, Reference::of(&self.spec));
        judge(&self.spec, &answer, &reference)?;
        Ok((answer, reference))
    }

    pub fn save(&self) -> PathBuf {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{}.json", self.name));
        std::fs::write(&path, self.json.to_string()).expect("the target folder is writable");
        path
    }
}

/// `count` cases, or as many times more as `SOLVER_SEEDS` says. Every third has unequal steps.
pub fn seeded(name: &str, count: u64, make: impl Fn(u64) -> Value) -> impl Iterator<Item = Trial> {
    let times =
        std::env::var("SOLVER_SEEDS").map_or(1, |times| times.parse().expect("SOLVER_SEEDS is a count"));
    (0..count * times).map(move |seed| {
        let case = if seed % 3 == 2 {
            with_unequal_steps(make(seed), &mut Dice::new("steps", seed))
        } else {
            make(seed)
        };
        Trial::new(format!("{name}-{seed:04}"), case)
    })
}

/// `count` cases of each of some nasty families.
pub fn families(names: &[&str], count: u64) -> impl Iterator<Item = Trial> {
    names.iter().flat_map(move |&family| seeded(family, count, move |seed| nasty(family, seed)))
}

/// Runs `check` on every case, and then fails with all that failed.
#[track_caller]
pub fn check_all<T>(
    trials: impl Iterator<Item = Trial>,
    mut check: impl FnMut(&Trial) -> Result<T>,
) -> Vec<T> {
    let (mut passed, mut failed) = (Vec::new(), Vec::new());
    for trial in trials {
        match check(&trial) {
            Ok(found) => passed.push(found),
            Err(fault) => failed.push(format!("{}: {fault:#}", trial.save().display())),
        }
    }
    assert!(failed.is_empty(), "{} passed and {} failed:\n{}", passed.len(), failed.len(), failed.join("\n"));
    passed
}

/// Judges every case, and fails if the reference itself gave up on more than a few.
#[track_caller]
pub fn judge_all(trials: impl Iterator<Item = Trial>) -> Vec<Reference> {
    let references = check_all(trials, |trial| Ok(trial.judged()?.1));
    assert_share(&references, 0.95, |reference| !matches!(reference, Reference::Unsure));
    references
}

/// Guards against a generator that stops making the cases that a test is about.
#[track_caller]
pub fn assert_share<T>(all: &[T], least: f64, counts: impl Fn(&T) -> bool) {
    let count = all.iter().filter(|&one| counts(one)).count();
    assert!(
        count > 0 && count as f64 >= least * all.len() as f64,
        "only {count} of {} cases count",
        all.len()
    );
}
