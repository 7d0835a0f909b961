//! The search over directions: rounding, branch and bound, a dive, and then improving the incumbent by local
//! search and within windows. Each of its points is one more run of Pro-DUCA, started from its neighbour.

use super::{Fixed, edges};
use super::guided::guide;
use crate::devices::{Mode, Overlap, Rounding, Terms};
use crate::engine::{Attempt, Change, End, Goal, Problem, Result, Solver, Start};

/// The accuracy of the search's own solves, and the most iterations of each.
const SEARCH_TOLERANCE: f64 = 1e-4;
pub(super) const SEARCH_PATIENCE: u64 = 1500;

/// The search stops at this gap, relative to the sum of absolute costs.
pub(super) const GOOD_ENOUGH: f64 = 4e-3;

/// The changes that are tried at each step of a tie.
const CHANGES: [Change; 9] = [
    Change::Turn,
    Change::Later(2),
    Change::Later(3),
    Change::Earlier(3),
    Change::Later(6),
    Change::Earlier(6),
    Change::Later(14),
    Change::Earlier(14),
    Change::Reverse(8),
];

/// Up to this many overlaps, branch and bound comes first, with at most so many solves.
const FEW_OVERLAPS: usize = 24;
const MOST_BRANCHES: u32 = 400;
const FEW_SWITCHES: usize = 36;
const MOST_SWITCH_BRANCHES: u32 = 20_000;
/// A dive takes about this many solves to round all steps.
const DIVE_DEPTH: usize = 40;
/// The widths of the windows in steps, how often they are gone through, and the gap that ends one's search.
const WINDOWS: [usize; 3] = [6, 10, 16];
const SWEEPS: usize = 3;
const WINDOW_GAP: f64 = 3.0 * SEARCH_TOLERANCE;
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
    incumbent: Option<(Attempt, Fixed)>,
}

impl<'s, 'a, 'o> Search<'s, 'a, 'o> {
    pub fn new(
        solver: &'s mut Solver<'a, 'o>,
        terms: Terms,
        goal: Goal,
        budget: u64,
        root: &Attempt,
    ) -> Self {
        let choosers = solver.case.agents.iter().filter(|agent| agent.outline().has_directions).count();
        let last_iteration =
            solver.monitor.iterations + budget / (choosers * solver.case.horizon.steps + OVERHEAD) as u64;
        Self { solver, terms, goal, last_iteration, turnover: root.standing.tally.turnover, incumbent: None }
    }

    /// Looks for plans, and returns the best bound that it has proven.
    pub fn run(&mut self, root: &Attempt, base: &Fixed, start: Option<&dyn Start>) -> Result<f64> {
        let (mut bound, switches) = (root.standing.bound, !base.own.is_complete(self.solver.case));
        // The nodes keep their choices to themselves, so there is nothing to branch on. Each time that they
        // are asked, they round in another way.
        let is_alone = self.solver.remotes.is_empty();
        if is_alone && switches {
            if guide(self, root, base, &mut bound)? || bound == f64::INFINITY {
                return self.prove(root, base, bound);
            }
            if !self.is_within(bound, GOOD_ENOUGH) { self.try_modes(root, base.clone(), bound)?; }
            while self.improve_switches(base, bound)? {}
            return self.prove(root, base, bound);
        }
        self.round(root, base)?;
        if self.incumbent.is_none() {
            let net = Fixed { own: base.own.with_net(&root.overlaps), rounded: Some(root.plan.attempt) };
            self.complete(root, net, self.rough())?;
        }
        if !is_alone {
            return Ok(bound);
        }
        if Self::open(root).count() <= FEW_OVERLAPS && !self.is_within(bound, self.goal.gap) {
            bound = bound.max(self.branch(root, base, self.goal.gap, &mut { MOST_BRANCHES })?);
        }
        if bound < f64::INFINITY && !self.is_within(bound, GOOD_ENOUGH) && guide(self, root, base, &mut bound)? {
            return Ok(bound);
        }
        if bound < f64::INFINITY && !self.is_within(bound, GOOD_ENOUGH) {
            self.dive(root, base)?;
        }
        for width in WINDOWS.repeat(SWEEPS) {
            let before = self.cost();
            self.local_search(base, bound)?;
            self.sweep(base, width, bound)?;
            if width == WINDOWS[2] && before - self.cost() < SEARCH_TOLERANCE * self.turnover {
                break;
            }
        }
        Ok(bound)
    }

