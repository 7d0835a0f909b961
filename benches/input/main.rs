//! What `ducagrid solve` spends outside the solver: `cargo bench --bench input`.

mod layouts;

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use ducagrid_testkit::central;

#[derive(serde::Deserialize)]
struct Printed {
    solver: ducagrid::dispatch::SolverReport,
}

fn main() -> Result<()> {
    // `cargo test` does not pass the flag, and gets a small run.
    let full = std::env::args().any(|argument| argument == "--bench");
    let (sizes, runs): (&[usize], _) = if full { (&[800, 8000], 7) } else { (&[200], 1) };
    let folder = tempfile::tempdir()?;
    let (case, result) = (folder.path().join("case.json"), folder.path().join("result.json"));
    println!(
        "| Agents | Case | Result | Solve | Starting, reading and printing |\n|---:|---:|---:|---:|---:|"
    );
    for &agents in sizes {
        std::fs::write(&case, central::generate::realistic::region(1, agents, 96).to_string())?;
        let (mut solving, mut rest) = (Vec::new(), Vec::new());
        for _ in 0..runs {
            let mut command = Command::new(env!("CARGO_BIN_EXE_ducagrid"));
            command.arg("solve").arg(&case).stdout(std::fs::File::create(&result)?);
            let started = Instant::now();
            let status = command.status()?;
            let whole = started.elapsed().as_secs_f64();
            ensure!(status.success(), "the solve ended with {status}");
            let printed: Printed = serde_json::from_slice(&std::fs::read(&result)?).context("no result")?;
            solving.push(printed.solver.seconds);
            rest.push(whole - printed.solver.seconds);
        }
        let [solving, rest] = [solving, rest].map(|mut seconds| {
            seconds.sort_by(f64::total_cmp);
            1e3 * seconds[runs / 2]
        });
        let (case, result) = (case.metadata()?.len() as f64 / 1e6, result.metadata()?.len() as f64 / 1e6);
        println!("| {agents} | {case:.1} MB | {result:.1} MB | {solving:.0} ms | {rest:.0} ms |");
    }
    layouts::run(if full { 100 } else { 2 }, runs)
}
