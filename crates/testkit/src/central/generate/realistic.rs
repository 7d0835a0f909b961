//! Feasible cases that look like real sites and distribution grids.

use std::f64::consts::PI;

use serde_json::{Value, json};

use super::super::values::largest;
use super::{Dice, assemble, horizon, line, place, round, rounded};

/// One bus with a load, solar panels, a battery, a generator and a grid connection, in hourly steps.
pub fn site(seed: u64, steps: usize) -> Value {
    let mut area = Area::new("site", seed, 60, steps);
    let size = area.dice.between(200.0, 2000.0);
    area.shed_cost = Some(8.0);
    area.load(0, size);
    let solar = size * area.dice.between(0.5, 2.0);
    area.solar(0, solar);
    area.battery(0, 0.5 * size, 4.0);
    let genset = json!({"kind": "generator", "max_power": round(1.2 * size), "cost": {"linear": 0.38}});
    place(&mut area.agents, 0, genset);
    area.grid(Tariff::Spot);
    area.finish()
}

/// One bus in hourly steps, with a plant that takes `hours` to ramp from nothing to its full power.
pub fn slow_ramp(seed: u64, steps: usize, hours: f64, has_battery: bool) -> Value {
    let mut area = Area::new("ramp", seed, 60, steps);
    let size = area.dice.between(200.0, 2000.0);
    area.load(0, size);
    area.solar(0, size);
    if has_battery {
        area.battery(0, 0.3 * size, 4.0);
    }
    let ramp = round(size / hours);
    let plant = json!({
        "kind": "generator", "max_power": round(size), "ramp_up": ramp, "ramp_down": ramp, "cost": {"linear": 0.17},
    });
    place(&mut area.agents, 0, plant);
    area.grid(Tariff::Spot);
    area.finish()
}

/// A low-voltage feeder in quarter-hours, with nearly three agents a bus.
pub fn feeder(seed: u64, buses: usize, steps: usize, tariff: Tariff) -> Value {
    let mut area = Area::new("feeder", seed, 15, steps);
    area.street(0, buses - 1);
    area.grid(tariff);
    area.finish()
}

/// A feeder off the grid: generators with ramps, a reserve, and an emission cap.
pub fn island(seed: u64, buses: usize, steps: usize) -> Value {
    let mut area = Area::new("island", seed, 15, steps);
    (area.shed_cost, area.sun) = (Some(4.0), 0.12);
    area.street(0, buses - 1);
    let demand: Vec<f64> = (0..steps).map(|t| area.demand.iter().map(|bus| bus[t]).sum()).collect();
    let peak = largest(demand.iter().copied());
    for (share, price, emissions) in [(0.6, 0.21, 0.76), (0.45, 0.29, 0.5), (0.35, 0.42, 0.15)] {
        let size = share * peak;
        let genset = json!({
            "kind": "generator", "min_power": round(0.04 * size), "max_power": round(size),
            "ramp_up": round(0.9 * size), "ramp_down": round(1.2 * size), "initial_power": round(0.2 * size),
            "cost": {"constant": round(0.02 * size), "linear": price, "quadratic": round(0.06 / size)},
            "emissions": {"linear": emissions, "quadratic": round(0.1 / size)},
        });
        place(&mut area.agents, 0, genset);
    }
    let mut case = area.finish();
    case["reserve"] = json!(round(0.25 * peak));
    case["emission_cap"] = json!({"total": round(0.45 * 0.25 * demand.iter().sum::<f64>())});
    case
}

/// A medium-voltage grid with a few loops, and a substation's sum at each bus.
pub fn district(seed: u64, buses: usize, steps: usize) -> Value {
    let mut area = Area::new("district", seed, 15, steps);
    for bus in area.trunk(buses - 1) {
        let size = area.dice.between(60.0, 400.0);
        area.load(bus, size);
        if area.dice.chance(0.85) {
            let solar = size * area.dice.between(0.2, 2.5);
            area.solar(bus, solar);
        }
        if area.dice.chance(0.7) {
            let battery = size * area.dice.between(0.2, 0.9);
            area.battery(bus, battery, 2.0);
        }
    }
    area.grid(Tariff::Spot);
    area.finish()
}

