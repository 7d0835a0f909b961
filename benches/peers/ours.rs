//! Times Ducagrid, and audits each answer that is timed.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use ducagrid::case::{self, Case, Limits, SeriesSet};
use ducagrid::dispatch::{self, Options, Outcome, Status};
use ducagrid_testkit::central::answer::Answer;
use ducagrid_testkit::central::audit::Audit;
use ducagrid_testkit::central::reference::Reference;
use ducagrid_testkit::central::spec::Spec;
use ducagrid_testkit::central::{command, judge};
use serde_json::Value;

use crate::Timing;
use crate::cases::{Sample, Selection};
use crate::measure::repeat;

pub const BINARY: &str = env!("CARGO_BIN_EXE_ducagrid");

/// A case as the product reads it and as the audit does.
pub struct Problem {
    pub case: Case,
    pub spec: Spec,
}

pub struct Timed {
    pub seconds: f64,
    pub outcome: Outcome,
    pub audit: Audit,
}

impl Problem {
    pub fn new(json: &Value) -> Result<Self> {
        // The largest cases of the scaling have more buses and lines than the default limit allows.
        let mut limits = Limits::default();
        limits.max_size = usize::MAX;
        Ok(Self { case: case::from_value(json, &SeriesSet::default(), &limits)?, spec: Spec::new(json) })
    }

    /// Fails unless the answer keeps every limit and its gap is closed.
    pub fn audit(&self, answer: &Answer) -> Result<Audit> {
        ensure!(answer.status == "optimal", "Ducagrid's answer is {}", answer.status);
        judge::honest(&self.spec, answer)
    }

    /// The median time from the parsed case to the finished result.
    pub fn time(
        &self,
        timing: &Timing,
        threads: Option<usize>,
        warm_start: Option<&Outcome>,
    ) -> Result<Timed> {
        let mut last = None;
        let seconds = repeat(timing.budget, || {
            let mut options = Options::default();
            (options.threads, options.warm_start) = (threads, warm_start);
            let (seconds, outcome) = timing.clock.time(|| dispatch::solve(&self.case, options));
            let outcome = outcome?;
            last = Some((self.audit(&Answer::of(&outcome)?)?, outcome));
            Ok(seconds)
        })?;
        let (audit, outcome) = last.expect("there is at least one run");
        Ok(Timed { seconds, outcome, audit })
    }

    /// The median `solver.seconds` of `ducagrid solve`, each run in a process of its own.
    pub fn time_fresh(&self, sample: &Sample, timing: &Timing) -> Result<f64> {
        repeat(timing.budget, || {
            let answer = command::answer(&mut fresh(sample))?;
            self.audit(&answer)?;
            Ok(answer.solver.seconds)
        })
    }
}

/// The selected cases that have an optimum to time. Clarabel must agree that the others have none.
pub fn feasible_samples(selection: &Selection) -> Result<Vec<Sample>> {
    let mut feasible = Vec::new();
    for sample in selection.samples()? {
        let problem = Problem::new(&sample.json()?).with_context(|| sample.name.clone())?;
        if dispatch::solve(&problem.case, Options::default())?.status != Status::Infeasible {
            feasible.push(sample);
            continue;
        }
        let has_plan = Reference::of(&problem.spec).best().is_some();
        ensure!(!has_plan, "Ducagrid calls {} infeasible, but Clarabel has a plan", sample.name);
        eprintln!("{} is infeasible, and is left out", sample.name);
    }
    Ok(feasible)
}

pub fn fresh(sample: &Sample) -> Command {
    command::solve(BINARY.as_ref(), &sample.path)
}
