//! The exact levels of peak charges that share their intervals.
//!
//! Each charge has a level, and an interval's mean import is held to the lowest level of the charges that see it.
//! Holding it down takes a price on that mean, which rises as the level falls. No set of charges can set prices that
//! add up to more than their own. So one level sinks from the top, and each set of charges stops where the intervals
//! that only they see have used up its price. That is the greedy method for a separable convex cost over a polymatroid.

use std::ops::Range;

use crate::case::Metering;
use crate::duca::collapsed::lanes::{clamp, max, min};

/// The most charges in a group. The sweep looks at each set of them.
const MOST_MEMBERS: usize = 6;
const SETS: usize = 1 << MOST_MEMBERS;

/// A set of a group's charges, as one bit for each.
type Set = usize;

/// How a step's import falls as a surcharge on it rises.
#[derive(Clone, Copy)]
pub(super) struct Response {
    /// The import without any surcharge, and the least that it can be.
    most: f64,
    least: f64,
    /// The surcharge at which it begins to fall, and how much more each unit of the fall takes.
    gain: f64,
    stiffness: f64,
}

impl Response {
    /// Of a power that is pulled to `wanted` with this weight, within `low..=high`.
    #[inline]
    pub fn to_pull(wanted: f64, weight: f64, low: f64, high: f64) -> Self {
        let (least, stiffness) = (max(low, 0.0), 1.0 / weight);
        let most = clamp(wanted, least, max(high, 0.0));
        Self { most, least, gain: (wanted - most) * stiffness, stiffness }
    }

    /// Of a power of which each unit gains the same.
    #[inline]
    pub fn to_price(gain: f64, low: f64, high: f64) -> Self {
        let least = max(low, 0.0);
        Self { most: if gain > 0.0 { max(high, 0.0) } else { least }, least, gain, stiffness: 0.0 }
    }
}

/// From `level` downwards, holding a block's mean takes `price`, and `slope` more for each unit.
#[derive(Clone, Copy, Default)]
struct Stage {
    level: f64,
    price: f64,
    slope: f64,
}

impl Stage {
    fn price_at(&self, level: f64) -> f64 {
        if self.slope == 0.0 { self.price } else { self.price + self.slope * (self.level - level) }
    }
}

/// One interval, and the charges that see it.
struct Block {
    steps: Range<usize>,
    base: f64,
    seen_by: Set,
    /// It is never held below this: the least that any of those charges has reached.
    free: f64,
}

/// Charges whose intervals are the same wherever they meet.
pub(super) struct Group {
    /// The price of each, and what it has reached.
    members: Vec<(f64, f64)>,
    /// In order.
    blocks: Vec<Block>,
    shares: Vec<f64>,
}

/// A group's charges cost at least `constant`, plus each block's price times its planned part of the mean.
#[derive(Clone, Default)]
pub(super) struct Prices {
    pub by_block: Vec<f64>,
    pub constant: f64,
}

/// Buffers for [`Group::prices`].
#[derive(Default)]
pub(crate) struct Sweep {
    /// Each with its block. A charge's `reached` is an endless price, on a block past the last.
    events: Vec<(Stage, usize)>,
    stages: Vec<Stage>,
    /// For one block: a price, what its mean drops by there, and the change in how fast it falls from there on.
    kinks: Vec<(f64, f64, f64)>,
    pub(super) prices: Prices,
}

impl Group {
    pub fn new(steps: usize) -> Self {
        Self { members: Vec::new(), blocks: Vec::new(), shares: vec![0.0; steps] }
    }

    /// The block that shares a step with `interval`, if one does.
    fn block_at(&self, interval: &Range<usize>) -> Option<usize> {
        let index = self.blocks.partition_point(|block| block.steps.end <= interval.start);
        self.blocks.get(index).filter(|block| block.steps.start < interval.end).map(|_| index)
    }

    pub fn admits(&self, metering: &Metering) -> bool {
        let is_same = |block: &Block, steps: &Range<usize>| {
            block.steps == *steps
                && block.base == metering.base(steps)
                && self.shares[steps.clone()] == metering.shares[steps.clone()]
        };
        let fits =
            |steps: &Range<usize>| self.block_at(steps).is_none_or(|own| is_same(&self.blocks[own], steps));
        self.members.len() < MOST_MEMBERS && metering.intervals.iter().all(fits)
    }

