//! Cases with committable units.

use serde_json::{Value, json};

use super::{Dice, assemble, horizon, place, round, rounded};

/// Few enough steps and agents to try every pattern, with every unit commitment rule at random.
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
        let mut grid = json!({"kind": "grid", "import_price": row(&mut dice, 0.05, 0.8), "import_limit": round(dice.between(15.0, 80.0))});
        if dice.chance(0.5) {
            (grid["export_price"], grid["export_limit"]) = (json!(dice.pick(&[0.0, 0.04, 0.15])), json!(25));
        }
        if dice.chance(0.25) {
            grid["peak_charge"] = json!({"price": round(dice.between(0.05, 0.6)), "already_reached": 5});
        }
        place(&mut agents, 0, grid);
    }
    for _ in 0..dice.pick(&[0, 0, 1, 1, 1, 2]) {
        place(&mut agents, 0, storage(&mut dice, minutes));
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
    let mut rules = json!({"initially_on": dice.chance(0.4)});
    for (field, most) in [("start_cost", 4.0), ("stop_cost", 2.0), ("final_value", 2.0)] {
        rules[field] = json!(dice.chance(0.4).then(|| round(dice.between(0.0, most))));
    }
    for field in ["min_up_minutes", "min_down_minutes", "initial_minutes"] {
        rules[field] = json!(dice.chance(0.45).then(|| dice.pick(&[0.5, 1.0, 2.0, 2.5]) * minutes));
    }
    rules["max_starts"] = json!(dice.chance(0.2).then(|| dice.count(0..3)));
    rules["must_run"] =
        json!(dice.chance(0.15).then(|| (0..steps).map(|_| dice.chance(0.3)).collect::<Vec<_>>()));
    rules
}

pub fn storage(dice: &mut Dice, step_minutes: usize) -> Value {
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

/// By quarter-hour, a village's demand with a mean of about 1, and PV's share of its peak.
fn village(dice: &mut Dice, steps: usize) -> [Vec<f64>; 2] {
    let bump =
        |step: usize, peak: f64, width: f64| (-(((step % 96) as f64 / 4.0 - peak) / width).powi(2)).exp();
    let demand =
        |t: usize| (0.55 + 0.6 * bump(t, 9.0, 2.5) + 1.2 * bump(t, 19.0, 2.5)) * dice.between(0.85, 1.15);
    let demand = (0..steps).map(demand).collect();
    [demand, (0..steps).map(|t| bump(t, 12.5, 3.0) * dice.between(0.6, 1.0)).collect()]
}

/// An island with solar power, a battery that holds reserve, and diesel generators of different sizes.
pub fn diesel(seed: u64, generators: usize, steps: usize) -> Value {
    let (mut dice, mut agents) = (Dice::new("diesel", seed), Vec::new());
    let ([demand, sun], mean) = (village(&mut dice, steps), dice.between(30.0, 150.0));
    let times =
        |values: &[f64], factor: f64| rounded(values.iter().map(|value| value * factor).collect::<Vec<_>>());
    let capacity = round(mean * dice.between(1.0, 4.0));
    place(&mut agents, 0, json!({"kind": "load", "demand": times(&demand, mean)}));
    place(
        &mut agents,
        0,
        json!({"kind": "renewable", "available": times(&sun, mean * dice.between(1.0, 3.0))}),
    );
    let battery = json!({
        "kind": "storage", "capacity": capacity, "initial_energy": 0.5 * capacity, "min_energy": 0.1 * capacity,
        "max_charge": 0.6 * capacity, "max_discharge": 0.6 * capacity, "charge_efficiency": 0.95,
        "discharge_efficiency": 0.95, "cycle_cost": 0.02, "reserve_minutes": 15,
    });
    place(&mut agents, 0, battery);
    for set in 0..generators {
        let size = round(2.6 * mean * (set + 2) as f64 / (generators * (generators + 3) / 2) as f64);
        let generator = json!({
            "kind": "generator", "min_power": round(0.3 * size), "max_power": size,
            "cost": {"constant": round(dice.between(0.07, 0.11) * size), "linear": round(dice.between(0.3, 0.34))},
            "commitment": {"start_cost": round(0.04 * size), "min_up_minutes": 60, "min_down_minutes": 30},
        });
        place(&mut agents, 0, generator);
    }
    let mut case = assemble(horizon(15, steps), 1, Vec::new(), agents);
    case["reserve"] = json!(times(&demand, 0.15 * mean));
    case
}

/// Vans that cannot charge below a minimum power, behind a limited grid connection with a demand charge.
pub fn depot(seed: u64, vans: usize) -> Value {
    let (mut dice, mut agents, size) = (Dice::new("depot", seed), Vec::new(), vans as f64);
    let [shape, _] = village(&mut dice, 96);
    let times = |factor: f64| rounded(shape.iter().map(|value| value * factor).collect::<Vec<_>>());
    place(&mut agents, 0, json!({"kind": "load", "demand": times(size)}));
    let grid = json!({"kind": "grid", "import_price": times(0.2), "import_limit": 7.0 * size, "peak_charge": {"price": 0.5}});
    place(&mut agents, 0, grid);
    for _ in 0..vans {
        let (first, length) = (dice.count(0..50), dice.count(28..46));
        let there = (0..96).map(|step| if (first..first + length).contains(&step) { 11.0 } else { 0.0 });
        let van = json!({
            "kind": "flexible_load", "energy": round(dice.between(15.0, 45.0)), "min_power": 4.1,
            "max_power": there.collect::<Vec<_>>(), "commitment": {"min_up_minutes": 30, "start_cost": 0.01},
        });
        place(&mut agents, 0, van);
    }
    assemble(horizon(15, 96), 1, Vec::new(), agents)
}
