//! Chooses `ρ` and `α`, and adapts each row's `ρ` through its scale.

use super::agent::LinkedAgent;
use super::constraint::ScaledRow;
use crate::engine::fleet::Magnitudes;
use ducagrid_duca::halpern::Lengths;
use ducagrid_duca::{Error, Graph, Setting, Weights};

/// Pro-DUCA's `α`, as a share of a typical `1/d′`.
const PROXIMAL_SHARE: f64 = 1e-3;
/// A row that travels less than this share of the mean counts as still, and keeps its scale.
const STILL_SHARE: f64 = 1e-3;
/// The most by which one row's scale may differ from the level of all.
const SPREAD: f64 = 30.0;

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

fn mean_weight(weights: &Weights) -> f64 {
    mean(weights.diagonal().iter().copied()).unwrap_or(1.0)
}

/// The factor on a setting's scalar that multiplies its weights by `factor`.
pub(super) fn on_scalar(setting: Setting, factor: f64) -> f64 {
    if setting == Setting::Dpga { factor * factor } else { factor }
}

/// The scalar at which a typical price moves an agent by a typical power, or an `earlier` one near that.
pub(super) fn first_scalar(
    graph: &Graph,
    setting: Setting,
    agents: &[LinkedAgent],
    magnitudes: Magnitudes,
    earlier: Option<f64>,
) -> Result<f64, Error> {
    let power = mean(agents.iter().map(LinkedAgent::size)).filter(|power| *power > 0.0).unwrap_or(1.0);
    let price = if magnitudes.typical_price > 0.0 { magnitudes.typical_price } else { 1.0 };
    let scalar = on_scalar(setting, power / price / mean_weight(&Weights::new(graph, setting, 1.0)?));
    let (band, earlier) = (on_scalar(setting, 10.0), earlier.filter(|earlier| *earlier > 0.0));
    Ok(earlier.map_or(scalar, |earlier| earlier.max(scalar / band).min(scalar * band)))
}

/// The geometric mean of the balances' scales, over their base scales. It starts at 1.
pub(super) fn level(rows: &[ScaledRow]) -> f64 {
    let balances = rows.iter().filter(|row| row.constraint.is_equality());
    mean(balances.map(|row| (row.scale / row.base_scale).ln())).map_or(1.0, f64::exp)
}

pub(super) fn alpha(weights: &Weights, rows: &[ScaledRow]) -> f64 {
    PROXIMAL_SHARE * level(rows).powi(2) / mean_weight(weights)
}

/// Moves the scales towards those at which the prices and the memory travel equally far, which are best for
/// the theorems' bounds: all rows together, and each a little by itself.
pub(super) fn adapt(rows: &mut [ScaledRow], travelled: &Lengths) {
    let [prices, memory] =
        [&travelled.prices, &travelled.memory].map(|lengths| lengths.iter().sum::<f64>().max(0.0));
    if prices + memory <= 0.0 {
        return;
    }
    // A squared length of prices falls with the scale squared, and one of memory rises with it. So the fourth
    // root of their ratio would level them, and the eighth goes half of the way.
    let step =
        |prices: f64, memory: f64, most: f64| (prices.max(0.0) / memory).powf(0.125).clamp(1.0 / most, most);
    let together = step(prices, memory, 2.0);
    let still = STILL_SHARE / rows.len() as f64;
    let share = |part: f64, total: f64| still + if total > 0.0 { part / total } else { 0.0 };
    for (index, row) in rows.iter_mut().enumerate() {
        let (of_prices, of_memory) = (travelled.prices[index], travelled.memory[index]);
        row.scale *= together * step(share(of_prices, prices), share(of_memory, memory), 2.0);
    }
    let level = level(rows);
    let kept = level.clamp(1e-4, 1e4);
    for row in rows {
        row.scale = kept * row.base_scale * (row.scale / row.base_scale / level).clamp(1.0 / SPREAD, SPREAD);
    }
}
