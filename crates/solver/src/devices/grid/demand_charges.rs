//! All demand charges and tiers of a grid connection, as surcharges on its imports.
//!
//! A demand tier is one more charge on the same meter. An energy tier is a charge whose one interval is its window.
//!
//! Charges that share their intervals form a [`ChargeGroup`], whose prices are found exactly. Where groups overlap, as
//! a quarter-hour's peak does with an hour's, they take turns until their prices settle. That is block coordinate
//! ascent on the dual, so the prices give a valid lower bound after any turn.

use std::cmp::Reverse;
use std::ops::Range;

use super::group::{BlockPrices, ChargeGroup, GroupScratch, ImportResponse};
use super::stride::Stride;
use crate::devices::{OfferCurve, PeakTerm};
use ducagrid_duca::collapsed::lanes::{largest, max, min};
use ducagrid_model::{Grid, Metering, TimeGrid, UnionFind};

/// Turns end once no price moves by more than this share of the charges' prices, or `SETTLED_SHARE_OF_FIRST` of its move in
/// the first turn. So a proximal step's error shrinks as the iteration settles, which is all that convergence needs.
const SETTLED: f64 = 1e-10;
const SETTLED_SHARE_OF_FIRST: f64 = 0.3;
/// The most intervals that the turns of one proximal step look at. The next one goes on from where they got to.
const MOST_WORK: usize = 100_000;

struct MeteredCharge {
    price: f64,
    reached: f64,
    metering: Metering,
    is_peak: bool,
    /// Whether its rise is a new billing peak.
    is_billed: bool,
}

pub(super) struct DemandCharges {
    /// Demand charges come before tiers, and those that see the most steps first.
    charges: Vec<MeteredCharge>,
    /// Each with its prices in the last proximal step.
    groups: Vec<(ChargeGroup, BlockPrices)>,
    /// By group, for those that have only energy tiers.
    strides: Vec<Option<Stride>>,
    groups_overlap: bool,
}

impl DemandCharges {
    /// `scale` turns a charge's price into a rate. Declining blocks are left to the search.
    pub fn new(grid: &Grid, horizon: &TimeGrid, scale: f64) -> Self {
        let (mut charges, dt) = (Vec::new(), horizon.mean_hours());
        for charge in grid.charges() {
            let metering = charge.metering(horizon);
            let piece = |(price, reached)| MeteredCharge {
                price: scale * price,
                reached,
                metering: metering.clone(),
                is_peak: true,
                is_billed: charge.advisory != Some(true),
            };
            charges.extend(charge.pieces().map(piece));
        }
        charges.extend(grid.tiers.iter().filter(|tier| tier.allowance() > 0.0).map(|tier| MeteredCharge {
            price: scale * dt * tier.price,
            reached: tier.allowance() / dt,
            metering: tier.metering(horizon),
            is_peak: false,
            is_billed: false,
        }));
        let matters = |charge: &MeteredCharge| charge.price > 0.0 && !charge.metering.intervals.is_empty();
        charges.retain(matters);
        let seen = |charge: &MeteredCharge| charge.metering.intervals.iter().map(Range::len).sum::<usize>();
        charges.sort_by_key(|charge| Reverse((charge.is_peak, seen(charge))));
        Self::grouped(charges)
    }

    /// Each charge joins the first group that admits it, of those that shared steps connect it with.
    fn grouped(charges: Vec<MeteredCharge>) -> Self {
        let mut connected = UnionFind::new(charges.len());
        for step in 0..charges.get(1).map_or(0, |second| second.metering.shares.len()) {
            let mut seeing = (0..charges.len()).filter(|charge| charges[*charge].metering.shares[step] > 0.0);
            let Some(first) = seeing.next() else { continue };
            seeing.for_each(|other| _ = connected.join(first, other));
        }
        let (mut groups, mut groups_overlap) = (Vec::<(usize, ChargeGroup)>::new(), false);
        let mut strides = Vec::new();
        for (index, MeteredCharge { price, reached, metering, is_peak, .. }) in charges.iter().enumerate() {
            let part = connected.root(index);
            let joined = groups.iter().position(|(other, group)| *other == part && group.admits(metering));
            let joined = joined.unwrap_or_else(|| {
                groups_overlap |= groups.iter().any(|(other, _)| *other == part);
                groups.push((part, ChargeGroup::new(metering.shares.len())));
                groups.len() - 1
            });
            groups[joined].1.add(*price, *reached, metering);
            strides.resize(groups.len(), (!is_peak).then(Stride::default));
            strides[joined].iter_mut().for_each(|stride| stride.most += price);
        }
        let groups = groups.into_iter().map(|(_, group)| (group, BlockPrices::default())).collect();
        Self { charges, groups, strides, groups_overlap }
    }

