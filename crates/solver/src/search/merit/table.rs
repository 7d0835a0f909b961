//! What each step costs, for each set of running units and each change in the store's energy.

use super::{Merit, Unit};
use crate::devices::{Offer, Phase, Stock};

/// The most units whose patterns are sought together.
pub const MOST_FREE: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Corner {
    /// In the store's energy.
    pub change: f64,
    pub cost: f64,
    pub emitted: f64,
    /// The reserve that the generators leave for the store to hold.
    pub lacking: f64,
}

/// A step's cost by rising change. It is convex on each side of no change.
pub(super) struct Line {
    /// Which of the stage's offers it is made from.
    pub direction: usize,
    pub corners: Vec<Corner>,
}

impl Line {
    pub fn at(&self, change: f64) -> Corner {
        let next = self.corners.partition_point(|corner| corner.change < change);
        let (left, right) =
            (self.corners[next.saturating_sub(1)], self.corners[next.min(self.corners.len() - 1)]);
        let share = if right.change > left.change {
            (change - left.change) / (right.change - left.change)
        } else {
            0.0
        };
        let between = |left: f64, right: f64| left + share * (right - left);
        Corner {
            change,
            cost: between(left.cost, right.cost),
            emitted: between(left.emitted, right.emitted),
            lacking: between(left.lacking, right.lacking),
        }
    }
}

pub struct Table<'a> {
    pub merit: &'a Merit,
    /// The units that may change, and by unit and step, the pattern that the others keep.
    pub(super) free: Vec<usize>,
    pub(super) pattern: &'a [Vec<bool>],
    /// By step and set, in which the first free unit is the lowest bit.
    lines: Vec<Vec<Line>>,
    /// With what the others pay for switching.
    pub(super) constant: f64,
}

impl<'a> Table<'a> {
    pub fn new(merit: &'a Merit, free: Vec<usize>, pattern: &'a [Vec<bool>]) -> Self {
        let held = || (0..merit.units.len()).filter(|unit| !free.contains(unit));
        let switching = |unit: usize| {
            merit.units[unit].switch.follow(&pattern[unit]).map_or(f64::INFINITY, |own| own.cost)
        };
        let (constant, mut lines) = (merit.constant + held().map(switching).sum::<f64>(), Vec::new());
        for (step, stage) in merit.stages.iter().enumerate() {
            let running = || held().filter(|unit| pattern[*unit][step]).map(|unit| &merit.units[unit]);
            let (holding, others): (Vec<_>, Vec<_>) = running().partition(|unit| unit.holds_reserve);
            let base = Offer::sum(holding.iter().map(|unit| &unit.offers[step]).chain([&stage.firm]));
            let spare = stage.spare + holding.iter().map(|unit| unit.rating(step)).sum::<f64>();
            for set in 0..1_usize << free.len() {
                let members =
                    free.iter().enumerate().filter(|(bit, _)| set >> bit & 1 == 1).map(|(_, unit)| *unit);
                let (mut own, mut converters) = (Vec::new(), others.clone());
                for unit in members {
                    match &merit.units[unit] {
                        Unit { holds_reserve: true, offers, .. } => own.push((unit, &offers[step])),
                        converter => converters.push(converter),
                    }
                }
                let spare = spare + own.iter().map(|own| own.1.high()).sum::<f64>();
                let rest = stage.rest_with(converters.iter().map(|unit| &unit.offers[step]));
                lines.push(merit.lines(step, (merit.joint(step, &own, &base), &rest), spare));
            }
        }
        Self { merit, free, pattern, lines, constant }
    }

    pub fn of_all(merit: &'a Merit) -> Self {
        Self::new(merit, (0..merit.units.len()).collect(), &[])
    }

    pub(super) fn units(&self) -> impl Iterator<Item = &'a Unit> {
        self.free.iter().map(|unit| &self.merit.units[*unit])
    }

    pub(super) fn lines(&self, step: usize, set: usize) -> &[Line] {
        &self.lines[(step << self.free.len()) + set]
    }

    pub(super) fn steps(&self) -> usize {
        self.merit.stages.len()
    }
}

/// The set of the units that are on.
pub(super) fn set_of(phases: &[Phase]) -> usize {
    phases.iter().rev().fold(0, |set, phase| 2 * set + usize::from(phase.on))
}

