//! The monthly bills of a replay, against bills that are worked out here from its schedule.

use std::collections::BTreeMap;
use std::process::Command;

use chrono::{DateTime, Datelike, FixedOffset, TimeDelta, Timelike};
use serde_json::{Value, json};

use crate::{assert_near, number};

type Time = DateTime<FixedOffset>;

fn simulate(microgrid: &str, series: &str, flags: &[&str]) -> String {
    let mut program = Command::new(env!("CARGO_BIN_EXE_ducagrid"));
    let done = program.args(["simulate", microgrid, "--series", series]).args(flags).output().unwrap();
    assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
    String::from_utf8(done.stdout).unwrap()
}

/// Weekday evenings from April to October, but for one holiday.
fn evenings(default: f64, value: f64) -> Value {
    let (months, days) = ([4, 5, 6, 7, 8, 9, 10], ["mon", "tue", "wed", "thu", "fri"]);
    json!({"default": default, "periods": [
        {"dates": ["2026-04-03"], "value": default},
        {"months": months, "days": days, "from": "16:00", "until": "21:00", "value": value}]})
}

fn is_evening(time: Time) -> bool {
    let is_workday = time.weekday().number_from_monday() <= 5 && (time.month(), time.day()) != (4, 3);
    is_workday && (4..=10).contains(&time.month()) && (16..21).contains(&time.hour())
}

/// Replays twelve days in Berlin in half-hours. Returns the report, and the grid's power by local time.
fn replay(start: &str, billing_day: u32) -> (Value, Vec<(Time, f64)>) {
    let microgrid = json!({"timezone": "Europe/Berlin", "horizon": {"step_minutes": 30, "steps": 48}, "agents": [
        {"id": "tie", "kind": "grid", "import_price": evenings(0.1, 0.3), "export_price": 0.04, "peak_charges": [
            {"price": 9, "interval_minutes": 60, "billing_day": billing_day, "ratchet": {"share": 0.95, "months": 3}},
            {"price": 14, "window": evenings(0.0, 1.0), "billing_day": billing_day}]},
        {"id": "hall", "kind": "load", "demand": {"series": "demand"}},
        {"id": "battery", "kind": "storage", "capacity": 60, "initial_energy": 30, "max_charge": 25, "max_discharge": 25},
    ]});
    // The demand falls from day to day, and below 0 for some hours.
    let start: Time = start.parse().unwrap();
    let row = |step: i64| {
        let wave = (step as f64 * std::f64::consts::TAU / 48.0 + 3.0).sin();
        let demand = (40.0 + 70.0 * wave + 20.0 * (step % 2) as f64) * (1.0 - step as f64 / 1000.0);
        format!("{},{demand}\n", (start + TimeDelta::minutes(30 * step)).to_rfc3339())
    };
    let folder = tempfile::tempdir().unwrap();
    let [site, series, schedule] = ["site.json", "demand.csv", "schedule.csv"]
        .map(|name| folder.path().join(name).display().to_string());
    std::fs::write(&site, microgrid.to_string()).unwrap();
    std::fs::write(&series, format!("time,demand\n{}", (0..12 * 48).map(row).collect::<String>())).unwrap();
    let report = serde_json::from_str(&simulate(&site, &series, &["--schedule", &schedule])).unwrap();
    let read = |line: &str| {
        let cells: Vec<_> = line.split(',').collect();
        (cells[0].parse().unwrap(), cells[1].parse().unwrap())
    };
    (report, std::fs::read_to_string(schedule).unwrap().lines().skip(1).map(read).collect())
}

