//! Runs HiGHS through its Python wheel, which is installed under `target` on first use.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use ducagrid_testkit::central::program::{Program, Var};
use serde::Deserialize;

use crate::measure::Clock;

pub const WHEEL: &str = "highspy==1.16.1";

pub struct Highs {
    python: PathBuf,
}

#[derive(Deserialize)]
pub struct Run {
    pub status: String,
    pub seconds: Vec<f64>,
    /// With binary columns: the proven bound.
    pub bound: f64,
    #[serde(skip)]
    pub x: Vec<f64>,
}

impl Highs {
    pub fn install() -> Result<Self> {
        let venv = Path::new(env!("CARGO_TARGET_TMPDIR")).join(WHEEL.replace("==", "-"));
        let python = venv.join("bin/python");
        if output(Command::new(&python).args(["-c", "import highspy"])).is_err() {
            eprintln!("Installing {WHEEL} into {}", venv.display());
            output(Command::new("python3").args(["-m", "venv"]).arg(&venv))
                .and_then(|_| output(Command::new(&python).args(["-m", "pip", "install", WHEEL])))
                .context("HiGHS needs python3 with its venv module; `--skip highs` goes without it")?;
        }
        Ok(Self { python })
    }

    /// Solves the program without its exclusions, again and again for `budget` seconds.
    pub fn solve(&self, program: &Program, time_limit: f64, budget: f64, clock: Clock) -> Result<Run> {
        self.run(program, &[], [time_limit, budget, 0.0], clock)
    }

    /// Solves the program with its binary columns, and one more for each exclusion, until the relative `gap`
    /// is reached.
    pub fn solve_mixed(
        &self,
        program: &Program,
        [time_limit, budget, gap]: [f64; 3],
        clock: Clock,
    ) -> Result<Run> {
        let (mut mixed, mut binaries) = (program.clone(), program.binaries.clone());
        for exclusion in &program.exclusions {
            binaries.push(mixed.columns.len());
            let (first_runs, [first, second]) = (mixed.var(0.0, 1.0), exclusion.columns);
            let most = exclusion.columns.map(|column| program.columns[column].high);
            mixed.row(f64::NEG_INFINITY, &[(Var::Column(first), 1.0), (first_runs, -most[0])], 0.0);
            mixed.row(f64::NEG_INFINITY, &[(Var::Column(second), 1.0), (first_runs, most[1])], most[1]);
        }
        self.run(&mixed, &binaries, [time_limit, budget, gap], clock)
    }

    fn run(&self, program: &Program, binaries: &[usize], numbers: [f64; 3], clock: Clock) -> Result<Run> {
        ensure!(program.squares.is_empty(), "HiGHS takes no quadratic constraints");
        let folder = tempfile::tempdir()?;
        let write = |name: &str, values: &mut dyn Iterator<Item = f64>| {
            std::fs::write(folder.path().join(name), values.flat_map(f64::to_le_bytes).collect::<Vec<u8>>())
        };
        let (columns, rows) = (&program.columns, &program.rows);
        write("constant", &mut std::iter::once(program.constant))?;
        write("linear", &mut columns.iter().map(|column| column.linear))?;
        write("quadratic", &mut columns.iter().map(|column| column.quadratic))?;
        write("column_low", &mut columns.iter().map(|column| column.low))?;
        write("column_high", &mut columns.iter().map(|column| column.high))?;
        write("row_low", &mut rows.iter().map(|row| row.low))?;
        write("row_high", &mut rows.iter().map(|row| row.high))?;
        let ends = rows.iter().scan(0.0, |end, row| {
            *end += row.terms.len() as f64;
            Some(*end)
        });
        write("row_starts", &mut std::iter::once(0.0).chain(ends))?;
        write("columns", &mut rows.iter().flat_map(|row| &row.terms).map(|term| term.0 as f64))?;
        write("weights", &mut rows.iter().flat_map(|row| &row.terms).map(|term| term.1))?;
        write("binaries", &mut binaries.iter().map(|&column| column as f64))?;

        let mut script = Command::new(&self.python);
        script
            .args(["-c", include_str!("highs.py")])
            .arg(folder.path())
            .args(numbers.map(|number| number.to_string()));
        let printed = output(script.arg(if clock == Clock::Cpu { "cpu" } else { "wall" }))?;
        let x = std::fs::read(folder.path().join("x"))?;
        let x = x.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect();
        Ok(Run { x, ..serde_json::from_slice(&printed)? })
    }
}

fn output(command: &mut Command) -> Result<Vec<u8>> {
    let done = command.output().with_context(|| format!("cannot run {}", command.get_program().display()))?;
    ensure!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
    Ok(done.stdout)
}
