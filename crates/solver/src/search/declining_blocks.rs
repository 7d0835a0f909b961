//! Declining blocks: tiers whose price is below 0.
//!
//! They make a tariff concave. Such a tariff is the least of several convex ones, one for each choice of the blocks
//! that the schedule passes. So each choice is solved by itself. The cheapest of their schedules is the optimum, and
//! the least of their lower bounds is a bound.

use std::collections::BTreeSet;

use crate::engine::Result;
use crate::outcome::{Outcome, Status};
use ducagrid_model::{Case, Grid, OfKind};

/// The most choices that are solved. If there are more, a local search picks some, and nothing is proven.
const MOST_CHOICES: usize = 16;

/// The declining blocks of one meter, in the order in which they are passed.
struct Ladder {
    agent: usize,
    meter: Meter,
    thresholds: Vec<f64>,
}

enum Meter {
    /// The index of a demand charge.
    Demand(usize),
    /// The indices of energy tiers with one window, in the ladder's order.
    Energy(Vec<usize>),
}

/// By ladder, how many of its blocks are passed.
type Choice = Vec<usize>;

fn ladders(case: &Case) -> Vec<Ladder> {
    let mut ladders = Vec::new();
    for (agent, grid) in case.all_of_kind::<Grid>() {
        for (index, charge) in grid.charges().enumerate() {
            let declining = charge.open_tiers().filter(|tier| tier.price < 0.0);
            let mut thresholds: Vec<f64> = declining.map(|tier| tier.above).collect();
            thresholds.sort_by(f64::total_cmp);
            ladders.push(Ladder { agent, meter: Meter::Demand(index), thresholds });
        }
        let tiers = &grid.tiers;
        let is_declining = |index: &usize| tiers[*index].price < 0.0 && tiers[*index].allowance() > 0.0;
        let mut left: Vec<usize> = (0..tiers.len()).filter(is_declining).collect();
        left.sort_by(|a, b| tiers[*a].allowance().total_cmp(&tiers[*b].allowance()));
        while let Some(&first) = left.first() {
            let alike: Vec<usize>;
            (alike, left) = left.iter().partition(|index| tiers[**index].window == tiers[first].window);
            let thresholds = alike.iter().map(|index| tiers[*index].allowance()).collect();
            ladders.push(Ladder { agent, meter: Meter::Energy(alike), thresholds });
        }
    }
    ladders.retain(|ladder| !ladder.thresholds.is_empty());
    ladders
}

/// Whether `case` has a declining block that is not passed yet.
pub fn has_any(case: &Case) -> bool {
    !ladders(case).is_empty()
}

fn grid(case: &Case, agent: usize) -> &Grid {
    Grid::of(&case.agents[agent].kind).expect("a ladder belongs to a grid connection")
}

impl Ladder {
    /// Makes its part of `tariff` convex, as if `passed` blocks were passed. Returns the money that the new tariff
    /// leaves out. With that, it is never below the true one.
    fn fix(&self, tariff: &mut Grid, passed: usize) -> f64 {
        match &self.meter {
            Meter::Demand(index) => {
                let charge = tariff.charges_mut().nth(*index).expect("the ladder was made from it");
                let level = self.thresholds[..passed].last().copied().unwrap_or(charge.already_reached);
                let left_out = charge.bill(level) - charge.bill(charge.already_reached);
                charge.already_reached = level;
                charge.tiers.retain(|tier| tier.price >= 0.0 || tier.above <= level);
                left_out
            }
            Meter::Energy(indices) => {
                let mut left_out = 0.0;
                for (rank, index) in indices.iter().enumerate() {
                    let tier = &mut tariff.tiers[*index];
                    tier.price = if rank < passed { tier.price } else { 0.0 };
                    left_out -= tier.price * tier.allowance();
                    tier.already_used = tier.above;
                }
                left_out
            }
        }
    }

    /// How many of its blocks a schedule passes.
    fn passed(&self, case: &Case, outcome: &Outcome) -> usize {
        let (grid, power) = (grid(case, self.agent), &outcome.agents[self.agent].power);
        let reached = match &self.meter {
            Meter::Demand(index) => {
                grid.charges().nth(*index).map_or(0.0, |charge| charge.peak(&case.horizon, power))
            }
            Meter::Energy(indices) => grid.tiers[indices[0]].used(&case.horizon, power),
        };
        self.thresholds.partition_point(|threshold| *threshold < reached)
    }
}

