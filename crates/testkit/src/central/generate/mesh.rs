//! A feasible, congested transmission grid.

use serde_json::{Value, json};

use super::{Dice, assemble, horizon, line, place, round, rounded};

/// The lines are sized for all plants running alike, so the cheap ones cannot take over.
pub fn mesh(seed: u64, buses: usize, steps: usize) -> Value {
    let mut dice = Dice::new("mesh", seed);
    let mut ends = Vec::new();
    for bus in 1..buses {
        for _ in 0..1 + usize::from(bus > 1 && dice.chance(0.5)) {
            ends.push((dice.count(bus.saturating_sub(12)..bus), bus, round(dice.between(2e-4, 2e-3))));
        }
    }
    let demand: Vec<f64> =
        (0..buses).map(|_| dice.pick(&[0.0, 1.0, 1.0]) * dice.between(10.0, 120.0)).collect();
    let size = |bus| if bus == 0 || dice.chance(0.25) { dice.between(1.0, 6.0) } else { 0.0 };
    let sizes: Vec<f64> = (0..buses).map(size).collect();
    let share = demand.iter().sum::<f64>() / sizes.iter().sum::<f64>();
    let injections: Vec<f64> =
        sizes.iter().zip(&demand).map(|(size, demand)| share * size - demand).collect();
    let angles = angles(&ends, &injections);

    let profile: Vec<f64> = (0..steps).map(|t| 0.8 + 0.2 * (t as f64 / 3.8).cos()).collect();
    let mut agents = Vec::new();
    for bus in 0..buses {
        if demand[bus] > 0.0 {
            let demand = rounded(profile.iter().map(|factor| factor * demand[bus]));
            place(&mut agents, bus, json!({"kind": "load", "demand": demand}));
        }
        if sizes[bus] > 0.0 {
            let size = 1.7 * share * sizes[bus];
            let quadratic = if seed % 2 == 1 { round(dice.between(1.0, 8.0) / size.max(1.0)) } else { 0.0 };
            let cost = json!({"linear": round(dice.between(8.0, 70.0)), "quadratic": quadratic});
            place(&mut agents, bus, json!({"kind": "generator", "max_power": round(size), "cost": cost}));
        }
    }
    let sized = |(id, &(from, to, reactance)): (usize, &(usize, usize, f64))| {
        let mut line = line(id, from, to);
        let flow = ((angles[from] - angles[to]) / reactance).abs();
        line["reactance"] = json!(reactance);
        line["limit"] = json!(round(flow * dice.between(1.1, 3.0) + dice.between(15.0, 200.0)));
        line
    };
    let mut case = assemble(horizon(60, steps), buses, ends.iter().enumerate().map(sized).collect(), agents);
    case["power_unit"] = json!("MW");
    case
}

/// The DC power flow, by over-relaxed sweeps.
fn angles(lines: &[(usize, usize, f64)], injections: &[f64]) -> Vec<f64> {
    let mut near = vec![Vec::new(); injections.len()];
    for &(from, to, reactance) in lines {
        near[from].push((to, 1.0 / reactance));
        near[to].push((from, 1.0 / reactance));
    }
    let mut angles = vec![0.0; injections.len()];
    for _ in 0..500 + 5 * injections.len() {
        for (bus, near) in near.iter().enumerate() {
            let leaving: f64 =
                near.iter().map(|&(other, weight)| weight * (angles[bus] - angles[other])).sum();
            angles[bus] += 1.9 * (injections[bus] - leaving) / near.iter().map(|line| line.1).sum::<f64>();
        }
    }
    angles
}
