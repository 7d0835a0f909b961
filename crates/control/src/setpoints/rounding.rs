//! What goes to the equipment: a plan's powers, rounded, each with its balancing.

use std::borrow::Cow;
use std::collections::BTreeSet;

use crate::balancing::{Balancer, Move, Order, Parts, Scene};
use crate::orders::{Presence, Target};
use crate::time::{Time, View, hours};
use ducagrid_model::{Case, Line, Refusal};
use ducagrid_solver::devices::{Forecast, HasBehaviour};
use ducagrid_solver::dispatch::{AgentPlan, Outcome};

/// A power within this share of its hold is that hold, but for the play that the solver needs.
const KEPT: f64 = 3e-4;

/// The setpoints of one plan.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Setpoints {
    /// The agents, which the periods name by their places in this list.
    pub ids: Vec<String>,
    /// The buses of each connected part of the network.
    pub parts: Vec<Vec<String>>,
    pub periods: Vec<Period>,
}

/// A stretch of time with one set of setpoints: a step, or the part of it before or after the edge of a
/// session or an override.
#[derive(Clone, Debug, PartialEq)]
pub struct Period {
    pub from: Time,
    pub until: Time,
    /// By agent.
    pub powers: Vec<f64>,
    /// The loads and renewables that the plan holds back, so that their setpoints are limits.
    pub limited: Vec<usize>,
    /// Each agent that switches, and whether it is on.
    pub on: Vec<(usize, bool)>,
    /// By part.
    pub orders: Vec<Order>,
    /// The buses of each part, if a line that is out splits the network further than the plan's `parts` say.
    pub split: Option<Vec<Vec<String>>>,
}

/// The grid of powers that setpoints lie on.
#[derive(Clone, Copy)]
struct Resolution {
    /// Points for each unit of power: a power of ten.
    per_unit: f64,
    /// A power this near to a point is that point, but for the solver's tolerance.
    noise: f64,
}

impl Resolution {
    /// Whole watts, but at least four digits of the largest power, and no digits that are solver noise.
    fn of(case: &Case, outcome: &Outcome) -> Self {
        let watt = case.power_unit.watt();
        let powers = outcome.agents.values().flat_map(|plan| &plan.power);
        let largest = powers.fold(watt, |most: f64, power| most.max(power.abs()));
        let fine = watt.min(10_f64.powf((1e-3 * largest).log10().floor()));
        let noise = 2e-6 * largest;
        let coarse = 10_f64.powf(noise.log10().ceil());
        Self { per_unit: 10_f64.powi(-(fine.max(coarse).log10().round() as i32)), noise }
    }

    fn unit(self) -> f64 {
        1.0 / self.per_unit
    }

    fn nearest(self, power: f64) -> f64 {
        self.point((power * self.per_unit).round())
    }

    /// The point at or below `power`, unless the next is only noise away.
    fn below(self, power: f64) -> f64 {
        self.point(((power + self.noise.min(0.5 * self.unit())) * self.per_unit).floor())
    }

    /// The last point that `limit` allows, going up (`sign` 1) or down (`sign` −1).
    fn within(self, limit: f64, sign: f64) -> f64 {
        // A limit that is on the grid must not lose a point to its own binary fraction.
        self.point(sign * (sign * limit * self.per_unit + 1e-6).floor())
    }

    fn point(self, count: f64) -> f64 {
        if self.per_unit >= 1.0 { count / self.per_unit + 0.0 } else { count * self.unit().round() + 0.0 }
    }
}

