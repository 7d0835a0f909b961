//! Threads that step the shards together.
//!
//! An iteration can take under 100 µs, so the threads wait by spinning, and each starts from its own
//! end of the shards, which then stay in its cache. The shards and the order of their sums depend
//! on the case alone, so the result is the same for any number of threads. Rayon offers neither: its idle
//! threads go to sleep, and stealing moves a shard between cores.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::shard::Shard;
use super::{StepOptions, StepRequest};
use crate::engine::Workspace;
use ducagrid_duca::collapsed::Broadcast;

/// Keeps a value on cache lines of its own.
#[repr(align(128))]
struct CachePadded<T>(T);

struct ShardSlot {
    /// The last round in which a thread took this shard.
    taken: AtomicU64,
    shard: Mutex<Shard>,
}

struct PoolState {
    slots: Vec<CachePadded<ShardSlot>>,
    request: RwLock<StepRequest>,
    round: CachePadded<AtomicU64>,
    finished: CachePadded<AtomicUsize>,
    stop: AtomicBool,
}

/// Counts a shard as finished even if its step panics, so that the leader does not wait for ever.
struct Finish<'a>(&'a AtomicUsize);

impl Drop for Finish<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Ordering::Release);
    }
}

impl PoolState {
    /// Steps each shard that no other thread has taken in this round.
    fn work(&self, round: u64, worker: usize, workers: usize, space: &mut Workspace) {
        let count = self.slots.len();
        // Workers go in pairs, towards each other.
        let start = worker.next_multiple_of(2).min(workers) * count / workers;
        for offset in 0..count {
            let index = if worker.is_multiple_of(2) { start + offset } else { start + count - 1 - offset };
            let slot = &self.slots[index % count].0;
            let free = slot.taken.load(Ordering::Relaxed) == round - 1;
            let take = || slot.taken.compare_exchange(round - 1, round, Ordering::AcqRel, Ordering::Relaxed);
            if free && take().is_ok() {
                let _finish = Finish(&self.finished.0);
                let request = self.request.read().unwrap_or_else(PoisonError::into_inner);
                lock(slot).step(&request.broadcast(), &request.options, space);
            }
        }
    }

    fn serve(&self, worker: usize, workers: usize, steps: usize) {
        let (mut space, mut seen) = (Workspace::new(steps), 0);
        loop {
            wait(|| self.round.0.load(Ordering::Acquire) != seen || self.stop.load(Ordering::Relaxed));
            if self.stop.load(Ordering::Relaxed) {
                return;
            }
            seen = self.round.0.load(Ordering::Acquire);
            self.work(seen, worker, workers, &mut space);
        }
    }
}

fn lock(slot: &ShardSlot) -> MutexGuard<'_, Shard> {
    slot.shard.lock().expect("a step panicked on another thread")
}

/// Spins at first, then lets other threads run, then naps.
fn wait(ready: impl Fn() -> bool) {
    let mut tries = 0_u32;
    while !ready() {
        tries = tries.saturating_add(1);
        match tries {
            0..500 => std::hint::spin_loop(),
            500..5000 => thread::yield_now(),
            _ => thread::park_timeout(Duration::from_micros(200)),
        }
    }
}

pub(super) struct ThreadPool {
    shared: Arc<PoolState>,
    helpers: Vec<JoinHandle<()>>,
    space: Workspace,
}

impl ThreadPool {
    pub fn new(shards: Vec<Shard>, threads: Option<usize>, steps: usize) -> Self {
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        let workers = if shards.len() > 1 { threads.unwrap_or_else(cores).clamp(1, shards.len()) } else { 1 };
        let slot = |shard| CachePadded(ShardSlot { taken: AtomicU64::new(0), shard: Mutex::new(shard) });
        let shared = Arc::new(PoolState {
            slots: shards.into_iter().map(slot).collect(),
            request: RwLock::default(),
            round: CachePadded(AtomicU64::new(0)),
            finished: CachePadded(AtomicUsize::new(0)),
            stop: AtomicBool::new(false),
        });
        // A thread that cannot be started only leaves more shards to the others.
        let spawn = |worker| {
            let shared = Arc::clone(&shared);
            let serve = move || shared.serve(worker, workers, steps);
            thread::Builder::new().name("solver".into()).spawn(serve).ok()
        };
        Self { helpers: (1..workers).filter_map(spawn).collect(), shared, space: Workspace::new(steps) }
    }

    /// The shards, always in the same order.
    pub fn shards(&self) -> impl Iterator<Item = MutexGuard<'_, Shard>> {
        self.shared.slots.iter().map(|slot| lock(&slot.0))
    }

    pub fn step(&mut self, broadcast: &Broadcast, options: &StepOptions) {
        let shared = &*self.shared;
        if self.helpers.is_empty() {
            let space = &mut self.space;
            return shared.slots.iter().for_each(|slot| lock(&slot.0).step(broadcast, options, space));
        }
        {
            let mut request = shared.request.write().unwrap_or_else(PoisonError::into_inner);
            (request.advance, request.adopt, request.propose) =
                (broadcast.advance, broadcast.adopt, broadcast.propose);
            broadcast.estimate.clone_into(&mut request.estimate);
            if options.measure.is_some() {
                broadcast.prices.clone_into(&mut request.prices);
            }
            request.options.clone_from(options);
        }
        shared.finished.0.store(0, Ordering::Relaxed);
        let round = shared.round.0.fetch_add(1, Ordering::Release) + 1;
        shared.work(round, 0, self.helpers.len() + 1, &mut self.space);
        wait(|| shared.finished.0.load(Ordering::Acquire) == shared.slots.len());
    }
}

impl Drop for ThreadPool {
    fn drop(&mut self) {
        // The helpers end by themselves. Were the last of them to free the devices, it would hold up the
        // allocator while this thread builds the result.
        for slot in &self.shared.slots {
            slot.0.shard.lock().unwrap_or_else(PoisonError::into_inner).devices.clear();
        }
        self.shared.stop.store(true, Ordering::Relaxed);
        self.helpers.iter().for_each(|helper| helper.thread().unpark());
    }
}
