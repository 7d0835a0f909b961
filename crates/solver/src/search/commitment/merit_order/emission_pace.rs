//! Keeping a proposal within the emission budgets.
//!
//! At a budget's shadow price, the dirty unit and the clean one cost the same, so the price alone cannot choose
//! between them. Each label of the beam search therefore counts its emissions, against a pace for spending the budget.

use crate::audit::hourly_rates;
use crate::devices::Cap;
use crate::engine::Attempt;
use ducagrid_model::Case;

/// A label may be ahead of the pace or behind it by so many of its steps, or by those that are left.
const SWING: usize = 8;
/// Passing a budget costs this many times its shadow price, plus this share of a typical price of power.
const OVERRUN_FACTOR: f64 = 4.0;
const OVERRUN_SHARE: f64 = 0.5;

/// One step of a budget. Emissions are rates times relative lengths.
#[derive(Clone, Copy)]
pub struct EmissionPace {
    /// What the pace has spent by the step's end, and how far from that a label may be for free.
    due: f64,
    swing: f64,
    /// The prices of being further behind, and further ahead.
    under: f64,
    over: f64,
    /// Labels are told apart if their emissions differ by this, which is one step's share of the budget.
    pub band: f64,
    pub length: f64,
    pub is_last: bool,
}

impl EmissionPace {
    /// By step. Each budget is spent in the proportions of the emissions of the `root`.
    pub fn by_step(case: &Case, root: &Attempt) -> Vec<Option<Self>> {
        let (schedule, mut paces) = (&root.solution, vec![None; case.horizon.steps]);
        let prices = &schedule.prices[schedule.layout.cap(Cap::Emissions)];
        if prices.is_empty() {
            return paces;
        }
        let lengths = case.horizon.relative_lengths();
        let emitted = |step: usize| {
            let powers = case.agents.iter().zip(&schedule.power);
            let kg =
                powers.filter_map(|(agent, power)| hourly_rates(&agent.kind, 0.0, step, power[step], None).1);
            lengths[step] * kg.sum::<f64>().max(1e-30)
        };
        let power_prices = schedule.prices[schedule.layout.strip(0)].iter();
        let typical = power_prices.map(|price| price.abs()).sum::<f64>() / paces.len() as f64;
        for budget in &case.emission_cap.budgets {
            let shares: Vec<f64> = budget.steps.clone().map(emitted).collect();
            let amount = budget.amount / case.horizon.mean_hours();
            let (total, mean, mut due) = (shares.iter().sum::<f64>(), amount / shares.len() as f64, 0.0);
            let under =
                budget.steps.clone().map(|step| prices[step] / lengths[step]).fold(f64::INFINITY, f64::min);
            let over = OVERRUN_FACTOR * under
                + OVERRUN_SHARE * typical / root.evaluation.floors.emission_factor.max(1e-9);
            for (step, share) in budget.steps.clone().zip(&shares) {
                let left = budget.steps.end - 1 - step;
                due += amount * share / total;
                let (swing, band) = (mean * SWING.min(left) as f64, mean.max(1e-30));
                paces[step] =
                    Some(Self { due, swing, under, over, band, length: lengths[step], is_last: left == 0 });
            }
        }
        paces
    }

    /// What a label that has emitted this much is likely to pay, beyond the price on each kg.
    pub fn penalty(&self, emitted: f64) -> f64 {
        self.over * (emitted - self.due - self.swing).max(0.0)
            + self.under * (self.due - self.swing - emitted).max(0.0)
    }
}
