//! What happens within the steps of a plan: flexible loads come and go, and overrides begin and end.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::overrides::Override;
use crate::time::{Time, hours};

/// The times within steps that a run knows and its case cannot express. It is stored with the plan.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Presence {
    /// The first step's means are over the time from here on.
    pub ahead: Option<Time>,
    /// By id, the loads whose sessions begin or end within a step. A plan has only their mean power in such a step.
    pub loads: BTreeMap<String, Vec<Stay>>,
    /// The overrides within the horizon.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub overrides: Vec<Override>,
    /// The start or the end of an override or a session, if the run is made for that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub takes_over: Option<Time>,
}

/// A session, or its part in a step that it shares with another.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Stay {
    pub from: Time,
    pub until: Time,
    /// The power that it takes, if that is not up to the plan.
    pub fixed: Option<f64>,
}

impl Presence {
    pub fn is_empty(&self) -> bool {
        self.loads.is_empty() && self.overrides.is_empty() && self.takes_over.is_none()
    }

    /// The share of a `step` for which an agent is present.
    pub fn share_present(&self, id: &str, (from, until): (Time, Time)) -> f64 {
        let Some(stays) = self.loads.get(id) else { return 1.0 };
        let within = |stay: &Stay| hours(from.max(stay.from), until.min(stay.until)).max(0.0);
        stays.iter().map(within).sum::<f64>() / hours(from, until)
    }

    /// False only between the sessions of a load that comes or goes within a step.
    pub fn is_present(&self, id: &str, time: Time) -> bool {
        let covers = |stay: &Stay| (stay.from..stay.until).contains(&time);
        self.loads.get(id).is_none_or(|stays| stays.iter().any(covers))
    }

    /// The moments within a `step` at which an agent's stays begin or end.
    pub fn edges(&self, id: &str, step: (Time, Time)) -> impl Iterator<Item = Time> {
        let edges = self.loads.get(id).into_iter().flatten().flat_map(|stay| [stay.from, stay.until]);
        edges.filter(move |edge| step.0 < *edge && *edge < step.1)
    }

    /// The energy that an agent takes in `part` of a `step` in which it takes the power `mean`.
    pub fn intake(&self, id: &str, mean: f64, step: (Time, Time), part: (Time, Time)) -> f64 {
        let Some(stays) = self.loads.get(id) else { return mean * hours(part.0, part.1) };
        // The fixed energy, and the hours that are free for the rest.
        let within = |(from, until): (Time, Time)| {
            stays.iter().fold((0.0, 0.0), |(energy, free), stay| {
                let hours = hours(from.max(stay.from), until.min(stay.until)).max(0.0);
                stay.fixed.map_or((energy, free + hours), |power| (energy + power * hours, free))
            })
        };
        let ((step_fixed, step_free), (fixed, free)) = (within(step), within(part));
        let energy = (mean * hours(step.0, step.1)).max(0.0);
        // The least-violation schedule of an infeasible case may not even give the fixed part.
        let kept = if step_fixed > energy { energy / step_fixed } else { 1.0 };
        kept * fixed + if free > 0.0 { (energy - kept * step_fixed) * free / step_free } else { 0.0 }
    }
}
