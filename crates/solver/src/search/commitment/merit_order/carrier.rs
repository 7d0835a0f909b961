//! The one carrier whose balance the merit order keeps. What happens at the buses of others is only priced.

use crate::devices::{Cap, HasBehaviour, OfferCurve, committable};
use crate::engine::Attempt;
use ducagrid_model::{Agent, Case, ELECTRICITY};

pub struct MainCarrier<'a> {
    case: &'a Case,
    carrier: &'a str,
}

impl<'a> MainCarrier<'a> {
    /// Electricity if there is a reserve to keep. Else the carrier that the largest committable units feed, counted
    /// double if it has storage and half if it has a grid connection, which would leave its price as it is. Without
    /// such units, the carrier with the most overlaps in the `root`.
    pub fn of(case: &'a Case, root: &Attempt) -> Self {
        let weight = |carrier: &str| {
            let is_on_it = |agent: &&Agent| case.carriers.of(agent.bus) == carrier;
            if committable(case).next().is_none() {
                return root.overlaps.iter().filter(|(agent, _)| is_on_it(&&case.agents[*agent])).count()
                    as f64;
            }
            let most_fed = |agent: &Agent| {
                let ends = <[f64; 2]>::from(agent.behaviour().range(0, None, 0.0)).into_iter();
                ends.filter_map(|power| case.injection_into(carrier, agent, 0, power)).fold(0.0, f64::max)
            };
            let all_facts = || case.agents.iter().filter(is_on_it).map(Agent::facts);
            let factor = if all_facts().any(|facts| facts.reservoir().is_some()) { 2.0 } else { 1.0 };
            let factor = if all_facts().any(|facts| facts.is_grid()) { 0.5 * factor } else { factor };
            factor * committable(case).map(|agent| most_fed(&case.agents[agent])).sum::<f64>()
        };
        let has_choice = !case.carriers.0.is_empty() && root.solution.layout.cap(Cap::Reserve).is_empty();
        let carriers = if has_choice { case.carrier_names() } else { Default::default() }.into_iter().rev();
        let heaviest = carriers.map(|carrier| (weight(carrier), carrier)).max_by(|a, b| a.0.total_cmp(&b.0));
        Self { case, carrier: heaviest.map_or(ELECTRICITY, |(_, carrier)| carrier) }
    }

    pub fn has(&self, agent: &Agent) -> bool {
        agent.buses().any(|bus| self.case.carriers.of(bus) == self.carrier)
    }

    /// A device's `offers` by decision and step, as offers of this carrier by step.
    pub fn offers(&self, agent: &Agent, offers: Vec<Vec<OfferCurve>>) -> Vec<Vec<OfferCurve>> {
        if !agent.converts() {
            return offers;
        }
        let steps = self.case.horizon.steps;
        let in_step = |step: usize| {
            let ratio =
                |power| self.case.injection_into(self.carrier, agent, step, power).unwrap_or(0.0) / power;
            let each_way = offers.iter().skip(step).step_by(steps).zip([-1.0, 1.0]);
            let scaled: Vec<_> =
                each_way.map(|(offer, power)| offer[0].clone().scaled(ratio(power))).collect();
            vec![OfferCurve::sum(&scaled)]
        };
        (0..steps).map(in_step).collect()
    }
}
