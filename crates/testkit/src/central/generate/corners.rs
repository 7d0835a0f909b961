//! Pushes a case to the extremes that people do write: zeros, stand-ins for infinity, and twins.

use serde_json::{Value, json};

use super::super::values::list;
use super::Dice;
use super::edit::scaled;

/// Sets fields of every agent of a kind.
fn set(case: &mut Value, kind: &str, fields: &Value) {
    let agents = case["agents"].as_array_mut().expect("agents");
    for agent in agents.iter_mut().filter(|agent| agent["kind"] == kind) {
        for (name, value) in fields.as_object().expect("fields") {
            agent[name] = value.clone();
        }
    }
}

fn add(case: &mut Value, list: &str, item: Value) {
    case[list].as_array_mut().expect("a list").push(item);
}

fn keep(case: &mut Value, wanted: impl Fn(&Value) -> bool) {
    if list(&case["agents"]).iter().any(&wanted) {
        case["agents"].as_array_mut().expect("agents").retain(wanted);
    }
}

pub const CORNERS: u64 = 28;

pub fn push(mut case: Value, corner: u64, dice: &mut Dice) -> Value {
    let grid = |id: &str, bus: &str, price: f64, fee: f64| json!({"id": id, "kind": "grid", "bus": bus, "import_price": price, "export_price": price - fee});
    let link = |id: &str, reactance: f64, limit: f64| json!({"id": id, "from": "b0", "to": "far", "reactance": reactance, "limit": limit});
    let huge = dice.pick(&[1e6, 1e9]);
    let no_band = |more: Value| {
        let mut fields = json!({"min_energy": null, "max_energy": null, "final_energy": null});
        fields.as_object_mut().expect("fields").extend(more.as_object().expect("fields").clone());
        fields
    };
    match corner {
        0 => set(&mut case, "storage", &no_band(json!({"capacity": 0, "initial_energy": 0}))),
        1 => set(&mut case, "storage", &no_band(json!({"capacity": huge}))),
        2 => set(&mut case, "storage", &json!({"max_charge": huge, "max_discharge": huge})),
        3 => set(&mut case, "storage", &no_band(json!({"charge_efficiency": 0.3, "self_discharge": 0.6}))),
        4 => set(&mut case, "generator", &json!({"ramp_up": 0, "ramp_down": 0})),
        5 => set(&mut case, "generator", &json!({"min_power": 3, "max_power": 3, "initial_power": null})),
        6 => set(&mut case, "generator", &json!({"max_power": huge})),
        7 => set(&mut case, "generator", &json!({"online": false})),
        8 => set(&mut case, "generator", &json!({"cost": {"linear": 0.2, "quadratic": 1e-12}})),
        9 => set(&mut case, "generator", &json!({"cost": {"linear": -0.05}})),
        10 => set(&mut case, "load", &json!({"shed_cost": {"linear": dice.pick(&[1e3, 1e5])}})),
        11 => set(&mut case, "load", &json!({"shed_cost": {"linear": 0}})),
        12 => set(&mut case, "flexible_load", &json!({"energy": 0, "min_power": null})),
        13 => set(&mut case, "grid", &json!({"peak_charge": {"price": 1e3}})),
        14 => keep(&mut case, |agent| agent["kind"] != "load"),
        15 => keep(&mut case, |agent| agent["kind"] == "load" || agent["kind"] == "storage"),
        16 => case["emission_cap"] = json!({dice.pick(&["total", "rate"]): 0}),
        17 => case["emission_cap"] = json!({"total": huge, "rate": huge}),
        18 => case = scaled(&case, &["limit"], dice.pick(&[0.0, 1e7])),
        19 => {
            let prices =
                ["import_price", "export_price", "price", "cycle_cost", "final_value", "shortfall_cost"];
            case = scaled(&case, &prices, 0.0);
            set(&mut case, "generator", &json!({"cost": null}));
        }
        20 => case = scaled(&case, &["demand"], 1e-5),
        21 => {
            for (i, mut twin) in list(&case["agents"]).to_vec().into_iter().enumerate() {
                twin["id"] = json!(format!("twin{i}"));
                add(&mut case, "agents", twin);
            }
        }
        _ => {
            keep(&mut case, |agent| agent["kind"] != "grid");
            let mut near = grid("near", "b0", 0.2, dice.pick(&[0.0, 0.05]));
            match corner {
                22 => (near["import_limit"], near["export_limit"]) = (json!(huge), json!(huge)),
                23 => add(&mut case, "agents", grid("twin", "b0", 0.2, 0.0)),
                24 => (near["import_price"], near["export_price"]) = (json!(-0.1), Value::Null),
                // Only the lines keep two unlimited grid connections from trading without end.
                _ => {
                    add(&mut case, "buses", json!("far"));
                    add(&mut case, "agents", grid("remote", "far", dice.pick(&[0.05, 0.4]), 0.01));
                    let reactances = [&[0.05][..], &[0.05, 0.02], &[0.0, 0.03]][corner as usize - 25];
                    for (i, &reactance) in reactances.iter().enumerate() {
                        add(&mut case, "lines", link(&format!("link{i}"), reactance, 25.0));
                    }
                }
            }
            add(&mut case, "agents", near);
        }
    }
    case
}
