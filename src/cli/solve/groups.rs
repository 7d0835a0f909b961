//! The agents and nodes of one carrier, as the rows and columns of a table.

use indexmap::IndexMap;

use ducagrid_model::Case;
use ducagrid_solver::dispatch::Outcome;

/// One agent, or the sum of all of one kind.
pub(super) struct Group<'a> {
    pub name: String,
    pub kind: &'a str,
    /// What it gives to the carrier's buses together.
    pub power: Vec<f64>,
    pub energy: Option<Vec<f64>>,
    /// For one thermal load, or the lowest of several.
    pub temperature: Option<Vec<f64>>,
    /// By step, whether all of them are switched off. Empty unless they all switch.
    pub is_off: Vec<bool>,
    /// A converter's cost stands with the carrier that it takes, and a node's with the case's first.
    pub cost: f64,
}

/// With more agents than `most`, each kind is one group. Returns whether that is so.
pub(super) fn groups<'a>(
    case: &'a Case,
    outcome: &'a Outcome,
    carrier: &str,
    most: usize,
) -> (Vec<Group<'a>>, bool) {
    let planned = case.agents.iter().zip(outcome.agents.values());
    let all: Vec<_> = planned
        .filter_map(|(agent, plan)| Some((agent, plan, plan.given_to(case, agent, carrier)?)))
        .collect();
    let (by_kind, mut members) = (all.len() > most, IndexMap::<&str, Vec<_>>::new());
    for own in &all {
        members.entry(if by_kind { own.0.kind.name() } else { &own.0.id }).or_default().push(own);
    }
    let fold = |rows: &mut dyn Iterator<Item = &[f64]>, join: fn(f64, f64) -> f64| {
        rows.map(<[f64]>::to_vec)
            .reduce(|all, own| all.iter().zip(own).map(|(all, own)| join(*all, own)).collect())
    };
    let sum = |rows: &mut dyn Iterator<Item = &[f64]>| fold(rows, |sum, own| sum + own);
    let agents = members.into_values().map(|agents| {
        let (plans, kind) = (agents.iter().map(|own| own.1), agents[0].0.kind.name());
        let patterns: Option<Vec<_>> = plans.clone().map(|plan| plan.on.as_ref()).collect();
        let is_off = |all: Vec<&Vec<bool>>| {
            (0..case.horizon.steps).map(|step| all.iter().all(|on| !on[step])).collect()
        };
        let paying = agents.iter().filter(|own| case.carriers.of(own.0.bus) == carrier);
        Group {
            is_off: patterns.map_or_else(Vec::new, is_off),
            name: if agents.len() == 1 {
                agents[0].0.id.clone()
            } else {
                format!("{kind} ×{}", agents.len())
            },
            kind,
            power: sum(&mut agents.iter().map(|own| &*own.2)).unwrap_or_default(),
            energy: sum(&mut plans.clone().filter_map(|plan| plan.energy.as_deref())),
            temperature: fold(&mut plans.filter_map(|plan| plan.temperature.as_deref()), f64::min),
            cost: paying.fold(0.0, |sum, own| sum + own.1.cost),
        }
    });
    let is_first = case.each_carrier().first() == Some(&carrier);
    let nodes = outcome.nodes.iter().filter_map(|(name, plan)| {
        let power =
            sum(&mut plan.of_carrier(case, carrier)).or(is_first.then(|| vec![0.0; case.horizon.steps]))?;
        let cost = if is_first { plan.cost } else { 0.0 };
        Some(Group {
            name: name.clone(),
            kind: "node",
            power,
            energy: None,
            temperature: None,
            is_off: Vec::new(),
            cost,
        })
    });
    (agents.chain(nodes).collect(), by_kind)
}
