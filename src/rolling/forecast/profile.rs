//! A series' usual day.
//!
//! There are six candidates: the mean at this time of day over all days, over days of this type
//! (working day or weekend) and over this weekday, each as it is and smoothed over the neighbouring
//! steps. A house is noisy and needs the broad ones, and a works has sharp edges and needs the narrow
//! ones. Least squares finds the mix that would best have told each past day from the others.

use chrono::TimeDelta;
use nalgebra::{SMatrix, SVector};

use super::history::Days;

/// A day counts half after this long, so that the profile follows the seasons.
const HALF_LIFE: TimeDelta = TimeDelta::days(7);
/// How far the smoothing reaches to each side.
const SMOOTHING: TimeDelta = TimeDelta::minutes(60);
/// The mix before any past has spoken: the mean over days of this type, as it is.
const FIRST_MIX: [f64; TERMS] = [1.0, 0.0, 0.0, 0.0, 0.0];
/// The first mix weighs as much as this share of the evidence.
const CAUTION: f64 = 0.01;

/// The candidates besides the mean over all days. Each enters by its difference from a broader one.
const TERMS: usize = 5;
type Terms = SVector<f64, TERMS>;

/// Weighted sums of values and of their weights, by class of day and by slot.
struct Means<'a> {
    days: &'a Days,
    values: &'a [f64],
    weights: &'a [f64],
    /// Seven weekdays, two types of day, and all days.
    sums: Vec<[(f64, f64); 10]>,
}

impl<'a> Means<'a> {
    fn new(values: &'a [f64], weights: &'a [f64], days: &'a Days) -> Self {
        let mut sums = vec![[(0.0, 0.0); 10]; days.slots_per_day];
        for (step, value) in values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
            for class in Self::classes(days, step) {
                let sum = &mut sums[days.slot[step]][class];
                *sum = (sum.0 + weights[step] * value, sum.1 + weights[step]);
            }
        }
        Self { days, values, weights, sums }
    }

    /// From the broadest to the narrowest.
    fn classes(days: &Days, step: usize) -> [usize; 3] {
        [9, 7 + days.day_type(step), days.weekday[step]]
    }

    /// The three means for a step, without that step's own value. One that has no other value is the
    /// broader one, and the broadest is then `otherwise`.
    fn at(&self, step: usize, otherwise: f64) -> [f64; 3] {
        let (value, weight) = (self.values[step], self.weights[step]);
        let own = if value.is_nan() { (0.0, 0.0) } else { (weight * value, weight) };
        let mut mean = otherwise;
        Self::classes(self.days, step).map(|class| {
            let (sum, weights) = self.sums[self.days.slot[step]][class];
            if weights - own.1 > 1e-9 * weights {
                mean = (sum - own.0) / (weights - own.1);
            }
            mean
        })
    }
}

/// By step, the value that the other days suggest. `None` if there are no values. A time of day that
/// has not been seen yet gets the mean of all values, or 0 if it `is_weather`, as it may be night.
pub(super) fn usual(values: &[f64], days: &Days, is_weather: bool) -> Option<Vec<f64>> {
    let known = || (0..values.len()).filter(|step| !values[*step].is_nan());
    let count = known().count();
    let unseen = if is_weather { 0.0 } else { known().map(|step| values[step]).sum::<f64>() / count as f64 };
    if count == 0 {
        return None;
    }
    let growth = 0.5_f64.powf(-1.0 / days.steps_in(HALF_LIFE));
    let weights: Vec<f64> = std::iter::successors(Some(1.0), |weight| Some((weight * growth).min(1e6)))
        .take(values.len())
        .collect();
    let smooth = smoothed(values, (SMOOTHING.num_minutes() / i64::from(days.step_minutes)) as usize);
    let (sharp, smooth) = (Means::new(values, &weights, days), Means::new(&smooth, &weights, days));
    let candidates = |step: usize| {
        let [smooth_all, smooth_type, smooth_day] = smooth.at(step, unseen);
        let [all, of_type, of_day] = sharp.at(step, smooth_all);
        let terms = [
            of_type - all,
            of_day - of_type,
            smooth_all - all,
            smooth_type - smooth_all,
            smooth_day - smooth_type,
        ];
        (all, Terms::from(terms))
    };
    let candidates: Vec<(f64, Terms)> = (0..values.len()).map(candidates).collect();

    let (mut gram, mut moments) = (SMatrix::<f64, TERMS, TERMS>::zeros(), Terms::zeros());
    for step in known() {
        let (all, terms) = &candidates[step];
        gram += terms * terms.transpose();
        moments += terms * (values[step] - all);
    }
    // A term that has never differed from 0 keeps its first weight.
    let caution = gram.diagonal().map(|size| CAUTION * size + 1e-9 * gram.trace() + 1e-300);
    let first = Terms::from(FIRST_MIX);
    let solved = (gram + SMatrix::from_diagonal(&caution)).cholesky();
    let mix = solved.map_or(first, |factors| factors.solve(&(moments + caution.component_mul(&first))));
    Some(candidates.iter().map(|(all, terms)| all + mix.dot(terms)).collect())
}

/// The mean of the known values within `reach` steps of each step, the nearer ones weighing more.
pub(super) fn smoothed(values: &[f64], reach: usize) -> Vec<f64> {
    // Two running sums in a row give triangular weights, at a cost that does not grow with the reach.
    let running = |values: Vec<f64>, before: usize, after: usize| -> Vec<f64> {
        let mut sums = vec![0.0; values.len() + 1];
        values.iter().enumerate().for_each(|(step, value)| sums[step + 1] = sums[step] + value);
        (0..values.len())
            .map(|step| sums[(step + after + 1).min(values.len())] - sums[step.saturating_sub(before)])
            .collect()
    };
    let (short, long) = (reach / 2, reach.div_ceil(2));
    let blur = |part: fn(f64) -> f64| {
        let parts = values.iter().map(|value| if value.is_nan() { 0.0 } else { part(*value) }).collect();
        running(running(parts, short, long), long, short)
    };
    let (sums, counts) = (blur(|value| value), blur(|_| 1.0));
    sums.iter().zip(&counts).map(|(sum, count)| if *count > 0.0 { sum / count } else { f64::NAN }).collect()
}
