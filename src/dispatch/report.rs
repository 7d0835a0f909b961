//! From a plan to a result: the audit, the status and the warnings.

use indexmap::IndexMap;

use super::audit::{Audit, Totals};
use super::monitor::Monitor;
use super::network::Topology;
use super::plan::Plan;
use super::remote::Account;
use super::rounding::Directions;
use super::shared_rows::power_per_emission;
use super::{
    AgentPlan, LinePlan, NodePlan, Outcome, SolverReport, Status, ViolationKind, explain, is_capped,
};
use crate::case::{Algorithm, Case, Kind};
use crate::duca::collapsed::lanes::{largest, max};

/// The most that a plan's misses may be worth, in allowed gaps, whatever its prices say. A solve
/// does not stop while they are worth more than three.
const MOST_WORTH: f64 = 10.0;

const DISPROVEN: &str = "This plan keeps every limit, but is not proven to be the cheapest: the solver's bound was \
                         above its cost, and is withheld. That is a bug in ducagrid; please report this case.";

/// What a solver claims of its plan. The audit may grant less.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Claim {
    /// It keeps every limit.
    Solved,
    /// The case is proven infeasible, and this is the nearest plan.
    Nearest,
    /// It is the nearest plan found, but one that keeps every limit has not been ruled out.
    Doubtful,
    /// A limit on the solve came first.
    Unfinished,
}

/// What the tolerances need where a relative one has nothing to be relative to.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Floors {
    /// A violation and a gap that are mere rounding, in power and in money for each hour.
    pub power: f64,
    pub money: f64,
    /// The largest emission of any agent for one more unit of energy.
    pub dirtiest: f64,
}

impl Floors {
    /// `size` is the sum of the agents' largest powers, and `price` a typical price.
    pub fn new(size: f64, price: f64, steps: usize, dirtiest: f64) -> Self {
        let cost = size * price * steps as f64;
        let money = if cost > 0.0 { (1e-10 * cost).min(1e-9).max((1e-15 * cost).min(1e-7)) } else { 1e-9 };
        Self { power: (1e-9 * size).clamp(1e-300, 1e-8).max((1e-14 * size).min(1e-6)), money, dirtiest }
    }

    /// The gap within which a plan whose absolute costs add up to `turnover` is optimal.
    pub fn allowed_gap(&self, case: &Case, turnover: f64) -> f64 {
        max(case.solver.tolerance * turnover, case.horizon.dt() * self.money)
    }
}

/// A plan, with what is proven about it.
pub(crate) struct Finding {
    pub claim: Claim,
    pub plan: Plan,
    /// Those that the search has fixed.
    pub directions: Directions,
    /// In money.
    pub bound: Option<f64>,
    pub floors: Floors,
    pub warnings: Vec<String>,
    /// For each node, its buses and its account.
    pub accounts: Vec<(Vec<usize>, Account)>,
}

