//! The coordinator's end of a session: one call to each node, repeated until it is answered.

use std::collections::HashMap;
use std::time::Duration;

use async_nats::{Message, Subscriber};
use futures_util::{FutureExt, StreamExt};
use tokio::time::{Instant, timeout_at};
use uuid::Uuid;

use super::NatsLink;
use super::wire::{self, Answer, Call, FAREWELL, Fragment, Header, Reason, Reassembly, Unreadable, VERSION};

/// The bounds on the wait before a call is first sent again.
const MIN_PAUSE: Duration = Duration::from_millis(20);
const MAX_PAUSE: Duration = Duration::from_secs(2);
/// How often a waiting solve checks whether it is cancelled.
const CANCEL_POLL: Duration = Duration::from_millis(100);

/// Why a round has ended without all its replies.
pub(super) enum RoundError {
    /// This node will not or cannot go on.
    Declined(String, Reason),
    Failed(String),
    Cancelled,
}

pub(super) struct Peer {
    pub name: String,
    subject: String,
    /// 0 until it has answered.
    instance: u64,
    call: Vec<u8>,
    reassembly: Reassembly,
    pub answer: Option<Answer>,
}

pub(super) struct NodeCalls {
    pub link: NatsLink,
    answers: Subscriber,
    pub peers: Vec<Peer>,
    by_name: HashMap<String, usize>,
    /// The present round, and when it began.
    number: Option<u32>,
    began: Instant,
    /// The retransmission timeout.
    pause: Duration,
}

impl NodeCalls {
    pub async fn new(link: &NatsLink, nodes: &[String]) -> Result<Self, String> {
        let session = &Uuid::new_v4().simple().to_string()[16..];
        let subscribed = tokio::time::timeout(link.timeout, link.client.subscribe(wire::from("*", session)));
        let Ok(Ok(answers)) = subscribed.await else {
            return Err("the NATS server cannot be reached".into());
        };
        let peer = |name: &String| Peer {
            name: name.clone(),
            subject: wire::to(name, session),
            instance: 0,
            call: Vec::new(),
            reassembly: Reassembly::default(),
            answer: None,
        };
        Ok(Self {
            link: link.clone(),
            answers,
            peers: nodes.iter().map(peer).collect(),
            by_name: nodes.iter().cloned().zip(0..).collect(),
            number: None,
            began: Instant::now(),
            pause: 5 * MIN_PAUSE,
        })
    }

    pub fn is_new(&self) -> bool {
        self.number.is_none()
    }

    /// Begins a round, with a call for each node.
    pub async fn call(&mut self, calls: impl IntoIterator<Item = Call>) {
        (self.number, self.began) = (Some(self.number.map_or(0, |number| number + 1)), Instant::now());
        for (peer, call) in self.peers.iter_mut().zip(calls) {
            (peer.call, peer.reassembly, peer.answer) = (wire::encode(&call), Reassembly::default(), None);
        }
        self.send_unanswered().await;
    }

    async fn send_unanswered(&self) {
        for peer in self.peers.iter().filter(|peer| peer.answer.is_none()) {
            let header = Header { instance: peer.instance, number: self.number.unwrap_or(0) };
            self.link.send(&peer.subject, header, &peer.call).await;
        }
    }

