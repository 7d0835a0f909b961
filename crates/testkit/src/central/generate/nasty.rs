//! Small random cases that use every field, in families that each stress one thing.

use chrono::TimeDelta;
use serde_json::{Value, json};

use super::super::spec::{Agent, Device, Spec};
use super::super::values::{series, time};
use super::{Dice, assemble, corners, edit, horizon, line, place, round, rounded};

pub const FAMILIES: [&str; 19] = [
    "devices", "ramps", "peak", "caps", "radial", "meshed", "split", "sizes", "units", "ties", "band",
    "windows", "long", "tight", "short", "surplus", "negative", "feedin", "corners",
];

/// A valid case with a bounded cost. It may be infeasible.
pub fn nasty(family: &str, seed: u64) -> Value {
    assert!(FAMILIES.contains(&family), "no family is called {family}");
    let mut dice = Dice::new(family, seed);
    let steps = match family {
        "negative" | "feedin" => 6,
        "long" => dice.pick(&[24, 33, 48]),
        "ramps" | "windows" | "band" => dice.count(4..9),
        _ => dice.count(1..9),
    };
    let mut maker = Maker { family, steps, minutes: dice.pick(&[5, 15, 30, 60, 60, 120]), dice };
    match family {
        "units" if seed.is_multiple_of(2) => edit::in_unit(&maker.case(), "W", 1e3),
        "units" => edit::in_unit(&maker.case(), "MW", 1e-3),
        "corners" => corners::push(maker.case(), seed % corners::CORNERS, &mut maker.dice),
        "tight" => loop {
            let (case, beyond) = (maker.case(), maker.dice.pick(&[-1e-2, -1e-3, 1e-3, 1e-2]));
            let (names, hardest) = maker.dice.pick(&[
                (&["demand"][..], 30.0),
                (&["limit"], 0.01),
                (&["total", "rate"], 0.01),
                (&["reserve"], 30.0),
                (&["ramp_up", "ramp_down"], 0.01),
                (&["max_charge", "max_discharge", "import_limit"], 0.01),
            ]);
            if let Some(case) = edit::at_the_edge(&case, names, hardest, beyond) {
                break case;
            }
        },
        _ => maker.case(),
    }
}

struct Maker<'a> {
    family: &'a str,
    dice: Dice,
    steps: usize,
    minutes: usize,
}

