//! Choosing among commitment patterns of equal cost.
//!
//! Where a start is free, a search may switch a unit on and off for nothing. A second search, with a small price on each start,
//! finds a steadier pattern. The result has the true costs, and the lower bound of the first search.

use crate::devices::HasBehaviour;
use crate::engine::Result;
use crate::outcome::{AgentPlan, Outcome, Status};
use ducagrid_model::{Case, Commitment, FlexibleLoad, OfKind};

/// A start is taken to waste full power for this long, at the mean shadow price.
const START_SECONDS: f64 = 10.0;
/// The second search's tolerance, as a share of the case's. The first may have used nearly all of that.
const TOLERANCE_SHARE: f64 = 0.2;

/// Solves a case by `solve_once`, which may be given a result to start from, and again if its units restart for free.
pub fn solve(
    case: &Case,
    start: Option<&Outcome>,
    mut solve_once: impl FnMut(&Case, Option<&Outcome>) -> Result<Outcome>,
) -> Result<Outcome> {
    let first = solve_once(case, start)?;
    let units = case
        .agents
        .iter()
        .enumerate()
        .filter_map(|(index, agent)| Some((index, agent.behaviour().commitment()?)));
    let free: Vec<(usize, &Commitment)> =
        units.filter(|(_, rules)| rules.start_cost + rules.stop_cost == 0.0).collect();
    let restarts =
        |&(agent, rules): &(usize, &Commitment)| has_restart(case, agent, rules, &first.agents[agent]);
    if !first.status.keeps_limits() || !case.nodes.is_empty() || !free.iter().any(restarts) {
        return Ok(first);
    }
    let (mut priced, mut prices) = (case.clone(), Vec::new());
    priced.solver.tolerance *= TOLERANCE_SHARE;
    for &(agent, _) in &free {
        let at_bus = &first.prices[case.agents[agent].bus];
        let mean_price = at_bus.iter().map(|price| price.abs()).sum::<f64>() / at_bus.len() as f64;
        let price = case.agents[agent].behaviour().size(1.0) * START_SECONDS / 3600.0 * mean_price;
        priced.agents[agent]
            .behaviour_mut()
            .commitment_mut()
            .into_iter()
            .for_each(|rules| rules.start_cost = price);
        prices.push(price);
    }
    let paid = |outcome: &Outcome| -> Vec<f64> {
        let count =
            |(agent, rules): &(usize, &Commitment)| starts(rules, &outcome.agents[*agent]).count() as f64;
        free.iter().zip(&prices).map(|(unit, price)| price * count(unit)).collect()
    };
    let mut steady = solve_once(&priced, start)?;
    if !steady.status.keeps_limits() || steady.cost >= first.cost + paid(&first).iter().sum::<f64>() {
        return Ok(first.after(&steady));
    }
    let allowed_gap = case.solver.tolerance * steady.agents.values().map(|plan| plan.cost.abs()).sum::<f64>();
    for (&(agent, _), paid) in free.iter().zip(paid(&steady)) {
        steady.agents[agent].cost -= paid;
        steady.cost -= paid;
    }
    steady.state_bound(first.lower_bound);
    let is_proven = first.lower_bound.is_some_and(|bound| steady.cost - bound <= allowed_gap)
        || first.status == Status::Optimal && steady.cost <= first.cost;
    steady.status = if is_proven { Status::Optimal } else { Status::Feasible };
    Ok(steady.after(&first))
}

/// The steps in which a unit starts.
fn starts<'a>(rules: &Commitment, plan: &'a AgentPlan) -> impl Iterator<Item = usize> + 'a {
    let (on, initially_on) = (plan.on.as_deref().unwrap_or_default(), rules.initially_on);
    (0..on.len())
        .filter(move |step| on[*step] && !step.checked_sub(1).map_or(initially_on, |before| on[before]))
}

/// Whether a unit starts after it has run already. For a load, only a run in the same session counts.
fn has_restart(case: &Case, agent: usize, rules: &Commitment, plan: &AgentPlan) -> bool {
    let (load, on) = (FlexibleLoad::of(&case.agents[agent].kind), plan.on.as_deref().unwrap_or_default());
    starts(rules, plan).any(|step| {
        let since = load.and_then(|load| load.requirement_at(step)).map_or(0, |need| need.steps.start);
        on[since..step].contains(&true) || since == 0 && rules.initially_on
    })
}
