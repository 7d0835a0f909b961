//! Times every query of the dashboards for a day's range, with 90 days of 15-minute runs stored.
//!
//! `cargo bench --bench dashboards -- DAYS HOUSES` changes the size. A house is three agents, a bus and a line.

use std::process::ExitCode;
use std::time::Instant;

use chrono::{DurationRound, TimeDelta, Utc};
use ducagrid_testkit::grafana::{self, DASHBOARDS, Dashboard, Query, Reader};
use ducagrid_testkit::harness::Service;
use ducagrid_testkit::sites::{self, post};
use serde_json::json;

const TARGET_MS: f64 = 200.0;
const REPEATS: usize = 7;

fn main() -> ExitCode {
    let sizes: Vec<usize> = std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    let (days, houses) = (*sizes.first().unwrap_or(&90), *sizes.get(1).unwrap_or(&10));
    let (service, port) = sites::service_for_grafana();
    solve_once(&service, houses);
    service.database.sql(&include_str!("history.sql").replace(":copies", &(96 * days - 1).to_string()));
    service.database.sql("vacuum analyze");
    println!(
        "{} dispatches of 96 steps over {days} days, {} in all, on PostgreSQL {}. The microgrid shown has {} agents.\n",
        service.database.value("select count(*) from dispatches"),
        service.database.value("select pg_size_pretty(pg_database_size(current_database()))"),
        service.database.value("select split_part(current_setting('server_version'), ' ', 1)"),
        3 * houses + 1,
    );

    let reader = Reader::as_grafana(port, sites::PASSWORD).unwrap();
    let now = Utc::now();
    let mut slowest: f64 = 0.0;
    println!(
        "| Queries | Range | Number | Median, ms | Slowest, ms | Slowest query | Its rows |\n|---|---|--:|--:|--:|---|--:|"
    );
    let mut report = |name: &str, range: &str, queries: Vec<(String, Query)>| {
        let mut times: Vec<_> = queries.iter().map(|(title, query)| (time(&reader, query), title)).collect();
        times.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
        let (((median, _), _), ((most, rows), title)) = (times[times.len() / 2], times[times.len() - 1]);
        println!("| {name} | {range} | {} | {median:.1} | {most:.1} | {title} | {rows} |", times.len());
        slowest = slowest.max(most);
    };
    for (range, middle) in [("Around now", now), ("Mid-history", now - TimeDelta::hours(12 * days as i64))] {
        for name in DASHBOARDS {
            let day = [middle - TimeDelta::hours(12), middle + TimeDelta::hours(12)];
            let dashboard = Dashboard::open(&reader, name, day, &[]);
            let variables =
                dashboard.variables.into_iter().map(|(name, (query, _))| (format!("Variable {name}"), query));
            report(&format!("`{name}`"), range, variables.chain(dashboard.panels).collect());
        }
    }
    report("Alert rules", "Now", grafana::alert_rules(now).into_iter().collect());
    if slowest < TARGET_MS {
        return ExitCode::SUCCESS;
    }
    eprintln!("A query took {slowest:.0} ms, and the target is under {TARGET_MS} ms.");
    ExitCode::FAILURE
}

/// Gives three microgrids one plan each. The first, which the dashboards open with, has the most to show.
fn solve_once(service: &Service, houses: usize) {
    let start = Utc::now().duration_trunc(TimeDelta::hours(1)).unwrap();
    let wave = |mean: f64, swing: f64| {
        let values: Vec<f64> =
            (0..104).map(|step| (mean + swing * (f64::from(step) / 15.3).sin()).max(0.0)).collect();
        json!({"start": start, "step_minutes": 15, "values": values})
    };
    for (name, houses) in [("feeder", houses), ("hamlet", 2), ("lane", 3)] {
        let mut site = sites::feeder(houses, 96, json!({"series": "sun"}));
        site["emission_cap"] = json!({"daily": 20 * houses, "rate": 2 * houses});
        if name == "feeder" {
            // More than its line can carry for part of the day, so that every plan has violations.
            site["agents"][1]["demand"] = json!({"series": "sun", "scale": -1, "offset": 4});
        }
        let path = sites::store(service, name, &site);
        post(service, &format!("{path}/series"), json!({"sun": wave(1.0, 4.0)}));
        let dispatch = post(service, &format!("{path}/dispatches?wait=150"), json!({}));
        assert_eq!(dispatch["state"], "finished", "{dispatch}");
    }
}

/// The median time in milliseconds, with the reading of the rows, and their number.
fn time(reader: &Reader, query: &Query) -> (f64, usize) {
    let mut runs = [(); REPEATS].map(|()| {
        let started = Instant::now();
        let rows = reader.query(&query.sql).unwrap().rows.len();
        (1e3 * started.elapsed().as_secs_f64(), rows)
    });
    runs.sort_by(|a, b| a.0.total_cmp(&b.0));
    runs[REPEATS / 2]
}
