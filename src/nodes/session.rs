//! A node's part in one dispatch, on a thread of its own. It acts on each call exactly once.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use async_nats::Message;
use tokio::sync::OwnedSemaphorePermit;

use super::node::{SessionEnd, final_answer};
use super::schedule::Proposed;
use super::wire::{self, Answer, Call, Fragment, Reason, Reassembly};
use super::{Node, log};
use ducagrid_solver::engine::remote::{Host, NodeRequest};

/// How long a schedule waits to be made final. The service may have to outlast a database outage.
const DECISION_TIMEOUT: Duration = Duration::from_secs(3600);

pub(super) struct NodeSession {
    node: Arc<Node>,
    id: String,
    calls: Receiver<Message>,
    /// The number of the call to answer next, and the answer to the one before.
    number: u32,
    last: Vec<u8>,
    /// The silence after which the coordinator is taken to be gone.
    idle_timeout: Duration,
}

/// Why a session ends early.
enum Stop {
    /// The coordinator has left, and waits for no answer.
    Left,
    Declined(Reason),
}

fn protocol_error(what: &str) -> Stop {
    log(&format!("a coordinator's message is of no use: {what}"));
    Stop::Declined(Reason::Nonsense)
}

impl NodeSession {
    pub fn new(node: Arc<Node>, id: String, calls: Receiver<Message>) -> Self {
        Self { idle_timeout: node.link.timeout, node, id, calls, number: 0, last: Vec::new() }
    }

    /// `permit` is released as soon as the solving is over.
    pub fn run(mut self, permit: OwnedSemaphorePermit) -> SessionEnd {
        let solved = self.solve();
        drop(permit);
        let ending = match solved.and_then(|proposed| self.await_decision(proposed)) {
            Ok(()) => Ok(()),
            Err(Stop::Declined(reason)) => Err(reason),
            Err(Stop::Left) => return Err(Reason::Unknown),
        };
        self.answer(final_answer(ending));
        ending
    }

    fn solve(&mut self) -> Result<Proposed, Stop> {
        let Call::Open { mut request, is_warm, timeout_seconds, published } = self.next()? else {
            return Err(protocol_error("it does not open a dispatch"));
        };
        let NodeRequest::Open(frame) = &request else { return Err(protocol_error("it has no horizon")) };
        // The coordinator may wait that long for another node, and then has work of its own.
        self.idle_timeout = Duration::from_secs(2 * u64::from(timeout_seconds) + 5).min(DECISION_TIMEOUT);
        let case = self.node.agents.read(frame, published).map_err(|refusal| {
            log(&format!("{} is refused:\n{refusal}", self.node.agents.path.display()));
            Stop::Declined(Reason::Refused)
        })?;
        case.warnings.iter().for_each(|warning| log(warning));
        let earlier = if is_warm { self.node.output.followed() } else { None };
        let mut host = Host::new(&case, earlier.as_deref());
        loop {
            let reply = host.answer(&request).map_err(protocol_error)?;
            self.answer(wire::encode(&Answer::Reply(reply)));
            if let Some(outcome) = host.take_schedule() {
                return Ok(Proposed { outcome, published, zone: case.timezone });
            }
            let Call::Ask(next) = self.next()? else { return Err(protocol_error("the solve has not ended")) };
            request = next;
        }
    }

    fn await_decision(&mut self, proposed: Proposed) -> Result<(), Stop> {
        self.idle_timeout = DECISION_TIMEOUT;
        let Call::Follow(decision) = self.next()? else { return Err(protocol_error("the solve has ended")) };
        let followed = self.node.output.follow(&self.node.name, proposed, &decision);
        let plan = format!("the {} schedule from {}", decision.status.name(), decision.from);
        log(&match followed {
            Ok(()) => format!("following {plan}"),
            Err(reason) => format!("not following {plan}: this node {}", reason.text()),
        });
        followed.map_err(Stop::Declined)
    }

    /// Waits for the next call, and meanwhile answers the last one again whenever it comes again.
    fn next(&mut self) -> Result<Call, Stop> {
        let mut reassembly = Reassembly::default();
        loop {
            let message = self.calls.recv_timeout(self.idle_timeout).map_err(|why| {
                if why == RecvTimeoutError::Timeout {
                    log("a coordinator has fallen silent, so its dispatch is dropped");
                }
                Stop::Left
            })?;
            let Ok(fragment) = Fragment::read(&message.payload) else { continue };
            if fragment.header.number == self.number {
                if let Some(body) = reassembly.add(&fragment) {
                    return wire::decode(&body).ok_or_else(|| protocol_error("it cannot be read"));
                }
            } else if Some(fragment.header.number) == self.number.checked_sub(1) && fragment.offset == 0 {
                self.send_last();
            }
        }
    }

    fn answer(&mut self, body: Vec<u8>) {
        (self.number, self.last) = (self.number + 1, body);
        self.send_last();
    }

    fn send_last(&self) {
        self.node.link.runtime.block_on(self.node.answer(&self.id, self.number - 1, &self.last));
    }
}
