//! `ducagrid tariff`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use serde_json::Value;

use ducagrid_import::urdb;
use ducagrid_model::Limits;

#[derive(clap::Args)]
pub struct Args {
    /// The rate, as the database's API gives it in JSON; - reads standard input
    file: PathBuf,
    #[command(flatten)]
    choices: urdb::Choices,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let limits = Limits::default();
    let import = urdb::read(&super::read(&args.file, &limits)?, &args.choices, &limits)?;
    super::unless_closed(writeln!(io::stdout(), "{}", readable(&import.agent, 0)))?;

    let title = if import.title.is_empty() { "A rate without a name" } else { &import.title };
    let mut remarks =
        vec![format!("{title}\nIts prices are per kWh and kW. Give the site the utility's timezone.")];
    remarks.extend(import.notes);
    remarks.extend(import.left_out.first().map(|_| "Left out:".into()));
    remarks.extend(import.left_out.iter().map(|what| format!("  {what}.")));
    super::unless_closed(writeln!(io::stderr(), "{}", remarks.join("\n")))?;
    Ok(ExitCode::SUCCESS)
}

/// JSON in which each period of a calendar has one line, and so has all else that holds no object.
fn readable(json: &Value, depth: usize) -> String {
    let (brackets, parts): (_, Vec<_>) = match json {
        Value::Array(items) => (['[', ']'], items.iter().map(|item| (String::new(), item)).collect()),
        Value::Object(fields) => {
            (['{', '}'], fields.iter().map(|(name, value)| (format!("\"{name}\": "), value)).collect())
        }
        plain => return plain.to_string(),
    };
    let is_flat = !parts.iter().any(|(_, value)| value.is_object() || value[0].is_object());
    let parts: Vec<_> = parts.into_iter().map(|(name, value)| name + &readable(value, depth + 1)).collect();
    let ([open, close], indent) = (brackets, "  ".repeat(depth));
    if is_flat {
        format!("{open}{}{close}", parts.join(", "))
    } else {
        format!("{open}\n{indent}  {}\n{indent}{close}", parts.join(&format!(",\n{indent}  ")))
    }
}
