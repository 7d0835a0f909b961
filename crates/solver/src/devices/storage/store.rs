//! A store in the iteration.
//!
//! Its step comes down to the worth of stored energy in each step: the multiplier of that step's energy
//! balance. The worth changes only where the store is full or empty. `segments` finds those places,
//! starting from where they were last time, and `chain` is the general method behind it.

use super::corridor::Corridor;
use crate::devices::{Device, Effort, Overlap, Pull, Scratch, Segment, Slopes, Stock, Tally};
use ducagrid_duca::collapsed::lanes::{clamp, map, max, min, sum, update};

/// How often steps may change sides of their targets before the general method takes over.
const MOST_CHANGES: usize = 6;

/// Energy is counted from what the inflow alone has brought so far, so that only power and spilling change it.
#[derive(Default)]
pub struct Store {
    pub steps: usize,
    /// The least power and the greatest, each padded with a vector of zeros.
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    /// The band that the segments keep to. With targets, it depends on the side that each step is on.
    pub floor: Vec<f64>,
    pub ceiling: Vec<f64>,
    pub(super) targets: Option<Targets>,
    pub initial: f64,
    /// By step: what the inflow has brought by its end, and how much may be spilled in it. Each is empty if none.
    pub brought: Vec<f64>,
    pub spillable: Vec<f64>,
    /// By step, as of the last step.
    pub spilled: Vec<f64>,
    pub keep: f64,
    /// `keep^(steps − 1 − step)`, padded with a vector of zeros.
    pub decay: Vec<f64>,
    /// Energy gained for each unit charged, and lost for each unit discharged.
    pub gain: f64,
    pub loss: f64,
    pub cycle_cost: f64,
    pub final_value: f64,
    /// Energy that is rounding noise.
    pub noise: f64,
    pub relaxed: bool,
    /// As of the last step: the segments, or if there are none, the worth of energy in each step and the
    /// power that was charged and discharged at once.
    pub(super) segments: Vec<Segment>,
    pub worth: Vec<f64>,
    pub overlap: Vec<f64>,
    /// By step, for the next step to mind. Empty unless it holds reserve.
    pub(super) cushions: Vec<Cushion>,
    /// The last step pressed on one.
    pub is_cushioned: bool,
    pub(super) corridor: Corridor,
}

/// A cost of `stiffness·(level − energy)²/2` on ending a step below `level`.
#[derive(Clone, Copy)]
pub(super) struct Cushion {
    pub level: f64,
    pub stiffness: f64,
}

/// A band that the store should keep to, and may leave at a price.
pub(super) struct Targets {
    pub floor: Vec<f64>,
    pub ceiling: Vec<f64>,
    /// For each unit outside the band, in each step but the last, and in that.
    pub price: f64,
    pub last_price: f64,
    /// The band that it must keep to.
    pub firm_floor: Vec<f64>,
    pub firm_ceiling: Vec<f64>,
    /// By step, but for the last: it is below its target.
    pub short: Vec<bool>,
    /// By step, what a unit of energy earns in the steps below target from then on. Empty if none is.
    pub bonus: Vec<f64>,
}

impl Targets {
    pub fn price_in(&self, step: usize) -> f64 {
        if step + 1 == self.floor.len() { self.last_price } else { self.price }
    }

    pub fn outside(&self, step: usize, energy: f64) -> f64 {
        max(self.floor[step] - energy, 0.0) + max(energy - self.ceiling[step], 0.0)
    }
}

impl Store {
    pub fn can_keep_band(&self) -> bool {
        let (mut least, mut most) = (self.initial, self.initial);
        let (floor, ceiling) = self.firm_band();
        (0..self.steps).all(|step| {
            let spilled = self.spillable.get(step).unwrap_or(&0.0);
            least = max(self.keep * least - self.loss * self.high[step] - spilled, floor[step]);
            most = min(self.keep * most - self.gain * self.low[step], ceiling[step]);
            least <= most + 10.0 * self.noise
        })
    }

    /// The worth of energy below which it pays to charge and discharge at once, to be rid of it.
    pub fn dumping_worth(&self) -> f64 {
        if self.loss > self.gain { -self.cycle_cost / (self.loss - self.gain) } else { f64::NEG_INFINITY }
    }

    /// The energy that this power takes out of the store.
    #[inline(always)]
    pub fn spent(&self, power: f64) -> f64 {
        max(self.loss * power, self.gain * power)
    }

    pub fn is_two_way(&self, step: usize) -> bool {
        self.low[step] < 0.0 && self.high[step] > 0.0
    }

