//! Cases with agents that switch.

use serde_json::{Value, json};

use super::{Dice, assemble, horizon, place, round, rounded};

/// Few enough steps and agents to try every pattern, with every rule of on and off at random.
pub fn small(seed: u64) -> Value {
    let mut dice = Dice::new("switching", seed);
    let (minutes, switched) = (dice.pick(&[15, 30, 60]), dice.count(1..3));
    let (steps, mut agents) = (if switched == 1 { dice.count(1..8) } else { dice.count(2..5) }, Vec::new());
    let hours = (steps * minutes) as f64 / 60.0;
    let row = |dice: &mut Dice, low: f64, high: f64| {
        rounded((0..steps).map(|_| dice.between(low, high)).collect::<Vec<_>>())
    };
    let mut load = json!({"kind": "load", "demand": row(&mut dice, 2.0, 40.0)});
    if dice.chance(0.3) {
        load["shed_cost"] = json!({"linear": round(dice.between(0.5, 3.0))});
    }
    place(&mut agents, 0, load);
    for _ in 0..switched {
        let mut agent = if dice.chance(0.65) {
            generator(&mut dice, steps)
        } else {
            flexible_load(&mut dice, steps, hours)
        };
        agent["commitment"] = commitment(&mut dice, steps, minutes as f64);
        place(&mut agents, 0, agent);
    }
    if dice.chance(0.65) {
        let mut tie = json!({"kind": "grid", "import_price": row(&mut dice, 0.05, 0.8), "import_limit": round(dice.between(15.0, 80.0))});
        if dice.chance(0.5) {
            (tie["export_price"], tie["export_limit"]) = (json!(dice.pick(&[0.0, 0.04, 0.15])), json!(25));
        }
        if dice.chance(0.25) {
            tie["peak_charge"] = json!({"price": round(dice.between(0.05, 0.6)), "already_reached": 5});
        }
        place(&mut agents, 0, tie);
    }
    for _ in 0..dice.pick(&[0, 0, 1, 1, 1, 2]) {
        place(&mut agents, 0, store(&mut dice, minutes));
    }
    if dice.chance(0.3) {
        place(&mut agents, 0, json!({"kind": "renewable", "available": row(&mut dice, 0.0, 25.0)}));
    }
    let mut case = assemble(horizon(minutes, steps), 1, Vec::new(), agents);
    if dice.chance(0.35) {
        case["reserve"] = json!(row(&mut dice, 0.0, 12.0));
    }
    if dice.chance(0.2) {
        case["emission_cap"] = json!({"total": round(hours * dice.between(5.0, 25.0))});
    }
    case["carbon_price"] = json!(dice.pick(&[0.0, 0.0, 0.08]));
    case
}

fn generator(dice: &mut Dice, steps: usize) -> Value {
    let size = dice.between(25.0, 70.0);
    let cost = match dice.count(0..3) {
        0 => {
            json!({"points": [[0.2 * size, 0.1 * size], [0.6 * size, 0.2 * size], [size, round(dice.between(0.32, 0.5) * size)]]})
        }
        kind => {
            json!({"constant": round(dice.between(0.0, 0.1 * size)), "linear": round(dice.between(0.1, 0.4)), "quadratic": (kind - 1) as f64 * 0.002})
        }
    };
    let mut generator = json!({
        "kind": "generator", "min_power": round(dice.pick(&[0.0, 0.15, 0.3, 0.5]) * size), "max_power": round(size), "cost": cost,
        "emissions": {"constant": round(dice.between(0.0, 0.2 * size)), "linear": 0.6},
    });
    if dice.chance(0.25) {
        generator["online"] = (0..steps).map(|_| dice.chance(0.8)).collect();
    }
    if dice.chance(0.3) {
        (generator["ramp_up"], generator["ramp_down"]) =
            (json!(round(dice.between(0.3, 1.5) * size)), json!(round(size)));
        generator["initial_power"] = json!(round(0.55 * size));
    }
    generator
}

fn flexible_load(dice: &mut Dice, steps: usize, hours: f64) -> Value {
    let size = round(dice.between(3.0, 15.0));
    let mut load = json!({
        "kind": "flexible_load", "energy": round(dice.between(0.1, 0.7) * size * hours), "min_power": round(dice.pick(&[0.4, 1.0]) * size),
        "max_power": (0..steps).map(|_| if dice.chance(0.9) { size } else { 0.0 }).collect::<Vec<_>>(),
    });
    if dice.chance(0.3) {
        load["shortfall_cost"] = json!(round(dice.between(0.2, 1.5)));
    }
    load
}

fn commitment(dice: &mut Dice, steps: usize, minutes: f64) -> Value {
    let mut own = json!({"initially_on": dice.chance(0.4)});
    for (field, most) in [("start_cost", 4.0), ("stop_cost", 2.0), ("final_value", 2.0)] {
        own[field] = json!(dice.chance(0.4).then(|| round(dice.between(0.0, most))));
    }
    for field in ["min_up_minutes", "min_down_minutes", "initial_minutes"] {
        own[field] = json!(dice.chance(0.45).then(|| dice.pick(&[0.5, 1.0, 2.0, 2.5]) * minutes));
    }
    own["max_starts"] = json!(dice.chance(0.2).then(|| dice.count(0..3)));
    own["must_run"] =
        json!(dice.chance(0.15).then(|| (0..steps).map(|_| dice.chance(0.3)).collect::<Vec<_>>()));
    own
}

pub fn store(dice: &mut Dice, step_minutes: usize) -> Value {
    let (power, efficiency) = (dice.between(8.0, 35.0), dice.pick(&[0.85, 0.95, 1.0]));
    let capacity = power * dice.between(0.5, 4.0) * step_minutes as f64 / 60.0;
    json!({
        "kind": "storage", "capacity": round(capacity), "initial_energy": round(dice.between(0.05, 0.9) * capacity),
        "min_energy": round(0.1 * capacity), "max_charge": round(power), "max_discharge": round(dice.between(0.6, 1.2) * power),
        "charge_efficiency": efficiency, "discharge_efficiency": efficiency, "self_discharge": dice.pick(&[0.0, 0.02]),
        "cycle_cost": dice.pick(&[0.0, 0.02]), "final_value": dice.chance(0.25).then_some(0.3),
        "reserve_minutes": dice.chance(0.7).then(|| dice.pick(&[5, 15, 60])),
    })
}
