//! A flexible load in the iteration.

use std::ops::Range;

use super::choice::Switching;
use crate::devices::band::MUCH_WORSE;
use crate::devices::{
    Band, Device, Effort, Mode, Parts, Probe, Pull, Scratch, Setup, Slopes, Switched, Tally, Wish, root,
};
use ducagrid_duca::collapsed::lanes::{clamp, map, max, min, sum, wide};
use ducagrid_model::FlexibleLoad;

pub(super) fn parts<'a>(load: &FlexibleLoad, setup: &Setup) -> Parts<'a> {
    let (mut low, mut high) = (vec![0.0; setup.horizon.steps], vec![0.0; setup.horizon.steps]);
    let (firm, switching) = (setup.terms.targets.is_none(), Switching::new(load, setup));
    let mut contradictory = switching.as_ref().is_some_and(|own| own.switched.is_contradictory);
    // A load that switches may pass its need by one step at its least power.
    let spare = switching.as_ref().map_or(0.0, |_| load.min_power.size());
    let mut needs = Vec::with_capacity(load.needs.len());
    for need in &load.needs {
        let (amount, allowed) = (need.amount / setup.horizon.dt(), need.amount / setup.horizon.dt() + spare);
        for step in need.steps.clone() {
            let mode = switching.as_ref().map_or(Mode::On, |own| own.switched.modes[step]);
            high[step] = if mode == Mode::On { -load.min_power.at(step) } else { 0.0 };
            low[step] = if mode == Mode::Off {
                0.0
            } else {
                min(high[step], -min(load.max_power.at(step), 2.0 * allowed))
            };
        }
        let [least, most] = [&high, &low].map(|row| -sum([&row[need.steps.clone()]], |[power]| power));
        let short = load.shortfall_cost.is_none() && most < amount * (1.0 - 1e-12);
        contradictory |= firm && (short || least > allowed * (1.0 + 1e-12));
        let start = need.steps.clone().find(|step| low[*step] < 0.0).unwrap_or(need.steps.end);
        let end = need.steps.clone().rfind(|step| low[*step] < 0.0).map_or(start, |last| last + 1);
        let (amount, overflow) =
            (amount.max(least), switching.as_ref().map_or(0.0, |_| max(least - allowed, 0.0)));
        needs.push(Need {
            steps: start..end,
            amount,
            spare: max(allowed - amount, 0.0),
            overflow,
            value: 0.0,
        });
    }
    let bands = Band::sacrifice(|step| high[step], MUCH_WORSE, setup).into_iter().collect();
    let own_price = load.shortfall_cost.map(|cost| setup.terms.money * cost);
    let shortfall_price = own_price.or(setup.terms.targets).unwrap_or(f64::INFINITY);
    let mut fixed = switching.as_ref().map_or(Tally::default(), |own| own.switched.tally);
    let overflow: f64 = needs.iter().map(|need| need.overflow).sum();
    fixed.pay(setup.terms.targets.unwrap_or(0.0) * overflow);
    fixed.missed_targets += overflow;
    let device =
        Intake { low, high, needs, shortfall_price, is_target: own_price.is_none(), switching, fixed };
    Parts { device: Some(Box::new(device)), bands, contradictory, ..Parts::default() }
}

struct Intake {
    low: Vec<f64>,
    high: Vec<f64>,
    needs: Vec<Need>,
    /// For each unit not taken. Infinite if all must be.
    shortfall_price: f64,
    /// A shortfall is a missed target, not a choice that the case offers.
    is_target: bool,
    switching: Option<Box<Switching>>,
    /// What its pattern costs, whatever its power is.
    fixed: Tally,
}

struct Need {
    /// From the first to the last step that can take power.
    steps: Range<usize>,
    amount: f64,
    /// How much more it may take, and how much more than that its pattern forces on it.
    spare: f64,
    overflow: f64,
    /// The worth of one more unit taken, as of the last step.
    value: f64,
}

impl Need {
    /// The worth of energy, given the worth at which the load would take any amount. It takes more than it
    /// needs only where that pays.
    #[inline(always)]
    fn worth(&self, mut to_take: impl FnMut(f64) -> f64) -> f64 {
        let worth = to_take(self.amount);
        if worth < 0.0 && self.spare > 0.0 { min(to_take(self.amount + self.spare), 0.0) } else { worth }
    }
}

/// The energy taken beyond the need, as a function of its worth.
struct Excess<'a> {
    /// Target, weight, least and greatest power.
    rows: [&'a [f64]; 4],
    amount: f64,
}

impl Probe for Excess<'_> {
    #[inline(always)]
    fn value(&mut self, worth: f64) -> (f64, f64) {
        let taken = -sum(self.rows, |[target, weight, low, high]| clamp(target - weight * worth, low, high));
        let slope = sum(self.rows, |[target, weight, low, high]| {
            let power = target - weight * worth;
            if (low < power) & (power < high) { weight } else { 0.0 }
        });
        (taken - self.amount, slope)
    }

    fn leave_flat(&mut self, worth: f64, excess: f64) -> Option<f64> {
        let [target, weight, low, high] = self.rows;
        let (mut distance, mut slope) = (f64::INFINITY, 0.0);
        for step in (0..target.len()).filter(|step| low[*step] < high[*step]) {
            let power = target[step] - weight[step] * worth;
            let beyond = if excess < 0.0 { power - high[step] } else { low[step] - power };
            if beyond >= 0.0 {
                distance = min(distance, beyond / weight[step]);
                slope += weight[step];
            }
        }
        (slope > 0.0).then(|| worth - excess.signum() * distance - excess / slope)
    }
}

