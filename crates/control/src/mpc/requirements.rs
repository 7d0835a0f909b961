//! A flexible load's energy requirements in a run: its windows and sessions, less what it has received.

use std::ops::Range;

use chrono::TimeDelta;

use super::min_up_time::{down_to_whole_cycles, forced_power, in_whole_cycles, keep_last_cycle_going};
use super::run::MpcRun;
use crate::site::{Accumulator, DatedQuota};
use crate::time::{TimeFrame, hours};
use ducagrid_model::wording::quote;
use ducagrid_model::{FlexibleLoad, Hold, Session};
use ducagrid_solver::devices::SETPOINT_ROUNDING;

/// Steps are cut at whole seconds. So a session may lose this much time, or begin this long before its own run.
const SECOND: TimeDelta = TimeDelta::seconds(1);

impl MpcRun<'_> {
    /// `received` counts up to the moment at which the plan takes over. Returns the warnings.
    pub(super) fn set_requirements(
        &self,
        (id, load): (&str, &mut FlexibleLoad),
        received: Accumulator,
        frame: &TimeFrame,
        holds: &[&Hold],
    ) -> Vec<String> {
        let (calendar, grid, name) = (self.microgrid.calendar, &frame.exact, quote(id));
        let requirements = &self.microgrid.requirements[id];
        let quotas = requirements.quotas(frame.ahead, frame.end(), calendar, self.origin);
        let (mut sessions, mut warnings) = (Vec::new(), Vec::new());
        let open = quotas.first().filter(|quota| quota.from <= frame.ahead && quota.until > frame.end());
        let must_finish =
            open.is_some_and(|quota| !keep_last_cycle_going(load, quota.left(received, frame.ahead), grid));
        let forced = forced_power(load, grid);
        if let Some(later) = requirements.once.iter().find(|quota| quota.from >= frame.end()) {
            let from = calendar.show(later.from);
            warnings.push(format!(
                "The session of {name} from {from} lies beyond the horizon, and is left to later runs."
            ));
        }
        let held = |step: usize| {
            let hold = holds.iter().find(|hold| hold.steps.contains(&step));
            hold.map_or(0.0, |hold| load.max_power.at(step).min(-hold.power))
        };
        let with_steps = quotas.iter().map(|quota| (quota, grid.steps_between(quota.from, quota.until)));
        for (quota, steps @ Range { start, end }) in with_steps.filter(|(_, steps)| !steps.is_empty()) {
            let energy_at = |power: &dyn Fn(usize) -> f64| {
                (start..end).map(|step| grid.hours(step) * power(step)).sum::<f64>()
            };
            let (least, most) =
                (energy_at(&|step| forced.at(step)), energy_at(&|step| load.max_power.at(step)));

            // A window that the horizon cuts gets its share by time, and all that would not fit later.
            let left = quota.left(received, frame.ahead);
            let (within, beyond) = (grid.hours_of(start..end), hours(frame.end(), quota.until).max(0.0));
            let usable = (beyond - self.hours_out(id, frame.end(), quota.until)).max(0.0);
            let unavoidable = left - usable * load.max_power.at(grid.steps - 1);
            let ordered = if must_finish { left } else { energy_at(&held).min(left) };
            let mut energy = (left * (within / (within + beyond))).max(unavoidable).max(least).max(ordered);
            let opens = calendar.show(quota.from);
            if start == 0 || beyond == 0.0 {
                let (has_begun, step_hours) = (left < quota.amount, frame.published.hours(0));
                let whole = in_whole_cycles(load, energy, has_begun, (grid, steps, step_hours));
                if whole.min(most) > quota.amount && load.commitment.is_some() && sessions.is_empty() {
                    warnings.push(format!(
                        "The shortest run of {name} brings more than it needs from {opens}. It takes that whole run."
                    ));
                }
                energy = whole.min(most.max(energy)).max(least);
            } else {
                // The first steps of a later window may allow no cycle of the minimum up time.
                energy = down_to_whole_cycles(load, energy, grid).max(unavoidable).max(least);
            }
            let in_a_second = load.max_power.at(start) * SECOND.as_seconds_f64() / 3600.0;
            let fits = energy <= most + SETPOINT_ROUNDING * quota.amount + in_a_second;
            let is_late = self.opened_before_first_run(quota, frame);
            if !fits && is_late && beyond == 0.0 {
                warnings.push(format!(
                    "The window of {name} opened at {opens}, before the first run. It takes what still fits."
                ));
            }
            if fits || is_late || beyond > 0.0 {
                energy = energy.min(most);
            }
            sessions.push(Session { from: start as f64, until: end as f64, energy });
        }
        load.set_sessions(&sessions, grid);
        warnings
    }

    fn opened_before_first_run(&self, quota: &DatedQuota, frame: &TimeFrame) -> bool {
        let first_run =
            self.inputs.past.plans.first().map_or(frame.ahead, |plan| plan.made_at.min(frame.ahead));
        quota.from < self.origin || frame.start == self.origin && quota.from + SECOND < first_run
    }
}
