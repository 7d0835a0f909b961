//! Writes a folder of cases with their right answers.
//!
//! `references.json` has all answers, for `judge`. `expected.json` has them in a plainer form, for
//! a checker that knows no sessions, no budgets, and no storage unit that starts above its band.

use std::path::Path;

use anyhow::Result;
use ducagrid_testkit::central::audit::Audit;
use ducagrid_testkit::central::generate::edit::{Priced, scaled, with_forecast_error};
use ducagrid_testkit::central::generate::mesh::mesh;
use ducagrid_testkit::central::generate::nasty::{FAMILIES, nasty};
use ducagrid_testkit::central::generate::realistic::{Tariff, feeder, island, site};
use ducagrid_testkit::central::generate::{Dice, round};
use ducagrid_testkit::central::judge;
use ducagrid_testkit::central::model::Model;
use ducagrid_testkit::central::prices::bracket;
use ducagrid_testkit::central::reference::{Best, Reference};
use ducagrid_testkit::central::spec::Spec;
use ducagrid_testkit::central::values::{list, number};
use serde_json::{Map, Value, json};

use crate::cases::Selection;
use crate::highs::Highs;
use crate::measure::Clock;

/// Seconds for which HiGHS may improve on the reference of a long non-convex case.
const MIXED_INTEGER_SECONDS: f64 = 20.0;

/// Writes `count` cases of each generated family, or `count` variants of each case of a folder.
pub fn write(folder: &Path, count: u64, selection: &Selection) -> Result<()> {
    std::fs::create_dir_all(folder)?;
    let highs = (!selection.skip.iter().any(|peer| peer == "highs")).then(Highs::install).transpose()?;
    let earlier = |file: &str| match crate::cases::read_json(&folder.join(file)) {
        Ok(Value::Object(entries)) => entries,
        _ => Map::new(),
    };
    let (mut expected, mut references) = (earlier("expected.json"), earlier("references.json"));
    let mut add = |name: String, case: Value| -> Result<()> {
        let spec = Spec::new(&case);
        let mut reference = Reference::of(&spec);
        if let (Reference::Best(best), Some(highs)) = (&mut reference, &highs) {
            improve(best, &spec, highs)?;
        }
        std::fs::write(folder.join(format!("{name}.json")), case.to_string())?;
        expected.shift_remove(&name);
        expected.extend(expectation(&name, &case, &spec, &reference).map(|entry| (name.clone(), entry)));
        references.insert(name, serde_json::to_value(reference)?);
        Ok(())
    };
    if selection.cases.is_some() {
        for sample in selection.samples()? {
            for seed in 0..count {
                add(format!("variant-{}-{seed}", sample.name), variant(&sample.json()?, &sample.name, seed))?;
            }
        }
    } else {
        for family in FAMILIES.into_iter().filter(|family| selection.wants(family)) {
            (0..count).try_for_each(|seed| add(format!("{family}-{seed:04}"), nasty(family, seed)))?;
        }
        for seed in 0..count.div_ceil(10) {
            let tariff = [Tariff::Spot, Tariff::Peak][seed as usize % 2];
            let negative = [Tariff::Negative, Tariff::FeedIn][seed as usize % 2];
            for (group, case) in [
                ("site", site(seed, 24)),
                ("feeder", feeder(seed, 10, 96, tariff)),
                ("island", island(seed, 8, 96)),
                ("mesh", mesh(seed, 10 + 12 * seed as usize, 1 + seed as usize % 3)),
                ("noon", feeder(seed, 8, 96, negative)),
            ] {
                if selection.wants(group) {
                    add(format!("{group}-{seed:04}"), case)?;
                }
            }
        }
    }
    std::fs::write(folder.join("expected.json"), serde_json::to_vec(&expected)?)?;
    std::fs::write(folder.join("references.json"), serde_json::to_vec(&references)?)?;
    println!("{} cases are in {}", references.len(), folder.display());
    Ok(())
}

