//! The draft of a run's case: forecasts, then the state estimate as each agent's initial condition.

use std::collections::HashMap;

use chrono::TimeDelta;

use super::run::{DraftCase, LOOK_AHEAD, MpcRun, PreparedRun, RunInputs, RunTrigger};
use super::{charges, overriding};
use crate::estimation::{AgentState, StateEstimate};
use crate::forecast::NetDemand;
use crate::orders::Presence;
use crate::site::FieldValues;
use crate::time::{Time, TimeFrame, hours, minutes};
use ducagrid_model::wording::quote;
use ducagrid_model::{Agent, Case, FlexibleLoad, Grid, OfKind, Refusal};
use ducagrid_solver::devices::{HasBehaviour, LookAhead, RestOfSite, RunStart};

/// An agent's readings have stopped after this long without one, or after two steps if that is longer.
const SILENCE: TimeDelta = TimeDelta::hours(2);
/// Shorter steps are merged to this length to look past the horizon.
const SHORTEST_MINUTES: u32 = 15;

/// By carrier.
fn rest_of_site(case: &Case) -> HashMap<String, RestOfSite> {
    let carriers = case.carrier_names().into_iter();
    carriers.map(|carrier| (carrier.to_owned(), RestOfSite::of(case, carrier))).collect()
}