    fn prove(&mut self, root: &Attempt, base: &Fixed, bound: f64) -> Result<f64> {
        let case = self.solver.case;
        if case.switched().count() * case.horizon.steps > FEW_SWITCHES || self.is_within(bound, self.goal.gap) {
            return Ok(bound);
        }
        Ok(bound.max(self.branch(root, base, self.goal.gap, &mut { MOST_SWITCH_BRANCHES })?))
    }

    /// Tries other patterns for one agent after another. Returns whether any has paid.
    fn improve_switches(&mut self, base: &Fixed, bound: f64) -> Result<bool> {
        let before = self.cost();
        for agent in self.solver.case.switched() {
            let Some(on) = self.pattern(agent) else { return Ok(false) };
            for on in [edges::shorter(&on), edges::moved(&on), edges::longer(&on)].concat() {
                if self.is_spent() || self.is_within(bound, GOOD_ENOUGH) {
                    return Ok(false);
                }
                let goal = Goal { cutoff: self.cost() - SEARCH_TOLERANCE * self.turnover, ..self.rough() };
                let Some((best, fixed)) = self.incumbent.take() else { return Ok(false) };
                let mut other = fixed.clone();
                other.own.switch(agent, &on);
                self.complete(&best, other, goal)?;
                if self.incumbent.is_some() { break; }
                self.incumbent = Some((best, fixed));
            }
            let Some((best, mut fixed)) = self.incumbent.clone() else { return Ok(false) };
            fixed.own.free(agent);
            self.try_modes(&best, fixed, bound)?;
        }
        Ok(self.cost() < before - SEARCH_TOLERANCE * self.turnover)
    }

    /// Where an agent is on in the incumbent.
    pub fn pattern(&self, agent: usize) -> Option<Vec<bool>> {
        Some(self.incumbent.as_ref()?.1.own.of(agent).iter().map(|mode| *mode == Mode::On).collect())
    }

    /// Solves with these modes. Agents that still lack a pattern choose theirs from the relaxation.
    pub fn try_modes(&mut self, from: &Attempt, fixed: Fixed, bound: f64) -> Result<()> {
        let case = self.solver.case;
        if fixed.own.is_complete(case) {
            return self.complete(from, fixed, self.rough());
        }
        let Some(relaxed) = self.solve(&fixed, false, self.rough(), from)?.filter(|own| own.end != End::Beaten) else { return Ok(()) };
        let mut tried = Vec::new();
        for rounding in Rounding::ALL {
            if self.is_within(bound, GOOD_ENOUGH) || self.is_spent() {
                break;
            }
            let (draft, plan) = (self.solver.draft(&self.terms, &fixed.own), &relaxed.plan);
            let own = fixed.own.with_chosen((case, draft), (&plan.power, plan.market()), rounding, |_| true);
            if let Some(own) = own.filter(|own| !tried.contains(own)) {
                tried.push(own.clone());
                self.complete(&relaxed, Fixed { own: own.with_rounded(&relaxed.overlaps, case), ..fixed }, self.rough())?;
            }
        }
        Ok(())
    }

    pub fn cost(&self) -> f64 {
        self.incumbent.as_ref().map_or(f64::INFINITY, |best| best.0.standing.tally.cost)
    }

    pub fn is_within(&self, bound: f64, gap: f64) -> bool {
        let turnover = self.incumbent.as_ref().map_or(0.0, |best| best.0.standing.tally.turnover);
        self.cost() - bound <= gap * turnover
    }

