//! Each device's proximal step and dual function against Clarabel, on seeded random agents.

mod model;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::{Constraints, Device, Effort, Emissions, HasBehaviour, ProximalTerm, Scratch, Setup};
use crate::audit::Audit;
use ducagrid_model::Case;
use model::Model;

struct Dice {
    source: ChaCha8Rng,
    steps: usize,
}

impl Dice {
    fn number(&mut self, low: f64, high: f64) -> f64 {
        self.source.random_range(low..high)
    }

    fn row(&mut self, low: f64, high: f64) -> Vec<f64> {
        (0..self.steps).map(|_| self.number(low, high)).collect()
    }

    fn series(&mut self, low: f64, high: f64) -> Value {
        if self.source.random() { json!(self.row(low, high)) } else { json!(self.number(low, high)) }
    }

    /// A limit that may be zero in some steps.
    fn gappy(&mut self, low: f64, high: f64) -> Value {
        let gaps = self.number(-0.4, 0.4).max(0.0);
        let steps = 0..self.steps;
        steps.map(|_| if self.source.random_bool(gaps) { 0.0 } else { self.number(low, high) }).collect()
    }

    fn maybe(&mut self, low: f64, high: f64) -> Option<f64> {
        self.source.random::<bool>().then(|| self.number(low, high))
    }
}

/// A case with one random agent, and the relaxed constraints under which it is compared.
fn random_case(seed: u64, dice: &mut Dice, mut agent: Value) -> (Case, Constraints) {
    (agent["id"], agent["bus"]) = (json!("it"), json!("own"));
    let mut horizon =
        json!({"start": "2026-01-01T00:00:00Z", "step_minutes": 15 * (1 + seed % 4), "steps": dice.steps});
    if seed % 7 >= 4 {
        let block = |_| json!({"step_seconds": ([7, 300, 900, 1800, 3600][dice.source.random_range(0..5)]), "steps": 1});
        horizon = json!({"start": horizon["start"], "blocks": (0..dice.steps).map(block).collect::<Value>()});
    }
    let case = json!({"horizon": horizon, "buses": ["own", "other"], "carbon_price": dice.maybe(0.0, 0.1), "agents": [agent]});
    let has_targets = !["generator", "thermal_load"].contains(&agent["kind"].as_str().unwrap())
        && agent["inflow"].is_null();
    let targets = (seed.is_multiple_of(3) && has_targets).then(|| dice.number(0.0, 1.0));
    (Case::from_json(&case.to_string()).unwrap(), Constraints { relaxed: true, targets, ..Constraints::HARD })
}

/// The device or power band of the case's agent, and whether its limits contradict each other.
fn build(case: &Case, constraints: &Constraints) -> Option<(Box<dyn Device>, bool)> {
    let (horizon, carbon_price, modes) = (&case.horizon, case.carbon_price, &[]);
    let setup = Setup {
        horizon,
        bus: 0,
        carbon_price,
        constraints,
        modes,
        holds: &[],
        unlimited: 0.0,
        has_reserve: false,
    };
    let mut parts = case.agents[0].behaviour().parts(&setup);
    let device = parts.device.or_else(|| parts.bands.pop().map(|band| Box::new(band) as Box<dyn Device>));
    Some((device?, parts.contradictory))
}

/// Whether this power passes the audit, and does not overfill a storage unit.
fn is_physical(case: &Case, power: &[f64]) -> bool {
    let mut audit = Audit::new(case, true);
    audit.agents([(power.to_vec(), None)]);
    audit.totals.physical_violation < 1e-6
        && !audit.violations.iter().any(|found| found.over && found.amount > 1e-6)
}

/// Steps a device several times, so that it starts from its last answer, and compares each.
fn compare(agent: impl Fn(&mut Dice) -> Value) {
    compare_loosely(true, agent);
}

