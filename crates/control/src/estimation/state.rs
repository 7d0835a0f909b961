//! The state that one run hands to the next, and how it moves along plans and meter readings.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::register::{Import, Register};
use super::stretch::Stretch;
use super::unit::Unit;
use crate::readings::Reading;
use crate::setpoints::{Plan, pieces};
use crate::site::{Billing, Data, Microgrid, Tally};
use crate::time::Time;
use ducagrid_model::{Agent, Case, Interval};
use ducagrid_solver::devices::{Carries, HasBehaviour, Output};

/// Everything about a microgrid's past that a run can need.
#[derive(Debug, Default)]
pub struct Past {
    /// The state at some earlier moment. Without one, `plans` and `readings` tell all that is known.
    pub checkpoint: Option<State>,
    /// In order, not overlapping.
    pub plans: Vec<Plan>,
    /// In order of time.
    pub readings: Vec<Reading>,
}

/// A microgrid's state at one moment. Its size does not grow with time. It is stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    pub time: Time,
    /// The start of the first run.
    pub origin: Time,
    /// kg emitted under the present budget.
    pub emitted: Tally,
    pub agents: BTreeMap<String, AgentState>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct AgentState {
    /// What a store holds, once a plan or a meter has said so.
    pub energy: Option<f64>,
    /// The same for a thermal load's temperature.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub temperature: Option<f64>,
    pub output: Output,
    /// The energy that a flexible load has had in its window, or a grid tie's highest step this month.
    pub tally: Tally,
    /// A tie's `already_reached` as counted in `tally`, in a state of format version 1.
    #[serde(skip_serializing)]
    declared_peak: f64,
    /// For each of a tie's peak charges.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub registers: Vec<Register>,
    /// The last two readings of power, which tell how often the meter reports.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    last_powers: Vec<(Time, f64)>,
    /// When its energy or its temperature was last read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub energy_read_at: Option<Time>,
    /// Since when a store has been below its `final_energy`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub short_since: Option<Time>,
    /// The state of an agent that switches, once a plan or a meter has told it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<Unit>,
    /// Its starts in the present day or window.
    #[serde(skip_serializing_if = "Tally::is_unused")]
    pub starts: Tally,
}

/// A store has reached its `final_energy` at this share of it.
const REACHED: f64 = 0.999;

impl Past {
    /// The first moment of which it tells.
    pub fn begins(&self) -> Option<Time> {
        self.checkpoint.as_ref().map(|state| state.time).or_else(|| self.next_known(Time::MIN_UTC))
    }

