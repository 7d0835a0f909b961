//! What the steps of a run share: its trigger, its inputs and the case under way.

use chrono::TimeDelta;

use super::charges::ChargeOrigin;
use crate::estimation::{Metered, SiteHistory, StateEstimate};
use crate::forecast::NetDemand;
use crate::orders::{Override, Presence};
use crate::site::{Microgrid, SiteData};
use crate::time::{Time, TimeFrame, minutes};
use ducagrid_model::{Case, Limits};

/// How far past its horizon a run looks: for the rest of an emission budget's period, a thermal load or a vehicle.
pub(super) const LOOK_AHEAD: TimeDelta = TimeDelta::hours(25);

/// How far a meter's clock may be ahead.
const CLOCK_SKEW: TimeDelta = TimeDelta::minutes(1);

/// Why and when a run is made.
#[derive(Clone, Copy, Debug)]
pub enum RunTrigger {
    /// A job's slot, prepared at `now`.
    Slot { slot: Time, now: Time },
    /// The start or the end of an override or a session, prepared at `now`.
    Edge { edge: Time, now: Time },
    /// An operator's request for the present.
    Now(Time),
    /// A plan from another start, which nobody follows.
    WhatIf(Time),
}

impl RunTrigger {
    /// The run's horizon. Steps are aligned to the local clock, as prices and windows are. A run within a
    /// step has that step as its first, and plans it from the values for the time ahead.
    pub fn frame(self, microgrid: &Microgrid) -> TimeFrame {
        let (start, ahead) = match self {
            Self::Slot { slot: due, now } | Self::Edge { edge: due, now } => {
                (microgrid.step_around(due.max(now)).0, due.max(now))
            }
            Self::Now(now) => (microgrid.step_around(now).0, now),
            Self::WhatIf(start) => (start, start),
        };
        // Where the clocks go back, a long step of the wall clock outlasts one of elapsed time.
        let length = minutes(microgrid.step_minutes);
        let start = if ahead >= start + length { start + length } else { start };
        TimeFrame { start, ahead, step_minutes: microgrid.step_minutes, steps: microgrid.steps }
    }

    /// When the run is prepared, if its plan is meant to be followed.
    pub fn now(self) -> Option<Time> {
        match self {
            Self::Slot { now, .. } | Self::Edge { now, .. } | Self::Now(now) => Some(now),
            Self::WhatIf(_) => None,
        }
    }

    /// The time of the last reading that the run can use.
    pub fn read_until(self, microgrid: &Microgrid) -> Time {
        let frame = self.frame(microgrid);
        let Some(now) = self.now() else { return frame.start };
        (now + CLOCK_SKEW).clamp(frame.start, frame.time(1))
    }

    /// The end of the data that the run may look at.
    pub fn data_until(self, microgrid: &Microgrid) -> Time {
        let looks_ahead = microgrid.budget.is_some() || microgrid.looks_ahead();
        self.frame(microgrid).end() + if looks_ahead { LOOK_AHEAD } else { TimeDelta::zero() }
    }
}

/// All that a run knows.
#[derive(Clone, Copy)]
pub struct RunInputs<'a> {
    pub data: &'a SiteData,
    pub metered: &'a Metered,
    pub past: &'a SiteHistory,
    pub overrides: &'a [Override],
}

/// A case that is ready to solve.
#[derive(Debug)]
pub struct PreparedRun {
    pub case: Case,
    /// The state at the case's start, for later runs to go on from.
    pub state: StateEstimate,
    pub presence: Presence,
}

/// One solve of the receding horizon, while its case is prepared.
pub(super) struct MpcRun<'a> {
    pub microgrid: &'a Microgrid,
    pub trigger: RunTrigger,
    pub inputs: RunInputs<'a>,
    pub limits: &'a Limits,
    /// By agent, the power that overrides force on it in the first step. Empty where that is not worked out.
    pub first_powers: Vec<f64>,
}

/// A case with its forecasts and its state estimate, before emission budgets are shared and reserves are set.
pub(super) struct DraftCase {
    pub prepared: PreparedRun,
    pub frame: TimeFrame,
    pub net: NetDemand,
    /// The state at the start, corrected by the readings since.
    pub corrected: StateEstimate,
    /// By grid connection, the origin of each of its demand charges in the case.
    pub origins: Vec<Vec<ChargeOrigin>>,
}
