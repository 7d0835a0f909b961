//! How long a replayed month takes, and what it saves: `cargo bench --bench replay`.

use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::Value;

const HOUSE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/house");

fn main() -> Result<()> {
    // `cargo test` does not pass the flag, and gets a small run.
    let full = std::env::args().any(|argument| argument == "--bench");
    let (until, runs) = if full { ("2026-05-15", 3) } else { ("2026-04-16", 1) };
    println!("| Flags | Cost | Share beyond the rule | Time |\n|---|--:|--:|--:|");
    let unknown = "--unknown demand --unknown sun";
    let with = |flags: &str| format!("{unknown} {flags}");
    for flags in [
        "",
        unknown,
        &with("--published price=13:00"),
        &with("--unknown price"),
        &with("--control setpoints"),
    ] {
        let (mut seconds, mut report) = (Vec::new(), Value::Null);
        for _ in 0..runs {
            let mut command = Command::new(env!("CARGO_BIN_EXE_ducagrid"));
            command.args([
                "simulate",
                "house.json",
                "--series",
                "meter.csv",
                "--from",
                "2026-04-15",
                "--until",
                until,
            ]);
            let started = Instant::now();
            let done = command.args(flags.split_whitespace()).current_dir(HOUSE).output()?;
            seconds.push(started.elapsed().as_secs_f64());
            ensure!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
            report = serde_json::from_slice(&done.stdout)?;
        }
        seconds.sort_by(f64::total_cmp);
        let [cost, share] =
            ["cost", "share_beyond_rule"].map(|name| report[name].as_f64().unwrap_or(f64::NAN));
        println!("| {flags} | {cost:.2} | {:.0}% | {:.1} s |", 100.0 * share, seconds[runs / 2]);
    }
    Ok(())
}
