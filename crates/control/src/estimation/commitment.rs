//! Whether a committable unit is on and since when, and how that follows plans and readings.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::period::PastPeriod;
use crate::readings::Reading;
use crate::setpoints::PlanInterval;
use crate::time::Time;
use ducagrid_model::{Agent, Commitment};
use ducagrid_solver::devices::HasBehaviour;

/// A reading this soon after a command to switch is of the moment before the unit could follow it. Power
/// takes longer to tell, since a generator must warm up and a meter shows a mean.
const REPLY: TimeDelta = TimeDelta::seconds(15);
const WARM_UP: TimeDelta = TimeDelta::minutes(3);
/// A command this soon after a step's start counts from that start. Else a plan that is a second late would
/// lengthen each minimum up and down time by a whole step.
const ON_TIME: TimeDelta = TimeDelta::seconds(30);
/// Less than this share of an agent's size is standby power or meter noise.
const STANDBY: f64 = 0.02;
/// No minimum up or down time is longer, and times this far apart stay within the calendar.
const LONGEST_MINUTES: f64 = 1e8;

/// The on/off state of a committable unit. It is stored in checkpoints.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OnOffState {
    pub on: bool,
    /// When it last switched. None if that is long ago.
    pub since: Option<Time>,
    /// Its last command, which differs from `on` after a trip or a manual start.
    #[serde(rename = "ordered")]
    pub commanded: bool,
}

/// Evidence of a unit's state at one moment.
enum Evidence<'a> {
    /// A plan commands this state. With `is_switch`, the plan knew the unit to be in the other.
    Command {
        on: bool,
        is_switch: bool,
    },
    Reading(&'a Reading),
}

/// A command to switch that no reading has confirmed yet, and the state before it.
struct Unconfirmed {
    time: Time,
    before: OnOffState,
}

impl OnOffState {
    /// The state that `rules` give it at `time`.
    pub fn initial(rules: &Commitment, time: Time) -> Self {
        let ago = |minutes: f64| time - TimeDelta::milliseconds((6e4 * minutes.min(LONGEST_MINUTES)) as i64);
        Self { on: rules.initially_on, since: rules.initial_minutes.map(ago), commanded: rules.initially_on }
    }

    /// How long it has been in its state at `time`. Below 0 if it switched after that.
    pub fn minutes_at(&self, time: Time) -> Option<f64> {
        self.since.map(|since| (time - since).as_seconds_f64() / 60.0)
    }

    /// Whether its minimum up time or minimum down time is still running at `time`.
    pub fn is_within_min_time(&self, rules: &Commitment, time: Time) -> bool {
        let least = if self.on { rules.min_up_minutes } else { rules.min_down_minutes };
        self.minutes_at(time).is_some_and(|minutes| minutes < least - 1e-6)
    }

    /// Returns whether that is a change.
    pub fn switch(&mut self, on: bool, time: Time) -> bool {
        let changes = self.on != on;
        if changes {
            (self.on, self.since) = (on, Some(time));
        }
        changes
    }

    /// The state after `period`, and the starts within it. None if no plan or reading covers it.
    ///
    /// Readings outrank plans: a unit that has tripped stays off until a plan that knows of that starts it.
    pub fn after(mut self, agent: &Agent, period: &PastPeriod<'_>) -> Option<(Self, u32)> {
        let events = events(&agent.id, period);
        let (mut starts, mut unconfirmed) = (0, None);
        for (time, event) in &events {
            match *event {
                Evidence::Command { on, is_switch } if is_switch || on != self.commanded => {
                    let before = self;
                    self.commanded = on;
                    if self.switch(on, if *time < period.from + ON_TIME { period.from } else { *time }) {
                        starts += u32::from(on);
                        unconfirmed = Some(Unconfirmed { time: *time, before });
                    }
                }
                Evidence::Command { .. } => {}
                Evidence::Reading(reading) => {
                    let Some(on) = reading.on.or_else(|| infer_on_from_power(agent, reading.power?)) else {
                        continue;
                    };
                    let patience = if reading.on.is_some() { REPLY } else { WARM_UP };
                    match unconfirmed.take() {
                        Some(command) if on != self.on && *time < command.time + patience => {
                            unconfirmed = Some(command)
                        }
                        // It has not stopped after all.
                        Some(command) if on && !self.on => self = Self { commanded: false, ..command.before },
                        // A start that has failed does not count, but the minimum down time follows as after any stop.
                        Some(_) => starts -= u32::from(self.switch(on, *time)),
                        None => starts += u32::from(self.switch(on, *time) && on),
                    }
                }
            }
        }
        (!events.is_empty()).then_some((self, starts))
    }
}

/// In order of time. A reading covers the time up to its stamp, so it comes before a command of that moment.
fn events<'a>(id: &str, period: &PastPeriod<'a>) -> Vec<(Time, Evidence<'a>)> {
    let command = |interval: PlanInterval| {
        // Nothing can have followed a plan before it was made.
        let (on, is_switch) = interval.on_off_command(id)?;
        Some((interval.from.max(interval.plan.made_at), Evidence::Command { on, is_switch }))
    };
    let readings = period.readings.iter().filter(|reading| reading.agent == id);
    let readings = readings.map(|reading| (reading.time, Evidence::Reading(reading)));
    let mut events: Vec<_> = readings.chain(period.plan_intervals().filter_map(command)).collect();
    events.sort_by_key(|(time, _)| *time);
    events
}

/// What a metered `power` tells of an agent's state. One that may idle while on cannot be seen to be off.
pub fn infer_on_from_power(agent: &Agent, power: f64) -> Option<bool> {
    let (least, standby) = (agent.behaviour().least_while_on(), STANDBY * agent.behaviour().size(1.0));
    if least > 0.0 {
        Some(power.abs() > standby.min(0.5 * least))
    } else {
        (power.abs() > standby).then_some(true)
    }
}
