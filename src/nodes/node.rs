//! A node: its name, its agents and its connection.

use uuid::Uuid;

use super::wire::{self, Answer, Header, Reason};
use super::{AgentsFile, NatsLink, ScheduleOutput};

pub(crate) struct Node {
    pub(super) name: String,
    pub(super) link: NatsLink,
    pub(super) agents: AgentsFile,
    pub(super) output: ScheduleOutput,
    /// Tells this process from an earlier one, and from another of the same name. Never 0.
    pub(super) instance: u64,
}

/// How a session ended, which is the answer to whatever still comes for it.
pub(super) type SessionEnd = Result<(), Reason>;

impl Node {
    pub fn new(name: String, link: NatsLink, agents: AgentsFile, output: ScheduleOutput) -> Self {
        Self { name, link, agents, output, instance: Uuid::new_v4().as_u64_pair().0 | 1 }
    }

    pub(super) async fn answer(&self, session: &str, number: u32, body: &[u8]) {
        let header = Header { instance: self.instance, number };
        self.link.send(&wire::from(&self.name, session), header, body).await;
    }
}

pub(super) fn final_answer(ending: SessionEnd) -> Vec<u8> {
    wire::encode(&ending.map_or_else(Answer::Declined, |()| Answer::Following))
}
