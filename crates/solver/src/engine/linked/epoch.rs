//! One run of the paper's iteration on fixed rows, and what is carried into the next.
//!
//! The agents' `vᵢ` add up to zero, and only shift their parts of each row. So an agent can fold its `vᵢ`
//! into its own offsets and start again from `vᵢ = 0`, with other scales and other rows.

use super::agent::LinkedAgent;
use super::constraint::{Constraint, ScaledRow};
use super::scaling;
use super::shift_factors::ShiftFactors;
use crate::engine::rows::CouplingRows;
use crate::engine::{Result, SolveError};
use ducagrid_duca::{Method, Setting, Solver, Weights};
use ducagrid_model::{Algorithm, SolverSettings};

/// What stays the same through all epochs.
pub(super) struct LinkSetup<'a> {
    pub settings: &'a SolverSettings,
    pub setting: Setting,
    pub scalar: f64,
    pub weights: Weights,
    pub factors: ShiftFactors,
}

/// The state between two epochs. Nothing in it is scaled.
pub(super) struct EpochState {
    pub rows: Vec<ScaledRow>,
    agents: Vec<LinkedAgent>,
    /// By row and agent: its offset and its price.
    columns: Vec<Vec<(f64, f64)>>,
}

pub(super) fn overflow() -> SolveError {
    let cure = "Leave out solver.rho and solver.alpha, or bring the case's sizes and prices closer together.";
    SolveError::Failed(format!("the numbers overflowed. {cure}"))
}

/// A valid case has a valid graph and valid agents, so only its numbers can be at fault.
pub(super) fn failure(error: ducagrid_duca::Error) -> SolveError {
    match error {
        ducagrid_duca::Error::Graph(_) => SolveError::Failed(error.to_string()),
        _ => overflow(),
    }
}

impl EpochState {
    pub fn new(agents: Vec<LinkedAgent>) -> Self {
        Self { rows: Vec::new(), agents, columns: Vec::new() }
    }

    /// Ends an epoch. Also gives the numbers exchanged in it.
    pub fn after(solver: Solver<LinkedAgent>, rows: Vec<ScaledRow>) -> (Self, u64) {
        let (ends, numbers) = solver.finish();
        let column = |(index, row): (usize, &ScaledRow)| {
            let entry = |(agent, y, v): &(LinkedAgent, Vec<f64>, Vec<f64>)| {
                ((agent.local.offsets[index] - v[index]) / row.scale, y[index] * row.scale)
            };
            ends.iter().map(entry).collect()
        };
        let columns = rows.iter().enumerate().map(column).collect();
        (Self { rows, agents: ends.into_iter().map(|end| end.0).collect(), columns }, numbers)
    }

    /// Adds rows. Each agent answers for its own part and an equal share of the limit. With `centred`, it
    /// answers instead for changes from its present power, and for a share of the row's present violation.
    pub fn add_rows(
        &mut self,
        setup: &mut LinkSetup,
        coupling: &CouplingRows,
        constraints: &[Constraint],
        centred: bool,
        price: impl Fn(Constraint) -> f64,
    ) {
        let mut rows: Vec<_> = constraints.iter().map(|constraint| constraint.row(coupling)).collect();
        setup.factors.prepare(&mut rows, coupling);
        let level = scaling::level(&self.rows);
        rows.iter_mut().for_each(|row| row.scale *= level);
        let (diagonal, count) = (setup.weights.diagonal(), self.agents.len() as f64);
        let total: f64 = diagonal.iter().sum();
        for (row, factors) in rows.iter().zip(setup.factors.of(&rows)) {
            let parts: Vec<(f64, f64)> = self.agents.iter().map(|agent| agent.part(row, factors)).collect();
            let excess =
                parts.iter().map(|(constant, variable)| constant + variable).sum::<f64>() - row.allowed;
            let offset = |((constant, variable), weight): (&(f64, f64), &f64)| {
                if centred { excess * weight / total - variable } else { constant - row.allowed / count }
            };
            let price = price(row.constraint);
            self.columns.push(parts.iter().zip(diagonal).map(|part| (offset(part), price)).collect());
        }
        let mut sorted: Vec<_> = self.rows.drain(..).chain(rows).zip(self.columns.drain(..)).collect();
        sorted.sort_by_key(|(row, _)| row.constraint);
        (self.rows, self.columns) = sorted.into_iter().unzip();
    }

    /// Drops the rows on which no agent puts a price, if `may_go` agrees.
    pub fn drop_inactive(&mut self, mut may_go: impl FnMut(Constraint) -> bool) {
        let is_kept = |(row, column): &(ScaledRow, Vec<(f64, f64)>)| {
            column.iter().any(|(_, price)| *price != 0.0) || !may_go(row.constraint)
        };
        (self.rows, self.columns) = self.rows.drain(..).zip(self.columns.drain(..)).filter(is_kept).unzip();
    }

    /// Begins an epoch.
    pub fn begin(self, setup: &LinkSetup) -> Result<(Solver<LinkedAgent>, Vec<ScaledRow>)> {
        let Self { rows, agents, columns } = self;
        let factors = setup.factors.of(&rows);
        let start = |(index, mut agent): (usize, LinkedAgent)| {
            agent.join(&rows, &factors, columns.iter().map(|column| column[index].0).collect());
            let prices = columns.iter().zip(&rows).map(|(column, row)| column[index].1 / row.scale);
            let power = agent.power.clone();
            (agent, power, prices.collect())
        };
        let method = match (setup.settings.algorithm, setup.settings.alpha) {
            (Algorithm::Duca, _) | (_, Some(0.0)) => Method::Duca,
            (Algorithm::ProDuca, alpha) => {
                Method::ProDuca { alpha: alpha.unwrap_or_else(|| scaling::alpha(&setup.weights, &rows)) }
            }
        };
        let starts = agents.into_iter().enumerate().map(start);
        Ok((Solver::starting_from(starts, setup.weights.clone(), method).map_err(failure)?, rows))
    }
}
