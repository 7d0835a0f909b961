//! What a generator costs and emits while it runs.

use crate::devices::band::SLIGHTLY_WORSE;
use crate::devices::{Behaviour, Emissions, OfferCurve, Setup};
use ducagrid_duca::collapsed::lanes::{max, update};
use ducagrid_model::{CostCurve, Generator};

/// A generator's limits and curves while it is on, with the carbon price included.
/// A step of the mean length costs `constant + linear·p + quadratic·p²`, plus `rise·max(p − at, 0)` for each kink.
#[derive(Clone)]
pub(super) struct GeneratorCurves {
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    pub constant: f64,
    pub linear: Vec<f64>,
    pub quadratic: f64,
    /// `(at, rise)`, by rising power.
    pub kinks: Vec<(f64, f64)>,
    pub emissions: Option<Emissions>,
    pub no_load_emissions: f64,
}

/// A piecewise-linear curve as its first piece's constant and slope, and the kinks after it.
fn kinks(points: &[(f64, f64)]) -> (f64, f64, Vec<(f64, f64)>) {
    let slope =
        |piece: usize| (points[piece + 1].1 - points[piece].1) / (points[piece + 1].0 - points[piece].0);
    let mut steepest = slope(0);
    let mut kinks = Vec::new();
    for (piece, point) in points.iter().enumerate().take(points.len() - 1) {
        if slope(piece) > steepest {
            kinks.push((point.0, slope(piece) - steepest));
            steepest = slope(piece);
        }
    }
    (points[0].1 - slope(0) * points[0].0, slope(0), kinks)
}

impl GeneratorCurves {
    pub fn new(generator: &Generator, setup: &Setup) -> Self {
        let (cost, steps, cost_weight) =
            (&generator.cost, setup.horizon.steps, setup.constraints.cost_weight);
        let (mut constant, mut linear, mut quadratic, mut kinks) = match &cost.points {
            None => (cost.constant, cost.linear.to_vec(steps), cost.quadratic, Vec::new()),
            Some(CostCurve(points)) => {
                let (constant, slope, kinks) = kinks(points);
                (constant, vec![slope; steps], 0.0, kinks)
            }
        };
        let emissions = Emissions::of(generator.facts(), f64::NEG_INFINITY, steps);
        let no_load_emissions = generator.facts().emissions.map_or(0.0, |(constant, ..)| constant);
        if let Some(emissions) = &emissions {
            update(&mut linear, [&emissions.linear], |cost, [rate]| cost + setup.carbon_price * rate);
            quadratic += setup.carbon_price * emissions.quadratic;
            constant += setup.carbon_price * no_load_emissions;
        }
        linear.iter_mut().for_each(|cost| *cost *= cost_weight);
        kinks.retain(|_| cost_weight != 0.0);
        let (low, high) = (generator.min_power.to_vec(steps), generator.max_power.to_vec(steps));
        let (constant, quadratic) = (cost_weight * constant, cost_weight * quadratic);
        Self { low, high, constant, linear, quadratic, kinks, emissions, no_load_emissions }
    }

    pub fn kinked(&self, power: f64) -> f64 {
        self.kinks.iter().map(|(at, rise)| rise * max(power - at, 0.0)).sum()
    }

    /// What its power costs in a step, less what it earns, without the price of its no-load emissions.
    pub fn offer(&self, step: usize, price: f64, emission_price: f64) -> OfferCurve {
        let emissions = self.emissions.as_ref();
        let linear = self.linear[step] - price + emission_price * emissions.map_or(0.0, |kg| kg.linear[step]);
        let quadratic = self.quadratic + emission_price * emissions.map_or(0.0, |kg| kg.quadratic);
        let mut offer =
            OfferCurve::new(self.low[step], max(self.high[step], self.low[step]), linear, quadratic);
        offer.cost += self.constant;
        self.kinks.iter().for_each(|&(at, rise)| offer.charge_above(at, rise));
        let rate = |power: f64| emissions.map_or(0.0, |kg| kg.rate(kg.linear[step], power));
        offer.emitting(|power| self.no_load_emissions + rate(power))
    }

    /// The same for a committable unit that is on, with all its emissions. If its minimum power may be curtailed at
    /// `penalty`, the offer reaches down to zero.
    pub fn offer_if_on(
        &self,
        step: usize,
        price: f64,
        emission_price: f64,
        penalty: Option<f64>,
    ) -> OfferCurve {
        let (mut offer, least) = (self.offer(step, price, emission_price), self.low[step]);
        offer.cost += emission_price * self.no_load_emissions;
        let penalty = match penalty {
            Some(penalty) if least > 0.0 => penalty,
            _ => return offer,
        };
        let saved = self.emissions.as_ref().map_or(0.0, |kg| kg.linear[step] + kg.quadratic * least);
        let slope = self.linear[step] - price + emission_price * saved - SLIGHTLY_WORSE * penalty;
        OfferCurve::sum([&offer, &OfferCurve::new(-least, 0.0, slope, 0.0)])
    }
}