impl Setpoints {
    /// The setpoints of `outcome`, the result of `case`, for the steps that begin before `until`.
    pub fn of(case: &Case, outcome: &Outcome, presence: &Presence, until: Time) -> Result<Self, Refusal> {
        let (case, start) = (&*with_patterns_fixed(case, outcome), case.horizon.start.to_utc());
        let ahead = presence.ahead.unwrap_or(start).max(start);
        let view = View { start, ahead, step_minutes: case.horizon.step_minutes, steps: case.horizon.steps };
        let mut whole = Self::on_its_network(case, outcome, presence, (&view, until))?;

        // Each other network that the plan passes through gets its own balancing.
        let is_out = |line: &Line, step: usize| {
            presence.overrides.iter().any(|own| matches!(&own.target, Target::Line(id) if *id == line.id))
                && line.limit.as_ref().is_some_and(|limit| limit.at(step) == 0.0)
        };
        let lines_out = |period: &Period| -> BTreeSet<&String> {
            case.lines
                .iter()
                .filter(|line| is_out(line, view.step_at(period.from)))
                .map(|line| &line.id)
                .collect()
        };
        let networks: BTreeSet<_> =
            whole.periods.iter().map(lines_out).filter(|out| !out.is_empty()).collect();
        for out in networks {
            let (mut case, mut outcome) = (case.clone(), outcome.clone());
            case.lines.retain(|line| !out.contains(&line.id));
            outcome.lines.retain(|id, _| !out.contains(id));
            let Self { parts, periods, .. } =
                Self::on_its_network(&case, &outcome, presence, (&view, until))?;
            for (period, split) in
                whole.periods.iter_mut().zip(periods).filter(|(own, _)| lines_out(own) == out)
            {
                *period = Period { split: Some(parts.clone()), ..split };
            }
        }
        Ok(whole)
    }

    fn on_its_network(
        case: &Case,
        outcome: &Outcome,
        presence: &Presence,
        (view, until): (&View, Time),
    ) -> Result<Self, Refusal> {
        let parts = Parts::new(case)?;
        let mut maker = Maker {
            case,
            outcome,
            parts: &parts,
            balancer: Balancer::new(case, outcome, &parts),
            resolution: Resolution::of(case, outcome),
            owed: vec![0.0; case.agents.len()],
        };
        let steps = (0..view.steps).take_while(|step| view.time(*step) < until);
        let periods = steps.flat_map(|step| maker.step(step, view, presence)).collect();
        let names = |buses: &Vec<usize>| buses.iter().map(|bus| case.buses[*bus].clone()).collect();
        let ids = case.agents.iter().map(|agent| agent.id.clone()).collect();
        Ok(Self { ids, parts: parts.buses.iter().map(names).collect(), periods })
    }

    /// The period that holds `time`.
    pub fn at(&self, time: Time) -> Option<&Period> {
        self.periods
            .get(self.periods.partition_point(|period| period.until <= time))
            .filter(|period| period.from <= time)
    }
}

/// Balancing moves an agent that switches within its limits while it is on, and never switches it.
fn with_patterns_fixed<'a>(case: &'a Case, outcome: &Outcome) -> Cow<'a, Case> {
    let mut case = Cow::Borrowed(case);
    for (agent, plan) in outcome.agents.values().enumerate() {
        plan.on.iter().for_each(|on| case.to_mut().agents[agent].behaviour_mut().freeze(on));
    }
    case
}

struct Maker<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    parts: &'a Parts,
    balancer: Balancer<'a>,
    resolution: Resolution,
    /// By agent, the power that rounding has kept from a store or a flexible load so far.
    owed: Vec<f64>,
}

