//! Rolling dispatch in the service: the clock, the runs that it makes, and the plans that they leave.

mod adoption;
mod bookkeeping;
mod clock;
mod demo;
mod edges;
mod launch;

use std::time::Duration;

use futures_util::future::join_all;

use super::App;
use crate::store::Outage;
use crate::store::microgrids::retention;

pub(crate) use adoption::{settled, warm_start};
pub(crate) use bookkeeping::catch_up;
pub(crate) use launch::{Launch, launch};

/// How many transactions of one process prepare runs at once.
const LANES: usize = 3;
/// Far longer than one transaction of the clock or of the bookkeeping takes.
const LONGEST_TURN: Duration = Duration::from_secs(300);
/// The pause after the connections were lost.
const RESTART: Duration = Duration::from_millis(500);

/// The flags of `serve` that concern rolling dispatch.
#[derive(Clone, Debug, clap::Args)]
#[group(id = "rolling")]
#[command(about = None, long_about = None)]
pub(crate) struct Settings {
    /// Add a made-up microgrid with a running job and a day of history
    #[arg(long, env = "DUCAGRID_DEMO", value_parser = clap::builder::BoolishValueParser::new())]
    pub demo: bool,
    /// Delete dispatches, readings and series older than this, unless a run still needs them [default: keep all]
    #[arg(long, env = "DUCAGRID_RETENTION_DAYS", value_name = "DAYS")]
    #[arg(value_parser = clap::value_parser!(i32).range(1..=36_500))]
    retention_days: Option<i32>,
}

/// Does what must be done before the first request.
pub(crate) async fn prepare(app: &App, settings: &Settings) -> anyhow::Result<()> {
    // A database that cannot store just now must not keep the service from starting.
    if let Err(error) = app.within(LONGEST_TURN, clock::follow_new_rules(app)).await {
        tracing::warn!("cannot check the jobs' next slots: {error}");
    }
    if settings.demo {
        demo::install(app).await.map_err(|error| error.context("cannot set the demo up"))?;
    }
    Ok(())
}

/// Runs the clock, retention, the savings and the demo's made-up data until the service shuts down.
pub(crate) async fn run(app: App, settings: Settings) {
    // All of them work in transactions, so they may stop anywhere, and start again on new connections.
    let for_ever = async {
        while app.connections.lost().do_until(Box::pin(work(&app, &settings))).await.is_err() {
            tokio::time::sleep(RESTART).await;
        }
    };
    app.shutdown.run_until_cancelled(for_ever).await;
    app.shutdown.cancelled().await;
}

async fn work(app: &App, settings: &Settings) {
    let clocks =
        join_all((0..if app.workers > 0 { LANES } else { 0 }).map(|_| clock::run(app, || clock::tick(app))));
    let edges = join_all((app.workers > 0).then(|| clock::run(app, || edges::tick(app))));
    let sweeping = async {
        let Some(days) = settings.retention_days else { return };
        repeat(app, "delete old data", Duration::from_secs(3600), || async {
            let dispatches = retention::sweep(&app.pool(), days).await?;
            tracing::info!(dispatches, days, "old data deleted");
            Ok(())
        })
        .await;
    };
    let feeding = async {
        if settings.demo {
            repeat(app, "feed the demo", Duration::from_secs(60), || demo::feed(app)).await;
        }
    };
    let billing = async {
        if app.workers > 0 {
            repeat(app, "work out the savings", Duration::ZERO, || bookkeeping::sweep(app)).await;
        }
    };
    tokio::join!(clocks, edges, sweeping, feeding, billing);
}

async fn repeat<F: Future<Output = anyhow::Result<()>>>(
    app: &App,
    what: &str,
    pause: Duration,
    work: impl Fn() -> F,
) {
    loop {
        let done = work().await;
        if let Err(error) = &done {
            let of_database = error.downcast_ref::<sqlx::Error>();
            if let Some(outage) = of_database.and_then(Outage::of) {
                app.health.note(outage);
            }
            if of_database.is_none_or(|error| app.is_news(error)) {
                tracing::warn!("cannot {what}: {error:#}");
            }
        }
        tokio::time::sleep(if done.is_ok() { pause } else { Duration::from_secs(10) }).await;
    }
}
