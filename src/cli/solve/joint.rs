//! Solving with `--nats`.

use anyhow::anyhow;
use chrono::{DateTime, Utc};
use tokio::runtime::{Builder, Runtime};

use crate::nodes::{Decision, NatsLink, NatsSettings, Proposal};
use ducagrid_model::Case;
use ducagrid_solver::dispatch::{self, Options, Outcome, SolveError, Status};

#[derive(clap::Args)]
#[group(id = "joint")]
#[command(about = None, long_about = None)]
pub(super) struct Args {
    #[command(flatten)]
    nats: NatsSettings,
    /// Solve with the nodes, but do not tell them to follow the result
    #[arg(long, help_heading = "Nodes")]
    what_if: bool,
}

/// A solve that has a connection if its case has nodes. Unless it is confirmed, they follow nothing.
pub(super) struct DistributedSolve {
    proposal: Option<Proposal>,
    connection: Option<(NatsLink, Runtime)>,
    what_if: bool,
    made_at: DateTime<Utc>,
}

impl DistributedSolve {
    pub fn new(args: &Args, case: &Case) -> anyhow::Result<Self> {
        let mut connection = None;
        if !case.nodes.is_empty() {
            dispatch::admit(case)?;
            let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
            let link = runtime.block_on(args.nats.connect(false, |text| eprintln!("{text}")))?;
            connection = link.map(|link| (link, runtime));
        }
        Ok(Self { proposal: None, connection, what_if: args.what_if, made_at: Utc::now() })
    }

    pub fn solve(&mut self, case: &Case, options: Options<'_>) -> Result<Outcome, SolveError> {
        let Some((link, _)) = &self.connection else { return dispatch::solve(case, options) };
        let (outcome, proposal) = link.solve(case, None, options, &|| false)?;
        self.proposal = Some(proposal);
        Ok(outcome)
    }

    /// Tells the nodes to follow a usable plan.
    pub fn confirm(mut self, outcome: &Outcome) -> anyhow::Result<()> {
        let is_followed = !self.what_if && outcome.status != Status::NotConverged;
        let proposal = if is_followed { self.proposal.take() } else { None };
        let Some((proposal, (_, runtime))) = proposal.zip(self.connection.as_ref()) else { return Ok(()) };
        let (status, from) = (outcome.status, outcome.grid.start.to_utc());
        let decision = Decision { status, dispatch: None, microgrid: None, made_at: self.made_at, from };
        runtime.block_on(proposal.confirm(decision, None)).map_err(|why| anyhow!(why))
    }
}

impl Drop for DistributedSolve {
    fn drop(&mut self) {
        self.proposal = None;
        if let Some((link, runtime)) = &self.connection {
            runtime.block_on(link.flush());
        }
    }
}
