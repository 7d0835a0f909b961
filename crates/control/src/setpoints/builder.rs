//! Makes a plan's setpoints: cuts its steps into periods, each with rounded powers and merit orders.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::rounding::Rounder;
use super::{Period, Setpoints};
use crate::balancing::{Balancer, Islands, NetworkStep};
use crate::orders::{Override, OverrideTarget, Presence};
use crate::time::{Time, TimeFrame, hours};
use ducagrid_model::{Agent, Case, Line, Refusal};
use ducagrid_solver::devices::{ForecastInput, HasBehaviour};
use ducagrid_solver::dispatch::{AgentPlan, Outcome};

/// A power within this share of an override's fixed power is that power, but for the slack that the solver needs.
const HOLD_TOLERANCE: f64 = 3e-4;

impl Setpoints {
    /// The setpoints of `outcome`, the result of `case`, for the steps that begin before `until`.
    pub fn of(case: &Case, outcome: &Outcome, presence: &Presence, until: Time) -> Result<Self, Refusal> {
        let (case, start) = (&*with_commitment_fixed(case, outcome), case.horizon.start.to_utc());
        let ahead = presence.ahead.unwrap_or(start).max(start);
        let frame =
            TimeFrame { start, ahead, step_minutes: case.horizon.step_minutes, steps: case.horizon.steps };
        let on_network = |case: &Case, outcome: &Outcome| -> Result<Self, Refusal> {
            let islands = &Islands::new(case)?;
            let (balancer, rounder) = (Balancer::new(case, outcome, islands), Rounder::new(case, outcome));
            let mut builder = PeriodBuilder { case, outcome, islands, balancer, rounder };
            let steps = (0..frame.steps).take_while(|step| frame.time(*step) < until);
            let periods = steps.flat_map(|step| builder.periods(step, &frame, presence)).collect();
            let names = |buses: &Vec<usize>| buses.iter().map(|bus| case.buses[*bus].clone()).collect();
            let ids = case.agents.iter().map(|agent| agent.id.clone()).collect();
            Ok(Self { ids, islands: islands.buses.iter().map(names).collect(), periods })
        };
        let mut setpoints = on_network(case, outcome)?;

        // Each set of line outages within the plan makes another network, which gets its own balancing.
        let is_out = |line: &Line, step: usize| {
            let is_for_line =
                |order: &Override| matches!(&order.target, OverrideTarget::Line(id) if *id == line.id);
            presence.overrides.iter().any(is_for_line)
                && line.limit.as_ref().is_some_and(|limit| limit.at(step) == 0.0)
        };
        let lines_out = |period: &Period| -> BTreeSet<&String> {
            let out = case.lines.iter().filter(|line| is_out(line, frame.step_at(period.from)));
            out.map(|line| &line.id).collect()
        };
        let outages: BTreeSet<_> = setpoints.periods.iter().map(lines_out).collect();
        for out in outages.into_iter().filter(|out| !out.is_empty()) {
            let (mut case, mut outcome) = (case.clone(), outcome.clone());
            case.lines.retain(|line| !out.contains(&line.id));
            outcome.lines.retain(|id, _| !out.contains(id));
            let split = on_network(&case, &outcome)?;
            for (period, replacement) in setpoints.periods.iter_mut().zip(split.periods) {
                if lines_out(period) == out {
                    *period = Period { split: Some(split.islands.clone()), ..replacement };
                }
            }
        }
        Ok(setpoints)
    }
}

/// Balancing moves a committable unit within its limits while it is on, and never starts or stops it.
fn with_commitment_fixed<'a>(case: &'a Case, outcome: &Outcome) -> Cow<'a, Case> {
    let mut case = Cow::Borrowed(case);
    for (agent, plan) in outcome.agents.values().enumerate() {
        plan.on.iter().for_each(|on| case.to_mut().agents[agent].behaviour_mut().fix_commitment(on));
    }
    case
}

struct PeriodBuilder<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    islands: &'a Islands,
    balancer: Balancer<'a>,
    rounder: Rounder,
}

