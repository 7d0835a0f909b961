//! What this process has lately seen of the database.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::store::Outage;

/// How long a refusal to store counts. Workers retry sooner, so a lasting refusal stays noted.
const REFUSAL_COUNTS: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Health(Mutex<HealthState>);

#[derive(Default)]
struct HealthState {
    /// Why the last attempt to connect failed.
    down: Option<Outage>,
    /// Why the database last refused to store something, and when.
    refused: Option<(Outage, Instant)>,
    /// When either last happened, or the connections were lost.
    troubled_at: Option<Instant>,
}

impl Health {
    fn state(&self) -> MutexGuard<'_, HealthState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Why the database cannot be reached at all. A new connection is tried several times a second.
    pub fn down(&self) -> Option<Outage> {
        let state = self.state();
        // A server that has no room for its write-ahead log stops.
        state.down.map(|outage| state.refused.map_or(outage, |(cause, _)| cause))
    }

    /// Why the database has lately refused to store something.
    pub fn refusal(&self) -> Option<Outage> {
        self.state().refused.filter(|(_, at)| at.elapsed() < REFUSAL_COUNTS).map(|(outage, _)| outage)
    }

    /// Whether workers have had `time` to be heard from since the last trouble.
    pub fn is_calm_for(&self, time: Duration) -> bool {
        self.state().troubled_at.is_none_or(|at| at.elapsed() >= time)
    }

    /// Takes note of a call that has failed.
    pub fn note(&self, outage: Outage) {
        if outage == Outage::OutOfReach {
            // One call proves nothing. The listening connection finds out whether the database is down.
            return;
        }
        if self.refusal() != Some(outage) {
            tracing::error!("{outage}");
        }
        let (mut state, now) = (self.state(), Instant::now());
        (state.refused, state.troubled_at) = (Some((outage, now)), Some(now));
    }

    /// Takes note of a result that was stored.
    pub fn note_stored(&self) {
        self.state().refused = None;
    }

    /// Takes note of lost connections, and of each attempt to connect again. Returns whether the
    /// database was down before.
    pub fn note_reconnection(&self, failure: Option<Outage>) -> bool {
        let lately = self.refusal().is_some();
        let mut state = self.state();
        let was_down = std::mem::replace(&mut state.down, failure).is_some();
        if !was_down && !lately {
            state.refused = None;
        }
        state.troubled_at = Some(Instant::now());
        was_down
    }
}
