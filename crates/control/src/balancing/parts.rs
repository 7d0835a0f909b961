//! The connected parts of a network, and the converters between them.

use std::collections::HashMap;

use ducagrid_model::{Case, Grid, OfKind, Refusal};
use ducagrid_solver::devices::{HasBehaviour, Unplanned};
use ducagrid_solver::network::Topology;

/// In the order of their first buses.
pub struct Parts {
    pub(super) topology: Topology,
    /// By part: its buses, the agents whose own bus is one of them, and the converters of other parts that feed it.
    pub buses: Vec<Vec<usize>>,
    pub agents: Vec<Vec<usize>>,
    pub feeders: Vec<Vec<usize>>,
    /// By part, the converter that passes on its errors: its only one, with one output, where it has no tie.
    /// A hybrid inverter does that for its DC side, and a heat pump for its radiators.
    pub follower: Vec<Option<usize>>,
    /// By part, whether it has a grid tie. One for another carrier that cannot import is only a way to dump it.
    pub has_tie: Vec<bool>,
    /// The part of each bus, and of each agent.
    pub of_bus: Vec<usize>,
    pub of_agent: Vec<usize>,
}

impl Parts {
    pub fn new(case: &Case) -> Result<Self, Refusal> {
        let topology = Topology::new(case)?;
        let (mut numbers, mut buses) = (HashMap::new(), Vec::<Vec<usize>>::new());
        for bus in 0..case.buses.len() {
            let part = *numbers.entry(topology.island_of(bus)).or_insert(buses.len());
            buses.resize(buses.len().max(part + 1), Vec::new());
            buses[part].push(bus);
        }
        let of_bus: Vec<usize> = (0..case.buses.len()).map(|bus| numbers[&topology.island_of(bus)]).collect();
        let of_agent: Vec<usize> = case.agents.iter().map(|agent| of_bus[agent.bus]).collect();
        let (mut agents, mut feeders) = (vec![Vec::new(); buses.len()], vec![Vec::new(); buses.len()]);
        let mut has_tie = vec![false; buses.len()];
        for (agent, (own, &part)) in case.agents.iter().zip(&of_agent).enumerate() {
            agents[part].push(agent);
            let imports = |tie: &Grid| tie.import_limit.as_ref().is_none_or(|limit| limit.size() > 0.0);
            has_tie[part] |=
                Grid::of(&own.kind).is_some_and(|tie| imports(tie) || case.carriers.is_electric(own.bus));
            for fed in own.buses().map(|bus| of_bus[bus]).filter(|fed| *fed != part) {
                let is_new = feeders[fed].last() != Some(&agent);
                feeders[fed].extend(is_new.then_some(agent));
            }
        }
        let mut parts =
            Self { topology, buses, agents, feeders, follower: Vec::new(), has_tie, of_bus, of_agent };
        parts.follower = parts.followers(case);
        Ok(parts)
    }

    /// Every agent that has a bus in the part.
    pub fn members(&self, part: usize) -> impl Iterator<Item = usize> + Clone {
        self.agents[part].iter().chain(&self.feeders[part]).copied()
    }

    /// The converters between a part and others.
    pub fn converters<'a>(&'a self, case: &'a Case, part: usize) -> impl Iterator<Item = usize> + 'a {
        self.members(part)
            .filter(move |agent| case.agents[*agent].buses().any(|bus| self.of_bus[bus] != part))
    }

    fn followers(&self, case: &Case) -> Vec<Option<usize>> {
        let only = |part: usize| match self.converters(case, part).take(2).collect::<Vec<_>>()[..] {
            [only] if case.agents[only].outputs().len() == 1 && !self.has_tie[part] => Some(only),
            _ => None,
        };
        let mut followers: Vec<_> = (0..self.buses.len()).map(only).collect();
        // Where both ends would do, the one with the generators leads, or else the one with the loads.
        let weight = |part: usize| {
            let outlines = || self.agents[part].iter().map(|agent| case.agents[*agent].outline());
            (
                outlines().any(|own| own.unplanned == Unplanned::Serves),
                outlines().any(|own| own.demand().is_some()),
            )
        };
        for (converter, own) in case.agents.iter().enumerate().filter(|(_, own)| own.outputs().len() == 1) {
            let [from, to] = [own.bus, own.outputs()[0].bus].map(|bus| self.of_bus[bus]);
            if followers[from] == Some(converter) && followers[to] == Some(converter) {
                followers[if weight(from) > weight(to) { from } else { to }] = None;
            }
        }
        followers
    }

    /// By line and step, the flows that these powers drive, each at its bus.
    pub fn flows<'p>(
        &self,
        case: &Case,
        steps: usize,
        powers: impl Iterator<Item = (usize, &'p [f64])>,
    ) -> Vec<Vec<f64>> {
        self.topology.flows(&case.lines, steps, powers).lines
    }
}