/// A medium-voltage grid with a whole feeder at each bus, and `agents` agents in all.
pub fn region(seed: u64, agents: usize, steps: usize) -> Value {
    let mut area = Area::new("region", seed, 15, steps);
    area.equipped = 0.3;
    for bus in area.trunk(agents.div_ceil(100)).into_iter().cycle() {
        if area.agents.len() >= agents {
            break;
        }
        area.street(bus, 54);
    }
    area.agents.truncate(agents - 1);
    area.grid(Tariff::Spot);
    area.finish()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tariff {
    /// The spot price, with a fee on imports.
    Spot,
    /// The same with a demand charge.
    Peak,
    /// Both prices are negative around noon, so that wasting energy pays.
    Negative,
    /// Imports are negative around noon, and exports earn a fixed price.
    FeedIn,
}

/// A radial network as it grows. Each bus but the first hangs on an earlier one.
struct Area {
    dice: Dice,
    step_minutes: usize,
    hours: Vec<f64>,
    clouds: Vec<f64>,
    sun: f64,
    /// The share of a street's buses with solar panels. Fewer have a battery or a vehicle.
    equipped: f64,
    shed_cost: Option<f64>,
    agents: Vec<Value>,
    parents: Vec<usize>,
    /// Buses up to this one lie on loops.
    looped: usize,
    /// By bus: the demand in each step, and the power of all other devices.
    demand: Vec<Vec<f64>>,
    installed: Vec<f64>,
}

impl Area {
    fn new(stream: &str, seed: u64, step_minutes: usize, steps: usize) -> Self {
        let mut dice = Dice::new(stream, seed);
        Self {
            step_minutes,
            hours: (0..steps).map(|t| ((t as f64 + 0.5) * step_minutes as f64 / 60.0) % 24.0).collect(),
            clouds: dice.drift(steps, 0.12),
            sun: dice.between(0.35, 0.9),
            equipped: 0.55,
            shed_cost: None,
            agents: Vec::new(),
            parents: vec![0],
            looped: 0,
            demand: vec![vec![0.0; steps]],
            installed: vec![0.0],
            dice,
        }
    }

    fn branch(&mut self, parent: usize) -> usize {
        self.parents.push(parent);
        self.demand.push(vec![0.0; self.hours.len()]);
        self.installed.push(0.0);
        self.parents.len() - 1
    }

    /// Grows `buses` buses from `root`, mostly in chains.
    fn grow(&mut self, root: usize, buses: usize) -> Vec<usize> {
        let mut grown: Vec<usize> = Vec::new();
        for _ in 0..buses {
            let parent = match grown.last() {
                None => root,
                Some(&last) if self.dice.chance(0.75) => last,
                Some(_) => grown[self.dice.count(0..grown.len().div_ceil(3))],
            };
            grown.push(self.branch(parent));
        }
        grown
    }

    fn trunk(&mut self, buses: usize) -> Vec<usize> {
        self.looped = buses.min(6);
        self.grow(0, buses)
    }

    fn street(&mut self, root: usize, buses: usize) {
        for bus in self.grow(root, buses) {
            for _ in 0..1 + usize::from(self.dice.chance(self.equipped)) {
                let size = self.dice.between(0.8, 4.5);
                self.load(bus, size);
            }
            if self.dice.chance(self.equipped) {
                let size = self.dice.between(4.0, 25.0);
                self.solar(bus, size);
                if self.dice.chance(0.5) {
                    let power = size * self.dice.between(0.3, 1.2);
                    self.battery(bus, power, 2.0);
                }
            }
            if self.dice.chance(0.4 * self.equipped) {
                self.vehicle(bus);
            }
        }
    }

    fn load(&mut self, bus: usize, size: f64) {
        let (evening, noise) = (self.dice.between(17.0, 20.5), self.dice.drift(self.hours.len(), 0.15));
        let shape = |hour: f64| 0.3 + 0.3 * bump(hour, 9.0, 3.0) + 0.6 * bump(hour, evening, 2.5);
        let demand: Vec<f64> =
            self.hours.iter().zip(noise).map(|(&h, n)| round(size * shape(h) * n)).collect();
        self.demand[bus].iter_mut().zip(&demand).for_each(|(sum, power)| *sum += power);
        let mut load = json!({"kind": "load", "demand": demand});
        if let Some(price) = self.shed_cost {
            load["shed_cost"] = json!({"linear": price});
        }
        place(&mut self.agents, bus, load);
    }

    fn solar(&mut self, bus: usize, size: f64) {
        let noon = self.dice.between(11.5, 13.5);
        let height =
            |hour: f64| if (hour - noon).abs() < 7.0 { (PI * (hour - noon) / 14.0).cos() } else { 0.0 };
        let available =
            self.hours.iter().zip(&self.clouds).map(|(&h, c)| size * self.sun * height(h).powi(2) * c);
        let solar = json!({"kind": "renewable", "available": rounded(available)});
        self.installed[bus] += size * self.sun;
        place(&mut self.agents, bus, solar);
    }

    fn battery(&mut self, bus: usize, power: f64, hours: f64) {
        let efficiency = self.dice.pick(&[0.92, 0.95, 0.96]);
        self.installed[bus] += power;
        let battery = json!({
            "kind": "storage", "capacity": round(hours * power), "initial_energy": round(0.4 * hours * power),
            "max_charge": round(power), "max_discharge": round(power), "cycle_cost": 0.008,
            "charge_efficiency": efficiency, "discharge_efficiency": efficiency, "self_discharge": 1e-4,
        });
        place(&mut self.agents, bus, battery);
    }

    fn vehicle(&mut self, bus: usize) {
        let (power, arrives) = (self.dice.pick(&[3.7, 11.0]), self.dice.between(0.0, 17.0));
        let plugged =
            self.hours.iter().map(|hour| if (arrives..arrives + 7.0).contains(hour) { power } else { 0.0 });
        let days = (self.hours.len() * self.step_minutes) as f64 / 1440.0;
        let vehicle = json!({
            "kind": "flexible_load", "max_power": rounded(plugged), "shortfall_cost": 1.5,
            "energy": round(days * self.dice.between(3.0, 16.0)),
        });
        self.installed[bus] += power;
        place(&mut self.agents, bus, vehicle);
    }

    fn grid(&mut self, tariff: Tariff) {
        let (dip, fee) = match tariff {
            Tariff::Spot | Tariff::Peak => (0.05, 0.14),
            Tariff::Negative | Tariff::FeedIn => (self.dice.between(0.16, 0.28), 0.015),
        };
        let shape =
            |h: f64| 0.09 + 0.04 * bump(h, 7.5, 2.0) + 0.08 * bump(h, 19.5, 2.0) - dip * bump(h, 13.0, 3.0);
        let noise = self.dice.drift(self.hours.len(), 0.06);
        let spot: Vec<f64> = self.hours.iter().zip(noise).map(|(&hour, n)| shape(hour) * n).collect();
        let mut grid = json!({
            "kind": "grid", "import_price": rounded(spot.iter().map(|price| price + fee)),
            "export_price": rounded(spot), "emissions": {"linear": 0.35},
        });
        let peak: f64 = self.demand.iter().map(|bus| largest(bus.iter().copied())).sum();
        match tariff {
            Tariff::Peak => grid["peak_charge"] = json!({"price": 9.0, "already_reached": round(0.1 * peak)}),
            Tariff::FeedIn => grid["export_price"] = json!(0.075),
            Tariff::Spot | Tariff::Negative => {}
        }
        place(&mut self.agents, 0, grid);
    }

    /// Sizes the lines: each carries the demand behind it, and one in eight not much more.
    fn finish(mut self) -> Value {
        let mut lines = Vec::new();
        for bus in (1..self.parents.len()).rev() {
            let (parent, behind) = (self.parents[bus], std::mem::take(&mut self.demand[bus]));
            self.demand[parent].iter_mut().zip(&behind).for_each(|(sum, power)| *sum += power);
            self.installed[parent] += self.installed[bus];
            let tight = bus > self.looped && self.dice.chance(0.125);
            let share = if tight { self.dice.between(0.15, 0.5) } else { self.dice.between(1.1, 3.0) };
            let mut line = line(bus, parent, bus);
            line["reactance"] = json!(round(self.dice.between(0.002, 0.03)));
            if bus > self.looped {
                line["limit"] = json!(round(1.1 * largest(behind) + share * self.installed[bus]));
            }
            lines.push(line);
        }
        lines.reverse();
        for bus in [3, 6].into_iter().filter(|&bus| bus <= self.looped) {
            let mut closing = line(lines.len() + 1, 0, bus);
            closing["reactance"] = json!(0.02);
            closing["limit"] =
                json!(round(largest(self.demand[0].iter().copied()) + 0.1 * self.installed[0]));
            lines.push(closing);
        }
        assemble(horizon(self.step_minutes, self.hours.len()), self.parents.len(), lines, self.agents)
    }
}

fn bump(hour: f64, centre: f64, width: f64) -> f64 {
    (-((hour - centre) / width).powi(2)).exp()
}
