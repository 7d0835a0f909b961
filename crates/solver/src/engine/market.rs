//! Agents that switch choose their own patterns, from the prices of a relaxed plan.

use super::{Draft, Layout, Modes, Wired, Workspace};
use crate::devices::{HasBehaviour, Rounding, Terms, Wish, committable};
use ducagrid_model::Case;

/// Prices by row, and where each bus's rows are.
#[derive(Clone, Copy)]
pub struct Market<'a> {
    pub layout: &'a Layout,
    pub zone_of: &'a [usize],
    pub prices: &'a [f64],
}

/// The horizon is cut into at most so many windows for agents that pick their patterns one window at a time.
pub const WINDOWS: usize = 12;

impl Modes {
    /// These modes, with the next window of each pattern as in `chosen`.
    pub fn with_next_window(&self, chosen: &Self, case: &Case) -> Self {
        let (mut longer, steps) = (self.clone(), case.horizon.steps);
        for agent in committable(case) {
            let known = self.of(agent).len();
            (known..steps.min(known + steps.div_ceil(WINDOWS)))
                .for_each(|step| longer.fix(agent, step, chosen.of(agent)[step]));
        }
        longer
    }

    /// These modes, and a pattern for each agent that still lacks one. Each chooses it from the prices and
    /// from its `power` in a relaxed plan. It also makes up for what those before it in its zone
    /// have changed. `draft` has these modes. None if one finds no pattern.
    pub fn with_chosen(
        &self,
        (case, draft): (&Case, Draft),
        (power, market): (&[Vec<f64>], Market),
        rounding: Rounding,
    ) -> Option<Self> {
        let (mut chosen, mut space) = (self.clone(), Workspace::new(market.layout.steps));
        let mut lacking = vec![0.0; market.layout.network().len()];
        for (agent, parts) in draft.parts.into_iter().enumerate() {
            let is_open = !self.is_fixed(agent, case);
            let Some(device) = parts.device.filter(|device| is_open && device.switched().is_some()) else {
                continue;
            };
            let wired =
                Wired::new(device, parts.ports, case.agents[agent].bus, market.layout, market.zone_of);
            let (price, emission_price) = wired.prices(market.prices, &mut space.net, &space.zeros);
            // What a converter earns is a difference of prices, and what it lacks is felt at other buses.
            let (strip, mut apart) = (market.layout.strip(wired.zone), vec![0.0; market.layout.steps]);
            let (worth, lacking) = if wired.converts {
                (&market.prices[strip], &mut apart[..])
            } else {
                (price, &mut lacking[strip])
            };
            // A generator that must cover its own share is not talked out of it.
            let is_alone =
                rounding == Rounding::Covering && wired.device.range().1.iter().any(|high| *high > 0.0);
            let share = |(own, lacking): (&f64, &f64)| own + if is_alone { 0.0 } else { *lacking };
            let wanted: Vec<f64> = power[agent].iter().zip(&*lacking).map(share).collect();
            let (on, own) =
                wired.device.choose(&Wish { power: &wanted, price, emission_price, worth, rounding })?;
            (0..own.len()).for_each(|step| lacking[step] += power[agent][step] - own[step]);
            chosen.switch(agent, &on);
        }
        Some(chosen)
    }

    /// Each agent's power, with its pattern if it switches.
    pub fn schedules(&self, case: &Case, powers: Vec<Vec<f64>>) -> Vec<(Vec<f64>, Option<Vec<bool>>)> {
        let relaxed =
            (!self.is_complete(case)).then(|| Draft::new(case, &Terms::FIRM, &Self::default(), 0.0));
        let schedule = |(agent, mut power): (usize, Vec<f64>)| {
            let on = case.agents[agent].behaviour().commitment().map(|_| match &relaxed {
                Some(draft) if !self.is_fixed(agent, case) => make_whole(case, agent, draft, &mut power),
                _ => self.of(agent).iter().map(|mode| mode.is_on()).collect(),
            });
            (power, on)
        };
        powers.into_iter().enumerate().map(schedule).collect()
    }
}

/// For a solve that has ended before it had a pattern for an agent: the allowed one that is nearest to its relaxed
/// `power`, which is then brought within the agent's limits. Equipment may have to follow even such a plan.
fn make_whole(case: &Case, agent: usize, draft: &Draft, power: &mut [f64]) -> Vec<bool> {
    let (own, dt) = (case.agents[agent].behaviour(), case.horizon.dt());
    let wished: Vec<bool> =
        power.iter().map(|power| power.abs() > 0.5 * own.least_while_on().max(0.0)).collect();
    let switched = draft.parts[agent].device.as_ref().and_then(|device| device.switched());
    let on =
        switched.and_then(|own| own.switch.nearest_to(&wished)).unwrap_or_else(|| vec![false; power.len()]);
    let (carries, was_on) = (own.outline().carries, own.commitment().is_some_and(|rules| rules.initially_on));
    let mut before = carries.initial().filter(|_| was_on);
    for (step, power) in power.iter_mut().enumerate() {
        let (low, high) = if on[step] { own.range(step, before, dt) } else { (0.0, 0.0) };
        *power = power.max(low).min(high);
        before = carries.after(before, step, *power, dt).filter(|_| on[step]);
    }
    on
}
