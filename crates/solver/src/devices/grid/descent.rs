//! The peak levels at which a group of demand charges caps the imports.
//!
//! No set of charges can set prices that add up to more than their own. So one level sinks from the top, and each set
//! stops where the intervals that only its charges see have used up its price. That is the greedy method for a separable
//! convex cost over a polymatroid. Order matters only near a stop, so the rises are halved as in quickselect, and a half
//! in which nothing stops is taken whole. That takes linear time.

use std::cmp::Ordering;

use ducagrid_duca::collapsed::lanes::{max, min};

/// The most charges in a group. The descent looks at each set of them.
pub(super) const MOST_MEMBERS: usize = 6;
const SETS: usize = 1 << MOST_MEMBERS;
/// So few rises are quicker to sort than to halve.
const FEW: usize = 12;

/// A set of a group's charges, as one bit for each.
pub(super) type ChargeSet = usize;

/// Capping a block's mean below `level` takes `jump` more of a price, and `slope` more for each unit below.
#[derive(Clone, Copy)]
pub(super) struct Rise {
    pub level: f64,
    /// After the descent, as much of it as was taken.
    pub jump: f64,
    pub slope: f64,
    pub block: u32,
    seen_by: u8,
    pub is_taken: bool,
}

impl Rise {
    pub fn new(block: u32, seen_by: ChargeSet, level: f64, jump: f64, slope: f64) -> Self {
        Self { level, jump, slope, block, seen_by: seen_by as u8, is_taken: false }
    }

    fn highest_first(&self, other: &Self) -> Ordering {
        other.level.total_cmp(&self.level)
    }
}

/// The sinking level, and what each set of charges has left to pay with.
pub(super) struct Descent {
    level: f64,
    full_set: ChargeSet,
    stopped: ChargeSet,
    /// By set: its prices less those of the blocks that only its charges see, and how fast that falls with the level.
    left: [f64; SETS],
    pace: [f64; SETS],
    /// By set, the level at which all of it has stopped.
    levels: [f64; SETS],
}

impl Descent {
    /// `members` are each charge's price and its billing peak so far. Returns by set the lowest level of its charges.
    pub fn run(members: &[(f64, f64)], rises: &mut Vec<Rise>) -> [f64; SETS] {
        // A charge's billing peak stops it as an infinite price would, on a block that does not exist.
        for (member, &(_, reached)) in members.iter().enumerate() {
            rises.push(Rise::new(u32::MAX, 1 << member, reached, f64::INFINITY, 0.0));
        }
        let (full_set, mut left) = ((1 << members.len()) - 1, [0.0; SETS]);
        for set in 1..=full_set {
            left[set] = left[set & (set - 1)] + members[set.trailing_zeros() as usize].0;
        }
        let level = rises.iter().map(|rise| rise.level).fold(0.0, max);
        let mut descent = Self { level, full_set, stopped: 0, left, pace: [0.0; SETS], levels: [0.0; SETS] };
        descent.pass(rises);
        descent.levels
    }

    /// Sinks through `rises`, which are the highest of those that are left.
    fn pass(&mut self, mut rises: &mut [Rise]) {
        while rises.len() > FEW && self.stopped != self.full_set {
            let (middle, stopped) = (rises.len() / 2, self.stopped);
            let bottom = rises.select_nth_unstable_by(middle, Rise::highest_first).1.level;
            let (upper, lower) = rises.split_at_mut(middle);
            if !self.take_all(upper, bottom) {
                self.pass(upper);
            }
            rises = if self.stopped == stopped { lower } else { self.still_open(lower) };
        }
        rises.sort_unstable_by(Rise::highest_first);
        for rise in rises {
            self.sink_to(rise.level);
            if self.is_open(rise) {
                self.take(rise);
            }
        }
    }

    /// Whether a charge that sees it is still sinking.
    fn is_open(&self, rise: &Rise) -> bool {
        ChargeSet::from(rise.seen_by) & !self.stopped != 0
    }

    fn still_open<'a>(&self, rises: &'a mut [Rise]) -> &'a mut [Rise] {
        let mut count = 0;
        for index in 0..if self.stopped == self.full_set { 0 } else { rises.len() } {
            rises.swap(count, index);
            count += usize::from(self.is_open(&rises[count]));
        }
        &mut rises[..count]
    }

    /// Takes `rises` in any order and sinks to `bottom`, unless a set would stop on the way.
    fn take_all(&mut self, rises: &mut [Rise], bottom: f64) -> bool {
        let mut added = [(0.0, 0.0); SETS];
        for rise in rises.iter().filter(|rise| self.is_open(rise)) {
            let (price, pace) = &mut added[ChargeSet::from(rise.seen_by) | self.stopped];
            (*price, *pace) = (*price + rise.jump + rise.slope * (rise.level - bottom), *pace + rise.slope);
        }
        // Each set gets what its subsets have.
        for bit in (0..self.full_set.count_ones()).map(|member| 1 << member) {
            for set in (0..=self.full_set).filter(|set| set & bit != 0) {
                added[set] = (added[set].0 + added[set ^ bit].0, added[set].1 + added[set ^ bit].1);
            }
        }
        let fall = self.level - bottom;
        if !self.sets_with(0).all(|set| self.left[set] > added[set].0 + self.pace[set] * fall) {
            return false;
        }
        for set in self.sets_with(0) {
            self.left[set] -= added[set].0 + self.pace[set] * fall;
            self.pace[set] += added[set].1;
        }
        self.level = bottom;
        rises.iter_mut().for_each(|rise| rise.is_taken = self.is_open(rise));
        true
    }

    /// The sets that contain `part` and all stopped charges, and more than those alone. No other set can run out first.
    fn sets_with(&self, part: ChargeSet) -> impl Iterator<Item = ChargeSet> + use<> {
        let (least, stopped, full_set) = (part | self.stopped, self.stopped, self.full_set);
        let next = move |set: &ChargeSet| (*set < full_set).then(|| (set + 1) | least);
        std::iter::successors(Some(least), next).filter(move |set| *set != stopped)
    }

    /// The set for which `room` is least, with that room.
    fn tightest(&self, part: ChargeSet, room: impl Fn(ChargeSet) -> f64) -> (f64, ChargeSet) {
        let least = |best: (f64, ChargeSet), set| {
            if room(set) <= best.0 { (room(set), set) } else { best }
        };
        self.sets_with(part).fold((f64::INFINITY, self.full_set), least)
    }

    fn sink_to(&mut self, target: f64) {
        while self.stopped != self.full_set && self.level > target {
            let lasts = |set: ChargeSet| {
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

    /// Takes as much of its jump as its charges can pay.
    fn take(&mut self, rise: &mut Rise) {
        let (room, set) = self.tightest(rise.seen_by.into(), |set| max(self.left[set], 0.0));
        (rise.jump, rise.is_taken) = (min(rise.jump, room), true);
        for set in self.sets_with(rise.seen_by.into()) {
            self.left[set] -= rise.jump;
            self.pace[set] += rise.slope;
        }
        if rise.jump == room {
            self.stop(set);
        }
    }

    fn stop(&mut self, set: ChargeSet) {
        let is_new = |subset: &ChargeSet| subset & !set == 0 && subset & !self.stopped != 0;
        (1..=self.full_set).filter(is_new).for_each(|subset| self.levels[subset] = self.level);
        self.stopped = set;
        let frozen = self.pace[set];
        self.sets_with(0).for_each(|set| self.pace[set] -= frozen);
    }
}