impl Intake {
    /// By need, the worth of energy at these prices.
    fn worths(&self, price: &[f64]) -> Vec<f64> {
        let worth =
            |need: &Need| need.worth(|amount| self.marginal_price(need, amount, price, &mut Vec::new()));
        self.needs.iter().map(worth).collect()
    }

    /// The worth at which the cheapest steps, at these prices, just give the `amount`.
    fn marginal_price(&self, need: &Need, amount: f64, price: &[f64], order: &mut Vec<usize>) -> f64 {
        order.clear();
        order.extend(need.steps.clone());
        order.sort_unstable_by(|a, b| price[*a].total_cmp(&price[*b]));
        let mut left = amount + self.high[need.steps.clone()].iter().sum::<f64>();
        let filled = order.iter().find(|step| {
            left -= self.high[**step] - self.low[**step];
            left <= 0.0
        });
        match filled.or(order.last().filter(|_| self.shortfall_price.is_infinite())) {
            Some(step) => price[*step].min(self.shortfall_price),
            None if self.shortfall_price.is_finite() => self.shortfall_price,
            None => 0.0,
        }
    }
}

impl Device for Intake {
    fn range(&self) -> (&[f64], &[f64]) {
        (&self.low, &self.high)
    }

    fn step(&mut self, pull: &Pull, power: &mut [f64], _: &mut Scratch) {
        wide(
            #[inline(always)]
            || {
                power.fill(0.0);
                for need in &mut self.needs {
                    let steps = || need.steps.clone();
                    let rows = [pull.target, pull.weight, &self.low, &self.high].map(|row| &row[steps()]);
                    let worth = need.worth(
                        #[inline(always)]
                        |amount| {
                            let mut excess = Excess { rows, amount };
                            let found = root(&mut excess, need.value, 1e-12 * amount);
                            // Without a root, the amount is beyond one end of what the limits allow.
                            found.unwrap_or_else(|| f64::INFINITY.copysign(-excess.value(need.value).0))
                        },
                    );
                    let worth = min(worth, self.shortfall_price);
                    map(&mut power[steps()], rows, |[target, weight, low, high]| {
                        clamp(target - weight * worth, low, high)
                    });
                    if worth.is_finite() {
                        need.value = worth;
                    }
                }
            },
        );
    }

    fn tally(&self, power: &[f64]) -> Tally {
        let mut tally = self.fixed;
        if self.shortfall_price.is_finite() {
            let short =
                |need: &Need| max(need.amount + sum([&power[need.steps.clone()]], |[power]| power), 0.0);
            let short: f64 = self.needs.iter().map(short).sum();
            tally.pay(self.shortfall_price * short);
            tally.missed_targets += if self.is_target { short } else { 0.0 };
        }
        tally
    }

    fn bound(&self, price: &[f64], _: &[f64], effort: Effort, scratch: &mut Scratch) -> f64 {
        let bound = |need: &Need| {
            let worth = match effort {
                Effort::Quick => need.value.min(self.shortfall_price),
                Effort::Exact => {
                    need.worth(|amount| self.marginal_price(need, amount, price, &mut scratch.order))
                }
            };
            let rows = [price, &self.low, &self.high].map(|row| &row[need.steps.clone()]);
            worth * need.amount
                + min(worth, 0.0) * need.spare
                + sum(rows, |[price, low, high]| min((worth - price) * low, (worth - price) * high))
        };
        self.fixed.cost + self.needs.iter().map(bound).sum::<f64>()
    }

    fn switched(&self) -> Option<&Switched> {
        self.switching.as_ref().map(|own| &own.switched)
    }

    fn choose(&self, wish: &Wish) -> Option<(Vec<bool>, Vec<f64>)> {
        self.switching.as_ref()?.choose(wish, &self.worths(wish.price), self.shortfall_price)
    }

    fn has_no_pattern(&self) -> bool {
        self.switching.as_ref().is_some_and(|own| own.misses_a_need(self.shortfall_price))
    }

    fn switched_bound(&self, price: &[f64], none: &[f64], scratch: &mut Scratch) -> f64 {
        let own = self
            .switching
            .as_ref()
            .and_then(|own| own.bound(price, &self.worths(price), self.shortfall_price));
        max(own.unwrap_or(f64::NEG_INFINITY), self.bound(price, none, Effort::Exact, scratch))
    }

    fn work(&self) -> usize {
        2
    }

    fn slopes(&self) -> Slopes {
        let steepest = if self.shortfall_price.is_finite() { self.shortfall_price } else { 0.0 };
        Slopes { typical: 0.0, steepest }
    }
}
