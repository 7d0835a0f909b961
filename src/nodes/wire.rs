//! The subjects and the bytes of the protocol.
//!
//! A session is one try at one dispatch. In it the coordinator numbers its calls from 0, and a node
//! answers each under the same number. A body is postcard, in which a float is its eight bytes.

use chrono::{DateTime, Utc};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use ducagrid_model::Horizon;
use ducagrid_solver::dispatch::Status;
use ducagrid_solver::engine::remote::{NodeReply, NodeRequest};

/// The first two bytes of every message. Any change to the header, or to a type that [`Call`] or
/// [`Answer`] holds, needs a new one, and `pinned` fails until it has one.
pub(super) const VERSION: u16 = 3;

/// The number of the call, without a body or an answer, that ends a session.
pub(super) const FAREWELL: u32 = u32::MAX;

const HEADER_BYTES: usize = 22;

/// Three rows of shadow prices for the largest case that the default limits admit.
const MAX_BODY_BYTES: usize = 512 << 20;

/// Only subjects say who speaks to whom, because only they are under the server's permissions.
pub(super) fn to(node: &str, session: &str) -> String {
    format!("ducagrid.to.{node}.{session}")
}

pub(super) fn from(node: &str, session: &str) -> String {
    format!("ducagrid.from.{node}.{session}")
}

/// The node and the session that a subject names.
pub(super) fn parties(subject: &str) -> Option<(&str, &str)> {
    let mut tokens = subject.rsplit('.');
    let session = tokens.next().filter(|token| token.bytes().all(|byte| byte.is_ascii_alphanumeric()))?;
    Some((tokens.next()?, session))
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Call {
    /// The first call of a session.
    Open {
        request: NodeRequest,
        /// The coordinator starts from an earlier result, and the node should too.
        is_warm: bool,
        /// How long the coordinator waits for an answer.
        timeout_seconds: u32,
        /// The equal steps of a microgrid, if its run has cut them. The node's files keep to these.
        published: Option<Horizon>,
    },
    Ask(NodeRequest),
    /// The schedule last reported is final.
    Follow(Decision),
}

/// What makes a schedule final.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Decision {
    pub status: Status,
    /// The service's id of the dispatch.
    pub dispatch: Option<String>,
    pub microgrid: Option<String>,
    /// When the dispatch was asked for. Of two schedules the later wins, whichever arrives first.
    pub made_at: DateTime<Utc>,
    /// When the schedule takes over from the one before it.
    pub from: DateTime<Utc>,
}

/// No variant holds text, so that no error of a node's can quote its file.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Answer {
    Reply(NodeReply),
    Following,
    Declined(Reason),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Reason {
    Busy,
    Refused,
    Unknown,
    Nonsense,
    Broken,
    Superseded,
    Foreign,
    Unwritten,
}

impl Reason {
    /// What follows the node's name in a message.
    pub fn text(self) -> &'static str {
        match self {
            Self::Busy => "is at its limit of dispatches at once; raise its --max-dispatches",
            Self::Refused => "refused its own file of agents for this case; its log says why",
            Self::Unknown => "keeps losing the dispatch: it restarts, or two processes have its name",
            Self::Nonsense => "was sent something that it cannot use; its log says what",
            Self::Broken => "broke down, which is a bug in ducagrid; see its log",
            Self::Superseded => "already follows a later dispatch",
            Self::Foreign => "follows only the microgrid that its --microgrid names",
            Self::Unwritten => "could not write its schedule; its log says why",
        }
    }
}

pub(super) fn encode(body: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(body).expect("every list in a message knows its length")
}

pub(super) fn decode<T: DeserializeOwned>(body: &[u8]) -> Option<T> {
    postcard::take_from_bytes(body).ok().filter(|(_, rest)| rest.is_empty()).map(|(body, _)| body)
}

/// What all fragments of one body share.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Header {
    /// Drawn by a node when it starts. 0 in a call that opens a session.
    pub instance: u64,
    pub number: u32,
}

