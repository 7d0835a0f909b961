//! Infeasible cases: the status agrees with Clarabel's, and the schedule is physical and violates the least.

use anyhow::ensure;
use ducagrid_testkit::central::audit::Slack;
use ducagrid_testkit::central::generate::edit::{at_the_edge, scaled};
use ducagrid_testkit::central::generate::realistic::{Tariff, feeder};
use ducagrid_testkit::central::reference::Reference;

use crate::trial::{assert_share, check_all, families, judge_all, seeded};

pub fn uses_slack(reference: &Reference, what: Slack) -> bool {
    matches!(reference, Reference::Nearest(nearest) if nearest.amounts[what as usize] > 1e-3)
}

#[test]
fn cases_within_a_percent_of_the_edge_fall_on_the_right_side() {
    let references = judge_all(families(&["tight"], 80));
    assert_share(&references, 0.3, |reference| reference.best().is_some());
    assert_share(&references, 0.3, |reference| matches!(reference, Reference::Nearest(_)));
}

#[test]
fn slacks_are_the_least_and_come_in_order() {
    let references = judge_all(families(&["short"], 150));
    for what in Slack::ORDER {
        assert_share(&references, 0.03, |reference| uses_slack(reference, what));
    }
}

#[test]
fn most_least_violation_schedules_are_also_the_cheapest_with_so_little_slack() {
    let excesses = check_all(families(&["short"], 40), |trial| {
        let (answer, Reference::Nearest(nearest)) = trial.judged()? else { return Ok(None) };
        Ok(Some(answer.cost - nearest.cost - 0.01 * nearest.turnover))
    });
    assert_share(&excesses.into_iter().flatten().collect::<Vec<_>>(), 0.8, |&excess| excess <= 1e-6);
}

#[test]
fn surplus_is_cut_and_never_burnt_in_a_battery() {
    let references = judge_all(families(&["surplus"], 40));
    assert_share(&references, 0.1, |reference| matches!(reference, Reference::Nearest(near) if !near.convex));
}

#[test]
fn overloaded_feeders() {
    let overloaded = |seed| scaled(&feeder(seed, 12, 96, Tariff::Spot), &["limit"], 0.08);
    let references = judge_all(seeded("overloaded", 2, overloaded));
    assert_share(&references, 0.5, |reference| uses_slack(reference, Slack::Balance));
}

#[test]
fn a_feeder_whose_lines_miss_by_a_thousandth() {
    for (beyond, status) in [(-1e-3, "optimal"), (1e-3, "infeasible")] {
        let edge = |seed| {
            at_the_edge(&feeder(seed, 6, 96, Tariff::Spot), &["limit"], 0.005, beyond)
                .expect("lines can be too thin")
        };
        check_all(seeded(&format!("edge-{status}"), 1, edge), |trial| {
            let answer = trial.judged()?.0;
            ensure!(answer.status == status, "{}, not {status}", answer.status);
            Ok(())
        });
    }
}