pub(crate) fn outcome(case: &Case, topology: &Topology, finding: Finding, monitor: Monitor<'_>) -> Outcome {
    let Finding { claim, plan, bound, floors, mut warnings, accounts, .. } = finding;
    let (steps, dt, tolerance) = (case.horizon.steps, case.horizon.dt(), case.solver.tolerance);
    let mut audit = Audit::new(case);
    let agents: IndexMap<String, AgentPlan> = case
        .agents
        .iter()
        .zip(plan.power)
        .map(|(agent, power)| (agent.id.clone(), audit.agent(agent, power)))
        .collect();
    accounts.iter().for_each(|(_, account)| audit.node(account));
    let Audit { totals, misses, .. } = audit;
    let own = case.agents.iter().zip(agents.values()).map(|(agent, plan)| (agent.bus, &plan.power[..]));
    let remote = accounts
        .iter()
        .flat_map(|(buses, account)| buses.iter().copied().zip(account.power.iter().map(Vec::as_slice)));
    let flows = topology.flows(&case.lines, steps, own.chain(remote));
    let node_plan = |(buses, account): (Vec<usize>, Account)| NodePlan {
        cost: account.cost,
        power: buses.into_iter().map(|bus| case.buses[bus].clone()).zip(account.power).collect(),
    };
    let line_plan = |(flow, price): (Vec<f64>, Vec<f64>)| LinePlan {
        flow,
        price: if price.is_empty() { vec![0.0; steps] } else { price },
    };
    let lines = case
        .lines
        .iter()
        .map(|line| line.id.clone())
        .zip(flows.lines.into_iter().zip(plan.line_prices).map(line_plan))
        .collect();
    let rows = |rows: std::ops::Range<usize>| {
        if rows.is_empty() { vec![0.0; steps] } else { plan.prices[rows].to_vec() }
    };

    let mut outcome = Outcome {
        status: Status::NotConverged,
        cost: totals.cost,
        lower_bound: bound,
        emissions: totals.emissions,
        horizon: case.horizon,
        power_unit: case.power_unit,
        agents,
        nodes: case.nodes.iter().cloned().zip(accounts.into_iter().map(node_plan)).collect(),
        lines,
        prices: case
            .buses
            .iter()
            .zip(&plan.zone_of)
            .map(|(bus, zone)| (bus.clone(), rows(plan.layout.zone(*zone))))
            .collect(),
        emission_price: is_capped(case).then(|| rows(plan.layout.emissions())),
        reserve_price: case.reserve.as_ref().map(|_| rows(plan.layout.reserve())),
        violations: Vec::new(),
        warnings: case.warnings.clone(),
        solver: SolverReport::default(),
    };

    let slack = max(tolerance * max(largest(&totals.supply), totals.node_supply), floors.power);
    let shortfalls = shared_shortfalls(case, &outcome, &totals, floors.dirtiest);
    let given_up = misses
        .iter()
        .map(|miss| miss.amount)
        .chain(shortfalls.iter().map(|shortfall| shortfall.as_power))
        .fold(0.0, max);
    let unphysical = max(totals.broken, flows.imbalance);
    let (missed, allowed_gap) = (max(given_up, unphysical), floors.allowed_gap(case, totals.turnover));
    if let Some(bound) = bound.filter(|bound| missed <= slack && *bound > totals.cost) {
        // A plan that misses limits within the tolerance can cost less than the bound, by what the
        // misses are worth. Less is still a bound. Any more, and the plan disproves the bound.
        let all_prices = plan.prices.iter().chain(outcome.lines.values().flat_map(|line| &line.price));
        let price_of_misses = dt * all_prices.map(|price| price.abs()).sum::<f64>();
        let worth = (missed * price_of_misses).min(MOST_WORTH * allowed_gap);
        let is_explained = bound - totals.cost <= allowed_gap + worth;
        outcome.lower_bound = is_explained.then_some(totals.cost);
        if !is_explained {
            warnings.push(DISPROVEN.into());
        }
    }
    let gap = outcome.lower_bound.map(|bound| totals.cost - bound);
    let is_closed = gap.is_some_and(|gap| gap <= allowed_gap);
    outcome.status = match claim {
        Claim::Solved if missed <= slack && is_closed => Status::Optimal,
        Claim::Solved | Claim::Doubtful if missed <= slack => Status::Feasible,
        Claim::Nearest if unphysical <= slack => Status::Infeasible,
        _ => Status::NotConverged,
    };
    if outcome.status == Status::Infeasible {
        // A case that misses by less than the tolerance is still told what it misses.
        outcome.violations =
            explain::violations(case, &outcome, &misses, &shortfalls, slack.min(0.5 * given_up));
    } else if outcome.status == Status::NotConverged && claim == Claim::Doubtful {
        warnings.push("No plan was found that meets every limit without a store charging and discharging at once. This is the nearest found.".into());
        warnings.extend(
            explain::violations(case, &outcome, &misses, &shortfalls, slack)
                .into_iter()
                .map(|violation| violation.message),
        );
        warnings.dedup();
    } else if outcome.status == Status::NotConverged {
        let is_energy = misses.iter().any(|miss| miss.kind == ViolationKind::Target && miss.amount >= missed);
        let (amount, unit) =
            (explain::number(missed), case.power_unit.symbol().to_owned() + if is_energy { "h" } else { "" });
        warnings.push(format!(
            "The solve ended before this plan was proven. It misses a limit by up to {amount} {unit}."
        ));
    }
    outcome.warnings.extend(warnings.into_iter().chain(notes(case, &outcome)));
    outcome.solver = SolverReport {
        algorithm: if case.solver.algorithm == Algorithm::Duca { "duca" } else { "pro_duca" }.into(),
        iterations: monitor.iterations,
        violation: missed,
        gap: gap.map(|gap| {
            if gap.abs() <= dt * floors.money { 0.0 } else { gap / max(totals.turnover, gap.abs()) }
        }),
        step_scale: plan.step_scale,
        seconds: monitor.seconds(),
        history: monitor.into_history(),
        ..SolverReport::default()
    };
    outcome
}