/// An offer at the power nearest to `given`. `lacking` is the reserve that this uses beyond its least power.
pub(super) fn corner(offer: &Offer, given: f64) -> Corner {
    let mut corner = Corner { change: 0.0, cost: offer.cost, emitted: offer.emitted, lacking: 0.0 };
    let mut left = given - offer.low;
    for rung in &offer.rungs {
        if left <= 0.0 {
            break;
        }
        let width = rung.width.min(left);
        left -= width;
        corner.cost += width * rung.slope;
        corner.emitted += width * rung.emits;
        corner.lacking += if rung.uses_reserve { width } else { 0.0 };
    }
    corner
}

impl Merit {
    /// The sum of `base` and of some units' offers, as far as those get through their lines.
    fn joint(&self, step: usize, units: &[(usize, &Offer)], base: &Offer) -> Offer {
        if self.bottlenecks.is_empty() {
            return Offer::sum(units.iter().map(|own| own.1).chain([base]));
        }
        let mut groups: Vec<(usize, Offer)> =
            units.iter().map(|(unit, offer)| (1 << unit, (*offer).clone())).collect();
        for bottleneck in &self.bottlenecks {
            let behind: Vec<_> = groups.extract_if(.., |group| group.0 & !bottleneck.units == 0).collect();
            let mut sum = Offer::sum(behind.iter().map(|group| &group.1));
            sum.charge_above(bottleneck.most[step].max(sum.low), f64::INFINITY);
            groups.push((behind.iter().map(|group| group.0).sum(), sum));
        }
        Offer::sum(groups.iter().map(|group| &group.1).chain([base]))
    }

    /// `generators` keep the reserve by themselves up to the power `spare`. The `rest` holds none.
    fn lines(&self, step: usize, (mut generators, rest): (Offer, &[Offer]), spare: f64) -> Vec<Line> {
        let Some(stock) = &self.stock else {
            generators.charge_above(spare + self.slack, self.reserve_price.min(self.penalty));
            let line = |(direction, rest): (usize, &Offer)| {
                let all = Offer::sum([&generators, rest]);
                let mut corner = Corner { lacking: 0.0, ..corner(&all, 0.0) };
                corner.cost += self.penalty * (all.low.max(-all.high()) - self.slack).max(0.0);
                Line { direction, corners: vec![corner] }
            };
            return rest.iter().enumerate().map(line).collect();
        };
        let by_energy = stock.reserve_rate * (stock.firm[1][step] - stock.reserve_base[step]);
        let most_held = by_energy.min(stock.reserve_rating[step] - stock.low[step]).max(0.0);
        generators.charge_above(spare + most_held + self.slack, self.reserve_price);
        let line = |(direction, rest): (usize, &Offer)| {
            let mut rest = rest.clone();
            if stock.reserve_rate > 0.0 && self.reserve_price.is_infinite() {
                // Whatever the generators and the store give together comes off their joint reserve.
                rest.cut_below(-spare - stock.reserve_rating[step] - self.slack);
            }
            let (others, used) = match (&self.crossing, Offer::sum([&generators, &rest])) {
                (Some(crossing), others) => crossing.pass(step, &others, self.slack)?,
                (None, others) => (others, 0.0),
            };
            let corners = self.corners(step, stock, &others, (generators.low - spare + used, most_held));
            corners.first().is_some_and(|first| first.cost.is_finite()).then_some(Line { direction, corners })
        };
        rest.iter().enumerate().filter_map(line).collect()
    }

    /// The store takes what `others` give. At their least, the reserve lacks `first`, of which it can hold `most`.
    fn corners(&self, step: usize, stock: &Stock, others: &Offer, (first, most): (f64, f64)) -> Vec<Corner> {
        let (from, to) = (others.low.max(-stock.high[step]), others.high().min(-stock.low[step]));
        if from > to + self.slack {
            return Vec::new();
        }
        let mut ends = vec![from];
        ends.extend(others.ends().filter(|end| from < *end && *end < to));
        ends.extend((from < 0.0 && 0.0 < to).then_some(0.0).into_iter().chain((to > from).then_some(to)));
        ends.sort_by(f64::total_cmp);
        ends.dedup();
        let with_store = |given: f64| {
            let own = corner(others, given);
            let cost = own.cost + stock.cycle_cost * (-given).max(0.0) + self.store_price[step] * given;
            Corner {
                change: stock.change(-given),
                cost,
                lacking: (first + own.lacking).clamp(-1e100, most),
                ..own
            }
        };
        ends.into_iter().map(with_store).collect()
    }
}