    fn stretch(&self, from: Time, until: Time) -> Stretch<'_> {
        let index = |time| self.readings.partition_point(|reading| reading.time <= time);
        Stretch { from, until, plans: &self.plans, readings: &self.readings[index(from)..index(until)] }
    }

    /// The first moment from `time` on of which a plan or a reading tells.
    fn next_known(&self, time: Time) -> Option<Time> {
        let plan = self.plans.get(self.plans.partition_point(|plan| plan.until <= time));
        let reading = self.readings.get(self.readings.partition_point(|reading| reading.time <= time));
        let metered = reading.map(|reading| reading.time - TimeDelta::nanoseconds(1));
        plan.map(|plan| plan.from.max(time)).into_iter().chain(metered).min()
    }

    /// The state at the start of `case`, which is `microgrid` resolved for a run.
    pub fn carry(&self, microgrid: &Microgrid, data: &Data, case: &Case) -> State {
        let start = case.horizon.start.to_utc();
        let step_around = |time| microgrid.step_around(time);
        let mut state = self.checkpoint.clone().unwrap_or_else(|| State {
            time: self.next_known(Time::MIN_UTC).map_or(start, |time| step_around(time).0.min(start)),
            origin: self.plans.first().map_or(start, |plan| plan.start.min(start)),
            ..State::default()
        });
        let mut known = std::mem::take(&mut state.agents);
        state.agents =
            case.agents.iter().map(|a| (a.id.clone(), known.remove(&a.id).unwrap_or_default())).collect();
        for (id, own) in &mut state.agents {
            own.registers = own.take_registers(microgrid.charges(id));
        }

        while state.time < start {
            // Time of which nothing is known passes in one stride.
            let until = match self.next_known(state.time).map(step_around) {
                Some((from, _)) if from > state.time => from.min(start),
                Some((_, until)) => until.min(start),
                None => start,
            };
            state.pass(&self.stretch(state.time, until), microgrid, data, case);
        }
        for (id, own) in &mut state.agents {
            own.registers
                .iter_mut()
                .zip(microgrid.charges(id))
                .for_each(|(own, charge)| own.declare(charge, start));
        }
        state.agents.retain(|_, agent| *agent != AgentState::default());
        state
    }

    /// The state at `time`, which lies in the step that `state` begins. Readings count up to `read_until`.
    pub fn carry_on(
        &self,
        state: &State,
        (time, read_until): (Time, Time),
        microgrid: &Microgrid,
        data: &Data,
        case: &Case,
    ) -> State {
        let mut state = state.clone();
        if time > state.time {
            case.agents.iter().for_each(|agent| _ = state.agents.entry(agent.id.clone()).or_default());
            let readings = self.stretch(state.time, read_until).readings;
            state.pass(&Stretch { readings, ..self.stretch(state.time, time) }, microgrid, data, case);
        }
        state
    }

    /// `state` with its stores, temperatures and generators corrected by the readings of a first step that has
    /// already run until `until`. With `rewind`, they go back to the step's start along the plan.
    pub fn correct(&self, state: &State, until: Time, rewind: bool, case: &Case) -> State {
        let (mut state, stretch) = (state.clone(), self.stretch(state.time, until));
        if stretch.readings.is_empty() {
            return state;
        }
        let start = state.time;
        let before = |time| pieces(&self.plans, start, if rewind { time } else { start });
        for agent in &case.agents {
            let (id, own) = (&agent.id, state.agents.entry(agent.id.clone()).or_default());
            match agent.outline().carries {
                Carries::Energy(_) => {
                    let Some((time, energy)) = stretch.last_energy(id) else { continue };
                    let gained: f64 = before(time).filter_map(|p| p.energy(id)).map(|(a, b)| b - a).sum();
                    own.energy = Some(energy - gained);
                }
                Carries::Temperature(_) => {
                    let Some((time, temperature)) = stretch.last_temperature(id) else { continue };
                    let gained: f64 =
                        before(time).filter_map(|p| p.temperature(id)).map(|(a, b)| b - a).sum();
                    own.temperature = Some(temperature - gained);
                }
                Carries::Output { .. } if !rewind || own.output == Output::Initial => {
                    own.output =
                        stretch.powers(id).last().map_or(own.output, |(_, power)| Output::Metered(power));
                }
                Carries::Output { .. } | Carries::Nothing | Carries::Intake(_) | Carries::Peak => {}
            }
        }
        state
    }
}

impl AgentState {
    /// A register for each of a tie's `charges`. A new one on the highest step of all hours starts from the tally.
    pub fn take_registers(&mut self, charges: &[Billing]) -> Vec<Register> {
        let mut stored = std::mem::take(&mut self.registers);
        let declared = std::mem::take(&mut self.declared_peak);
        stored.extend(charges.first().map(|_| Register::of_all_steps(self.tally, declared)));
        Register::for_charges(&stored, charges)
    }

