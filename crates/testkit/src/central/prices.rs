//! Checks shadow prices against finite differences of the optimum.
//!
//! The optimum is convex in each limit. So a true price, unique or not, lies between the slope of a
//! step down and the slope of a step up, and where it is unique the two close in on it.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::answer::Answer;
use super::conic::{Solved, solve_exactly};
use super::generate::Dice;
use super::generate::edit::{Priced, burdened};
use super::judge::money;
use super::model::Model;
use super::reference::Best;
use super::spec::Spec;
use super::values::INF;

/// The range of true prices, found by moving `what` by `amount` for one step.
pub fn bracket(case: &Value, spec: &Spec, best: &Best, what: Priced, step: usize, amount: f64) -> [f64; 2] {
    [-amount, amount].map(|change| {
        let moved = burdened(case, spec, what, step, change).map(|case| Model::strict(&Spec::new(&case)));
        match moved.map(|model| solve_exactly(&model.program)) {
            Some(Solved::At(point)) => (point.objective - best.cost) / (change * spec.dt[step]),
            _ => change * INF,
        }
    })
}

/// Checks one price of each kind that a convex case has. Returns those that the check told from 0.
pub fn check(
    case: &Value,
    spec: &Spec,
    answer: &Answer,
    best: &Best,
    dice: &mut Dice,
) -> Result<Vec<Priced>> {
    let mut pinned = Vec::new();
    if !best.convex || best.supply < 1e-6 {
        return Ok(pinned);
    }
    let bus = dice.count(0..spec.buses.len());
    let mut lists = vec![(Priced::Bus(bus), &answer.prices[&spec.buses[bus]])];
    let lines =
        spec.lines.iter().enumerate().map(|(i, line)| (Priced::Line(i), &answer.lines[&line.id].price));
    let mut lines: Vec<_> = lines.collect();
    lines.sort_by(|a, b| b.1.iter().sum::<f64>().total_cmp(&a.1.iter().sum()));
    lists.extend(lines.first().copied());
    lists.extend((lines.len() > 1).then(|| dice.pick(&lines[1..])));
    if !spec.budgets.is_empty() || spec.emission_rate[0].is_finite() {
        lists.push((Priced::Emission, answer.emission_price.as_ref().context("no emission price")?));
    }
    if spec.reserve.iter().any(|&reserve| reserve > 0.0) {
        lists.push((Priced::Reserve, answer.reserve_price.as_ref().context("no reserve price")?));
    }
    for (what, prices) in lists {
        let step = dice.count(0..spec.steps);
        let amount =
            0.01 * best.supply * if matches!(what, Priced::Emission) { spec.emission_factor() } else { 1.0 };
        let [low, high] = bracket(case, spec, best, what, step, amount);
        // Prices that prove a gap of this size may be off by as much as it buys.
        let margin = 3.0 * money(spec, best.turnover) / (amount * spec.dt[step]);
        let price = prices[step];
        ensure!(
            (low - margin..=high + margin).contains(&price),
            "wrong price: {what:?} in step {step} is {price}, outside {low} to {high}"
        );
        pinned.extend((low > margin && high < 1.1 * low).then_some(what));
    }
    Ok(pinned)
}
