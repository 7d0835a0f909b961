//! The part of an agent that makes decisions in the iteration.
//!
//! Costs here are rates: money per hour, summed over the steps. So the prices of the shared rows
//! are money per energy as they stand. Energy is counted in power times steps.

use serde::{Deserialize, Serialize};

use super::grid::Sweep;
use super::valley::Valley;
use super::{Curve, Offer, Point, Stock, Switched, Wish};
use ducagrid_duca::collapsed::lanes::LANES;

/// The outside forces on a device: `Σ (power − target)² / (2·weight) + emission_price·emissions`.
///
/// The form `a·p²/2 + b·p` has `weight = 1/a` and `target = −b/a`.
#[derive(Clone, Copy)]
pub struct Pull<'a> {
    pub target: &'a [f64],
    /// Positive.
    pub weight: &'a [f64],
    /// One for each step, also where no cap applies.
    pub emission_price: &'a [f64],
}

/// What a schedule costs, and what it gives up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    /// With the price of what is given up.
    pub cost: f64,
    /// The sum of the absolute costs.
    pub turnover: f64,
    pub unserved: f64,
    pub missed_targets: f64,
    /// The most that charging and discharging at once could still gain, where it is not allowed.
    pub temptation: f64,
}

impl Tally {
    pub fn pay(&mut self, cost: f64) {
        self.cost += cost;
        self.turnover += cost.abs();
    }
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.cost += other.cost;
        self.turnover += other.turnover;
        self.unserved += other.unserved;
        self.missed_targets += other.missed_targets;
        self.temptation += other.temptation;
    }
}

/// A step in which a device supplies and draws at once, or would gain by it.
#[derive(Clone, Copy, Debug)]
pub struct Overlap {
    pub step: usize,
    pub supply: f64,
    pub draw: f64,
    /// The part of the step that it would have to spend supplying.
    pub share: f64,
}

impl Overlap {
    /// The power that goes both ways.
    pub fn mixed(&self) -> f64 {
        self.supply.min(self.draw)
    }
}

/// The sizes of a device's marginal costs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slopes {
    /// A price at which it might be the marginal unit. 0 if it has none.
    pub typical: f64,
    /// No unit of power in any step changes its cost by more.
    pub steepest: f64,
}

/// How hard to work for a bound. Every effort gives a true one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Effort {
    /// May reuse the last step's inner prices. Tight only once the iteration has settled.
    Quick,
    /// The dual function itself.
    Exact,
}

/// Steps up to `end`, in which a store touches no bound until the last.
#[derive(Clone, Copy, Debug)]
pub(super) struct Segment {
    pub end: usize,
    /// The worth of energy in the last step.
    pub worth: f64,
    pub full: bool,
}

/// Buffers that devices share, so that a step allocates nothing.
#[derive(Default)]
pub struct Scratch {
    pub(super) rows: [Vec<f64>; 4],
    pub(super) order: Vec<usize>,
    pub(super) curves: [Curve; 3],
    pub(super) valley: Valley,
    pub(super) sweep: Sweep,
    pub(super) thresholds: Vec<[f64; 4]>,
    pub(super) segments: Vec<Segment>,
    /// The parts of a store's curves that lie on cushions, and where each step's part begins.
    pub(super) cushioned: (Vec<Point>, Vec<usize>),
}

impl Scratch {
    pub fn new(steps: usize) -> Self {
        let padded = steps + LANES;
        Self { rows: std::array::from_fn(|_| vec![0.0; padded]), ..Self::default() }
    }
}

/// The part of an agent that makes decisions. Slices hold one number for each step. A device with a
/// [`Term::Second`](super::Term::Second) has a second decision, which follows its power in each of them.
pub trait Device: Send {
    /// The least and the greatest power. Both are finite.
    fn range(&self) -> (&[f64], &[f64]);

    /// Tells the device that no balanced plan has it outside this range. A limit drawn from it
    /// should stay `margin` further out, or it would bind and blur the prices. False if that
    /// leaves it no schedule.
    fn narrow(&mut self, _low: &[f64], _high: &[f64], _margin: f64) -> bool {
        true
    }

    /// Writes the power that minimises its cost plus the pull, within its limits.
    fn step(&mut self, pull: &Pull, power: &mut [f64], scratch: &mut Scratch);

    /// The cost of the last step's power.
    fn tally(&self, power: &[f64]) -> Tally;

    /// A lower bound on `cost − price·power + emission_price·emissions` over its limits.
    /// Emission prices are not negative.
    fn bound(&self, price: &[f64], emission_price: &[f64], effort: Effort, scratch: &mut Scratch) -> f64;

    fn slopes(&self) -> Slopes;

    /// The time that a step takes, relative to a closed form.
    fn work(&self) -> usize {
        1
    }

    /// As of the last step.
    fn overlaps(&self, _power: &[f64]) -> Vec<Overlap> {
        Vec::new()
    }

    fn switched(&self) -> Option<&Switched> {
        None
    }

    /// The dearest of its charges on a peak that can still rise, if it has any.
    fn peak(&self) -> Option<Peak> {
        None
    }

    /// Takes that charge out of its offers, which then end at `level`.
    fn keep_below(&mut self, _level: f64) {}

    /// One that is switched chooses its own pattern. Returns that, and the power that goes with it.
    fn choose(&self, _wish: &Wish) -> Option<(Vec<bool>, Vec<f64>)> {
        None
    }

    /// Whether it is proven that no pattern keeps all its own limits. That takes time, so it is asked only
    /// once a search has found none.
    fn has_no_pattern(&self) -> bool {
        false
    }

    /// Like [`Device::bound`], but only for the schedules that keep its rules of on and off.
    fn switched_bound(&self, price: &[f64], emission_price: &[f64], scratch: &mut Scratch) -> f64 {
        self.bound(price, emission_price, Effort::Exact, scratch)
    }

    /// By step, what its power costs less what it earns at these prices, with the limits that join steps
    /// left out or priced. So no schedule costs less. One that is switched offers what it has while on. One
    /// that must choose a direction has an offer for each. None if those limits are all that matters.
    /// The offers of a second decision follow those of the power.
    fn offers(&self, _price: &[f64], _emission_price: &[f64]) -> Option<Vec<Vec<Offer>>> {
        None
    }

    fn stock(&self) -> Option<Stock> {
        None
    }
}

/// A `price` for each unit by which the highest power passes what is `reached` already.
#[derive(Clone, Copy)]
pub struct Peak {
    pub price: f64,
    pub reached: f64,
    /// The most that the peak can be, which is above that.
    pub highest: f64,
    /// Whether it is that of single steps. If it is a mean of several, a limit on each bars plans that keep it too.
    pub is_by_step: bool,
}
