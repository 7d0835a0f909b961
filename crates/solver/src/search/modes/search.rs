//! What every search over modes does: it keeps an incumbent, rounds, and branches. Each of its points is one
//! more run of Pro-DUCA, started from its neighbour.

use super::{Fixed, switching};
use crate::devices::{HasBehaviour, Mode, Overlap, Rounding, Terms, committable};
use crate::engine::{Attempt, End, Goal, Modes, Problem, Result, Solver, Standing};

/// The accuracy of the search's own solves, and the most iterations of each.
pub(super) const SEARCH_TOLERANCE: f64 = 1e-4;
pub(super) const SEARCH_PATIENCE: u64 = 1500;

/// The search stops at this gap, relative to the sum of absolute costs.
pub(super) const GOOD_ENOUGH: f64 = 4e-3;

/// Fixing directions can tempt a store elsewhere. This bounds how often that is rounded too.
const MOST_ROUNDINGS: usize = 12;
/// Up to this many agents × steps, the search can afford the full accuracy.
const SMALL: usize = 400;
/// What an iteration costs beside its agents' steps, in the units of the budget.
const OVERHEAD: usize = 100;
const POLISH_PATIENCE: u64 = 20 * SEARCH_PATIENCE;

pub(super) struct Search<'s, 'a, 'o> {
    pub solver: &'s mut Solver<'a, 'o>,
    pub terms: Terms,
    pub goal: Goal,
    /// The iteration count at which the budget ends.
    last_iteration: u64,
    pub turnover: f64,
    /// The best physical plan so far.
    pub incumbent: Option<(Attempt, Fixed)>,
    /// By how much another plan must be cheaper to replace it.
    pub head_start: f64,
    switches: bool,
}

impl<'s, 'a, 'o> Search<'s, 'a, 'o> {
    pub fn new(
        solver: &'s mut Solver<'a, 'o>,
        terms: Terms,
        goal: Goal,
        budget: u64,
        root: &Attempt,
    ) -> Self {
        let (case, turnover) = (solver.case, root.standing.tally.turnover);
        let switched = committable(case).count();
        let choosers = switched + case.agents.iter().filter(|agent| agent.outline().has_directions).count();
        let last_iteration =
            solver.monitor.iterations + budget / (choosers * case.horizon.steps + OVERHEAD) as u64;
        Self {
            solver,
            terms,
            goal,
            last_iteration,
            turnover,
            incumbent: None,
            head_start: 0.0,
            switches: switched > 0,
        }
    }

    /// Where an agent is on in the incumbent.
    pub fn pattern(&self, agent: usize) -> Option<Vec<bool>> {
        Some(self.incumbent.as_ref()?.1.own.of(agent).iter().map(|mode| mode.is_on()).collect())
    }

    /// What another plan must cost less than.
    pub fn cost(&self) -> f64 {
        self.incumbent.as_ref().map_or(f64::INFINITY, |best| best.0.standing.tally.cost - self.head_start)
    }

    /// Less than this is no improvement.
    pub fn least_gain(&self) -> f64 {
        SEARCH_TOLERANCE * self.turnover
    }

    pub fn is_within(&self, bound: f64, gap: f64) -> bool {
        let allowed = |Standing { tally, slack, .. }: &Standing| {
            f64::max(gap * tally.turnover, self.goal.slack_price * slack)
        };
        self.cost() - bound <= self.incumbent.as_ref().map_or(0.0, |best| allowed(&best.0.standing))
    }

    pub fn is_spent(&self) -> bool {
        // Without any pattern, even the nearest plan would be far off.
        let grace = if self.switches && self.incumbent.is_none() { POLISH_PATIENCE } else { 0 };
        self.solver.monitor.iterations >= self.last_iteration + grace || self.solver.monitor.is_spent(0)
    }

    /// The goal of a solve within the search.
    pub fn rough(&self) -> Goal {
        let is_small = self.solver.case.horizon.steps * self.solver.case.agents.len() <= SMALL;
        let tolerance = if is_small { 0.0 } else { SEARCH_TOLERANCE };
        Goal {
            // An incumbent with switches must be fit to follow if time runs out.
            limits: self.goal.limits.max(if self.switches { 0.0 } else { tolerance }),
            gap: self.goal.gap.max(tolerance),
            patience: SEARCH_PATIENCE,
            cutoff: self.cost(),
            ..self.goal
        }
    }

    /// The overlaps that are more than noise.
    pub fn open(attempt: &Attempt) -> impl Iterator<Item = &(usize, Overlap)> {
        attempt.overlaps.iter().filter(|overlap| overlap.1.mixed() > attempt.standing.slack)
    }

    pub fn solve(
        &mut self,
        fixed: &Fixed,
        relaxed: bool,
        goal: Goal,
        from: &Attempt,
    ) -> Result<Option<Attempt>> {
        let terms = Terms { relaxed, ..self.terms };
        let problem = Problem { terms, modes: &fixed.own, rounded: fixed.rounded, goal };
        self.solver.attempt(&problem, Some(&from.plan))
    }

    fn rounded(&self, attempt: &Attempt, fixed: &Fixed) -> Fixed {
        let own = fixed.own.with_rounded(&attempt.overlaps, self.solver.case);
        Fixed { own, rounded: Some(attempt.plan.attempt) }
    }

    /// Rounds all of a relaxed plan's overlaps at once.
    pub fn round(&mut self, relaxed: &Attempt, fixed: &Fixed) -> Result<()> {
        self.complete(relaxed, self.rounded(relaxed, fixed), self.rough())
    }

