//! Stands in for Grafana: fills in a dashboard's variables and macros, and runs its queries.

pub mod expand;
mod reader;

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde_json::Value;

use expand::View;
pub use reader::{Cell, Frame, Reader};

pub const DASHBOARDS: [&str; 3] = ["microgrid", "solver", "fleet"];

fn read(path: &str) -> Value {
    let text = std::fs::read_to_string(format!("{}/dashboards/{path}", crate::ROOT)).unwrap();
    serde_json::from_str(&text).unwrap()
}

fn each<'a>(value: &'a Value, key: &str) -> &'a [Value] {
    value[key].as_array().unwrap()
}

fn text(value: &Value, key: &str) -> String {
    value[key].as_str().unwrap().into()
}

/// A query as it reaches the database.
pub struct Query {
    pub sql: String,
    pub time_series: bool,
    pub stacked: bool,
}

/// A dashboard as someone has opened it.
pub struct Dashboard {
    /// Each variable's query, and the texts of the options that it gave.
    pub variables: BTreeMap<String, (Query, Vec<String>)>,
    /// By "title" for a panel's first query, and by "title B" for its second. Titles are as shown.
    pub panels: BTreeMap<String, Query>,
    /// What it marks on its charts, by name.
    pub annotations: BTreeMap<String, Query>,
}

impl Dashboard {
    /// A variable that `chosen` does not set by an option's text takes its first option, or all.
    pub fn open(reader: &Reader, name: &str, range: [DateTime<Utc>; 2], chosen: &[(&str, &str)]) -> Self {
        let json = read(&format!("json/{name}.json"));
        let mut view = View::new(range);
        let mut variables = BTreeMap::new();
        for variable in each(&json["templating"], "list") {
            let (name, sql) = (text(variable, "name"), view.expand(&text(variable, "query")));
            let frame = reader.query(&sql).unwrap_or_else(|error| panic!("{error}: {sql}"));
            assert!(
                frame.columns.len() <= 1 || frame.columns == ["__text", "__value"],
                "{:?}",
                frame.columns
            );
            // Grafana would show an error, and keep the variable's last value.
            assert!(!frame.rows.is_empty(), "the variable {name} has no option: {sql}");
            let options = frame.rows.iter().map(|row| (row[0].text(), row[row.len() - 1].text()));
            let values: Vec<&str> = match chosen.iter().find(|choice| choice.0 == name) {
                Some((_, wanted)) => {
                    vec![options.clone().find(|option| option.0.contains(wanted)).expect(wanted).1]
                }
                None if variable["includeAll"] == true => options.clone().map(|option| option.1).collect(),
                None => vec![options.clone().next().unwrap().1],
            };
            view.set(&name, &values);
            let texts = options.map(|option| option.0.to_owned()).collect();
            variables.insert(name, (Query { sql, time_series: false, stacked: false }, texts));
        }
        let mut panels = BTreeMap::new();
        for panel in each(&json, "panels") {
            for target in each(panel, "targets") {
                let title = format!("{} {}", view.expand(&text(panel, "title")), text(target, "refId"));
                let query = Query {
                    sql: view.expand(&text(target, "rawSql")),
                    time_series: target["format"] == "time_series",
                    stacked: panel["fieldConfig"]["defaults"]["custom"]["stacking"]["mode"] == "normal",
                };
                assert!(
                    panels.insert(title.trim_end_matches(" A").to_owned(), query).is_none(),
                    "two of {title}"
                );
            }
        }
        let annotation = |entry: &Value| {
            let sql = view.expand(&text(&entry["target"], "rawSql"));
            (text(entry, "name"), Query { sql, time_series: false, stacked: false })
        };
        let annotations =
            json["annotations"]["list"].as_array().into_iter().flatten().map(annotation).collect();
        Self { variables, panels, annotations }
    }
}

/// Each alert rule's query, by title. Rules have no variables.
pub fn alert_rules(now: DateTime<Utc>) -> BTreeMap<String, Query> {
    let (json, view) =
        (read("provisioning/alerting/ducagrid.json"), View::new([now - chrono::TimeDelta::minutes(10), now]));
    let rules = each(&json, "groups").iter().flat_map(|group| each(group, "rules"));
    let query = |rule: &Value| Query {
        sql: view.expand(&text(&rule["data"][0]["model"], "rawSql")),
        time_series: false,
        stacked: false,
    };
    rules.map(|rule| (text(rule, "title"), query(rule))).collect()
}

impl Query {
    /// Runs it, and insists on what Grafana needs of a time series.
    pub fn run(&self, reader: &Reader) -> Frame {
        let frame = reader.query(&self.sql).unwrap_or_else(|error| panic!("{error}: {}", self.sql));
        if self.time_series && !frame.rows.is_empty() {
            assert_eq!(frame.columns[0], "time", "{}", self.sql);
            assert!(frame.rows.is_sorted_by_key(|row| row[0].number()), "not sorted by time: {}", self.sql);
            let labelled = frame.columns[1] == "metric";
            let twice = frame
                .rows
                .windows(2)
                .find(|pair| pair[0][0] == pair[1][0] && (!labelled || pair[0][1] == pair[1][1]));
            assert_eq!(twice, None, "two values at one time: {}", self.sql);
        }
        // Grafana stacks a series on the other side if most of its values are negative, and counts -0 so.
        let is_negative = |cell: &&Cell| matches!(cell, Cell::Number(value) if value.is_sign_negative());
        assert_eq!(
            frame.rows.iter().flatten().find(is_negative).filter(|_| self.stacked),
            None,
            "{}",
            self.sql
        );
        frame
    }
}
