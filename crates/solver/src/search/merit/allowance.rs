//! Keeping a proposal within the emission budgets.
//!
//! At a budget's price, the dirty unit and the clean one cost the same, so the price alone cannot choose
//! between them. A label therefore counts what it has emitted, against a schedule for spending the budget.

use crate::audit::rates;
use crate::devices::Cap;
use crate::engine::Attempt;
use ducagrid_model::Case;

/// A label may be ahead of the schedule or behind it by so many of its steps, or by those that are left.
const SWING: usize = 8;
/// Passing a budget costs this many times its price, and the share of a typical price that is added to that.
const OVER: (f64, f64) = (4.0, 0.5);
/// Labels are told apart if their emissions differ by this share of a step's.
const BAND: f64 = 1.0;

/// One step of a budget. Emissions are rates summed over the steps.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    /// What the schedule has spent by the step's end, and how far from that a label may be for free.
    due: f64,
    swing: f64,
    /// The prices of being further behind, and further ahead.
    under: f64,
    over: f64,
    pub band: f64,
    pub is_last: bool,
}

impl Allowance {
    /// By step. Each budget is spent in the proportions of the plan `at`.
    pub fn all(case: &Case, at: &Attempt) -> Vec<Option<Self>> {
        let (plan, mut all) = (&at.plan, vec![None; case.horizon.steps]);
        let prices = &plan.prices[plan.layout.cap(Cap::Emissions)];
        let emitted = |step: usize| {
            let own = case
                .agents
                .iter()
                .zip(&plan.power)
                .filter_map(|(agent, power)| rates(&agent.kind, 0.0, step, power[step], None).1);
            own.sum::<f64>().max(1e-30)
        };
        let typical =
            plan.prices[plan.layout.strip(0)].iter().map(|price| price.abs()).sum::<f64>() / all.len() as f64;
        for budget in case.emission_cap.budgets.iter().filter(|_| !prices.is_empty()) {
            let (shares, amount): (Vec<f64>, _) =
                (budget.steps.clone().map(emitted).collect(), budget.amount / case.horizon.dt());
            let (total, mean, mut due) = (shares.iter().sum::<f64>(), amount / shares.len() as f64, 0.0);
            let under = prices[budget.steps.clone()].iter().copied().fold(f64::INFINITY, f64::min);
            let over = OVER.0 * under + OVER.1 * typical / at.standing.floors.dirtiest.max(1e-9);
            for (step, share) in budget.steps.clone().zip(&shares) {
                let left = budget.steps.end - 1 - step;
                due += amount * share / total;
                let (swing, band) = (mean * SWING.min(left) as f64, (BAND * mean).max(1e-30));
                all[step] = Some(Self { due, swing, under, over, band, is_last: left == 0 });
            }
        }
        all
    }

    /// What a label that has emitted this much is likely to pay, beyond the price on each kg.
    pub fn charge(&self, emitted: f64) -> f64 {
        self.over * (emitted - self.due - self.swing).max(0.0)
            + self.under * (self.due - self.swing - emitted).max(0.0)
    }
}