/// Every choice, unless there are too many.
fn all_choices(ladders: &[Ladder]) -> Option<Vec<Choice>> {
    ladders.iter().try_fold(vec![Choice::new()], |choices, ladder| {
        let longer = |choice: &Choice| {
            (0..=ladder.thresholds.len()).map(|passed| [&choice[..], &[passed]].concat()).collect::<Vec<_>>()
        };
        Some(choices.iter().flat_map(longer).collect::<Vec<_>>())
            .filter(|choices| choices.len() <= MOST_CHOICES)
    })
}

/// The result of one choice, with the costs of the true tariff. Its bound holds only for that choice.
fn solve_choice(
    case: &Case,
    (ladders, choice): (&[Ladder], &Choice),
    solve_convex: &mut impl FnMut(&Case) -> Result<Outcome>,
) -> Result<Outcome> {
    let (mut convex, mut left_out) = (case.clone(), 0.0);
    for (ladder, passed) in ladders.iter().zip(choice) {
        left_out += Grid::of_mut(&mut convex.agents[ladder.agent].kind)
            .map_or(0.0, |tariff| ladder.fix(tariff, *passed));
    }
    let mut outcome = solve_convex(&convex)?;
    for (agent, tariff) in case.all_of_kind::<Grid>() {
        let plan = &mut outcome.agents[agent];
        let [as_billed, as_solved] =
            [tariff, grid(&convex, agent)].map(|grid| grid.surcharges(&case.horizon, &plan.power));
        plan.cost += as_billed - as_solved;
        outcome.cost += as_billed - as_solved;
    }
    outcome.lower_bound = outcome.lower_bound.map(|bound| bound + left_out);
    outcome.solver.history.iter_mut().for_each(|progress| progress.cost += left_out);
    Ok(outcome)
}

/// Solves a case with declining blocks, by `solve_convex` for cases without any.
pub fn solve(case: &Case, mut solve_convex: impl FnMut(&Case) -> Result<Outcome>) -> Result<Outcome> {
    let ladders = ladders(case);
    // Nodes take part in one solve only. It passes no block, which is never dearer than a tariff without any.
    let most = if case.nodes.is_empty() { MOST_CHOICES } else { 1 };
    let all = all_choices(&ladders).filter(|all| all.len() <= most);
    let is_exhaustive = all.is_some();
    let extremes =
        || vec![vec![0; ladders.len()], ladders.iter().map(|ladder| ladder.thresholds.len()).collect()];
    let (mut waiting, mut solved) = (BTreeSet::from_iter(all.unwrap_or_else(extremes)), Vec::new());
    while let Some(choice) = waiting.pop_first().filter(|_| solved.len() < most) {
        let outcome = solve_choice(case, (&ladders, &choice), &mut solve_convex)?;
        let passed: Choice = ladders.iter().map(|ladder| ladder.passed(case, &outcome)).collect();
        solved.push((choice, outcome));
        waiting.extend(solved.iter().all(|(tried, _)| *tried != passed).then_some(passed));
    }

    // Of two results with one cost, the one whose choice is true of its schedule has the right prices.
    let rank = |(choice, outcome): &(Choice, Outcome)| {
        let is_untrue =
            ladders.iter().zip(choice).any(|(ladder, passed)| ladder.passed(case, outcome) != *passed);
        (
            outcome.status == Status::NotConverged,
            outcome.cost + f64::from(is_untrue) * case.solver.tolerance * outcome.cost.abs(),
        )
    };
    let cheapest = (0..solved.len())
        .reduce(|best, next| if rank(&solved[next]) < rank(&solved[best]) { next } else { best });
    let mut best = solved[cheapest.expect("there is always a choice")].1.clone();
    let outcomes = || solved.iter().map(|(_, outcome)| outcome);
    let bound = outcomes().try_fold(best.cost, |least, outcome| Some(least.min(outcome.lower_bound?)));
    let is_settled =
        |outcome: &Outcome| outcome.status == Status::Optimal || outcome.lower_bound >= Some(best.cost);
    best.lower_bound = bound.filter(|_| is_exhaustive);
    if best.status.keeps_limits() && !(is_exhaustive && outcomes().all(is_settled)) {
        best.state_bound(best.lower_bound);
        best.status = Status::Feasible;
    }
    best.solver.iterations = outcomes().map(|outcome| outcome.solver.iterations).sum();
    best.solver.seconds = outcomes().map(|outcome| outcome.solver.seconds).sum();
    Ok(best)
}
