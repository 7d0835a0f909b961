//! Converters and thermal loads: their fields, their rows in the central model, and their audit.

use serde_json::Value;

use super::audit::Books;
use super::model::{Builder, Sacrifice};
use super::program::{Var, ZERO};
use super::spec::{INF, list, number, series};

pub struct Converter {
    /// Of what it takes. Both are 0 while it is off.
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    cost: Vec<f64>,
    /// Each bus, with its efficiency.
    pub outputs: Vec<(usize, Vec<f64>)>,
    /// The most that it takes in reverse, and that way's efficiency.
    back: Vec<f64>,
    back_efficiency: Vec<f64>,
}

impl Converter {
    pub fn new(a: &Value, on: &[bool], bus: impl Fn(&Value) -> usize) -> Self {
        let row = |value: &Value, default: f64| series(value, on.len(), default);
        let masked = |value: &Value| {
            row(value, 0.0).iter().zip(on).map(|(power, on)| power * f64::from(*on)).collect()
        };
        let (low, mut back): (Vec<f64>, Vec<f64>) =
            (masked(&a["min_power"]), masked(&a["reverse"]["max_power"]));
        back.iter_mut().zip(&low).filter(|(_, low)| **low > 0.0).for_each(|(back, _)| *back = 0.0);
        Self {
            low,
            high: masked(&a["max_power"]),
            cost: row(&a["cost"], 0.0),
            outputs: list(&a["outputs"])
                .iter()
                .map(|output| (bus(&output["bus"]), row(&output["efficiency"], 1.0)))
                .collect(),
            back,
            back_efficiency: row(&a["reverse"]["efficiency"], 1.0),
        }
    }

    /// Each output's bus and what it gets, while the converter's own has `power`.
    pub fn given(&self, t: usize, power: f64) -> impl Iterator<Item = (usize, f64)> {
        let back = power.max(0.0) / self.back_efficiency[t];
        self.outputs.iter().map(move |(bus, efficiency)| (*bus, efficiency[t] * (-power).max(0.0) - back))
    }

    /// More than it can give or take at all its buses.
    pub fn reach(&self, t: usize) -> f64 {
        let forwards = self.high[t] * (1.0 + self.outputs.iter().map(|output| output.1[t]).sum::<f64>());
        forwards + self.back[t] * (1.0 + self.back_efficiency[t])
    }
}

pub struct Thermal {
    pub most: Vec<f64>,
    initial: f64,
    /// A step ends at `keep·before + drift + effect·taken`.
    keep: f64,
    drift: Vec<f64>,
    effect: Vec<f64>,
    band: [Vec<f64>; 2],
    /// By step, for each kelvin outside the band.
    price: Option<Vec<f64>>,
    /// The heat that makes good one kelvin within a step.
    heat: f64,
}

impl Thermal {
    pub fn new(a: &Value, steps: usize, dt: f64) -> Self {
        let row = |name: &str, default: f64| series(&a[name], steps, default);
        let (capacity, loss) = (number(&a["heat_capacity"], 0.0), number(&a["loss"], 0.0));
        let keep = (-dt * loss / capacity).exp();
        let (gain, sign) = (
            if loss > 0.0 { (1.0 - keep) / loss } else { dt / capacity },
            if a["mode"] == "cooling" { -1.0 } else { 1.0 },
        );
        let hours = |t: usize| dt + if t + 1 == steps { number(&a["final_hours"], 0.0) } else { 0.0 };
        Self {
            most: row("max_power", 0.0),
            initial: number(&a["initial_temperature"], 0.0),
            keep,
            drift: row("ambient", 0.0)
                .iter()
                .zip(row("gains", 0.0))
                .map(|(ambient, gains)| (1.0 - keep) * ambient + gain * gains)
                .collect(),
            effect: row("efficiency", 1.0).iter().map(|efficiency| sign * gain * efficiency).collect(),
            band: [row("min_temperature", -INF), row("max_temperature", INF)],
            price: a["discomfort_cost"].as_f64().map(|price| (0..steps).map(|t| price * hours(t)).collect()),
            heat: dt / gain,
        }
    }
}