/// A device that is not `exact` needs repeated steps to get there, and its bound meets the dual function only at the prices
/// that its last step leads to.
fn compare_loosely(is_exact: bool, agent: impl Fn(&mut Dice) -> Value) {
    let repeats = if is_exact { 1 } else { 40 };
    let is_near = |value: f64, right: f64| (value - right).abs() < 1e-6 * (1.0 + right.abs());
    let mut compared = 0;
    for seed in 0..120 {
        let steps = [1, 2, 7, 24, 41][seed as usize % 5];
        let mut dice = Dice { source: ChaCha8Rng::seed_from_u64(seed), steps };
        let agent = agent(&mut dice);
        let from = if agent["kind"] == "grid" { 0.0 } else { f64::NEG_INFINITY };
        let (case, constraints) = random_case(seed, &mut dice, agent);
        let Some((mut device, contradictory)) = build(&case, &constraints) else { continue };
        let Some((mut physical, _)) = build(&case, &Constraints { relaxed: false, ..constraints }) else {
            continue;
        };
        let (mut scratch, mut power, mut physical_power) =
            (Scratch::new(steps), vec![0.0; steps], vec![0.0; steps]);
        let emissions = Emissions::of(case.agents[0].facts(), from, steps);
        let stiffness = 10_f64.powf(dice.number(0.5, 3.5));
        let weight = dice.row(0.2 * stiffness, stiffness);
        let (mut price, emission_price) = (dice.row(-0.1 * (seed % 2) as f64, 0.4), dice.row(0.0, 0.2));
        for change in [0.0, 1e-3, 0.03, 0.3] {
            price.iter_mut().for_each(|price| *price += change * dice.number(-0.5, 1.0));
            let target: Vec<f64> = (0..steps).map(|t| power[t] + weight[t] * price[t]).collect();
            let linear: Vec<f64> = (0..steps).map(|t| -target[t] / weight[t]).collect();
            let quadratic: Vec<f64> = weight.iter().map(|weight| 0.5 / weight).collect();
            let best = Model::new(&case, &constraints, &linear, &quadratic, &emission_price).solve();
            assert_eq!(best.is_none(), contradictory, "seed {seed}");
            let Some((least, best)) = best else { break };

            let prox = ProximalTerm { target: &target, weight: &weight, emission_price: &emission_price };
            (0..repeats).for_each(|_| device.step(&prox, &mut power, &mut scratch));
            let emitted =
                |t: usize| emissions.as_ref().map_or(0.0, |curve| curve.rate(curve.linear[t], power[t]));
            let outside: f64 = (0..steps)
                .map(|t| (linear[t] + quadratic[t] * power[t]) * power[t] + emission_price[t] * emitted(t))
                .sum();
            let value = device.costs(&power).cost + outside;
            assert!(is_near(value, least), "seed {seed}: the step gives {value}, not {least}");
            let is_best = power.iter().zip(&best).all(|(power, best)| (power - best).abs() < 0.05);
            assert!(is_best, "seed {seed}: {power:?} is not {best:?}");

            (0..repeats).for_each(|_| physical.step(&prox, &mut physical_power, &mut scratch));
            if device.overlaps(&power).is_empty() {
                assert!(power.iter().zip(&physical_power).all(|(a, b)| (a - b).abs() < 1e-6), "seed {seed}");
            } else {
                assert!(is_physical(&case, &physical_power), "seed {seed}: the step is not physical");
            }

            let paid: Vec<f64> = price.iter().map(|price| -price).collect();
            let (dual, _) =
                Model::new(&case, &constraints, &paid, &vec![0.0; steps], &emission_price).solve().unwrap();
            let [quick, exact] = [Effort::Quick, Effort::Exact]
                .map(|effort| device.bound(&price, &emission_price, effort, &mut scratch));
            let is_right = is_near(exact, dual) || !is_exact && exact < dual;
            assert!(is_right, "seed {seed}: the dual function is {dual}, not {exact}");
            let is_bound = quick <= exact + 1e-9 * (1.0 + dual.abs());
            assert!(is_bound, "seed {seed}: {quick} is no bound on {exact}");
            if !is_exact {
                let settled: Vec<f64> = (0..steps).map(|t| (target[t] - power[t]) / weight[t]).collect();
                let net = device.costs(&power).cost - (0..steps).map(|t| settled[t] * power[t]).sum::<f64>();
                let bound = device.bound(&settled, &emission_price, Effort::Exact, &mut scratch);
                assert!(is_near(bound, net), "seed {seed}: {bound} is not {net}");
            }
            compared += 1;
        }
    }
    assert!(compared > 200, "only {compared} steps were compared");
}

