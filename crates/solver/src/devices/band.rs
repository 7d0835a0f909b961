//! Power that can be chosen freely in each step, between zero and a limit.

use super::{
    CostSummary, Device, Effort, Emissions, OfferCurve, Port, ProximalTerm, Scratch, Setup, Slopes,
    largest_price,
};
use ducagrid_duca::collapsed::lanes::{clamp, largest, map, min, sum, update, wide};
use ducagrid_model::{Series, TimeGrid};

/// Factors on the penalty for unserved energy and curtailment, which rank the slack variables.
pub(super) const ORDINARY: f64 = 1.0;
/// For a generator's minimum: equipment follows a renewable's curtailment more easily.
pub(super) const SLIGHTLY_WORSE: f64 = 1.005;
/// For a load's minimum power, or a negative demand.
pub(super) const MUCH_WORSE: f64 = 8.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Output,
    /// Demand that the case allows to be shed.
    Shedding,
    /// A slack variable of an infeasible case: unserved energy, or curtailment of must-take output.
    Slack,
}

/// A device with box limits only. A step costs `price·p + length·quadratic·p²`. One of `low` and `high` is zero
/// throughout, unless it is held.
#[derive(Clone)]
pub struct PowerBand {
    low: Vec<f64>,
    high: Vec<f64>,
    price: Vec<f64>,
    quadratic: f64,
    horizon: TimeGrid,
    is_held: bool,
    pub purpose: Purpose,
    /// Curtailing a generator also frees reserve and saves emissions.
    pub ports: Vec<Port>,
    emissions: Option<Emissions>,
}

impl PowerBand {
    fn plain([low, high, price]: [Vec<f64>; 3], quadratic: f64, purpose: Purpose, setup: &Setup) -> Self {
        Self {
            low,
            high,
            price,
            quadratic,
            horizon: setup.horizon.clone(),
            is_held: false,
            purpose,
            ports: Vec::new(),
            emissions: None,
        }
    }

    /// A band from zero up to `width`, at a linear and a quadratic cost. None if that leaves no choice.
    pub(super) fn new(
        width: impl Fn(usize) -> f64,
        (linear, quadratic): (&Series, f64),
        purpose: Purpose,
        setup: &Setup,
    ) -> Option<Self> {
        let (width, cost_weight) = (setup.each_step(width), setup.constraints.cost_weight);
        width.iter().any(|width| *width > 0.0).then(|| {
            let rows = [vec![0.0; width.len()], width, setup.weighted(|step| linear.at(step))];
            Self::plain(rows, cost_weight * quadratic, purpose, setup)
        })
    }

    /// Keeps the holds of an agent whose power is this band's plus a `fixed` part.
    pub(super) fn held(mut self, fixed: impl Fn(usize) -> f64, setup: &Setup) -> Self {
        for step in setup.holds.iter().flat_map(|hold| hold.steps.clone()) {
            let (least, most) = setup.held_range(step);
            for limit in [&mut self.low[step], &mut self.high[step]] {
                *limit = limit.clamp(least - fixed(step), most - fixed(step));
            }
        }
        Self { is_held: !setup.holds.is_empty(), ports: setup.hold_penalty(1), ..self }
    }

    /// The slack that takes back a `forced` power, if demand is a soft constraint. That power is all of one sign.
    pub(super) fn slack(forced: impl Fn(usize) -> f64, factor: f64, setup: &Setup) -> Option<Self> {
        let price = setup.constraints.demand? * factor;
        let sign = -(0..setup.horizon.steps).map(&forced).find(|power| *power != 0.0)?.signum();
        let [low, high] = [f64::min, f64::max].map(|side| setup.each_step(|step| side(-forced(step), 0.0)));
        Some(Self::plain(
            [low, high, setup.each_step(|step| sign * price * setup.length(step))],
            0.0,
            Purpose::Slack,
            setup,
        ))
    }

    /// Makes this the curtailment of a generator with these marginal costs and emissions. Each unit curtailed saves the
    /// mean emissions of the forced output, which is never more than it really saves.
    pub(super) fn of_generator(mut self, cost: &[f64], emissions: Option<&Emissions>, setup: &Setup) -> Self {
        update(&mut self.price, [cost, setup.horizon.relative_lengths()], |price, [cost, length]| {
            price + length * cost
        });
        self.emissions = emissions.map(|curve| {
            let mean = curve.linear.iter().zip(&self.low).map(|(linear, cut)| linear - curve.quadratic * cut);
            Emissions { linear: mean.collect(), quadratic: 0.0, ..*curve }
        });
        self.ports =
            Port::of_generator(setup.has_reserve.then_some(&vec![0.0; cost.len()]), self.emissions.as_ref());
        self
    }

