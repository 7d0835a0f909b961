//! Variables and macros, by the rules of Grafana's PostgreSQL data source.

use chrono::{DateTime, SecondsFormat, Utc};

/// The `$__interval` that Grafana picks for a day in a panel of usual width.
pub const INTERVAL_SECONDS: f64 = 60.0;

/// A time range, and the values of the variables.
pub struct View {
    range: [String; 2],
    replacements: Vec<(String, String)>,
}

impl View {
    pub fn new(range: [DateTime<Utc>; 2]) -> Self {
        let range = range.map(|time| format!("'{}'", time.to_rfc3339_opts(SecondsFormat::Millis, true)));
        Self { range, replacements: vec![("$__interval".into(), "1m".into())] }
    }

    pub fn set(&mut self, name: &str, values: &[&str]) {
        // Grafana escapes a double quote as if for MySQL, so a value that has one matches nothing.
        let quoted: Vec<_> = values
            .iter()
            .map(|value| format!("'{}'", value.replace('\'', "''").replace('"', "\\\"")))
            .collect();
        self.replacements.push((format!("${{{name}:sqlstring}}"), quoted.join(",")));
        self.replacements.push((format!("${{{name}}}"), values.join(",")));
    }

    /// The browser fills in variables, and then the server expands macros in what results.
    pub fn expand(&self, raw: &str) -> String {
        let filled =
            self.replacements.iter().fold(raw.to_owned(), |text, (name, value)| text.replace(name, value));
        let (mut expanded, mut rest) = (String::new(), filled.as_str());
        while let Some((before, call)) = rest.split_once('$') {
            // Arguments end at the first closing bracket, nested or not.
            let (call, after) =
                call.split_once(')').unwrap_or_else(|| panic!("an unknown variable in {raw}"));
            let (name, arguments) =
                call.split_once('(').unwrap_or_else(|| panic!("an unknown variable in {raw}"));
            let [from, to] = &self.range;
            expanded += before;
            expanded += &match (name, &arguments.split(',').map(str::trim).collect::<Vec<_>>()[..]) {
                ("__timeFrom", [""]) => from.clone(),
                ("__timeTo", [""]) => to.clone(),
                ("__timeFilter", [column]) => format!("{column} BETWEEN {from} AND {to}"),
                ("__timeGroupAlias", [column, "1m"]) => {
                    format!(
                        "floor(extract(epoch from {column})/{INTERVAL_SECONDS})*{INTERVAL_SECONDS} AS \"time\""
                    )
                }
                _ => panic!("an unknown macro or variable, ${name}, in {raw}"),
            };
            rest = after;
        }
        expanded + rest
    }
}
