//! The course of a solve on the complete graph: the best plan, or else the nearest.

use super::SolveError;
use super::attempt::{End, Goal, Solver};
use super::devices::Terms;
use super::directions::{FULL_SEARCH, Fixed, Physical, Settled};
use super::extent::{is_unlimited, stand_in_is_ample};
use super::plan::Start;
use super::report::{Claim, Finding};
use crate::case::Refusal;

/// After this many iterations without a plan or a certificate, the least sacrifice is sought. Its
/// bound settles whether there is a plan at all.
const DOUBT: u64 = 3000;

impl Solver<'_, '_> {
    pub fn find(&mut self, start: Option<&dyn Start>) -> Result<Finding, SolveError> {
        for tries_left in (0..3).rev() {
            let (claim, physical, warnings) = self.find_within_stand_in(start)?;
            if physical.attempt.unbounded
                && (claim == Claim::Solved || tries_left > 0 && claim != Claim::Unfinished)
            {
                self.unlimited *= 1000.0;
                continue;
            }
            let holds = self.holds_beyond_stand_in(claim, &physical.directions);
            let Physical { attempt, bound, directions } = *physical;
            let bound = (holds && bound > f64::NEG_INFINITY).then(|| bound * self.case.horizon.dt());
            let accounts = self.remotes.accounts(attempt.plan.attempt)?;
            return Ok(Finding {
                claim,
                bound,
                floors: attempt.standing.floors,
                plan: attempt.plan,
                directions: directions.own,
                warnings,
                accounts,
            });
        }
        let cure = "Give the grid ties an import_limit and an export_limit.";
        Err(Refusal::at(
            "agents",
            format!("the cost is unbounded: grid ties can trade with each other for endless profit. {cure}"),
        )
        .into())
    }

    /// Whether a bound that was found with the stand-in holds without it too.
    fn holds_beyond_stand_in(&self, claim: Claim, fixed: &Fixed) -> bool {
        let elsewhere: usize = self.remotes.connections().map(|connection| connection.unlimited_ties).sum();
        let mut own = self.case.agents.iter().enumerate().filter(|(_, agent)| is_unlimited(agent));
        let is_convex =
            fixed.rounded.is_none() || elsewhere == 0 && own.all(|(index, _)| fixed.own.of(index).is_empty());
        stand_in_is_ample(self.case, self.topology, elsewhere) || claim == Claim::Solved && is_convex
    }

    fn find_within_stand_in(
        &mut self,
        start: Option<&dyn Start>,
    ) -> Result<(Claim, Box<Physical>, Vec<String>), SolveError> {
        let tolerance = self.case.solver.tolerance;
        let goal = Goal {
            limits: tolerance,
            gap: tolerance,
            slack_price: 0.0,
            cutoff: f64::INFINITY,
            patience: u64::MAX,
        };
        // The printed iteration is slow by nature, and must not be interrupted.
        let patience = if self.case.solver.accelerate { DOUBT } else { u64::MAX };
        let mut settled =
            self.settle(Terms::FIRM, Goal { patience, ..goal }, &Fixed::default(), FULL_SEARCH, start)?;
        let mut nearest = None;
        if let Settled::Plan(stalled) = &settled
            && stalled.attempt.end == End::Stalled
        {
            let standing = &stalled.attempt.standing;
            if standing.misses.violation > standing.slack {
                nearest = Some(self.nearest(false)?).filter(|nearest| nearest.is_proven);
            }
            if nearest.is_some() {
                settled = Settled::Impossible;
            } else if !self.monitor.is_spent(0) {
                settled = self.settle(
                    Terms::FIRM,
                    goal,
                    &Fixed::default(),
                    FULL_SEARCH,
                    Some(&stalled.attempt.plan),
                )?;
            }
        }
        let is_known = match settled {
            Settled::Plan(found) => {
                return Ok((
                    if found.attempt.end == End::Solved { Claim::Solved } else { Claim::Unfinished },
                    found,
                    Vec::new(),
                ));
            }
            Settled::Impossible => true,
            Settled::Unknown => false,
        };
        let mut nearest = nearest.map_or_else(|| self.nearest(true), Ok)?;
        nearest.physical.bound = f64::NEG_INFINITY;
        let mut warnings = Vec::new();
        if self.monitor.is_spent(0) && (is_known || nearest.is_proven) {
            warnings.push(
                "No plan meets every limit, and the solve ended before it had found the nearest.".to_owned(),
            );
        }
        Ok((
            if is_known || nearest.is_proven { Claim::Nearest } else { Claim::Doubtful },
            nearest.physical,
            warnings,
        ))
    }
}
