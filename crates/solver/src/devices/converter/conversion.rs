//! A converter in the iteration.
//!
//! Its first decision is its power while it runs forwards, which is not above 0. With `reverse`, the second is its
//! power while it runs backwards. Relaxed, it may share a step between the two, which is the convex hull of the rule
//! that it runs one way at a time.

use crate::devices::band::SLIGHTLY_WORSE;
use crate::devices::{
    Cheapest, Device, Effort, Mode, Offer, Overlap, Parts, Port, Pull, Scratch, Setup, Slopes, Socket,
    Switched, Tally, Term, Wish,
};
use ducagrid_duca::collapsed::lanes::{clamp, largest, map, max, min, sum, wide};
use ducagrid_model::Converter;

/// A loss below this share of the prices at hand does not keep it from running both ways.
const FREE: f64 = 1e-4;

struct Conversion {
    steps: usize,
    /// Of each decision.
    low: Vec<f64>,
    high: Vec<f64>,
    /// By step: for each unit taken, and the power that its minimum forces.
    cost: Vec<f64>,
    forced: Vec<f64>,
    /// On a bad day, the price of taking less than that.
    cut_price: Option<f64>,
    /// With its ranges as they are while it is on.
    switched: Option<Box<(Switched, Self)>>,
    /// By step, as of the last step: running both ways lost nothing, and its direction is still open.
    is_indifferent: Vec<bool>,
}

pub(super) fn parts<'a>(converter: &Converter, setup: &Setup) -> Parts<'a> {
    let switched = converter
        .commitment
        .as_ref()
        .map(|rules| Switched::new(rules, |step| converter.may_run(step), converter.max_power.size(), setup));
    let mut device =
        Conversion::new(converter, setup, |step| switched.as_ref().map_or(Mode::On, |own| own.modes[step]));
    let contradictory = switched.as_ref().is_some_and(|own| own.is_contradictory);
    let while_on = || Conversion::new(converter, setup, |step| Mode::switched(converter.may_run(step)));
    device.switched = switched.map(|switched| Box::new((switched, while_on())));

    let (steps, mut ports) = (setup.horizon.steps, Vec::new());
    for output in &converter.outputs {
        let term = Term::Linear { factor: output.efficiency.to_vec(steps), offset: vec![0.0; steps] };
        ports.push(Port { socket: Socket::Bus(output.bus), term });
        if let Some(reverse) = &converter.reverse {
            let taken = Term::Second { factor: setup.each_step(|step| 1.0 / reverse.efficiency.at(step)) };
            ports.push(Port { socket: Socket::Bus(output.bus), term: taken });
            ports.push(Port {
                socket: Socket::Bus(setup.bus),
                term: Term::Second { factor: vec![-1.0; steps] },
            });
        }
    }
    Parts { device: Some(Box::new(device)), ports, contradictory, ..Parts::default() }
}

impl Conversion {
    /// `state` tells whether it is on, off or free in a step.
    fn new(converter: &Converter, setup: &Setup, state: impl Fn(usize) -> Mode) -> Self {
        let (steps, cut_price) =
            (setup.horizon.steps, setup.terms.demand.map(|price| SLIGHTLY_WORSE * price));
        let may = |step: usize, direction: Mode| state(step) != Mode::Off && setup.allows(step, direction);
        let forced =
            setup.each_step(|step| if state(step) == Mode::On { -converter.min_power.at(step) } else { 0.0 });
        let mut low =
            setup.each_step(
                |step| if may(step, Mode::Draw) { -converter.max_power.at(step) } else { forced[step] },
            );
        let mut high = if cut_price.is_some() { vec![0.0; steps] } else { forced.clone() };
        if let Some(reverse) = &converter.reverse {
            let may_reverse = |step: usize| may(step, Mode::Supply) && converter.min_power.at(step) == 0.0;
            low.resize(2 * steps, 0.0);
            high.extend(
                (0..steps).map(|step| if may_reverse(step) { reverse.most_given(step) } else { 0.0 }),
            );
        }
        let cost = setup.each_step(|step| setup.terms.money * converter.cost.at(step));
        Self { steps, low, high, cost, forced, cut_price, switched: None, is_indifferent: Vec::new() }
    }

