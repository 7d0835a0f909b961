//! Solving a stored case, off the runtime's threads.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::app::App;
use crate::nodes::Proposal;
use crate::store::queue::CaseJson;
use crate::store::results::Solved;
use ducagrid_model::Case;
use ducagrid_solver::dispatch::{self, Options, Outcome, Progress, SolveError};

/// How a worker's attempt ended.
pub(super) enum Ending {
    Solved(Box<Solved>, Option<Box<Proposal>>),
    Failed(String),
    /// The dispatch was cancelled or taken over, or the service is stopping.
    Stopped,
    /// Its turn in the quick lane is over.
    TooLong,
}

/// What a solve and its worker tell each other.
#[derive(Default)]
pub(super) struct SolveHandle {
    stop: AtomicBool,
    progress: Mutex<Option<Progress>>,
}

impl SolveHandle {
    pub fn stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    pub fn progress(&self) -> Option<Progress> {
        *self.progress.lock().ok()?
    }

    fn observe(&self, progress: &Progress) -> ControlFlow<()> {
        if let Ok(mut latest) = self.progress.try_lock() {
            *latest = Some(*progress);
        }
        if self.stop.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

pub(super) async fn run(
    app: &App,
    case: CaseJson,
    warm_start: Option<Outcome>,
    handle: Arc<SolveHandle>,
) -> Ending {
    let (app, span) = (app.clone(), tracing::Span::current());
    let solving = move || span.in_scope(|| solve(&app, case, warm_start.as_ref(), &handle));
    tokio::task::spawn_blocking(solving).await.unwrap_or_else(|error| {
        Ending::Failed(format!("the solver broke down on this case, which is a bug in ducagrid: {error}"))
    })
}

fn solve(app: &App, json: CaseJson, warm_start: Option<&Outcome>, handle: &SolveHandle) -> Ending {
    let published = json.published.as_deref().map(Case::from_json).transpose();
    let (case, published) =
        match published.and_then(|published| Ok((Case::from_json(&json.exact)?, published))) {
            Ok(cases) => cases,
            Err(refusal) => return Ending::Failed(format!("the stored case cannot be read: {refusal}")),
        };
    drop(json);
    let mut observer = |progress: &Progress| handle.observe(progress);
    let mut options = Options::default();
    options.warm_start = warm_start;
    options.time_limit = Some(Duration::from_secs(app.settings.max_solve_seconds.into()));
    options.observer = Some(&mut observer);
    let solved = match &app.link {
        Some(link) if !case.nodes.is_empty() => link
            .solve(&case, published.as_ref(), options, &|| handle.stop.load(Ordering::Relaxed))
            .map(|(outcome, proposal)| (outcome, Some(Box::new(proposal)))),
        _ => dispatch::solve(&case, options).map(|outcome| (outcome, None)),
    };
    match solved {
        Ok((outcome, proposal)) if is_finite(&outcome) => {
            Ending::Solved(Box::new(Solved::new(case, outcome, published)), proposal)
        }
        Ok(_) => Ending::Failed("the solve overflowed: look for a price or a limit of the wrong size".into()),
        Err(SolveError::Cancelled) => Ending::Stopped,
        Err(error) => Ending::Failed(error.to_string()),
    }
}

/// Equipment must never be handed a setpoint that is not a number, and JSON cannot hold one.
fn is_finite(outcome: &Outcome) -> bool {
    let totals = [outcome.cost, outcome.emissions, outcome.solver.violation, outcome.solver.step_scale];
    let amounts = outcome.violations.iter().map(|violation| &violation.amount);
    let powers = outcome.agents.values().flat_map(|agent| &agent.power);
    totals.iter().chain(amounts).chain(powers).all(|value| value.is_finite())
}
