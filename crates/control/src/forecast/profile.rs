//! A series' usual day.
//!
//! There are six candidates: the mean at this time of day over all days, over days of this type
//! (working day or weekend) and over this weekday, each as it is and smoothed over the neighbouring
//! steps. A house is noisy and needs the broad ones, and a works has sharp edges and needs the narrow
//! ones. Least squares finds the mix that would best have told each past day from the others.

use chrono::TimeDelta;
use nalgebra::{SMatrix, SVector};

use super::history::Days;
use ducagrid_duca::collapsed::lanes::sum;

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

/// By step, the mean at its time of day over all days, over days of its type and over its weekday,
/// each without the step's own value. A mean that has no other value is the broader one, and the
/// broadest is then `otherwise`.
fn means(values: &[f64], weights: &[f64], days: &Days, otherwise: &[f64]) -> [Vec<f64>; 3] {
    let weighted = values
        .iter()
        .zip(weights)
        .map(|(value, weight)| if value.is_nan() { (0.0, 0.0) } else { (weight * value, *weight) });
    let weighted: Vec<(f64, f64)> = weighted.collect();
    let within = |class_of: [usize; 7], broader: &[f64]| -> Vec<f64> {
        let places =
            || days.slot.iter().zip(&days.weekday).map(|(slot, weekday)| 7 * slot + class_of[*weekday]);
        let mut sums = vec![(0.0, 0.0); 7 * days.slots_per_day];
        for (place, own) in places().zip(&weighted) {
            sums[place] = (sums[place].0 + own.0, sums[place].1 + own.1);
        }
        let mean = |((place, own), broader): ((usize, &(f64, f64)), &f64)| {
            let (sum, weight) = sums[place];
            if weight - own.1 > 1e-9 * weight { (sum - own.0) / (weight - own.1) } else { *broader }
        };
        places().zip(&weighted).zip(broader).map(mean).collect()
    };
    let all = within([0; 7], otherwise);
    if days.weekday.iter().all(|weekday| *weekday == 0) {
        return [all.clone(), all.clone(), all];
    }
    let of_type = within(days.resting.map(usize::from), &all);
    let of_weekday = within(std::array::from_fn(|weekday| weekday), &of_type);
    [all, of_type, of_weekday]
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
    let [smooth_all, smooth_type, smooth_day] = means(&smooth, &weights, days, &vec![unseen; values.len()]);
    let [all, of_type, of_day] = means(values, &weights, days, &smooth_all);
    let pairs = [
        (&of_type, &all),
        (&of_day, &of_type),
        (&smooth_all, &all),
        (&smooth_type, &smooth_all),
        (&smooth_day, &smooth_type),
    ];
    let difference = |(one, other): (&Vec<f64>, &Vec<f64>)| {
        one.iter().zip(other).map(|(one, other)| one - other).collect()
    };
    let terms: [Vec<f64>; TERMS] = pairs.map(difference);

    // The normal equations, over the steps whose value is known.
    let residuals: Vec<f64> = values.iter().zip(&all).map(|(value, all)| value - all).collect();
    let dot = |one: &[f64], other: &[f64]| {
        sum(
            [one, other, &residuals],
            |[one, other, residual]| if residual.is_nan() { 0.0 } else { one * other },
        )
    };
    let moments = Terms::from_fn(|term, _| dot(&terms[term], &residuals));
    let mut gram = SMatrix::<f64, TERMS, TERMS>::from_fn(|row, column| {
        if row >= column { dot(&terms[row], &terms[column]) } else { 0.0 }
    });
    gram.fill_upper_triangle_with_lower_triangle();
    // A term that has never differed from 0 keeps its first weight.
    let caution = gram.diagonal().map(|size| CAUTION * size + 1e-9 * gram.trace() + 1e-300);
    let first = Terms::from(FIRST_MIX);
    let solved = (gram + SMatrix::from_diagonal(&caution)).cholesky();
    let mix = solved.map_or(first, |factors| factors.solve(&(moments + caution.component_mul(&first))));
    let mut usual = all;
    for (term, weight) in terms.iter().zip(&mix) {
        usual.iter_mut().zip(term).for_each(|(usual, term)| *usual += weight * term);
    }
    Some(usual)
}

/// The mean of the known values within `reach` steps of each step, the nearer ones weighing more.
pub(super) fn smoothed(values: &[f64], reach: usize) -> Vec<f64> {
    // Two running sums in a row give triangular weights, at a cost that does not grow with the reach.
    let running = |parts: &[(f64, f64)], before: usize, after: usize| -> Vec<(f64, f64)> {
        let totals = parts.iter().scan((0.0, 0.0), |total, part| {
            *total = (total.0 + part.0, total.1 + part.1);
            Some(*total)
        });
        let mut padded = Vec::with_capacity(parts.len() + before + after + 1);
        padded.extend(std::iter::repeat_n((0.0, 0.0), before + 1).chain(totals));
        padded.extend(std::iter::repeat_n(padded[padded.len() - 1], after));
        let ends = padded[before + after + 1..].iter().zip(&padded);
        ends.map(|(end, start)| (end.0 - start.0, end.1 - start.1)).collect()
    };
    let (short, long) = (reach / 2, reach.div_ceil(2));
    let parts: Vec<_> =
        values.iter().map(|value| if value.is_nan() { (0.0, 0.0) } else { (*value, 1.0) }).collect();
    let sums = running(&running(&parts, short, long), long, short);
    sums.into_iter().map(|(sum, count)| if count > 0.0 { sum / count } else { f64::NAN }).collect()
}
