//! What a demand charge measures, by the local clock.

use ducagrid::case::{Case, Format};
use ducagrid::dispatch::{self, Outcome};
use serde_json::{Value, json};

use crate::support::{assert_refused, read};

fn case(charges: Value, (zone, start, minutes): (Option<&str>, &str, u32), demand: &[f64]) -> String {
    let agents = json!([{"id": "hall", "kind": "load", "demand": demand},
                        {"id": "tie", "kind": "grid", "import_price": 0, "export_price": 0, "peak_charges": charges}]);
    let horizon = json!({"start": start, "step_minutes": minutes, "steps": demand.len()});
    json!({"timezone": zone, "horizon": horizon, "agents": agents}).to_string()
}

/// Solves a case whose cost is the peak of this `charge`.
#[track_caller]
fn assert_peak(mut charge: Value, clock: (Option<&str>, &str, u32), demand: &[f64], peak: f64) -> Outcome {
    charge["price"] = json!(1);
    let case = Case::from_json(&case(json!([charge]), clock, demand)).unwrap();
    let outcome = dispatch::solve(&case, Default::default()).unwrap();
    assert!((outcome.cost - peak).abs() < 1e-3, "{} is not {peak}", outcome.cost);
    outcome
}

#[test]
fn intervals_keep_to_the_local_clock() {
    let (hourly, demand) = (json!({"interval_minutes": 60}), [40.0, 40.0, 8.0, 8.0, 8.0, 0.0]);
    assert_peak(hourly.clone(), (None, "2026-06-01T10:00:00Z", 15), &demand, 24.0);
    assert_peak(hourly.clone(), (None, "2026-06-01T10:30:00+05:45", 15), &demand, 20.0);
    assert_peak(hourly, (Some("Asia/Kathmandu"), "2026-06-01T10:00:00Z", 15), &demand, 16.0);
    assert_peak(json!({"interval_minutes": 5}), (None, "2026-06-01T10:00:00Z", 15), &demand, 40.0);
}

#[test]
fn intervals_follow_both_clock_changes() {
    let (charge, berlin) = (json!({"interval_minutes": 240}), Some("Europe/Berlin"));
    // The interval from midnight until 04:00 has three hours in spring, and five in autumn.
    let demand = [30.0, 0.0, 0.0, 10.0, 20.0, 0.0, 0.0, 0.0, 0.0];
    assert_peak(charge.clone(), (berlin, "2026-03-29T00:00", 60), &demand, 10.0);
    assert_peak(charge, (berlin, "2026-10-25T00:00", 60), &demand, 12.0);
    // The hour that comes twice is two intervals.
    assert_peak(
        json!({"interval_minutes": 60}),
        (berlin, "2026-10-25T01:30", 30),
        &[0.0, 8.0, 8.0, 2.0, 2.0],
        8.0,
    );
}

#[test]
fn only_imports_within_the_window_count() {
    let clock = (None, "2026-06-01T10:00:00Z", 30);
    assert_peak(json!({"window": [false, true, true, false]}), clock, &[90.0, 10.0, 20.0, 90.0], 20.0);
    assert_peak(
        json!({"window": [0, 0.5, 0, 0], "interval_minutes": 60}),
        clock,
        &[90.0, 10.0, 20.0, 90.0],
        5.0,
    );
    assert_peak(json!({"interval_minutes": 60}), clock, &[-50.0, 30.0], 15.0);
}

#[test]
fn the_first_interval_counts_what_it_has_drawn() {
    let clock = (None, "2026-06-01T10:30:00Z", 15);
    assert_peak(json!({"interval_minutes": 60, "already_drawn": 30}), clock, &[12.0, 8.0], 35.0);
    assert_peak(
        json!({"interval_minutes": 60, "already_drawn": 30, "drawn_minutes": 40}),
        clock,
        &[12.0, 8.0],
        33.0,
    );
    assert_peak(json!({"interval_minutes": 60, "drawn_minutes": 0}), clock, &[12.0, 8.0], 11.0);
}

#[test]
fn what_a_case_cannot_follow_gets_a_warning() {
    let askew = assert_peak(
        json!({"interval_minutes": 30}),
        (None, "2026-06-01T10:05:00Z", 15),
        &[8.0, 4.0, 2.0],
        6.0,
    );
    assert!(askew.warnings[0].contains("lie across two of the 30-minute intervals"), "{:?}", askew.warnings);
    let ratchet = json!({"ratchet": {"share": 0.8, "months": 11}});
    let plain = assert_peak(ratchet, (None, "2026-06-01T10:00:00Z", 15), &[8.0], 8.0);
    assert!(plain.warnings[0].contains("only a microgrid follows"), "{:?}", plain.warnings);
}

#[test]
fn mistakes_are_named_with_their_cure() {
    let ratchet = |month: &str| json!({"share": 1, "months": 1, "past_peaks": [{"month": month, "peak": 1}]});
    for (charges, words) in [
        (
            json!([{"price": 1, "interval_minutes": 0}]),
            ["peak_charges[0].interval_minutes", "1 minute to a day"],
        ),
        (json!([{"price": 1, "drawn_minutes": 15}]), ["peak_charges[0].drawn_minutes", "less than 15"]),
        (json!([{"price": 1, "ratchet": {"share": 80, "months": 11}}]), ["ratchet.share", "80% as 0.8"]),
        (json!([{"price": 1, "ratchet": ratchet("2026-13")}]), ["past_peaks[0].month", "2026-07"]),
        (json!([{"price": 1, "name": "a"}, {"price": 2, "name": "a"}]), ["peak_charges", "rename one"]),
        (json!({"price": 1}), ["peak_charges", "give a list"]),
    ] {
        assert_refused(read(case(charges, (None, "2026-06-01T10:00:00Z", 15), &[1.0]), Format::Json), &words);
    }
}