    /// Takes in a charge that it [admits](Self::admits).
    pub fn add(&mut self, price: f64, reached: f64, metering: &Metering) {
        let (bit, mut new) = (1 << self.members.len(), Vec::with_capacity(metering.intervals.len()));
        self.members.push((price, reached));
        for steps in &metering.intervals {
            if let Some(index) = self.block_at(steps) {
                let block = &mut self.blocks[index];
                (block.seen_by, block.free) = (block.seen_by | bit, block.free.min(reached));
            } else {
                new.push(Block {
                    steps: steps.clone(),
                    base: metering.base(steps),
                    seen_by: bit,
                    free: reached,
                });
            }
        }
        self.shares.iter_mut().zip(&metering.shares).for_each(|(own, share)| *own = max(*own, *share));
        self.blocks.append(&mut new);
        self.blocks.sort_by_key(|block| block.steps.start);
    }

    /// Adds `sign` times these prices to the `cost` of each step's import.
    pub fn surcharge(&self, prices: &Prices, sign: f64, cost: &mut [f64]) {
        for (block, price) in self.blocks.iter().zip(&prices.by_block).filter(|(_, price)| **price > 0.0) {
            block.steps.clone().for_each(|step| cost[step] += sign * price * self.shares[step]);
        }
    }

    /// Leaves in `sweep.prices` the prices under which imports that respond so are best for the group's charges.
    pub fn prices(&self, response: impl Fn(usize) -> Response, sweep: &mut Sweep) {
        sweep.events.clear();
        (0..self.blocks.len()).for_each(|block| self.list_stages(block, &response, sweep));
        for (member, (_, reached)) in self.members.iter().enumerate() {
            let stage = Stage { level: *reached, price: f64::INFINITY, slope: 0.0 };
            sweep.events.push((stage, self.blocks.len() + member));
        }
        sweep
            .events
            .sort_unstable_by(|(a, _), (b, _)| b.level.total_cmp(&a.level).then(a.price.total_cmp(&b.price)));
        sweep.stages.clear();
        sweep.stages.resize(self.blocks.len() + self.members.len(), Stage::default());

        let mut descent = Descent::new(&self.members, sweep.events[0].0.level);
        for &(next, block) in &sweep.events {
            descent.sink_to(next.level);
            if descent.stopped == descent.all {
                break;
            }
            let seen_by =
                self.blocks.get(block).map_or_else(|| 1 << (block - self.blocks.len()), |own| own.seen_by);
            if seen_by & !descent.stopped != 0 {
                sweep.stages[block] = descent.enter(seen_by, sweep.stages[block], next);
            }
        }

        let Prices { by_block, constant } = &mut sweep.prices;
        let paid = self
            .members
            .iter()
            .zip(descent.levels)
            .map(|((price, reached), level)| price * (level - reached));
        *constant = paid.sum();
        by_block.clear();
        by_block.extend(self.blocks.iter().zip(&sweep.stages).map(|(block, stage)| {
            if stage.price == 0.0 && stage.slope == 0.0 {
                return 0.0;
            }
            let level = descent.lowest_of(block.seen_by);
            let price = max(stage.price_at(level), 0.0);
            *constant -= price * (level - block.base);
            price
        }));
    }

    /// Lists how the price of holding a block's mean rises, from its free mean down to its least.
    #[inline]
    fn list_stages(&self, index: usize, response: impl Fn(usize) -> Response, sweep: &mut Sweep) {
        let (block, Sweep { events, kinks, .. }) = (&self.blocks[index], sweep);
        let (mut level, mut floor) = (block.base, block.base);
        kinks.clear();
        for step in block.steps.clone().filter(|step| self.shares[*step] > 0.0) {
            let (Response { most, least, gain, stiffness }, share) = (response(step), self.shares[step]);
            (level, floor) = (level + share * most, floor + share * least);
            if most <= least || block.steps.len() == 1 && level <= block.free {
                continue;
            } else if block.steps.len() == 1 {
                events
                    .push((Stage { level, price: gain / share, slope: stiffness / (share * share) }, index));
            } else if stiffness == 0.0 {
                kinks.push((gain / share, share * (most - least), 0.0));
            } else {
                let pace = share * share / stiffness;
                kinks.extend([
                    (gain / share, 0.0, pace),
                    ((gain + stiffness * (most - least)) / share, 0.0, -pace),
                ]);
            }
        }
        if level > block.free && !kinks.is_empty() {
            kinks.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(b.2.total_cmp(&a.2)));
            let (mut pace, mut falling) = (0.0, 0);
            for (rank, &(price, drop, change)) in kinks.iter().enumerate() {
                falling += i32::from(change > 0.0) - i32::from(change < 0.0);
                pace = if falling == 0 { 0.0 } else { pace + change };
                let fall = drop + kinks.get(rank + 1).map_or(0.0, |next| pace * (next.0 - price));
                if fall > 0.0 && level > max(floor, block.free) {
                    events.push((
                        Stage { level, price, slope: if pace > 0.0 { 1.0 / pace } else { 0.0 } },
                        index,
                    ));
                    level -= fall;
                }
            }
        }
        if floor > block.free {
            events.push((Stage { level: floor, price: f64::INFINITY, slope: 0.0 }, index));
        }
    }
}

