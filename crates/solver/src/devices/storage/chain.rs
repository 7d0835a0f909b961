//! The general step: dynamic programming over the worth of stored energy.
//!
//! It also covers what the segments do not: targets in any step, charging and discharging at once,
//! and the dual function.

use super::store::{Cushion, Store};
use crate::devices::{Curve, Point, Pull, Scratch};
use ducagrid_duca::collapsed::lanes::{clamp, max, min};

/// Dumping sets in over a range of worths this narrow, relative to the prices at hand, and not in
/// one jump. So each worth has one answer, at an error in cost far below any tolerance.
const ONSET: f64 = 1e-8;

/// How a store answers the worth of energy in one step.
struct Response<'a> {
    store: &'a Store,
    target: f64,
    weight: f64,
    offer: f64,
    low: f64,
    high: f64,
    /// Below `dumping − onset` the store spends the whole step charging or discharging.
    dumping: f64,
    onset: f64,
}

impl<'a> Response<'a> {
    fn new(store: &'a Store, pull: &Pull, step: usize) -> Self {
        let (target, weight, low, high) =
            (pull.target[step], pull.weight[step], store.low[step], store.high[step]);
        let dumping =
            if store.relaxed && store.is_two_way(step) { store.dumping_worth() } else { f64::NEG_INFINITY };
        let offer = store.offer(target, weight, if dumping.is_finite() { 0.0 } else { low });
        let onset = ONSET * (dumping.abs() + (target.abs() + high - low) / weight);
        Self { store, target, weight, offer, low, high, dumping, onset }
    }

    /// Discharge and charge, each on its own.
    fn apart(&self, worth: f64) -> (f64, f64) {
        let out = clamp(self.offer - self.weight * worth * self.store.loss, 0.0, self.high);
        (out, -clamp(self.target - self.weight * worth * self.store.gain, self.low, 0.0))
    }

    /// When the two share the whole step, the net power is `a − b·worth` within its limits.
    fn shared_line(&self) -> (f64, f64) {
        let share = self.high / (self.high - self.low);
        let slope = self.weight * (share * self.store.loss + (1.0 - share) * self.store.gain);
        (self.target - self.weight * share * self.store.cycle_cost - slope * self.onset, slope)
    }

    /// Discharge and charge.
    #[inline(always)]
    fn at(&self, worth: f64) -> (f64, f64) {
        if worth >= self.dumping {
            return self.apart(worth);
        }
        let (a, b) = self.shared_line();
        let net = clamp(a - b * min(worth, self.dumping - self.onset), self.low, self.high);
        let out = self.high * (net - self.low) / (self.high - self.low);
        let (shared, apart) = (min((self.dumping - worth) / self.onset, 1.0), self.apart(self.dumping));
        (apart.0 + shared * (out - apart.0), apart.1 + shared * (out - net - apart.1))
    }

    /// Writes the change in energy by worth.
    fn draw(&self, curve: &mut Curve) {
        let (out, into) = (self.weight * self.store.loss, self.weight * self.store.gain);
        let (offer, target) = (self.offer, self.target);
        let mut knots = [(offer - self.high) / out, offer / out, target / into, (target - self.low) / into];
        // The first two are in order, and so are the last two.
        for (a, b) in [(0, 2), (1, 3), (1, 2)] {
            (knots[a], knots[b]) = (min(knots[a], knots[b]), max(knots[a], knots[b]));
        }
        curve.0.clear();
        let mut add = |price: f64| {
            let (out, into) = self.at(price);
            curve.0.push(Point { price, amount: self.store.gain * into - self.store.loss * out });
        };
        if self.dumping.is_finite() {
            let ((a, b), edge) = (self.shared_line(), self.dumping - self.onset);
            let shared = [(a - self.high) / b, (a - self.low) / b].into_iter().filter(|knot| *knot < edge);
            shared.chain([edge, self.dumping]).for_each(&mut add);
        }
        knots.into_iter().filter(|knot| *knot > self.dumping).for_each(add);
    }
}

impl Store {
    pub(super) fn step_by_chain(&mut self, pull: &Pull, power: &mut [f64], scratch: &mut Scratch) {
        let response = |step: usize, curve: &mut Curve| Response::new(self, pull, step).draw(curve);
        for margin in self.corridor.margins() {
            if self.find_worth(scratch, &self.cushions, &[], margin, response) {
                break;
            }
        }
        self.worth.clear();
        self.worth.extend(&scratch.rows[0][..self.steps]);
        self.overlap.clear();
        for (step, power) in power.iter_mut().enumerate() {
            let (out, into) = Response::new(self, pull, step).at(self.worth[step]);
            *power = out - into;
            self.overlap.push(if self.relaxed && self.loss > self.gain { min(out, into) } else { 0.0 });
        }
    }

