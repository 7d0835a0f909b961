//! The temperature that a horizon must end with, so that the band can be kept after it.

use super::{LOOK_AHEAD, Run};
use crate::case::Case;
use crate::rolling::usage::Column;
use crate::rolling::view::View;

/// The share of a thermal load's power that it can count on after the horizon.
const DEPENDABLE: f64 = 0.9;
/// Short steps are merged to look so far ahead.
const SHORTEST_MINUTES: u32 = 15;

impl Run<'_> {
    /// The case of the day after `view`, if the microgrid has thermal loads. Where the data ends, each series
    /// stays as it last was, in the run's own `columns` or later.
    pub(super) fn after_the_horizon(&self, view: &View, columns: &[Column]) -> Option<Case> {
        if !self.microgrid.has_thermal_loads() {
            return None;
        }
        let later =
            View::between(view.end(), view.end() + LOOK_AHEAD, view.step_minutes.max(SHORTEST_MINUTES));
        let mut filled = self.microgrid.columns(&later, self.known.data);
        for (column, own) in filled.iter_mut().zip(columns) {
            let mut last = own.values[view.steps - 1];
            for value in &mut column.values {
                last = if value.is_nan() { last } else { *value };
                *value = last;
            }
        }
        Some(self.microgrid.stretches(&later, &filled).ok()?.pop()?.1)
    }
}

/// What a thermal load needs at the start of the case `later`, but no more than its band ever asks there.
pub(super) fn needed_before(later: &Case, agent: usize) -> Option<f64> {
    let (load, steps) = (later.agents[agent].outline().thermal()?, 0..later.horizon.steps);
    let highest =
        steps.clone().map(|step| load.sign() * load.edges(step).0).fold(f64::NEG_INFINITY, f64::max);
    let needed = load.needed_before(steps, later.horizon.dt(), DEPENDABLE);
    Some(load.sign() * highest.min(load.sign() * needed)).filter(|needed| needed.is_finite())
}
