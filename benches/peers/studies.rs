//! Ducagrid against itself: warm starts, unequal steps, threads, and reading and writing.

use anyhow::{Context, Result, ensure};
use ducagrid::case::{self, Format, Limits, SeriesSet};
use ducagrid_testkit::central::answer::Answer;
use ducagrid_testkit::central::generate::Dice;
use ducagrid_testkit::central::generate::edit::{next_interval, on_blocks, with_forecast_error};
use ducagrid_testkit::central::judge::money;

use crate::Timing;
use crate::cases::{Sample, Selection};
use crate::measure::{Clock, cell, digits, duration, geometric_mean, repeat, row, table, times};
use crate::ours::{Problem, feasible_samples, fresh};

/// Prints the cells that `measure` gives for each case with its ratio, then each group's mean ratio.
fn study(
    selection: &Selection,
    titles: &[&str],
    print: fn(f64) -> String,
    measure: impl Fn(&Sample) -> Result<(Vec<String>, f64)>,
) -> Result<()> {
    let (samples, mut ratios) = (feasible_samples(selection)?, Vec::new());
    table(&[&["Case"], titles].concat());
    for sample in &samples {
        let (cells, ratio) = measure(sample).with_context(|| sample.name.clone())?;
        row(&[vec![sample.name.clone()], cells, vec![print(ratio)]].concat());
        ratios.push((sample.group(), ratio));
    }
    table(&["Group", titles[titles.len() - 1]]);
    for group in ratios.chunk_by(|a, b| a.0 == b.0) {
        let ratios: Vec<f64> = group.iter().map(|case| case.1).collect();
        row(&[group[0].0.into(), cell(geometric_mean(&ratios), print)]);
    }
    Ok(())
}

pub fn warm(selection: &Selection, timing: &Timing, error: f64) -> Result<()> {
    let titles = ["Cold iterations", "Warm iterations", "Cold", "Warm", "Warm ÷ cold"];
    study(selection, &titles, digits, |sample| {
        let json = sample.json()?;
        let earlier = Problem::new(&json)?.time(&Timing { budget: 0.0, ..*timing }, None, None)?.outcome;
        let next = next_interval(&json, &Answer::of(&earlier)?);
        // Some forecasts overload a tight case. Take the first that does not.
        let attempt = |seed| -> Result<_> {
            let next = Problem::new(&with_forecast_error(&next, &mut Dice::new(&sample.name, seed), error))?;
            Ok((next.time(timing, None, None)?, next))
        };
        let (cold, next) = (1..10).fold(attempt(0), |found, seed| found.or_else(|_| attempt(seed)))?;
        let warm = next.time(timing, None, Some(&earlier))?;
        let apart = (warm.audit.cost - cold.audit.cost).abs();
        ensure!(
            apart <= 10.0 * money(&next.spec, cold.audit.turnover),
            "warm and cold costs are {apart} apart"
        );
        let iterations = [&cold, &warm].map(|timed| timed.outcome.solver.iterations.to_string());
        Ok(([iterations, [cold.seconds, warm.seconds].map(duration)].concat(), warm.seconds / cold.seconds))
    })
}

pub fn steps(selection: &Selection, timing: &Timing) -> Result<()> {
    let titles = ["Iterations, 576 steps", "Iterations, 92 steps", "576 steps", "92 steps", "Gain"];
    study(selection, &titles, times, |sample| {
        let time = |blocks| Problem::new(&on_blocks(&sample.json()?, blocks))?.time(timing, Some(1), None);
        let (fine, coarse) = (time(&[(5, 576)])?, time(&[(5, 12), (15, 44), (60, 36)])?);
        let iterations = [&fine, &coarse].map(|timed| timed.outcome.solver.iterations.to_string());
        Ok((
            [iterations, [fine.seconds, coarse.seconds].map(duration)].concat(),
            fine.seconds / coarse.seconds,
        ))
    })
}

pub fn threads(selection: &Selection, timing: &Timing) -> Result<()> {
    ensure!(timing.clock == Clock::Wall, "threads save only wall time");
    study(selection, &["One thread", "Two threads", "Gain"], times, |sample| {
        let problem = Problem::new(&sample.json()?)?;
        let (one, two) = (problem.time(timing, Some(1), None)?, problem.time(timing, Some(2), None)?);
        ensure!(one.outcome.agents == two.outcome.agents, "the schedules differ");
        Ok((vec![duration(one.seconds), duration(two.seconds)], one.seconds / two.seconds))
    })
}

pub fn files(selection: &Selection, timing: &Timing) -> Result<()> {
    let titles = ["Read", "Solve", "Write", "Whole command", "Read and write ÷ solve"];
    study(selection, &titles, digits, |sample| {
        let problem = Problem::new(&sample.json()?)?;
        let read = repeat(timing.budget, || {
            let (seconds, case) = timing.clock.time(|| -> Result<_> {
                let bytes = std::fs::read(&sample.path)?;
                Ok(case::read(&bytes, Format::Json, &SeriesSet::default(), &Limits::default())?)
            });
            ensure!(case? == problem.case, "the file reads as another case");
            Ok(seconds)
        })?;
        let solved = problem.time(timing, None, None)?;
        let write = repeat(timing.budget, || {
            let (seconds, json) = timing.clock.time(|| serde_json::to_vec(&solved.outcome));
            problem.audit(&Answer::parse(&json?)?)?;
            Ok(seconds)
        })?;
        let whole = repeat(timing.budget, || {
            let (seconds, done) = Clock::Wall.time(|| fresh(sample).output());
            problem.audit(&Answer::parse(&done?.stdout)?)?;
            Ok(seconds)
        })?;
        Ok(([read, solved.seconds, write, whole].map(duration).to_vec(), (read + write) / solved.seconds))
    })
}
