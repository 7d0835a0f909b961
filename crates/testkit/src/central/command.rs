//! Runs `ducagrid solve` on a file.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use super::answer::Answer;

pub fn solve(binary: &Path, case: &Path) -> Command {
    let mut command = Command::new(binary);
    command.arg("solve").arg(case);
    command
}

/// The result, if the command printed one and its exit status fits it.
pub fn answer(command: &mut Command) -> Result<Answer> {
    let done = command.output()?;
    ensure!(!done.stdout.is_empty(), "no result: {}", String::from_utf8_lossy(&done.stderr));
    let answer = Answer::parse(&done.stdout)?;
    let code = match answer.status.as_str() {
        "infeasible" => 3,
        "not_converged" => 4,
        _ => 0,
    };
    ensure!(done.status.code() == Some(code), "wrong exit: {} for {}", done.status, answer.status);
    Ok(answer)
}
