//! What each step costs, for each set of running units and each change in the state of charge.

use std::borrow::Cow;

use super::model::{CommittableUnit, MeritModel};
use super::step_cost::{Breakpoint, StepCost};
use crate::devices::{CommitmentState, OfferCurve, StorageModel};

/// The most units whose patterns are sought together. The work doubles with each.
pub const MOST_FREE: usize = 4;

pub struct CostTable<'a> {
    pub model: &'a MeritModel,
    /// The units that may change, and by unit and step, the patterns that the others keep.
    pub free: Vec<usize>,
    pub patterns: &'a [Vec<bool>],
    /// By step and set of running units, in which the first free unit is the lowest bit, and then by direction.
    costs: Vec<Vec<StepCost>>,
    /// With the start and stop costs of the units that are not free.
    pub constant: f64,
}

impl<'a> CostTable<'a> {
    pub fn new(model: &'a MeritModel, free: Vec<usize>, patterns: &'a [Vec<bool>]) -> Self {
        let fixed = || model.units.iter().enumerate().filter(|(index, _)| !free.contains(index));
        let paths = fixed().map(|(index, unit)| unit.rules.follow(&patterns[index]));
        let switching: f64 = paths.map(|path| path.map_or(f64::INFINITY, |path| path.cost)).sum();
        let mut costs = Vec::new();
        for (step, offers) in model.steps.iter().enumerate() {
            let running = fixed().filter(|(index, _)| patterns[*index][step]).map(|(_, unit)| unit);
            let (generators, converters): (Vec<_>, Vec<_>) = running.partition(|unit| unit.gives_reserve);
            let base =
                OfferCurve::sum(generators.iter().map(|unit| &unit.offers[step]).chain([&offers.always_on]));
            let headroom = offers.headroom + generators.iter().map(|unit| unit.ratings[step]).sum::<f64>();
            for set in 0..1_usize << free.len() {
                let (mut generators, mut converters) = (Vec::new(), converters.clone());
                for (_, &index) in free.iter().enumerate().filter(|(bit, _)| set >> bit & 1 == 1) {
                    match &model.units[index] {
                        unit if unit.gives_reserve => generators.push((index, &unit.offers[step])),
                        converter => converters.push(converter),
                    }
                }
                let headroom = headroom
                    + generators.iter().map(|(index, _)| model.units[*index].ratings[step]).sum::<f64>();
                let converted = converters.iter().map(|unit| &unit.offers[step]);
                let with_converted = |other| OfferCurve::sum(converted.clone().chain([other]));
                let others = match converters.is_empty() {
                    true => Cow::from(&offers.others),
                    false => offers.others.iter().map(with_converted).collect(),
                };
                let joint = model.joint_offer(step, &generators, &base);
                costs.push(model.step_costs(step, joint, &others, headroom));
            }
        }
        Self { model, free, patterns, costs, constant: model.constant + switching }
    }

    pub fn all_free(model: &'a MeritModel) -> Self {
        Self::new(model, (0..model.units.len()).collect(), &[])
    }

    pub fn free_units(&self) -> impl Iterator<Item = &'a CommittableUnit> {
        self.free.iter().map(|unit| &self.model.units[*unit])
    }

    pub fn costs(&self, step: usize, set: usize) -> &[StepCost] {
        &self.costs[(step << self.free.len()) + set]
    }

    pub fn steps(&self) -> usize {
        self.model.steps.len()
    }
}

/// The set of the units that are on.
pub fn running_set(states: &[CommitmentState]) -> usize {
    states.iter().rev().fold(0, |set, state| 2 * set + usize::from(state.on))
}