    /// What new billing peaks cost, and what the other charges do.
    pub fn cost(&self, power: &[f64]) -> [f64; 2] {
        let cost =
            |charge: &MeteredCharge| charge.price * max(charge.metering.highest(power) - charge.reached, 0.0);
        [true, false].map(|is_billed| {
            self.charges.iter().filter(|charge| charge.is_billed == is_billed).map(cost).sum()
        })
    }

    pub fn sunk(&self) -> f64 {
        self.charges
            .iter()
            .filter(|charge| charge.is_billed)
            .map(|charge| charge.price * charge.reached)
            .sum()
    }

    /// No unit of power in any step changes their cost by more.
    pub fn steepest(&self) -> f64 {
        let share =
            |charge: &MeteredCharge| if charge.is_peak { 1.0 } else { largest(&charge.metering.shares) };
        self.charges.iter().map(|charge| charge.price * share(charge)).sum()
    }

    /// Raises the `cost` of each step's import so that the best import at that cost is the best under the charges.
    /// `response` tells how a step's import responds at a cost.
    pub fn price_for_step(
        &mut self,
        cost: &mut [f64],
        response: impl Fn(usize, f64) -> ImportResponse,
        scratch: &mut GroupScratch,
    ) {
        if self.groups.is_empty() {
            return;
        }
        let intervals: usize = self.charges.iter().map(|charge| charge.metering.intervals.len()).sum();
        let turns = if self.groups_overlap { (MOST_WORK / intervals).max(2) } else { 1 };
        let mut settled = SETTLED * self.steepest();
        self.add_last_prices(cost);
        self.strides.iter_mut().flatten().for_each(Stride::restart);
        let has_tiers = self.strides.iter().any(Option::is_some);
        for turn in 0..turns {
            for ((group, last), stride) in self.groups.iter_mut().zip(&self.strides) {
                if let Some(lead) = stride.and_then(|stride| stride.lead()) {
                    group.surcharge(last, -1.0, cost);
                    last.by_block[0] += lead;
                    group.surcharge(last, 1.0, cost);
                }
            }
            let mut moved = 0.0;
            for ((group, last), stride) in self.groups.iter_mut().zip(&mut self.strides) {
                take_turn(group, self.groups_overlap.then_some(last), cost, &response, scratch);
                if self.groups_overlap {
                    let before = last.by_block.iter().chain(std::iter::repeat(&0.0));
                    let changes = scratch.prices.by_block.iter().zip(before).map(|(new, old)| new - old);
                    moved = changes.map(f64::abs).fold(moved, max);
                    if let Some((stride, before)) = stride.as_mut().zip(last.by_block.first()) {
                        moved = max(moved, stride.follow(*before, scratch.prices.by_block[0]));
                    }
                    std::mem::swap(last, &mut scratch.prices);
                }
            }
            // A tier's first move may be tiny, and yet begin a long way.
            if moved <= settled && !(has_tiers && turn == 0 && moved > 0.0) {
                break;
            } else if turn == 0 {
                settled = max(settled, SETTLED_SHARE_OF_FIRST * moved);
            }
        }
    }

    /// The same with one turn for each group. The charges cost at least that rise times the imports, plus what it returns.
    pub fn price_for_bound(
        &self,
        cost: &mut [f64],
        response: impl Fn(usize, f64) -> ImportResponse,
        scratch: &mut GroupScratch,
    ) -> f64 {
        self.add_last_prices(cost);
        let constant = |(group, last): &(ChargeGroup, BlockPrices)| {
            take_turn(group, self.groups_overlap.then_some(last), cost, &response, scratch);
            scratch.prices.constant
        };
        self.groups.iter().map(constant).sum()
    }

