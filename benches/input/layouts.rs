//! How the time to read a series file grows with its rows.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, TimeDelta, Utc};
use ducagrid::case::{FileOptions, Limits, SeriesSet};

const PER_DAY: usize = 48;

/// A file of so many days by the half-hour.
type Layout = fn(usize) -> String;

fn time(step: usize) -> DateTime<Utc> {
    DateTime::UNIX_EPOCH + TimeDelta::days(20_000) + TimeDelta::minutes(30 * step as i64)
}

fn value(step: usize) -> String {
    format!("{}.{}", step % 7, step % 89)
}

fn joined(count: usize, separator: &str, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect::<Vec<_>>().join(separator)
}

fn table(header: &str, days: usize, row: impl Fn(usize) -> String) -> String {
    format!("{header}\n{}\n", joined(days * PER_DAY, "\n", |step| format!("{},{}", row(step), value(step))))
}

fn day_row(day: usize, spelling: &str) -> String {
    format!("{},{}", time(day * PER_DAY).format(spelling), joined(PER_DAY, ",", value))
}

const LAYOUTS: [(&str, Layout); 7] = [
    ("Plain", |days| table("time,load (kWh)", days, |step| time(step).to_rfc3339())),
    ("Long, two labels", |days| {
        table("time,register,value", days, |step| format!("{0},out,1\n{0},in", time(step).to_rfc3339()))
    }),
    ("Settlement periods", |days| {
        table("date,period,load", days, |step| format!("{},{}", time(step).format("%F"), step % PER_DAY + 1))
    }),
    ("A day in each row", |days| {
        let header = joined(PER_DAY, ",", |step| time(step).format("%R").to_string());
        format!("date,{header}\n{}\n", joined(days, "\n", |day| day_row(day, "%F")))
    }),
    ("NEM12", |days| {
        format!("200,M,E1,1,E1,N1,7,kWh,30,\n{},A\n", joined(days, ",A\n", |day| day_row(day, "300,%Y%m%d")))
    }),
    ("JSON records", |days| {
        let record = |step| format!(r#"{{"from": "{}", "load": {}}}"#, time(step).to_rfc3339(), value(step));
        format!("[{}]", joined(days * PER_DAY, ",", record))
    }),
    ("JSON lists", |days| {
        let times = joined(days * PER_DAY, ",", |step| time(step).timestamp().to_string());
        format!(r#"{{"unix_seconds": [{times}], "load": [{}]}}"#, joined(days * PER_DAY, ",", value))
    }),
];

/// The median milliseconds to read every series of the file.
fn milliseconds(layout: Layout, days: usize, runs: usize) -> Result<f64> {
    let (file, mut times) = (layout(days), Vec::new());
    for _ in 0..runs {
        let (started, mut set) = (Instant::now(), SeriesSet::default());
        set.add_file("load", file.as_bytes(), &FileOptions::default(), &Limits::default())?;
        for name in set.names() {
            let series = set.get(name, Some(chrono_tz::UTC))?.context("a listed series is missing")?;
            ensure!(series.intervals().len() == days * PER_DAY, "{name} lacks values");
        }
        times.push(1e3 * started.elapsed().as_secs_f64());
    }
    times.sort_by(f64::total_cmp);
    Ok(times[runs / 2])
}

pub fn run(days: usize, runs: usize) -> Result<()> {
    println!(
        "\n| Layout | {days} days | {} days | {} days | Growth |\n|---|---:|---:|---:|---:|",
        10 * days,
        100 * days
    );
    for (name, layout) in LAYOUTS {
        let [few, more, most] = [1, 10, 100].map(|factor| milliseconds(layout, factor * days, runs));
        let (few, more, most) = (few?, more?, most?);
        println!(
            "| {name} | {few:.1} ms | {more:.0} ms | {most:.0} ms | {:.1}×, {:.1}× |",
            more / few,
            most / more
        );
    }
    Ok(())
}