/// The sinking level, and what each set of charges has left to pay with.
struct Descent {
    level: f64,
    all: Set,
    /// The charges that have stopped, and by charge the level at which it did.
    stopped: Set,
    levels: [f64; MOST_MEMBERS],
    /// By set: its prices less those of the blocks that only its charges see, and how fast that falls with the level.
    left: [f64; SETS],
    pace: [f64; SETS],
}

impl Descent {
    fn new(members: &[(f64, f64)], level: f64) -> Self {
        let (all, mut left) = ((1 << members.len()) - 1, [0.0; SETS]);
        for set in 1..=all {
            left[set] = left[set & (set - 1)] + members[set.trailing_zeros() as usize].0;
        }
        Self { level, all, stopped: 0, levels: [0.0; MOST_MEMBERS], left, pace: [0.0; SETS] }
    }

    /// The sets that hold `part` and all stopped charges, and more than those alone. No other set can run out first.
    fn sets_with(&self, part: Set) -> impl Iterator<Item = Set> + use<> {
        let (least, stopped, all) = (part | self.stopped, self.stopped, self.all);
        let next = move |set: &Set| (*set < all).then(|| (set + 1) | least);
        std::iter::successors(Some(least), next).filter(move |set| *set != stopped)
    }

    /// The set for which `room` is least, with that room.
    fn tightest(&self, part: Set, room: impl Fn(Set) -> f64) -> (f64, Set) {
        let least = |best: (f64, Set), set: Set| if room(set) <= best.0 { (room(set), set) } else { best };
        self.sets_with(part).fold((f64::INFINITY, self.all), least)
    }

    fn sink_to(&mut self, target: f64) {
        while self.stopped != self.all && self.level > target {
            let lasts = |set: Set| {
                if self.pace[set] > 0.0 { max(self.left[set], 0.0) / self.pace[set] } else { f64::INFINITY }
            };
            let (room, set) = self.tightest(0, lasts);
            let fall = min(room, self.level - target);
            self.sets_with(0).for_each(|set| self.left[set] -= self.pace[set] * fall);
            if room > fall {
                self.level = target;
            } else {
                self.level = max(self.level - fall, target);
                self.stop(set);
            }
        }
    }

    /// Moves a block on from one stage to the `next`, as far as its charges can pay. Returns where it got to.
    fn enter(&mut self, seen_by: Set, now: Stage, next: Stage) -> Stage {
        let price = now.price_at(self.level);
        let (room, set) = self.tightest(seen_by, |set| max(self.left[set], 0.0));
        let rise = min(next.price - price, room);
        for set in self.sets_with(seen_by) {
            self.left[set] -= rise;
            self.pace[set] += next.slope - now.slope;
        }
        if rise == room {
            self.stop(set);
        }
        Stage { price: price + rise, ..next }
    }

    fn stop(&mut self, set: Set) {
        (0..MOST_MEMBERS)
            .filter(|bit| (set & !self.stopped) >> bit & 1 == 1)
            .for_each(|bit| self.levels[bit] = self.level);
        self.stopped = set;
        let frozen = self.pace[set];
        self.sets_with(0).for_each(|set| self.pace[set] -= frozen);
    }

    fn lowest_of(&self, set: Set) -> f64 {
        (0..MOST_MEMBERS)
            .filter(|bit| set >> bit & 1 == 1)
            .map(|bit| self.levels[bit])
            .fold(f64::INFINITY, min)
    }
}