    fn count_import(
        &mut self,
        id: &str,
        stretch: &Stretch<'_>,
        metered: &[Interval],
        microgrid: &Microgrid,
        data: &Data,
    ) {
        let (&Stretch { from, until, .. }, charges) = (stretch, microgrid.charges(id));
        let power = -stretch.taken(id, metered, from, until) / stretch.hours();
        let month =
            charges.first().map_or(microgrid.calendar.billing_month(from, 1), |own| own.month(from).from);
        self.tally.raise(month, from, power);
        let known = stretch.known_hours(id, metered) / stretch.hours();
        for (register, charge) in self.registers.iter_mut().zip(charges).filter(|_| known > 0.0) {
            register.count(
                charge,
                Import { step: microgrid.view_of_step(from), from, until, power, known },
                data,
            );
        }
    }

    /// `origin` is the start of the first run.
    fn follow_switches(
        &mut self,
        agent: &Agent,
        stretch: &Stretch<'_>,
        (microgrid, origin): (&Microgrid, Time),
    ) {
        let Some(rules) = agent.behaviour().commitment() else { return self.unit = None };
        let before = self.unit.unwrap_or_else(|| Unit::initial(rules, stretch.from));
        let Some((unit, starts)) = before.after(agent, stretch) else { return };
        self.unit = Some(unit);
        if let Some(period) = microgrid.start_periods(&agent.id, stretch.from, stretch.until, origin).last() {
            self.starts.add(period.from, period.from.max(stretch.from), starts.into());
        }
    }
}

impl State {
    fn pass(&mut self, stretch: &Stretch<'_>, microgrid: &Microgrid, data: &Data, case: &Case) {
        let mut emitted: f64 = stretch.pieces().map(|piece| piece.all_emissions()).sum();
        for agent in &case.agents {
            let id = agent.id.as_str();
            let Some(own) = self.agents.get_mut(id) else { continue };
            let outline = agent.outline();
            if matches!(outline.carries, Carries::Nothing)
                && outline.emissions.is_none()
                && agent.behaviour().commitment().is_none()
            {
                continue;
            }
            own.follow_switches(agent, stretch, (microgrid, self.origin));
            let samples: Vec<_> = own.last_powers.iter().copied().chain(stretch.powers(id)).collect();
            let metered = microgrid.standing(&samples);
            own.last_powers = samples[samples.len().saturating_sub(2)..].to_vec();
            emitted += stretch.unplanned_emissions(agent, &metered);
            match outline.carries {
                Carries::Energy(reservoir) => {
                    own.energy = stretch.stored(id, reservoir, own.energy);
                    own.energy_read_at = stretch.last_energy(id).map(|(time, _)| time).or(own.energy_read_at);
                    let is_short = |(energy, target): (f64, f64)| energy < REACHED * target;
                    let is_short = own.energy.zip(reservoir.final_energy).is_some_and(is_short);
                    own.short_since = is_short.then(|| own.short_since.unwrap_or(stretch.from));
                }
                Carries::Temperature(load) => {
                    own.temperature = stretch.temperature(id, load, own.temperature);
                    own.energy_read_at =
                        stretch.last_temperature(id).map(|(time, _)| time).or(own.energy_read_at);
                }
                Carries::Output { .. } => own.output = stretch.output(id, own.output),
                Carries::Peak => own.count_import(id, stretch, &metered, microgrid, data),
                Carries::Intake(_) => {
                    let (need, until) = (microgrid.needs.get(id), stretch.until + TimeDelta::nanoseconds(1));
                    let grants =
                        need.map(|need| need.grants(stretch.from, until, microgrid.calendar, self.origin));
                    stretch.count_intake(id, &grants.unwrap_or_default(), &metered, &mut own.tally);
                }
                Carries::Nothing => {}
            }
        }
        // Without a budget the day's emissions are counted all the same, for one that is added later.
        let (calendar, from) = (microgrid.calendar, stretch.from);
        let grant = microgrid.budget.as_ref().and_then(|budget| budget.grant_at(from, calendar, self.origin));
        if microgrid.budget.is_none() || grant.is_some() {
            let since = grant.map_or_else(|| calendar.at(calendar.date(from), 0), |grant| grant.from);
            self.emitted.add(since, from, emitted);
        }
        self.time = stretch.until;
    }
}
