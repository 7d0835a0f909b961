//! `ducagrid solve`, run as a program.

use serde_json::{Value, json};

use crate::support::{SITE, TRIANGLE, gzip, run, start};

fn solve(arguments: &str, input: impl AsRef<[u8]>) -> (i32, String, String) {
    run(&format!("solve {arguments}"), input)
}

fn case(steps: usize, agents: Value) -> String {
    let horizon = json!({"start": "2026-10-24T23:00:00Z", "step_minutes": 60, "steps": steps});
    json!({"timezone": "Europe/Berlin", "horizon": horizon, "agents": agents}).to_string()
}

#[test]
fn the_examples_are_optimal() {
    let examples = ["site.json", "feeder.json", "three_buses.m", "series.json --series examples/series.csv"];
    for example in examples {
        let (status, out, errors) = solve(&format!("examples/{example}"), "");
        assert_eq!((status, errors.as_str()), (0, ""), "{example}");
        assert_eq!(serde_json::from_str::<Value>(&out).unwrap()["status"], "optimal");
    }
}

#[test]
fn standard_input_takes_gzipped_matpower() {
    let result: Value = serde_json::from_str(&solve("- --threads 1", gzip(TRIANGLE.as_bytes())).1).unwrap();
    // The full line lets the cheap generator give 4.5 MW of the 7.5.
    assert!((result["cost"].as_f64().unwrap() - (4.5 * 40.0 + 3.0 * 90.0)).abs() < 0.01, "{result}");
}

#[test]
fn csv_keeps_ids_inert_and_times_distinct() {
    let agents = json!([
        {"id": "=1+1", "kind": "load", "demand": 2},
        {"id": "a;\"b\"", "kind": "renewable", "available": 2, "curtailable": false},
    ]);
    let expected = "time,'=1+1,\"a;\"\"b\"\"\"\n2026-10-25T01:00:00+02:00,-2.0,2.0\n\
        2026-10-25T02:00:00+02:00,-2.0,2.0\n2026-10-25T02:00:00+01:00,-2.0,2.0\n";
    assert_eq!(solve("- --format csv", case(3, agents)), (0, expected.into(), String::new()));
}

#[test]
fn the_table_leads_with_the_status_and_groups_violations() {
    let agents = json!([
        {"id": "hall", "kind": "load", "demand": [1, 1, 1, 9, 9, 9, 1, 8]},
        {"id": "diesel", "kind": "generator", "max_power": 5, "cost": {"linear": 1}},
    ]);
    let (status, table, _) = solve("- --format table", case(8, agents.clone()));
    assert_eq!(status, 3);
    assert!(table.starts_with("infeasible") && table.contains("2026-10-25 02:00+01:00"), "{table}");
    assert_eq!(table.matches("'hall'").count(), 2, "{table}");
    assert!(table.contains("15 kWh is not served"), "{table}");
    assert!(solve("- --format csv", case(8, agents)).2.starts_with("infeasible"));
}

#[test]
fn the_table_sums_many_agents_by_kind() {
    let loads = (0..300).map(|home| json!({"id": format!("home {home}"), "kind": "load", "demand": 1}));
    let agents = loads.chain([json!({"id": "utility", "kind": "grid", "import_price": 0.2})]).collect();
    let (_, table, _) = solve("- --format table", case(2, agents));
    assert!(table.contains("load ×300") && table.contains("-300.0") && table.lines().count() < 25, "{table}");
}

#[test]
fn exit_statuses_tell_the_outcomes_apart() {
    let (status, out, errors) = solve("-", SITE.replace("\"energy\"", "\"enrgy\""));
    assert_eq!((status, out.as_str()), (2, ""));
    assert!(errors.contains("agents[3].enrgy"), "{errors}");
    assert_eq!(solve("examples/site.json --max-steps 23", "").0, 2);
    assert_eq!(solve("/dev/zero --max-bytes 100000", "").0, 2);
    assert_eq!(
        solve("-", SITE.replace("\"agents\"", "\"solver\": {\"max_iterations\": 1}, \"agents\"")).0,
        4
    );
    assert_eq!(solve("examples/none.json", "").0, 1);
}

#[test]
fn a_closed_pipe_is_no_error_and_the_plot_is_still_drawn() {
    let folder = tempfile::tempdir().unwrap();
    let plot = folder.path().join("plan.svg");
    let agents = json!([{"id": "hall", "kind": "load", "demand": 1.234_567}, {"id": "utility", "kind": "grid", "import_price": 0.2}]);
    let mut child = start(&format!("solve - --plot {}", plot.display()), case(10_000, agents).as_bytes());
    drop(child.stdout.take());
    let done = child.wait_with_output().unwrap();
    assert_eq!((done.status.code(), done.stderr), (Some(0), vec![]));
    assert!(std::fs::read_to_string(plot).unwrap().contains("<svg"));
}