impl PeriodBuilder<'_> {
    /// The periods of one step. Steps must come in order.
    fn periods(&mut self, step: usize, frame: &TimeFrame, presence: &Presence) -> Vec<Period> {
        let ((from, until), resolution) = (frame.part_ahead(step), self.rounder.resolution);
        let (agents, network) = (&self.case.agents, NetworkStep::new(self.case, self.islands, step));
        let (transient, edges) = self.edges(presence, from, until);
        let planned: Vec<f64> = self.outcome.agents.values().map(|plan| plan.power[step]).collect();
        let overrides: Vec<_> =
            presence.overrides.iter().filter(|order| order.applies_in_step(frame, step)).collect();
        let is_overridden = |agent: usize| overrides.iter().any(|order| order.is_for(&agents[agent].id));
        let is_movable = |agent: usize| !transient.contains(&agent) && !is_overridden(agent);
        let (mut periods, mut means) = (Vec::new(), vec![0.0; agents.len()]);
        for &[start, end] in edges.array_windows() {
            let mut powers = planned.clone();
            let range = |agent: usize| self.balancer.curves.range(agent, step);
            let mut ranges: Vec<_> = (0..agents.len()).map(range).collect();
            if !transient.is_empty() {
                // The plan has such a load's mean over the step. It takes that energy while it is there, and
                // balancing makes room, though not by shedding what the plan serves.
                let is_source = |agent: &Agent| agent.facts().demand().is_none() && !agent.converts();
                let may_give = |agent: usize| is_movable(agent) && is_source(&agents[agent]);
                let merit_orders = self.balancer.merit_orders(step, &planned, may_give, resolution.spacing());
                for &agent in &transient {
                    let (id, island) = (&agents[agent].id, self.islands.of_agent[agent]);
                    let intake = |mean: f64| presence.intake(id, -mean, (from, until), (start, end));
                    let [power, least] =
                        [planned[agent], ranges[agent].0].map(|mean| -intake(mean) / hours(start, end));
                    let (needed, range) = (planned[agent] - power, |other: usize, _| ranges[other]);
                    let deficit = network.follow((island, &merit_orders[island]), &mut powers, needed, range);
                    powers[agent] = (power + deficit.max(0.0)).min(0.0);
                    ranges[agent] = (least, 0.0);
                }
            }
            for agent in (0..agents.len()).filter(|agent| is_overridden(*agent)) {
                let is_met = |held: &f64| (powers[agent] - held).abs() <= HOLD_TOLERANCE * held.abs();
                let held = self.case.held_power(agent, step).filter(is_met);
                powers[agent] = resolution.nearest(held.unwrap_or(powers[agent]));
                ranges[agent] = (powers[agent], powers[agent]);
            }
            let weight = hours(start, end) / hours(from, until);
            self.rounder.round_powers(network, &mut powers, &ranges, weight);
            means.iter_mut().zip(&powers).for_each(|(mean, power)| *mean += weight * power);
            let mut merit_orders =
                self.balancer.merit_orders(step, &powers, is_movable, resolution.min_move());
            resolution.round_moves(network, &mut merit_orders);
            let from = if start == from { frame.time(step) } else { start };
            let commitment = |(agent, plan): (usize, &AgentPlan)| {
                let is_away = transient.contains(&agent) && powers[agent] == 0.0 && planned[agent] != 0.0;
                Some((agent, plan.on.as_ref()?[step] && !is_away))
            };
            let on = self.outcome.agents.values().enumerate().filter_map(commitment).collect();
            let limited = self.limited(step, &powers, is_overridden);
            periods.push(Period { from, until: end, powers, limited, on, merit_orders, split: None });
        }
        self.balancer.curves.advance(step, &means);
        periods
    }

    /// The loads that arrive or leave within `from..until`, and the edges of that interval's periods.
    fn edges(&self, presence: &Presence, from: Time, until: Time) -> (Vec<usize>, Vec<Time>) {
        let edges_of = |agent: &usize| presence.edges(&self.case.agents[*agent].id, (from, until));
        let is_transient = |agent: &usize| edges_of(agent).next().is_some();
        let transient: Vec<usize> = (0..self.case.agents.len()).filter(is_transient).collect();
        let mut edges: BTreeSet<Time> = transient.iter().flat_map(edges_of).chain([from, until]).collect();
        let override_edges = presence.overrides.iter().flat_map(|order| [order.from, order.until]);
        edges.extend(override_edges.filter(|edge| (from..until).contains(edge)));
        (transient, edges.into_iter().collect())
    }

    /// The loads and renewables that are shed, curtailed or overridden at these `powers`.
    fn limited(&self, step: usize, powers: &[f64], is_overridden: impl Fn(usize) -> bool) -> Vec<usize> {
        let is_shed = |plan: &AgentPlan| plan.shed.as_ref().is_some_and(|shed| shed[step] > 0.0);
        let forgone = |agent: usize| match self.case.agents[agent].facts().forecast {
            Some(_) if is_overridden(agent) => f64::INFINITY,
            Some(ForecastInput::Renewable(available)) => available.at(step) - powers[agent],
            Some(ForecastInput::Demand(load)) if is_shed(&self.outcome.agents[agent]) => {
                load.at(step) + powers[agent]
            }
            Some(ForecastInput::Demand(_)) | None => 0.0,
        };
        (0..powers.len()).filter(|agent| forgone(*agent) > self.rounder.resolution.min_move()).collect()
    }
}
