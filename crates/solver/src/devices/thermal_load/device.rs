//! A thermal load's subproblem.
//!
//! It is modelled as heat storage that cannot discharge. The stored energy is the heat that its own power has added to
//! where the temperature would drift by itself. The storage's power is the load's times the efficiency, so each step's
//! proximal term and price are scaled on their way in.

use crate::devices::storage::{SoftLimits, StorageDevice};
use crate::devices::{
    AgentParts, CostSummary, Device, Effort, ProximalTerm, Scratch, Setup, Slopes, StorageModel,
};
use ducagrid_duca::collapsed::lanes::{largest, map, max, min, sum, update, wide};
use ducagrid_model::ThermalLoad;

struct ThermalDevice {
    storage: StorageDevice,
    /// By step: its range of power, and its efficiency.
    low: Vec<f64>,
    high: Vec<f64>,
    efficiency: Vec<f64>,
    /// The band as the case asks for it. An edge that the case leaves out is infinite.
    asked: [Vec<f64>; 2],
    retention: f64,
    /// The penalty for each unit outside the band, in most steps and in the last. None while the band is hard.
    prices: Option<[f64; 2]>,
    /// Leaving the band is a missed target, not a choice that the case offers.
    is_target: bool,
    /// The heat that rounding in its temperatures amounts to.
    rounding: f64,
    /// For each unit taken.
    wear: f64,
    /// The proximal term of the storage.
    target: Vec<f64>,
    weight: Vec<f64>,
}

pub(super) fn parts<'a>(load: &ThermalLoad, setup: &Setup) -> AgentParts<'a> {
    let (steps, dt) = (setup.horizon.steps, setup.horizon.dt());
    let (response, retention, mut drifted) =
        (load.thermal_response(dt), load.retention(dt), load.initial_temperature);
    let (mut asked, mut highest) = ([Vec::with_capacity(steps), Vec::with_capacity(steps)], drifted.abs());
    for step in 0..steps {
        drifted += response * load.passive_gain(drifted, step);
        highest = max(highest, drifted.abs());
        for (row, edge) in asked.iter_mut().zip(<[f64; 2]>::from(load.band_edges(step))) {
            row.push(load.sign() * (edge - drifted) / response);
        }
    }
    let discomfort = load.discomfort_cost.map(|cost| setup.constraints.cost_weight * cost * response);
    let prices = match discomfort {
        Some(price) => Some([price, price * (1.0 + load.final_hours / dt)]),
        None => setup.constraints.targets.map(|price| [price; 2]),
    };
    let mut device = ThermalDevice {
        storage: StorageDevice::default(),
        low: setup.each_step(|step| -load.max_power.at(step)),
        high: vec![0.0; steps],
        efficiency: load.efficiency.to_vec(steps),
        asked,
        retention,
        prices,
        is_target: discomfort.is_none(),
        rounding: 1e-15 * highest / response,
        wear: setup.constraints.wear,
        target: vec![0.0; steps],
        weight: vec![0.0; steps],
    };
    let contradictory = !device.build_storage();
    AgentParts { device: Some(Box::new(device)), contradictory, ..AgentParts::default() }
}

impl ThermalDevice {
    /// Builds the storage for the present range of power. False if it is infeasible.
    fn build_storage(&mut self) -> bool {
        let ([floor, ceiling], steps) = (&self.asked, self.low.len());
        if self.prices.is_none() {
            // No step adds more heat than lies below its ceiling, whatever the limit on power says.
            update(&mut self.low, [ceiling, &self.efficiency], |low, [ceiling, efficiency]| {
                max(low, -1.01 * max(ceiling, 0.0) / efficiency)
            });
        }
        let low: Vec<f64> =
            self.low.iter().zip(&self.efficiency).map(|(low, efficiency)| low * efficiency).collect();
        // Limits just beyond all that it can reach serve as a big-M, and never bind.
        let room = 0.01 * largest(&low) + 100.0 * self.rounding + 1e-30;
        let (mut reach, mut most) = ([vec![-room; steps], Vec::with_capacity(steps)], 0.0);
        for low in &low {
            most = self.retention * most - low;
            reach[1].push(most + room);
        }
        let mut band = reach.clone();
        update(&mut band[0], [floor], |least, [floor]| max(least, floor));
        update(&mut band[1], [ceiling], |most, [ceiling]| min(most, ceiling));
        let noise = 1e-12 * largest(&low) + 1e-14 * largest(&reach[1]) + self.rounding;
        let (hard, soft) = match self.prices {
            Some(prices) => (reach.clone(), Some(SoftLimits::new(band, reach, prices))),
            None => (band, None),
        };
        self.storage = StorageDevice::lossless([low, self.high.clone()], hard, soft, self.retention);
        self.storage.noise = noise;
        self.storage.is_feasible()
    }
}

