//! A flexible load's energy requirements in a run: its windows and sessions, less what it has received.

use chrono::TimeDelta;

use super::min_up_time::{down_to_whole_cycles, forced_power, in_whole_cycles, keep_last_cycle_going};
use super::run::MpcRun;
use crate::orders::{Presence, Stay};
use crate::setpoints::plan_intervals;
use crate::site::{Accumulator, DatedQuota};
use crate::time::{Time, TimeFrame, hours};
use ducagrid_model::wording::quote;
use ducagrid_model::{FlexibleLoad, Hold, Series, Session};
use ducagrid_solver::devices::{RestOfSite, SETPOINT_ROUNDING};

/// A session that begins this little before the first run is what has set that run off.
const LATE: TimeDelta = TimeDelta::seconds(1);

impl MpcRun<'_> {
    /// `origin` is the start of the first run, and `received` counts up to the moment at which the plan
    /// takes over. Notes in `presence` when the load is present, and returns the warnings.
    pub(super) fn set_requirements(
        &self,
        id: &str,
        load: &mut FlexibleLoad,
        (origin, received): (Time, Accumulator),
        (frame, rest_of_site, holds): (&TimeFrame, &RestOfSite, &[&Hold]),
        presence: &mut Presence,
    ) -> Vec<String> {
        let (calendar, end, dt) = (self.microgrid.calendar, frame.steps as f64, frame.dt());
        let requirements = &self.microgrid.requirements[id];
        let quotas = requirements.quotas(frame.ahead, frame.end(), calendar, origin);
        let (mut sessions, mut warnings) = (Vec::new(), Vec::new());
        keep_partial_steps_within_supply(load, &quotas, frame, rest_of_site);
        let open = quotas.first().filter(|quota| quota.from <= frame.ahead && quota.until > frame.end());
        let must_finish =
            open.is_some_and(|quota| !keep_last_cycle_going(load, quota.left(received, frame.ahead), frame));
        let forced = forced_power(load, frame);
        if let Some(later) = requirements.once.iter().find(|quota| quota.from >= frame.end()) {
            let (name, from) = (quote(id), calendar.show(later.from));
            warnings.push(format!(
                "The session of {name} from {from} lies beyond the horizon, and is left to later runs."
            ));
        }
        let overridden = |step: usize| {
            let hold = holds.iter().find(|hold| hold.steps.contains(&step));
            hold.map(|hold| load.max_power.at(step).min(-hold.power))
        };
        let first_end = self.first_step_end(frame);
        for quota in &quotas {
            let (from, until) = (frame.position(quota.from), frame.position(quota.until));
            let mut session = Session { from, until: until.min(end), energy: 0.0 };
            // The case takes the first step as a whole one. This many of the session's hours in it have elapsed.
            let elapsed = (1.0 - frame.share_ahead()) * dt * session.share(0);
            let energy_at = |power: &Series| {
                session.steps().map(|step| dt * session.share(step) * power.at(step)).sum::<f64>()
                    - elapsed * power.at(0)
            };
            let (least, most) = (energy_at(&forced), energy_at(&load.max_power));

            // A window that the horizon cuts gets its share by time, and all that would not fit later.
            let left = quota.left(received, frame.ahead);
            let beyond = (until - session.until) * dt;
            let within = (session.until - from) * dt - elapsed;
            let usable = (beyond - self.hours_out(id, frame.end(), quota.until)).max(0.0);
            let unavoidable = left - usable * load.max_power.at(frame.steps - 1);
            // The hours of the first step for which it is present and this plan is followed.
            let followed = hours(quota.from.max(frame.ahead), quota.until.min(first_end)).max(0.0);
            let hours_in = |step: usize| if step == 0 { followed } else { dt * session.share(step) };
            let ordered: f64 =
                session.steps().filter_map(|step| Some(overridden(step)? * hours_in(step))).sum();
            let mut energy =
                (left * within / (within + beyond)).max(unavoidable).max(least).max(ordered.min(left));
            if must_finish {
                energy = energy.max(left);
            }
            let is_open = quota.from <= frame.ahead;
            if is_open || beyond == 0.0 {
                let whole = in_whole_cycles(
                    load,
                    Session { energy, ..session },
                    (left < quota.amount, is_open),
                    frame,
                );
                if whole.min(most) > quota.amount && load.commitment.is_some() && sessions.is_empty() {
                    let (name, opens) = (quote(id), calendar.show(quota.from));
                    warnings.push(format!(
                        "The shortest run of {name} brings more than it needs from {opens}. It takes that whole run."
                    ));
                }
                energy = whole.min(most.max(energy)).max(least);
            } else {
                // The first steps of a later window may allow no cycle of the minimum up time.
                energy = down_to_whole_cycles(load, energy, frame).max(unavoidable).max(least);
            }
            let first_run =
                self.inputs.past.plans.first().map_or(frame.ahead, |plan| plan.made_at.min(frame.ahead));
            let is_late = quota.from < origin || frame.start == origin && quota.from + LATE < first_run;
            let fits = energy <= most + SETPOINT_ROUNDING * quota.amount;
            if !fits && is_late && beyond == 0.0 {
                let (name, opened) = (quote(id), calendar.show(quota.from));
                warnings.push(format!(
                    "The window of {name} opened at {opened}, before the first run. It takes what still fits."
                ));
            }
            // What an override keeps from it until some time within the step is for the next run to judge.
            let is_interrupted = self.hours_out(id, first_end, frame.time(1))
                < hours(first_end, frame.time(1))
                && self.hours_out(id, frame.ahead, first_end) > 0.0;
            if fits || is_late || is_interrupted || beyond > 0.0 {
                energy = energy.min(most);
            }

            // The plan counts the first step's power for the whole step, so the requirement grows by what the
            // elapsed part would have taken at the power that is likely. Within these bounds, any other power
            // that the plan chooses still lets the requirement be met.
            let first = dt * session.share(0) - elapsed;
            if let Some(power) = overridden(0).filter(|_| followed > 0.0) {
                let power = power.min(energy / followed);
                let later = most - first * load.max_power.at(0);
                let rest = energy - followed * power;
                energy = dt * session.share(0) * power
                    + if first_end < frame.time(1) { rest.min(later) } else { rest };
            } else if elapsed > 0.0 {
                let planned = plan_intervals(&self.inputs.past.plans, frame.ahead, frame.time(1)).next();
                let planned = planned.and_then(|interval| interval.power(id)).map_or(0.0, |power| -power);
                let (lowest, highest) = (forced.at(0), load.max_power.at(0));
                let likely =
                    planned.max(highest - (most - energy) / first).min(lowest + (energy - least) / first);
                energy += elapsed * likely.clamp(lowest, highest);
            }
            session.energy = energy;
            sessions.push(session);
        }
        let sharing = load.set_sessions(
            &sessions,
            &ducagrid_model::TimeGrid::even(
                frame.start.fixed_offset(),
                (dt * 60.0).round() as u32,
                frame.steps,
            ),
        );
        if sessions.iter().any(|session| session.from.fract() != 0.0 || session.until.fract() != 0.0) {
            let stay = |&DatedQuota { from, until, .. }| Stay { from, until, fixed: None };
            let mut stays: Vec<_> = quotas.iter().map(stay).collect();
            for &(index, step, power) in &sharing.guests {
                let (from, until) =
                    (quotas[index].from.max(frame.time(step)), quotas[index].until.min(frame.time(step + 1)));
                let free = &mut stays[index];
                if from <= free.from {
                    free.from = until;
                } else {
                    free.until = from;
                }
                stays.push(Stay { from, until, fixed: Some(power / sessions[index].share(step)) });
            }
            presence.loads.insert(id.into(), stays);
        }
        if sharing.unmet > 0.0 {
            warnings.push(format!(
                "A short window of {} shares its step with another, and needs more than fits into it. It takes what fits.",
                quote(id)
            ));
        }
        warnings
    }
}

/// A plan spreads the energy of a part of a step over all of it, but the site must supply it within that part.
fn keep_partial_steps_within_supply(
    load: &mut FlexibleLoad,
    quotas: &[DatedQuota],
    frame: &TimeFrame,
    rest_of_site: &RestOfSite,
) {
    let edges = quotas.iter().flat_map(|quota| [quota.from, quota.until]).map(|edge| frame.position(edge));
    let partial_steps = edges.filter(|edge| edge.fract() != 0.0).map(|edge| edge as usize);
    for step in partial_steps.filter(|step| *step < frame.steps) {
        let least = load.min_power.at(step);
        let committed = if load.commitment.is_some() { least } else { 0.0 };
        let others = (rest_of_site.committed_load[step] - committed).max(0.0);
        let supply = (rest_of_site.spare[step] + rest_of_site.from_storage[step] - others).max(least);
        if supply < load.max_power.at(step) {
            let mut limits = load.max_power.to_vec(frame.steps);
            limits[step] = supply;
            load.max_power = Series::Steps(limits);
        }
    }
}
