//! From a plan to a result: the audit, the status and the warnings.

mod causes;
mod explain;
mod loops;

use crate::audit::{Account, Audit, shortfalls};
use crate::devices::{Cap, HasBehaviour};
use crate::engine::{Floors, Monitor, Plan, is_stated, power_per_unit};
use crate::network::Topology;
use crate::outcome::{LinePlan, NodePlan, Outcome, SolverReport, Status, ViolationKind};
use ducagrid_duca::collapsed::lanes::{largest, max};
use ducagrid_model::Case;
use ducagrid_model::format::Choice;
use ducagrid_model::wording::number;

/// The most that a plan's misses may be worth, in allowed gaps, whatever its prices say. A solve
/// does not stop while they are worth more than three.
const MOST_WORTH: f64 = 10.0;

const DISPROVEN: &str = "This plan keeps every limit, but is not proven to be the cheapest: the solver's bound was \
                         above its cost, and is withheld. That is a bug in ducagrid; please report this case.";

const DOUBTFUL: &str = "No plan was found that meets every limit without a store or a converter working both ways at once, \
                        or a unit running for a part of a step. This is the nearest found.";

/// What a solver claims of its plan. The audit may grant less.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claim {
    /// It keeps every limit.
    Solved,
    /// The case is proven infeasible, and this is the nearest plan.
    Nearest,
    /// It is the nearest plan found, but one that keeps every limit has not been ruled out.
    Doubtful,
    /// A limit on the solve came first.
    Unfinished,
}

/// A plan, with what is proven about it.
pub struct Finding {
    pub claim: Claim,
    pub plan: Plan,
    /// In money.
    pub bound: Option<f64>,
    pub floors: Floors,
    pub warnings: Vec<String>,
    pub accounts: Accounts,
}

/// For each node, its buses and its account.
type Accounts = Vec<(Vec<usize>, Account)>;

pub fn outcome(case: &Case, topology: &Topology, finding: Finding, monitor: Monitor) -> Outcome {
    let Finding { claim, plan, bound, floors, mut warnings, accounts } = finding;
    let (dt, step_scale) = (case.horizon.dt(), plan.step_scale);
    let price_of_misses = dt
        * plan.prices.iter().chain(plan.line_prices.iter().flatten()).map(|price| price.abs()).sum::<f64>();
    let mut audit = Audit::new(case);
    let (mut outcome, imbalance) = audited(case, topology, plan, accounts, &mut audit);
    let Audit { totals, misses, .. } = audit;
    let shortfalls = shortfalls(case, &outcome, &totals, power_per_unit(floors.dirtiest));

    let slack = max(case.solver.tolerance * max(largest(&totals.supply), totals.node_supply), floors.power);
    let given_up =
        misses.iter().map(|miss| miss.amount).chain(shortfalls.iter().map(|own| own.as_power)).fold(0.0, max);
    let unphysical = max(totals.broken, imbalance);
    let (missed, allowed_gap) = (max(given_up, unphysical), floors.allowed_gap(case, totals.turnover));
    outcome.lower_bound = bound;
    if let Some(bound) = bound.filter(|bound| missed <= slack && *bound > totals.cost) {
        // A plan that misses limits within the tolerance can cost less than the bound, by what the
        // misses are worth. Less is still a bound. Any more, and the plan disproves the bound.
        let worth = (missed * price_of_misses).min(MOST_WORTH * allowed_gap);
        let is_explained = bound - totals.cost <= allowed_gap + worth;
        outcome.lower_bound = is_explained.then_some(totals.cost);
        warnings.extend((!is_explained).then(|| DISPROVEN.into()));
    }
    let gap = outcome.lower_bound.map(|bound| totals.cost - bound);
    outcome.status = match claim {
        Claim::Solved if missed <= slack && gap.is_some_and(|gap| gap <= allowed_gap) => Status::Optimal,
        Claim::Solved | Claim::Doubtful if missed <= slack => Status::Feasible,
        Claim::Nearest if unphysical <= slack => Status::Infeasible,
        _ => Status::NotConverged,
    };

    let above = |threshold: f64| explain::violations(case, &outcome, &misses, &shortfalls, threshold);
    if outcome.status == Status::Infeasible {
        // A case that misses by less than the tolerance is still told what it misses.
        outcome.violations = above(slack.min(0.5 * given_up));
    } else if outcome.status == Status::NotConverged && claim == Claim::Doubtful {
        warnings.push(DOUBTFUL.into());
        warnings.extend(above(slack).into_iter().map(|violation| violation.message));
        warnings.dedup();
    } else if outcome.status == Status::NotConverged {
        let is_energy = misses.iter().any(|miss| miss.kind == ViolationKind::Target && miss.amount >= missed);
        let amount =
            format!("{} {}{}", number(missed), case.power_unit.symbol(), if is_energy { "h" } else { "" });
        warnings.push(format!(
            "The solve ended before this plan was proven. It misses a limit by up to {amount}."
        ));
    }
    warnings.extend(loops::warning(case, topology));
    outcome.warnings = [case.warnings.clone(), warnings, remarks(case, &outcome)].concat();
    let relative =
        |gap: f64| if gap.abs() <= dt * floors.money { 0.0 } else { gap / max(totals.turnover, gap.abs()) };
    outcome.solver = SolverReport {
        algorithm: case.solver.algorithm.name().into(),
        iterations: monitor.iterations,
        violation: missed,
        gap: gap.map(relative),
        step_scale,
        seconds: monitor.seconds(),
        history: monitor.into_history(),
        ..SolverReport::default()
    };
    outcome
}