/// A shared limit that the schedule misses, however little.
pub(crate) struct Shortfall {
    pub kind: ViolationKind,
    /// The line, or the emission budget.
    pub index: Option<usize>,
    pub step: Option<usize>,
    pub amount: f64,
    /// The amount in the terms of the tolerance.
    pub as_power: f64,
}

fn shared_shortfalls(case: &Case, outcome: &Outcome, totals: &Totals, dirtiest: f64) -> Vec<Shortfall> {
    let (steps, dt) = (case.horizon.steps, case.horizon.dt());
    let mut all = Vec::new();
    let mut add = |kind, index, step, amount: f64, to_power: f64| {
        if amount > 0.0 {
            all.push(Shortfall { kind, index, step, amount, as_power: amount * to_power });
        }
    };
    if let Some(reserve) = &case.reserve {
        (0..steps).for_each(|step| {
            add(ViolationKind::Reserve, None, Some(step), reserve.at(step) - totals.headroom[step], 1.0)
        });
    }
    let to_power = power_per_emission(dirtiest);
    if let Some(rate) = &case.emission_cap.rate {
        (0..steps).for_each(|step| {
            add(ViolationKind::EmissionCap, None, Some(step), totals.emitted[step] - rate.at(step), to_power)
        });
    }
    for (index, budget) in case.emission_cap.budgets.iter().enumerate() {
        let emitted = dt * totals.emitted[budget.steps.clone()].iter().sum::<f64>();
        add(
            ViolationKind::EmissionCap,
            Some(index),
            None,
            emitted - budget.total,
            to_power / (dt * budget.steps.len().max(1) as f64),
        );
    }
    for (index, (line, plan)) in case.lines.iter().zip(outcome.lines.values()).enumerate() {
        let Some(limit) =
            line.limit.as_ref().filter(|limit| limit.values().len() > 1 || largest(&plan.flow) > limit.at(0))
        else {
            continue;
        };
        (0..steps).for_each(|step| {
            add(ViolationKind::Line, Some(index), Some(step), plan.flow[step].abs() - limit.at(step), 1.0)
        });
    }
    all
}

/// What an operator should know of a plan that is otherwise in order.
fn notes(case: &Case, outcome: &Outcome) -> Vec<String> {
    let mut notes = Vec::new();
    let energy = |amount: f64| format!("{} {}h", explain::number(amount), case.power_unit.symbol());
    for agent in &case.agents {
        let Kind::Storage(store) = &agent.kind else { continue };
        let (id, start) = (&agent.id, store.initial_energy);
        let (floor, ceiling) = (store.min_energy.at(0), store.max_energy.at(0));
        // A microgrid's run may have said it already, and in better words.
        if case.warnings.iter().any(|warning| warning.starts_with(&format!("'{id}' starts"))) {
            continue;
        } else if start < floor {
            notes.push(format!(
                "'{id}' starts at {}, below its min_energy of {}. It recovers at full charging power.",
                energy(start),
                energy(floor)
            ));
        } else if start > ceiling {
            notes.push(format!(
                "'{id}' starts at {}, above its max_energy of {}. It returns at full discharging power.",
                energy(start),
                energy(ceiling)
            ));
        }
    }
    for (line, plan) in case.lines.iter().zip(outcome.lines.values()) {
        let Some((least, most)) = line.angle_limits else { continue };
        let mut angles = plan.flow.iter().map(|flow| flow * line.reactance + line.phase_shift);
        if let Some(angle) = angles.find(|angle| *angle < least - 1e-6 || *angle > most + 1e-6) {
            let [angle, least, most] =
                [angle, least, most].map(|radians| explain::number(radians.to_degrees()));
            notes.push(format!("The angle across '{}' is {angle}°, outside its limits of {least}° to {most}°. Angle limits are not enforced.", line.id));
        }
    }
    notes
}
