//! MATPOWER case files, version 2.
//!
//! The file is a MATLAB function. It is run, its tables are turned into a case in JSON's terms, and that
//! is validated like any other.

mod builtins;
mod expression;
mod matrix;
mod script;
mod source;
mod tables;

use ducagrid_model::wording::quote;
use ducagrid_model::{Case, Fault, Limits, Refusal};
use matrix::Value;
use script::Script;
use tables::{MpcCase, MpcTable};

pub(crate) fn read(text: &str, limits: &Limits) -> Result<Case, Refusal> {
    if text.trim().is_empty() {
        return Err(Refusal::at("", "the input is empty; it should be a MATPOWER case"));
    }
    let script = Script::run(text, limits)?;
    let mut faults = Vec::new();
    let version = match script.field("version") {
        Some(Value::Text(version)) => version.to_string(),
        Some(other) => other.number().unwrap_or(f64::NAN).to_string(),
        None => "2".into(),
    };
    if version != "2" {
        let message = format!("the version is {}; save the case from MATPOWER as version 2", quote(&version));
        faults.push(Fault::new("mpc.version", message));
    }
    let base = script.field("baseMVA").and_then(|base| base.number().ok());
    let base = base.filter(|base| base.is_finite() && *base > 0.0);
    if base.is_none() {
        let message = "the base power is missing or not above 0; add mpc.baseMVA = 100;";
        faults.push(Fault::new("mpc.baseMVA", message));
    }
    let tables = [("bus", 5), ("gen", 10), ("branch", 11), ("gencost", 4)].map(|(name, columns)| {
        let why = match script.field(name).map(|value| value.clone().matrix()) {
            Some(Ok(matrix)) if matrix.columns >= columns || (matrix.rows == 0 && name != "bus") => {
                return Some(MpcTable { name, matrix });
            }
            Some(Ok(matrix)) => {
                format!("the table has {} columns; give at least the first {columns}", matrix.columns)
            }
            _ if name == "gencost" => {
                "the table is missing, and a dispatch needs costs; add a row for each generator".into()
            }
            _ => "the table is missing; add it".into(),
        };
        faults.push(Fault::new(format!("mpc.{name}"), why));
        None
    });
    let ([Some(buses), Some(generators), Some(branches), Some(costs)], Some(base), true) =
        (tables, base, faults.is_empty())
    else {
        return Err(Refusal::new(faults));
    };
    let mut case = MpcCase { base, buses, generators, branches, costs }.case(limits)?;
    case.name = script.name.map(String::from);
    let mut ignored: Vec<_> = script.ignored.iter().map(|(field, line)| (line, field)).collect();
    ignored.sort();
    case.warnings.extend(ignored.into_iter().map(|(line, field)| {
        format!("mpc.{field} in line {line} is left out, as it is in MATPOWER unless it is switched on.")
    }));
    Ok(case)
}
