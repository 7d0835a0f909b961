//! What a site does without a plan.

use std::collections::HashMap;

use super::converters::Reserves;
use super::{Control, Moment, Site};
use crate::balancing::Move;
use crate::setpoints::Period;
use crate::site::Grant;
use crate::time::hours;
use ducagrid_model::{Agent, OfKind, Series, Storage};
use ducagrid_solver::audit::rates;
use ducagrid_solver::devices::{HasBehaviour, Surroundings, Unplanned};

/// A generator's range is cut into this many pieces, each of which takes its place by cost.
const PIECES: usize = 8;

/// Flexible loads and vehicles take full power as soon as they may, and thermostats the least that keeps their bands.
/// Generators, converters and ties follow the load, cheapest first. A set that switches runs where the site cannot do
/// without it, or where it is cheaper than a tie.
pub struct LocalControl {
    /// Whether stores take any surplus and cover any deficit. Otherwise they rest.
    uses_stores: bool,
    /// By agent, a flexible load's needs in order, each with what is left of it.
    pub needs: Vec<Vec<Grant>>,
}

impl LocalControl {
    /// The controls of the baselines `idle` and `rule`.
    pub fn baselines(needs: &[Vec<Grant>]) -> [Self; 2] {
        [false, true].map(|uses_stores| Self { uses_stores, needs: needs.to_vec() })
    }

    /// Runs `site` through `moment`.
    pub fn operate(&mut self, site: &mut Site, moment: Moment<'_>) {
        let Moment { truth, step, from, until } = moment;
        let mut powers = vec![0.0; truth.agents.len()];
        let (mut reserves, mut on, mut by_carrier) = (Vec::new(), Vec::new(), HashMap::new());
        for agents in &site.parts.agents {
            let Reserves { mut stores, mut up, mut down, mut absorbers, mut waiting } = Reserves::default();
            for &agent in agents {
                let own = &truth.agents[agent];
                let cost = |power: f64| rates(&own.kind, truth.carbon_price, step, power, Some(true)).0;
                let range = |before: Option<f64>| own.behaviour().range(step, before, moment.hours());
                let go = |to: Option<f64>| Move::new(agent, to);
                let runs = site
                    .units
                    .bound_to(agent, moment)
                    .unwrap_or_else(|| is_cheaper_than_a_tie(agent, agents, moment));
                match own.outline().unplanned {
                    Unplanned::Buffers => match vehicle_power(own, site.energies[agent], moment) {
                        Some(power) => {
                            powers[agent] = power;
                            waiting.push(go(Some(0.0)));
                        }
                        None => stores.extend(self.uses_stores.then_some(go(None))),
                    },
                    Unplanned::Serves if runs => {
                        let before = site.energies[agent].or(site.powers.get(agent).copied());
                        let before = before
                            .or(own.outline().carries.initial())
                            .filter(|_| site.units.on(agent) != Some(false));
                        // It does not consume unless it must.
                        let reachable = <[f64; 2]>::from(range(before));
                        let [low, high] = reachable.map(|power| power.max(0.0).min(range(None).1));
                        powers[agent] = low;
                        let width = (high - low) / PIECES as f64;
                        let ends =
                            (1..=PIECES).map(|piece| low + width * piece as f64).filter(|_| width > 0.0);
                        up.extend(ends.map(|end| ((cost(end) - cost(end - width)) / width, go(Some(end)))));
                    }
                    Unplanned::Trades => {
                        up.push((cost(1.0), go(None)));
                        down.push((cost(-1.0), go(None)));
                    }
                    Unplanned::Hurries => powers[agent] = -self.wanted(agent, -range(None).0, moment),
                    Unplanned::Thermostat => {
                        let carrier = truth.carriers.of(own.bus);
                        let around =
                            by_carrier.entry(carrier).or_insert_with(|| Surroundings::of(truth, carrier));
                        powers[agent] =
                            thermostat(own, site.temperatures[agent], moment, around).unwrap_or(0.0);
                        absorbers.push(go(None));
                    }
                    Unplanned::Converts => continue,
                    Unplanned::Serves | Unplanned::Nothing => {}
                }
                let hurries = own.outline().unplanned == Unplanned::Hurries;
                on.extend(
                    site.units.on(agent).map(|_| (agent, if hurries { powers[agent] != 0.0 } else { runs })),
                );
            }
            reserves.push(Reserves { stores, up, down, absorbers, waiting });
        }
        let orders = site.convert_locally(moment, &reserves, &mut powers, &mut on);
        let period = Period { from, until, powers, limited: Vec::new(), on, orders, split: None };
        site.operate(moment, &period, Control::Balancing);
        self.count(&site.powers, moment);
    }

