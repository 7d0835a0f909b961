//! `ducagrid series`, run as a program.

use serde_json::{Value, json};

use crate::support::run;

const METER: &str = "interval end,Import (kWh),broken\n2026-06-16 00:30,0.5,1\n2026-06-16 01:00,1.5,x\n\
                     2026-06-16 01:30,,1\n2026-06-16 02:00,0.25,1\n";

#[test]
fn it_tells_how_each_series_is_read() {
    let (status, out, _) = run("series - --timezone Europe/London", METER);
    let report: Value = serde_json::from_str(&out).unwrap();
    let expected = json!({"Import (kWh)": {
        "from": "2026-06-15T23:00:00Z", "until": "2026-06-16T01:00:00Z", "values": 3, "unit": "kWh",
        "spacing_minutes": 30.0, "zone": "Europe/London, the site's", "stamps": "end",
        "gaps": 1, "first_gaps": [{"from": "2026-06-16T00:00:00Z", "until": "2026-06-16T00:30:00Z"}],
        "least": 0.25, "greatest": 1.5, "first_values": [0.5, 1.5, 0.25], "running_total": false}});
    assert_eq!((status, &report["series"]), (0, &expected));
    assert!(report["warnings"][0].as_str().unwrap().contains("'broken' cannot be read"), "{report}");
}

#[test]
fn it_prints_a_table_and_draws_a_plot() {
    let folder = tempfile::tempdir().unwrap();
    let plot = folder.path().join("meter.svg");
    let (_, out, _) = run(&format!("series - --format table --plot {}", plot.display()), METER);
    assert!(
        out.contains("Gaps     16 Jun 2026, 01:00 to 16 Jun 2026, 01:30") && out.contains("shown as written"),
        "{out}"
    );
    assert!(std::fs::read_to_string(plot).unwrap().contains("kWh; red marks a gap"));
}

#[test]
fn a_file_with_no_readable_series_is_refused() {
    let (status, out, errors) = run("series -", "time,load\n03/04/2026 10:00,1\n03/04/2026 11:00,2\n");
    assert!(status == 2 && out.is_empty() && errors.contains("--date-order"), "{errors}");
}
