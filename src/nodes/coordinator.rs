//! Solving a case with its nodes, and telling them that the result is final.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::NatsLink;
use super::calls::{NodeCalls, RoundError};
use super::wire::{Answer, Call, Decision, Reason};
use ducagrid_model::{Case, Horizon};
use ducagrid_solver::dispatch::{self, Options, Outcome, Progress, SolveError};
use ducagrid_solver::engine::remote::{NodeReply, NodeRequest, Transport};

/// How often a solve begins again because a node has lost it.
const MAX_RESTARTS: usize = 3;

/// The schedules that the nodes have and do not yet follow. Dropping it discards them.
pub(crate) struct Proposal(NodeCalls);

struct NatsTransport<'a> {
    calls: NodeCalls,
    is_warm: bool,
    published: Option<Horizon>,
    is_cancelled: &'a dyn Fn() -> bool,
    declined: Option<(String, Reason)>,
}

impl Transport for NatsTransport<'_> {
    fn send(&mut self, requests: Vec<NodeRequest>) -> Result<(), SolveError> {
        let NatsLink { runtime, timeout, .. } = &self.calls.link;
        let (runtime, timeout_seconds) = (runtime.clone(), timeout.as_secs() as u32);
        let (opens, is_warm, published) = (self.calls.is_new(), self.is_warm, self.published);
        let call = |request| {
            if opens {
                Call::Open { request, is_warm, timeout_seconds, published }
            } else {
                Call::Ask(request)
            }
        };
        runtime.block_on(self.calls.call(requests.into_iter().map(call)));
        Ok(())
    }

    fn receive(&mut self) -> Result<Vec<NodeReply>, SolveError> {
        let (runtime, timeout) = (self.calls.link.runtime.clone(), self.calls.link.timeout);
        let gathered = runtime.block_on(self.calls.gather(timeout, self.is_cancelled));
        gathered.map_err(|error| match error {
            RoundError::Cancelled => SolveError::Cancelled,
            RoundError::Failed(why) => SolveError::Failed(why),
            RoundError::Declined(name, reason) => {
                let why = format!("node '{name}' {}", reason.text());
                self.declined = Some((name, reason));
                SolveError::Failed(why)
            }
        })?;
        // The caller names the first node that has no reply.
        let replies = self.calls.peers.iter_mut().map_while(|peer| match peer.answer.take()? {
            Answer::Reply(reply) => Some(reply),
            _ => None,
        });
        Ok(replies.collect())
    }
}

impl NatsLink {
    /// [`dispatch::solve`] for a case with nodes. It blocks, so it must not run on the runtime's own
    /// threads. `is_cancelled` is asked while the observer is not, in the waits for nodes. `published` is what
    /// clients see in place of `case`.
    pub fn solve(
        &self,
        case: &Case,
        published: Option<&Case>,
        options: Options<'_>,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(Outcome, Proposal), SolveError> {
        let Options { threads, warm_start, time_limit, mut observer, .. } = options;
        let case_limit =
            case.solver.time_limit_seconds.and_then(|limit| Duration::try_from_secs_f64(limit).ok());
        let (began, time_limit) = (Instant::now(), time_limit.into_iter().chain(case_limit).min());
        let is_warm = warm_start.is_some();
        let published = published.filter(|case| !case.horizon.is_listed()).map(|case| case.horizon.summary());
        let (mut restarts, mut busy_since) = (Vec::new(), None);
        loop {
            let calls =
                self.runtime.block_on(NodeCalls::new(self, &case.nodes)).map_err(SolveError::Failed)?;
            let mut transport = NatsTransport { calls, is_warm, published, is_cancelled, declined: None };
            let mut observe = |progress: &Progress| {
                observer.as_mut().map_or(ControlFlow::Continue(()), |observer| observer(progress))
            };
            let mut options = Options::on_threads(threads);
            options.warm_start = warm_start;
            options.time_limit = time_limit.map(|limit| limit.saturating_sub(began.elapsed()));
            options.observer = Some(&mut observe);
            options.transport = Some(&mut transport);
            let solved = dispatch::solve(case, options);
            match transport.declined {
                Some((name, Reason::Unknown)) if restarts.len() < MAX_RESTARTS => {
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
                    drop(transport.calls);
                    std::thread::sleep(Duration::from_millis(rand::random_range(20..300)));
                    continue;
                }
                _ => {}
            }
            let mut outcome = solved?;
            restarts.dedup();
            outcome.warnings.extend(restarts);
            outcome.solver.seconds = began.elapsed().as_secs_f64();
            return Ok((outcome, Proposal(transport.calls)));
        }
    }
}

impl Proposal {
    /// Tells every node to follow its schedule, again and again until it confirms. `retry_for` is how
    /// long to keep that up, and by default the timeout. The error names each node that has not confirmed.
    pub async fn confirm(self, decision: Decision, retry_for: Option<Duration>) -> Result<(), String> {
        let Self(mut calls) = self;
        let deadline = Instant::now() + retry_for.unwrap_or(calls.link.timeout);
        calls.call(std::iter::repeat_with(|| Call::Follow(decision.clone()))).await;
        // One node's failure must not keep the decision from the others.
        while let Some(left) = deadline.checked_duration_since(Instant::now()) {
            match calls.gather(left, || false).await {
                Ok(()) => break,
                Err(_) => tokio::time::sleep(Duration::from_millis(10)).await,
            }
        }
        let faults = calls.peers.iter().filter_map(|peer| {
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