    /// The mean power that a flexible load would take.
    fn wanted(&self, agent: usize, most: f64, moment: Moment<'_>) -> f64 {
        let open = self.needs.get(agent).into_iter().flatten().take_while(|need| need.from < moment.until);
        open.map(|need| need.amount.min(most * overlap(need, moment)).max(0.0)).sum::<f64>() / moment.hours()
    }

    /// Takes what the flexible loads had at `powers` off their needs, and forgets those that are over.
    pub fn count(&mut self, powers: &[f64], moment: Moment<'_>) {
        for (needs, power) in self.needs.iter_mut().zip(powers) {
            let mut energy = -power * moment.hours();
            for need in needs.iter_mut().take_while(|need| need.from < moment.until) {
                let had = if overlap(need, moment) > 0.0 { energy.min(need.amount).max(0.0) } else { 0.0 };
                (need.amount, energy) = (need.amount - had, energy - had);
            }
            needs.drain(..needs.partition_point(|need| need.until <= moment.until));
        }
    }
}

/// The power of a store that is a vehicle, whose inflow drains it at some times and is 0 at others.
/// It charges at once, up to the most that it must hold that day, and gives nothing back.
fn vehicle_power(agent: &Agent, energy: Option<f64>, moment: Moment<'_>) -> Option<f64> {
    let is_driven = |inflow: &Series| inflow.values().iter().copied().reduce(f64::max) == Some(0.0);
    let store = Storage::of(&agent.kind).filter(|store| store.inflow.as_ref().is_some_and(is_driven))?;
    let level = store.min_energy.size().max(store.target().unwrap_or(0.0));
    Some(agent.outline().reservoir()?.power_between(energy?, level, moment.step, moment.hours()).min(0.0))
}

/// The least power that keeps a thermal load's band, now and for the rest of the day.
fn thermostat(
    agent: &Agent,
    temperature: Option<f64>,
    moment: Moment<'_>,
    around: &Surroundings,
) -> Option<f64> {
    let (load, Moment { truth, step, .. }) = (agent.outline().thermal()?, moment);
    let later = load
        .needed_before(step + 1..truth.horizon.steps, truth.horizon.dt(), |step| around.for_heat(load, step));
    let [now, later] = [load.edges(step).0, later]
        .map(|level| Some(load.power_between(temperature?, level, step, moment.hours())));
    Some(now?.min(later?))
}

/// Whether a set could serve the net demand of the `agents` in its part for less than each of their ties.
fn is_cheaper_than_a_tie(set: usize, agents: &[usize], moment: Moment<'_>) -> bool {
    let outline = |agent: &usize| moment.truth.agents[*agent].outline();
    let net =
        agents.iter().filter_map(|agent| Some(-outline(agent).forecast?.power(moment.step))).sum::<f64>();
    let (least, most) = moment.truth.agents[set].behaviour().range(moment.step, None, moment.hours());
    let ties = agents.iter().filter(|agent| outline(agent).is_tie());
    let price = ties.map(|tie| moment.mean_cost(*tie, 1.0)).reduce(f64::min);
    net >= least
        && net.min(most) > 0.0
        && price.is_some_and(|price| moment.mean_cost(set, net.min(most)) < price)
}

fn overlap(need: &Grant, moment: Moment<'_>) -> f64 {
    hours(need.from.max(moment.from), need.until.min(moment.until)).max(0.0)
}
