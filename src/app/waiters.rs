//! Requests that wait for a dispatch to reach its final state.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;
use uuid::Uuid;

use crate::store::dispatches::Dispatch;
use ducagrid_solver::dispatch::Outcome;

/// A dispatch, with its whole result if it is finished.
#[derive(Clone)]
pub(crate) struct Settled {
    pub dispatch: Dispatch,
    pub outcome: Option<Arc<Outcome>>,
}

/// By dispatch, a channel that holds `None` when the news is only in the database.
#[derive(Default)]
pub(crate) struct Waiters(Mutex<HashMap<Uuid, watch::Sender<Option<Settled>>>>);

impl Waiters {
    fn channels(&self) -> MutexGuard<'_, HashMap<Uuid, watch::Sender<Option<Settled>>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn waiter(&self, id: Uuid) -> Waiter<'_> {
        Waiter { waiters: self, id, news: None }
    }

    /// Wakes the waiters for a dispatch. A worker of this process spares them reading the result back.
    pub fn wake(&self, id: Uuid, settled: Option<Settled>) {
        if let Some(channel) = self.channels().get(&id) {
            channel.send_modify(|news| *news = settled.or(news.take()));
        }
    }
}

pub(crate) struct Waiter<'a> {
    waiters: &'a Waiters,
    id: Uuid,
    news: Option<watch::Receiver<Option<Settled>>>,
}

impl Waiter<'_> {
    pub fn subscribe(&mut self) -> &mut watch::Receiver<Option<Settled>> {
        self.news.insert(self.waiters.channels().entry(self.id).or_default().subscribe())
    }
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
