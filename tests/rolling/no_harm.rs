//! Do no harm: runs never do worse than the site's own rule, whether or not they know the future.
//!
//! `MONTH_SEEDS=100..400` replays those seeds in place of the quick sets.

use serde_json::Value;

use crate::number;
use crate::replay::Replay;
use ducagrid_testkit::central::generate::months::{Month, month, season};

/// Demand that was not served, of every carrier and of flexible loads.
fn undone(totals: &Value) -> f64 {
    let carriers = totals["carriers"].as_object().into_iter().flat_map(|carriers| carriers.values());
    let unserved = carriers.chain([totals]).map(|figures| number(&figures["unserved_energy"]));
    unserved.sum::<f64>() + number(&totals["shortfall_energy"])
}

/// What is wrong with a replay, if anything.
fn harm(month: &Month, report: &Value) -> Option<String> {
    let rule = &report["baseline_totals"]["rule"];
    // Energy is worth the tiers too, where the month ends in them, less what the worst storage loses.
    let last_month = month.until.pred_opt().unwrap().format("%Y-%m").to_string();
    let tiers = report["months"][last_month]["baselines"]["rule"]["tiers"].as_array().into_iter().flatten();
    let passed = tiers.filter(|tier| number(&tier["energy"]) > 0.0).map(|tier| number(&tier["price"]));
    let price = month.energy_price + 0.8 * passed.sum::<f64>().max(0.0);
    let cost = |totals: &Value| {
        let heat = totals["carriers"]["heat"]["energy_in_hand"].as_f64().unwrap_or(0.0);
        number(&totals["cost"]) - price * (number(&totals["energy_in_hand"]) + heat / 3.0)
    };
    let discomfort = |totals: &Value| totals["discomfort"].as_f64().unwrap_or(0.0);
    let budget = month.site["emission_cap"]["budgets"][0]["total"].as_f64().unwrap_or(f64::INFINITY);
    let (statuses, noise) = (&report["runs"]["statuses"], 1e-5 * month.series[0].1.iter().sum::<f64>());
    // The rule knows no budget. Where it breaks that, runs may have to leave things undone.
    let keeps_budget = number(&rule["emissions"]) <= budget;
    let rule_keeps_limits = keeps_budget && undone(rule) <= noise && discomfort(rule) < 0.1;

    if !statuses["failed"].is_null() || !statuses["not_converged"].is_null() {
        Some(format!("its runs end as {statuses}: {}", report["runs"]["problems"][0]))
    } else if rule_keeps_limits && cost(report) > cost(rule) + 0.01 * number(&rule["cost"]) {
        Some(format!("it costs {:.1}, and the rule {:.1}", cost(report), cost(rule)))
    } else if keeps_budget && !month.prices_shortfalls && undone(report) > undone(rule) + noise {
        Some(format!("it leaves {:.2} undone, and the rule {:.2}", undone(report), undone(rule)))
    } else if keeps_budget && discomfort(report) > discomfort(rule) + 0.1 {
        Some(format!("its rooms are {:.2} K·h outside their band", discomfort(report)))
    } else if rule_keeps_limits && number(&report["emissions"]) > 1.0001 * budget {
        Some(format!("it emits {} of {budget}", report["emissions"]))
    } else {
        None
    }
}

fn assert_harmless(generate: fn(u64) -> Month, quick_seeds: Vec<u64>, unknown: &[&str]) {
    let seeds = std::env::var("MONTH_SEEDS").map_or(quick_seeds, |range| {
        let (first, end) = range.split_once("..").expect("MONTH_SEEDS is a range, such as 100..400");
        (first.parse().unwrap()..end.parse().unwrap()).collect()
    });
    let mut harms = Vec::new();
    for seed in seeds {
        let month = generate(seed);
        let series: Vec<_> = month.series.iter().map(|(name, values)| (*name, &values[..])).collect();
        let hidden = series.iter().filter(|(name, _)| unknown.contains(name));
        let hidden: String = hidden.map(|(name, _)| format!(" --unknown {name}")).collect();
        let mut replay = Replay::new(
            &month.site,
            &series,
            &format!("--from {} --until {}{hidden}", month.from, month.until),
        );
        let report = replay.report();
        println!(
            "seed {seed}: {} s in runs, share {}",
            report["runs"]["solve_seconds"], report["share_beyond_rule"]
        );
        if let Some(harm) = harm(&month, &report) {
            replay.folder.disable_cleanup(true);
            harms.push(format!("seed {seed}, kept in {}: {harm}", replay.folder.path().display()));
            println!("{}", harms[harms.len() - 1]);
        }
    }
    assert!(harms.is_empty(), "{}", harms.join("\n"));
}

#[test]
fn no_generated_site_does_worse_than_its_own_rule() {
    // Seed 182 spends a month's emission budget to the last kg.
    assert_harmless(month, (0..24).chain([182]).collect(), &[]);
}

#[test]
fn nor_does_one_over_a_season_with_demand_and_sun_unknown() {
    // These have each kind of agent and tariff among them, and replay quickly. The last two may shed load to hold a peak.
    assert_harmless(
        season,
        vec![2, 5, 6, 8, 9, 12, 14, 17, 20, 21, 22, 28, 29, 32, 34, 45, 55, 61, 67, 104],
        &["demand", "sun"],
    );
}