    /// Calls `visit` with each step and the worth of energy in it, as of the last step.
    fn each_worth(&self, mut visit: impl FnMut(usize, f64)) {
        if self.segments.is_empty() {
            return self.worth.iter().enumerate().for_each(|(step, worth)| visit(step, *worth));
        }
        let (mut start, bonus) = (0, self.bonus());
        let mut visit = |step: usize, worth: f64| visit(step, worth + bonus.get(step).unwrap_or(&0.0));
        for segment in &self.segments {
            let decay = &self.decay[self.steps - (segment.end - start)..self.steps];
            decay.iter().enumerate().for_each(|(offset, decay)| visit(start + offset, segment.worth * decay));
            start = segment.end;
        }
    }

    fn temptation(&self) -> f64 {
        let dumping = self.dumping_worth();
        let mut total = 0.0;
        if self.segments.is_empty() || self.segments.iter().any(|segment| segment.worth < dumping) {
            self.each_worth(|step, worth| {
                let both = min(-self.low[step], self.high[step]);
                total += max(dumping - worth, 0.0) * (self.loss - self.gain) * both;
            });
        }
        total
    }

    /// The energy after a step, with what the last step dumped and spilled in it.
    pub fn energy_after(&self, energy: f64, step: usize, power: f64) -> f64 {
        let dumped = self.overlap.get(step).map_or(0.0, |both| both * (self.loss - self.gain));
        self.keep * energy - self.spent(power) - dumped - self.spilled.get(step).unwrap_or(&0.0)
    }

    fn presses_on_cushion(&self, power: &[f64]) -> bool {
        let mut energy = self.initial;
        self.cushions.iter().zip(power).enumerate().any(|(step, (cushion, power))| {
            energy = self.energy_after(energy, step, *power);
            energy < cushion.level - 100.0 * self.noise
        })
    }

    /// The Lagrangian's least value when the energy balance of each step is priced at `worth`.
    /// By weak duality that is a true bound whatever the worths are.
    /// Energy at each step's end earns the `bonus`, if there is one.
    pub fn bound_with(&self, price: &[f64], bonus: &[f64], effort: Effort, scratch: &mut Scratch) -> f64 {
        match effort {
            Effort::Quick => self.each_worth(|step, worth| scratch.rows[0][step] = worth),
            Effort::Exact => self.worth_at_prices(price, bonus, scratch),
        }
        let (steps, [worth, rent, ..]) = (self.steps, &mut scratch.rows);
        worth[steps] = self.final_value / self.keep;
        let (now, next) = (&worth[..steps], &worth[1..=steps]);
        map(&mut rent[..steps], [now, next], |[now, next]| now - self.keep * next);
        rent.iter_mut().zip(bonus).for_each(|(rent, bonus)| *rent -= bonus);
        let rows = [price, now, &self.low[..steps], &self.high[..steps]];
        let trade = sum(rows, |[price, worth, low, high]| {
            let discharging = high * (self.cycle_cost + worth * self.loss - price);
            min(min(discharging, low * (worth * self.gain - price)), 0.0)
        });
        let with_targets = |targets: &Targets, step: usize| {
            let (floor, ceiling) = (targets.firm_floor[step], targets.firm_ceiling[step]);
            let cost =
                |energy: f64| rent[step] * energy + targets.price_in(step) * targets.outside(step, energy);
            let corners = [floor, ceiling, targets.floor[step], targets.ceiling[step]];
            corners.into_iter().map(|energy| cost(clamp(energy, floor, ceiling))).fold(f64::INFINITY, min)
        };
        let holding = match &self.targets {
            None => sum([&self.floor, &self.ceiling, rent], |[floor, ceiling, rent]| {
                min(rent * floor, rent * ceiling)
            }),
            Some(targets) => (0..steps).map(|step| with_targets(targets, step)).sum(),
        };
        let spilling = sum([&self.spillable, now], |[most, worth]| most * min(worth, 0.0));
        let brought = self.final_value * self.brought.last().unwrap_or(&0.0);
        trade + holding + spilling - brought - self.keep * now[0] * self.initial
    }
}

impl Device for Store {
    fn range(&self) -> (&[f64], &[f64]) {
        (&self.low[..self.steps], &self.high[..self.steps])
    }

    /// A step in which the balance forces one direction cannot be shared between the two. Beyond
    /// that, narrow limits matter only to the relaxation, which they tighten.
    fn narrow(&mut self, low: &[f64], high: &[f64], margin: f64) -> bool {
        let room = if self.relaxed { 0.01 * margin } else { f64::INFINITY };
        let steps = self.steps;
        let (own_low, own_high) = (&mut self.low[..steps], &mut self.high[..steps]);
        update(own_high, [high], |own, [most]| if most < 0.0 { 0.0 } else { min(own, most + room) });
        update(own_low, [low], |own, [least]| if least > 0.0 { 0.0 } else { max(own, least - room) });
        let throughput = 8.0 * margin * steps as f64;
        if self.brought.is_empty() {
            self.noise = min(self.noise, 1e-12 * throughput + 1e-14 * self.initial);
        }
        self.can_keep_band()
    }

