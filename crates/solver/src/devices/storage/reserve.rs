//! A store that also holds reserve.
//!
//! The reserve `r` is a second decision in each step. Two limits tie it to the power `p` and the energy `e`:
//! `r ≤ max_discharge − p`, and `r ≤ rate·(e − min_energy)`. With `r` minimised out, the second is a cushion
//! under the energy, which the store's own step takes exactly. The first seldom binds, and gets a price.

use super::store::{Cushion, Store};
use crate::devices::{Device, Effort, Overlap, Pull, Scratch, Setup, Slopes, Stock, Tally};
use ducagrid_duca::collapsed::lanes::{largest, map, max, min};
use ducagrid_model::Storage;

/// The most times that one step moves the price on the first limit. The next step goes on from there.
const MOST_ROUNDS: usize = 8;
/// That limit holds once it is missed by this share of the store's power, or of what the step moved. So the step
/// becomes exact as the iteration settles.
const ROUNDING: f64 = 1e-10;
const SHARE_OF_MOVE: f64 = 0.1;

pub(super) struct Reserving {
    store: Store,
    /// By step: `max_discharge`, and `min_energy` in power times steps.
    rating: Vec<f64>,
    base: Vec<f64>,
    /// The reserve that one unit of energy above the base can give.
    rate: f64,
    /// Of the power and then of the reserve.
    low: Vec<f64>,
    high: Vec<f64>,
    /// By step, as of the last step: the price on the first limit, and that limit's share of both prices.
    price: Vec<f64>,
    share: Vec<f64>,
    target: Vec<f64>,
    /// The power of the step before.
    before: Vec<f64>,
}

impl Reserving {
    pub fn new(store: Store, own: &Storage, minutes: f64, setup: &Setup) -> Self {
        let (dt, zeros) = (setup.horizon.dt(), vec![0.0; store.steps]);
        let (rating, base) = (
            own.max_discharge.to_vec(store.steps),
            setup.each_step(|step| own.min_energy.at(step) / dt - store.brought.get(step).unwrap_or(&0.0)),
        );
        let rate = own.discharge_efficiency * 60.0 * dt / minutes;
        let floor = store.targets.as_ref().map_or(&store.floor, |targets| &targets.floor);
        // While it recovers from a start below its band, it holds none.
        let most = setup.each_step(|step| {
            let by_energy =
                if floor[step] < base[step] { 0.0 } else { store.firm_band().1[step] - base[step] };
            max(min(rating[step] - store.low[step], rate * by_energy), 0.0)
        });
        let (low, high) = ([store.range().0, &zeros].concat(), [store.range().1, &most].concat());
        Self {
            store,
            rating,
            base,
            rate,
            low,
            high,
            price: zeros.clone(),
            share: zeros.clone(),
            before: zeros.clone(),
            target: zeros,
        }
    }

    fn holds_any(&self, step: usize) -> bool {
        self.high[self.store.steps + step] > 0.0
    }
}

impl Device for Reserving {
    fn range(&self) -> (&[f64], &[f64]) {
        (&self.low, &self.high)
    }

    fn narrow(&mut self, low: &[f64], high: &[f64], margin: f64) -> bool {
        let (is_possible, steps) = (self.store.narrow(low, high, margin), self.store.steps);
        self.low[..steps].copy_from_slice(self.store.range().0);
        self.high[..steps].copy_from_slice(self.store.range().1);
        is_possible
    }

    fn step(&mut self, pull: &Pull, decision: &mut [f64], scratch: &mut Scratch) {
        let steps = self.store.steps;
        let ((power, reserve), noise) = (decision.split_at_mut(steps), ROUNDING * largest(&self.high));
        let ((target, wanted), (weight, ease)) = (pull.target.split_at(steps), pull.weight.split_at(steps));
        for _ in 0..MOST_ROUNDS {
            map(&mut self.target, [target, weight, &self.price], |[target, weight, price]| {
                target - weight * price
            });
            self.store.cushions.clear();
            for step in 0..steps {
                reserve[step] = if self.holds_any(step) {
                    max(wanted[step] - ease[step] * self.price[step], 0.0)
                } else {
                    0.0
                };
                let level = if reserve[step] > 0.0 {
                    self.base[step] + reserve[step] / self.rate
                } else {
                    self.store.firm_band().0[step]
                };
                self.store.cushions.push(Cushion { level, stiffness: self.rate * self.rate / ease[step] });
            }
            self.store.step(&Pull { target: &self.target, weight, ..*pull }, power, scratch);

            let (mut energy, mut error, mut moved) = (self.store.initial, 0.0, 0.0);
            for step in 0..steps {
                energy = self.store.energy_after(energy, step, power[step]);
                moved = max(moved, (power[step] - self.before[step]).abs());
                if !self.holds_any(step) {
                    continue;
                }
                let (free, by_power) = (reserve[step], self.rating[step] - power[step]);
                let by_energy = self.rate * (energy - self.base[step]);
                let (price, on_energy) = (self.price[step], max(free - by_energy, 0.0) / ease[step]);
                self.share[step] = if price + on_energy > 0.0 {
                    price / (price + on_energy)
                } else {
                    f64::from(by_power < by_energy)
                };
                // Newton's step on the price, with the power and the reserve answering where they are free to.
                let is_free = self.low[step] < power[step] && power[step] < self.high[step]
                    || free > by_energy
                    || free == 0.0;
                let answer = if is_free { weight[step] } else { 0.0 }
                    + if free <= by_energy { ease[step] } else { 0.0 };
                self.price[step] =
                    max(price + (min(free, by_energy) - by_power) / max(answer, weight[step]), 0.0);
                error = max(error, (self.price[step] - price).abs() * answer);
                reserve[step] = min(min(free, by_energy), by_power);
            }
            if error <= max(noise, SHARE_OF_MOVE * moved) {
                break;
            }
        }
        self.before.copy_from_slice(power);
    }

    fn tally(&self, decision: &[f64]) -> Tally {
        self.store.tally(&decision[..self.store.steps])
    }

    /// The reserve is at most any mean of its two limits, which leaves a plain store with other prices.
    fn bound(&self, prices: &[f64], _: &[f64], effort: Effort, scratch: &mut Scratch) -> f64 {
        let (price, reserve_price) = prices.split_at(self.store.steps);
        let (mut price, mut bonus, mut constant) = (price.to_vec(), vec![0.0; price.len()], 0.0);
        for step in (0..price.len()).filter(|step| self.holds_any(*step)) {
            let on_power = self.share[step] * reserve_price[step];
            (price[step], bonus[step]) =
                (price[step] - on_power, self.rate * (reserve_price[step] - on_power));
            constant += bonus[step] * self.base[step] - on_power * self.rating[step];
        }
        constant + self.store.bound_with(&price, &bonus, effort, scratch)
    }

    fn slopes(&self) -> Slopes {
        self.store.slopes()
    }

    fn work(&self) -> usize {
        4 * self.store.work()
    }

    fn overlaps(&self, decision: &[f64]) -> Vec<Overlap> {
        self.store.overlaps(&decision[..self.store.steps])
    }

    fn stock(&self) -> Option<Stock> {
        // Where it holds none, its energy may be below its base.
        let base = |step: usize| {
            if self.holds_any(step) {
                self.base[step]
            } else {
                min(self.base[step], self.store.firm_band().0[step])
            }
        };
        let (rating, base) = (self.rating.clone(), (0..self.store.steps).map(base).collect());
        Some(Stock {
            reserve_rate: self.rate,
            reserve_rating: rating,
            reserve_base: base,
            ..self.store.stock()?
        })
    }
}
