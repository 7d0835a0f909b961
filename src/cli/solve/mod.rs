//! `ducagrid solve`.

mod columns;
#[cfg(feature = "nats")]
mod joint;
mod json;
mod progress;
mod table;

use std::io::{self, BufWriter, IsTerminal, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;

use ducagrid_import::{FileOptions, Format, SeriesSet};
use ducagrid_model::{Case, Limits};
use ducagrid_solver::dispatch::{Options, Outcome, Progress, SolveError, Status, write_schedule};

const AFTER_HELP: &str =
    "Exit status: 0 optimal or feasible, 2 refused, 3 infeasible, 4 not converged, 1 anything else.";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// The case: .json, .json.gz, MATPOWER's .m, or - for standard input
    case: PathBuf,
    /// A CSV, TSV, xlsx or JSON file of timed series; a later file wins where two overlap
    #[arg(long, value_name = "FILE")]
    series: Vec<PathBuf>,
    /// How to print the result [default: a table on a terminal, else JSON]
    #[arg(long, value_enum)]
    format: Option<Output>,
    /// Also draw the result into this file
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// The most threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    #[cfg(feature = "nats")]
    #[command(flatten)]
    joint: joint::Args,
    #[command(flatten)]
    files: FileOptions,
    #[command(flatten)]
    limits: Limits,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Output {
    Json,
    Csv,
    Table,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let case = read(&args)?;
    #[cfg(feature = "nats")]
    let mut joint = joint::DistributedSolve::new(&args.joint, &case)?;
    let mut line = progress::ProgressLine::new();
    let mut observer = |progress: &Progress| line.show(progress, case.power_unit);
    let mut options = Options::on_threads(args.threads.map(NonZeroUsize::get));
    if io::stderr().is_terminal() {
        options.observer = Some(&mut observer);
    }
    #[cfg(feature = "nats")]
    let solved = joint.solve(&case, options);
    #[cfg(not(feature = "nats"))]
    let solved = ducagrid_solver::dispatch::solve(&case, options);
    drop(line);
    let outcome = match solved {
        Err(SolveError::Refused(refusal)) => return Err(refusal.into()),
        other => other?,
    };

    let format = args.format.unwrap_or(if io::stdout().is_terminal() { Output::Table } else { Output::Json });
    super::unless_closed(print(&case, &outcome, format)).context("cannot write the result")?;
    if format == Output::Csv && (outcome.status != Status::Optimal || !outcome.warnings.is_empty()) {
        // CSV has no place for these, and they must not go unseen.
        _ = table::summary(&mut io::stderr().lock(), &case, &outcome);
    }
    #[cfg(feature = "nats")]
    joint.confirm(&outcome)?;
    if let Some(path) = &args.plot {
        std::fs::write(path, ducagrid_plot::document(&case, &outcome))
            .with_context(|| format!("cannot write the plot to {}", path.display()))?;
    }
    let status = match outcome.status {
        Status::Optimal | Status::Feasible => 0,
        Status::Infeasible => 3,
        _ => 4,
    };
    // The process is about to end, and freeing tens of thousands of lists would only delay that.
    std::mem::forget((case, outcome));
    Ok(ExitCode::from(status))
}

fn read(args: &Args) -> anyhow::Result<Case> {
    let load = |path: &PathBuf| super::read(path, &args.limits);
    let from_stdin = args.series.iter().chain([&args.case]).filter(|path| path.as_os_str() == "-");
    anyhow::ensure!(from_stdin.count() < 2, "only one file can come from standard input; name the others");
    let bytes = load(&args.case)?;
    let mut series = SeriesSet::default();
    for path in &args.series {
        series.add_file(&ducagrid_model::label(path), &load(path)?, &args.files, &args.limits)?;
    }
    let name = args.case.to_string_lossy().to_lowercase();
    let format =
        if name.trim_end_matches(".gz").ends_with(".m") { Format::Matpower } else { Format::detect(&bytes) };
    Ok(ducagrid_import::read(&bytes, format, &series, &args.limits)?)
}

fn print(case: &Case, outcome: &Outcome, format: Output) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, unbuffered_stdout()?);
    match format {
        Output::Json => json::write(&mut out, outcome)?,
        Output::Table => table::write(&mut out, case, outcome)?,
        Output::Csv => write_schedule(&mut out, &outcome.grid, case.timezone, &outcome.agents)?,
    }
    out.flush()
}

/// Standard output without its line buffer, which would search every block for a line end.
#[cfg(unix)]
fn unbuffered_stdout() -> io::Result<impl Write> {
    std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned().map(std::fs::File::from)
}

#[cfg(not(unix))]
fn unbuffered_stdout() -> io::Result<impl Write> {
    Ok(io::stdout().lock())
}