impl MpcRun<'_> {
    pub(super) fn draft(&self, frame: TimeFrame) -> Result<DraftCase, Refusal> {
        let (microgrid, RunInputs { data, metered, .. }) = (self.microgrid, self.inputs);
        let (mut columns, mut warnings) = (microgrid.columns(&frame, data), Vec::new());
        let net = microgrid.forecast(&frame, (data, metered), &mut columns, &mut warnings);
        let mut case = microgrid.resolve(&frame, &columns, self.limits)?;
        case.warnings.extend(warnings);
        let later = self.after_the_horizon(&TimeFrame { steps: case.horizon.steps, ..frame }, &columns);
        Ok(DraftCase { net, ..self.start(case, frame, later.as_ref()) })
    }

    /// The case of the day after `frame`, if the microgrid has agents that look so far. Where the data ends,
    /// each series stays as it last was, in the run's own `columns` or later.
    fn after_the_horizon(&self, frame: &TimeFrame, columns: &[FieldValues]) -> Option<Case> {
        if !self.microgrid.looks_ahead() {
            return None;
        }
        let step_minutes = frame.step_minutes.max(SHORTEST_MINUTES);
        let later = TimeFrame::between(frame.end(), frame.end() + LOOK_AHEAD, step_minutes);
        let mut filled = self.microgrid.columns(&later, self.inputs.data);
        for (column, in_horizon) in filled.iter_mut().zip(columns) {
            let mut last = in_horizon.values[frame.steps - 1];
            for value in &mut column.values {
                last = if value.is_nan() { last } else { *value };
                *value = last;
            }
        }
        Some(self.microgrid.covered_cases(&later, &filled).ok()?.pop()?.1)
    }

    /// Starts `case` from the state estimate. `later` is the time after its horizon, where that matters.
    pub(super) fn start(&self, mut case: Case, frame: TimeFrame, later: Option<&Case>) -> DraftCase {
        let (microgrid, frame) = (self.microgrid, TimeFrame { steps: case.horizon.steps, ..frame });
        let [mut state, corrected, present] = self.estimates(&case, &frame);
        let takes_over = if let RunTrigger::Edge { edge, .. } = self.trigger { Some(edge) } else { None };
        let mut presence = Presence { ahead: Some(frame.ahead), takes_over, ..Presence::default() };
        self.apply_overrides(&mut case, &frame, &mut presence);
        let (by_carrier, by_carrier_later) = (rest_of_site(&case), later.map(rest_of_site));
        let hours_left = hours(frame.ahead, self.first_step_end(&frame));
        let (mut origins, untouched) = (Vec::new(), AgentState::default());
        for (index, agent) in case.agents.iter_mut().enumerate() {
            let carrier = case.carriers.of(agent.bus);
            let surroundings = &by_carrier[carrier];
            let [at_start, now] =
                [&corrected, &present].map(|state| state.agents.get(&agent.id).unwrap_or(&untouched));
            self.resume_commitment(agent, now, &frame, state.origin);
            let id = agent.id.as_str();
            let holds: Vec<_> = case.holds.iter().filter(|hold| hold.agent == index).collect();
            if let Some(load) = FlexibleLoad::of_mut(&mut agent.kind) {
                let (received, site) = ((state.origin, now.accumulated), (&frame, surroundings, &holds[..]));
                case.warnings.extend(self.set_requirements(id, load, received, site, &mut presence));
            }
            if let Some(grid) = Grid::of_mut(&mut agent.kind) {
                origins.push(charges::resume(grid, microgrid.charges(id), [at_start, now], &frame));
            }
            let run_start = RunStart {
                name: quote(id),
                horizon: &case.horizon,
                is_shortened: frame.steps < microgrid.steps,
                hours_over: hours(frame.start, frame.time(1)) - hours_left,
                hours_left,
                holds: &holds,
                first_power: self.first_powers.get(index).copied(),
                is_overridden: !presence.overrides.is_empty(),
                surroundings,
                output: at_start.output,
                energy: at_start.energy,
                energy_now: now.energy,
                deadline: at_start.short_since.map(|since| self.deadline(since, &frame)),
                temperature: at_start.temperature,
                later: later.zip(by_carrier_later.as_ref()).map(|(later, by_carrier)| LookAhead {
                    kind: &later.agents[index].kind,
                    horizon: &later.horizon,
                    surroundings: &by_carrier[carrier],
                }),
            };
            let initial_energy = |agent: &Agent| agent.facts().reservoir().map(|unit| unit.initial);
            let stated = initial_energy(agent);
            case.warnings.extend(agent.behaviour_mut().resume(&run_start));
            // `resume` may adjust it for the elapsed part of the step, which later runs must not take for the truth.
            if at_start.energy.is_none() && initial_energy(agent) != stated {
                state.agents.entry(agent.id.clone()).or_default().energy = stated;
            }
            case.warnings.extend(self.silence_warning(agent, now, &frame));
        }
        overriding::scale_holds_to_presence(&mut case, &frame, &presence);
        if let Some(budgets) = self.budgets(&frame, &corrected) {
            case.emission_cap.budgets = budgets;
        }
        let prepared = PreparedRun { case, state, presence };
        DraftCase { prepared, frame, net: NetDemand::default(), corrected, origins }
    }

    /// The state estimate at the first step's start, the same corrected by the readings since, and the estimate
    /// for the moment at which the plan takes over.
    fn estimates(&self, case: &Case, frame: &TimeFrame) -> [StateEstimate; 3] {
        let (microgrid, RunInputs { data, past, .. }) = (self.microgrid, self.inputs);
        let (state, read_until) = (past.estimate(microgrid, data, case), self.trigger.read_until(microgrid));
        let present = past.estimate_within_step(&state, (frame.ahead, read_until), microgrid, data, case);
        let corrected =
            past.correct(&state, read_until, matches!(self.trigger, RunTrigger::Slot { .. }), case);
        [state, corrected, present]
    }

    /// A warning if the readings of an agent's state of charge or temperature have stopped.
    fn silence_warning(&self, agent: &Agent, state: &AgentState, frame: &TimeFrame) -> Option<String> {
        let (facts, silence) = (agent.facts(), SILENCE.max(minutes(frame.step_minutes) * 2));
        let what = facts.reservoir().map(|_| "energy").or(facts.thermal().map(|_| "temperature"))?;
        let time = state.energy_read_at.filter(|time| *time + silence < frame.ahead)?;
        let (name, time) = (quote(&agent.id), self.microgrid.calendar.show(time));
        Some(format!(
            "The readings of {name} have stopped: the last of its {what} is from {time}. Since then it is taken \
             to have followed the plans."
        ))
    }

    /// The step by whose end a storage unit that has been short of its terminal target `since` then must reach it.
    /// The horizon recedes with each run, so plans could put charging off for ever. This deadline does not recede.
    fn deadline(&self, since: Time, frame: &TimeFrame) -> usize {
        let length = minutes(frame.step_minutes).num_seconds() * self.microgrid.steps as i64;
        let left = length - (frame.start - since).num_seconds().rem_euclid(length);
        frame.step_at(frame.start + TimeDelta::seconds(left)).saturating_sub(1)
    }
}
