//! Requests that wait for a dispatch to reach its final state.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;
use uuid::Uuid;

use super::App;
use crate::dispatch::Outcome;
use crate::store::dispatches::{self, Dispatch};
use crate::store::{is_outage, results};

/// A notice can be lost with its connection, so a waiter also looks for itself this often.
const LOOK_EVERY: Duration = Duration::from_secs(2);
/// Far more than reading the largest result needs.
const LONGEST_READ: Duration = Duration::from_secs(600);

/// A dispatch, with its whole result if it is finished.
#[derive(Clone)]
pub(crate) struct Settled {
    pub dispatch: Dispatch,
    pub outcome: Option<Arc<Outcome>>,
}

/// By dispatch, a channel that holds `None` when the news is only in the database.
#[derive(Default)]
pub(super) struct Waiters(Mutex<HashMap<Uuid, watch::Sender<Option<Settled>>>>);

impl Waiters {
    fn channels(&self) -> MutexGuard<'_, HashMap<Uuid, watch::Sender<Option<Settled>>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Wakes the waiters for a dispatch. A worker of this process spares them reading the result back.
    pub fn wake(&self, id: Uuid, settled: Option<Settled>) {
        if let Some(channel) = self.channels().get(&id) {
            channel.send_modify(|held| *held = settled.or(held.take()));
        }
    }
}

struct Waiter<'a> {
    waiters: &'a Waiters,
    id: Uuid,
    news: Option<watch::Receiver<Option<Settled>>>,
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let mut channels = self.waiters.channels();
        self.news = None;
        if channels.get(&self.id).is_some_and(watch::Sender::is_closed) {
            channels.remove(&self.id);
        }
    }
}

impl App {
    /// The dispatch once it has a final state, or as it is when `patience` or the service ends, or the
    /// connections are lost.
    pub async fn wait(&self, id: Uuid, patience: Duration) -> sqlx::Result<Option<Settled>> {
        let deadline = Instant::now() + patience;
        let mut waiter = Waiter { waiters: &self.waiters, id, news: None };
        let news = waiter.news.insert(self.waiters.channels().entry(id).or_default().subscribe());
        let (mut seen, mut lost) = (None, self.connections.lost());
        loop {
            let over = Instant::now() >= deadline || self.drained.is_cancelled();
            match self.within(2 * LOOK_EVERY, dispatches::get(&self.pool(), id)).await {
                Ok(Some(dispatch)) if dispatch.state.is_final() || over => {
                    let handed = news.borrow().clone();
                    return if handed.is_some() {
                        Ok(handed)
                    } else {
                        self.within(LONGEST_READ, self.with_result(dispatch)).await.map(Some)
                    };
                }
                Ok(Some(dispatch)) => seen = Some(dispatch),
                Ok(None) => return Ok(None),
                // The dispatch is safely stored, and the caller should learn that.
                Err(error) if is_outage(&error) && seen.is_some() => {
                    return Ok(seen.map(|dispatch| Settled { dispatch, outcome: None }));
                }
                Err(error) => return Err(error),
            }
            tokio::select! {
                _ = news.changed() => {}
                () = tokio::time::sleep_until(deadline.min(Instant::now() + LOOK_EVERY)) => {}
                () = self.drained.cancelled() => {}
                () = &mut lost => return Ok(seen.map(|dispatch| Settled { dispatch, outcome: None })),
            }
            if let Some(handed) = news.borrow().clone() {
                return Ok(Some(handed));
            }
        }
    }

    /// Adds its result to a dispatch that is finished.
    pub async fn with_result(&self, dispatch: Dispatch) -> sqlx::Result<Settled> {
        let outcome = match dispatch.result {
            Some(_) => results::load(&mut *self.pool().acquire().await?, dispatch.id).await?,
            None => None,
        };
        Ok(Settled { dispatch, outcome: outcome.map(Arc::new) })
    }
}
