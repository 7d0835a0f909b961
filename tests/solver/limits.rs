//! A solve that is cut short says so, and tells the truth about its schedule.

use std::ops::ControlFlow;
use std::time::Duration;

use anyhow::{Result, ensure};
use ducagrid::dispatch::{self, Options, Progress, SolveError};
use ducagrid_testkit::central::answer::Answer;
use ducagrid_testkit::central::generate::edit::scaled;
use ducagrid_testkit::central::generate::realistic::{Tariff, feeder, island};
use ducagrid_testkit::central::judge::{allowed_violation, honest, judge, money};
use ducagrid_testkit::central::reference::Reference;
use serde_json::json;

use crate::trial::{Trial, assert_share, check_all, families, seeded};

/// Returns whether the solve was cut short.
fn is_truthful(trial: &Trial, answer: &Answer, reference: &Reference) -> Result<bool> {
    let (spec, audit) = (&trial.spec, honest(&trial.spec, answer)?);
    if let Some(best) = reference.best() {
        ensure!(answer.status != "infeasible", "infeasible, but a plan costs {}", best.cost);
        let bound = answer.lower_bound.unwrap_or(f64::MIN);
        ensure!(
            bound <= best.cost + 0.2 * money(spec, best.turnover),
            "the bound {bound} is above {}",
            best.cost
        );
    }
    if answer.status != "not_converged" {
        return Ok(false);
    }

    let (told, real, tolerance) =
        (answer.solver.violation, audit.worst(), allowed_violation(spec, audit.supply));
    ensure!(real.amount <= 1.01 * told + tolerance, "the violation is given as {told}, but {}", real.what);
    // Emissions have no one equivalent in power, so with a cap the solver may state more.
    let has_caps = !trial.json["emission_cap"].is_null();
    ensure!(
        has_caps || told <= 1.01 * real.amount + tolerance,
        "the violation is {}, not {told}",
        real.amount
    );
    ensure!(answer.solver.gap.is_some() == answer.lower_bound.is_some(), "a gap needs a bound");
    if let Some((gap, bound)) = answer.solver.gap.zip(answer.lower_bound).filter(|_| audit.turnover > 1e-6) {
        let real = ((audit.cost - bound) / audit.turnover).clamp(0.0, 1.0);
        ensure!((gap.clamp(0.0, 1.0) - real).abs() <= 0.01 * real + 1e-9, "the gap is {real}, not {gap}");
    }
    Ok(true)
}

/// A convex, a non-convex and an infeasible case, none of which a few iterations settle.
fn slow() -> impl Iterator<Item = Trial> {
    seeded("slow-island", 1, |seed| island(seed, 8, 96))
        .chain(seeded("slow-noon", 1, |seed| feeder(seed, 8, 96, Tariff::FeedIn)))
        .chain(seeded("slow-overloaded", 1, |seed| {
            scaled(&feeder(seed, 12, 96, Tariff::Spot), &["limit"], 0.08)
        }))
}

#[test]
fn an_iteration_limit_gives_the_true_violation_and_gap() {
    let trials = families(&["devices", "caps", "meshed", "short", "negative", "feedin"], 12);
    let cut_short = check_all(trials, |trial| {
        let (reference, mut cut_short) = (Reference::of(&trial.spec), false);
        for most in [1, 7, 40] {
            let answer = trial.with_settings(json!({"max_iterations": most})).answer()?;
            ensure!(answer.solver.iterations <= most, "{} iterations, not {most}", answer.solver.iterations);
            cut_short |= is_truthful(trial, &answer, &reference)?;
        }
        Ok(cut_short)
    });
    assert_share(&cut_short, 0.5, |&cut_short| cut_short);
}

#[test]
fn a_time_limit_of_the_case_or_of_the_caller_stops_the_solve() {
    check_all(slow(), |trial| {
        let mut options = Options::default();
        options.time_limit = Some(Duration::from_nanos(1));
        let by_caller = Answer::of(&trial.with_settings(json!({"time_limit_seconds": 100})).solve(options)?)?;
        for answer in [by_caller, trial.with_settings(json!({"time_limit_seconds": 1e-9})).answer()?] {
            ensure!(is_truthful(trial, &answer, &Reference::Unsure)?, "{} in no time", answer.status);
        }
        Ok(())
    });
}

#[test]
fn another_tolerance_holds_as_stated() {
    check_all(families(&["devices", "caps", "meshed"], 12), |trial| {
        let reference = Reference::of(&trial.spec);
        let loose = trial.with_settings(json!({"tolerance": 1e-3}));
        if reference.best().is_some() {
            judge(&loose.spec, &loose.answer()?, &reference)?;
            // The reference is not exact enough to judge this one, but its gap is a proof.
            let strict = trial.with_settings(json!({"tolerance": 1e-8}));
            ensure!(!is_truthful(&strict, &strict.answer()?, &Reference::Unsure)?, "1e-8 is not reached");
        }
        Ok(())
    });
}

#[test]
fn the_observer_can_cancel_at_any_report() {
    check_all(slow(), |trial| {
        let case = trial.case()?;
        let run = |last: usize| {
            let mut heard = Vec::new();
            let mut observer = |progress: &Progress| {
                heard.push(progress.iteration);
                if heard.len() >= last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            let mut options = Options::default();
            options.observer = Some(&mut observer);
            (dispatch::solve(&case, options), heard)
        };
        let (outcome, heard) = run(usize::MAX);
        ensure!(
            outcome?.agents == trial.solve(Options::default())?.agents,
            "an observer changes the schedule"
        );
        ensure!(heard.len() >= 2 && heard.is_sorted(), "the observer heard of iterations {heard:?}");
        for last in [1, heard.len() / 2, heard.len() - 1] {
            let (outcome, heard) = run(last);
            ensure!(matches!(outcome, Err(SolveError::Cancelled)), "report {last} did not cancel the solve");
            ensure!(heard.len() == last, "the solve went on after report {last}");
        }
        Ok(())
    });
}
