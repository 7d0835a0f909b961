//! One run of the paper's iteration on fixed rows, and what is carried into the next.
//!
//! The agents' `vᵢ` add up to zero, and only shift their parts of each row. So an agent can fold its `vᵢ`
//! into its own offsets and start again from `vᵢ = 0`, with other scales and other rows.

use super::limit::{Limit, Row};
use super::member::Member;
use super::scaling;
use super::shift_factors::ShiftFactors;
use crate::engine::{Result, SharedRows, SolveError};
use crate::network::Topology;
use ducagrid_duca::{Method, Setting, Solver, Weights};
use ducagrid_model::{Algorithm, SolverSettings};

/// What stays the same through all epochs.
pub(super) struct Site<'a> {
    pub topology: &'a Topology,
    pub settings: &'a SolverSettings,
    pub setting: Setting,
    pub scalar: f64,
    pub weights: Weights,
    pub factors: ShiftFactors,
}

/// The state between two epochs. Nothing in it is scaled.
pub(super) struct Carried {
    pub rows: Vec<Row>,
    members: Vec<Member>,
    /// By row and member: its offset and its price.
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

impl Carried {
    pub fn new(members: Vec<Member>) -> Self {
        Self { rows: Vec::new(), members, columns: Vec::new() }
    }

    /// Ends an epoch. Also gives the numbers exchanged in it.
    pub fn after(solver: Solver<Member>, rows: Vec<Row>) -> (Self, u64) {
        let (ends, numbers) = solver.finish();
        let column = |(index, row): (usize, &Row)| {
            let entry = |(member, y, v): &(Member, Vec<f64>, Vec<f64>)| {
                ((member.scaled_offsets()[index] - v[index]) / row.scale, y[index] * row.scale)
            };
            ends.iter().map(entry).collect()
        };
        let columns = rows.iter().enumerate().map(column).collect();
        (Self { rows, members: ends.into_iter().map(|end| end.0).collect(), columns }, numbers)
    }

    /// Adds rows. Each member answers for its own part and an equal share of the limit. With `centred`,
    /// it answers instead for changes from its present power, and for a share of the row's present miss.
    pub fn add_rows(
        &mut self,
        site: &mut Site,
        shared: &SharedRows,
        limits: &[Limit],
        centred: bool,
        price: impl Fn(Limit) -> f64,
    ) {
        let mut rows: Vec<Row> = limits.iter().map(|limit| limit.row(shared)).collect();
        site.factors.prepare(&mut rows, shared, site.topology);
        let level = scaling::level(&self.rows);
        rows.iter_mut().for_each(|row| row.scale *= level);
        let (diagonal, count) = (site.weights.diagonal(), self.members.len() as f64);
        let total: f64 = diagonal.iter().sum();
        for (row, factors) in rows.iter().zip(site.factors.of(&rows)) {
            let parts: Vec<(f64, f64)> =
                self.members.iter().map(|member| member.part(row, factors)).collect();
            let miss =
                parts.iter().map(|(constant, variable)| constant + variable).sum::<f64>() - row.allowed;
            let offset = |((constant, variable), weight): (&(f64, f64), &f64)| {
                if centred { miss * weight / total - variable } else { constant - row.allowed / count }
            };
            let price = price(row.limit);
            self.columns.push(parts.iter().zip(diagonal).map(|part| (offset(part), price)).collect());
        }
        let mut all: Vec<_> = self.rows.drain(..).chain(rows).zip(self.columns.drain(..)).collect();
        all.sort_by_key(|(row, _)| row.limit);
        (self.rows, self.columns) = all.into_iter().unzip();
    }

    /// Drops the rows on which no member puts a price, if `may_go` agrees.
    pub fn drop_idle(&mut self, mut may_go: impl FnMut(Limit) -> bool) {
        let all = self.rows.drain(..).zip(self.columns.drain(..));
        let kept: Vec<_> = all
            .filter(|(row, column)| column.iter().any(|entry| entry.1 != 0.0) || !may_go(row.limit))
            .collect();
        (self.rows, self.columns) = kept.into_iter().unzip();
    }

    /// Begins an epoch.
    pub fn begin(self, site: &Site) -> Result<(Solver<Member>, Vec<Row>)> {
        let Self { rows, members, columns } = self;
        let factors = site.factors.of(&rows);
        let start = |(index, mut member): (usize, Member)| {
            member.join(&rows, &factors, columns.iter().map(|column| column[index].0).collect());
            let (x, y) =
                (member.power.clone(), columns.iter().zip(&rows).map(|(own, row)| own[index].1 / row.scale));
            (member, x, y.collect())
        };
        let method = match (site.settings.algorithm, site.settings.alpha) {
            (Algorithm::Duca, _) | (_, Some(0.0)) => Method::Duca,
            (Algorithm::ProDuca, alpha) => {
                Method::ProDuca { alpha: alpha.unwrap_or_else(|| scaling::alpha(&site.weights, &rows)) }
            }
        };
        let solver =
            Solver::starting_from(members.into_iter().enumerate().map(start), site.weights.clone(), method)
                .map_err(failure)?;
        Ok((solver, rows))
    }
}
