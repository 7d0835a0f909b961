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

use super::Ask;
use super::shard::Shard;
use crate::engine::Workspace;
use ducagrid_duca::collapsed::{Advance, Order};

/// An [`Order`] and an [`Ask`] that other threads can read.
#[derive(Default)]
struct Brief {
    advance: Advance,
    adopt: Option<f64>,
    propose: bool,
    prices: Vec<f64>,
    estimate: Vec<f64>,
    ask: Ask,
}

/// Keeps a value on cache lines of its own.
#[repr(align(128))]
struct Apart<T>(T);

struct Slot {
    /// The last round in which a thread took this shard.
    taken: AtomicU64,
    shard: Mutex<Shard>,
}

struct Shared {
    slots: Vec<Apart<Slot>>,
    brief: RwLock<Brief>,
    round: Apart<AtomicU64>,
    finished: Apart<AtomicUsize>,
    stop: AtomicBool,
}

/// Counts a shard as finished even if its step panics, so that the leader does not wait for ever.
struct Finish<'a>(&'a AtomicUsize);

impl Drop for Finish<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Ordering::Release);
    }
}

impl Shared {
    /// Steps each shard that no other thread has taken in this round.
    fn work(&self, round: u64, member: usize, members: usize, space: &mut Workspace) {
        let count = self.slots.len();
        // Members work in pairs, towards each other.
        let start = member.next_multiple_of(2).min(members) * count / members;
        for offset in 0..count {
            let index = if member.is_multiple_of(2) { start + offset } else { start + count - 1 - offset };
            let slot = &self.slots[index % count].0;
            let free = slot.taken.load(Ordering::Relaxed) == round - 1;
            if free
                && slot.taken.compare_exchange(round - 1, round, Ordering::AcqRel, Ordering::Relaxed).is_ok()
            {
                let _finish = Finish(&self.finished.0);
                let brief = self.brief.read().unwrap_or_else(PoisonError::into_inner);
                let Brief { advance, adopt, propose, .. } = *brief;
                let order =
                    Order { advance, adopt, propose, prices: &brief.prices, estimate: &brief.estimate };
                lock(slot).step(&order, &brief.ask, space);
            }
        }
    }

    fn serve(&self, member: usize, members: usize, steps: usize) {
        let (mut space, mut seen) = (Workspace::new(steps), 0);
        loop {
            wait(|| self.round.0.load(Ordering::Acquire) != seen || self.stop.load(Ordering::Relaxed));
            if self.stop.load(Ordering::Relaxed) {
                return;
            }
            seen = self.round.0.load(Ordering::Acquire);
            self.work(seen, member, members, &mut space);
        }
    }
}

fn lock(slot: &Slot) -> MutexGuard<'_, Shard> {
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

pub(super) struct Team {
    shared: Arc<Shared>,
    helpers: Vec<JoinHandle<()>>,
    space: Workspace,
}

impl Team {
    pub fn new(shards: Vec<Shard>, threads: Option<usize>, steps: usize) -> Self {
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        let members = if shards.len() > 1 { threads.unwrap_or_else(cores).clamp(1, shards.len()) } else { 1 };
        let slot = |shard| Apart(Slot { taken: AtomicU64::new(0), shard: Mutex::new(shard) });
        let shared = Arc::new(Shared {
            slots: shards.into_iter().map(slot).collect(),
            brief: RwLock::default(),
            round: Apart(AtomicU64::new(0)),
            finished: Apart(AtomicUsize::new(0)),
            stop: AtomicBool::new(false),
        });
        // A thread that cannot be started only leaves more shards to the others.
        let spawn = |member| {
            let shared = Arc::clone(&shared);
            let serve = move || shared.serve(member, members, steps);
            thread::Builder::new().name("solver".into()).spawn(serve).ok()
        };
        Self { helpers: (1..members).filter_map(spawn).collect(), shared, space: Workspace::new(steps) }
    }

    /// The shards, always in the same order.
    pub fn shards(&self) -> impl Iterator<Item = MutexGuard<'_, Shard>> {
        self.shared.slots.iter().map(|slot| lock(&slot.0))
    }

    pub fn step(&mut self, order: &Order, ask: &Ask) {
        let shared = &*self.shared;
        if self.helpers.is_empty() {
            return shared.slots.iter().for_each(|slot| lock(&slot.0).step(order, ask, &mut self.space));
        }
        {
            let mut brief = shared.brief.write().unwrap_or_else(PoisonError::into_inner);
            (brief.advance, brief.adopt, brief.propose) = (order.advance, order.adopt, order.propose);
            order.estimate.clone_into(&mut brief.estimate);
            if ask.measure.is_some() {
                order.prices.clone_into(&mut brief.prices);
            }
            brief.ask.clone_from(ask);
        }
        shared.finished.0.store(0, Ordering::Relaxed);
        let round = shared.round.0.fetch_add(1, Ordering::Release) + 1;
        shared.work(round, 0, self.helpers.len() + 1, &mut self.space);
        wait(|| shared.finished.0.load(Ordering::Acquire) == shared.slots.len());
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        // The helpers end by themselves. Were the last of them to free the units, it would hold up the
        // allocator while this thread builds the result.
        for slot in &self.shared.slots {
            slot.0.shard.lock().unwrap_or_else(PoisonError::into_inner).units.clear();
        }
        self.shared.stop.store(true, Ordering::Relaxed);
        self.helpers.iter().for_each(|helper| helper.thread().unpark());
    }
}
