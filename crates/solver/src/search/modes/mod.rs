//! The rules that are not convex: an agent that switches is on or off, no store charges and discharges in
//! one step, no tie imports and exports, and no converter runs both ways.
//!
//! The last three matter only where a price is negative, power must be dumped, or export pays more than import
//! costs. The convex relaxation gives a first bound. One search over all these modes gives the plan.

mod directions;
mod edges;
mod guided;
mod peak;
mod search;
mod switching;
mod with_nodes;

use super::untangle::untangle;
use crate::devices::{Terms, committable};
use crate::engine::{Attempt, End, Goal, Modes, Problem, Result, Solver, Start};
use ducagrid_model::Case;
use search::{SEARCH_PATIENCE, Search};

/// The search's budget, in iterations times the steps of all stores and ties. It counts work and not
/// time, so that a case always gives the same plan.
pub(super) const FULL_SEARCH: u64 = 60_000_000;

/// Within this factor of the tolerance, a relaxation keeps the limits well enough to be rounded.
const ROUGHLY_KEPT: f64 = 1000.0;

pub(super) enum Settled {
    /// Proven to have no physical plan.
    Impossible,
    /// No physical plan was found, nor proven not to exist.
    Unknown,
    Plan(Box<Physical>),
}

pub(super) struct Physical {
    pub attempt: Attempt,
    pub modes: Fixed,
    /// On the cost of every physical plan within the directions that were given.
    pub bound: f64,
}

/// The directions that are fixed, here and on the nodes.
#[derive(Clone, Default)]
pub(super) struct Fixed {
    pub own: Modes,
    /// The attempt whose overlaps the nodes round.
    pub rounded: Option<u64>,
}

impl Fixed {
    /// Without the patterns of on and off.
    pub fn unswitched(&self, case: &Case) -> Self {
        let mut freed = self.clone();
        committable(case).for_each(|agent| freed.own.free(agent));
        freed.rounded = freed.rounded.filter(|_| !case.nodes.is_empty() || !freed.own.is_empty());
        freed
    }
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
    let problem = Problem { terms, modes: &base.own, rounded: base.rounded, goal };
    let found = |attempt: Attempt| {
        let bound = attempt.standing.bound;
        Settled::Plan(Box::new(Physical { bound, modes: base.clone(), attempt }))
    };
    let Some(mut root) = solver.attempt(&problem, start)? else { return Ok(Settled::Impossible) };
    let is_whole = base.own.is_complete(solver.case);
    let is_physical = !root.is_mixed() && root.undecided == 0;
    // A relaxation that keeps the limits is a good enough start for a search, also with its gap still open.
    let is_stalled = root.end == End::Stalled && (is_whole || root.standing.distances().0 > ROUGHLY_KEPT);
    if (root.end != End::Tempted && is_physical && is_whole) || solver.monitor.is_spent(0) || is_stalled {
        return Ok(found(root));
    }
    if is_whole
        && solver.remotes.is_empty()
        && let Some((attempt, bound)) = untangle(solver, &problem, &root)?
    {
        // These directions cost nothing, so no later solve need keep them.
        return Ok(Settled::Plan(Box::new(Physical { attempt, modes: base.clone(), bound })));
    }
    // Unless a store is tempted, what the nodes leave undecided is on and off.
    let has_patterns = !is_whole || root.end != End::Tempted && root.undecided > 0;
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
    let bound = if !search.solver.remotes.is_empty() {
        with_nodes::run(&mut search, &root, base, has_patterns)?;
        root.standing.bound
    } else if is_whole {
        directions::run(&mut search, &root, base)?
    } else {
        switching::run(&mut search, &root, base, start)?
    };
    Ok(match search.polish()? {
        Some((attempt, modes)) => Settled::Plan(Box::new(Physical { attempt, modes, bound })),
        None if bound == f64::INFINITY => Settled::Impossible,
        None if solver.monitor.is_spent(0) => found(Attempt { end: End::Spent, ..root }),
        None if has_no_pattern(solver, &terms, base) => Settled::Impossible,
        None => Settled::Unknown,
    })
}

fn has_no_pattern(solver: &Solver, terms: &Terms, base: &Fixed) -> bool {
    solver
        .draft(terms, &base.own)
        .parts
        .iter()
        .flat_map(|parts| &parts.device)
        .any(|device| device.has_no_pattern())
}
