//! `ducagrid simulate` on made-up hourly data.

use std::collections::BTreeMap;
use std::process::{Command, Output};

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};
use tempfile::TempDir;

/// A Monday, and the first of a month.
pub const START: &str = "2026-06-01T00:00:00Z";

pub struct Replay {
    pub folder: TempDir,
    pub output: Output,
}

impl Replay {
    /// Replays `site` over the `series`, which have a value for each hour from [`START`].
    pub fn new(site: &Value, series: &[(&str, &[f64])], flags: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let timed = |(name, values): &(&str, &[f64])| {
            (name.to_string(), json!({"start": START, "step_minutes": 60, "values": values}))
        };
        std::fs::write(folder.path().join("site.json"), site.to_string()).unwrap();
        std::fs::write(
            folder.path().join("data.json"),
            Value::from_iter(series.iter().map(timed)).to_string(),
        )
        .unwrap();
        let mut command = Command::new(ducagrid_testkit::program());
        command.args(["simulate", "site.json", "--series", "data.json", "--schedule", "out.csv"]);
        let output = command.args(flags.split_whitespace()).current_dir(&folder).output().unwrap();
        Self { folder, output }
    }

    pub fn report(&self) -> Value {
        assert!(self.output.status.success(), "{}", String::from_utf8_lossy(&self.output.stderr));
        serde_json::from_slice(&self.output.stdout).unwrap()
    }

    /// The schedule's columns by name.
    pub fn schedule(&self) -> BTreeMap<String, Vec<f64>> {
        let text = std::fs::read_to_string(self.folder.path().join("out.csv")).unwrap();
        let rows: Vec<Vec<&str>> = text.lines().map(|line| line.split(',').collect()).collect();
        let column = |index: usize| {
            (rows[0][index].to_owned(), rows[1..].iter().map(|row| row[index].parse().unwrap()).collect())
        };
        (1..rows[0].len()).map(column).collect()
    }
}

/// A microgrid in UTC with hourly steps.
pub fn site(steps: usize, agents: Value) -> Value {
    json!({"timezone": "UTC", "horizon": {"step_minutes": 60, "steps": steps}, "agents": agents})
}

/// The flag that begins a replay after so many days of history.
pub fn from_day(days: i64) -> String {
    format!("--from {}", (START.parse::<DateTime<Utc>>().unwrap() + TimeDelta::days(days)).date_naive())
}
