//! Runs a build on a corpus and sorts what it gets wrong by kind.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, ensure};
use ducagrid_testkit::central::generate::Dice;
use ducagrid_testkit::central::judge::judge;
use ducagrid_testkit::central::prices;
use ducagrid_testkit::central::reference::Reference;
use ducagrid_testkit::central::spec::Spec;
use ducagrid_testkit::central::{answer::Answer, command};

use crate::cases::{Selection, read_json};

pub fn run(folder: &Path, binary: &Path, with_prices: bool, selection: &Selection) -> Result<()> {
    let references: BTreeMap<String, Reference> =
        serde_json::from_value(read_json(&folder.join("references.json"))?)?;
    // Each entry is a size to sort by, a name and a remark.
    let mut faults: BTreeMap<String, Vec<(usize, &str, String)>> = BTreeMap::new();
    let mut iterations = Vec::new();
    for (name, reference) in references.iter().filter(|entry| selection.wants(entry.0)) {
        let path = folder.join(format!("{name}.json"));
        let case = read_json(&path)?;
        let spec = Spec::new(&case);
        let verdict = command::answer(&mut command::solve(binary, &path)).and_then(|answer: Answer| {
            judge(&spec, &answer, reference)?;
            if let Some(best) = reference.best().filter(|_| with_prices) {
                prices::check(&case, &spec, &answer, best, &mut Dice::new(name, 1))?;
            }
            Ok(answer.solver.iterations)
        });
        match verdict {
            Ok(count) => iterations.push((count, name)),
            Err(fault) => {
                let fault = format!("{fault:#}").replace('\n', " ");
                let (kind, remark) = fault.split_once(": ").unwrap_or((&fault, ""));
                let size = spec.steps * (spec.agents.len() + spec.lines.len());
                faults.entry(kind.into()).or_default().push((size, name, remark.into()));
            }
        }
    }
    for (kind, cases) in &mut faults {
        cases.sort();
        println!("{kind}: {} cases, the smallest first", cases.len());
        cases.iter().take(8).for_each(|(_, name, remark)| println!("    {name}: {remark:.220}"));
    }
    iterations.sort();
    println!("{} right. The most iterations:", iterations.len());
    iterations.iter().rev().take(8).for_each(|(count, name)| println!("    {name}: {count}"));
    ensure!(faults.is_empty(), "{} wrong", faults.values().map(Vec::len).sum::<usize>());
    ensure!(!iterations.is_empty(), "no case is selected");
    Ok(())
}
