//! Several demand charges and tiers on the grid connections of other cases.

use serde_json::{Value, json};

use super::super::spec::Spec;
use super::realistic::{Tariff, feeder};
use super::{Dice, round, rounded};

/// A feeder in quarter-hours under a rate with charges on all hours, on the peak hours and on the hours around those.
/// Each has one of `intervals`, in that order.
pub fn time_of_use(seed: u64, buses: usize, steps: usize, intervals: [u32; 3]) -> Value {
    let within = |hours: &[(usize, usize)]| -> Vec<bool> {
        (0..steps)
            .map(|step| hours.iter().any(|(from, until)| (4 * from..4 * until).contains(&(step % 96))))
            .collect()
    };
    let mut case = feeder(seed, buses, steps, Tariff::Spot);
    let charges = json!([
        {"price": 13.0, "interval_minutes": intervals[0]},
        {"price": 18.0, "interval_minutes": intervals[1], "window": within(&[(16, 21)])},
        {"price": 5.0, "interval_minutes": intervals[2], "window": within(&[(8, 16), (21, 23)])},
    ]);
    grids(&mut case).for_each(|grid| grid["peak_charges"] = charges.clone());
    case
}

/// `case` with up to eight more charges on each grid connection, with unrelated windows and intervals.
pub fn with_any_charges(mut case: Value, seed: u64) -> Value {
    let (mut dice, spec) = (Dice::new("charges", seed), Spec::new(&case));
    let (size, minutes) = (spec.peak_demand(), (60.0 * spec.dt[0]).round() as usize);
    for grid in grids(&mut case) {
        let (count, usual, is_mixed) = (dice.count(1..9), dice.pick(&[1, 1, 2, 4]), dice.chance(0.4));
        let charge = |_| {
            let length = minutes * if is_mixed { dice.pick(&[1, 2, 3, 4]) } else { usual };
            let (open, run) = (dice.between(0.2, 1.3), dice.pick(&[1, 4, 12]));
            let runs: Vec<bool> = (0..spec.steps).map(|_| dice.chance(open.min(1.0))).collect();
            json!({
                "price": round(10_f64.powf(dice.between(-2.0, 1.3))),
                "already_reached": round(size * dice.between(-0.5, 0.8).max(0.0)),
                "interval_minutes": (1440 % length == 0).then_some(length),
                "window": (0..spec.steps).map(|step| runs[step / run]).collect::<Vec<_>>(),
            })
        };
        grid["peak_charges"] = (0..count).map(charge).collect();
    }
    case
}

/// `case` with rising tiers of energy and demand, expected imports, and soft targets.
pub fn with_tiers(mut case: Value, seed: u64) -> Value {
    let (mut dice, spec) = (Dice::new("tiers", seed), Spec::new(&case));
    let (size, hours) = (spec.peak_demand(), spec.dt.iter().sum::<f64>());
    for grid in grids(&mut case) {
        let mut tier = |_| {
            let window =
                dice.chance(0.5).then(|| (0..spec.steps).map(|_| dice.chance(0.6)).collect::<Vec<_>>());
            let [above, used] = [(0.0, 0.5), (-0.3, 0.2)]
                .map(|(low, high)| round(size * hours * dice.between(low, high).max(0.0)));
            json!({"above": above, "already_used": used, "price": round(dice.between(0.01, 0.5)), "window": window})
        };
        grid["tiers"] = (0..1 + seed % 3).map(&mut tier).collect();
        let expected = dice
            .chance(0.5)
            .then(|| rounded((0..spec.steps).map(|_| size * dice.between(-0.3, 0.4).max(0.0))));
        let tiers =
            json!([{"above": round(size * dice.between(0.1, 0.8)), "price": round(dice.between(0.1, 5.0))}]);
        let charge = json!({"price": dice.pick(&[0.0, 0.5]), "tiers": tiers, "expected_import": expected});
        grid["peak_charges"] = dice.chance(0.6).then_some([charge]).into_iter().flatten().collect();
    }
    for unit in
        case["agents"].as_array_mut().expect("a list").iter_mut().filter(|agent| agent["kind"] == "storage")
    {
        let (energy, cost) =
            (unit["capacity"].as_f64().expect("a number") * dice.between(0.0, 1.0), dice.between(0.0, 0.8));
        unit["soft_target"] = json!({"energy": round(energy), "shortfall_cost": cost, "surplus_value": cost * dice.pick(&[0.0, 0.3, 0.94])});
    }
    case
}

fn grids(case: &mut Value) -> impl Iterator<Item = &mut Value> {
    case["agents"].as_array_mut().expect("a list").iter_mut().filter(|agent| agent["kind"] == "grid")
}