    /// Solves for a physical plan, fixing the further directions that tempt a store on the way, and
    /// keeps it if it beats the goal's cutoff.
    pub fn complete(&mut self, from: &Attempt, mut fixed: Fixed, goal: Goal) -> Result<()> {
        let mut last = None;
        for _ in 0..MOST_ROUNDINGS {
            if self.solver.monitor.is_spent(0) {
                break;
            }
            let Some(attempt) = self.solve(&fixed, false, goal, last.as_ref().unwrap_or(from))? else {
                break;
            };
            // A converter that has been kept to one way in some steps may run both ways in others.
            let is_mixed = matches!(attempt.end, End::Solved | End::Stalled)
                && (attempt.is_mixed() || attempt.undecided > 0);
            if attempt.end != End::Tempted && !is_mixed {
                let holds = attempt.standing.misses.violation <= attempt.standing.slack;
                if holds && attempt.standing.tally.cost < goal.cutoff {
                    // The nodes remember the modes that this attempt had.
                    fixed.rounded = if self.solver.remotes.is_empty() {
                        fixed.rounded
                    } else {
                        Some(attempt.plan.attempt)
                    };
                    (self.incumbent, self.head_start) = (Some((attempt, fixed)), 0.0);
                }
                break;
            }
            fixed = self.rounded(&attempt, &fixed);
            last = Some(attempt);
        }
        Ok(())
    }

    /// Rounds along time, or if that gives no plan, to each step's net power.
    pub fn round_somehow(&mut self, root: &Attempt, base: &Fixed) -> Result<()> {
        self.round(root, base)?;
        if self.incumbent.is_some() {
            return Ok(());
        }
        let net = Fixed { own: base.own.with_net(&root.overlaps), rounded: Some(root.plan.attempt) };
        self.complete(root, net, self.rough())
    }

    /// All modes rounded from a relaxed plan, with each agent that switches choosing its own pattern.
    pub fn chosen(&self, relaxed: &Attempt, fixed: &Fixed, rounding: Rounding) -> Option<Fixed> {
        let (case, draft) = (self.solver.case, self.solver.draft(&self.terms, &fixed.own));
        let own =
            fixed.own.with_chosen((case, draft), (&relaxed.plan.power, relaxed.plan.market()), rounding)?;
        let chosen = Fixed { own, ..*fixed };
        Some(if relaxed.overlaps.is_empty() { chosen } else { self.rounded(relaxed, &chosen) })
    }

    /// Solves with a change to the incumbent's modes. Returns whether that has paid, and taken its place.
    pub fn try_change(&mut self, change: impl FnOnce(&Modes) -> Option<Modes>) -> Result<bool> {
        let goal = Goal { cutoff: self.cost() - self.least_gain(), ..self.rough() };
        let Some((best, fixed)) = self.incumbent.take() else { return Ok(false) };
        if let Some(own) = change(&fixed.own) {
            self.complete(&best, Fixed { own, ..fixed }, goal)?;
        }
        let has_paid = self.incumbent.is_some();
        self.incumbent.get_or_insert((best, fixed));
        Ok(has_paid)
    }

    /// The agent and step to branch on, and the mode to try first.
    fn choice(&self, here: &Attempt, fixed: &Fixed) -> Option<(usize, usize, Mode)> {
        switching::first_free(self, here, fixed).or_else(|| {
            let (agent, overlap) = Self::open(here).max_by(|a, b| a.1.mixed().total_cmp(&b.1.mixed()))?;
            Some((*agent, overlap.step, if overlap.share < 0.5 { Mode::Draw } else { Mode::Supply }))
        })
    }

    /// Branch and bound below a relaxed plan, depth first, with at most `solves` solves. Returns a
    /// bound on every physical plan within `fixed`.
    pub fn branch(&mut self, here: &Attempt, fixed: &Fixed, gap: f64, solves: &mut u32) -> Result<f64> {
        let bound = here.standing.bound;
        if self.is_within(bound, gap) || here.end == End::Beaten {
            return Ok(bound);
        }
        let Some((agent, step, first)) = self.choice(here, fixed) else {
            // A pattern is met only once, so one that is slow to converge must not be passed over.
            let patience = if self.switches { POLISH_PATIENCE } else { SEARCH_PATIENCE };
            self.complete(here, self.rounded(here, fixed), Goal { patience, ..self.rough() })?;
            return Ok(bound);
        };
        let mut least = f64::INFINITY;
        for mode in [first, first.opposite()] {
            if *solves == 0 || self.is_spent() {
                return Ok(bound);
            }
            *solves -= 1;
            let mut child = Fixed { own: fixed.own.clone(), rounded: None };
            child.own.fix(agent, step, mode);
            if let Some(attempt) = self.solve(&child, true, self.rough(), here)? {
                least = least.min(self.branch(&attempt, &child, gap, solves)?);
            }
        }
        Ok(least.max(bound))
    }

    /// Brings the best plan to the full accuracy.
    pub fn polish(mut self) -> Result<Option<(Attempt, Fixed)>> {
        let is_rough = self.rough().limits > self.goal.limits || self.rough().gap > self.goal.gap;
        let Some((rough, fixed)) = self.incumbent.take() else { return Ok(None) };
        if is_rough || rough.end != End::Solved {
            let goal = Goal { patience: self.goal.patience.min(POLISH_PATIENCE), ..self.goal };
            self.complete(&rough, fixed.clone(), goal)?;
        }
        // Whether this is good enough to be called feasible is for the audit to say.
        let (mut attempt, fixed) = self.incumbent.unwrap_or((rough, fixed));
        attempt.end =
            if self.solver.monitor.is_spent(0) && !self.switches { End::Spent } else { End::Solved };
        Ok(Some((attempt, fixed)))
    }
}
