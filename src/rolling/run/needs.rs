//! What a flexible load has to take in a run: its windows and sessions, less what it has had.

use super::Run;
use crate::case::wording::quote;
use crate::case::{Commitment, FlexibleLoad, Series, Session};
use crate::devices::{ROUNDING, Surroundings};
use crate::rolling::allowance::{Grant, Tally};
use crate::rolling::calendar::Time;
use crate::rolling::plan::pieces;
use crate::rolling::presence::{Presence, Stay};
use crate::rolling::view::View;

/// A load that switches has had its energy within this share of it, or of ten steps at its least power.
const METER_ERROR: f64 = 0.01;

impl Run<'_> {
    /// `origin` is the start of the first run, and `had` counts up to the moment at which the plan
    /// takes over. Notes in `presence` when the load is there, and returns the warnings.
    pub(super) fn set_needs(
        &self,
        id: &str,
        load: &mut FlexibleLoad,
        (origin, had): (Time, Tally),
        (view, surroundings): (&View, &Surroundings),
        presence: &mut Presence,
    ) -> Vec<String> {
        let (calendar, end, dt) = (self.microgrid.calendar, view.steps as f64, view.dt());
        let grants = self.microgrid.needs[id].grants(view.ahead, view.end(), calendar, origin);
        let (mut sessions, mut warnings) = (Vec::new(), Vec::new());
        keep_partial_steps_within_supply(load, &grants, view, surroundings);
        let forced = forced_power(load, view);
        if let Some(later) = self.microgrid.needs[id].first_one_off_from(view.end()) {
            let (name, from) = (quote(id), calendar.show(later.from));
            warnings.push(format!(
                "The session of {name} from {from} lies beyond the horizon, and is left to later runs."
            ));
        }
        for grant in &grants {
            let (from, until) = (view.position(grant.from), view.position(grant.until));
            let mut session = Session { from, until: until.min(end), energy: 0.0 };
            // The first step holds less time than the plan gives it. This much of it is over.
            let over = (1.0 - view.share_ahead()) * dt * session.share(0);
            let energy_at = |power: &Series| {
                session.steps().map(|step| dt * session.share(step) * power.at(step)).sum::<f64>()
                    - over * power.at(0)
            };
            let (least, most) = (energy_at(&forced), energy_at(&load.max_power));

            // A window that the horizon cuts gets its share by time, and all that would not fit later.
            let left = grant.left(had, view.ahead);
            let beyond = (until - session.until) * dt;
            let within = (session.until - from) * dt - over;
            let unavoidable = left - beyond * load.max_power.at(view.steps - 1);
            let mut energy = (left * within / (within + beyond)).max(unavoidable).max(least);
            if let Some(rules) = load.commitment.as_ref().filter(|_| grant.from <= view.ahead) {
                let rest = Rest { energy, left, most, unavoidable, of: grant.amount };
                energy = rest.in_whole_runs(load, rules, view).max(least);
            }
            let is_late = grant.from < origin || view.start == origin && grant.from < view.ahead;
            let fits = energy <= most + ROUNDING * grant.amount;
            if !fits && is_late && beyond == 0.0 {
                let (name, opened) = (quote(id), calendar.show(grant.from));
                warnings.push(format!(
                    "The window of {name} opened at {opened}, before the first run. It takes what still fits."
                ));
            }
            if fits || is_late || beyond > 0.0 {
                energy = energy.min(most);
            }

            // The plan counts the first step's power for the whole step, so the need grows by what
            // the part that is over would have taken at the power that is likely. Within these ends,
            // any other power that the plan chooses still lets the need be met.
            let first = dt * session.share(0) - over;
            if over > 0.0 {
                let planned = pieces(&self.known.past.plans, view.ahead, view.time(1)).next();
                let planned = planned.and_then(|piece| piece.power(id)).map_or(0.0, |power| -power);
                let (lowest, highest) = (forced.at(0), load.max_power.at(0));
                let likely =
                    planned.max(highest - (most - energy) / first).min(lowest + (energy - least) / first);
                energy += over * likely.clamp(lowest, highest);
            }
            session.energy = energy;
            sessions.push(session);
        }
        let sharing = load.set_sessions(&sessions, view.steps, dt);
        if sessions.iter().any(|session| session.from.fract() != 0.0 || session.until.fract() != 0.0) {
            let stay = |&Grant { from, until, .. }| Stay { from, until, fixed: None };
            let mut stays: Vec<_> = grants.iter().map(stay).collect();
            for &(index, step, power) in &sharing.guests {
                let (from, until) =
                    (grants[index].from.max(view.time(step)), grants[index].until.min(view.time(step + 1)));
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

/// The power that a load takes whatever the plan says. For one that switches, that is in the run that it owes,
/// and where it must run.
fn forced_power(load: &FlexibleLoad, view: &View) -> Series {
    let Some(rules) = &load.commitment else { return load.min_power.clone() };
    let so_far = rules.initial_minutes.filter(|_| rules.initially_on).unwrap_or(f64::INFINITY);
    let is_owed = |step: usize| so_far + 60.0 * view.dt() * (step as f64) < rules.min_up_minutes - 1e-6;
    let is_forced = |step: usize| {
        (is_owed(step) || rules.must_run.at(step) != 0.0)
            && load.min_power.at(step) <= load.max_power.at(step)
    };
    Series::Steps(
        (0..view.steps).map(|step| if is_forced(step) { load.min_power.at(step) } else { 0.0 }).collect(),
    )
}

/// What a load that switches still needs in a window that is under way.
struct Rest {
    /// In the horizon by time, and in the whole window.
    energy: f64,
    left: f64,
    /// The most that fits into the horizon, and the least that must.
    most: f64,
    unavoidable: f64,
    /// The window's whole amount.
    of: f64,
}

impl Rest {
    /// The energy to ask of the horizon, so that the rules of on and off can be kept now and later.
    fn in_whole_runs(&self, load: &FlexibleLoad, rules: &Commitment, view: &View) -> f64 {
        let starts_left = rules.budgets.first().map_or(f64::INFINITY, |budget| budget.amount);
        // Its last run must bring all the rest, also if the window outlasts the horizon.
        let energy = match (rules.initially_on, starts_left) {
            (true, 0.0) => self.energy.max(self.left.min(self.most)),
            (false, 1.0) => self.unavoidable.max(0.0),
            _ => self.energy,
        };
        if self.left >= self.of {
            return energy;
        }
        // What a meter finds lacking after whole steps is not worth one more.
        let in_a_step = load.min_power.at(0) * view.dt();
        let is_fixed = in_a_step > 0.0 && load.min_power.at(0) == load.max_power.at(0);
        let odd = if is_fixed { energy % in_a_step } else { energy };
        let energy = if odd <= METER_ERROR * self.of.min(10.0 * in_a_step) { energy - odd } else { energy };
        // A new run takes its time, however little is left.
        let shortest = in_a_step * (rules.min_up_minutes / f64::from(view.step_minutes) - 1e-9).ceil();
        if energy > 0.0 && !rules.initially_on { energy.max(shortest.min(self.most)) } else { energy }
    }
}

/// A plan spreads the energy of a part of a step over all of it, but the site must supply it within that part.
fn keep_partial_steps_within_supply(
    load: &mut FlexibleLoad,
    grants: &[Grant],
    view: &View,
    surroundings: &Surroundings,
) {
    let edges = grants.iter().flat_map(|grant| [grant.from, grant.until]).map(|edge| view.position(edge));
    for step in
        edges.filter(|edge| edge.fract() != 0.0).map(|edge| edge as usize).filter(|step| *step < view.steps)
    {
        let least = load.min_power.at(step);
        let others =
            (surroundings.unyielding[step] - if load.commitment.is_some() { least } else { 0.0 }).max(0.0);
        let supply = (surroundings.spare[step] + surroundings.from_stores[step] - others).max(least);
        if supply < load.max_power.at(step) {
            let mut limits = load.max_power.to_vec(view.steps);
            limits[step] = supply;
            load.max_power = Series::Steps(limits);
        }
    }
}
