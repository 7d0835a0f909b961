//! The nearest plan for a case that no plan meets.
//!
//! This is lexicographic minimisation by exact penalties. One solve for each kind of sacrifice, the gravest
//! first, finds the least of it. Later solves keep that least by a penalty, which is raised if it proves too
//! low. The last solve minds the cost.

use super::modes::{FULL_SEARCH, Fixed, Physical, Settled, settle};
use crate::devices::{Cap, HasBehaviour, Terms, committable};
use crate::engine::{End, Goal, NEGLIGIBLE, Result, SolveError, Solver, Standing, is_stated};

/// How much dearer each kind of sacrifice is than the next at first, and by what that is raised.
const PRECEDENCE: f64 = 16.0;
const RAISE: f64 = 10.0;
/// The most solves for one kind, each after a penalty was raised or a limit was let go.
const MOST_TRIES: usize = 7;
/// A later solve may add this share to an earlier sacrifice.
const CREEP: f64 = 5e-4;
/// A sacrifice of up to this many allowed violations cannot be told from none.
const NOISE: f64 = 3.0;
/// The gap of a solve for one sacrifice alone, and of one in which graver ones have their penalties too.
const GAP_ALONE: f64 = 1e-4;
const GAP_BELOW_OTHERS: f64 = 1e-5;
/// The most iterations of a solve that only refines a usable plan.
const PATIENCE: u64 = 10_000;
/// A nearest plan takes many solves, so each gets a small part of the search over directions.
const SHORT_SEARCH: u64 = FULL_SEARCH / 20;

#[derive(Clone, Copy, PartialEq)]
enum Sacrifice {
    Demand,
    Emissions,
    Targets,
    Reserve,
}

impl Sacrifice {
    fn price(self, terms: &mut Terms) -> &mut Option<f64> {
        match self {
            Self::Demand => &mut terms.demand,
            Self::Emissions => &mut terms.emissions,
            Self::Targets => &mut terms.targets,
            Self::Reserve => &mut terms.reserve,
        }
    }

    /// As power, summed over the steps.
    fn amount(self, standing: &Standing) -> f64 {
        match self {
            Self::Demand => standing.tally.unserved,
            Self::Emissions => standing.misses.given_up[Cap::Emissions as usize] * self.unit(standing),
            Self::Targets => standing.tally.missed_targets,
            Self::Reserve => standing.misses.given_up[Cap::Reserve as usize],
        }
    }

    /// The power that one unit of it stands for.
    fn unit(self, standing: &Standing) -> f64 {
        if self == Self::Emissions && standing.floors.dirtiest > 0.0 {
            1.0 / standing.floors.dirtiest
        } else {
            1.0
        }
    }
}

/// A kind of sacrifice whose least amount is known.
struct Level {
    kind: Sacrifice,
    least: f64,
    /// None of it is needed, so it is a firm limit again.
    is_firm: bool,
    /// How much dearer it is than the next level that is not firm.
    precedence: f64,
}

pub(super) struct Nearest {
    pub physical: Box<Physical>,
    /// A bound has shown that something must be given up.
    pub is_proven: bool,
}

struct Lexicographic<'s, 'a, 'o> {
    solver: &'s mut Solver<'a, 'o>,
    /// Every kind that has no level yet is free in these.
    terms: Terms,
    levels: Vec<Level>,
    /// The last plan, and the price of the gravest sacrifice in it.
    last: Option<(Box<Physical>, f64)>,
}

/// Unless `is_known` says that the case is infeasible, stops short of the cost if nothing proves it.
pub(super) fn nearest(solver: &mut Solver, is_known: bool) -> Result<Nearest> {
    let case = solver.case;
    let has_targets = !case.nodes.is_empty()
        || case.agents.iter().any(|agent| agent.outline().keeps_energy())
        || committable(case).next().is_some();
    let kinds = [
        (Sacrifice::Demand, true),
        (Sacrifice::Emissions, is_stated(case, Cap::Emissions)),
        (Sacrifice::Targets, has_targets),
        (Sacrifice::Reserve, is_stated(case, Cap::Reserve)),
    ];
    let free = Some(0.0);
    let terms =
        Terms { money: 0.0, demand: free, emissions: free, targets: free, reserve: free, ..Terms::FIRM };
    let mut order = Lexicographic { solver, terms, levels: Vec::new(), last: None };
    let (mut is_proven, mut goes_on) = (false, true);
    for (kind, _) in kinds.into_iter().filter(|kind| kind.1) {
        // A bound under directions that an earlier solve has fixed proves nothing about the case.
        let is_free = order.last.as_ref().is_none_or(|last| last.0.modes.unswitched(case).rounded.is_none());
        goes_on = order.minimise(Some(kind))?;
        let Some((last, _)) = order.last.as_ref().filter(|_| goes_on) else { break };
        let (least, slack) = (kind.amount(&last.attempt.standing), last.attempt.standing.slack);
        is_proven |= is_free && last.bound > NEGLIGIBLE * slack;
        order.levels.push(Level {
            kind,
            least,
            is_firm: least <= NOISE * slack && last.bound <= NEGLIGIBLE * slack || least == 0.0,
            precedence: PRECEDENCE,
        });
    }
    if goes_on && (is_known || is_proven) {
        order.minimise(None)?;
    }
    let (physical, _) =
        order.last.ok_or_else(|| SolveError::Failed("no plan keeps the physical limits".into()))?;
    Ok(Nearest { physical, is_proven })
}