    /// Waits until every node has answered. After an error it may be called again, for the rest.
    pub async fn gather(
        &mut self,
        timeout: Duration,
        is_cancelled: impl Fn() -> bool,
    ) -> Result<(), RoundError> {
        // The coordinator's own work since the call does not count against the nodes.
        let waiting = Instant::now();
        let (deadline, longest) = (waiting + timeout, MAX_PAUSE.min(timeout / 8));
        let (mut pause, mut is_repeated) = (self.pause.min(longest), false);
        let mut resend_at = waiting + pause;
        let mut missing = self.peers.iter().filter(|peer| peer.answer.is_none()).count();
        while missing > 0 {
            match timeout_at(resend_at.min(deadline).min(Instant::now() + CANCEL_POLL), self.answers.next())
                .await
            {
                Ok(Some(message)) => missing -= usize::from(self.take(&message)?),
                Ok(None) => return Err(RoundError::Failed("the connection to NATS has been closed".into())),
                Err(_) => {}
            }
            if missing == 0 {
                break;
            } else if is_cancelled() {
                return Err(RoundError::Cancelled);
            } else if Instant::now() >= deadline {
                return Err(RoundError::Failed(self.timeout_message(timeout)));
            } else if Instant::now() >= resend_at {
                self.send_unanswered().await;
                (pause, is_repeated) = (longest.min(pause * 3 / 2), true);
                resend_at = Instant::now() + pause;
            }
        }
        // A round with a repeat does not tell how long an answer takes (Karn's rule). Otherwise the pause is a
        // moving average that tends to three times the round-trip time.
        let next =
            if is_repeated { self.pause * 9 / 8 } else { (self.pause * 3 + self.began.elapsed() * 3) / 4 };
        self.pause = next.clamp(MIN_PAUSE, MAX_PAUSE);
        Ok(())
    }

    /// True if the message completes a node's answer in this round.
    fn take(&mut self, message: &Message) -> Result<bool, RoundError> {
        let index = wire::parties(&message.subject).and_then(|(name, _)| self.by_name.get(name));
        let Some(peer) = index.map(|index| &mut self.peers[*index]) else { return Ok(false) };
        let failed = |name: &str, what: &str| RoundError::Failed(format!("node '{name}' {what}"));
        let unreadable = |name: &str| failed(name, "sent a message that cannot be read");
        let fragment = Fragment::read(&message.payload).map_err(|why| match why {
            Unreadable::Malformed => unreadable(&peer.name),
            Unreadable::Version(other) => {
                let older = if other < VERSION { "the node" } else { "this program" };
                let versions = format!("speaks protocol version {other}, and this program {VERSION}");
                failed(&peer.name, &format!("{versions}; upgrade {older}"))
            }
        })?;
        if Some(fragment.header.number) != self.number || peer.answer.is_some() {
            return Ok(false);
        }
        if peer.instance == 0 {
            peer.instance = fragment.header.instance;
        } else if peer.instance != fragment.header.instance {
            peer.answer = Some(Answer::Declined(Reason::Unknown));
            return Err(RoundError::Declined(peer.name.clone(), Reason::Unknown));
        }
        let Some(body) = peer.reassembly.add(&fragment) else { return Ok(false) };
        let answer = wire::decode(&body).ok_or_else(|| unreadable(&peer.name))?;
        match *peer.answer.insert(answer) {
            Answer::Declined(reason) => Err(RoundError::Declined(peer.name.clone(), reason)),
            _ => Ok(true),
        }
    }

    fn timeout_message(&self, timeout: Duration) -> String {
        let cure = if self.link.is_connected() {
            "see that it runs, and that its NATS user may use its subjects"
        } else {
            "the NATS server cannot be reached"
        };
        let line = |peer: &Peer| {
            format!("node '{}' did not answer within {} s: {cure}", peer.name, timeout.as_secs())
        };
        self.peers.iter().filter(|peer| peer.answer.is_none()).map(line).collect::<Vec<_>>().join("\n")
    }
}

impl Drop for NodeCalls {
    /// Frees the nodes. One that does not hear it gives the session up by itself.
    fn drop(&mut self) {
        let _timers = self.link.runtime.enter();
        let (link, peers) = (self.link.clone(), std::mem::take(&mut self.peers));
        let mut farewell = Box::pin(async move {
            for peer in peers.into_iter().filter(|peer| !matches!(peer.answer, Some(Answer::Following))) {
                link.send(&peer.subject, Header { instance: peer.instance, number: FAREWELL }, &[]).await;
            }
        });
        // At once if the connection has room, so that a flush after this covers it.
        if (&mut farewell).now_or_never().is_none() {
            self.link.runtime.spawn(farewell);
        }
    }
}