/// The schedules, flows and prices of a result, and the most by which a part of the network is out of balance.
fn audited(
    case: &Case,
    topology: &Topology,
    plan: Plan,
    accounts: Accounts,
    audit: &mut Audit,
) -> (Outcome, f64) {
    let steps = case.horizon.steps;
    let mut outcome = audit.agents(plan.modes.schedules(case, plan.power));
    accounts.iter().for_each(|(_, account)| audit.node(account));
    (outcome.cost, outcome.emissions) = (audit.totals.cost, audit.totals.emissions);

    let own = case.agents.iter().zip(outcome.agents.values()).flat_map(|(agent, plan)| plan.by_bus(agent));
    let remote = accounts
        .iter()
        .flat_map(|(buses, account)| buses.iter().copied().zip(account.power.iter().map(Vec::as_slice)));
    let flows = topology.flows(&case.lines, steps, own.chain(remote));
    let node_plan = |(buses, account): (Vec<usize>, Account)| NodePlan {
        cost: account.cost,
        power: buses.into_iter().map(|bus| case.buses[bus].clone()).zip(account.power).collect(),
    };
    outcome.nodes = case.nodes.iter().cloned().zip(accounts.into_iter().map(node_plan)).collect();

    let or_zeros = |prices: Vec<f64>| if prices.is_empty() { vec![0.0; steps] } else { prices };
    let line_plan = |(flow, price)| LinePlan { flow, price: or_zeros(price) };
    let lines = flows.lines.into_iter().zip(plan.line_prices).map(line_plan);
    outcome.lines = case.lines.iter().map(|line| line.id.clone()).zip(lines).collect();
    let by_bus = plan.zone_of.iter().map(|zone| plan.prices[plan.layout.strip(*zone)].to_vec());
    outcome.prices = case.buses.iter().cloned().zip(by_bus).collect();
    let of_cap =
        |cap: Cap| is_stated(case, cap).then(|| or_zeros(plan.prices[plan.layout.cap(cap)].to_vec()));
    (outcome.emission_price, outcome.reserve_price) = (of_cap(Cap::Emissions), of_cap(Cap::Reserve));
    (outcome, flows.imbalance)
}

/// What an operator should know of a plan that is otherwise in order.
fn remarks(case: &Case, outcome: &Outcome) -> Vec<String> {
    let mut notes = Vec::new();
    for agent in &case.agents {
        let Some(remark) = agent.behaviour().remark(case.power_unit) else { continue };
        // A microgrid's run may have said it already, and in better words.
        if !case.warnings.iter().any(|warning| warning.starts_with(&format!("'{}' starts", agent.id))) {
            notes.push(format!("'{}' {remark}", agent.id));
        }
    }
    for (line, plan) in case.lines.iter().zip(outcome.lines.values()) {
        let Some((least, most)) = line.angle_limits else { continue };
        let mut angles = plan.flow.iter().map(|flow| flow * line.reactance + line.phase_shift);
        if let Some(angle) = angles.find(|angle| *angle < least - 1e-6 || *angle > most + 1e-6) {
            let [angle, least, most] = [angle, least, most].map(|radians| number(radians.to_degrees()));
            notes.push(format!("The angle across '{}' is {angle}°, outside its limits of {least}° to {most}°. Angle limits are not enforced.", line.id));
        }
    }
    notes
}
