//! The rules under which a device is built for one convex problem.

use serde::{Deserialize, Serialize};

use super::Cap;
use ducagrid_model::Horizon;

/// The rules of one solve. A limit is firm (`None`), or may be given up at a price for each unit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    /// 1, or 0 while only the sacrifices count.
    pub money: f64,
    /// Demand that is not served, and forced output that is cut.
    pub demand: Option<f64>,
    pub emissions: Option<f64>,
    pub targets: Option<f64>,
    pub reserve: Option<f64>,
    /// Lets a store stay above a falling `max_energy`, or lack what a negative `inflow` draws.
    pub ceilings_yield: bool,
    /// Lets a line carry what phase shifts drive by themselves. With both, there is always a plan.
    pub lines_yield: bool,
    /// Lets a store charge and discharge within one step, which makes the problem convex.
    pub relaxed: bool,
    /// In a tie-break, the price of each unit that a thermal load takes, which has no field to tilt.
    #[serde(skip)]
    pub wear: f64,
}

impl Terms {
    /// The case as it was given.
    pub const FIRM: Self = Self {
        money: 1.0,
        demand: None,
        emissions: None,
        targets: None,
        reserve: None,
        ceilings_yield: false,
        lines_yield: false,
        relaxed: false,
        wear: 0.0,
    };

    /// The price of passing a cap, if that is allowed.
    pub fn price(&self, cap: Cap) -> Option<f64> {
        match cap {
            Cap::Reserve => self.reserve,
            Cap::Emissions => self.emissions,
        }
    }
}

/// The choice in one step that is not convex: which way power goes, or whether an agent is on.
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
    pub fn switched(on: bool) -> Self {
        if on { Self::On } else { Self::Off }
    }

    /// For an agent that switches, a direction is fixed only where it is on.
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
    pub horizon: &'a Horizon,
    /// The agent's own.
    pub bus: usize,
    pub carbon_price: f64,
    pub terms: &'a Terms,
    /// By step. Those that are missing are free.
    pub modes: &'a [Mode],
    /// Stands in for a limit that the case does not give.
    pub unlimited: f64,
    /// The problem has rows for the reserve, and the agent may count towards it.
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

    pub(super) fn each_step(&self, value: impl FnMut(usize) -> f64) -> Vec<f64> {
        (0..self.horizon.steps).map(value).collect()
    }
}