    fn reverses(&self) -> bool {
        self.low.len() > self.steps
    }

    /// What each decision costs in a step, less what it earns.
    fn offers_in(&self, step: usize, price: &[f64]) -> [Offer; 2] {
        let mut forwards = Offer::new(self.low[step], self.high[step], -self.cost[step] - price[step], 0.0);
        self.cut_price.into_iter().for_each(|cut_price| forwards.charge_above(self.forced[step], cut_price));
        let back = self.steps + step;
        [
            forwards,
            self.high.get(back).map_or_else(Offer::default, |high| Offer::new(0.0, *high, -price[back], 0.0)),
        ]
    }

    /// Moves each pair of decisions that would take more than the whole step to the nearest that does not.
    #[inline(always)]
    fn share_steps(&mut self, pull: &Pull, forwards: &mut [f64], backwards: &mut [f64]) {
        let steps = self.steps;
        let rows = [
            &self.low[..steps],
            &self.high[steps..],
            &self.cost[..],
            &pull.target[..steps],
            &pull.target[steps..],
            &pull.weight[..steps],
            &pull.weight[steps..],
        ]
        .map(|row| &row[..steps]);
        let (forwards, backwards) = (&mut forwards[..steps], &mut backwards[..steps]);
        self.is_indifferent.resize(steps, false);
        for (step, is_indifferent) in self.is_indifferent[..steps].iter_mut().enumerate() {
            let [low, high, cost, target, back_target, weight, back_weight] = rows.map(|row| row[step]);
            let wanted = target + weight * cost;
            let share = (low * wanted * back_weight + high * (high - back_target) * weight)
                / (low * low * back_weight + high * high * weight);
            let is_over = forwards[step] * high + backwards[step] * low < low * high;
            forwards[step] = if is_over { low * clamp(share, 0.0, 1.0) } else { forwards[step] };
            backwards[step] = if is_over { high * clamp(1.0 - share, 0.0, 1.0) } else { backwards[step] };
            // What one more unit would earn in each direction, times both weights.
            let gain = min((forwards[step] - wanted) * back_weight, (back_target - backwards[step]) * weight);
            *is_indifferent =
                (low < 0.0) & (high > 0.0) & (gain >= -FREE * (high * weight - low * back_weight));
        }
    }
}

impl Device for Conversion {
    fn range(&self) -> (&[f64], &[f64]) {
        (&self.low, &self.high)
    }

    fn narrow(&mut self, low: &[f64], high: &[f64], margin: f64) -> bool {
        for step in 0..self.steps {
            self.low[step] =
                clamp(min(low[step] - margin, self.forced[step]), self.low[step], self.high[step]);
            if let Some(own) = self.high.get_mut(self.steps + step) {
                *own = min(*own, high[step] + margin);
            }
        }
        self.switched.as_mut().is_none_or(|own| own.1.narrow(low, high, margin))
    }

    fn step(&mut self, pull: &Pull, power: &mut [f64], _: &mut Scratch) {
        let (steps, cut_price) = (self.steps, self.cut_price.unwrap_or(0.0));
        let (forwards, backwards) = power.split_at_mut(steps);
        wide(
            #[inline(always)]
            || {
                let rows = [pull.target, pull.weight, &self.cost, &self.forced, &self.low, &self.high];
                map(forwards, rows, |[target, weight, cost, forced, low, high]| {
                    let free = target + weight * cost;
                    clamp(min(free, max(forced, free - weight * cut_price)), low, high)
                });
                map(backwards, [&pull.target[steps..], &self.high[steps..]], |[target, high]| {
                    clamp(target, 0.0, high)
                });
                if self.reverses() {
                    self.share_steps(pull, forwards, backwards);
                }
            },
        );
    }

