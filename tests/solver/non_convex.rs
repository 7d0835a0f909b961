//! Where simultaneous charge and discharge would pay, the schedule is physical and within 1% of the best.

use ducagrid_testkit::central::generate::realistic::{Tariff, feeder};
use ducagrid_testkit::central::judge::judge;
use ducagrid_testkit::central::reference::{Best, Reference};

use crate::trial::{Trial, assert_share, check_all, families, judge_all};

/// Whether the case is not convex, and branch and bound found its optimum.
fn is_settled(reference: &Reference) -> bool {
    reference.best().is_some_and(|best| !best.convex && best.cost - best.bound <= 1e-6 * best.turnover)
}

#[test]
fn six_steps_of_negative_prices() {
    assert_share(&judge_all(families(&["negative"], 50)), 0.25, is_settled);
}

#[test]
fn six_steps_of_feed_in_above_the_import_price() {
    assert_share(&judge_all(families(&["feedin"], 50)), 0.5, is_settled);
}

/// A whole day has too many modes for the reference's own search. These are the best schedules and
/// the bounds of HiGHS's mixed-integer search: `cargo bench --bench peers -- corpus DIR --only noon`.
#[track_caller]
fn is_near_the_mixed_integer_optimum(tariff: Tariff, known: [(u64, f64, f64); 3]) {
    let trials = known.map(|(seed, ..)| Trial::new(format!("noon-{seed:04}"), feeder(seed, 8, 96, tariff)));
    let mut known = known.into_iter();
    check_all(trials.into_iter(), |trial| {
        let (_, cost, bound) = known.next().expect("one for each case");
        let best = Best { cost, bound, convex: false, supply: 0.0, turnover: 0.0 };
        judge(&trial.spec, &trial.answer()?, &Reference::Best(best))
    });
}

#[test]
fn a_feeder_with_hours_of_negative_prices() {
    let known = [(2, -23.069_609, -23.141_445), (6, 19.247_478, 19.190_498), (8, 2.463_874, 2.418_790)];
    is_near_the_mixed_integer_optimum(Tariff::Negative, known);
}

#[test]
fn a_feeder_with_negative_import_prices_and_a_fixed_feed_in_tariff() {
    let known = [(1, 1.113_189, 1.011_057), (5, 24.664_964, 24.628_652), (7, -1.984_279, -2.071_212)];
    is_near_the_mixed_integer_optimum(Tariff::FeedIn, known);
}