impl Builder<'_> {
    /// Without `is_forced`, its minimum is left to the caller.
    pub(super) fn converter(&mut self, converter: &Converter, is_forced: bool) -> Vec<[Var; 2]> {
        let step = |t: usize| {
            let least = if is_forced { converter.low[t] } else { 0.0 };
            let taken = self.program.var(if self.elastic { 0.0 } else { least }, converter.high[t]);
            if self.elastic && least > 0.0 {
                let short = self.give_up(Sacrifice::Balance, least, self.spec.dt);
                self.program.row(least, &[(taken, 1.0), (short, 1.0)], INF);
            }
            let given = self.program.var(0.0, converter.back[t] * converter.back_efficiency[t]);
            self.pay(taken, converter.cost[t], 0.0);
            self.program.exclude([given, taken], [1.0; 2], t);
            for (bus, efficiency) in &converter.outputs {
                self.fed[t].extend([
                    (*bus, taken, efficiency[t]),
                    (*bus, given, -1.0 / converter.back_efficiency[t]),
                ]);
            }
            [given, taken]
        };
        (0..converter.low.len()).map(step).collect()
    }

    pub(super) fn thermal(&mut self, load: &Thermal) -> Vec<[Var; 2]> {
        let mut before = Var::Fixed(load.initial);
        let step = |t: usize| {
            let (taken, [least, most]) =
                (self.program.var(0.0, load.most[t]), [load.band[0][t], load.band[1][t]]);
            let is_firm = load.price.is_none() && !self.elastic;
            let after = if is_firm { self.program.var(least, most) } else { self.program.var(-INF, INF) };
            let terms = [(after, 1.0), (before, -load.keep), (taken, -load.effect[t])];
            self.program.row(load.drift[t], &terms, load.drift[t]);
            for (sign, edge) in
                [(1.0, least), (-1.0, most)].into_iter().filter(|edge| !is_firm && edge.1.is_finite())
            {
                let outside = match &load.price {
                    Some(_) => self.program.var(0.0, INF),
                    None => self.give_up(Sacrifice::Targets, INF, load.heat),
                };
                self.program.pay(outside, load.price.as_ref().map_or(0.0, |price| price[t]), 0.0);
                self.program.row(sign * edge, &[(after, sign), (outside, 1.0)], INF);
            }
            before = after;
            [ZERO, taken]
        };
        (0..load.most.len()).map(step).collect()
    }
}

impl Books<'_> {
    pub(super) fn converter(&mut self, converter: &Converter, power: &[f64]) {
        for (t, &p) in power.iter().enumerate() {
            self.within(
                "the power range",
                t,
                -converter.high[t],
                p,
                converter.back[t] * converter.back_efficiency[t],
            );
            self.give_up(
                Sacrifice::Balance,
                "the minimum",
                t,
                converter.low[t] - (-p).max(0.0),
                self.spec.dt,
            );
            self.pay(self.spec.dt * converter.cost[t] * (-p).max(0.0));
        }
    }

    pub(super) fn thermal(&mut self, load: &Thermal, power: &[f64]) {
        let mut temperature = load.initial;
        for (t, &p) in power.iter().enumerate() {
            self.within("the power range", t, 0.0, -p, load.most[t]);
            temperature = load.keep * temperature + load.drift[t] - load.effect[t] * p;
            let outside = (load.band[0][t] - temperature).max(temperature - load.band[1][t]).max(0.0);
            match &load.price {
                Some(price) => self.pay(price[t] * outside),
                None => self.give_up(Sacrifice::Targets, "the band", t, outside * load.heat, 1.0),
            }
            self.account.temperature.push(temperature);
        }
    }
}
