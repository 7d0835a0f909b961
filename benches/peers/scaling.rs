//! How time and memory grow with the agents and with the steps.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use ducagrid::dispatch::{self, Options, Progress};
use ducagrid_testkit::central::answer::Answer;
use ducagrid_testkit::central::generate::realistic::region;
use serde_json::Value;

use crate::Timing;
use crate::chart::{Panel, document};
use crate::measure::{cell, duration, mebibytes, median, peak_heap, repeat, row, table, times};
use crate::ours::Problem;

struct Figures {
    size: usize,
    per_iteration: f64,
    heap: f64,
}

pub fn run(
    most_agents: usize,
    most_steps: usize,
    threads: Option<usize>,
    plot: &Path,
    timing: &Timing,
) -> Result<()> {
    let tenfold = |first: usize, most: usize| {
        std::iter::successors(Some(first), |size| Some(size * 10)).take_while(move |&size| size <= most)
    };
    let by_agents = series(tenfold(100, most_agents).map(|n| (n, region(1, n, 96))), threads, timing)?;
    let by_steps = series(tenfold(96, most_steps).map(|n| (n, region(1, 300, n))), threads, timing)?;
    let panel = |x_title, y_title, figures: &[Figures], y: fn(&Figures) -> f64| Panel {
        x_title,
        y_title,
        points: figures.iter().map(|figures| (figures.size as f64, y(figures))).collect(),
    };
    let panels =
        [("Agents, at 96 steps", &by_agents), ("Steps, at 300 agents", &by_steps)].map(|(size, figures)| {
            [
                panel(size, "Time per iteration (ms)", figures, |figures| 1e3 * figures.per_iteration),
                panel(size, "Peak heap of the solve (MiB)", figures, |figures| figures.heap / 1_048_576.0),
            ]
        });
    std::fs::write(plot, document(&panels)).with_context(|| format!("cannot write {}", plot.display()))?;
    eprintln!("The plot is in {}", plot.display());
    Ok(())
}

fn series(
    cases: impl Iterator<Item = (usize, Value)>,
    threads: Option<usize>,
    timing: &Timing,
) -> Result<Vec<Figures>> {
    table(&["Agents", "Steps", "Iterations", "Solve", "Per iteration", "Growth", "Peak heap", "Growth"]);
    let mut all: Vec<Figures> = Vec::new();
    for (size, json) in cases {
        let problem = Problem::new(&json)?;
        drop(json);
        let (mut iterations, mut heap, mut seconds) = (0, 0.0, Vec::new());
        let per_iteration = repeat(timing.budget, || {
            // From the first report to the last, so that setting up and finishing do not count.
            let mut reports = Vec::new();
            let mut observer = |progress: &Progress| {
                reports.truncate(1);
                reports.push((progress.iteration, Instant::now()));
                ControlFlow::Continue(())
            };
            let mut options = Options::default();
            options.threads = threads;
            options.observer = Some(&mut observer);
            let (peak, outcome) = peak_heap(|| dispatch::solve(&problem.case, options));
            let outcome = outcome?;
            problem.audit(&Answer::of(&outcome)?)?;
            (iterations, heap) = (outcome.solver.iterations, peak);
            seconds.push(outcome.solver.seconds);
            Ok(match reports[..] {
                [first, last] if last.0 > first.0 => {
                    (last.1 - first.1).as_secs_f64() / (last.0 - first.0) as f64
                }
                _ => outcome.solver.seconds / iterations.max(1) as f64,
            })
        })?;
        row(&[
            problem.spec.agents.len().to_string(),
            problem.spec.steps.to_string(),
            iterations.to_string(),
            duration(median(seconds)),
            duration(per_iteration),
            cell(all.last().map(|smaller| per_iteration / smaller.per_iteration), times),
            mebibytes(heap),
            cell(all.last().map(|smaller| heap / smaller.heap), times),
        ]);
        all.push(Figures { size, per_iteration, heap });
    }
    Ok(all)
}
