//! The iteration over links, from one epoch to the next, and its measurement.

use std::collections::HashMap;

use super::agent::LinkedAgent;
use super::constraint::{Constraint, ScaledRow};
use super::epoch::{EpochState, LinkSetup, failure};
use super::scaling;
use crate::devices::Effort;
use crate::engine::Result;
use crate::engine::rows::{CouplingRows, Duals, Multipliers, Objectives, Workspace};
use ducagrid_duca::Solver;
use ducagrid_duca::collapsed::{Advance, Connectivity, Restarts, lanes::update};
use ducagrid_duca::halpern::Halpern;

/// The residual costs about as much as an iteration, so it is measured once in this many.
const RESIDUAL_STRIDE: u64 = 8;
/// A line's row is dropped at most this often, so that the rows settle.
const MAX_DROPS: u8 = 3;
/// The most lines that become rows in one step at one restart.
const MAX_ADDED: usize = 8;

pub(super) struct Epochs<'a> {
    pub setup: LinkSetup<'a>,
    /// None only while one epoch gives way to the next.
    solver: Option<Solver<LinkedAgent>>,
    rows: Vec<ScaledRow>,
    /// None for the plain iteration.
    halpern: Option<Halpern>,
    restarts: Restarts,
    is_restart_due: bool,
    residual: f64,
    drops: HashMap<Constraint, u8>,
    /// The numbers exchanged in the epochs that have ended.
    exchanged: u64,
    /// By row of the layout, the agents' sums as of the last measurement or restart.
    pub sums: Vec<f64>,
}

impl<'a> Epochs<'a> {
    pub fn new(setup: LinkSetup<'a>, state: EpochState, coupling: &CouplingRows) -> Result<Self> {
        let (solver, rows) = state.begin(&setup)?;
        let mut epochs = Self {
            halpern: setup.settings.accelerate.then(|| Halpern::new(&solver)),
            setup,
            solver: Some(solver),
            rows,
            restarts: Restarts::new(Connectivity::Sparse),
            is_restart_due: false,
            residual: 0.0,
            drops: HashMap::new(),
            exchanged: 0,
            sums: vec![0.0; coupling.layout.rows()],
        };
        epochs.add_up(coupling);
        Ok(epochs)
    }

    pub fn agents(&self) -> impl Iterator<Item = &LinkedAgent> {
        self.solver.iter().flat_map(Solver::agents)
    }

    fn add_up(&mut self, coupling: &CouplingRows) {
        self.sums.fill(0.0);
        let agents = self.solver.iter().flat_map(Solver::agents);
        agents.for_each(|agent| agent.add_sums(&coupling.layout, &mut self.sums));
    }

    /// Takes one step, and returns the latest residual. The plain iteration has one only if `is_measured`.
    pub fn step(&mut self, coupling: &CouplingRows, is_measured: bool) -> Result<f64> {
        if self.is_restart_due {
            self.next_epoch(coupling)?;
        }
        let Some(solver) = &mut self.solver else { return Ok(self.residual) };
        let Some(halpern) = &mut self.halpern else {
            match is_measured {
                true => self.residual = Halpern::measured_step(solver).map_err(failure)?,
                false => solver.step().map_err(failure)?,
            }
            return Ok(self.residual);
        };
        if let (1.., Advance::Blend(share)) = (solver.iterations(), self.restarts.blend()) {
            halpern.blend(solver, share);
        }
        solver.step().map_err(failure)?;
        if solver.iterations() % RESIDUAL_STRIDE == 1 {
            self.residual = halpern.residual(solver);
        }
        self.is_restart_due = self.restarts.observe(self.residual);
        Ok(self.residual)
    }