impl MeritModel {
    /// The sum of `base` and of some units' offers, as far as their lines can carry those.
    fn joint_offer(&self, step: usize, units: &[(usize, &OfferCurve)], base: &OfferCurve) -> OfferCurve {
        if self.bottlenecks.is_empty() {
            return OfferCurve::sum(units.iter().map(|(_, offer)| *offer).chain([base]));
        }
        let mut groups: Vec<_> =
            units.iter().map(|&(unit, offer)| (1_usize << unit, offer.clone())).collect();
        for bottleneck in &self.bottlenecks {
            let behind: Vec<_> = groups.extract_if(.., |(set, _)| *set & !bottleneck.units == 0).collect();
            let mut sum = OfferCurve::sum(behind.iter().map(|(_, offer)| offer));
            sum.charge_above(bottleneck.most[step].max(sum.low), f64::INFINITY);
            groups.push((behind.iter().map(|(set, _)| set).sum(), sum));
        }
        OfferCurve::sum(groups.iter().map(|(_, offer)| offer).chain([base]))
    }

    /// By direction. `generators` keep the reserve by themselves up to the power `headroom`. The `others` give none.
    fn step_costs(
        &self,
        step: usize,
        mut generators: OfferCurve,
        others: &[OfferCurve],
        headroom: f64,
    ) -> Vec<StepCost> {
        let Some(pool) = &self.pool else {
            generators
                .charge_above(headroom + self.tolerance, self.reserve_penalty.min(self.imbalance_penalty));
            let balanced = |(direction, other): (usize, &OfferCurve)| {
                let total = OfferCurve::sum([&generators, other]);
                let mut point = Breakpoint { reserve_gap: 0.0, ..Breakpoint::of(&total, 0.0) };
                point.cost +=
                    self.imbalance_penalty * (total.low.max(-total.high()) - self.tolerance).max(0.0);
                StepCost { direction, points: vec![point] }
            };
            return others.iter().enumerate().map(balanced).collect();
        };
        let by_energy = pool.reserve_rate[step] * (pool.hard[1][step] - pool.reserve_base[step]);
        let pool_reserve = by_energy.min(pool.reserve_rating[step] - pool.low[step]).max(0.0);
        generators.charge_above(headroom + pool_reserve + self.tolerance, self.reserve_penalty);
        let with_pool = |(direction, other): (usize, &OfferCurve)| {
            let mut other = other.clone();
            if pool.reserve_rate[step] > 0.0 && self.reserve_penalty.is_infinite() {
                // Whatever the generators and the pool give together comes off their joint reserve.
                other.cut_below(-headroom - pool.reserve_rating[step] - self.tolerance);
            }
            let (total, used) = match (&self.converter, OfferCurve::sum([&generators, &other])) {
                (Some(converter), total) => converter.pass(step, &total, self.tolerance)?,
                (None, total) => (total, 0.0),
            };
            let points = self.breakpoints(step, pool, &total, generators.low - headroom + used, pool_reserve);
            points.first()?.cost.is_finite().then_some(StepCost { direction, points })
        };
        others.iter().enumerate().filter_map(with_pool).collect()
    }

    /// The pool takes what `offer` gives. At its least power, the reserve lacks `gap`. The pool can give up to `most`.
    fn breakpoints(
        &self,
        step: usize,
        pool: &StorageModel,
        offer: &OfferCurve,
        gap: f64,
        most: f64,
    ) -> Vec<Breakpoint> {
        let (from, to) = (offer.low.max(-pool.high[step]), offer.high().min(-pool.low[step]));
        if from > to + self.tolerance {
            return Vec::new();
        }
        let mut powers = vec![from];
        powers.extend(offer.ends().chain([0.0]).filter(|end| from < *end && *end < to));
        powers.extend((to > from).then_some(to));
        powers.sort_by(f64::total_cmp);
        powers.dedup();
        let charging_at = |power: f64| {
            let point = Breakpoint::of(offer, power);
            let cost = point.cost
                + pool.cycle_cost * pool.lengths[step] * (-power).max(0.0)
                + self.pool_price[step] * power;
            let reserve_gap = (gap + point.reserve_gap).clamp(-1e100, most);
            Breakpoint { change: pool.change(step, -power), cost, reserve_gap, ..point }
        };
        powers.into_iter().map(charging_at).collect()
    }
}
