//! A case after reading: valid, with every default filled in and every series resolved.

use chrono::{DateTime, FixedOffset, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Agent, Series, Zone};
use crate::duca::Setting;

/// One dispatch problem that has passed validation.
#[derive(Clone, Debug, PartialEq)]
pub struct Case {
    pub(crate) name: Option<String>,
    pub(crate) power_unit: PowerUnit,
    pub(crate) timezone: Option<Zone>,
    pub(crate) horizon: Horizon,
    pub(crate) buses: Vec<String>,
    pub(crate) lines: Vec<Line>,
    pub(crate) agents: Vec<Agent>,
    pub(crate) emission_cap: EmissionCap,
    pub(crate) carbon_price: f64,
    pub(crate) reserve: Option<Series>,
    /// Pairs of indices into `agents`, each pair once, forming a connected graph.
    pub(crate) links: Option<Vec<(usize, usize)>>,
    /// Names of the groups of agents that are hosted elsewhere.
    pub(crate) nodes: Vec<String>,
    pub(crate) solver: SolverSettings,
    /// What the reader noticed. The result repeats these.
    pub(crate) warnings: Vec<String>,
}

/// The unit of power. Energy is this unit times hours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub enum PowerUnit {
    #[serde(rename = "W")]
    Watt,
    #[default]
    #[serde(rename = "kW")]
    Kilowatt,
    #[serde(rename = "MW")]
    Megawatt,
}

impl PowerUnit {
    /// `W`, `kW` or `MW`.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Watt => "W",
            Self::Kilowatt => "kW",
            Self::Megawatt => "MW",
        }
    }
}

/// The steps that a plan covers, in elapsed time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Horizon {
    /// When the first step begins.
    pub start: DateTime<FixedOffset>,
    /// The length of a step, in minutes.
    pub step_minutes: u32,
    /// The number of steps.
    pub steps: usize,
}

impl Horizon {
    /// The length of a step, in hours.
    pub fn dt(&self) -> f64 {
        f64::from(self.step_minutes) / 60.0
    }

    /// When `step` begins. `time(steps)` is the end of the horizon.
    pub fn time(&self, step: usize) -> DateTime<FixedOffset> {
        self.start + TimeDelta::minutes(i64::from(self.step_minutes) * step as i64)
    }

    /// `time`, counted in steps from the start.
    pub(crate) fn position(&self, time: DateTime<Utc>) -> f64 {
        (time - self.start.to_utc()).as_seconds_f64() / (60.0 * f64::from(self.step_minutes))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Line {
    pub id: String,
    /// Indices into `buses`, never equal.
    pub from: usize,
    pub to: usize,
    /// 1 where the case left it out, which it may for a line that is in no loop.
    pub reactance: f64,
    pub limit: Option<Series>,
    pub phase_shift: f64,
    /// A MATPOWER branch's least and greatest angle difference, in radians. Only warned about.
    pub angle_limits: Option<(f64, f64)>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct EmissionCap {
    /// In order, not overlapping. A plain `total` is one budget over the whole horizon.
    pub budgets: Vec<EmissionBudget>,
    pub rate: Option<Series>,
}

/// The most that may be emitted within a range of steps, in kg.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct EmissionBudget {
    pub steps: std::ops::Range<usize>,
    pub total: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SolverSettings {
    pub tolerance: f64,
    pub max_iterations: Option<u64>,
    pub time_limit_seconds: Option<f64>,
    pub algorithm: Algorithm,
    pub setting: Option<Setting>,
    pub rho: Option<f64>,
    pub alpha: Option<f64>,
    pub accelerate: bool,
    pub use_first: Option<UseFirst>,
}

impl Default for SolverSettings {
    fn default() -> Self {
        Self {
            tolerance: 1e-6,
            max_iterations: None,
            time_limit_seconds: None,
            algorithm: Algorithm::ProDuca,
            setting: None,
            rho: None,
            alpha: None,
            accelerate: true,
            use_first: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Algorithm {
    ProDuca,
    Duca,
}

/// Which of two sources a plan uses first, where that makes no difference to its cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UseFirst {
    /// Import as late as possible, since a wrong forecast may make it needless.
    Stores,
    /// Keep the stores full for as long as possible, since a wrong forecast may need them.
    Grid,
}
