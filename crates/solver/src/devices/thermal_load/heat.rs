//! A thermal load in the iteration.
//!
//! It is a store of heat that cannot discharge. Its energy is the heat that its own power has added to where the
//! temperature would drift by itself. The store's power is the load's times the efficiency, so each step's pull
//! and price are scaled on their way in.

use crate::devices::storage::{Blueprint, Store, Wanted};
use crate::devices::{Device, Effort, Parts, Pull, Scratch, Setup, Slopes, Stock, Tally};
use ducagrid_duca::collapsed::lanes::{largest, map, max, min, sum, update, wide};
use ducagrid_model::ThermalLoad;

struct Heat {
    store: Store,
    /// By step: its range of power, and its efficiency.
    low: Vec<f64>,
    high: Vec<f64>,
    efficiency: Vec<f64>,
    /// The band as the case asks for it. An edge that the case leaves out is infinite.
    asked: [Vec<f64>; 2],
    keep: f64,
    /// For each unit outside the band, in most steps and in the last. None while the band is firm.
    prices: Option<[f64; 2]>,
    /// Leaving the band is a missed target, not a choice that the case offers.
    is_target: bool,
    /// The heat that rounding in its temperatures amounts to.
    rounding: f64,
    /// For each unit taken.
    wear: f64,
    /// The pull on the store.
    target: Vec<f64>,
    weight: Vec<f64>,
}

pub(super) fn parts<'a>(load: &ThermalLoad, setup: &Setup) -> Parts<'a> {
    let (steps, dt) = (setup.horizon.steps, setup.horizon.dt());
    let (warming, keep, mut drifted) = (load.warming(dt), load.kept(dt), load.initial_temperature);
    let (mut asked, mut highest) = ([Vec::with_capacity(steps), Vec::with_capacity(steps)], drifted.abs());
    for step in 0..steps {
        drifted += warming * load.drift(drifted, step);
        highest = max(highest, drifted.abs());
        for (row, edge) in asked.iter_mut().zip(<[f64; 2]>::from(load.edges(step))) {
            row.push(load.sign() * (edge - drifted) / warming);
        }
    }
    let discomfort = load.discomfort_cost.map(|cost| setup.terms.money * cost * warming);
    let prices = match discomfort {
        Some(price) => Some([price, price * (1.0 + load.final_hours / dt)]),
        None => setup.terms.targets.map(|price| [price; 2]),
    };
    let mut device = Heat {
        store: Store::default(),
        low: setup.each_step(|step| -load.max_power.at(step)),
        high: vec![0.0; steps],
        efficiency: load.efficiency.to_vec(steps),
        asked,
        keep,
        prices,
        is_target: discomfort.is_none(),
        rounding: 1e-15 * highest / warming,
        wear: setup.terms.wear,
        target: vec![0.0; steps],
        weight: vec![0.0; steps],
    };
    let contradictory = !device.make_store();
    Parts { device: Some(Box::new(device)), contradictory, ..Parts::default() }
}

impl Heat {
    /// Makes the store for the present range of power. False if that leaves it no schedule.
    fn make_store(&mut self) -> bool {
        let ([floor, ceiling], steps) = (&self.asked, self.low.len());
        if self.prices.is_none() {
            // No step adds more heat than lies below its ceiling, whatever the limit on power says.
            update(&mut self.low, [ceiling, &self.efficiency], |low, [ceiling, efficiency]| {
                max(low, -1.01 * max(ceiling, 0.0) / efficiency)
            });
        }
        let low: Vec<f64> =
            self.low.iter().zip(&self.efficiency).map(|(low, efficiency)| low * efficiency).collect();
        // A band just beyond all that it can reach stands in for none, and never binds.
        let room = 0.01 * largest(&low) + 100.0 * self.rounding + 1e-30;
        let (mut reach, mut most) = ([vec![-room; steps], Vec::with_capacity(steps)], 0.0);
        for low in &low {
            most = self.keep * most - low;
            reach[1].push(most + room);
        }
        let mut band = reach.clone();
        update(&mut band[0], [floor], |least, [floor]| max(least, floor));
        update(&mut band[1], [ceiling], |most, [ceiling]| min(most, ceiling));
        let noise = 1e-12 * largest(&low) + 1e-14 * largest(&reach[1]) + self.rounding;
        let (band, wanted) = match self.prices {
            Some([price, last_price]) => (reach, Some(Wanted { band, price, last_price })),
            None => (band, None),
        };
        self.store =
            Blueprint { low, high: self.high.clone(), band, wanted, initial: 0.0, keep: self.keep, noise }
                .build();
        self.store.can_keep_band()
    }
}

