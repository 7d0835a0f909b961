//! A bound for many units, each of which keeps all its own rules.
//!
//! With the balance and the reserve priced too, each unit finds its own cheapest pattern. The prices start as
//! Pro-DUCA's, and move along the mean of the recent misses (the volume algorithm of Barahona and Anbil).

use super::Merit;
use crate::devices::Cheapest;

/// The most rounds, and the most of those times units and steps.
const MOST_ROUNDS: usize = 400;
const MOST_WORK: usize = 10_000_000;
/// The ascent ends after this many rounds that gain nothing, and its stride shrinks after every few.
const PATIENCE: usize = 40;
const SHRINK_AFTER: usize = 6;
/// The weight of the latest round in the means.
const FRESH: f64 = 0.1;
/// A stride aims this share of the turnover above the best bound.
const AIM: f64 = 0.02;

pub struct Ascent {
    pub bound: f64,
    /// By unit and step, how often it chose to be on in the recent rounds.
    pub shares: Vec<Vec<f64>>,
}

struct Round {
    bound: f64,
    /// By step, the power that is lacking, and then the reserve.
    misses: Vec<f64>,
    on: Vec<Vec<bool>>,
}

/// `merit` has no store. Ends early at the bound `enough`. None if a unit has too many phases.
pub fn ascend(merit: &Merit, turnover: f64, enough: f64, is_late: impl Fn() -> bool) -> Option<Ascent> {
    let steps = merit.stages.len();
    let mut prices = vec![0.0; 2 * steps];
    let Round { mut bound, misses: mut way, on } = round(merit, &prices)?;
    let mut shares: Vec<Vec<f64>> =
        on.iter().map(|on| on.iter().map(|on| f64::from(*on)).collect()).collect();
    let (mut stride, mut idle) = (0.1, 0);
    for _ in 0..MOST_ROUNDS.min(MOST_WORK / (steps * merit.units.len() + 1)) {
        let is_open = |row: usize| row < steps || prices[row] > 0.0 || way[row] > 0.0;
        let length: f64 = (0..2 * steps).filter(|row| is_open(*row)).map(|row| way[row] * way[row]).sum();
        if idle == PATIENCE || bound >= enough || length == 0.0 || merit.units.is_empty() || is_late() {
            break;
        }
        let mut tried: Vec<f64> = prices
            .iter()
            .zip(&way)
            .map(|(price, way)| price + stride * AIM * turnover / length * way)
            .collect();
        tried[steps..].iter_mut().for_each(|price| *price = price.clamp(0.0, merit.reserve_price));
        let next = round(merit, &tried)?;
        let agrees = next.misses.iter().zip(&way).map(|(now, mean)| now * mean).sum::<f64>() > 0.0;
        way.iter_mut().zip(&next.misses).for_each(|(mean, now)| *mean += FRESH * (now - *mean));
        for (mean, on) in shares.iter_mut().flatten().zip(next.on.iter().flatten()) {
            *mean += FRESH * (f64::from(*on) - *mean);
        }
        if next.bound > bound {
            (bound, prices, idle) = (next.bound, tried, 0);
            stride = if agrees { f64::min(1.5 * stride, 2.0) } else { stride };
        } else {
            idle += 1;
            stride *= if idle % SHRINK_AFTER == 0 { 0.5 } else { 1.0 };
        }
    }
    Some(Ascent { bound, shares })
}

/// `prices` are what power earns in each step beyond the model's own prices, and then what reserve earns.
fn round(merit: &Merit, prices: &[f64]) -> Option<Round> {
    let steps = merit.stages.len();
    let (mut bound, mut misses, mut on) = (merit.constant, vec![0.0; 2 * steps], Vec::new());
    let (of_power, of_reserve) = prices.split_at(steps);
    for (step, stage) in merit.stages.iter().enumerate() {
        let rest =
            stage.rest.iter().map(|offer| offer.best(of_power[step])).min_by(|a, b| a.1.total_cmp(&b.1))?;
        let firm = stage.firm.best(of_power[step] - of_reserve[step]);
        let spare = if stage.spare.is_finite() { stage.spare } else { 0.0 };
        bound += rest.1 + firm.1 - of_reserve[step] * spare;
        (misses[step], misses[steps + step]) = (-rest.0 - firm.0, firm.0 - spare);
    }
    for unit in &merit.units {
        let best = |step: usize| {
            let (counts, rating) = (f64::from(unit.holds_reserve), unit.rating(step));
            let (power, net) = unit.offers[step].best(of_power[step] - counts * of_reserve[step]);
            (power, rating - counts * power, net - of_reserve[step] * rating)
        };
        let running: Vec<_> = (0..steps).map(best).collect();
        let Cheapest::Exact(Some(pattern)) = unit.switch.cheapest(|step| running[step].2) else {
            return None;
        };
        for step in (0..steps).filter(|step| pattern.on[*step]) {
            misses[step] -= running[step].0;
            misses[steps + step] -= running[step].1;
        }
        bound += pattern.cost;
        on.push(pattern.on);
    }
    for (miss, stage) in misses[steps..].iter_mut().zip(&merit.stages) {
        *miss = if stage.spare.is_finite() { *miss } else { 0.0 };
    }
    Some(Round { bound, misses, on })
}