    fn add_last_prices(&self, cost: &mut [f64]) {
        if self.groups_overlap {
            self.groups.iter().for_each(|(group, last)| group.surcharge(last, 1.0, cost));
        }
    }

    /// Adds a lower bound on its part of the charges to each step's offer of `imports`, and returns the constant part.
    ///
    /// A peak is at least any weighted mean of its intervals. They weigh by their `pressure`: how far their prices pass
    /// the tariff. A narrow charge explains that pressure first, and the wider ones get what is left.
    pub fn charge_offers(&self, imports: &mut [OfferCurve], pressure: &[f64]) -> f64 {
        let (mut unexplained, mut constant) = (pressure.to_vec(), 0.0);
        for MeteredCharge { price, reached, metering, .. } in self.charges.iter().rev() {
            let Metering { intervals, shares, .. } = metering;
            let by_interval = |pressure: &[f64]| -> Vec<f64> {
                let counted = |steps: &Range<usize>| steps.clone().filter(|step| shares[*step] > 0.0);
                intervals.iter().map(|steps| counted(steps).map(|step| pressure[step]).sum()).collect()
            };
            let left = by_interval(&unexplained);
            let weights = if left.iter().any(|weight| *weight > 0.0) { left } else { by_interval(pressure) };
            let total: f64 = weights.iter().sum();
            for (interval, weight) in intervals.iter().zip(weights).filter(|(_, weight)| *weight > 0.0) {
                let (mut part, room) = (price * weight / total, reached - metering.base(interval));
                if let [share] = shares[interval.clone()] {
                    imports[interval.start].charge_above(room / share, part * share);
                } else {
                    // Offers cannot tell when a mean of several steps passes a level, so all of it is priced.
                    part = min(part, weight);
                    interval.clone().for_each(|step| imports[step].charge_above(0.0, part * shares[step]));
                    constant -= part * room;
                }
                for step in interval.clone() {
                    unexplained[step] = max(unexplained[step] - part * shares[step], 0.0);
                }
            }
        }
        constant
    }

    /// The index of the charge with the highest price, of those whose peak imports up to `high` can raise.
    fn dearest_index(&self, high: &[f64]) -> Option<usize> {
        let can_rise = |(_, charge): &(usize, &MeteredCharge)| {
            charge.is_peak && charge.metering.highest(high) > charge.reached
        };
        let open = self.charges.iter().enumerate().filter(can_rise);
        open.max_by(|a, b| a.1.price.total_cmp(&b.1.price)).map(|(index, _)| index)
    }

    pub fn dearest(&self, high: &[f64]) -> Option<PeakTerm> {
        let MeteredCharge { price, reached, metering, .. } = &self.charges[self.dearest_index(high)?];
        let is_by_step = metering.intervals.iter().all(|interval| interval.len() == 1);
        Some(PeakTerm { price: *price, reached: *reached, highest: metering.highest(high), is_by_step })
    }

    /// Takes that charge out. Returns each step that it saw, with the steady import that keeps its peak to `level`.
    pub fn replace_dearest_by_limits(&mut self, level: f64, high: &[f64]) -> Vec<(usize, f64)> {
        let Some(index) = self.dearest_index(high) else { return Vec::new() };
        let metering = self.charges.remove(index).metering;
        *self = Self::grouped(std::mem::take(&mut self.charges));
        let limit = |step: usize| {
            let interval = metering.interval_of(step)?;
            Some((step, (level - metering.base(interval)) / metering.weight(interval)))
        };
        (0..high.len()).filter_map(limit).collect()
    }
}

/// Puts a group's best prices into `cost`, in place of its `last` ones if those are in it.
fn take_turn(
    group: &ChargeGroup,
    last: Option<&BlockPrices>,
    cost: &mut [f64],
    response: impl Fn(usize, f64) -> ImportResponse,
    scratch: &mut GroupScratch,
) {
    last.into_iter().for_each(|last| group.surcharge(last, -1.0, cost));
    group.prices(|step| response(step, cost[step]), scratch);
    group.surcharge(&scratch.prices, 1.0, cost);
}