#[test]
fn a_renewable_takes_the_best_step() {
    compare(
        |dice| json!({"kind": "renewable", "available": dice.gappy(0.0, 50.0), "cost": dice.series(-0.1, 0.3)}),
    );
}

#[test]
fn a_load_sheds_what_is_best() {
    compare(
        |dice| json!({"kind": "load", "demand": dice.series(-5.0, 50.0), "shed_cost": {"linear": dice.series(0.0, 0.5), "quadratic": dice.maybe(0.0, 0.01)}}),
    );
}

#[test]
fn a_flexible_load_takes_the_best_step() {
    compare(|dice| {
        let (energy, least) = (dice.steps as f64 * dice.number(1.0, 6.0), dice.maybe(0.0, 1.0));
        let most = if least.is_some() { dice.series(2.0, 20.0) } else { dice.gappy(2.0, 20.0) };
        json!({"kind": "flexible_load", "energy": energy, "min_power": least, "max_power": most, "shortfall_cost": dice.maybe(0.0, 0.5)})
    });
}

#[test]
fn a_grid_connection_takes_the_best_step() {
    compare(|dice| {
        let peak = dice
            .maybe(0.0, 1.0)
            .map(|price| json!({"price": price, "already_reached": dice.maybe(0.0, 30.0)}));
        json!({
            "kind": "grid", "import_price": dice.series(0.1, 0.3), "export_price": dice.series(-0.1, 0.1),
            "import_limit": dice.gappy(10.0, 60.0), "export_limit": dice.series(0.0, 60.0),
            "emissions": {"linear": dice.series(0.0, 0.5)}, "peak_charge": peak,
        })
    });
}

/// A grid connection with up to six demand charges. Their windows open on the edges of intervals of so many `steps`.
fn grid_with_charges(dice: &mut Dice, steps: usize, interval: impl Fn(&mut Dice) -> Option<u32>) -> Value {
    let drawn = dice.maybe(0.0, 20.0);
    let charge = |_| {
        let share = dice.number(0.2, 1.3);
        let open: Vec<bool> = dice.row(0.0, 1.0).iter().map(|draw| *draw < share).collect();
        let window: Vec<bool> = (0..dice.steps).map(|step| open[step / steps]).collect();
        // What is drawn in a closed window makes an interval of its own, which no other charge shares.
        let drawn = if window[0] { drawn } else { None };
        json!({"price": dice.number(0.0, 1.0).powi(2), "already_reached": dice.maybe(0.0, 30.0), "window": window,
               "interval_minutes": interval(dice), "already_drawn": drawn, "drawn_minutes": drawn.map(|_| 0.1)})
    };
    let charges: Vec<_> = (0..6).map(charge).collect();
    json!({
        "kind": "grid", "import_price": dice.series(0.1, 0.3), "export_price": dice.series(-0.1, 0.1),
        "import_limit": dice.gappy(10.0, 60.0), "export_limit": dice.series(0.0, 60.0),
        "peak_charges": charges[..dice.number(1.0, 7.0) as usize],
    })
}

#[test]
fn a_grid_connection_with_several_charges_takes_the_best_step() {
    compare(|dice| grid_with_charges(dice, 1, |_| None));
    compare(|dice| grid_with_charges(dice, 12, |_| Some(180)));
}

#[test]
fn a_grid_connection_with_charges_on_different_intervals_takes_the_best_step() {
    compare_loosely(false, |dice| {
        grid_with_charges(dice, 1, |dice| dice.maybe(1.0, 7.0).map(|halves| 30 * halves as u32))
    });
}

