//! Several demand charges, with windows and intervals, against Clarabel.

use ducagrid_testkit::central::generate::nasty::{FAMILIES, nasty};
use ducagrid_testkit::central::generate::realistic::site;
use ducagrid_testkit::central::generate::switching::small;
use ducagrid_testkit::central::generate::tariffs::{time_of_use, with_any_charges};
use ducagrid_testkit::central::generate::whole_sites::{Flavour, whole_site};
use serde_json::json;

use crate::switching::{against_every_pattern, against_its_padded_self};
use crate::trial::{Trial, assert_share, check_all, judge_all, seeded};

#[test]
fn time_of_use_demand_charges_are_optimal() {
    for (name, intervals) in
        [("tariff", [15, 15, 15]), ("tariff-hourly", [60, 60, 60]), ("tariff-mixed", [60, 15, 30])]
    {
        let references = judge_all(seeded(name, 5, move |seed| time_of_use(seed, 4, 96, intervals)));
        assert_share(&references, 1.0, |reference| reference.best().is_some());
    }
}

#[test]
fn any_windows_and_intervals_are_optimal() {
    let sites = seeded("charges", 80, |seed| with_any_charges(site(seed, 24 + seed as usize % 30), seed));
    let whole = seeded("charges-whole", 40, |seed| with_any_charges(whole_site(Flavour::Plain, seed), seed));
    assert_share(&judge_all(sites.chain(whole)), 0.8, |reference| reference.best().is_some());
}

#[test]
fn nasty_cases_stay_right_under_any_charges() {
    let charged = |family| {
        seeded(&format!("charges-{family}"), 8, move |seed| with_any_charges(nasty(family, seed), seed))
            .collect::<Vec<_>>()
    };
    judge_all(FAMILIES.into_iter().flat_map(charged));
}

#[test]
fn committable_units_get_true_bounds_under_any_charges() {
    let charged = |seed| with_any_charges(small(seed), seed);
    check_all(seeded("charges-switched", 100, charged), against_every_pattern);
    check_all(seeded("charges-switched-large", 200, charged), against_its_padded_self);
}

#[test]
fn trade_between_grids_is_endless_only_where_it_outearns_the_charges() {
    let solve = |charges| {
        let horizon = json!({"start": "2026-06-16T00:00:00Z", "step_minutes": 60, "steps": 4});
        let agents = json!([{"id": "a", "kind": "grid", "import_price": 0.1, "peak_charges": charges},
                            {"id": "b", "kind": "grid", "import_price": 2, "export_price": 1.1}]);
        let trial = Trial::new("endless".into(), json!({"horizon": horizon, "agents": agents}));
        trial.solve(Default::default()).map(|outcome| (outcome.status.name(), outcome.cost.round()))
    };
    // Each kW gains 1 in each hour.
    let early = json!({"price": 2.5, "window": [1, 1, 0, 0], "already_reached": 10, "interval_minutes": 120});
    assert_eq!(solve(json!([early, {"price": 2.5, "window": [0, 0, 1, 1]}])).unwrap(), ("optimal", -20.0));
    for charges in [json!([early, {"price": 100, "window": [0, 0, 1, 0]}]), json!([early, {"price": 1.4}])] {
        assert!(solve(charges).unwrap_err().to_string().contains("the cost is unbounded"));
    }
}
