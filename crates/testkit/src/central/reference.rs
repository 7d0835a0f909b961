//! The right answer to a case.

use serde::{Deserialize, Serialize};

use super::audit::{Audit, Slack};
use super::model::Model;
use super::program::total;
use super::search::search;
use super::spec::Spec;
use super::values::INF;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Reference {
    Best(Best),
    Nearest(Nearest),
    /// Even the physical limits contradict each other.
    Hopeless,
    /// Clarabel did not reach an answer that passes the audit.
    Unsure,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Best {
    /// The cost of an audited schedule.
    pub cost: f64,
    /// No schedule is cheaper. It equals `cost` unless the search ran out of nodes.
    pub bound: f64,
    /// Whether simultaneous charge and discharge, or the like, gains nothing, so the optimum can be proven.
    pub convex: bool,
    pub supply: f64,
    pub turnover: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Nearest {
    /// The least of each [`Slack`], given those before it.
    pub amounts: [f64; 4],
    /// The least cost, given all of them.
    pub cost: f64,
    /// Whether simultaneous charge and discharge, or the like, gains nothing at any stage.
    pub convex: bool,
    pub supply: f64,
    pub turnover: f64,
}

impl Best {
    pub fn non_convex(self) -> Self {
        Self { convex: false, ..self }
    }
}

impl Reference {
    pub fn of(spec: &Spec) -> Self {
        // A long horizon has too many choices of mode to finish, so a dive and the root's bound must do.
        let nodes = if spec.steps <= 8 { 400 } else { 1 };
        let nearest = || [1e-7, 1e-5].into_iter().find_map(|room| nearest(spec, nodes, room));
        best(spec, nodes).or_else(nearest).unwrap_or(Self::Unsure)
    }

    /// None if the case is proven infeasible.
    pub fn if_feasible(spec: &Spec) -> Option<Self> {
        best(spec, 400)
    }

    /// The least unserved and surplus energy, if the physical limits allow any schedule.
    pub fn least_unserved(spec: &Spec) -> Option<f64> {
        let mut model = Model::elastic(spec);
        let terms = &model.slacks[Slack::Balance as usize];
        model.program.minimise(terms);
        Some(total(terms, &search(&model.program, 400).best?.x))
    }

    pub fn best(&self) -> Option<&Best> {
        if let Self::Best(best) = self { Some(best) } else { None }
    }
}

/// Nothing if the case is proven infeasible.
fn best(spec: &Spec, nodes: usize) -> Option<Reference> {
    let model = Model::strict(spec);
    let found = search(&model.program, nodes);
    let Some(point) = &found.best else { return (found.bound < INF).then_some(Reference::Unsure) };
    let audit = Audit::new(spec, &model.schedule(&point.x));
    let money = 1e-7 * audit.turnover + 1e-8;
    let error = (audit.cost - point.objective).abs().max((audit.cost - point.bound).abs());
    if audit.worst().amount > 1e-7 * audit.supply + 1e-9 || error > money {
        return Some(Reference::Unsure);
    }
    Some(Reference::Best(Best {
        cost: audit.cost,
        bound: found.bound.min(audit.cost),
        convex: found.is_convex(money) && !spec.has_arbitrage(),
        supply: audit.supply,
        turnover: audit.turnover,
    }))
}

/// Minimises the slacks lexicographically. Each stage may exceed the earlier ones by the share `room`,
/// which Clarabel needs.
fn nearest(spec: &Spec, nodes: usize, room: f64) -> Option<Reference> {
    let mut model = Model::elastic(spec);
    let (mut amounts, mut convex) = ([0.0; 4], true);
    for what in Slack::ORDER {
        let terms = &model.slacks[what as usize];
        if terms.is_empty() {
            continue;
        }
        let mut program = model.program.clone();
        program.minimise(terms);
        let found = search(&program, nodes);
        if found.bound == INF && amounts == [0.0; 4] {
            return Some(Reference::Hopeless);
        }
        let least = total(terms, &found.best.as_ref()?.x).max(0.0);
        let margin = room * (least + terms[0].1 * program.unit);
        amounts[what as usize] = least;
        convex &= found.is_convex(10.0 * margin);
        model.program.row(-INF, terms, least + margin);
    }
    let found = search(&model.program, nodes);
    if found.bound == INF && amounts == [0.0; 4] {
        return Some(Reference::Hopeless);
    }
    let audit = Audit::new(spec, &model.schedule(&found.best.as_ref()?.x));
    (audit.physical.amount <= 1e-6 * audit.supply + 1e-8).then_some(Reference::Nearest(Nearest {
        amounts,
        cost: audit.cost,
        convex,
        supply: audit.supply,
        turnover: audit.turnover,
    }))
}
