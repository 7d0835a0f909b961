//! Hands each message to its session, and answers for those that are over.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::thread::{self, JoinHandle};

use anyhow::Context;
use async_nats::Message;
use futures_util::StreamExt;
use indexmap::IndexMap;
use tokio::sync::Semaphore;

use super::log;
use super::node::{Node, SessionEnd, final_answer};
use super::session::NodeSession;
use super::wire::{self, FAREWELL, Fragment, Header, Reason, Unreadable, VERSION};

/// How many schedules may wait to be made final, beside the dispatches that are being solved.
const MAX_WAITING: usize = 64;
/// How many ended sessions are remembered, so that a late message does not open one again.
const MAX_ENDED: usize = 4096;
/// The most messages that wait for one session. More are dropped, and come again.
const BACKLOG: usize = 1024;

struct Switchboard {
    node: Arc<Node>,
    solving: Arc<Semaphore>,
    max_open: usize,
    open: HashMap<String, (SyncSender<Message>, JoinHandle<SessionEnd>)>,
    ended: IndexMap<String, SessionEnd>,
}

impl Node {
    /// Takes part in up to `max_dispatches` dispatches at once. Returns only if the connection is closed for good.
    pub async fn serve(self, max_dispatches: usize) -> anyhow::Result<()> {
        let client = &self.link.client;
        let mut calls = client.subscribe(wire::to(&self.name, "*")).await.context("cannot subscribe")?;
        _ = client.flush().await;
        log(&format!("node '{}' is ready", self.name));
        let mut switchboard = Switchboard {
            node: Arc::new(self),
            solving: Arc::new(Semaphore::new(max_dispatches)),
            max_open: max_dispatches + MAX_WAITING,
            open: HashMap::new(),
            ended: IndexMap::new(),
        };
        while let Some(message) = calls.next().await {
            let subject = message.subject.clone();
            let Some((_, session)) = wire::parties(&subject) else { continue };
            if let Some((number, ending)) = switchboard.route(session, message) {
                switchboard.node.answer(session, number, &final_answer(ending)).await;
            }
        }
        anyhow::bail!("the connection to NATS has been closed")
    }
}

impl Switchboard {
    /// Returns the call's number and its answer, unless a session is to give one.
    fn route(&mut self, session: &str, message: Message) -> Option<(u32, SessionEnd)> {
        let (Header { instance, number }, is_first) = match Fragment::read(&message.payload) {
            Ok(fragment) => (fragment.header, fragment.offset == 0),
            Err(Unreadable::Malformed) => return None,
            Err(Unreadable::Version(other)) => {
                let older = if other < VERSION { "the coordinator" } else { "this node" };
                log(&format!(
                    "a coordinator speaks protocol version {other}, and this node {VERSION}; upgrade {older}"
                ));
                return Some((0, Err(Reason::Nonsense)));
            }
        };
        let answer = |ending| is_first.then_some((number, ending));
        if number == FAREWELL {
            // Its thread ends when it finds the channel closed.
            self.open.remove(session);
            self.remember(session.into(), Err(Reason::Unknown));
            return None;
        } else if ![0, self.node.instance].contains(&instance) {
            return answer(Err(Reason::Unknown));
        }
        self.reap();
        if let Some(ending) = self.ended.get(session) {
            return answer(*ending);
        } else if !self.open.contains_key(session) {
            if number != 0 {
                return answer(Err(Reason::Unknown));
            } else if self.start(session).is_none() {
                return answer(Err(Reason::Busy));
            }
        }
        _ = self.open[session].0.try_send(message);
        None
    }

    fn start(&mut self, session: &str) -> Option<()> {
        if self.open.len() >= self.max_open {
            return None;
        }
        let permit = self.solving.clone().try_acquire_owned().ok()?;
        let (sender, calls) = mpsc::sync_channel(BACKLOG);
        let worker = NodeSession::new(self.node.clone(), session.into(), calls);
        let thread = thread::Builder::new().name("session".into()).spawn(|| worker.run(permit)).ok()?;
        self.open.insert(session.into(), (sender, thread));
        Some(())
    }

    fn reap(&mut self) {
        let over: Vec<_> = self.open.extract_if(|_, (_, thread)| thread.is_finished()).collect();
        for (session, (_, thread)) in over {
            self.remember(session, thread.join().unwrap_or(Err(Reason::Broken)));
        }
    }

    fn remember(&mut self, session: String, ending: SessionEnd) {
        self.ended.entry(session).or_insert(ending);
        if self.ended.len() > MAX_ENDED {
            self.ended.drain(..MAX_ENDED / 4);
        }
    }
}