    fn tally(&self, power: &[f64]) -> Tally {
        let (mut tally, rows) =
            (self.switched().map_or(Tally::default(), |own| own.tally), [&self.cost, power]);
        tally.cost -= sum(rows, |[cost, power]| cost * power);
        tally.turnover += sum(rows, |[cost, power]| (cost * power).abs());
        if let Some(price) = self.cut_price {
            tally.unserved = sum([&self.forced, power], |[forced, power]| max(power - forced, 0.0));
            tally.pay(price * tally.unserved);
        }
        tally
    }

    /// The least cost lies at a corner, and so runs one way.
    fn bound(&self, price: &[f64], _: &[f64], _: Effort, _: &mut Scratch) -> f64 {
        let (steps, cut_price) = (self.steps, self.cut_price.unwrap_or(0.0));
        let forwards = |[cost, price, forced, low, high]: [f64; 5]| {
            let at = |power: f64| cut_price * max(power - forced, 0.0) - (cost + price) * power;
            min(min(at(low), at(high)), at(clamp(forced, low, high)))
        };
        let (cost, forced, low, high) = (&self.cost[..], &self.forced[..], &self.low[..], &self.high[..]);
        let running = if self.reverses() {
            let rows = [cost, price, forced, low, high, &price[steps..], &high[steps..]];
            sum(rows, |[cost, price, forced, low, high, back_price, most]| {
                min(
                    forwards([cost, price, forced, low, high]),
                    if most > 0.0 { -back_price * most } else { f64::INFINITY },
                )
            })
        } else {
            sum([cost, price, forced, low, high], forwards)
        };
        running + self.switched().map_or(0.0, |own| own.tally.cost)
    }

    fn slopes(&self) -> Slopes {
        Slopes { typical: 0.0, steepest: largest(&self.cost) + self.cut_price.unwrap_or(0.0) }
    }

    /// Once it runs both ways in some step, it would in any other where that costs nothing.
    fn overlaps(&self, power: &[f64]) -> Vec<Overlap> {
        let overlap = |step: usize| {
            let (supply, draw) = (power[self.steps + step], -power[step]);
            let is_on = self.switched().is_none_or(|own| own.modes[step] == Mode::On);
            let (supplying, drawing) = (supply / self.high[self.steps + step], -draw / self.low[step]);
            // A step with time to spare goes the way of its net power.
            let share = if supplying + drawing > 1.0 - FREE { supplying } else { f64::from(supply > draw) };
            (is_on && (self.is_indifferent[step] || min(supply, draw) > 0.0)).then_some(Overlap {
                step,
                supply,
                draw,
                share,
            })
        };
        let all: Vec<Overlap> = (0..self.is_indifferent.len()).filter_map(overlap).collect();
        if all.iter().any(|own| own.mixed() > 0.0) { all } else { Vec::new() }
    }

    fn switched(&self) -> Option<&Switched> {
        self.switched.as_ref().map(|own| &own.0)
    }

    fn choose(&self, wish: &Wish) -> Option<(Vec<bool>, Vec<f64>)> {
        let (switched, on) = self.switched.as_deref()?;
        let offers = (0..self.steps).map(|step| Offer::sum(&on.offers_in(step, wish.price))).collect();
        switched.choose(offers, largest(&on.low), wish)
    }

    fn switched_bound(&self, price: &[f64], none: &[f64], scratch: &mut Scratch) -> f64 {
        let relaxed = self.bound(price, none, Effort::Exact, scratch);
        let Some((switched, on)) = self.switched.as_deref() else { return relaxed };
        match switched.switch.cheapest(|step| Offer::sum(&on.offers_in(step, price)).best(0.0).1) {
            Cheapest::Exact(Some(pattern)) => max(pattern.cost, relaxed),
            _ => relaxed,
        }
    }

    fn offers(&self, price: &[f64], _: &[f64]) -> Option<Vec<Vec<Offer>>> {
        let own = self.switched.as_ref().map_or(self, |own| &own.1);
        let in_step = |step: usize| own.offers_in(step, price).map(|offer| vec![offer]).into();
        let (mut forwards, backwards): (Vec<_>, Vec<_>) = (0..self.steps).map(in_step).unzip();
        if self.reverses() {
            forwards.extend(backwards);
        }
        Some(forwards)
    }
}