#[test]
fn bills_hold_across_clock_changes_a_holiday_a_seasons_end_and_a_billing_months_end() {
    for (start, billing_day) in [
        ("2026-03-26T00:00:00+01:00", 1),
        ("2026-10-23T00:00:00+02:00", 1),
        ("2026-10-23T00:00:00+02:00", 28),
    ] {
        let (report, rows) = replay(start, billing_day);
        let mut months = BTreeMap::<String, Vec<(Time, f64)>>::new();
        for (time, power) in rows {
            let first = time.date_naive() - TimeDelta::days(i64::from(billing_day) - 1);
            months.entry(first.format("%Y-%m").to_string()).or_default().push((time, power));
        }
        assert_eq!(
            months.keys().collect::<Vec<_>>(),
            report["months"].as_object().unwrap().keys().collect::<Vec<_>>()
        );
        let (mut floor, mut all) = (0.0, 0.0);
        for (month, rows) in &months {
            let bill = &report["months"][month];
            let price = |time: Time| if is_evening(time) { 0.3 } else { 0.1 };
            let energy: f64 = rows.iter().map(|(time, power)| 0.5 * price(*time) * power.max(0.0)).sum();
            let export: f64 = rows.iter().map(|(_, power)| 0.5 * 0.04 * power.min(0.0)).sum();
            let hourly = rows
                .chunks(2)
                .map(|hour| 0.5 * (hour[0].1.max(0.0) + hour[1].1.max(0.0)))
                .fold(0.0, f64::max);
            let evening =
                rows.iter().filter(|row| is_evening(row.0)).map(|row| row.1.max(0.0)).reduce(f64::max);
            let charges: Vec<f64> =
                [9.0 * hourly.max(floor)].into_iter().chain(evening.map(|peak| 14.0 * peak)).collect();

            assert_near(number(&bill["energy"]), energy, 1e-4);
            assert_near(number(&bill["export"]), export, 1e-4);
            assert_eq!(bill["peak_charges"].as_array().unwrap().len(), charges.len(), "{month}");
            for (index, cost) in charges.iter().enumerate() {
                assert_near(number(&bill["peak_charges"][index]["cost"]), *cost, 1e-4);
            }
            assert_near(number(&bill["total"]), energy + export + charges.iter().sum::<f64>(), 1e-4);
            assert!(number(&bill["total"]) < number(&bill["baselines"]["idle"]["total"]), "{month}");
            let idle = &bill["baselines"]["idle"]["peak_charges"][0];
            assert_eq!(number(&idle["billed_peak"]) > number(&idle["peak"]), floor > 0.0, "{month}");
            (floor, all) = (0.95 * hourly, all + number(&bill["total"]));
        }
        assert_near(number(&report["cost"]), all, 1e-6);
        assert_eq!(report["runs"]["statuses"], json!({"optimal": 576}));
    }
}

#[test]
fn the_cold_store_lowers_both_of_its_peaks_without_knowing_the_future() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/cold-store");
    let flags = [
        "--from",
        "2026-07-01",
        "--until",
        "2026-07-09",
        "--unknown",
        "hall",
        "--unknown",
        "doors",
        "--format",
        "table",
    ];
    let table = simulate(&format!("{folder}/cold-store.json"), &format!("{folder}/meter.csv"), &flags);
    assert!(table.contains(" USD (") && table.contains("Bill 2026-07, part, USD"), "{table}");
    for charge in ["  all hours", "  summer evenings"] {
        let row = table.lines().find_map(|line| line.strip_prefix(charge)).unwrap();
        let costs: Vec<f64> = row.split_whitespace().map(|cell| cell.parse().unwrap()).collect();
        assert!(costs[0] < 0.8 * costs[1] && costs.len() == 4, "{row}");
    }
}

/// The billed peaks of a day or two at a site whose demand rises from 170 to 230 kW for an hour, with a full battery.
fn peaks_with_a_daily_spike(final_energy: Option<f64>, charges: Value, flags: &[&str]) -> Value {
    let demand = json!({"default": 70, "periods": [
        {"from": "14:00", "until": "15:00", "value": 230}, {"from": "08:00", "until": "19:00", "value": 170}]});
    let microgrid = json!({"timezone": "UTC", "horizon": {"step_minutes": 30, "steps": 48}, "agents": [
        {"id": "hall", "kind": "load", "demand": demand},
        {"id": "battery", "kind": "storage", "capacity": 150, "initial_energy": 150, "final_energy": final_energy,
         "max_charge": 70, "max_discharge": 70},
        {"id": "tie", "kind": "grid", "import_price": 0.1, "peak_charges": charges},
    ]});
    let site = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&site, microgrid.to_string()).unwrap();
    let flags = [&["--from", "2026-06-10", "--until", "2026-06-12"], flags].concat();
    let unused = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/series.csv");
    let report: Value =
        serde_json::from_str(&simulate(site.path().to_str().unwrap(), unused, &flags)).unwrap();
    report["months"]["2026-06"]["peak_charges"].clone()
}

#[test]
fn a_horizon_that_ends_within_a_peak_still_shaves_it() {
    let peaks = peaks_with_a_daily_spike(None, json!([{"price": 12}]), &[]);
    assert!(number(&peaks[0]["peak"]) < 165.0, "{peaks}");
}

#[test]
fn runs_within_a_step_do_not_trade_one_peak_for_a_cheaper_one() {
    let charges = json!([{"price": 12}, {"price": 17, "window": evenings(0.0, 1.0)}]);
    let peaks = peaks_with_a_daily_spike(Some(0.0), charges, &["--every-minutes", "5"]);
    assert!(number(&peaks[0]["peak"]) < 171.0, "{peaks}");
}

#[test]
fn a_ratchets_floor_is_billed_beyond_what_was_reached() {
    let ratchet = json!({"share": 0.8, "months": 11, "past_peaks": [{"month": "2026-05", "peak": 500}]});
    let peaks =
        peaks_with_a_daily_spike(None, json!([{"price": 10, "already_reached": 1, "ratchet": ratchet}]), &[]);
    assert_near(number(&peaks[0]["cost"]), 3990.0, 1e-6);
}
