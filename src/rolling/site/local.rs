//! What a site does without a plan.

use super::{Control, Moment, Site};
use crate::case::{Generator, Kind};
use crate::dispatch::balancing::{Move, Order};
use crate::rolling::allowance::Grant;
use crate::rolling::calendar::hours;
use crate::rolling::cost::rates;
use crate::rolling::setpoints::Period;

/// A generator's range is cut into this many pieces, each of which takes its place by cost.
const PIECES: usize = 8;

/// Flexible loads take full power as soon as they may, and generators and ties follow the load,
/// cheapest first.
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
        let mut orders = Vec::new();
        for agents in &site.parts.agents {
            let (mut order, mut up, mut down) = (Order::default(), Vec::new(), Vec::new());
            for &agent in agents {
                let cost = |power: f64| rates(truth, &truth.agents[agent], step, power).0;
                let go = |to: Option<f64>| Move { agent, to };
                match &truth.agents[agent].kind {
                    Kind::Storage(_) if self.uses_stores => {
                        order.up.push(go(None));
                        order.down.push(go(None));
                    }
                    Kind::Generator(generator) if generator.online.at(step) != 0.0 => {
                        let before = site.powers.get(agent).copied().or(generator.initial_power);
                        let (low, high) = reachable(generator, before, moment);
                        powers[agent] = low;
                        let width = (high - low) / PIECES as f64;
                        let ends =
                            (1..=PIECES).map(|piece| low + width * piece as f64).filter(|_| width > 0.0);
                        up.extend(ends.map(|end| ((cost(end) - cost(end - width)) / width, go(Some(end)))));
                    }
                    Kind::Grid(_) => {
                        up.push((cost(1.0), go(None)));
                        down.push((cost(-1.0), go(None)));
                    }
                    Kind::FlexibleLoad(load) => {
                        powers[agent] = -self.wanted(agent, load.max_power.at(step), moment)
                    }
                    Kind::Storage(_) | Kind::Generator(_) | Kind::Renewable(_) | Kind::Load(_) => {}
                }
            }
            for (moves, mut priced) in [(&mut order.up, up), (&mut order.down, down)] {
                priced.sort_by(|a, b| a.0.total_cmp(&b.0));
                moves.extend(priced.into_iter().map(|(_, own)| own));
            }
            orders.push(order);
        }
        site.operate(
            moment,
            &Period { from, until, powers, limited: Vec::new(), orders },
            Control::Balancing,
        );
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

fn overlap(need: &Grant, moment: Moment<'_>) -> f64 {
    hours(need.from.max(moment.from), need.until.min(moment.until)).max(0.0)
}

/// The powers that a generator can reach from `before`. It does not consume.
fn reachable(generator: &Generator, before: Option<f64>, moment: Moment<'_>) -> (f64, f64) {
    let most = generator.max_power.at(moment.step);
    let least = generator.min_power.at(moment.step).max(0.0).min(most);
    let ramped = |ramp: Option<f64>, sign: f64| {
        before.zip(ramp).map_or(sign * f64::INFINITY, |(before, ramp)| before + sign * ramp * moment.hours())
    };
    (ramped(generator.ramp_down, -1.0).clamp(least, most), ramped(generator.ramp_up, 1.0).clamp(least, most))
}
