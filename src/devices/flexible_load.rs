//! A flexible load: amounts of energy, to be taken at any time within their windows.

use std::ops::Range;

use super::band::MUCH_WORSE;
use super::{
    Band, Behaviour, Blame, Carries, Device, Effort, Handover, Ladders, Missed, NEAR, Outline, Parts,
    Planned, Probe, Pull, Scratch, Setup, Slopes, Tally, Tilt, Unplanned, Want, root,
};
use crate::case::FlexibleLoad;
use crate::duca::collapsed::lanes::{clamp, map, max, min, sum, wide};

impl Behaviour for FlexibleLoad {
    fn outline(&self) -> Outline<'_> {
        Outline {
            layer: 20,
            plural: "flexible loads",
            shades: ["#a05ad1", "#c79be6", "#74379f", "#e0c6f2"],
            forecast: None,
            carries: Carries::Intake(&self.needs),
            unplanned: Unplanned::Hurries,
            cut: [Some(20), None],
            has_directions: false,
            emissions: None,
            tariff: None,
            limit_fields: [None, Some("max_power")],
        }
    }

    fn parts(&self, setup: &Setup) -> Parts<'_> {
        let (mut low, mut high) = (vec![0.0; setup.horizon.steps], vec![0.0; setup.horizon.steps]);
        let firm = setup.terms.targets.is_none();
        let mut contradictory = false;
        let mut needs = Vec::with_capacity(self.needs.len());
        for need in &self.needs {
            let amount = need.amount / setup.horizon.dt();
            for step in need.steps.clone() {
                high[step] = -self.min_power.at(step);
                low[step] = min(high[step], -min(self.max_power.at(step), 2.0 * amount));
            }
            let [least, most] = [&high, &low].map(|row| -sum([&row[need.steps.clone()]], |[power]| power));
            let short = self.shortfall_cost.is_none() && most < amount * (1.0 - 1e-12);
            contradictory |= firm && (short || least > amount * (1.0 + 1e-12));
            let start = need.steps.clone().find(|step| low[*step] < 0.0).unwrap_or(need.steps.end);
            let end = need.steps.clone().rfind(|step| low[*step] < 0.0).map_or(start, |last| last + 1);
            needs.push(Need { steps: start..end, amount: amount.max(least), value: 0.0 });
        }
        let bands = Band::sacrifice(|step| high[step], MUCH_WORSE, setup).into_iter().collect();
        let own_price = self.shortfall_cost.map(|cost| setup.terms.money * cost);
        let shortfall_price = own_price.or(setup.terms.targets).unwrap_or(f64::INFINITY);
        let device = Intake { low, high, needs, shortfall_price, is_target: own_price.is_none() };
        Parts { device: Some(Box::new(device)), bands, contradictory, ..Parts::default() }
    }

    fn size(&self, _: f64) -> f64 {
        self.max_power.size()
    }

    fn range(&self, step: usize, _: Option<f64>, _: f64) -> (f64, f64) {
        self.need_at(step).map_or((0.0, 0.0), |_| (-self.max_power.at(step), -self.min_power.at(step)))
    }

    fn limit_in_words(&self, planned: Planned, step: usize, want: Want) -> Option<String> {
        let could_take_less = want == Want::MorePower && planned.plan().power[step] < 0.0;
        planned.at_limit(step, &self.min_power, -1.0, "minimum").filter(|_| could_take_less)
    }

    /// Power can move to and from the later steps of its need, at their prices.
    fn ladders<'a>(&'a self, planned: Planned<'a>) -> Ladders<'a> {
        let (powers, prices) = (&planned.plan().power, planned.prices());
        Box::new(move |margin| {
            // What later steps could take on and their lowest price, and what they could give up and their highest.
            let (mut later, mut sooner) = ((0.0, f64::INFINITY), (0.0, f64::NEG_INFINITY));
            for next in margin.step + 1..self.need_at(margin.step).map_or(0, |need| need.steps.end) {
                let most = self.max_power.at(next);
                let (room, optional) = (most + powers[next], -powers[next] - self.min_power.at(next));
                if room > NEAR * most {
                    later = (later.0 + room, later.1.min(prices[next]));
                }
                if optional > NEAR * most {
                    sooner = (sooner.0 + optional, sooner.1.max(prices[next]));
                }
            }
            margin.low = margin.low.max(margin.power - sooner.0);
            // At an equal price, a vehicle or a pump is left alone.
            let reluctance = 4.0 * margin.nudge;
            let mut ladder =
                vec![(margin.power, sooner.1 - reluctance), (margin.power + later.0, later.1 + reluctance)];
            ladder.extend(self.shortfall_cost.map(|cost| (f64::INFINITY, cost + reluctance)));
            ladder
        })
    }

    /// A run has set its needs already, from the microgrid's windows and what the load has had.
    fn resume(&mut self, _: &Handover) -> Vec<String> {
        Vec::new()
    }

    fn tilt(&mut self, _: &Tilt) {}

    fn forget_costs(&mut self) {
        self.shortfall_cost = None;
    }

    fn missed_target(&self, _: Planned, Missed { steps, over, amount }: &Missed) -> (String, Blame) {
        if *over {
            let blame = Blame::Own("its min_power forces that");
            return (format!("has taken {amount} more than its energy"), blame);
        }
        let since = self.need_at(steps.end - 1).map_or(0, |need| need.steps.start);
        (format!("is {amount} short of its energy"), Blame::Site { since })
    }
}