impl Lexicographic<'_, '_, '_> {
    /// The terms that minimise a kind of sacrifice, or the cost, and the price of the gravest kind.
    fn terms(&self, kind: Option<Sacrifice>, unit: f64) -> (Terms, f64) {
        let (mut terms, mut price) = (self.terms, unit);
        let unit =
            |kind: Sacrifice| self.last.as_ref().map_or(1.0, |last| kind.unit(&last.0.attempt.standing));
        match kind {
            Some(kind) => *kind.price(&mut terms) = Some(unit(kind)),
            None => terms.money = 1.0,
        }
        for level in self.levels.iter().rev() {
            if !level.is_firm {
                price *= level.precedence;
            }
            *level.kind.price(&mut terms) = (!level.is_firm).then_some(price * unit(level.kind));
        }
        (terms, price)
    }

    /// False if no further solve should follow.
    fn minimise(&mut self, kind: Option<Sacrifice>) -> Result<bool> {
        let unit = match kind {
            Some(_) => 1.0,
            None => self.solver.steepest_cost(Terms { money: 1.0, ..self.terms })?,
        };
        for _ in 0..MOST_TRIES {
            if self.last.is_some() && self.solver.monitor.is_spent(0) {
                break;
            }
            let (terms, price) = self.terms(kind, unit);
            let Settled::Plan(found) = self.solve(terms, price)? else {
                if !self.let_go() {
                    break;
                }
                continue;
            };
            let (end, standing) = (found.attempt.end, found.attempt.standing);
            if self.last.is_some() && standing.misses.violation > standing.slack {
                break;
            }
            let has_crept = |level: &&mut Level| {
                level.kind.amount(&standing) > level.least * (1.0 + CREEP) + NOISE * standing.slack
            };
            if self.levels.iter_mut().filter(has_crept).map(|level| level.precedence *= RAISE).count() == 0 {
                self.last = Some((found, price));
                return Ok(end != End::Spent);
            }
        }
        Ok(false)
    }

    /// Allows more after a solve that had no plan. False if nothing is left to allow.
    fn let_go(&mut self) -> bool {
        // What seemed not to be needed is, by less than the tolerance.
        if self.levels.iter().any(|level| level.is_firm) {
            self.levels.iter_mut().for_each(|level| level.is_firm = false);
            return true;
        }
        let last_resorts = [&mut self.terms.ceilings_yield, &mut self.terms.lines_yield];
        last_resorts.into_iter().find(|yields| !**yields).map(|yields| *yields = true).is_some()
    }

    fn solve(&mut self, terms: Terms, price: f64) -> Result<Settled> {
        let tolerance = self.solver.case.solver.tolerance;
        let is_alone = terms.money == 0.0 && self.levels.iter().all(|level| level.is_firm);
        let goal = Goal {
            limits: tolerance,
            gap: if is_alone { tolerance.max(GAP_ALONE) } else { tolerance.max(GAP_BELOW_OTHERS) },
            slack_price: if terms.money == 0.0 { price } else { 0.0 },
            cutoff: f64::INFINITY,
            patience: if self.last.is_some() { PATIENCE } else { u64::MAX },
        };
        let Some((last, last_price)) = &self.last else {
            return settle(self.solver, terms, goal, &Fixed::default(), SHORT_SEARCH, None);
        };
        let mut start = last.attempt.plan.clone();
        start.prices.iter_mut().for_each(|own| *own *= price / last_price);
        start.step_scale = 0.0;
        settle(self.solver, terms, goal, &last.modes.unswitched(self.solver.case), SHORT_SEARCH, Some(&start))
    }
}