impl Maker<'_> {
    /// The periods of one step.
    fn step(&mut self, step: usize, view: &View, presence: &Presence) -> Vec<Period> {
        let (from, until) = view.counted(step);
        let (agents, scene) = (&self.case.agents, Scene { case: self.case, parts: self.parts, step });
        // The loads that come or go within the step.
        let edges_of = |agent: usize| presence.edges(&agents[agent].id, (from, until));
        let passing: Vec<usize> =
            (0..agents.len()).filter(|agent| edges_of(*agent).next().is_some()).collect();
        let ordered = presence.overrides.iter().flat_map(|own| [own.from, own.until]);
        let ordered = ordered.filter(|edge| (from..until).contains(edge));
        let edges: BTreeSet<Time> =
            passing.iter().flat_map(|agent| edges_of(*agent)).chain(ordered).chain([from, until]).collect();
        let edges: Vec<Time> = edges.into_iter().collect();

        let planned: Vec<f64> = self.outcome.agents.values().map(|plan| plan.power[step]).collect();
        let governing: Vec<_> = presence.overrides.iter().filter(|own| own.governs(view, step)).collect();
        let is_overridden = |agent: usize| governing.iter().any(|own| own.is_for(&agents[agent].id));
        let is_movable = |agent: usize| !passing.contains(&agent) && !is_overridden(agent);
        let (mut periods, mut means) = (Vec::new(), vec![0.0; agents.len()]);
        for &[start, end] in edges.array_windows() {
            let mut powers = planned.clone();
            let mut ranges: Vec<_> =
                (0..agents.len()).map(|agent| self.balancer.range(agent, step)).collect();
            if !passing.is_empty() {
                // The plan has such a load's mean. It takes that while it is there, and balancing makes
                // room, though not by shedding what the plan serves.
                let may_give = |agent: usize| {
                    is_movable(agent)
                        && agents[agent].outline().demand().is_none()
                        && !agents[agent].converts()
                };
                let orders = self.balancer.orders(step, &planned, may_give, self.resolution.unit());
                for &agent in &passing {
                    let taken =
                        |mean: f64| presence.intake(&agents[agent].id, -mean, (from, until), (start, end));
                    let [power, least] =
                        [planned[agent], ranges[agent].0].map(|mean| -taken(mean) / hours(start, end));
                    let part = self.parts.of_agent[agent];
                    let lacking = scene.follow(
                        (part, &orders[part]),
                        &mut powers,
                        planned[agent] - power,
                        |other, _| ranges[other],
                    );
                    powers[agent] = (power + lacking.max(0.0)).min(0.0);
                    ranges[agent] = (least, 0.0);
                }
            }
            for agent in (0..agents.len()).filter(|agent| is_overridden(*agent)) {
                let is_kept = |held: &f64| (powers[agent] - held).abs() <= KEPT * held.abs();
                let kept = self.case.held_power(agent, step).filter(is_kept);
                powers[agent] = self.resolution.nearest(kept.unwrap_or(powers[agent]));
                ranges[agent] = (powers[agent], powers[agent]);
            }
            let weight = hours(start, end) / hours(from, until);
            self.round(scene, &mut powers, &ranges, weight);
            means.iter_mut().zip(&powers).for_each(|(mean, power)| *mean += weight * power);
            let orders = self.orders(step, &powers, is_movable);
            let from = if start == from { view.time(step) } else { start };
            let state = |(agent, plan): (usize, &AgentPlan)| {
                Some((
                    agent,
                    plan.on.as_ref()?[step]
                        && (!passing.contains(&agent) || powers[agent] != 0.0 || planned[agent] == 0.0),
                ))
            };
            let on = self.outcome.agents.values().enumerate().filter_map(state).collect();
            periods.push(Period {
                from,
                until: end,
                limited: self.limited(step, &powers, is_overridden),
                on,
                powers,
                orders,
                split: None,
            });
        }
        self.balancer.pass(step, &means);
        periods
    }

    /// Puts `powers` on the grid, within their `ranges`, and keeps each part's sum. They hold for the
    /// share `weight` of a step.
    fn round(&mut self, scene: Scene, powers: &mut [f64], ranges: &[(f64, f64)], weight: f64) {
        let (grid, exact) = (self.resolution, powers.to_vec());
        let inner: Vec<_> =
            ranges.iter().map(|(low, high)| (grid.within(*low, -1.0), grid.within(*high, 1.0))).collect();
        let outline = |agent: usize| self.case.agents[agent].outline();
        let keeps_energy = |agent: &usize| outline(*agent).keeps_energy();
        // An agent that idles or sits at a limit stays there. The others take up the rounding.
        let is_marginal = |agent: usize| {
            [0.0, ranges[agent].0, ranges[agent].1]
                .iter()
                .all(|stop| (exact[agent] - stop).abs() > grid.unit())
        };
        for (agent, &(low, high)) in inner.iter().enumerate() {
            let owed = if is_marginal(agent) { self.owed[agent] / weight } else { 0.0 };
            // A plan may have no energy to spare, so rounding must not leave the next run short of it.
            let (wanted, is_careful) = (exact[agent] + owed, keeps_energy(&agent) && is_marginal(agent));
            powers[agent] = match if is_careful { grid.below(wanted) } else { grid.nearest(wanted) } {
                power if low <= high => power.clamp(low, high),
                power if outline(agent).forecast.is_some() => power,
                _ => exact[agent].max(ranges[agent].0).min(ranges[agent].1),
            };
        }
        for (part, agents) in self.parts.agents.iter().enumerate() {
            let mut rest = grid.nearest(scene.surplus(part, &exact) - scene.surplus(part, powers));
            // After the marginal agents comes a load, whose setpoint is only a forecast.
            let is_load = |agent: &usize| outline(*agent).demand().is_some() && ranges[*agent] != (0.0, 0.0);
            let load =
                agents.iter().copied().filter(is_load).min_by(|a, b| powers[*a].total_cmp(&powers[*b]));
            let is_taker = |agent: &usize| {
                is_marginal(*agent)
                    && inner[*agent].0 <= inner[*agent].1
                    && !self.case.agents[*agent].converts()
            };
            let (last, first): (Vec<usize>, Vec<usize>) =
                agents.iter().copied().filter(is_taker).partition(keeps_energy);
            let in_range = |agent: usize| (agent, inner[agent]);
            let load = load.map(|load| (load, (f64::NEG_INFINITY, powers[load].max(0.0))));
            for (agent, (low, high)) in
                first.into_iter().map(in_range).chain(load).chain(last.into_iter().map(in_range))
            {
                let moved = grid.nearest(powers[agent] + rest).clamp(low, high);
                (rest, powers[agent]) = (grid.nearest(rest - (moved - powers[agent])), moved);
            }
            for agent in agents.iter().filter(|agent| keeps_energy(agent)) {
                self.owed[*agent] += weight * (exact[*agent] - powers[*agent]);
            }
        }
    }

    /// The orders from `powers`, with each move ending on the grid.
    fn orders(&mut self, step: usize, powers: &[f64], is_movable: impl Fn(usize) -> bool) -> Vec<Order> {
        let grid = self.resolution;
        // Rounding alone leaves room of up to two points, which is not worth a move.
        let mut orders = self.balancer.orders(step, powers, is_movable, 2.5 * grid.unit());
        let scene = Scene { case: self.case, parts: self.parts, step };
        for (part, order) in orders.iter_mut().enumerate() {
            for (moves, sign) in [(&mut order.up, 1.0), (&mut order.down, -1.0)] {
                let within = |agent: usize, to: f64| grid.within(to, scene.direction(agent, part, sign));
                for Move { agent, to, through } in moves {
                    *to = to
                        .map(|to| if through.is_some() { grid.within(to, sign) } else { within(*agent, to) });
                    *through = through.map(|(converter, stop)| (converter, within(converter, stop)));
                }
            }
        }
        orders
    }

    fn limited(&self, step: usize, powers: &[f64], is_overridden: impl Fn(usize) -> bool) -> Vec<usize> {
        let is_shed =
            |agent: usize| self.outcome.agents[agent].shed.as_ref().is_some_and(|shed| shed[step] > 0.0);
        let forgone = |agent: usize| match self.case.agents[agent].outline().forecast {
            Some(_) if is_overridden(agent) => f64::INFINITY,
            Some(Forecast::Weather(available)) => available.at(step) - powers[agent],
            Some(Forecast::Demand(demand)) if is_shed(agent) => demand.at(step) + powers[agent],
            Some(Forecast::Demand(_)) | None => 0.0,
        };
        (0..powers.len()).filter(|agent| forgone(*agent) > 2.5 * self.resolution.unit()).collect()
    }
}