impl Device for Heat {
    fn range(&self) -> (&[f64], &[f64]) {
        (&self.low, &self.high)
    }

    /// Only a limit far beyond what its bus can give is worth making the store again.
    fn narrow(&mut self, low: &[f64], _: &[f64], margin: f64) -> bool {
        if largest(&self.low) <= 2.0 * (largest(low) + margin) {
            return true;
        }
        update(&mut self.low, [low], |own, [least]| max(own, least - margin));
        self.make_store()
    }

    fn step(&mut self, pull: &Pull, power: &mut [f64], scratch: &mut Scratch) {
        wide(
            #[inline(always)]
            || {
                let (rows, wear) = ([pull.target, pull.weight, &self.efficiency], self.wear);
                map(&mut self.target, rows, |[target, weight, efficiency]| {
                    efficiency * (target + weight * wear)
                });
                map(&mut self.weight, [pull.weight, &self.efficiency], |[weight, efficiency]| {
                    efficiency * efficiency * weight
                });
                self.store.step(
                    &Pull { target: &self.target, weight: &self.weight, ..*pull },
                    power,
                    scratch,
                );
                update(power, [&self.efficiency, &self.low], |heat, [efficiency, low]| {
                    max(heat / efficiency, low)
                });
            },
        );
    }

    fn tally(&self, power: &[f64]) -> Tally {
        let mut tally = Tally::default();
        if self.prices.is_some() {
            let heat: Vec<f64> =
                power.iter().zip(&self.efficiency).map(|(power, efficiency)| power * efficiency).collect();
            tally = self.store.tally(&heat);
        }
        tally.pay(-self.wear * sum([power], |[power]| power));
        Tally { missed_targets: if self.is_target { tally.missed_targets } else { 0.0 }, ..tally }
    }

    fn bound(&self, price: &[f64], none: &[f64], effort: Effort, scratch: &mut Scratch) -> f64 {
        let price: Vec<f64> = price
            .iter()
            .zip(&self.efficiency)
            .map(|(price, efficiency)| (price + self.wear) / efficiency)
            .collect();
        self.store.bound(&price, none, effort, scratch)
    }

    /// Its heat is counted as the power that it took, which needs one efficiency for all steps.
    fn stock(&self) -> Option<Stock> {
        let efficiency =
            Some(self.efficiency[0]).filter(|first| self.efficiency.iter().all(|own| own == first))?;
        let (heat, as_power) =
            (self.store.stock()?, |row: Vec<f64>| row.iter().map(|own| own / efficiency).collect::<Vec<_>>());
        Some(Stock {
            low: self.low.clone(),
            firm: heat.firm.map(as_power),
            wanted: heat.wanted.map(as_power),
            target_price: efficiency * heat.target_price,
            reserve_base: as_power(heat.reserve_base),
            ..heat
        })
    }

    fn slopes(&self) -> Slopes {
        let (Slopes { typical, steepest }, efficiency) = (self.store.slopes(), largest(&self.efficiency));
        Slopes {
            typical: if self.is_target { efficiency * typical } else { 0.0 },
            steepest: efficiency * steepest,
        }
    }

    fn work(&self) -> usize {
        2 * self.store.work()
    }
}
