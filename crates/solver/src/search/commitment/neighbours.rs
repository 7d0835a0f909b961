//! The neighbours of a commitment pattern, for local search. A run is a sequence of steps in which the unit is on.

use std::ops::Range;

/// How far a whole run is moved, in steps.
const SHIFTS: [usize; 4] = [1, 2, 4, 8];

fn runs(on: &[bool]) -> Vec<Range<usize>> {
    let mut start = 0;
    let periods = on.chunk_by(|a, b| a == b).map(|period| {
        start += period.len();
        start - period.len()..start
    });
    periods.filter(|steps| on[steps.start]).collect()
}

fn with(on: &[bool], steps: Range<usize>, state: bool) -> Vec<bool> {
    let mut changed = on.to_vec();
    changed[steps].fill(state);
    changed
}

/// The patterns in which one run is a step shorter, or is left out.
pub fn shorter(on: &[bool]) -> Vec<Vec<bool>> {
    let parts = runs(on).into_iter().flat_map(|run| [run.start..run.start + 1, run.end - 1..run.end, run]);
    let mut patterns: Vec<_> = parts.map(|steps| with(on, steps, false)).collect();
    patterns.dedup();
    patterns
}

/// The patterns in which one run is a step longer, or goes on into the next.
pub fn longer(on: &[bool]) -> Vec<Vec<bool>> {
    let off: Vec<bool> = on.iter().map(|on| !on).collect();
    shorter(&off).into_iter().map(|off| off.into_iter().map(|off| !off).collect()).collect()
}

/// The patterns in which one run begins sooner or later, or is joined to the run before or after it.
pub fn moved(on: &[bool]) -> Vec<Vec<bool>> {
    let (runs, mut patterns) = (runs(on), Vec::new());
    for (index, run) in runs.iter().enumerate() {
        let shifted =
            SHIFTS.iter().flat_map(|shift| [run.start.checked_sub(*shift), Some(run.start + shift)]);
        let after = index.checked_sub(1).map(|before| runs[before].end);
        let before = runs.get(index + 1).and_then(|next| next.start.checked_sub(run.len()));
        for start in shifted.chain([after, before]).flatten().filter(|start| start + run.len() <= on.len()) {
            patterns.push(with(&with(on, run.clone(), false), start..start + run.len(), true));
        }
    }
    patterns
}