    /// The price with that of the emissions, in `row` if there are any.
    #[inline(always)]
    fn priced<'a>(&'a self, emission_price: &[f64], row: &'a mut [f64]) -> &'a [f64] {
        let Some(curve) = &self.emissions else { return &self.price };
        let row = &mut row[..self.price.len()];
        map(row, [&self.price, emission_price, &curve.linear], |[cost, price, rate]| cost + price * rate);
        row
    }

    /// Whether the two, at one price, act as a single wider band.
    pub fn is_twin(&self, other: &Self) -> bool {
        let is_linear = |band: &Self| band.quadratic == 0.0 && band.ports.is_empty() && !band.is_held;
        self.purpose == other.purpose && is_linear(self) && is_linear(other) && self.price == other.price
    }

    /// A copy of no width, to merge its twins into.
    pub fn emptied(&self) -> Self {
        let zeros = vec![0.0; self.low.len()];
        Self { low: zeros.clone(), high: zeros, ..self.clone() }
    }

    /// Widens this band by a twin's range, and returns the far end of that range.
    pub fn absorb(&mut self, twin: Self) -> Vec<f64> {
        update(&mut self.low, [&twin.low], |sum, [other]| sum + other);
        update(&mut self.high, [&twin.high], |sum, [other]| sum + other);
        let mut end = twin.high;
        update(&mut end, [&twin.low], |high, [low]| high + low);
        end
    }
}

impl Device for PowerBand {
    fn range(&self) -> (&[f64], &[f64]) {
        (&self.low, &self.high)
    }

    fn step(&mut self, prox: &ProximalTerm, power: &mut [f64], scratch: &mut Scratch) {
        let price = self.priced(prox.emission_price, &mut scratch.rows[0]);
        let rows = [prox.target, prox.weight, price, &self.low, &self.high, self.horizon.relative_lengths()];
        let curvature = 2.0 * self.quadratic;
        wide(
            #[inline(always)]
            || {
                if curvature == 0.0 {
                    map(power, rows, |[target, weight, price, low, high, _]| {
                        clamp(target - weight * price, low, high)
                    });
                } else {
                    map(power, rows, |[target, weight, price, low, high, length]| {
                        clamp((target - weight * price) / (1.0 + weight * length * curvature), low, high)
                    });
                }
            },
        );
    }

    fn costs(&self, power: &[f64]) -> CostSummary {
        let rows = [power, &self.price, self.horizon.relative_lengths()];
        let cost = |[power, price, length]: [f64; 3]| (price + length * self.quadratic * power) * power;
        let energy_if = |purpose| {
            if self.purpose == purpose { sum(rows, |[power, _, length]| length * power.abs()) } else { 0.0 }
        };
        CostSummary {
            cost: sum(rows, cost),
            turnover: sum(rows, |column| cost(column).abs()),
            unserved: energy_if(Purpose::Slack),
            shed: energy_if(Purpose::Shedding),
            ..CostSummary::default()
        }
    }

    fn bound(&self, price: &[f64], emission_price: &[f64], _: Effort, scratch: &mut Scratch) -> f64 {
        let cost = self.priced(emission_price, &mut scratch.rows[0]);
        let rows = [price, cost, &self.low, &self.high, self.horizon.relative_lengths()];
        if self.quadratic == 0.0 {
            return sum(rows, |[price, cost, low, high, _]| min((cost - price) * low, (cost - price) * high));
        }
        sum(rows, |[price, cost, low, high, length]| {
            let power = clamp((price - cost) / (2.0 * length * self.quadratic), low, high);
            (cost - price + length * self.quadratic * power) * power
        })
    }

    fn offers(&self, price: &[f64], emission_price: &[f64]) -> Option<Vec<Vec<OfferCurve>>> {
        let mut row = vec![0.0; price.len()];
        let cost = self.priced(emission_price, &mut row);
        let offer = |step: usize| {
            let quadratic = self.horizon.relative_lengths()[step] * self.quadratic;
            OfferCurve::new(self.low[step], self.high[step], cost[step] - price[step], quadratic)
        };
        Some((0..price.len()).map(|step| vec![offer(step)]).collect())
    }

    fn slopes(&self) -> Slopes {
        let steepest = largest_price(&self.price, &self.horizon) + 2.0 * self.quadratic * largest(&self.high);
        Slopes { typical: steepest, steepest }
    }
}
