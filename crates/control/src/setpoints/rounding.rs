//! Rounds setpoints to a resolution that equipment can follow, and keeps each island in balance.

use ducagrid_model::Case;
use ducagrid_solver::balancing::{MeritOrder, Move, NetworkStep};
use ducagrid_solver::devices::HasBehaviour;
use ducagrid_solver::dispatch::Outcome;

/// The evenly spaced points that setpoints lie on.
#[derive(Clone, Copy)]
pub(super) struct SetpointResolution {
    /// Points for each unit of power: a power of ten.
    per_unit: f64,
    /// A power this near to a point is that point, but for the solver's tolerance.
    noise: f64,
}

impl SetpointResolution {
    /// Whole watts, but at least four digits of the largest power, and no digits that are solver noise.
    fn of(case: &Case, outcome: &Outcome) -> Self {
        let watt = 1.0 / case.power_unit.watts();
        let powers = outcome.agents.values().flat_map(|plan| &plan.power);
        let largest = powers.fold(watt, |most: f64, power| most.max(power.abs()));
        let fine = watt.min(10_f64.powf((1e-3 * largest).log10().floor()));
        let noise = 2e-6 * largest;
        let coarse = 10_f64.powf(noise.log10().ceil());
        Self { per_unit: 10_f64.powi(-(fine.max(coarse).log10().round() as i32)), noise }
    }

    pub fn spacing(self) -> f64 {
        1.0 / self.per_unit
    }

    /// Rounding alone leaves room of up to two points, which is neither worth a move nor a curtailment.
    pub fn min_move(self) -> f64 {
        2.5 * self.spacing()
    }

    pub fn nearest(self, power: f64) -> f64 {
        self.point((power * self.per_unit).round())
    }

    /// The point at or below `power`, unless the next is only noise away.
    fn below(self, power: f64) -> f64 {
        self.point(((power + self.noise.min(0.5 * self.spacing())) * self.per_unit).floor())
    }

    /// The last point that `limit` allows, going up (`sign` 1) or down (`sign` −1).
    fn within(self, limit: f64, sign: f64) -> f64 {
        // A limit that is itself a point must not lose one to its own binary fraction.
        self.point(sign * (sign * limit * self.per_unit + 1e-6).floor())
    }

    fn point(self, count: f64) -> f64 {
        if self.per_unit >= 1.0 { count / self.per_unit + 0.0 } else { count * self.spacing().round() + 0.0 }
    }

    /// Makes each move of `merit_orders`, which are by island, end on a point.
    pub fn round_moves(self, network: NetworkStep, merit_orders: &mut [MeritOrder]) {
        for (island, MeritOrder { up, down }) in merit_orders.iter_mut().enumerate() {
            for (moves, sign) in [(up, 1.0), (down, -1.0)] {
                let round = |agent: usize, to: f64| self.within(to, network.direction(agent, island, sign));
                for Move { agent, to, through } in moves {
                    *to = to
                        .map(|to| if through.is_some() { self.within(to, sign) } else { round(*agent, to) });
                    *through = through.map(|(converter, stop)| (converter, round(converter, stop)));
                }
            }
        }
    }
}

/// Rounding by error diffusion: what storage or a flexible load loses in one period it gets back in the next.
pub(super) struct Rounder {
    pub resolution: SetpointResolution,
    /// By agent, the rounding error so far, as energy.
    errors: Vec<f64>,
}

impl Rounder {
    pub fn new(case: &Case, outcome: &Outcome) -> Self {
        Self { resolution: SetpointResolution::of(case, outcome), errors: vec![0.0; case.agents.len()] }
    }

    /// Rounds `powers` within their `ranges`, and keeps each island's sum.
    pub fn round_powers(&mut self, network: NetworkStep, powers: &mut [f64], ranges: &[(f64, f64)]) {
        let (points, exact, agents) = (self.resolution, powers.to_vec(), &network.case.agents);
        let hours = network.case.horizon.hours(network.step);
        // A short step makes up for only its share of the error, or its power would be far off.
        let spread = hours.max(network.case.horizon.mean_hours());
        let inward = |&(low, high): &(f64, f64)| (points.within(low, -1.0), points.within(high, 1.0));
        let inner: Vec<_> = ranges.iter().map(inward).collect();
        let keeps_energy = |agent: &usize| agents[*agent].facts().keeps_energy();
        // An agent that idles or sits at a limit stays there. The marginal ones take up the rounding.
        let is_marginal = |agent: usize| {
            let stops = [0.0, ranges[agent].0, ranges[agent].1];
            stops.iter().all(|stop| (exact[agent] - stop).abs() > points.spacing())
        };
        for (agent, &(low, high)) in inner.iter().enumerate() {
            let error = if is_marginal(agent) { self.errors[agent] / spread } else { 0.0 };
            // A plan may have no energy to spare, so rounding must not leave the next run short of it.
            let (wanted, rounds_down) = (exact[agent] + error, keeps_energy(&agent) && is_marginal(agent));
            powers[agent] = match if rounds_down { points.below(wanted) } else { points.nearest(wanted) } {
                power if low <= high => power.clamp(low, high),
                power if agents[agent].facts().forecast.is_some() => power,
                _ => exact[agent].max(ranges[agent].0).min(ranges[agent].1),
            };
        }
        let is_load =
            |agent: &usize| agents[*agent].facts().demand().is_some() && ranges[*agent] != (0.0, 0.0);
        let can_absorb = |&agent: &usize| {
            is_marginal(agent) && inner[agent].0 <= inner[agent].1 && !agents[agent].converts()
        };
        for (island, members) in network.islands.agents.iter().enumerate() {
            // The island's residual goes to marginal agents without stored energy, then to the largest load,
            // whose setpoint is only a forecast, and last to marginal agents with stored energy.
            let mut residual =
                points.nearest(network.surplus(island, &exact) - network.surplus(island, powers));
            let members = members.iter().copied();
            let load = members.clone().filter(is_load).min_by(|a, b| powers[*a].total_cmp(&powers[*b]));
            let load = load.map(|load| (load, (f64::NEG_INFINITY, powers[load].max(0.0))));
            let absorbers = members.clone().filter(can_absorb).map(|agent| (agent, inner[agent]));
            let (last, first): (Vec<_>, Vec<_>) = absorbers.partition(|(agent, _)| keeps_energy(agent));
            for (agent, (low, high)) in first.into_iter().chain(load).chain(last) {
                let moved = points.nearest(powers[agent] + residual).clamp(low, high);
                (residual, powers[agent]) = (points.nearest(residual - (moved - powers[agent])), moved);
            }
            for agent in members.filter(keeps_energy) {
                self.errors[agent] += hours * (exact[agent] - powers[agent]);
            }
        }
    }
}