    /// Unless the store is relaxed, this never charges and discharges at once. Where that would pay,
    /// discharging is made just dear enough that it does not. Everywhere else the two agree.
    fn step(&mut self, pull: &Pull, power: &mut [f64], scratch: &mut Scratch) {
        let dumped = self.overlap.iter().any(|power| *power > 0.0);
        for _ in 0..if dumped || self.is_cushioned { 0 } else { MOST_CHANGES } {
            // The segments cannot tell where spilling pays while energy earns a bonus.
            let is_plain = self.spillable.is_empty() || self.bonus().is_empty();
            if !is_plain || !self.step_by_segments(pull, power, scratch) {
                break;
            } else if self.change_sides() {
                continue;
            }
            self.overlap.clear();
            self.spill_what_must_go(power);
            if !self.keeps_ceiling(power)
                || self.presses_on_cushion(power)
                || self.relaxed && self.temptation() > 0.0
            {
                break;
            }
            return;
        }
        self.segments.clear();
        self.step_by_chain(pull, power, scratch);
        self.spill_what_must_go(power);
        self.lay_corridor(power);
        self.take_sides(power);
        self.is_cushioned = self.presses_on_cushion(power);
    }

    fn tally(&self, power: &[f64]) -> Tally {
        let mut tally =
            Tally { temptation: if self.relaxed { 0.0 } else { self.temptation() }, ..Tally::default() };
        let discharged = sum([power], |[power]| max(power, 0.0)) + self.overlap.iter().sum::<f64>();
        tally.pay(self.cycle_cost * discharged);
        if self.final_value != 0.0 || self.targets.is_some() {
            let mut energy = self.initial;
            for (step, power) in power.iter().enumerate() {
                energy = self.energy_after(energy, step, *power);
                if let Some(targets) = &self.targets {
                    tally.missed_targets += targets.outside(step, energy);
                    tally.pay(targets.price_in(step) * targets.outside(step, energy));
                }
            }
            tally.pay(-self.final_value * (energy + self.brought.last().unwrap_or(&0.0)));
        }
        tally
    }

    fn bound(&self, price: &[f64], _: &[f64], effort: Effort, scratch: &mut Scratch) -> f64 {
        self.bound_with(price, &[], effort, scratch)
    }

    fn stock(&self) -> Option<Stock> {
        if !self.brought.is_empty() {
            return None;
        }
        let ((low, high), (floor, ceiling)) = (self.range(), self.firm_band());
        let firm = [floor.to_vec(), ceiling.to_vec()];
        let Self { initial, keep, gain, loss, cycle_cost, final_value, .. } = *self;
        Some(Stock {
            low: low.to_vec(),
            high: high.to_vec(),
            initial,
            wanted: self
                .targets
                .as_ref()
                .map_or(firm.clone(), |own| [own.floor.clone(), own.ceiling.clone()]),
            firm,
            target_price: self.targets.as_ref().map_or(0.0, |targets| targets.price),
            keep,
            gain,
            loss,
            cycle_cost,
            final_value,
            reserve_rate: 0.0,
            reserve_rating: high.to_vec(),
            reserve_base: floor.to_vec(),
            can_waste: false,
        })
    }

    fn work(&self) -> usize {
        8
    }

    fn slopes(&self) -> Slopes {
        let targets =
            self.targets.as_ref().map_or(0.0, |own| own.price * (self.steps - 1) as f64 + own.last_price);
        let typical = self.targets.as_ref().map_or(0.0, |targets| targets.price).max(self.final_value.abs());
        Slopes { typical, steepest: self.cycle_cost + self.loss * (self.final_value.abs() + targets) }
    }

    fn overlaps(&self, power: &[f64]) -> Vec<Overlap> {
        let (dumping, mut overlaps) = (self.dumping_worth(), Vec::new());
        self.each_worth(|step, worth| {
            if worth < dumping && self.is_two_way(step) {
                let both = self.overlap.get(step).copied().unwrap_or(0.0);
                let (supply, draw) = (max(power[step], 0.0) + both, max(-power[step], 0.0) + both);
                let (supplying, drawing) = (supply / self.high[step], -draw / self.low[step]);
                let share = if supply > 0.0 { supplying / (supplying + drawing) } else { 0.0 };
                overlaps.push(Overlap { step, supply, draw, share });
            }
        });
        overlaps
    }
}
