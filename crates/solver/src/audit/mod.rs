//! Checks a schedule against the case itself, without the solver's own model of it.
//!
//! Every figure in a result comes from here, and a status is granted only if the audit agrees.

mod kinds;
mod shared;
mod storage;
mod switching;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::outcome::{AgentPlan, Outcome, SolverReport, Status, ViolationKind};
use ducagrid_duca::collapsed::lanes::{max, update};
use ducagrid_model::{Agent, Case, Kind, Load, OfKind};
pub use kinds::rates;
pub use shared::{Shortfall, shortfalls};
pub use switching::Rule;

/// Sums over the agents.
#[derive(Clone, Debug, Default)]
pub struct Totals {
    pub cost: f64,
    /// The sum of the absolute costs of all agents and steps.
    pub turnover: f64,
    pub emissions: f64,
    /// By step: the positive powers, the emission rate, and the generators' unused power.
    pub supply: Vec<f64>,
    pub emitted: Vec<f64>,
    pub headroom: Vec<f64>,
    /// The most that any one node is known to supply in a step.
    pub node_supply: f64,
    /// The most by which an agent breaks a limit that no plan may break.
    pub broken: f64,
}

/// Something of an agent's that the schedule gives up, however little.
#[derive(Clone, Copy, Debug)]
pub struct Miss {
    pub kind: ViolationKind,
    /// The case's agents, and then its nodes, are numbered from 0.
    pub agent: usize,
    pub step: usize,
    /// Positive. For a target, `over` tells whether it is passed or not reached.
    pub amount: f64,
    pub over: bool,
    /// A target that is a rule of on and off.
    pub rule: Option<Rule>,
}

/// A node's part of the result.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Account {
    pub cost: f64,
    pub turnover: f64,
    pub emissions: f64,
    /// The largest supply of any step, rounded down to a power of two.
    pub supply: f64,
    /// By connection and step.
    pub power: Vec<Vec<f64>>,
    /// By step, where the case has a cap or a reserve. Else empty.
    pub emitted: Vec<f64>,
    pub headroom: Vec<f64>,
    /// The most by which its agents break a physical limit.
    pub broken: f64,
    /// What its agents give up, summed by kind and step.
    pub given_up: Vec<(ViolationKind, usize, f64)>,
}

pub struct Audit<'a> {
    case: &'a Case,
    dt: f64,
    agent: usize,
    pub totals: Totals,
    pub misses: Vec<Miss>,
}

impl<'a> Audit<'a> {
    pub fn new(case: &'a Case) -> Self {
        let zeros = || vec![0.0; case.horizon.steps];
        let totals = Totals { supply: zeros(), emitted: zeros(), headroom: zeros(), ..Totals::default() };
        Self { case, dt: case.horizon.dt(), agent: 0, totals, misses: Vec::new() }
    }

    /// Takes the nodes in the case's order, after all its agents.
    pub fn node(&mut self, account: &Account) {
        let totals = &mut self.totals;
        totals.cost += account.cost;
        totals.turnover += account.turnover;
        totals.emissions += account.emissions;
        totals.broken = max(totals.broken, account.broken);
        totals.node_supply = max(totals.node_supply, account.supply);
        let supplied = |supply: f64, [power]: [f64; 1]| supply + max(power, 0.0);
        account.power.iter().for_each(|power| update(&mut totals.supply, [power], supplied));
        totals.emitted.iter_mut().zip(&account.emitted).for_each(|(all, own)| *all += own);
        totals.headroom.iter_mut().zip(&account.headroom).for_each(|(all, own)| *all += own);
        account.given_up.iter().for_each(|&(kind, step, amount)| self.miss(kind, step, amount, false));
        self.agent += 1;
    }

    /// Takes each agent's power, and where it is on if it switches. Returns a result that has their plans and sums, and claims nothing.
    pub fn agents(&mut self, schedules: impl IntoIterator<Item = (Vec<f64>, Option<Vec<bool>>)>) -> Outcome {
        let case = self.case;
        let plan = |(agent, own): (&Agent, _)| (agent.id.clone(), self.agent(agent, own));
        let agents = case.agents.iter().zip(schedules).map(plan).collect();
        Outcome {
            status: Status::NotConverged,
            cost: self.totals.cost,
            lower_bound: None,
            emissions: self.totals.emissions,
            horizon: case.horizon,
            power_unit: case.power_unit,
            currency: case.currency.clone(),
            carriers: case.named_carriers().collect(),
            agents,
            nodes: IndexMap::new(),
            lines: IndexMap::new(),
            prices: IndexMap::new(),
            emission_price: None,
            reserve_price: None,
            violations: Vec::new(),
            warnings: Vec::new(),
            solver: SolverReport::default(),
        }
    }

    fn agent(&mut self, agent: &Agent, (power, on): (Vec<f64>, Option<Vec<bool>>)) -> AgentPlan {
        let mut plan = AgentPlan { power, on, ..AgentPlan::default() };
        self.pay_by_step(&agent.kind, &mut plan);
        self.check(&agent.kind, &mut plan);
        for (_, power) in plan.by_bus(agent) {
            update(&mut self.totals.supply, [power], |supply, [power]| supply + max(power, 0.0));
        }
        self.totals.cost += plan.cost;
        self.agent += 1;
        plan
    }

    fn pay(&mut self, total: &mut f64, cost: f64) {
        *total += cost;
        self.totals.turnover += cost.abs();
    }

    fn hold(&mut self, value: f64, low: f64, high: f64) {
        self.totals.broken = max(self.totals.broken, max(low - value, value - high));
    }

    /// Only electricity counts towards the reserve.
    fn hold_reserve(&mut self, step: usize, power: f64) {
        let is_electric = self.case.carriers.is_electric(self.case.agents[self.agent].bus);
        self.totals.headroom[step] += if is_electric { power } else { 0.0 };
    }

    fn miss(&mut self, kind: ViolationKind, step: usize, amount: f64, over: bool) {
        if amount > 0.0 {
            self.misses.push(Miss { kind, agent: self.agent, step, amount, over, rule: None });
        }
    }

    fn pay_by_step(&mut self, kind: &Kind, plan: &mut AgentPlan) {
        // Most agents of a large case are loads that cost nothing.
        if Load::of(kind).is_some_and(|load| load.shed_cost.is_none()) {
            return;
        }
        for (step, &power) in plan.power.iter().enumerate() {
            let (cost, emitted) =
                rates(kind, self.case.carbon_price, step, power, plan.on.as_ref().map(|on| on[step]));
            self.pay(&mut plan.cost, self.dt * cost);
            if let Some(rate) = emitted {
                self.totals.emitted[step] += rate;
                self.totals.emissions += rate * self.dt;
                plan.emissions.get_or_insert_with(|| vec![0.0; plan.power.len()])[step] = rate * self.dt;
            }
        }
    }
}