impl Header {
    /// A body as messages of at most `max_payload` bytes.
    pub fn cut(self, body: &[u8], max_payload: usize) -> impl Iterator<Item = Vec<u8>> {
        let room = max_payload.saturating_sub(HEADER_BYTES).max(1);
        (0..body.len().max(1)).step_by(room).map(move |offset| {
            [
                &VERSION.to_le_bytes()[..],
                &self.instance.to_le_bytes(),
                &self.number.to_le_bytes(),
                &u32::try_from(body.len()).unwrap_or(u32::MAX).to_le_bytes(),
                &(offset as u32).to_le_bytes(),
                &body[offset..body.len().min(offset + room)],
            ]
            .concat()
        })
    }
}

/// One message: a part of a body.
pub(super) struct Fragment<'a> {
    pub header: Header,
    length: usize,
    pub offset: usize,
    bytes: &'a [u8],
}

#[derive(Debug, PartialEq)]
pub(super) enum Unreadable {
    Version(u16),
    Malformed,
}

impl<'a> Fragment<'a> {
    pub fn read(message: &'a [u8]) -> Result<Self, Unreadable> {
        let (version, rest) = message.split_first_chunk().ok_or(Unreadable::Malformed)?;
        match u16::from_le_bytes(*version) {
            VERSION => Self::after_version(rest).ok_or(Unreadable::Malformed),
            other @ ..256 => Err(Unreadable::Version(other)),
            _ => Err(Unreadable::Malformed),
        }
    }

    fn after_version(rest: &'a [u8]) -> Option<Self> {
        let (instance, rest) = rest.split_first_chunk()?;
        let (words, bytes) = rest.split_first_chunk::<12>()?;
        let [number, length, offset] = [0, 1, 2].map(|index| u32::from_le_bytes(words.as_chunks().0[index]));
        let (length, offset) = (length as usize, offset as usize);
        let header = Header { instance: u64::from_le_bytes(*instance), number };
        let fits = length <= MAX_BODY_BYTES && offset.saturating_add(bytes.len()) <= length;
        fits.then_some(Self { header, length, offset, bytes })
    }
}

/// A body as it arrives. It grows only at its end, so fragments may repeat, and may be cut anew for a
/// server with another limit. What follows a lost fragment waits for the next sending.
#[derive(Default)]
pub(super) struct Reassembly(Vec<u8>);

impl Reassembly {
    /// The body, if this fragment completes it.
    pub fn add(&mut self, fragment: &Fragment<'_>) -> Option<Vec<u8>> {
        let known = self.0.len().checked_sub(fragment.offset)?;
        self.0.extend(fragment.bytes.get(known..)?);
        (self.0.len() == fragment.length).then(|| std::mem::take(&mut self.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEADER: Header = Header { instance: 7, number: 3 };

    #[test]
    fn a_body_survives_lost_repeated_and_recut_pieces() {
        let body: Vec<u8> = (0..=255).collect();
        let first =
            HEADER.cut(&body, 60).enumerate().filter(|fragment| fragment.0 != 2).map(|fragment| fragment.1);
        let mut reassembly = Reassembly::default();
        let bodies: Vec<_> = first
            .chain(HEADER.cut(&body, 45).flat_map(|fragment| [fragment.clone(), fragment]))
            .inspect(|message| assert!(message.len() <= 60))
            .filter_map(|message| reassembly.add(&Fragment::read(&message).unwrap()))
            .collect();
        assert_eq!(bodies, [body]);
    }

    #[test]
    fn a_damaged_header_is_told_from_another_version() {
        let message = HEADER.cut(b"body", 100).next().unwrap();
        for end in 0..HEADER_BYTES {
            assert_eq!(Fragment::read(&message[..end]).err(), Some(Unreadable::Malformed));
        }
        assert_eq!(Fragment::read(&[&message[..], b"more"].concat()).err(), Some(Unreadable::Malformed));
        assert_eq!(Fragment::read(&[9, 0]).err(), Some(Unreadable::Version(9)));
    }
}