impl Maker<'_> {
    /// True with probability `usual`, and nearly always in the families that are about it.
    fn often_in(&mut self, families: &[&str], usual: f64) -> bool {
        self.dice.chance(if families.contains(&self.family) { 0.9 } else { usual })
    }

    /// Whether the family is meant to break limits.
    fn is_frail(&self) -> bool {
        matches!(self.family, "tight" | "short" | "surplus")
    }

    fn number(&mut self, low: f64, high: f64) -> f64 {
        let value = self.dice.between(low, high);
        // A coarse lattice makes prices, limits and demands coincide.
        round(if self.family == "ties" {
            low + ((value - low) / (high - low) * 2.0).round() * (high - low) / 2.0
        } else {
            value
        })
    }

    fn series(&mut self, low: f64, high: f64) -> Value {
        if self.dice.chance(0.5) { json!(self.number(low, high)) } else { self.list(low, high) }
    }

    fn list(&mut self, low: f64, high: f64) -> Value {
        (0..self.steps).map(|_| self.number(low, high)).collect()
    }

    /// A limit that is sometimes 0 in some steps.
    fn limit(&mut self, low: f64, high: f64) -> Value {
        if self.dice.chance(0.85) {
            return self.series(low, high);
        }
        (0..self.steps).map(|_| self.dice.pick(&[0.0, 1.0, 1.0]) * self.number(low, high)).collect()
    }

    fn price(&mut self) -> Value {
        match self.family {
            "ties" => self.series(0.0, 0.4),
            "negative" => self.list(-0.4, 0.15),
            "feedin" => self.list(-0.2, 0.3),
            _ => self.series(0.05, 0.5),
        }
    }

    /// Sets `owner[field]` with the given probability.
    fn maybe(&mut self, owner: &mut Value, field: &str, probability: f64, low: f64, high: f64) {
        if self.dice.chance(probability) {
            owner[field] = json!(self.number(low, high));
        }
    }

    fn size(&mut self) -> f64 {
        match self.family {
            "sizes" => round(10f64.powf(self.dice.between(-2.0, 4.0))),
            "ties" => 40.0,
            _ => self.number(10.0, 100.0),
        }
    }

    fn hours(&self) -> f64 {
        self.minutes as f64 / 60.0
    }

    fn case(&mut self) -> Value {
        let networked = self.family != "devices" && self.often_in(&["radial", "meshed", "split"], 0.4);
        let buses = if networked { self.dice.count(2..8) } else { 1 };
        let (lines, roots) = self.lines(buses);
        let mut agents = Vec::new();
        for (part, &root) in roots.iter().enumerate() {
            let size = 2.0 * self.size();
            if self.often_in(&["peak", "negative", "feedin"], if self.is_frail() { 0.4 } else { 0.75 }) {
                place(&mut agents, root, self.grid(size, part == 0));
            } else {
                place(&mut agents, root, self.generator(size));
            }
        }
        let favourite = match self.family {
            "ramps" | "caps" => "generator",
            "windows" => "flexible_load",
            "band" | "surplus" | "negative" | "feedin" | "peak" => "storage",
            _ => "load",
        };
        let kinds =
            ["generator", "generator", "renewable", "load", "load", "flexible_load", "storage", "grid"];
        for i in 0..self.dice.count(2..6) + buses {
            let (size, kind) = (self.size(), self.dice.pick(&kinds));
            let device = match *["load", favourite].get(i).unwrap_or(&kind) {
                "generator" => self.generator(size),
                "renewable" => self.renewable(size),
                "load" => self.load(size),
                "flexible_load" => self.flexible(size),
                "storage" => self.storage(size),
                _ => self.grid(size, false),
            };
            place(&mut agents, self.dice.count(0..buses), device);
        }
        if self.family == "surplus" {
            let size = self.size();
            let forced =
                json!({"kind": "renewable", "available": self.list(0.0, 2.0 * size), "curtailable": false});
            place(&mut agents, self.dice.count(0..buses), forced);
        }
        let mut case = assemble(horizon(self.minutes, self.steps), buses, lines, agents);
        self.caps(&mut case);
        case
    }

    /// The lines, and one bus of each island.
    fn lines(&mut self, buses: usize) -> (Vec<Value>, Vec<usize>) {
        let meshed = self.family != "radial" && self.often_in(&["meshed"], 0.5);
        let (mut lines, mut roots) = (Vec::new(), vec![0]);
        for bus in 1..buses {
            if self.dice.chance(if self.family == "split" { 0.4 } else { 0.03 }) {
                roots.push(bus);
                continue;
            }
            let most = if meshed { self.dice.count(1..4) } else { 1 };
            for nth in 0..most {
                let other = self.dice.count(roots[roots.len() - 1]..bus);
                let (from, to) = self.dice.pick(&[(other, bus), (bus, other)]);
                let mut line = line(lines.len(), from, to);
                // Only a bus's first line may have no reactance, so no loop is without any.
                let reactance = match self.dice.count(0..12) {
                    0 if nth == 0 => 0.0,
                    1 => -self.dice.between(0.001, 0.004),
                    _ => self.number(0.01, 0.1),
                };
                if meshed || self.dice.chance(0.5) {
                    line["reactance"] = json!(round(reactance));
                    self.maybe(&mut line, "phase_shift", 0.12, -0.2, 0.2);
                }
                if self.dice.chance(0.75) {
                    let size = self.size();
                    line["limit"] =
                        if meshed { self.series(0.2 * size, size) } else { self.limit(0.2 * size, size) };
                }
                lines.push(line);
            }
        }
        (lines, roots)
    }

    fn caps(&mut self, case: &mut Value) {
        let spec = Spec::new(case);
        let (demand, hours) = (spec.peak_demand(), self.hours() * self.steps as f64);
        if self.often_in(&["caps", "windows"], 0.25) {
            let mut cap = json!({});
            let form = self.dice.count(0..3);
            if form != 0 && self.family != "windows" {
                cap["rate"] = self.series(0.15 * demand, 0.7 * demand);
            }
            if self.family == "windows" {
                cap["budgets"] = self.ranges("total", |maker, hours| maker.number(0.1, 0.6) * demand * hours);
            } else if form != 1 {
                cap["total"] = json!(round(self.number(0.08, 0.4) * demand * hours));
            }
            case["emission_cap"] = cap;
        }
        self.maybe(case, "carbon_price", 0.25, 0.0, 0.2);
        let capacity = |t: usize| {
            let high = |agent: &Agent| match &agent.device {
                Device::Generator(g) => g.high[t] - g.low[t].max(0.0),
                _ => 0.0,
            };
            spec.agents.iter().map(high).sum::<f64>()
        };
        if self.often_in(&["caps"], 0.25) {
            let most = if self.family == "short" { 1.1 } else { 0.8 };
            case["reserve"] = rounded((0..self.steps).map(|t| capacity(t) * self.number(0.0, most)));
        }
    }

    /// Two ranges of time that need not begin with a step, each with an `amount` for its hours.
    fn ranges(&mut self, field: &str, amount: impl Fn(&mut Self, f64) -> f64) -> Value {
        let (start, minutes) = (time(&horizon(1, 1)["start"]), self.minutes as i64);
        // A budget takes the steps that start in it. The central model knows no session in part of a step.
        let early = self.dice.pick(&[0, 2]) * i64::from(field == "total");
        let at =
            |step: usize| (start + TimeDelta::minutes((minutes * step as i64 - early).max(0))).to_rfc3339();
        let middle = self.dice.count(2..self.steps - 1);
        let ends = [(self.dice.count(0..2), middle), (middle + self.dice.count(0..2), self.steps)];
        let range = |(from, until): (usize, usize)| {
            let amount = round(amount(self, self.hours() * (until - from) as f64));
            json!({"from": at(from), "until": at(until), field: amount})
        };
        ends.into_iter().map(range).collect()
    }

    fn generator(&mut self, size: f64) -> Value {
        let mut device = json!({"kind": "generator", "max_power": self.series(0.8 * size, size)});
        match self.dice.count(0..8) {
            0 => device["min_power"] = self.series(-0.4 * size, 0.0),
            1 | 2 => device["min_power"] = self.series(0.0, if self.is_frail() { 0.5 } else { 0.15 } * size),
            _ => {}
        }
        if self.dice.chance(0.3) {
            let (mut power, mut cost, mut slope) =
                (self.number(0.0, 0.3 * size), self.number(0.0, 0.1 * size), 0.0);
            let mut points = vec![[power, cost]];
            for _ in 0..self.dice.count(1..4) {
                let width = self.number(0.1 * size, 0.4 * size);
                slope += self.number(0.04, 0.2);
                (power, cost) = (round(power + width), round(cost + slope * width));
                points.push([power, cost]);
            }
            device["cost"] = json!({"points": points});
        } else if self.dice.chance(0.95) {
            let linear = if self.family == "ties" { self.price() } else { self.series(0.05, 0.5) };
            device["cost"] = json!({"linear": linear});
            self.maybe(&mut device["cost"], "quadratic", 0.4, 0.0, 0.3 / size);
            self.maybe(&mut device["cost"], "constant", 0.3, 0.0, 0.05 * size);
        }
        if self.often_in(&["caps", "windows"], 0.6) {
            device["emissions"] = json!({"linear": self.series(0.1, 0.9)});
            self.maybe(&mut device["emissions"], "quadratic", 0.4, 0.0, 0.3 / size);
        }
        if self.often_in(&["ramps"], 0.35) {
            let per_step = size / self.hours();
            self.maybe(&mut device, "ramp_up", 0.8, 0.05 * per_step, 0.5 * per_step);
            self.maybe(&mut device, "ramp_down", 0.8, 0.05 * per_step, 0.5 * per_step);
            self.maybe(&mut device, "initial_power", 0.6, 0.15 * size, 0.6 * size);
        }
        if self.dice.chance(if self.family == "ramps" { 0.6 } else { 0.15 }) {
            device["online"] = (0..self.steps).map(|_| self.dice.chance(0.75)).collect();
        }
        device
    }

    fn renewable(&mut self, size: f64) -> Value {
        let mut device = json!({"kind": "renewable", "available": self.limit(0.0, size)});
        if self.dice.chance(0.3) {
            device["cost"] = self.series(if self.family == "negative" { -0.1 } else { 0.0 }, 0.1);
        }
        if self.dice.chance(if self.is_frail() { 0.3 } else { 0.1 }) {
            device["curtailable"] = json!(false);
        }
        device
    }

    fn load(&mut self, size: f64) -> Value {
        let least = if self.dice.chance(0.1) { -0.2 } else { 0.0 };
        let mut device = json!({"kind": "load", "demand": self.list(least * size, size)});
        if self.dice.chance(if self.is_frail() { 0.15 } else { 0.75 }) {
            let dearest = self.dice.pick(&[0.6, 3.0, 20.0]);
            device["shed_cost"] = json!({"linear": self.series(0.2, dearest)});
            self.maybe(&mut device["shed_cost"], "quadratic", 0.4, 0.0, 2.0 / size);
        }
        device
    }

    fn flexible(&mut self, size: f64) -> Value {
        let mut device = json!({"kind": "flexible_load", "max_power": self.limit(0.5 * size, size)});
        if self.dice.chance(0.2) {
            let tops = series(&device["max_power"], self.steps, 0.0);
            device["min_power"] = rounded(tops.iter().map(|top| 0.05 * top));
        }
        let most = if self.family == "short" { 0.9 } else { 0.45 };
        let energy = |maker: &mut Self, hours: f64| maker.number(0.06, most) * size * hours;
        if self.family == "windows" {
            device["sessions"] = self.ranges("energy", energy);
        } else {
            let hours = self.hours() * self.steps as f64;
            device["energy"] = json!(round(energy(self, hours)));
        }
        self.maybe(&mut device, "shortfall_cost", if self.is_frail() { 0.2 } else { 0.6 }, 0.1, 1.0);
        device
    }

    fn storage(&mut self, size: f64) -> Value {
        let steps_to_fill = self.number(0.5, if self.family == "negative" { 2.0 } else { 5.0 });
        let capacity = round(size * self.hours() * steps_to_fill);
        let mut device = json!({
            "kind": "storage", "capacity": capacity, "max_charge": self.limit(0.3 * size, size),
            "max_discharge": self.limit(0.3 * size, size),
        });
        let lossy = if self.family == "negative" { 1.0 } else { 0.75 };
        self.maybe(&mut device, "charge_efficiency", lossy, 0.7, 1.0);
        self.maybe(&mut device, "discharge_efficiency", lossy, 0.7, 1.0);
        self.maybe(&mut device, "self_discharge", 0.3, 0.0, 0.04);
        self.maybe(&mut device, "cycle_cost", 0.4, 0.0, 0.04);
        self.maybe(&mut device, "final_value", 0.3, 0.0, 0.4);
        self.maybe(&mut device, "final_energy", 0.3, 0.0, 0.7 * capacity);
        let start = if self.often_in(&["band"], 0.3) {
            device["min_energy"] = self.series(0.1 * capacity, 0.35 * capacity);
            device["max_energy"] = self.series(0.7 * capacity, 0.95 * capacity);
            if self.family == "band" {
                self.dice.pick(&[0.0, 0.05, 0.2, 0.9, 1.0])
            } else {
                self.number(0.35, 0.7)
            }
        } else {
            let inside = self.number(0.0, 1.0);
            self.dice.pick(&[0.0, inside, inside, inside, 1.0])
        };
        device["initial_energy"] = json!(round(start * capacity));
        if self.family == "band" && start > 0.7 {
            device["final_energy"] = json!(round(0.5 * capacity));
        }
        device
    }

    /// Only one grid connection of a case may be unlimited, or two could trade without end.
    fn grid(&mut self, size: f64, may_be_unlimited: bool) -> Value {
        let mut device = json!({"kind": "grid", "import_price": self.price()});
        if self.family == "feedin" {
            device["export_price"] = json!(self.number(0.02, 0.15));
        } else if self.dice.chance(if self.family == "surplus" { 0.2 } else { 0.8 }) {
            let fee = self.dice.pick(&[0.0, 0.01, 0.04]);
            let prices = series(&device["import_price"], self.steps, 0.0);
            let least = if self.family == "negative" { -1.0 } else { 0.0 };
            device["export_price"] = rounded(prices.iter().map(|price| (price - fee).max(least)));
        }
        if !may_be_unlimited || self.is_frail() || self.dice.chance(0.4) {
            device["import_limit"] = self.limit(0.3 * size, size);
        }
        if !device["export_price"].is_null() && (!may_be_unlimited || self.dice.chance(0.4)) {
            device["export_limit"] = self.limit(0.1 * size, size);
        }
        if self.dice.chance(0.6) {
            device["emissions"] = json!({"linear": self.series(0.0, 0.6)});
        }
        if self.often_in(&["peak"], 0.2) {
            device["peak_charge"] = json!({"price": self.number(0.0, 3.0)});
            self.maybe(&mut device["peak_charge"], "already_reached", 0.6, 0.0, 0.4 * size);
        }
        device
    }
}
