//! When a plan takes over from those before it.

use chrono::TimeDelta;

use ducagrid_control::setpoints::{Candidate, ValidityPeriod};
use ducagrid_control::time::Time;
use ducagrid_model::TimeGrid;

fn at(minute: i64) -> Time {
    Time::UNIX_EPOCH + TimeDelta::minutes(minute)
}

fn run(start: i64, made: i64) -> Candidate {
    let horizon = TimeGrid::even(at(start).into(), 15, 4);
    Candidate { horizon, slot: Some(at(start)), made_at: at(made), converged: true }
}

fn span(from: i64, until: i64, made: i64) -> ValidityPeriod {
    ValidityPeriod { from: at(from), until: at(until), made_at: at(made), converged: true }
}

#[test]
fn a_plan_takes_over_at_its_slot_or_when_it_is_ready() {
    let before = [span(0, 60, -1)];
    assert_eq!(run(15, 14).span(&before, at(14)), Some(span(15, 75, 14)));
    assert_eq!(run(15, 14).span(&before, at(20)), Some(span(20, 75, 14)));
    assert_eq!(run(15, 14).span(&[], at(35)), Some(span(30, 75, 14)));
    assert_eq!(run(15, 14).span(&before, at(75)), None);
}

#[test]
fn an_older_run_that_finishes_late_never_replaces_a_newer_plan() {
    let plans = [span(0, 30, -1), span(30, 90, 29)];
    assert_eq!(run(15, 14).span(&plans, at(29)), Some(span(29, 30, 14)));
    assert_eq!(run(15, 14).span(&plans, at(31)), None);
}

#[test]
fn a_plan_that_did_not_converge_is_a_last_resort() {
    let unsure = Candidate { converged: false, ..run(15, 14) };
    assert_eq!(unsure.span(&[span(0, 60, -1)], at(14)), None);
    assert!(unsure.span(&[span(0, 15, -1)], at(14)).is_some());
    assert!(unsure.span(&[ValidityPeriod { converged: false, ..span(0, 60, -1) }], at(14)).is_some());
}