    /// Leaves in the first scratch row the worths at which the store trades best at these prices.
    pub(super) fn worth_at_prices(&self, price: &[f64], bonus: &[f64], scratch: &mut Scratch) {
        self.find_worth(scratch, &[], bonus, f64::INFINITY, |step, curve| {
            let (out, into) = (-self.loss * self.high[step], -self.gain * self.low[step]);
            let (stop, start) = ((price[step] - self.cycle_cost) / self.loss, price[step] / self.gain);
            if stop <= start || into == out {
                curve.set(&[(stop, out), (stop, 0.0), (max(stop, start), 0.0), (max(stop, start), into)]);
            } else {
                let switch = (start * into - stop * out) / (into - out);
                curve.set(&[(switch, out), (switch, into)]);
            }
        });
    }

    /// Leaves the worth of energy in each step in the first scratch row. `response` gives a step's
    /// change in energy by worth. `cushions` and `bonus` are by step, or empty. False if the corridor
    /// with this `margin` was in the way.
    fn find_worth(
        &self,
        scratch: &mut Scratch,
        cushions: &[Cushion],
        bonus: &[f64],
        margin: f64,
        response: impl Fn(usize, &mut Curve),
    ) -> bool {
        let [energy, change, next] = &mut scratch.curves;
        let price = |step: usize| self.targets.as_ref().map_or(0.0, |targets| targets.price_in(step));
        let (floor, ceiling) = self.firm_band();
        energy.set(&[(0.0, self.initial)]);
        scratch.thresholds.clear();
        let (cushioned, starts) = &mut scratch.cushioned;
        cushioned.clear();
        starts.clear();
        for step in 0..self.steps {
            if self.keep < 1.0 {
                let growth = 1.0 / self.keep;
                for point in &mut energy.0 {
                    *point = Point { price: point.price * growth, amount: point.amount * self.keep };
                }
            }
            if energy.0.len() == 1 {
                energy.0[0].price = 0.0;
            }
            response(step, change);
            next.set_sum(energy, change);
            std::mem::swap(energy, next);
            if let Some(&most) = self.spillable.get(step).filter(|most| **most > 0.0) {
                change.set(&[(0.0, -most), (0.0, 0.0)]);
                next.set_sum(energy, change);
                std::mem::swap(energy, next);
            }
            energy.trim(1e-3 * self.noise);
            let (low, high) = self.corridor.walls(step, margin);
            if energy.0[0].amount > high || energy.0[energy.0.len() - 1].amount < low {
                return false;
            }
            let empty = energy.support(max(floor[step], low), f64::INFINITY);
            let full = energy.restrain(min(ceiling[step], high), f64::INFINITY);
            let (short, over) = match &self.targets {
                Some(targets) if price(step) > 0.0 => (
                    energy.support(targets.floor[step], price(step)),
                    energy.restrain(targets.ceiling[step], price(step)),
                ),
                _ => (f64::NEG_INFINITY, f64::INFINITY),
            };
            scratch.thresholds.push([empty, full, short, over]);
            if let Some(&Cushion { level, stiffness }) = cushions.get(step) {
                starts.push(cushioned.len());
                cushioned.extend_from_slice(energy.cushion(level, stiffness));
            } else if let Some(bonus) = bonus.get(step) {
                energy.0.iter_mut().for_each(|point| point.price -= bonus);
            }
        }
        let mut worth = self.final_value;
        for (step, &[empty, full, short, over]) in scratch.thresholds.iter().enumerate().rev() {
            if let Some((cushion, start)) = cushions.get(step).zip(starts.pop()) {
                let energy = Curve::amount_at(&cushioned[start..], worth).unwrap_or(cushion.level);
                worth += cushion.stiffness * max(cushion.level - energy, 0.0);
                cushioned.truncate(start);
            }
            worth += bonus.get(step).unwrap_or(&0.0);
            worth = clamp(over, worth - price(step), worth);
            worth = clamp(short, worth, worth + price(step));
            let (low, high) = self.corridor.walls(step, margin);
            if worth < empty && low > floor[step] || worth > full && high < ceiling[step] {
                return false;
            }
            worth = clamp(worth, empty, full);
            scratch.rows[0][step] = worth;
            worth *= self.keep;
        }
        true
    }
}
