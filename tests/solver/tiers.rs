//! Tiers, expected imports and soft targets, against Clarabel. Declining blocks, against sums by hand.

use ducagrid_testkit::central::generate::nasty::{FAMILIES, nasty};
use ducagrid_testkit::central::generate::realistic::site;
use ducagrid_testkit::central::generate::switching::small;
use ducagrid_testkit::central::generate::tariffs::with_tiers;
use ducagrid_testkit::central::generate::whole_sites::{Flavour, whole_site};
use serde_json::{Value, json};

use crate::switching::{against_every_pattern, against_its_padded_self};
use crate::trial::{Trial, assert_share, check_all, judge_all, seeded};

#[test]
fn rising_tiers_and_soft_targets_are_optimal() {
    let sites = seeded("tiers", 80, |seed| with_tiers(site(seed, 24 + seed as usize % 30), seed));
    let whole = seeded("tiers-whole", 40, |seed| with_tiers(whole_site(Flavour::Plain, seed), seed));
    assert_share(&judge_all(sites.chain(whole)), 0.8, |reference| reference.best().is_some());
    let tiered = |family| {
        seeded(&format!("tiers-{family}"), 6, move |seed| with_tiers(nasty(family, seed), seed))
            .collect::<Vec<_>>()
    };
    judge_all(FAMILIES.into_iter().flat_map(tiered));
}

#[test]
fn committable_units_get_true_bounds_under_tiers_and_soft_targets() {
    let tiered = |seed| with_tiers(small(seed), seed);
    check_all(seeded("tiers-switched", 80, tiered), against_every_pattern);
    check_all(seeded("tiers-switched-large", 120, tiered), against_its_padded_self);
}

/// The status, the cost, the lower bound and the first import, for four hours of `demand` with a generator at 0.12.
fn with_generator(demand: f64, tariff: Value, links: Value) -> (&'static str, f64, Option<f64>, f64) {
    let mut grid = json!({"id": "grid", "kind": "grid", "import_limit": 500});
    grid.as_object_mut().unwrap().extend(tariff.as_object().unwrap().clone());
    let agents = json!([grid, {"id": "load", "kind": "load", "demand": demand},
                        {"id": "engine", "kind": "generator", "max_power": 500, "cost": {"linear": 0.12}}]);
    let horizon = json!({"start": "2026-06-16T00:00:00Z", "step_minutes": 60, "steps": 4});
    let trial = Trial::new("declining".into(), json!({"horizon": horizon, "agents": agents, "links": links}));
    let outcome = trial.solve(Default::default()).unwrap();
    let cents = |money: f64| (100.0 * money).round() / 100.0;
    assert_eq!(cents(outcome.agents.values().map(|plan| plan.cost).sum()), cents(outcome.cost));
    (
        outcome.status.name(),
        cents(outcome.cost),
        outcome.lower_bound.map(cents),
        outcome.agents[0].power[0].round(),
    )
}

#[test]
fn a_declining_block_is_passed_only_where_the_whole_bill_falls() {
    let energy = json!({"import_price": 0.14, "tiers": [{"above": 120, "already_used": 20, "price": -0.06}]});
    let demand = json!({"import_price": 0.02, "peak_charge": {"price": 0, "tiers": [{"above": 10, "price": 1}, {"above": 50, "price": -0.9}]}});
    for links in [Value::Null, json!([["grid", "load"], ["load", "engine"]])] {
        let solve = |demand, tariff: &Value| with_generator(demand, tariff.clone(), links.clone());
        // 120 kWh would cost 14 + 1.6 from the grid, and 200 kWh cost 14 + 8.
        assert_eq!(solve(30.0, &energy), ("optimal", 14.4, Some(14.4), 0.0));
        assert_eq!(solve(50.0, &energy), ("optimal", 22.0, Some(22.0), 50.0));
        // The first 10 kW are free. A peak of 200 kW costs 40 + 15.
        assert_eq!(solve(80.0, &demand), ("optimal", 34.4, Some(34.4), 10.0));
        assert_eq!(solve(200.0, &demand), ("optimal", 71.0, Some(71.0), 200.0));
    }
}

#[test]
fn too_many_declining_blocks_get_no_claim() {
    let windows = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [1, 1, 1, 1]];
    let tiers = windows.map(|window| json!({"above": 10, "price": -0.03, "window": window}));
    let tariff = json!({"import_price": 0.14, "tiers": tiers});
    assert_eq!(with_generator(50.0, tariff, Value::Null), ("feasible", 17.5, None, 50.0));
}
