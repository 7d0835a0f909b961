//! The constraints and modes of one convex problem, from which the devices are built.

use serde::{Deserialize, Serialize};

use super::Cap;
use ducagrid_model::TimeGrid;

/// Which constraints of a solve are hard (`None`), and which are soft, with a penalty for each unit of violation.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Constraints {
    /// The weight on costs: 1, or 0 while only the violations count.
    #[serde(rename = "money")]
    pub cost_weight: f64,
    /// On unserved energy, and on curtailment of must-take output.
    pub demand: Option<f64>,
    pub emissions: Option<f64>,
    pub targets: Option<f64>,
    pub reserve: Option<f64>,
    /// Lets a storage unit stay above a falling `max_energy`, or lack what a negative `inflow` draws.
    pub ceilings_yield: bool,
    /// Lets a line carry the loop flows that phase shifts drive by themselves. With both, every case is feasible.
    pub lines_yield: bool,
    /// Allows simultaneous charge and discharge, which makes the problem convex.
    pub relaxed: bool,
    /// In a tie-break, the price of each unit that a thermal load takes, since that has no cost field to perturb.
    #[serde(skip)]
    pub wear: f64,
}

impl Constraints {
    /// The case as it was given: all constraints are hard.
    pub const HARD: Self = Self {
        cost_weight: 1.0,
        demand: None,
        emissions: None,
        targets: None,
        reserve: None,
        ceilings_yield: false,
        lines_yield: false,
        relaxed: false,
        wear: 0.0,
    };

    /// The penalty on exceeding a cap, if that is soft.
    pub fn price(&self, cap: Cap) -> Option<f64> {
        match cap {
            Cap::Reserve => self.reserve,
            Cap::Emissions => self.emissions,
        }
    }
}

/// The discrete choice in one step: charge/discharge mode, import/export mode, or on/off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Free,
    /// Into the grid: discharging, or importing.
    Supply,
    /// Out of the grid: charging, or exporting.
    Draw,
    On,
    Off,
}

impl Mode {
    pub fn on_off(on: bool) -> Self {
        if on { Self::On } else { Self::Off }
    }

    /// A committable unit's direction is fixed only in steps in which it is on.
    pub fn is_on(self) -> bool {
        !matches!(self, Self::Free | Self::Off)
    }

    pub fn opposite(self) -> Self {
        match self {
            Self::Free => Self::Free,
            Self::Supply => Self::Draw,
            Self::Draw => Self::Supply,
            Self::On => Self::Off,
            Self::Off => Self::On,
        }
    }
}

/// What a device is built from, beside its own description.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub horizon: &'a TimeGrid,
    /// The agent's bus.
    pub bus: usize,
    pub carbon_price: f64,
    pub constraints: &'a Constraints,
    /// By step. Those that are missing are free.
    pub modes: &'a [Mode],
    /// The big-M for a limit that the case does not give.
    pub unlimited: f64,
    /// The problem has reserve constraints, and the agent may count towards them.
    pub has_reserve: bool,
}

impl Setup<'_> {
    pub(super) fn allows(&self, step: usize, mode: Mode) -> bool {
        match (self.modes.get(step).copied().unwrap_or_default(), mode) {
            (Mode::Free, _) | (Mode::On, Mode::Supply | Mode::Draw) => true,
            (fixed, Mode::On) => fixed.is_on(),
            (fixed, mode) => fixed == mode,
        }
    }

    /// A step's length over the mean length.
    pub(super) fn length(&self, step: usize) -> f64 {
        self.horizon.relative_lengths()[step]
    }

    /// By step, what a tariff adds to the objective for each unit of power.
    pub(super) fn weighted(&self, tariff: impl Fn(usize) -> f64) -> Vec<f64> {
        self.each_step(|step| self.constraints.cost_weight * self.length(step) * tariff(step))
    }

    pub(super) fn each_step(&self, value: impl FnMut(usize) -> f64) -> Vec<f64> {
        (0..self.horizon.steps).map(value).collect()
    }
}
