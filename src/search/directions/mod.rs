//! The two rules that are not convex: in one step no store charges and discharges, and no tie
//! imports and exports.
//!
//! They matter only where a price is negative, power must be dumped, or export pays more than import
//! costs. Then the convex relaxation gives the bound, and a search over directions gives the plan.

mod search;

use crate::devices::Terms;
use crate::engine::{Attempt, Directions, End, Goal, Problem, Result, Solver, Start};
use search::{SEARCH_PATIENCE, Search};

/// The search's budget, in iterations times the steps of all stores and ties. It counts work and not
/// time, so that a case always gives the same plan.
pub(super) const FULL_SEARCH: u64 = 60_000_000;

pub(super) enum Settled {
    /// Proven to have no physical plan.
    Impossible,
    /// No physical plan was found, nor proven not to exist.
    Unknown,
    Plan(Box<Physical>),
}

pub(super) struct Physical {
    pub attempt: Attempt,
    pub directions: Fixed,
    /// On the cost of every physical plan within the directions that were given.
    pub bound: f64,
}

/// The directions that are fixed, here and on the nodes.
#[derive(Clone, Default)]
pub(super) struct Fixed {
    pub own: Directions,
    /// The attempt whose overlaps the nodes round.
    pub rounded: Option<u64>,
}

/// The best physical plan under these terms, within `base`.
pub(super) fn settle(
    solver: &mut Solver,
    terms: Terms,
    goal: Goal,
    base: &Fixed,
    budget: u64,
    start: Option<&dyn Start>,
) -> Result<Settled> {
    let problem = Problem { terms, directions: &base.own, rounded: base.rounded, goal };
    let found = |attempt: Attempt| {
        let bound = attempt.standing.bound;
        Settled::Plan(Box::new(Physical { bound, directions: base.clone(), attempt }))
    };
    let Some(mut root) = solver.attempt(&problem, start)? else { return Ok(Settled::Impossible) };
    let is_physical = root.overlaps.iter().all(|overlap| overlap.1.mixed() == 0.0) && root.undecided == 0;
    if (root.end != End::Tempted && is_physical) || solver.monitor.is_spent(0) || root.end == End::Stalled {
        return Ok(found(root));
    }
    if root.end == End::Tempted {
        let goal = Goal { patience: goal.patience.min(4 * SEARCH_PATIENCE), ..goal };
        let relaxation = Problem { terms: Terms { relaxed: true, ..terms }, goal, ..problem };
        match solver.attempt(&relaxation, Some(&root.plan))? {
            None => return Ok(Settled::Impossible),
            Some(relaxed) if relaxed.end == End::Spent => {
                return Ok(found(Attempt { end: End::Spent, ..root }));
            }
            Some(relaxed) => root = relaxed,
        }
    }
    let mut search = Search::new(solver, terms, goal, budget, &root);
    let bound = search.run(&root, base)?;
    Ok(match search.polish()? {
        Some((attempt, directions)) => Settled::Plan(Box::new(Physical { attempt, directions, bound })),
        None if bound == f64::INFINITY => Settled::Impossible,
        None if solver.monitor.is_spent(0) => found(Attempt { end: End::Spent, ..root }),
        None => Settled::Unknown,
    })
}
