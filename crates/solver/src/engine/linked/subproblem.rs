//! An agent's subproblem, solved with its device's exact step.
//!
//! The device can minimise its cost plus a quadratic in each step's power. The rows' penalties are
//! quadratic in pieces, so a semismooth Newton method guesses the pieces, solves, and repeats until the guess holds.
//! An emission budget joins many steps, and gets a price of its own, which is the root of one function.

use crate::devices::{Device, Emissions, ProximalTerm, RisingFunction, Scratch, root};
use ducagrid_duca::Subproblem;
use ducagrid_duca::collapsed::lanes::{map, max, min};

/// A step is exact once its slope is right to this share.
const PRECISION: f64 = 1e-12;
/// Newton's method can cycle between guesses. After this many, a step's curvature may only rise, which
/// ends any cycle.
const FREE_ROUNDS: usize = 4;
const MAX_ROUNDS: usize = 200;
/// Passes over several budgets, which only ramps and demand charges couple.
const MAX_PASSES: usize = 20;

/// A row's term `factor·power[step]`.
pub(super) struct LinearTerm {
    pub row: usize,
    pub step: usize,
    pub factor: f64,
}

/// A row's term `Σ factor·emissions`, over the steps from `first` on.
pub(super) struct EmissionTerm {
    pub row: usize,
    pub first: usize,
    pub factors: Vec<f64>,
}

/// An agent's `g` and `h`, scaled. Each row is its offset plus at most one term, unless it `is_paired`.
#[derive(Default)]
pub(super) struct LocalRows {
    pub inequalities: usize,
    pub offsets: Vec<f64>,
    pub linear: Vec<LinearTerm>,
    /// Rows have both directions of a converter, one after the other.
    pub is_paired: bool,
    pub rates: Vec<EmissionTerm>,
    pub budgets: Vec<EmissionTerm>,
    pub curve: Option<Emissions>,
}

pub(super) fn emitted(curve: &Emissions, first: usize, factors: &[f64], power: &[f64]) -> f64 {
    factors
        .iter()
        .zip(first..)
        .map(|(factor, step)| factor * curve.rate(curve.linear[step], power[step]))
        .sum()
}

/// The slopes of the emissions just below and just above a power. They differ where a grid connection is at zero.
fn emission_slopes(curve: &Emissions, step: usize, power: f64) -> [f64; 2] {
    let slope = curve.linear[step] + 2.0 * curve.quadratic * power;
    [power > curve.from, power >= curve.from].map(|emits| if emits { slope } else { 0.0 })
}

impl LocalRows {
    pub fn evaluate(&self, power: &[f64], rows: &mut [f64]) {
        rows.copy_from_slice(&self.offsets);
        self.linear.iter().for_each(|term| rows[term.row] += term.factor * power[term.step]);
        for term in self.rates.iter().chain(&self.budgets) {
            rows[term.row] +=
                self.curve.as_ref().map_or(0.0, |curve| emitted(curve, term.first, &term.factors, power));
        }
    }

    /// The price of a row whose term has this value, and whether it moves with the term.
    #[inline(always)]
    fn price(&self, step: &Subproblem, row: usize, term: f64) -> (f64, bool) {
        match step.mu.get(row) {
            Some(mu) => {
                let free = (mu + self.offsets[row] + term) / step.weight;
                (max(free, 0.0), free >= 0.0)
            }
            None => ((step.lambda[row - self.inequalities] + self.offsets[row] + term) / step.weight, true),
        }
    }
}

/// A quadratic model of the penalties near one schedule, by step.
#[derive(Clone)]
struct PenaltyModel {
    power: Vec<f64>,
    /// Without the part of the emissions, which the device prices itself.
    slope: Vec<f64>,
    emission_price: Vec<f64>,
    curvature: Vec<f64>,
}

/// One subproblem. `power` is the first guess, and becomes the minimiser.
pub(super) struct LocalProblem<'a> {
    pub device: &'a mut dyn Device,
    pub local: &'a LocalRows,
    pub step: &'a Subproblem<'a>,
    pub power: &'a mut [f64],
}

pub(super) struct Newton {
    scratch: Scratch,
    /// The model last solved, and the one at its answer.
    old: PenaltyModel,
    new: PenaltyModel,
    target: Vec<f64>,
    weight: Vec<f64>,
    /// By step, the price of the budget that it is in.
    budget_price: Vec<f64>,
}

impl Newton {
    pub fn new(steps: usize) -> Self {
        let row = || vec![0.0; steps];
        let model = PenaltyModel { power: row(), slope: row(), emission_price: row(), curvature: row() };
        let (scratch, old, new) = (Scratch::new(steps), model.clone(), model);
        Self { scratch, old, new, target: row(), weight: row(), budget_price: row() }
    }

    pub fn minimise(&mut self, problem: &mut LocalProblem) {
        let LocalProblem { local, step, .. } = *problem;
        if local.is_paired {
            return self.majorise(problem);
        } else if local.budgets.is_empty() {
            self.budget_price.fill(0.0);
            return self.solve(problem);
        }
        for _ in 0..MAX_PASSES {
            let mut has_moved = false;
            for budget in &local.budgets {
                let start = self.budget_price[budget.first] / budget.factors[0];
                let mut function = BudgetPrice { newton: self, problem, budget, last: None };
                let size = (step.mu[budget.row].abs() + local.offsets[budget.row].abs()) / step.weight;
                has_moved |= root(&mut function, start, PRECISION * (start + size)) != Some(start);
            }
            if !has_moved || local.budgets.len() == 1 {
                return;
            }
        }
    }

