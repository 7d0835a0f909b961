//! A Lagrangian bound for many committable units, each of which keeps all its own rules.
//!
//! With the balance and the reserve priced too, each unit finds its own cheapest pattern. The prices start as the
//! root's, and move along the mean of the recent subgradients (the volume algorithm of Barahona and Anbil).

use super::model::MeritModel;
use crate::devices::PatternSearch;

/// The most rounds, and the most of those times units and steps.
const MOST_ROUNDS: usize = 400;
const MOST_WORK: usize = 10_000_000;
/// The ascent ends after this many rounds that gain nothing, and its step size shrinks after every few.
const IDLE_ROUNDS: usize = 40;
const SHRINK_AFTER: usize = 6;
/// The weight of the latest round in the means.
const LATEST_WEIGHT: f64 = 0.1;
/// The step size grows while a gain's subgradient agrees with the mean, up to Polyak's limit of 2.
const FIRST_STEP_SIZE: f64 = 0.1;
const STEP_GROWTH: f64 = 1.5;
const LARGEST_STEP_SIZE: f64 = 2.0;
/// A step of size 1 aims this share of the turnover above the best bound.
const TARGET_RISE: f64 = 0.02;

pub struct Ascent {
    pub bound: f64,
    /// By unit and step, how often it chose to be on in the recent rounds.
    pub on_shares: Vec<Vec<f64>>,
}

struct DualValue {
    bound: f64,
    /// The subgradient: by step the power that is lacking, and then by step the reserve.
    shortfalls: Vec<f64>,
    on: Vec<Vec<bool>>,
}

/// `model` has no pool. Ends early at the bound `enough`. None if a unit has too many states.
pub fn ascend(model: &MeritModel, turnover: f64, enough: f64, is_late: impl Fn() -> bool) -> Option<Ascent> {
    let steps = model.steps.len();
    let mut prices = vec![0.0; 2 * steps];
    let DualValue { mut bound, shortfalls: mut direction, on } = dual_value(model, &prices)?;
    let as_shares = |pattern: Vec<bool>| pattern.into_iter().map(f64::from).collect();
    let mut on_shares: Vec<Vec<f64>> = on.into_iter().map(as_shares).collect();
    let (mut step_size, mut idle) = (FIRST_STEP_SIZE, 0);
    for _ in 0..MOST_ROUNDS.min(MOST_WORK / (steps * model.units.len() + 1)) {
        let movable = (0..2 * steps).filter(|&row| row < steps || prices[row] > 0.0 || direction[row] > 0.0);
        let norm: f64 = movable.map(|row| direction[row] * direction[row]).sum();
        if idle == IDLE_ROUNDS || bound >= enough || norm == 0.0 || model.units.is_empty() || is_late() {
            break;
        }
        let scale = step_size * TARGET_RISE * turnover / norm;
        let mut tried: Vec<f64> =
            prices.iter().zip(&direction).map(|(price, mean)| price + scale * mean).collect();
        tried[steps..].iter_mut().for_each(|price| *price = price.clamp(0.0, model.reserve_penalty));
        let next = dual_value(model, &tried)?;
        let agrees = next.shortfalls.iter().zip(&direction).map(|(now, mean)| now * mean).sum::<f64>() > 0.0;
        for (mean, now) in direction.iter_mut().zip(&next.shortfalls) {
            *mean += LATEST_WEIGHT * (now - *mean);
        }
        for (mean, on) in on_shares.iter_mut().flatten().zip(next.on.iter().flatten()) {
            *mean += LATEST_WEIGHT * (f64::from(*on) - *mean);
        }
        if next.bound > bound {
            (bound, prices, idle) = (next.bound, tried, 0);
            step_size = if agrees { f64::min(STEP_GROWTH * step_size, LARGEST_STEP_SIZE) } else { step_size };
        } else {
            idle += 1;
            step_size *= if idle % SHRINK_AFTER == 0 { 0.5 } else { 1.0 };
        }
    }
    Some(Ascent { bound, on_shares })
}

/// Evaluates the dual function. `prices` are what power earns in each step beyond the model's own prices, and
/// then what reserve earns.
fn dual_value(model: &MeritModel, prices: &[f64]) -> Option<DualValue> {
    let steps = model.steps.len();
    let (mut bound, mut shortfalls, mut on) = (model.constant, vec![0.0; 2 * steps], Vec::new());
    let (of_power, of_reserve) = prices.split_at(steps);
    for (step, offers) in model.steps.iter().enumerate() {
        let by_direction = offers.others.iter().map(|offer| offer.best(of_power[step]));
        let (other_power, other_cost) = by_direction.min_by(|a, b| a.1.total_cmp(&b.1))?;
        let (power, cost) = offers.always_on.best(of_power[step] - of_reserve[step]);
        let headroom = if offers.headroom.is_finite() { offers.headroom } else { 0.0 };
        bound += other_cost + cost - of_reserve[step] * headroom;
        (shortfalls[step], shortfalls[steps + step]) = (-other_power - power, power - headroom);
    }
    for unit in &model.units {
        let best = |step: usize| {
            let (counts, rating) = (f64::from(unit.gives_reserve), unit.ratings[step]);
            let (power, net) = unit.offers[step].best(of_power[step] - counts * of_reserve[step]);
            (power, rating - counts * power, net - of_reserve[step] * rating)
        };
        let running: Vec<_> = (0..steps).map(best).collect();
        let PatternSearch::Exact(Some(pattern)) = unit.rules.cheapest(|step| running[step].2) else {
            return None;
        };
        for step in (0..steps).filter(|step| pattern.on[*step]) {
            shortfalls[step] -= running[step].0;
            shortfalls[steps + step] -= running[step].1;
        }
        bound += pattern.cost;
        on.push(pattern.on);
    }
    for (shortfall, offers) in shortfalls[steps..].iter_mut().zip(&model.steps) {
        *shortfall = if offers.headroom.is_finite() { *shortfall } else { 0.0 };
    }
    Some(DualValue { bound, shortfalls, on })
}
