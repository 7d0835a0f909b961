//! Ducagrid against Clarabel and HiGHS.

use anyhow::{Context, Result, ensure};
use clarabel::solver::DefaultSettings;
use ducagrid_testkit::central::audit::Audit;
use ducagrid_testkit::central::conic::{self, Conic, Scaling, Solved};
use ducagrid_testkit::central::model::Model;
use ducagrid_testkit::central::program::Program;

use crate::Timing;
use crate::cases::{Sample, Selection};
use crate::highs::Highs;
use crate::measure::{
    cell, duration, geometric_mean, mebibytes, median, peak_resident, repeat, row, table, times,
};
use crate::ours::{Problem, feasible_samples, fresh};

/// How far, relative to supply and turnover, a peer's answer may be from the limits and from ours.
const AGREEMENT: f64 = 1e-5;

/// How a peer did.
#[derive(Clone, Copy)]
enum Peer {
    Solved(f64),
    /// It was stopped after this long, so its true time is longer.
    Stopped(f64),
    Failed,
    Absent,
}

impl Peer {
    fn seconds(self) -> Option<f64> {
        if let Self::Solved(seconds) | Self::Stopped(seconds) = self { Some(seconds) } else { None }
    }

    fn cell(self) -> String {
        match self {
            Self::Stopped(seconds) => format!("over {}", duration(seconds)),
            Self::Failed => "failed".into(),
            _ => cell(self.seconds(), duration),
        }
    }
}

struct Figures<'a> {
    sample: &'a Sample,
    /// The faster peer's time over ours, in this process and in a fresh one.
    ratios: Option<[f64; 2]>,
    memory: Option<f64>,
}

pub fn run(selection: &Selection, timing: &Timing) -> Result<()> {
    let uses = |peer: &str| !selection.skip.iter().any(|skipped| skipped == peer);
    let highs = uses("highs").then(Highs::install).transpose()?;
    let samples = feasible_samples(selection)?;
    table(&[
        "Case",
        "Agents",
        "Steps",
        "Iterations",
        "Ducagrid",
        "Fresh process",
        "Peak memory",
        "Clarabel",
        "HiGHS",
        "Faster peer ÷ ours",
    ]);
    let measured = samples.iter().map(|sample| {
        measure(sample, timing, uses("clarabel"), highs.as_ref()).with_context(|| sample.name.clone())
    });
    let figures: Vec<Figures> = measured.collect::<Result<_>>()?;

    table(&[
        "Group",
        "Cases",
        "Faster peer ÷ ours",
        "Worst case",
        "From a fresh process",
        "Worst case",
        "Peak memory",
    ]);
    for group in figures.chunk_by(|a, b| a.sample.group() == b.sample.group()) {
        let mut cells = vec![group[0].sample.group().to_owned(), group.len().to_string()];
        for which in 0..2 {
            let ratios: Vec<f64> = group.iter().filter_map(|case| Some(case.ratios?[which])).collect();
            cells.push(cell(geometric_mean(&ratios), times));
            cells.push(cell(ratios.into_iter().reduce(f64::min), times));
        }
        cells.push(cell(group.iter().filter_map(|case| case.memory).reduce(f64::max), mebibytes));
        row(&cells);
    }
    Ok(())
}

fn measure<'a>(
    sample: &'a Sample,
    timing: &Timing,
    clarabel: bool,
    highs: Option<&Highs>,
) -> Result<Figures<'a>> {
    let problem = Problem::new(&sample.json()?)?;
    let ours = problem.time(timing, None, None)?;
    let in_fresh_process = problem.time_fresh(sample, timing)?;
    let memory = peak_resident(&mut fresh(sample))?;

    let program = Model::strict(&problem.spec).program;
    let referee = Referee { program: &program, ours: &ours.audit };
    let peers = [
        if clarabel { referee.clarabel(timing)? } else { Peer::Absent },
        match highs {
            Some(highs) if program.squares.is_empty() => referee.highs(highs, timing)?,
            _ => Peer::Absent,
        },
    ];
    let faster = peers.iter().filter_map(|peer| peer.seconds()).reduce(f64::min);
    let ratios = faster.map(|faster| [faster / ours.seconds, faster / in_fresh_process]);
    row(&[
        sample.name.clone(),
        problem.spec.agents.len().to_string(),
        problem.spec.steps.to_string(),
        ours.outcome.solver.iterations.to_string(),
        duration(ours.seconds),
        duration(in_fresh_process),
        cell(memory, mebibytes),
        peers[0].cell(),
        peers[1].cell(),
        cell(ratios.map(|ratios| ratios[0]), times),
    ]);
    Ok(Figures { sample, ratios, memory })
}

/// Times the peers, with their default settings, on a model that is already built.
struct Referee<'a> {
    program: &'a Program,
    ours: &'a Audit,
}

impl Referee<'_> {
    fn clarabel(&self, timing: &Timing) -> Result<Peer> {
        let (conic, mut peer) = (Conic::new(self.program, Scaling::Uniform(1.0)), Peer::Failed);
        let seconds = repeat(timing.budget, || {
            let settings = DefaultSettings { time_limit: timing.time_limit, ..conic::quiet() };
            let began = std::time::Instant::now();
            let (seconds, solved) = timing.clock.time(|| conic.solve(settings));
            peer = match solved {
                _ if began.elapsed().as_secs_f64() >= timing.time_limit => Peer::Stopped(seconds),
                Solved::At(point) => self.check("Clarabel", &point.x, seconds)?,
                _ => Peer::Failed,
            };
            Ok(seconds)
        })?;
        Ok(if let Peer::Solved(_) = peer { Peer::Solved(seconds) } else { peer })
    }

    fn highs(&self, highs: &Highs, timing: &Timing) -> Result<Peer> {
        let run = highs.solve(self.program, timing.time_limit, timing.budget, timing.clock)?;
        match run.status.as_str() {
            "Optimal" => self.check("HiGHS", &run.x, median(run.seconds)),
            "Time limit reached" => Ok(Peer::Stopped(median(run.seconds))),
            _ => Ok(Peer::Failed),
        }
    }

    /// A peer fails with an answer that breaks a limit or costs more. One that costs less ends the run.
    fn check(&self, peer: &str, x: &[f64], seconds: f64) -> Result<Peer> {
        if self.program.violation(x) > AGREEMENT * self.ours.supply + 1e-7 {
            return Ok(Peer::Failed);
        }
        let (cost, margin) = (self.program.objective(x), AGREEMENT * self.ours.turnover + 1e-7);
        ensure!(
            cost >= self.ours.cost - margin,
            "{peer} finds {cost}, less than Ducagrid's {}",
            self.ours.cost
        );
        Ok(if cost <= self.ours.cost + margin { Peer::Solved(seconds) } else { Peer::Failed })
    }
}