impl Device for ThermalDevice {
    fn range(&self) -> (&[f64], &[f64]) {
        (&self.low, &self.high)
    }

    /// Only a limit far beyond what its bus can give is worth rebuilding the storage for.
    fn narrow(&mut self, low: &[f64], _: &[f64], margin: f64) -> bool {
        if largest(&self.low) <= 2.0 * (largest(low) + margin) {
            return true;
        }
        update(&mut self.low, [low], |low, [least]| max(low, least - margin));
        self.build_storage()
    }

    fn step(&mut self, prox: &ProximalTerm, power: &mut [f64], scratch: &mut Scratch) {
        wide(
            #[inline(always)]
            || {
                let (rows, wear) = ([prox.target, prox.weight, &self.efficiency], self.wear);
                map(&mut self.target, rows, |[target, weight, efficiency]| {
                    efficiency * (target + weight * wear)
                });
                map(&mut self.weight, [prox.weight, &self.efficiency], |[weight, efficiency]| {
                    efficiency * efficiency * weight
                });
                let scaled = ProximalTerm { target: &self.target, weight: &self.weight, ..*prox };
                self.storage.step(&scaled, power, scratch);
                update(power, [&self.efficiency, &self.low], |heat, [efficiency, low]| {
                    max(heat / efficiency, low)
                });
            },
        );
    }

    fn costs(&self, power: &[f64]) -> CostSummary {
        let mut costs = CostSummary::default();
        if self.prices.is_some() {
            let heat: Vec<f64> =
                power.iter().zip(&self.efficiency).map(|(power, efficiency)| power * efficiency).collect();
            costs = self.storage.costs(&heat);
        }
        costs.pay(-self.wear * sum([power], |[power]| power));
        CostSummary { missed_targets: if self.is_target { costs.missed_targets } else { 0.0 }, ..costs }
    }

    fn bound(&self, price: &[f64], emission_price: &[f64], effort: Effort, scratch: &mut Scratch) -> f64 {
        let of_heat = |(price, efficiency): (&f64, &f64)| (price + self.wear) / efficiency;
        let price: Vec<f64> = price.iter().zip(&self.efficiency).map(of_heat).collect();
        self.storage.bound(&price, emission_price, effort, scratch)
    }

    /// Its heat is counted as the power that it took, which needs one efficiency for all steps.
    fn storage_model(&self) -> Option<StorageModel> {
        let (efficiency, heat) = (self.efficiency[0], self.storage.storage_model()?);
        if self.efficiency.iter().any(|other| *other != efficiency) {
            return None;
        }
        let as_power = |row: Vec<f64>| row.iter().map(|heat| heat / efficiency).collect::<Vec<_>>();
        Some(StorageModel {
            low: self.low.clone(),
            hard: heat.hard.map(as_power),
            soft: heat.soft.map(as_power),
            target_price: efficiency * heat.target_price,
            reserve_base: as_power(heat.reserve_base),
            ..heat
        })
    }

    fn slopes(&self) -> Slopes {
        let (Slopes { typical, steepest }, efficiency) = (self.storage.slopes(), largest(&self.efficiency));
        let typical = if self.is_target { efficiency * typical } else { 0.0 };
        Slopes { typical, steepest: efficiency * steepest }
    }

    fn work(&self) -> usize {
        2 * self.storage.work()
    }
}
