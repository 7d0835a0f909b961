//! The one carrier whose balance the merit order keeps. What happens at the buses of others is only priced.

use crate::devices::{Cap, HasBehaviour, Offer, committable};
use crate::engine::Attempt;
use ducagrid_model::{Agent, Case, ELECTRICITY};

pub(super) struct Focus<'a> {
    case: &'a Case,
    carrier: &'a str,
}

impl<'a> Focus<'a> {
    /// Electricity if there is a reserve to keep. Else the carrier that the largest units feed, counted double if it
    /// has a store and half if it has a tie, which would leave its price as it is. Without units, that of the
    /// directions that are open in `at`.
    pub fn of(case: &'a Case, at: &Attempt) -> Self {
        let weight = |carrier: &str| {
            let has = |is: fn(&Agent) -> bool| {
                case.agents.iter().any(|own| is(own) && case.carriers.of(own.bus) == carrier)
            };
            let fed = |agent: &Agent| {
                let ends = <[f64; 2]>::from(agent.behaviour().range(0, None, 0.0));
                ends.into_iter()
                    .filter_map(|power| case.given_to(carrier, agent, 0, power))
                    .fold(0.0, f64::max)
            };
            let factor = if has(|own| own.outline().reservoir().is_some()) { 2.0 } else { 1.0 };
            let factor = if has(|own| own.outline().is_tie()) { 0.5 * factor } else { factor };
            let open =
                at.overlaps.iter().filter(|(agent, _)| case.carriers.of(case.agents[*agent].bus) == carrier);
            match committable(case).next() {
                Some(_) => factor * committable(case).map(|agent| fed(&case.agents[agent])).sum::<f64>(),
                None => open.count() as f64,
            }
        };
        let is_open = !case.carriers.0.is_empty() && at.plan.layout.cap(Cap::Reserve).is_empty();
        let carriers = case.each_carrier().into_iter().filter(|_| is_open).rev();
        let heaviest = carriers.map(|carrier| (weight(carrier), carrier)).max_by(|a, b| a.0.total_cmp(&b.0));
        Self { case, carrier: heaviest.map_or(ELECTRICITY, |own| own.1) }
    }

    pub fn has(&self, agent: &Agent) -> bool {
        agent.buses().any(|bus| self.case.carriers.of(bus) == self.carrier)
    }

    /// A device's `offers` by decision and step, as offers of this carrier by step.
    pub fn offers(&self, agent: &Agent, offers: Vec<Vec<Offer>>) -> Vec<Vec<Offer>> {
        if !agent.converts() {
            return offers;
        }
        let steps = self.case.horizon.steps;
        let in_step = |step: usize| {
            let each_way = offers.iter().skip(step).step_by(steps).zip([-1.0, 1.0]).map(|(own, power)| {
                own[0]
                    .clone()
                    .scaled(self.case.given_to(self.carrier, agent, step, power).unwrap_or(0.0) / power)
            });
            vec![Offer::sum(&each_way.collect::<Vec<_>>())]
        };
        (0..steps).map(in_step).collect()
    }
}
