//! The agents of a site that switch: their states, what switching them costs, and the sets that start by
//! themselves.

use super::{Moment, Operation, Site};
use crate::balancing::{Move, Order};
use crate::estimation::Unit;
use crate::setpoints::Period;
use ducagrid_model::Case;
use ducagrid_solver::devices::{HasBehaviour, Unplanned};

/// A lack of less than this share of a set's size comes from rounded setpoints.
const ROUNDING: f64 = 1e-3;

/// By agent, the state of one that switches.
#[derive(Clone, Debug)]
pub struct Units {
    pub states: Vec<Option<Unit>>,
    /// What was paid for starts and stops at the beginning of the last moment, and which agents started.
    pub cost: f64,
    pub started: Vec<usize>,
}

impl Units {
    pub fn new(case: &Case) -> Self {
        let rules = case.agents.iter().map(|agent| agent.behaviour().commitment());
        let states = rules.map(|rules| Some(Unit::initial(rules?, case.horizon.start.to_utc()))).collect();
        Self { states, cost: 0.0, started: Vec::new() }
    }

    pub fn on(&self, agent: usize) -> Option<bool> {
        self.states[agent].map(|unit| unit.on)
    }

    /// Whether an agent runs in `moment`, if its rules leave no choice. One that does not switch always may.
    pub(super) fn bound_to(&self, agent: usize, moment: Moment<'_>) -> Option<bool> {
        let Some((unit, rules)) = self.states[agent].zip(moment.truth.agents[agent].behaviour().commitment())
        else {
            return Some(true);
        };
        if unit.is_held(rules, moment.from) {
            Some(unit.on)
        } else {
            (rules.must_run.at(moment.step) != 0.0).then_some(true)
        }
    }

    /// Has each unit be as `on` says from the beginning of `moment`.
    pub fn switch(&mut self, moment: Moment<'_>, on: impl Fn(usize) -> bool) {
        (self.cost, self.started) = (0.0, Vec::new());
        for (agent, (unit, own)) in self.states.iter_mut().zip(&moment.truth.agents).enumerate() {
            let Some((unit, rules)) = unit.as_mut().zip(own.behaviour().commitment()) else { continue };
            if unit.switch(on(agent), moment.from) {
                self.cost += rules.cost_between(!unit.on, unit.on);
                self.started.extend(unit.on.then_some(agent));
            }
        }
    }
}

impl Site {
    /// By agent, whether `period` lets it run. One that does not switch always may.
    pub(super) fn permits(&self, moment: Moment<'_>, period: &Period) -> Vec<bool> {
        let mut on = vec![true; moment.truth.agents.len()];
        for &(agent, ordered) in &period.on {
            on[agent] = ordered && self.range(moment, agent) != (0.0, 0.0);
        }
        on
    }

    /// Starts sets in a part for as long as `order` would cut demand, as an island's own controller does,
    /// and adds their moves to it.
    pub(super) fn start_what_lacks(
        &self,
        moment: Moment<'_>,
        part: usize,
        order: &mut Order,
        now: &mut Operation,
    ) {
        for (agent, owes_run) in self.standby(moment, &self.parts.agents[part], &now.on) {
            let (least, most) =
                moment.truth.agents[agent].behaviour().range(moment.step, None, moment.hours());
            let harmless =
                Order { up: order.up[..first_cut(moment.truth, order)].to_vec(), down: Vec::new() };
            if !owes_run && now.clone().balance(part, &harmless) <= ROUNDING * most {
                return;
            }
            (now.on[agent], now.powers[agent], now.ranges[agent]) = (true, least.max(0.0), (0.0, most));
            order.up.insert(harmless.up.len(), Move::new(agent, Some(most)));
        }
    }

    /// The sets among `agents` that are not `on` but could be, the cheapest at full power first. Each comes with
    /// whether it has started by itself and still owes its run.
    fn standby(&self, moment: Moment<'_>, agents: &[usize], on: &[bool]) -> Vec<(usize, bool)> {
        let ready = |&agent: &usize| {
            let own = &moment.truth.agents[agent];
            let (unit, rules) = self.units.states[agent].zip(own.behaviour().commitment())?;
            let is_held = unit.is_held(rules, moment.from);
            let can_run = own.outline().unplanned == Unplanned::Serves && self.range(moment, agent).1 > 0.0;
            (can_run && !on[agent] && (unit.on || !is_held)).then_some((agent, is_held && !unit.ordered))
        };
        let mut sets: Vec<_> = agents.iter().filter_map(ready).collect();
        let price = |agent: usize| moment.mean_cost(agent, self.range(moment, agent).1);
        sets.sort_by(|a, b| b.1.cmp(&a.1).then(price(a.0).total_cmp(&price(b.0))));
        sets
    }
}

/// The place in `order` of the first move up that leaves demand unserved.
fn first_cut(case: &Case, order: &Order) -> usize {
    let cuts = |own: &Move| case.agents[own.agent].outline().demand().is_some();
    order.up.iter().position(cuts).unwrap_or(order.up.len())
}
