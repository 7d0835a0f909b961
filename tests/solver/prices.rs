//! Prices are shadow prices: what one more unit costs.

use ducagrid_testkit::central::generate::Dice;
use ducagrid_testkit::central::generate::edit::Priced;
use ducagrid_testkit::central::generate::mesh::mesh;
use ducagrid_testkit::central::generate::realistic::island;
use ducagrid_testkit::central::prices;

use crate::trial::{Trial, assert_share, check_all, families, seeded};

/// For each case, the prices that finite differences fixed at something other than 0.
#[track_caller]
fn pinned(trials: impl Iterator<Item = Trial>) -> Vec<Vec<Priced>> {
    check_all(trials, |trial| {
        let (answer, reference) = trial.judged()?;
        let check =
            |best| prices::check(&trial.json, &trial.spec, &answer, best, &mut Dice::new(&trial.name, 1));
        reference.best().map_or(Ok(Vec::new()), check)
    })
}

#[test]
fn of_buses() {
    let pinned = pinned(families(&["devices", "ramps", "peak", "split", "units", "ties"], 20));
    assert_share(&pinned, 0.3, |prices| prices.iter().any(|price| matches!(price, Priced::Bus(_))));
}

#[test]
fn of_lines() {
    let meshes = seeded("priced-mesh", 8, |seed| mesh(seed, 40, 1));
    let pinned = pinned(families(&["radial", "meshed"], 30).chain(meshes));
    assert_share(&pinned, 0.1, |prices| prices.iter().any(|price| matches!(price, Priced::Line(_))));
}

#[test]
fn of_emissions_and_reserve() {
    let islands = seeded("priced-island", 2, |seed| island(seed, 5, 24));
    let pinned = pinned(families(&["caps", "windows"], 50).chain(islands));
    assert_share(&pinned, 0.05, |prices| prices.iter().any(|price| matches!(price, Priced::Emission)));
    assert_share(&pinned, 0.02, |prices| prices.iter().any(|price| matches!(price, Priced::Reserve)));
}
