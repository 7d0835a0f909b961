//! Each agent's range of power in one step of a plan, cut into rungs with a marginal cost each.

use super::worth::{Shift, Worth};
use crate::case::{
    Case, Curve, FlexibleLoad, Generator, GeneratorCost, Grid, Kind, Load, Series, Storage, UseFirst,
};
use crate::dispatch::{AgentPlan, Outcome, Status};

/// Prices within this share of a typical one count as equal. Multiples of it settle such ties: going
/// up, exports are cut first, then stores give, then generators, and imports grow last, unless
/// the case is to use the grid first.
const NUDGE: f64 = 1e-3;
/// The share of its room that a rising cost offers at first. Most errors of a forecast are small.
const FIRST_PART: f64 = 0.25;

/// A stretch of an agent's power, over which one more unit costs `price`.
pub(super) struct Rung {
    pub agent: usize,
    pub low: f64,
    pub high: f64,
    pub price: f64,
}

/// The upper end and the price of each rung of one agent, from the bottom. Ends may lie out of range.
type Ladder = Vec<(f64, f64)>;

pub(super) struct Ladders<'a> {
    case: &'a Case,
    outcome: &'a Outcome,
    /// By agent, for stores.
    worths: Vec<Option<Worth>>,
    /// By agent, for ties: the import up to which no new peak is paid for.
    peaks: Vec<f64>,
    /// By agent, as the present step begins: a store's energy, or the power that a generator ramps from.
    before: Vec<Option<f64>>,
    nudge: f64,
}

impl<'a> Ladders<'a> {
    pub fn new(case: &'a Case, outcome: &'a Outcome) -> Self {
        let (mut worths, mut peaks) = (Vec::new(), Vec::new());
        for (agent, plan) in case.agents.iter().zip(outcome.agents.values()) {
            let prices = &outcome.prices[agent.bus];
            worths.push(match (&agent.kind, &plan.energy) {
                (Kind::Storage(store), Some(energy)) => {
                    Some(Worth::of_store(store, &plan.power, energy, prices, case.horizon.dt()))
                }
                _ => None,
            });
            peaks.push(match &agent.kind {
                Kind::Grid(Grid { peak_charge: Some(charge), .. }) => {
                    plan.power.iter().copied().fold(charge.already_reached, f64::max)
                }
                _ => f64::INFINITY,
            });
        }
        // The median passes over the penalties in a bad day's prices.
        let mut sizes: Vec<f64> =
            outcome.prices[0].iter().map(|price| price.abs()).filter(|p| *p > 1e-9).collect();
        sizes.sort_by(f64::total_cmp);
        let typical = sizes.get(sizes.len() / 2).copied().unwrap_or(1e-6);
        let before = case.agents.iter().map(|agent| match &agent.kind {
            Kind::Storage(store) => Some(store.initial_energy),
            Kind::Generator(generator) => generator.initial_power,
            _ => None,
        });
        Self { case, outcome, worths, peaks, before: before.collect(), nudge: NUDGE * typical }
    }

    pub fn pass(&mut self, step: usize, powers: &[f64]) {
        for ((agent, before), power) in self.case.agents.iter().zip(&mut self.before).zip(powers) {
            *before = match &agent.kind {
                Kind::Storage(store) => {
                    before.map(|energy| store.energy_after(energy, *power, self.case.horizon.dt()))
                }
                Kind::Generator(generator) => (generator.online.at(step) != 0.0).then_some(*power),
                _ => None,
            };
        }
    }

