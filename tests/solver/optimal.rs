//! Convex cases: every limit holds, the cost is the optimum, and the bound is never above it.

use ducagrid_testkit::central::generate::mesh::mesh;
use ducagrid_testkit::central::generate::realistic::{
    Tariff, district, feeder, island, region, site, slow_ramp,
};
use serde_json::json;

use crate::trial::{Trial, assert_share, families, judge_all, seeded};

#[track_caller]
fn are_solved(least_share: f64, trials: impl Iterator<Item = Trial>) {
    assert_share(&judge_all(trials), least_share, |reference| {
        reference.best().is_some_and(|best| best.convex)
    });
}

#[test]
fn every_field_of_every_device() {
    are_solved(0.6, families(&["devices"], 100));
}

#[test]
fn ramps_across_gaps_in_being_online() {
    are_solved(0.6, families(&["ramps"], 60));
}

#[test]
fn ramps_that_take_days() {
    let case = |seed: u64| {
        let mut case = slow_ramp(seed, 400, [12.0, 100.0, 2000.0][seed as usize % 3], seed.is_multiple_of(2));
        let agents = case["agents"].as_array_mut().unwrap();
        let plant = agents.iter_mut().find(|agent| agent["kind"] == "generator").unwrap();
        let size = plant["max_power"].as_f64().unwrap();
        if seed % 4 == 1 {
            plant["cost"] = json!({"points": [[0.0, 0.0], [0.2 * size, 0.02 * size], [size, 0.2 * size]]});
        } else if seed % 4 == 2 {
            plant["online"] = (0..400).map(|step| step % 170 < 160).collect();
        }
        case
    };
    are_solved(1.0, seeded("ramp", 12, case));
}

#[test]
fn peak_charges() {
    are_solved(0.6, families(&["peak"], 60));
}

#[test]
fn emission_caps_and_reserve() {
    are_solved(0.5, families(&["caps"], 60));
}

#[test]
fn radial_meshed_and_split_networks() {
    are_solved(0.6, families(&["radial", "meshed", "split"], 50));
}

#[test]
fn sizes_six_orders_of_magnitude_apart() {
    are_solved(0.5, families(&["sizes"], 60));
}

#[test]
fn watts_and_megawatts() {
    are_solved(0.6, families(&["units"], 60));
}

#[test]
fn equal_and_zero_prices() {
    are_solved(0.6, families(&["ties"], 60));
}

#[test]
fn storage_that_starts_outside_its_band() {
    are_solved(0.5, families(&["band"], 60));
}

#[test]
fn sessions_and_budgets() {
    are_solved(0.5, families(&["windows"], 60));
}

#[test]
fn zeros_huge_limits_twins_and_unlimited_grids() {
    are_solved(0.5, families(&["corners"], 112));
}

#[test]
fn long_horizons() {
    are_solved(0.4, families(&["long"], 15));
}

#[test]
fn sites_for_a_day_and_a_week() {
    are_solved(1.0, seeded("site", 10, |seed| site(seed, [24, 168][seed as usize % 2])));
}

#[test]
fn feeders() {
    let case = |seed| feeder(seed, 14, 96, [Tariff::Spot, Tariff::Peak][seed as usize % 2]);
    are_solved(1.0, seeded("feeder", 4, case));
}

#[test]
fn islands() {
    are_solved(1.0, seeded("island", 3, |seed| island(seed, 10, 96)));
}

#[test]
fn a_district_and_a_region() {
    let districts = seeded("district", 1, |seed| district(seed, 30, 96));
    are_solved(1.0, districts.chain(seeded("region", 1, |seed| region(seed, 300, 64))));
}

#[test]
fn congested_meshes() {
    let case = |seed| mesh(seed, 10 + 15 * (seed as usize % 12), 1 + seed as usize % 3);
    are_solved(1.0, seeded("mesh", 12, case));
}
