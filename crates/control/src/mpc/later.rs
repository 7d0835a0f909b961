//! The day after a horizon, for which temperatures and vehicles must be ready.

use super::{LOOK_AHEAD, Run};
use crate::site::Column;
use crate::time::View;
use ducagrid_model::Case;

/// Short steps are merged to look so far ahead.
const SHORTEST_MINUTES: u32 = 15;

impl Run<'_> {
    /// The case of the day after `view`, if the microgrid has agents that look so far. Where the data ends, each series
    /// stays as it last was, in the run's own `columns` or later.
    pub(super) fn after_the_horizon(&self, view: &View, columns: &[Column]) -> Option<Case> {
        if !self.microgrid.looks_ahead() {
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
