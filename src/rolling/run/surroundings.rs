//! What the rest of a site can give and take, as if it were one bus.

use crate::case::{Case, Kind, Series};

pub(super) struct Surroundings {
    /// By step, the power that the site can take from its stores.
    pub outlet: Vec<f64>,
    /// By step, what it can give beyond its loads' demand without its stores. Below 0, they must help.
    pub spare: Vec<f64>,
    /// By step, the most that its stores can give together.
    pub from_stores: Vec<f64>,
}

impl Surroundings {
    pub fn of(case: &Case) -> Self {
        let by_step = |part: &dyn Fn(&Kind, usize) -> f64| {
            (0..case.horizon.steps)
                .map(|step| case.agents.iter().map(|agent| part(&agent.kind, step)).sum())
                .collect()
        };
        let limit =
            |limit: &Option<Series>, step| limit.as_ref().map_or(f64::INFINITY, |limit| limit.at(step));
        let taken = |kind: &Kind, step: usize| match kind {
            Kind::Load(load) => load.demand.at(step),
            Kind::Renewable(source) if !source.curtailable => -source.available.at(step),
            Kind::Generator(generator) => -generator.online.at(step) * generator.min_power.at(step),
            Kind::Grid(tie) if tie.export_price.is_some() => limit(&tie.export_limit, step),
            _ => 0.0,
        };
        // What nodes can give is their own secret, and may be anything.
        let given = |kind: &Kind, step: usize| match kind {
            _ if !case.nodes.is_empty() => f64::INFINITY,
            Kind::Load(load) => -load.demand.at(step),
            Kind::Renewable(source) => source.available.at(step),
            Kind::Generator(generator) => generator.online.at(step) * generator.max_power.at(step),
            Kind::Grid(tie) => limit(&tie.import_limit, step),
            Kind::FlexibleLoad(_) | Kind::Storage(_) => 0.0,
        };
        let stored = |kind: &Kind, step| {
            if let Kind::Storage(store) = kind { store.max_discharge.at(step) } else { 0.0 }
        };
        Self { outlet: by_step(&taken), spare: by_step(&given), from_stores: by_step(&stored) }
    }

    /// The share of what the stores do together that falls to one with this `max_discharge`.
    pub fn share(&self, max_discharge: &Series, step: usize) -> f64 {
        if self.from_stores[step] > 0.0 { max_discharge.at(step) / self.from_stores[step] } else { 0.0 }
    }
}
