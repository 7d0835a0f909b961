//! What a site does without a plan.

use super::{Control, Moment, Site};
use crate::audit::rates;
use crate::balancing::{Move, Order};
use crate::devices::Unplanned;
use crate::rolling::allowance::Grant;
use crate::rolling::calendar::hours;
use crate::rolling::setpoints::Period;

/// A generator's range is cut into this many pieces, each of which takes its place by cost.
const PIECES: usize = 8;

/// Flexible loads take full power as soon as they may, and generators and ties follow the load,
/// cheapest first. A set that switches runs where the site cannot do without it, or where it is cheaper than a tie.
pub(crate) struct LocalControl {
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
        let (mut orders, mut on) = (Vec::new(), Vec::new());
        for agents in &site.parts.agents {
            let (mut order, mut up, mut down) = (Order::default(), Vec::new(), Vec::new());
            for &agent in agents {
                let own = &truth.agents[agent];
                let cost = |power: f64| rates(&own.kind, truth.carbon_price, step, power, Some(true)).0;
                let range = |before: Option<f64>| own.behaviour().range(step, before, moment.hours());
                let go = |to: Option<f64>| Move { agent, to };
                let state = site.units.states[agent].zip(own.behaviour().commitment());
                let runs = state.is_none_or(|(unit, rules)| match unit.is_held(rules, moment.from) {
                    true => unit.on,
                    false => rules.must_run.at(step) != 0.0 || is_cheaper_than_a_tie(agent, agents, moment),
                });
                match own.outline().unplanned {
                    Unplanned::Buffers if self.uses_stores => {
                        order.up.push(go(None));
                        order.down.push(go(None));
                    }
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
                    Unplanned::Buffers | Unplanned::Serves | Unplanned::Nothing => {}
                }
                let hurries = own.outline().unplanned == Unplanned::Hurries;
                on.extend(state.map(|_| (agent, if hurries { powers[agent] != 0.0 } else { runs })));
            }
            for (moves, mut priced) in [(&mut order.up, up), (&mut order.down, down)] {
                priced.sort_by(|a, b| a.0.total_cmp(&b.0));
                moves.extend(priced.into_iter().map(|(_, own)| own));
            }
            orders.push(order);
        }
        let period = Period { from, until, powers, limited: Vec::new(), on, orders };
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