struct Intake {
    low: Vec<f64>,
    high: Vec<f64>,
    needs: Vec<Need>,
    /// For each unit not taken. Infinite if all must be.
    shortfall_price: f64,
    /// A shortfall is a missed target, not a choice that the case offers.
    is_target: bool,
}

struct Need {
    /// From the first to the last step that can take power.
    steps: Range<usize>,
    amount: f64,
    /// The worth of one more unit taken, as of the last step.
    value: f64,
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
    /// The worth at which the cheapest steps, at these prices, just fill the need.
    fn marginal_price(&self, need: &Need, price: &[f64], order: &mut Vec<usize>) -> f64 {
        order.clear();
        order.extend(need.steps.clone());
        order.sort_unstable_by(|a, b| price[*a].total_cmp(&price[*b]));
        let mut left = need.amount + self.high[need.steps.clone()].iter().sum::<f64>();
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
                    let mut excess = Excess { rows, amount: need.amount };
                    let found = root(&mut excess, need.value, 1e-12 * need.amount);
                    // Without a root, the need is beyond one end of what the limits allow.
                    let beyond = || f64::INFINITY.copysign(-excess.value(need.value).0);
                    let worth = min(found.unwrap_or_else(beyond), self.shortfall_price);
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
        let mut tally = Tally::default();
        if self.shortfall_price.is_finite() {
            let short =
                |need: &Need| max(need.amount + sum([&power[need.steps.clone()]], |[power]| power), 0.0);
            let short: f64 = self.needs.iter().map(short).sum();
            tally.pay(self.shortfall_price * short);
            tally.missed_targets = if self.is_target { short } else { 0.0 };
        }
        tally
    }

    fn bound(&self, price: &[f64], _: &[f64], effort: Effort, scratch: &mut Scratch) -> f64 {
        let bound = |need: &Need| {
            let worth = match effort {
                Effort::Quick => need.value.min(self.shortfall_price),
                Effort::Exact => self.marginal_price(need, price, &mut scratch.order),
            };
            let rows = [price, &self.low, &self.high].map(|row| &row[need.steps.clone()]);
            worth * need.amount
                + sum(rows, |[price, low, high]| min((worth - price) * low, (worth - price) * high))
        };
        self.needs.iter().map(bound).sum()
    }

    fn work(&self) -> usize {
        2
    }

    fn slopes(&self) -> Slopes {
        let steepest = if self.shortfall_price.is_finite() { self.shortfall_price } else { 0.0 };
        Slopes { typical: 0.0, steepest }
    }
}