/// Moves forecasts, prices, limits and caps. The first variant is the case itself, and every third is
/// likely overloaded.
fn variant(case: &Value, name: &str, seed: u64) -> Value {
    if seed == 0 {
        return case.clone();
    }
    let mut dice = Dice::new(name, seed);
    let mut case = with_forecast_error(case, &mut dice, 0.1);
    let overloaded = seed % 3 == 2;
    for (names, low, high) in [
        (&["demand"][..], if overloaded { 1.3 } else { 0.7 }, if overloaded { 2.0 } else { 1.2 }),
        (&["limit"], if overloaded { 0.15 } else { 0.7 }, if overloaded { 0.35 } else { 1.2 }),
        (&["available"], 0.5, 1.8),
        (&["import_price", "export_price"], 0.5, 2.0),
        (&["total", "rate"], 0.8, 1.2),
        (&["reserve"], 0.5, 1.8),
        (&["max_charge", "max_discharge"], 0.5, 1.3),
        (&["cycle_cost"], 0.0, 2.0),
    ] {
        case = scaled(&case, names, round(dice.between(low, high)));
    }
    if overloaded {
        for agent in case["agents"].as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut) {
            agent.shift_remove("shed_cost");
        }
    }
    case
}

/// Lets HiGHS's mixed-integer search narrow a wide gap.
fn improve(best: &mut Best, spec: &Spec, highs: &Highs) -> Result<()> {
    let model = Model::strict(spec);
    let linear = model.program.squares.is_empty() && model.program.columns.iter().all(|c| c.quadratic == 0.0);
    if !linear || best.cost - best.bound < 2e-3 * best.turnover {
        return Ok(());
    }
    let run = highs.solve_mixed(&model.program, [MIXED_INTEGER_SECONDS, 0.0, 1e-4], Clock::Wall)?;
    let found = Audit::new(spec, &model.schedule(&run.x));
    if found.worst().amount <= 0.1 * judge::allowed_violation(spec, found.supply) && found.cost < best.cost {
        (best.cost, best.turnover, best.supply) = (found.cost, found.turnover, found.supply);
    }
    best.bound = best.bound.max(run.bound).min(best.cost);
    Ok(())
}

fn expectation(name: &str, case: &Value, spec: &Spec, reference: &Reference) -> Option<Value> {
    let is_plain = |agent: &Value| {
        let ceiling = list(&agent["max_energy"]).first().unwrap_or(&agent["max_energy"]);
        agent["sessions"].is_null() && number(&agent["initial_energy"], 0.0) <= number(ceiling, f64::INFINITY)
    };
    if !list(&case["agents"]).iter().all(is_plain) || !case["emission_cap"]["budgets"].is_null() {
        return None;
    }
    let mut entry = match reference {
        Reference::Best(best) => json!({
            "status": if best.convex { "optimal" } else { "feasible" }, "cost": best.cost, "bound": best.bound,
            "supply": best.supply, "turnover": best.turnover, "prices": unique_prices(name, case, spec, best),
        }),
        // A case that misses by less than the tolerance has no one right status.
        Reference::Nearest(nearest) => {
            let hours = spec.dt.iter().sum::<f64>().max(1.0);
            let noise = 30.0 * judge::allowed_violation(spec, nearest.supply) * hours;
            nearest.amounts.iter().find(|&&amount| amount > noise)?;
            json!({
                "status": "infeasible", "supply": nearest.supply, "violations": [{}],
                "unserved_energy": nearest.amounts[0] + noise,
            })
        }
        Reference::Hopeless | Reference::Unsure => return None,
    };
    entry["input"] = json!(format!("{name}.json"));
    Some(entry)
}

/// Samples of `[bus, step, price]` where the price is the same for more demand and for less.
fn unique_prices(name: &str, case: &Value, spec: &Spec, best: &Best) -> Vec<Value> {
    if !best.convex || best.supply < 1e-6 || spec.steps * spec.agents.len() > 1000 {
        return Vec::new();
    }
    let mut dice = Dice::new(name, 0);
    let sample = |_| {
        let (bus, step) = (dice.count(0..spec.buses.len()), dice.count(0..spec.steps));
        let amount = 0.005 * best.supply;
        let [low, high] = bracket(case, spec, best, Priced::Bus(bus), step, amount);
        let blur = high - low + judge::money(spec, best.turnover) / (amount * spec.dt[step]);
        (blur < 0.01 * low.abs()).then(|| json!([spec.buses[bus], step, (low + high) / 2.0]))
    };
    (0..2).filter_map(sample).collect()
}
