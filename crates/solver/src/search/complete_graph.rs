//! The course of a solve in which every agent hears every other.

use super::find::find;
use super::{held, tie_break};
use crate::engine::{Result, Solver, Start};
use crate::outcome::Outcome;
use crate::report;

pub fn solve(mut solver: Solver, start: Option<&dyn Start>) -> Result<Outcome> {
    let mut finding = find(&mut solver, start)?;
    let Solver { mut case, topology, mut monitor, threads, .. } = solver;
    let released = held::released(case, &finding).filter(|_| !monitor.is_spent(0));
    if let Some(released) = &released {
        let mut solver = Solver::new(released, topology, monitor, threads);
        let other = find(&mut solver, start)?;
        monitor = solver.monitor;
        if held::is_better_released(case, &finding, &other) {
            (case, finding) = (released, other);
        }
    }
    let monitor = tie_break::refine(case, topology, &mut finding, monitor, threads)?;
    Ok(report::outcome(case, topology, finding, monitor))
}
