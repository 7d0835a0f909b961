//! How a flexible load that switches chooses when to run.

use std::ops::Range;

use crate::devices::{Cheapest, Mode, Setup, Switched, Way, Wish};
use ducagrid_duca::collapsed::lanes::{clamp, largest, max, min};
use ducagrid_model::FlexibleLoad;

/// The energy taken so far is followed in at most so many bands.
const MOST_BANDS: usize = 48;
/// Bounds the proof that a need is missed, in needs times steps.
const MOST_CHECKED: usize = 200_000;
/// A need counts as met within this share of it.
const ROUNDING: f64 = 1e-12;

pub(super) struct Switching {
    pub switched: Switched,
    /// By step, the least and the most that it takes while on. Energy is counted in power times steps.
    least: Vec<f64>,
    most: Vec<f64>,
    /// Each need's steps and amount, and by step, the need that it belongs to.
    needs: Vec<(Range<usize>, f64)>,
    need_of: Vec<Option<usize>>,
    /// By how much it may pass a need, and on a bad day, the price of passing it by more.
    spare: f64,
    overflow_price: Option<f64>,
}

impl Switching {
    pub fn new(load: &FlexibleLoad, setup: &Setup) -> Option<Box<Self>> {
        let (rules, steps) = (load.commitment.as_ref()?, setup.horizon.steps);
        let switched = Switched::new(rules, |step| load.may_run(step), load.max_power.size(), setup);
        let needs: Vec<_> =
            load.needs.iter().map(|need| (need.steps.clone(), need.amount / setup.horizon.dt())).collect();
        let mut need_of = vec![None; steps];
        needs.iter().enumerate().for_each(|(index, need)| need_of[need.0.clone()].fill(Some(index)));
        let (least, most) = (load.min_power.to_vec(steps), load.max_power.to_vec(steps));
        let (spare, overflow_price) = (load.min_power.size(), setup.terms.targets);
        Some(Box::new(Self { switched, least, most, needs, need_of, spare, overflow_price }))
    }

    /// A bound on its cost less its earnings, with each need priced at its `worth`. None on a bad day, on
    /// which its least power can be cut.
    pub fn bound(&self, price: &[f64], worths: &[f64], shortfall_price: f64) -> Option<f64> {
        let running = |step: usize| {
            let net = price[step] - self.need_of[step].map_or(0.0, |need| worths[need]);
            min(net * self.least[step], net * self.most[step])
        };
        let Cheapest::Exact(Some(pattern)) = self.switched.switch.cheapest(running) else { return None };
        let paid = |((steps, amount), worth): (&(Range<usize>, f64), &f64)| {
            // At one fixed power, only whole steps meet a need.
            let mut limits = steps
                .clone()
                .filter(|step| self.switched.modes[*step] != Mode::Off)
                .flat_map(|step| [self.least[step], self.most[step]]);
            let fixed = limits
                .next()
                .filter(|first| shortfall_price.is_infinite() && limits.all(|other| other == *first));
            let least = fixed.map_or(*amount, |power| power * (amount * (1.0 - 1e-9) / power).ceil());
            worth * if *worth > 0.0 { least } else { amount + self.spare }
        };
        self.overflow_price
            .is_none()
            .then(|| pattern.cost + self.needs.iter().zip(worths).map(paid).sum::<f64>())
    }

    /// Whether, for a need that must be met, no pattern can take enough or every run takes too much.
    pub fn misses_a_need(&self, shortfall_price: f64) -> bool {
        let switch = self.switched.switch.free_of_cost();
        let is_missed = |(steps, amount): &(Range<usize>, f64)| {
            let within = |powers: &[f64], step: usize| if steps.contains(&step) { powers[step] } else { 0.0 };
            let most = switch.cheapest(|step| -within(&self.most, step));
            // A label carries whether it has run for this need, which it must have by the end.
            let least = switch.cheapest_with(2, |step, on, has_run, ways| {
                let band = usize::from(has_run > 0.0 || on && steps.contains(&step));
                let cost = if on { within(&self.least, step) } else { 0.0 };
                ways.extend((band == 1 || step + 1 < steps.end).then_some(Way {
                    cost,
                    carried: band as f64,
                    band,
                }));
            });
            let is_above = |found: Cheapest, limit: f64| matches!(found, Cheapest::Exact(own) if own.as_ref().is_none_or(|own| own.cost > limit + 1e-9 * amount));
            is_above(most, -amount) || is_above(least, amount + self.spare)
        };
        let needs = self.needs.iter().filter(|need| need.1 > 0.0).take(MOST_CHECKED / self.most.len());
        shortfall_price.is_infinite() && needs.into_iter().any(is_missed)
    }

    /// A label carries the energy that it has taken for the present need.
    pub fn choose(&self, wish: &Wish, worths: &[f64], shortfall_price: f64) -> Option<(Vec<bool>, Vec<f64>)> {
        let (size, steps) = (largest(&self.most), self.most.len());
        let stiffness = wish.stiffness(size);
        // By step, the most that the later steps of its need can take.
        let mut later = vec![0.0; steps];
        for next in (1..steps).rev().filter(|next| self.need_of[*next] == self.need_of[next - 1]) {
            later[next - 1] =
                later[next] + if self.switched.modes[next] == Mode::Off { 0.0 } else { self.most[next] };
        }
        let spend = |step: usize, on: bool, before: f64, ways: &mut Vec<Way>| {
            let Some(need) = self.need_of[step] else { return ways.push(Way::default()) };
            let ((range, amount), worth, wanted) = (&self.needs[need], worths[need], -wish.power[step]);
            let (before, allowed) = (if step == range.start { 0.0 } else { before }, amount + self.spare);
            let (least, most) = if on { (self.least[step], self.most[step]) } else { (0.0, 0.0) };
            let was_short = if step == range.start {
                0.0
            } else {
                max(amount * (1.0 - ROUNDING) - before - later[step - 1], 0.0)
            };
            let powers = [least, most, wanted, amount - before];
            for power in powers.map(|power| clamp(power, least, most)).into_iter().take(if least < most {
                4
            } else {
                1
            }) {
                let (taken, off_by) = (before + power, power - wanted);
                // Labels are compared as if what they still lack could be had at the need's worth.
                let mut cost = wish.price[step] * power + stiffness * off_by * off_by
                    - worth * (min(taken, *amount) - min(before, *amount));
                let (short, over) = (
                    amount * (1.0 - ROUNDING) - taken - later[step],
                    taken - max(before, allowed * (1.0 + ROUNDING)),
                );
                // A shortfall is paid for as it becomes certain, so that no label that can avoid it is dropped.
                if short > was_short {
                    cost += (shortfall_price - worth) * (short - was_short);
                }
                if over > 0.0 {
                    cost += self.overflow_price.unwrap_or(f64::INFINITY) * over;
                }
                let width = max(allowed / (MOST_BANDS - 2) as f64, 0.25 * size);
                let band = if taken >= amount * (1.0 - ROUNDING) {
                    MOST_BANDS - 1
                } else {
                    (taken / width + 0.5) as usize
                };
                ways.extend(cost.is_finite().then_some(Way { cost, carried: taken, band }));
            }
        };
        let pattern = self.switched.switch.cheapest_with(MOST_BANDS, spend).pattern()?;
        let power = |step: usize| {
            let goes_on = step > 0 && self.need_of[step] == self.need_of[step - 1];
            (if goes_on { pattern.carried[step - 1] } else { 0.0 }) - pattern.carried[step]
        };
        let power = (0..steps).map(power).collect();
        Some((pattern.on, power))
    }
}