#[test]
fn a_generator_takes_the_best_step() {
    compare(|dice| {
        let cost = match dice.maybe(0.0, 0.1) {
            Some(rise) => {
                json!({"points": [[0.0, 1.0], [15.0, 2.5], [30.0, 4.0 + 15.0 * rise], [45.0, 9.0 + 30.0 * rise]]})
            }
            None => {
                json!({"constant": dice.maybe(0.0, 2.0), "linear": dice.series(0.0, 0.3), "quadratic": dice.maybe(0.0, 0.005)})
            }
        };
        let fastest = 10_f64.powf(dice.number(0.0, 2.0));
        let online: Vec<bool> = dice.row(0.0, 1.0).into_iter().map(|draw| draw > 0.1).collect();
        json!({
            "kind": "generator", "min_power": dice.series(-5.0, 10.0), "max_power": dice.series(35.0, 60.0), "online": online, "cost": cost,
            "emissions": {"linear": dice.series(0.0, 0.8), "quadratic": dice.maybe(0.0, 0.005)},
            "ramp_up": dice.maybe(0.0, fastest), "ramp_down": dice.maybe(0.0, fastest), "initial_power": dice.maybe(0.0, 40.0),
        })
    });
}

#[test]
fn a_storage_unit_takes_the_best_step() {
    compare(|dice| {
        json!({
            "kind": "storage", "capacity": 100.0, "initial_energy": dice.number(0.0, 70.0),
            "max_charge": dice.gappy(10.0, 60.0), "max_discharge": dice.gappy(10.0, 60.0),
            "charge_efficiency": dice.maybe(0.7, 1.0), "discharge_efficiency": dice.maybe(0.7, 1.0),
            "self_discharge": dice.maybe(0.0, 0.1), "cycle_cost": dice.maybe(0.0, 0.03),
            "min_energy": dice.series(0.0, 25.0), "max_energy": dice.series(70.0, 100.0),
            "final_energy": dice.maybe(0.0, 70.0), "final_value": dice.maybe(0.0, 0.3),
        })
    });
}

#[test]
fn a_storage_unit_with_an_inflow_takes_the_best_step() {
    compare(|dice| {
        json!({
            "kind": "storage", "capacity": 100.0, "initial_energy": dice.number(30.0, 100.0), "inflow": dice.series(-10.0, 60.0),
            "max_charge": dice.gappy(10.0, 60.0), "max_discharge": dice.gappy(10.0, 60.0),
            "discharge_efficiency": dice.maybe(0.7, 1.0), "self_discharge": dice.maybe(0.0, 0.1),
            "min_energy": dice.series(0.0, 25.0), "final_energy": dice.maybe(0.0, 70.0), "final_value": dice.maybe(0.0, 0.3),
        })
    });
}

#[test]
fn a_converter_takes_the_best_step() {
    compare(|dice| {
        json!({
            "kind": "converter", "min_power": dice.series(0.0, 5.0), "max_power": dice.series(5.0, 50.0),
            "cost": dice.series(-0.4, 0.1), "outputs": [{"bus": "other", "efficiency": 0.9}],
        })
    });
}

#[test]
fn a_thermal_load_takes_the_best_step() {
    compare(|dice| {
        let (mode, ambient) = if dice.source.random() { ("heating", 5.0) } else { ("cooling", 35.0) };
        json!({
            "kind": "thermal_load", "mode": mode, "max_power": dice.gappy(2.0, 10.0), "efficiency": dice.series(1.0, 4.0),
            "heat_capacity": dice.number(2.0, 20.0), "loss": dice.maybe(0.05, 0.4).unwrap_or(0.0),
            "ambient": dice.series(ambient - 5.0, ambient + 5.0), "gains": dice.series(-0.3, 0.3), "initial_temperature": 20.0,
            "min_temperature": dice.series(17.0, 19.5), "max_temperature": dice.maybe(20.5, 24.0), "discomfort_cost": dice.maybe(0.0, 1.0),
        })
    });
}
