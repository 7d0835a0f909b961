//! Schedules as CSV that a spreadsheet can open safely.

use std::borrow::Cow;
use std::io::{self, Write};

use chrono::SecondsFormat;

use crate::{TimeGrid, Zone, in_zone};

/// `text` with an apostrophe in front, if a spreadsheet would take it for a formula.
pub fn inert(text: &str) -> Cow<'_, str> {
    let formula = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if formula { format!("'{text}").into() } else { text.into() }
}

/// Writes a row for each step: its start in `zone` (else in the horizon's offset), then its value in each
/// named column, then 1 or 0 for each agent's commitment pattern.
pub fn write<'a>(
    mut out: impl Write,
    horizon: &TimeGrid,
    zone: Option<Zone>,
    columns: impl IntoIterator<Item = (String, &'a [f64])>,
    patterns: impl IntoIterator<Item = (&'a str, &'a [bool])>,
) -> io::Result<()> {
    let (names, columns): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
    let (on_off_names, patterns): (Vec<_>, Vec<_>) =
        patterns.into_iter().map(|(id, on)| (format!("{id} on"), on)).unzip();
    let mut row = b"time".to_vec();
    for name in names.iter().chain(&on_off_names).map(|name| inert(name)) {
        // Semicolons are quoted too: some spreadsheets split on them, which could start a formula.
        if name.contains([',', ';', '"', '\t', '\r', '\n']) {
            write!(row, ",\"{}\"", name.replace('"', "\"\""))?;
        } else {
            write!(row, ",{name}")?;
        }
    }
    row.push(b'\n');
    out.write_all(&row)?;
    for step in 0..horizon.steps {
        let time = in_zone(horizon.time(step), zone);
        row.clear();
        row.extend(time.to_rfc3339_opts(SecondsFormat::AutoSi, true).bytes());
        for column in &columns {
            row.push(b',');
            if let Some(value) = column.get(step) {
                serde_json::to_writer(&mut row, &(value + 0.0))?;
            }
        }
        patterns.iter().for_each(|on| row.extend(if on[step] { b",1" } else { b",0" }));
        row.push(b'\n');
        out.write_all(&row)?;
    }
    out.flush()
}
