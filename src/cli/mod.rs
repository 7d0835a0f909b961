//! The subcommands. Not part of the library's interface.

#[cfg(feature = "service")]
mod key;
#[cfg(feature = "nats")]
mod node;
mod series;
#[cfg(feature = "service")]
mod serve;
mod simulate;
mod solve;
mod tariff;

use std::io::{self, IsTerminal};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Context;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use ducagrid_model::{Limits, Refusal, ZoneRules};

/// The exit status of a refused input.
const REFUSED: u8 = 2;

#[derive(Parser)]
#[command(version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Solve one case and print its schedule
    Solve(solve::Args),
    /// Replay a microgrid over past data, one dispatch for each interval
    Simulate(simulate::Args),
    /// Show how a file of timed series is read
    Series(series::Args),
    /// Print a grid agent for a rate of the US Utility Rate Database
    Tariff(tariff::Args),
    /// Run the HTTP service and its workers
    #[cfg(feature = "service")]
    Serve(serve::Args),
    /// Create, list and revoke the service's keys
    #[cfg(feature = "service")]
    Key(key::Args),
    /// Host a group of agents that take part in dispatches over NATS
    #[cfg(feature = "nats")]
    Node(node::Args),
}

/// How a report is printed.
#[derive(Clone, Copy, clap::ValueEnum)]
enum ReportFormat {
    Json,
    Table,
}

impl ReportFormat {
    fn or_default(given: Option<Self>) -> Self {
        given.unwrap_or(if io::stdout().is_terminal() { Self::Table } else { Self::Json })
    }
}

/// The arguments. `--version` also says which rules for time zones are in use.
fn parse() -> Cli {
    let ZoneRules { version, source } = ZoneRules::in_use();
    let versions = format!("{}\ntime zone rules {version} ({source})", env!("CARGO_PKG_VERSION"));
    let arguments = Cli::command().long_version(&*versions.leak()).get_matches();
    Cli::from_arg_matches(&arguments).unwrap_or_else(|error| error.exit())
}

fn read(path: &Path, limits: &Limits) -> anyhow::Result<Vec<u8>> {
    ducagrid_model::load(path, limits).with_context(|| format!("cannot read {}", path.display()))
}

/// A reader that stops early, as `head` does, is no failure.
fn unless_closed(printed: io::Result<()>) -> io::Result<()> {
    printed.or_else(|error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })
}

/// Runs the subcommand that the process's arguments name.
pub fn main() -> ExitCode {
    let done = match parse().command {
        Command::Solve(args) => solve::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Series(args) => series::run(args),
        Command::Tariff(args) => tariff::run(args),
        #[cfg(feature = "service")]
        Command::Serve(args) => serve::run(args),
        #[cfg(feature = "service")]
        Command::Key(args) => key::run(args),
        #[cfg(feature = "nats")]
        Command::Node(args) => node::run(args),
    };
    done.unwrap_or_else(|error| {
        eprintln!("{error:#}");
        if error.is::<Refusal>() { ExitCode::from(REFUSED) } else { ExitCode::FAILURE }
    })
}
