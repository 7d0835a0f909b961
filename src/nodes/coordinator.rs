//! Solving a case with its nodes, and telling them that the result is final.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::Link;
use super::exchange::{Exchange, Trouble};
use super::wire::{Answer, Call, Decision, Reason};
use ducagrid_model::Case;
use ducagrid_solver::dispatch::{self, Options, Outcome, Progress, SolveError};
use ducagrid_solver::engine::remote::{Reply, Request, Transport};

/// How often a solve begins again because a node has lost it.
const MOST_RESTARTS: usize = 3;

/// The schedules that the nodes hold and do not yet follow. Dropping it discards them.
pub(crate) struct Proposal(Exchange);

struct Carrier<'a> {
    exchange: Exchange,
    is_warm: bool,
    is_cancelled: &'a dyn Fn() -> bool,
    declined: Option<(String, Reason)>,
}

impl Transport for Carrier<'_> {
    fn send(&mut self, requests: Vec<Request>) -> Result<(), SolveError> {
        let Link { runtime, timeout, .. } = &self.exchange.link;
        let (runtime, timeout_seconds) = (runtime.clone(), timeout.as_secs() as u32);
        let (opens, is_warm) = (self.exchange.is_new(), self.is_warm);
        let call = |request| {
            if opens { Call::Open { request, is_warm, timeout_seconds } } else { Call::Ask(request) }
        };
        runtime.block_on(self.exchange.call(requests.into_iter().map(call)));
        Ok(())
    }

    fn receive(&mut self) -> Result<Vec<Reply>, SolveError> {
        let (runtime, timeout) = (self.exchange.link.runtime.clone(), self.exchange.link.timeout);
        runtime.block_on(self.exchange.gather(timeout, self.is_cancelled)).map_err(
            |trouble| match trouble {
                Trouble::Cancelled => SolveError::Cancelled,
                Trouble::Failed(why) => SolveError::Failed(why),
                Trouble::Declined(name, reason) => {
                    let why = format!("node '{name}' {}", reason.text());
                    self.declined = Some((name, reason));
                    SolveError::Failed(why)
                }
            },
        )?;
        // The caller names the first node that has no reply.
        let replies = self.exchange.peers.iter_mut().map_while(|peer| match peer.answer.take()? {
            Answer::Reply(reply) => Some(reply),
            _ => None,
        });
        Ok(replies.collect())
    }
}

impl Link {
    /// [`dispatch::solve`] for a case with nodes. It blocks, so it must not run on the runtime's own
    /// threads. `is_cancelled` is asked while the observer is not, in the waits for nodes.
    pub fn solve(
        &self,
        case: &Case,
        options: Options<'_>,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(Outcome, Proposal), SolveError> {
        let Options { threads, warm_start, time_limit, mut observer, .. } = options;
        let own_limit = case.solver.time_limit_seconds.and_then(|own| Duration::try_from_secs_f64(own).ok());
        let (began, time_limit) = (Instant::now(), time_limit.into_iter().chain(own_limit).min());
        let (mut restarts, mut busy_since) = (Vec::new(), None);
        loop {
            let exchange =
                self.runtime.block_on(Exchange::new(self, &case.nodes)).map_err(SolveError::Failed)?;
            let mut carrier =
                Carrier { exchange, is_warm: warm_start.is_some(), is_cancelled, declined: None };
            let mut observe = |progress: &Progress| {
                observer.as_mut().map_or(ControlFlow::Continue(()), |own| own(progress))
            };
            let mut options = Options::default();
            options.threads = threads;
            options.warm_start = warm_start;
            options.time_limit = time_limit.map(|limit| limit.saturating_sub(began.elapsed()));
            options.observer = Some(&mut observe);
            options.transport = Some(&mut carrier);
            let solved = dispatch::solve(case, options);
            match carrier.declined {
                Some((name, Reason::Unknown)) if restarts.len() < MOST_RESTARTS => {
                    restarts
                        .push(format!("Node '{name}' lost the dispatch midway, so the solve began again."));
                    continue;
                }
                Some((_, Reason::Busy))
                    if busy_since.get_or_insert_with(Instant::now).elapsed() < self.timeout =>
                {
                    if is_cancelled() {
                        return Err(SolveError::Cancelled);
                    }
                    // Two dispatches that each kept their other nodes would wait for each other.
                    drop(carrier.exchange);
                    std::thread::sleep(Duration::from_millis(rand::random_range(20..300)));
                    continue;
                }
                _ => {}
            }
            let mut outcome = solved?;
            restarts.dedup();
            outcome.warnings.extend(restarts);
            outcome.solver.seconds = began.elapsed().as_secs_f64();
            return Ok((outcome, Proposal(carrier.exchange)));
        }
    }
}

impl Proposal {
    /// Tells every node to follow its schedule, again and again until it confirms. `patience` is how
    /// long to keep that up, and by default the timeout. The error names each node that has not confirmed.
    pub async fn confirm(self, decision: Decision, patience: Option<Duration>) -> Result<(), String> {
        let Self(mut exchange) = self;
        let deadline = Instant::now() + patience.unwrap_or(exchange.link.timeout);
        exchange.call(std::iter::repeat_with(|| Call::Follow(decision.clone()))).await;
        // One node's trouble must not keep the word from the others.
        while let Some(left) = deadline.checked_duration_since(Instant::now()) {
            match exchange.gather(left, || false).await {
                Ok(()) => break,
                Err(_) => tokio::time::sleep(Duration::from_millis(10)).await,
            }
        }
        let faults = exchange.peers.iter().filter_map(|peer| {
            let why = match peer.answer {
                Some(Answer::Following) => return None,
                Some(Answer::Declined(Reason::Unknown)) => "has lost it in a restart",
                Some(Answer::Declined(reason)) => reason.text(),
                Some(Answer::Reply(_)) | None => "has not confirmed it, and may still follow its last one",
            };
            Some(format!("the schedule is final, but node '{}' {why}", peer.name))
        });
        let faults: Vec<_> = faults.collect();
        if faults.is_empty() { Ok(()) } else { Err(faults.join("\n")) }
    }
}
