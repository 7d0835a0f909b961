//! The queue's workers and the clock.

mod app;
mod health;
mod nodes;
pub(crate) mod rolling;
mod settle;
mod solve;
pub(crate) mod telemetry;
mod upkeep;
mod wait;
mod waiters;
mod worker;

use std::time::Duration;

use tokio::task::JoinSet;

use crate::store::Database;
use app::Lane;

pub(crate) use app::App;
pub(crate) use settle::cancel;
pub(crate) use waiters::Settled;

/// The flags of `serve` that concern the queue and its workers.
#[derive(Clone, Debug, clap::Args)]
#[group(id = "workers")]
#[command(about = None, long_about = None)]
pub(crate) struct Settings {
    /// How many cases to solve at once; 0 only serves [default: one for each core]
    #[arg(long = "workers", id = "worker_count", env = "DUCAGRID_WORKERS", value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u32).range(..=1024))]
    workers: Option<u32>,
    /// How long a worker may be silent before its dispatch goes to another
    #[arg(long, env = "DUCAGRID_TAKEOVER_SECONDS", value_name = "SECONDS", default_value_t = 15)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    takeover_seconds: u32,
    /// How long running solves may go on after SIGTERM, before they return to the queue
    #[arg(long, env = "DUCAGRID_DRAIN_SECONDS", value_name = "SECONDS", default_value_t = 5)]
    drain_seconds: u32,
    /// The most seconds that a solve may take; it then returns its best plan
    #[arg(long, env = "DUCAGRID_MAX_SOLVE_SECONDS", value_name = "SECONDS", default_value_t = 300)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..), help_heading = "Limits")]
    max_solve_seconds: u32,
    /// The most dispatches that may be queued; scheduled runs are never turned away
    #[arg(long, env = "DUCAGRID_MAX_QUEUED", value_name = "N", default_value_t = 10_000)]
    #[arg(help_heading = "Limits")]
    max_queued: u32,
}

/// Runs the workers, the clock and the upkeep, until the service has shut down and drained.
pub(crate) async fn run(app: App, database: &Database, rolling: rolling::Settings) {
    let mut upkeep = JoinSet::new();
    upkeep.spawn(upkeep::listen(app.clone()));
    upkeep.spawn(upkeep::take_over(app.clone()));
    let supervisor =
        database.cluster.clone().map(|cluster| tokio::spawn(upkeep::supervise(app.clone(), cluster)));

    let mut working = JoinSet::new();
    working.spawn(rolling::run(app.clone(), rolling));
    if app.workers > 0 {
        for lane in std::iter::repeat_n(Lane::Any, app.workers as usize).chain([Lane::Plans, Lane::Quick]) {
            working.spawn(worker::run(app.clone(), lane));
        }
    }

    let drain = Duration::from_secs(app.settings.drain_seconds.into());
    let overdue = async {
        app.shutdown.cancelled().await;
        tokio::time::sleep(drain).await;
        app.drained.cancel();
        // Time to store what is solved and to hand back the rest, unless the database is down.
        tokio::time::sleep(Duration::from_secs(3)).await;
    };
    let done = async {
        while let Some(ended) = working.join_next().await {
            if let Err(error) = ended {
                tracing::error!("a background task has died, so the service stops: {error}");
                app.shutdown.cancel();
            }
        }
        app.shutdown.cancelled().await;
    };
    tokio::select! { () = done => {}, () = overdue => {} }
    app.drained.cancel();
    upkeep.shutdown().await;
    // It may be in the middle of a start, and the cluster can only be stopped after that.
    if let Some(supervisor) = supervisor {
        let _ = supervisor.await;
    }
}