    /// A device's step takes no product of two decisions. So this minimises a majoriser without one, which touches the
    /// penalties at the last iterate and lies above them elsewhere. That adds to the proximal term, and moves no
    /// fixed point.
    fn majorise(&mut self, LocalProblem { device, local, step, power }: &mut LocalProblem) {
        let PenaltyModel { slope, curvature, emission_price, .. } = &mut self.new;
        slope.fill(0.0);
        curvature.fill(step.alpha);
        for terms in local.linear.chunk_by(|a, b| a.row == b.row) {
            let value = terms.iter().map(|term| term.factor * step.previous[term.step]).sum();
            let (price, _) = local.price(step, terms[0].row, value);
            for term in terms {
                slope[term.step] += term.factor * price;
                curvature[term.step] += terms.len() as f64 * term.factor * term.factor / step.weight;
            }
        }
        map(&mut self.weight, [curvature], |[curvature]| 1.0 / curvature);
        map(&mut self.target, [step.previous, &self.weight, slope], |[last, weight, slope]| {
            last - weight * slope
        });
        let proximal = ProximalTerm { target: &self.target, weight: &self.weight, emission_price };
        device.step(&proximal, power, &mut self.scratch);
    }

    /// Minimises at fixed prices for the budgets.
    fn solve(&mut self, LocalProblem { device, local, step, power }: &mut LocalProblem) {
        let is_quadratic =
            local.rates.is_empty() && local.linear.first().is_none_or(|term| term.row >= local.inequalities);
        self.fit(local, step, power);
        for round in 0..MAX_ROUNDS {
            std::mem::swap(&mut self.old, &mut self.new);
            for (index, (target, weight)) in self.target.iter_mut().zip(&mut self.weight).enumerate() {
                *weight = 1.0 / self.old.curvature[index];
                *target = self.old.power[index] - *weight * self.old.slope[index];
            }
            let emission_price = &self.old.emission_price;
            let proximal = ProximalTerm { target: &self.target, weight: &self.weight, emission_price };
            device.step(&proximal, power, &mut self.scratch);
            if is_quadratic {
                return;
            }
            self.fit(local, step, power);
            if self.check_guess(local.curve.as_ref(), round >= FREE_ROUNDS) {
                return;
            }
        }
    }

    /// Makes the new model, at `power`.
    fn fit(&mut self, local: &LocalRows, step: &Subproblem, power: &[f64]) {
        let PenaltyModel { power: centre, slope, emission_price, curvature } = &mut self.new;
        centre.copy_from_slice(power);
        emission_price.copy_from_slice(&self.budget_price);
        curvature.fill(step.alpha);
        for ((slope, power), previous) in slope.iter_mut().zip(power).zip(step.previous) {
            *slope = step.alpha * (power - previous);
        }
        let stiffness = |factor: f64, moves: bool| if moves { factor * factor / step.weight } else { 0.0 };
        for term in &local.linear {
            let (price, moves) = local.price(step, term.row, term.factor * power[term.step]);
            slope[term.step] += term.factor * price;
            curvature[term.step] += stiffness(term.factor, moves);
        }
        let Some(curve) = &local.curve else { return };
        for term in &local.rates {
            let (at, factor) = (term.first, term.factors[0]);
            let (price, moves) = local.price(step, term.row, emitted(curve, at, &term.factors, power));
            emission_price[at] += factor * price;
            curvature[at] += stiffness(factor * emission_slopes(curve, at, power[at])[1], moves);
        }
    }

    /// Whether the old model's slope is the true one at its own answer, which is then the minimiser.
    /// Where it is not, `stiffen` makes the new model at least as curved as the way there was.
    fn check_guess(&mut self, curve: Option<&Emissions>, stiffen: bool) -> bool {
        let (old, new, mut is_exact) = (&self.old, &mut self.new, true);
        for at in 0..old.power.len() {
            let moved = new.power[at] - old.power[at];
            let slopes = curve.map_or([0.0; 2], |curve| emission_slopes(curve, at, new.power[at]));
            let price_rise = new.emission_price[at] - old.emission_price[at];
            let errors = slopes
                .map(|slope| new.slope[at] - old.slope[at] + price_rise * slope - old.curvature[at] * moved);
            let size = old.slope[at].abs()
                + old.curvature[at] * (old.power[at].abs() + new.power[at].abs())
                + (new.emission_price[at] * slopes[1]).abs();
            if max(errors[0].abs(), errors[1].abs()) > PRECISION * size {
                is_exact = false;
                let secant = old.curvature[at] + max(errors[0] / moved, errors[1] / moved);
                if stiffen && secant.is_finite() {
                    new.curvature[at] = max(new.curvature[at], min(secant, 2.0 * old.curvature[at]));
                }
            }
        }
        is_exact
    }
}

/// A price for a budget, less the price that the row asks once the device has answered to it.
struct BudgetPrice<'a, 's> {
    newton: &'a mut Newton,
    problem: &'a mut LocalProblem<'s>,
    budget: &'a EmissionTerm,
    last: Option<(f64, f64)>,
}

impl RisingFunction for BudgetPrice<'_, '_> {
    fn value(&mut self, at: f64) -> (f64, f64) {
        let EmissionTerm { row, first, factors } = self.budget;
        map(&mut self.newton.budget_price[*first..][..factors.len()], [factors], |[factor]| {
            factor * max(at, 0.0)
        });
        self.newton.solve(self.problem);
        let LocalProblem { local, step, power, .. } = &*self.problem;
        let total = local.curve.as_ref().map_or(0.0, |curve| emitted(curve, *first, factors, power));
        let value = at - local.price(step, *row, total).0;
        let secant = self.last.replace((at, value)).map_or(1.0, |last| (value - last.1) / (at - last.0));
        (value, max(secant, 1.0))
    }

    /// The slope is never below 1.
    fn leave_flat(&mut self, _: f64, _: f64) -> Option<f64> {
        None
    }
}
