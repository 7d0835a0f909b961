//! `ducagrid node`.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use tokio::signal::unix::{SignalKind, signal};

use crate::nodes::{AgentsFile, NatsSettings, Node, ScheduleFormat, ScheduleOutput};
use ducagrid_import::FileOptions;
use ducagrid_model::Limits;

#[derive(clap::Args)]
pub struct Args {
    /// The node's agents, as {"agents": [...]}; it is read afresh for each dispatch
    #[arg(value_name = "AGENTS.json")]
    agents: PathBuf,
    /// The name under which cases list this node
    #[arg(long, env = "DUCAGRID_NODE_NAME", value_parser = name)]
    name: String,
    /// A CSV, TSV, xlsx or JSON file of timed series, read afresh too; a later file wins where two overlap
    #[arg(long, value_name = "FILE")]
    series: Vec<PathBuf>,
    /// Keep the schedule in force in this file: CSV if it ends in .csv, else JSON
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// How to print each final schedule [default: CSV on a terminal, else one line of JSON]
    #[arg(long, value_enum)]
    format: Option<ScheduleFormat>,
    /// Follow only this microgrid's plans; the node still takes part in other dispatches
    #[arg(long, value_name = "NAME")]
    microgrid: Option<String>,
    /// How many dispatches to take part in at once; others wait
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u16).range(1..=1024))]
    max_dispatches: u16,
    #[command(flatten)]
    nats: NatsSettings,
    #[command(flatten)]
    files: FileOptions,
    #[command(flatten)]
    limits: Limits,
}

fn name(text: &str) -> Result<String, &'static str> {
    let fits = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    let is_name = (1..=64).contains(&text.len()) && text.bytes().all(fits);
    if is_name { Ok(text.into()) } else { Err("use up to 64 of A-Z, a-z, 0-9, - and _") }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let agents =
        AgentsFile { path: args.agents, series: args.series, files: args.files, limits: args.limits };
    agents.check()?;
    let format = args.format.unwrap_or(if std::io::stdout().is_terminal() {
        ScheduleFormat::Csv
    } else {
        ScheduleFormat::Json
    });
    let output =
        ScheduleOutput::new(format, args.output, args.microgrid).context("cannot write to --output")?;
    let serve = async {
        let link = args.nats.connect(true, crate::nodes::log).await?;
        let link = link.context("give the NATS server with --nats URL")?;
        Node::new(args.name, link, agents, output).serve(args.max_dispatches.into()).await
    };
    // Sessions compute on threads of their own, so one thread is enough for the connection.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let served = runtime.block_on(async {
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        tokio::select! { served = serve => served, _ = terminate.recv() => Ok(()), _ = interrupt.recv() => Ok(()) }
    });
    // A session may still be using it, and ends with the process.
    std::mem::forget(runtime);
    served.map(|()| ExitCode::SUCCESS)
}