    pub fn is_spent(&self) -> bool {
        self.solver.monitor.iterations >= self.last_iteration || self.solver.monitor.is_spent(0)
    }

    /// The goal of a solve within the search.
    fn rough(&self) -> Goal {
        let is_small = self.solver.case.horizon.steps * self.solver.case.agents.len() <= SMALL;
        let tolerance = if is_small { 0.0 } else { SEARCH_TOLERANCE };
        Goal {
            limits: self.goal.limits.max(tolerance),
            gap: self.goal.gap.max(tolerance),
            patience: SEARCH_PATIENCE,
            cutoff: self.cost(),
            ..self.goal
        }
    }

    /// The overlaps that are more than noise.
    fn open(attempt: &Attempt) -> impl Iterator<Item = &(usize, Overlap)> {
        attempt.overlaps.iter().filter(|overlap| overlap.1.mixed() > attempt.standing.slack)
    }

    fn solve(&mut self, fixed: &Fixed, relaxed: bool, goal: Goal, from: &Attempt) -> Result<Option<Attempt>> {
        let terms = Terms { relaxed, ..self.terms };
        let problem = Problem { terms, modes: &fixed.own, rounded: fixed.rounded, goal };
        self.solver.attempt(&problem, Some(&from.plan))
    }

    fn rounded(&self, attempt: &Attempt, fixed: &Fixed) -> Fixed {
        let own = fixed.own.with_rounded(&attempt.overlaps, self.solver.case);
        Fixed { own, rounded: Some(attempt.plan.attempt) }
    }

    /// Rounds all of a relaxed plan's overlaps at once.
    fn round(&mut self, relaxed: &Attempt, fixed: &Fixed) -> Result<()> {
        self.complete(relaxed, self.rounded(relaxed, fixed), self.rough())
    }

    /// Solves for a physical plan, fixing the further directions that tempt a store on the way, and
    /// keeps it if it beats the goal's cutoff.
    fn complete(&mut self, from: &Attempt, mut fixed: Fixed, goal: Goal) -> Result<()> {
        let mut last = None;
        for _ in 0..MOST_ROUNDINGS {
            if self.solver.monitor.is_spent(0) {
                break;
            }
            let Some(attempt) = self.solve(&fixed, false, goal, last.as_ref().unwrap_or(from))? else {
                break;
            };
            if attempt.end != End::Tempted {
                let holds = attempt.standing.misses.violation <= attempt.standing.slack;
                if holds && attempt.standing.tally.cost < goal.cutoff {
                    self.incumbent = Some((attempt, fixed));
                }
                break;
            }
            fixed = self.rounded(&attempt, &fixed);
            last = Some(attempt);
        }
        Ok(())
    }

    /// Rounds the earliest overlaps, lets the rest of the plan make up for it, and goes on.
    fn dive(&mut self, root: &Attempt, base: &Fixed) -> Result<()> {
        let steps = |attempt: &Attempt| {
            Self::open(attempt).map(|overlap| overlap.1.step).collect::<std::collections::BTreeSet<_>>()
        };
        let at_once = steps(root).len() / DIVE_DEPTH;
        let (mut fixed, mut last) = (base.clone(), None);
        while !self.is_spent() {
            let here = last.as_ref().unwrap_or(root);
            let Some(until) = steps(here).into_iter().nth(at_once) else { break };
            let early: Vec<_> =
                here.overlaps.iter().filter(|overlap| overlap.1.step <= until).copied().collect();
            let mut next = None;
            for own in [fixed.own.with_rounded(&early, self.solver.case), fixed.own.with_net(&early)] {
                let tried = Fixed { own, rounded: None };
                if next.is_none() && !self.is_spent() {
                    next = self.solve(&tried, true, self.rough(), here)?.map(|attempt| (attempt, tried));
                }
            }
            match next {
                Some((attempt, _)) if attempt.end == End::Beaten => return Ok(()),
                Some(next) => (last, fixed) = (Some(next.0), next.1),
                None => break,
            }
        }
        self.round(last.as_ref().unwrap_or(root), &fixed)
    }

