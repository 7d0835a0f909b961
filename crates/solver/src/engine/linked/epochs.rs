//! The iteration over links, from one epoch to the next, and its measurement.

use std::collections::HashMap;

use super::epoch::{Carried, Site, failure};
use super::limit::{Limit, Row};
use super::member::Member;
use super::scaling;
use crate::devices::Effort;
use crate::engine::rows::Priced;
use crate::engine::{Multipliers, Reading, Result, SharedRows, Workspace};
use ducagrid_duca::Solver;
use ducagrid_duca::collapsed::lanes::update;
use ducagrid_duca::collapsed::{Advance, Patience, Restarts};
use ducagrid_duca::halpern::Halpern;

/// The residual costs about as much as an iteration, so it is measured once in this many.
const RESIDUAL_STRIDE: u64 = 8;
/// A line's row is dropped at most this often, so that the rows settle.
const MOST_DROPS: u8 = 3;
/// The most lines that become rows in one step at one restart.
const MOST_ADDED: usize = 8;

pub(super) struct Epochs<'a> {
    pub site: Site<'a>,
    /// None only while one epoch gives way to the next.
    solver: Option<Solver<Member>>,
    rows: Vec<Row>,
    /// None for the printed iteration.
    halpern: Option<Halpern>,
    restarts: Restarts,
    is_restart_due: bool,
    residual: f64,
    drops: HashMap<Limit, u8>,
    /// The numbers exchanged in the epochs that have ended.
    exchanged: u64,
    /// By row of the layout, the agents' sums as of the last measurement or restart.
    pub sums: Vec<f64>,
}

impl<'a> Epochs<'a> {
    pub fn new(site: Site<'a>, carried: Carried, shared: &SharedRows) -> Result<Self> {
        let (solver, rows) = carried.begin(&site)?;
        let mut epochs = Self {
            halpern: site.settings.accelerate.then(|| Halpern::new(&solver)),
            site,
            solver: Some(solver),
            rows,
            restarts: Restarts::new(Patience::Sparse),
            is_restart_due: false,
            residual: 0.0,
            drops: HashMap::new(),
            exchanged: 0,
            sums: vec![0.0; shared.layout.rows()],
        };
        epochs.add_up(shared);
        Ok(epochs)
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.solver.iter().flat_map(Solver::agents)
    }

    fn add_up(&mut self, shared: &SharedRows) {
        self.sums.fill(0.0);
        let members = self.solver.iter().flat_map(Solver::agents);
        members.for_each(|member| member.add_sums(&shared.layout, &mut self.sums));
    }

    /// Takes one step, and returns the latest residual. The printed iteration has one only if `is_measured`.
    pub fn step(&mut self, shared: &SharedRows, is_measured: bool) -> Result<f64> {
        if self.is_restart_due {
            self.next_epoch(shared)?;
        }
        self.iterate(is_measured)?;
        Ok(self.residual)
    }

    fn iterate(&mut self, is_measured: bool) -> Result<()> {
        let Some(solver) = &mut self.solver else { return Ok(()) };
        let Some(halpern) = &mut self.halpern else {
            match is_measured {
                true => self.residual = Halpern::measured_step(solver).map_err(failure)?,
                false => solver.step().map_err(failure)?,
            }
            return Ok(());
        };
        if let (1.., Advance::Blend(share)) = (solver.iterations(), self.restarts.blend()) {
            halpern.blend(solver, share);
        }
        solver.step().map_err(failure)?;
        if solver.iterations() % RESIDUAL_STRIDE == 1 {
            self.residual = halpern.residual(solver);
        }
        self.is_restart_due = self.restarts.observe(self.residual);
        Ok(())
    }

    /// The lines' limits that the last sums break by more than `slack`, and that are not rows yet.
    fn broken_lines(&self, shared: &SharedRows, slack: f64) -> Vec<(Limit, f64)> {
        let is_new = |limit: &Limit| self.rows.binary_search_by_key(limit, |row| row.limit).is_err();
        Limit::lines(shared, self.site.topology, &self.sums)
            .filter(|line| line.1 > slack && is_new(&line.0))
            .collect()
    }

    /// Restarts from the last step, with adapted scales and with the lines that now matter.
    fn next_epoch(&mut self, shared: &SharedRows) -> Result<()> {
        self.add_up(shared);
        let mut broken = self.broken_lines(shared, 0.0);
        // Lines in series break together, and one of them often holds back the rest.
        broken.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        let mut added = vec![0; shared.layout.steps];
        broken.retain(|line| {
            let Limit::Line { step, .. } = line.0 else { return false };
            added[step] += 1;
            added[step] <= MOST_ADDED
        });
        let (Some(solver), Some(halpern)) = (self.solver.take(), self.halpern.take()) else { return Ok(()) };
        let travelled = halpern.travelled(&solver);
        drop(halpern);
        let (mut carried, exchanged) = Carried::after(solver, std::mem::take(&mut self.rows));
        self.exchanged += exchanged;
        if self.site.settings.rho.is_none() {
            scaling::adapt(&mut carried.rows, &travelled);
        }
        carried.drop_idle(|limit| {
            matches!(limit, Limit::Line { .. }) && {
                let drops = self.drops.entry(limit).or_default();
                *drops = drops.saturating_add(1);
                *drops <= MOST_DROPS
            }
        });
        let limits: Vec<Limit> = broken.into_iter().map(|line| line.0).collect();
        carried.add_rows(&mut self.site, shared, &limits, true, |_| 0.0);
        let (solver, rows) = carried.begin(&self.site)?;
        (self.halpern, self.solver, self.rows) = (Some(Halpern::new(&solver)), Some(solver), rows);
        self.restarts.restart();
        Ok(())
    }

    /// The agents' estimates, averaged by their weights. No inequality's is negative, so the dual function
    /// at them is a bound however far the agents are from agreeing.
    fn mean_multipliers(&self, shared: &SharedRows) -> Multipliers {
        let (diagonal, steps) = (self.site.weights.diagonal(), shared.layout.steps);
        let (mut means, total) = (vec![0.0; self.rows.len()], diagonal.iter().sum::<f64>());
        for (solver, (index, weight)) in self.solver.iter().cycle().zip(diagonal.iter().enumerate()) {
            update(&mut means, [solver.prices(index)], |mean, [price]| mean + weight / total * price);
        }
        let mut multipliers = shared.no_multipliers();
        for (row, mean) in self.rows.iter().zip(means) {
            row.limit.charge(mean * row.scale, steps, &mut multipliers);
            if let Some((balance, times)) = self.site.factors.balance_in(row) {
                balance.charge(times * mean * row.scale, steps, &mut multipliers);
            }
        }
        multipliers
    }

    /// The last step's cost and supply, and the agents' part of the dual function at their mean multipliers.
    pub fn measure(&mut self, shared: &SharedRows, effort: Effort) -> (Reading, Priced) {
        self.add_up(shared);
        let (multipliers, steps) = (self.mean_multipliers(shared), shared.layout.steps);
        let (by_row, mut reading, mut space) =
            (shared.prices(&multipliers), Reading::new(steps), Workspace::new(steps));
        self.members().for_each(|member| member.measure(&by_row, effort, &mut reading, &mut space));
        (reading, Priced { by_row, multipliers })
    }

    /// The setting's scalar that the balances' present scales amount to.
    pub fn scalar(&self) -> f64 {
        self.site.scalar * scaling::on_scalar(self.site.setting, scaling::level(&self.rows).powi(-2))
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