    fn plan(&self, agent: usize) -> &'a AgentPlan {
        &self.outcome.agents[agent]
    }

    /// The powers that keep the agent's own limits through the step. A bad day's plan may break one,
    /// and its power then counts as a limit.
    pub fn range(&self, agent: usize, step: usize) -> (f64, f64) {
        let (plan, dt) = (self.plan(agent), self.case.horizon.dt());
        let limit = |limit: &Option<Series>| limit.as_ref().map_or(f64::INFINITY, |limit| limit.at(step));
        let (low, high) = match &self.case.agents[agent].kind {
            Kind::Generator(generator) if generator.online.at(step) == 0.0 => (0.0, 0.0),
            Kind::Generator(generator) => {
                let (least, most) = (generator.min_power.at(step), generator.max_power.at(step));
                let ramped = |ramp: Option<f64>, sign: f64| {
                    let reach = self.before[agent].zip(ramp).map(|(before, ramp)| before + sign * ramp * dt);
                    reach.unwrap_or(sign * f64::INFINITY).clamp(least, most)
                };
                (ramped(generator.ramp_down, -1.0), ramped(generator.ramp_up, 1.0))
            }
            Kind::Renewable(source) if source.curtailable => (0.0, source.available.at(step)),
            Kind::Renewable(source) => (source.available.at(step), source.available.at(step)),
            Kind::Load(load) if load.shed_cost.is_some() => {
                (-load.demand.at(step), (-load.demand.at(step)).max(0.0))
            }
            Kind::Load(load) => (-load.demand.at(step), -load.demand.at(step)),
            Kind::FlexibleLoad(load) if load.needs.iter().any(|need| need.steps.contains(&step)) => {
                (-load.max_power.at(step), -load.min_power.at(step))
            }
            Kind::FlexibleLoad(_) => (0.0, 0.0),
            Kind::Storage(store) => {
                let to_reach = |energy: f64| {
                    let power = self.power_to_reach(agent, store, energy);
                    power.clamp(-store.max_charge.at(step), store.max_discharge.at(step))
                };
                (to_reach(store.max_energy.at(step)), to_reach(store.min_energy.at(step)))
            }
            Kind::Grid(tie) if tie.export_price.is_none() => (0.0, limit(&tie.import_limit)),
            Kind::Grid(tie) => (-limit(&tie.export_limit), limit(&tie.import_limit)),
        };
        match self.outcome.status {
            Status::Optimal | Status::Feasible => (low, high),
            Status::Infeasible | Status::NotConverged => {
                let noise = 1e-6 * plan.power[step].abs();
                let broken = |limit: f64, by: f64| if by > noise { plan.power[step] } else { limit };
                (broken(low, low - plan.power[step]), broken(high, plan.power[step] - high))
            }
        }
    }

    /// The power that leaves a store with `energy` at the present step's end.
    fn power_to_reach(&self, agent: usize, store: &Storage, energy: f64) -> f64 {
        store.power_between(
            self.before[agent].unwrap_or(store.initial_energy),
            energy,
            self.case.horizon.dt(),
        )
    }

    /// The rungs of `agents`, which are of one part of the network.
    pub fn rungs(&self, agents: impl Iterator<Item = usize> + Clone, step: usize) -> Vec<Rung> {
        let import_prices = agents.clone().filter_map(|agent| match &self.case.agents[agent].kind {
            Kind::Grid(tie) => Some(self.import_price(tie, step)),
            _ => None,
        });
        let last_resort = import_prices.fold(f64::NEG_INFINITY, f64::max) + 5.0 * self.nudge;
        let mut rungs = Vec::new();
        for agent in agents {
            let (mut low, top) = self.range(agent, step);
            let power = self.plan(agent).power[step];
            let ladder = match &self.case.agents[agent].kind {
                Kind::Generator(generator) => self.generator(generator, step, [low, power, top]),
                Kind::Renewable(source) if source.curtailable => {
                    vec![(top, source.cost.at(step) - 4.0 * self.nudge)]
                }
                // Forced output that a bad day has cut is the first to come back.
                Kind::Renewable(_) => vec![(top, f64::MIN)],
                Kind::Load(load) => Self::load(load, step, [low, power, top]),
                Kind::FlexibleLoad(load) => {
                    let (least, ladder) = self.flexible_load(agent, load, step);
                    low = low.max(least);
                    ladder
                }
                Kind::Storage(store) => self.store(agent, store, step, last_resort),
                Kind::Grid(tie) => self.tie(agent, tie, step),
            };
            // A controller moves an agent through its rungs in turn, so no price may fall on the way
            // up. The rungs next to the plan keep theirs.
            let first = rungs.len();
            for (end, price) in ladder {
                let high = end.min(top);
                if high > low {
                    rungs.push(Rung { agent, low, high, price });
                    low = high;
                }
            }
            let own = &mut rungs[first..];
            for index in 1..own.len() {
                if own[index - 1].high > power {
                    own[index].price = own[index].price.max(own[index - 1].price);
                }
            }
            for index in (1..own.len()).rev() {
                if own[index].low < power {
                    own[index - 1].price = own[index - 1].price.min(own[index].price);
                }
            }
        }
        rungs
    }

    /// What one more kg costs, by the carbon price and the caps.
    fn emission_price(&self, step: usize) -> f64 {
        self.case.carbon_price + self.outcome.emission_price.as_ref().map_or(0.0, |prices| prices[step])
    }

    fn import_price(&self, tie: &Grid, step: usize) -> f64 {
        let emitted = tie.emissions.as_ref().map_or(0.0, |rate| rate.at(step));
        tie.import_price.at(step) + self.emission_price(step) * emitted
    }

    fn tie(&self, agent: usize, tie: &Grid, step: usize) -> Ladder {
        let export = tie.export_price.as_ref().map_or(0.0, |price| price.at(step)) - 3.0 * self.nudge;
        let rank = if self.case.solver.use_first == Some(UseFirst::Grid) { -2.0 } else { 3.0 };
        let import = self.import_price(tie, step) + rank * self.nudge;
        let new_peak = tie.peak_charge.map_or(0.0, |charge| charge.price / self.case.horizon.dt());
        vec![(0.0, export), (self.peaks[agent], import), (f64::INFINITY, import + new_peak)]
    }

    /// Energy that the plan holds back, or cannot replace, is offered at the price `last_resort`:
    /// after all imports, and before a new peak.
    fn store(&self, agent: usize, store: &Storage, step: usize, last_resort: f64) -> Ladder {
        let Some(worth) = &self.worths[agent] else { return Vec::new() };
        let power = self.plan(agent).power[step];
        let held = store.held_energy.as_ref().map_or(0.0, |held| held.at(step));
        let mut free = self.power_to_reach(agent, store, held).max(power);
        let (spare, mut missing) = (worth.spare[step], worth.missing[step]);
        if missing.is_infinite() {
            (free, missing) = (power, spare.max(self.outcome.prices[self.case.agents[agent].bus][step]));
        }
        let charging = |worth: f64| worth * store.charge_efficiency - self.nudge;
        let discharging = |worth: f64| worth / store.discharge_efficiency + store.cycle_cost + self.nudge;
        vec![
            (power.min(0.0), charging(spare)),
            (power, discharging(spare)),
            (free.min(0.0), charging(missing)),
            (free, discharging(missing)),
            (f64::INFINITY, discharging(missing).max(last_resort)),
        ]
    }

    fn generator(&self, generator: &Generator, step: usize, span: [f64; 3]) -> Ladder {
        let extra = |power: f64| {
            let emitted = generator.emissions.as_ref().map_or(0.0, |curve| slope(curve, step, power));
            self.emission_price(step) * emitted + 2.0 * self.nudge
        };
        match &generator.cost {
            GeneratorCost::Polynomial { curve, .. } => {
                rising(span, |power| slope(curve, step, power) + extra(power))
            }
            GeneratorCost::Points(points) => {
                let piece = |&[(from, before), (to, after)]: &[(f64, f64); 2]| {
                    (to, (after - before) / (to - from) + extra(0.5 * (from + to)))
                };
                let mut ladder: Ladder = points.array_windows().map(piece).collect();
                ladder.last_mut().into_iter().for_each(|last| last.0 = f64::INFINITY);
                ladder
            }
        }
    }

    fn load(load: &Load, step: usize, span: [f64; 3]) -> Ladder {
        match &load.shed_cost {
            Some(curve) if load.demand.at(step) > 0.0 => {
                rising(span, |power| slope(curve, step, power + load.demand.at(step)))
            }
            // What a bad day has cut is the first to come back.
            _ => vec![(span[1], f64::MAX), (span[2], f64::MIN)],
        }
    }

    /// The least power that its need leaves room for, and the ladder from there.
    fn flexible_load(&self, agent: usize, load: &FlexibleLoad, step: usize) -> (f64, Ladder) {
        let (powers, prices) = (&self.plan(agent).power, &self.outcome.prices[self.case.agents[agent].bus]);
        let (power, shift) = (powers[step], Shift::of(load, powers, prices, step));
        // At an equal price, a vehicle or a pump is left alone.
        let mut ladder = vec![
            (power, shift.sooner.1 - 4.0 * self.nudge),
            (power + shift.later.0, shift.later.1 + 4.0 * self.nudge),
        ];
        ladder.extend(load.shortfall_cost.map(|cost| (f64::INFINITY, cost + 4.0 * self.nudge)));
        (power - shift.sooner.0, ladder)
    }
}

fn slope(curve: &Curve, step: usize, power: f64) -> f64 {
    curve.linear.at(step) + 2.0 * curve.quadratic * power
}

/// Two rungs on each side of the planned power, each at the marginal cost of its middle.
fn rising([low, power, high]: [f64; 3], marginal: impl Fn(f64) -> f64) -> Ladder {
    let ends = [low, power - FIRST_PART * (power - low), power, power + FIRST_PART * (high - power), high];
    ends.array_windows().map(|[from, to]| (*to, marginal(0.5 * (from + to)))).collect()
}