    /// The agent and step to branch on, and the mode to try first. Switches come in the order of time, since
    /// each one settles the steps that it owes.
    fn choice(&self, here: &Attempt, fixed: &Fixed) -> Option<(usize, usize, Mode)> {
        let case = self.solver.case;
        let first_free = |agent: usize| {
            let is_free = |step: &usize| fixed.own.of(agent).get(*step).is_none_or(|mode| *mode == Mode::Free);
            Some(((0..case.horizon.steps).find(is_free)?, agent))
        };
        if let Some((step, agent)) = case.switched().filter_map(first_free).min() {
            return Some((agent, step, Mode::switched(here.plan.power[agent][step].abs() > here.standing.slack)));
        }
        let (agent, overlap) = Self::open(here).max_by(|a, b| a.1.mixed().total_cmp(&b.1.mixed()))?;
        Some((*agent, overlap.step, if overlap.share < 0.5 { Mode::Draw } else { Mode::Supply }))
    }

    /// Branch and bound below a relaxed plan, depth first, with at most `solves` solves. Returns a
    /// bound on every physical plan within `fixed`.
    fn branch(&mut self, here: &Attempt, fixed: &Fixed, gap: f64, solves: &mut u32) -> Result<f64> {
        let bound = here.standing.bound;
        if self.is_within(bound, gap) || here.end == End::Beaten {
            return Ok(bound);
        }
        let Some((agent, step, first)) = self.choice(here, fixed) else {
            self.round(here, fixed)?;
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

    /// Frees one window of the best plan's directions after another, and searches within it.
    fn sweep(&mut self, base: &Fixed, width: usize, bound: f64) -> Result<()> {
        for start in (0..self.solver.case.horizon.steps).step_by(width / 2) {
            let Some((best, fixed)) =
                self.incumbent.as_ref().filter(|_| !self.is_spent() && !self.is_within(bound, GOOD_ENOUGH))
            else {
                break;
            };
            let freed = Fixed { own: fixed.own.with_freed(start..start + width, &base.own), rounded: None };
            if freed.own == fixed.own {
                continue;
            }
            let terms = Terms { relaxed: true, ..self.terms };
            let problem = Problem { terms, modes: &freed.own, rounded: None, goal: self.rough() };
            if let Some(relaxed) = self.solver.attempt(&problem, Some(&best.plan))? {
                self.branch(&relaxed, &freed, WINDOW_GAP, &mut (2 * width as u32))?;
            }
        }
        Ok(())
    }

    /// Tries small changes to the ties' directions, and keeps each that pays. A tie's relaxation is too
    /// loose to tell when it is best to turn, so the windows miss these.
    fn local_search(&mut self, base: &Fixed, bound: f64) -> Result<()> {
        let case = self.solver.case;
        let ties = (0..case.agents.len()).filter(|agent| case.agents[*agent].outline().is_tie());
        for (agent, change) in ties.flat_map(|agent| CHANGES.map(|change| (agent, change))) {
            for step in 0..case.horizon.steps {
                if self.is_spent() || self.is_within(bound, GOOD_ENOUGH) {
                    return Ok(());
                }
                let goal = Goal { cutoff: self.cost() - SEARCH_TOLERANCE * self.turnover, ..self.rough() };
                let Some((best, fixed)) = self.incumbent.take() else { return Ok(()) };
                if let Some(own) = fixed.own.changed(agent, step, change, &base.own) {
                    self.complete(&best, Fixed { own, ..fixed }, goal)?;
                }
                self.incumbent.get_or_insert((best, fixed));
            }
        }
        Ok(())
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
        attempt.end = if self.solver.monitor.is_spent(0) { End::Spent } else { End::Solved };
        Ok(Some((attempt, fixed)))
    }
}
