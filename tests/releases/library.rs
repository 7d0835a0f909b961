//! A program written against the first release's `case` and `dispatch`. `tests/paper` is one against `duca`.

use std::ops::ControlFlow;
use std::time::Duration;

use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use ducagrid::case::{
    self, Case, Cause, DateOrder, DecimalMark, Fault, FileOptions, Format, Horizon, Interval, Limits,
    PowerUnit, Refusal, SeriesSet, Stamps, TimedSeries,
};
use ducagrid::dispatch::{
    self, AgentPlan, LinePlan, NodePlan, Observer, Options, Outcome, Progress, SolveError, SolverReport,
    Status, Violation, ViolationKind,
};
use serde_json::json;

use crate::cases;

#[test]
fn series_are_read_with_the_zones_of_chrono_tz() {
    let mut options = FileOptions::default();
    options.series_timezone = Some(Tz::America__Vancouver);
    (options.date_order, options.decimal) = (Some(DateOrder::Dmy), Some(DecimalMark::Comma));
    (options.stamps, options.interval_minutes) = (Some(Stamps::Start), std::num::NonZeroU32::new(60));
    (options.encoding, options.sheet) = (Some("utf-8".into()), None);
    let mut set = SeriesSet::default();
    set.add_file("meter", b"time;demand\n01/12/2026 12:00;1,5\n", &options, &Limits::default()).unwrap();
    let mut demand: TimedSeries = set.get("demand", Some(Tz::UTC)).unwrap().unwrap();

    let [start, end]: [DateTime<Utc>; 2] =
        ["2026-12-01T19:00:00Z", "2026-12-01T20:00:00Z"].map(|time| time.parse().unwrap());
    assert_eq!(demand, TimedSeries::new([Interval { start, end, value: 1.5 }]));
    demand.overlay(&TimedSeries::regular(start, 30, [2.5]));
    assert_eq!(
        (demand.mean(start, end), demand.covered_until(start), demand.intervals().len()),
        (Ok(2.0), end, 2)
    );
    set.insert("copy", demand);
    assert_eq!(set.names().collect::<Vec<_>>(), ["demand", "copy"]);
}

#[test]
fn a_case_is_read_refused_solved_and_stopped() {
    let (series, mut limits) = (SeriesSet::default(), Limits::default());
    let text = cases::network().to_string();
    let case: Case = case::read(text.as_bytes(), Format::detect(text.as_bytes()), &series, &limits).unwrap();
    assert_eq!(Case::from_json(&case.to_json()).unwrap(), case);
    (limits.max_bytes, limits.max_agents, limits.max_steps, limits.max_size) = (1 << 20, 2, 100, 10_000);
    let Refusal { cause, faults, .. } = case::from_value(&cases::network(), &series, &limits).unwrap_err();
    let Fault { path, message, .. } = &faults[0];
    assert!(cause == Cause::OverLimit && path == "agents" && message.contains("--max-agents"));

    dispatch::admit(&case).unwrap();
    let outcome: Outcome = dispatch::solve(&case, Options::default()).unwrap();
    let Horizon { start, steps, step_minutes, .. } = outcome.horizon;
    assert_eq!((outcome.horizon.time(0), outcome.horizon.dt(), step_minutes), (start, 1.0, 60));
    assert_eq!((outcome.status.name(), PowerUnit::symbol(outcome.power_unit)), ("optimal", "kW"));
    let AgentPlan { power, energy, .. } = &outcome.agents["battery"];
    let LinePlan { flow, price, .. } = &outcome.lines["e-n"];
    assert!([power, energy.as_ref().unwrap(), flow, price].iter().all(|values| values.len() == steps));
    assert!(outcome.nodes.values().map(|NodePlan { cost, .. }| cost).next().is_none());
    let SolverReport { gap, history, .. } = &outcome.solver;
    assert!(gap.unwrap() <= 1e-4 && outcome.lower_bound <= Some(outcome.cost) && !history.is_empty());

    let stop: &mut Observer = &mut |_: &Progress| ControlFlow::Break(());
    let mut options = Options::default();
    (options.threads, options.time_limit) = (Some(1), Some(Duration::from_secs(60)));
    (options.warm_start, options.observer) = (Some(&outcome), Some(stop));
    let endless = Case::from_json(&cases::endless().to_string()).unwrap();
    assert!(matches!(dispatch::solve(&endless, options), Err(SolveError::Cancelled)));

    let mut island = cases::site(0);
    island["agents"] = json!([{"id": "hall", "kind": "load", "demand": 5}]);
    let dark = dispatch::solve(&Case::from_json(&island.to_string()).unwrap(), Options::default()).unwrap();
    let Violation { kind, step, .. } = dark.violations[0];
    assert_eq!((dark.status, kind, step), (Status::Infeasible, ViolationKind::Unserved, Some(0)));
}