    /// Constraint generation: the line limits that the last sums violate most, of those that are not rows yet.
    fn violated_lines(&self, coupling: &CouplingRows) -> Vec<Constraint> {
        let is_new = |line: &Constraint| self.rows.binary_search_by_key(line, |row| row.constraint).is_err();
        let lines = Constraint::lines(coupling, &self.sums);
        let mut violated: Vec<_> = lines.filter(|(line, excess)| *excess > 0.0 && is_new(line)).collect();
        // Lines in series are overloaded together, and one of them often relieves the rest.
        violated.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        let mut added = vec![0; coupling.layout.steps];
        let has_room = |line: &Constraint| {
            let Constraint::Line { step, .. } = *line else { return false };
            added[step] += 1;
            added[step] <= MAX_ADDED
        };
        violated.into_iter().map(|(line, _)| line).filter(has_room).collect()
    }

    /// Restarts from the last step, with adapted scales and with the lines that now matter.
    fn next_epoch(&mut self, coupling: &CouplingRows) -> Result<()> {
        self.add_up(coupling);
        let violated = self.violated_lines(coupling);
        let (Some(solver), Some(halpern)) = (self.solver.take(), self.halpern.take()) else { return Ok(()) };
        let travelled = halpern.travelled(&solver);
        drop(halpern);
        let (mut state, exchanged) = EpochState::after(solver, std::mem::take(&mut self.rows));
        self.exchanged += exchanged;
        if self.setup.settings.rho.is_none() {
            scaling::adapt(&mut state.rows, &travelled);
        }
        state.drop_inactive(|constraint| {
            matches!(constraint, Constraint::Line { .. }) && {
                let drops = self.drops.entry(constraint).or_default();
                *drops = drops.saturating_add(1);
                *drops <= MAX_DROPS
            }
        });
        state.add_rows(&mut self.setup, coupling, &violated, true, |_| 0.0);
        let (solver, rows) = state.begin(&self.setup)?;
        (self.halpern, self.solver, self.rows) = (Some(Halpern::new(&solver)), Some(solver), rows);
        self.restarts.restart();
        Ok(())
    }

    /// The agents' estimates, averaged by their weights. No inequality's is negative, so the dual function
    /// at them is a lower bound however far the agents are from agreeing.
    fn mean_multipliers(&self, coupling: &CouplingRows) -> Multipliers {
        let (diagonal, steps) = (self.setup.weights.diagonal(), coupling.layout.steps);
        let (mut means, total) = (vec![0.0; self.rows.len()], diagonal.iter().sum::<f64>());
        for (solver, (index, weight)) in self.solver.iter().cycle().zip(diagonal.iter().enumerate()) {
            update(&mut means, [solver.prices(index)], |mean, [price]| mean + weight / total * price);
        }
        let mut multipliers = coupling.no_multipliers();
        for (row, mean) in self.rows.iter().zip(means) {
            row.constraint.add_multiplier(mean * row.scale, steps, &mut multipliers);
            if let Some((balance, times)) = self.setup.factors.balance_in(row) {
                balance.add_multiplier(times * mean * row.scale, steps, &mut multipliers);
            }
        }
        multipliers
    }

    /// The last step's cost and supply, and the agents' part of the dual function at their mean multipliers.
    pub fn measure(&mut self, coupling: &CouplingRows, effort: Effort) -> (Objectives, Duals) {
        self.add_up(coupling);
        let (multipliers, steps) = (self.mean_multipliers(coupling), coupling.layout.steps);
        let prices = coupling.prices(&multipliers);
        let (mut objectives, mut space) = (Objectives::new(steps), Workspace::new(steps));
        self.agents().for_each(|agent| agent.measure(&prices, effort, &mut objectives, &mut space));
        (objectives, Duals { prices, multipliers })
    }

    /// The setting's scalar that the balances' present scales amount to.
    pub fn scalar(&self) -> f64 {
        self.setup.scalar * scaling::on_scalar(self.setup.setting, scaling::level(&self.rows).powi(-2))
    }

    /// The largest difference between two agents' estimates of a multiplier, unscaled.
    pub fn consensus_error(&self) -> f64 {
        let rows = self.solver.iter().cycle().zip(self.rows.iter().enumerate());
        rows.map(|(solver, (index, row))| solver.spread(index) * row.scale).fold(0.0, f64::max)
    }

    pub fn numbers_exchanged(&self) -> u64 {
        self.exchanged + self.solver.as_ref().map_or(0, Solver::numbers_exchanged)
    }
}
