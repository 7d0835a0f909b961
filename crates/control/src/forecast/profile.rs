//! A series' daily profile.
//!
//! There are seven candidates: the mean at this time of day over all days, over days of this type
//! (working day or weekend) and over this weekday, each as it is and smoothed over the neighbouring
//! steps, and the median of the last three days of this type. A house is noisy and needs the broad ones, a
//! works has sharp edges and needs the narrow ones, and a site that has changed needs the last.
//! Ridge regression finds the mix that best predicts each past day from the others (leave-one-out).

use chrono::TimeDelta;
use nalgebra::{SMatrix, SVector};

use super::history::{DayIndex, known_steps};
use ducagrid_duca::collapsed::lanes::{clamp, max, min, sum};

/// A day counts half after this long, so that the profile follows the seasons.
const HALF_LIFE: TimeDelta = TimeDelta::days(7);
/// How far the smoothing reaches to each side.
const SMOOTHING: TimeDelta = TimeDelta::minutes(60);
/// The prior mix: the mean over days of this type, as it is.
const PRIOR_MIX: [f64; TERMS] = [1.0, 0.0, 0.0, 0.0, 0.0, 0.0];
/// The ridge penalty: the prior weighs as much as this share of the evidence.
const RIDGE_PENALTY: f64 = 0.01;

/// Enough to settle the mix far within its sampling error.
const SWEEPS: usize = 40;

/// The candidates besides the mean over all days. Each enters by its difference from a broader one.
const TERMS: usize = 6;
type Terms = SVector<f64, TERMS>;

/// The terms that a value adds to a weighted mean. One that is not known adds nothing.
fn weigh(value: f64, weight: f64) -> (f64, f64) {
    if value.is_nan() { (0.0, 0.0) } else { (weight * value, weight) }
}

/// By step, the mean at its time of day over all days, over days of its type and over its weekday,
/// each without the step's own value. A mean that has no other value is the broader one, and the
/// broadest is then `otherwise`.
fn means(values: &[f64], weights: &[f64], days: &DayIndex, otherwise: &[f64]) -> [Vec<f64>; 3] {
    let weighted: Vec<_> = values.iter().zip(weights).map(|(value, weight)| weigh(*value, *weight)).collect();
    let within = |class_of: [usize; 7], broader: &[f64]| -> Vec<f64> {
        let places =
            || days.slot.iter().zip(&days.weekday).map(|(slot, weekday)| 7 * slot + class_of[*weekday]);
        let mut sums = vec![(0.0, 0.0); 7 * days.slots_per_day];
        for (place, sample) in places().zip(&weighted) {
            sums[place] = (sums[place].0 + sample.0, sums[place].1 + sample.1);
        }
        let mean = |((place, sample), broader): ((usize, &(f64, f64)), &f64)| {
            let (sum, weight) = sums[place];
            if weight - sample.1 > 1e-9 * weight { (sum - sample.0) / (weight - sample.1) } else { *broader }
        };
        places().zip(&weighted).zip(broader).map(mean).collect()
    };
    let overall = within([0; 7], otherwise);
    if days.weekday.iter().all(|weekday| *weekday == 0) {
        return [overall.clone(), overall.clone(), overall];
    }
    let of_type = within(days.resting.map(usize::from), &overall);
    let of_weekday = within(std::array::from_fn(|weekday| weekday), &of_type);
    [overall, of_type, of_weekday]
}

/// By step, the median at its time of day of the last three days of its type before it, or else `otherwise`.
fn recent_medians(values: &[f64], days: &DayIndex, otherwise: &[f64]) -> Vec<f64> {
    let mut last_three = vec![[f64::NAN; 3]; 2 * days.slots_per_day];
    let median = |(step, value): (usize, &f64)| {
        let last = &mut last_three[2 * days.slot[step] + days.day_type(step)];
        let [oldest, middle, latest] = *last;
        *last = if value.is_nan() { *last } else { [middle, latest, *value] };
        if oldest.is_nan() {
            otherwise[step]
        } else {
            clamp(oldest, min(middle, latest), max(middle, latest))
        }
    };
    values.iter().enumerate().map(median).collect()
}

pub(super) struct Profile {
    /// By step, the value that the other days suggest.
    pub values: Vec<f64>,
    /// By step, how much its value counts.
    weights: Vec<f64>,
    mix: Terms,
    is_renewable: bool,
}

impl Profile {
    /// `None` if there are no values.
    pub fn fit(values: &[f64], days: &DayIndex, is_renewable: bool) -> Option<Self> {
        known_steps(values).next()?;
        let growth = 0.5_f64.powf(-1.0 / days.steps_in(HALF_LIFE));
        let weights = std::iter::successors(Some(1.0), |weight| Some((weight * growth).min(1e6)));
        let weights = weights.take(values.len()).collect();
        let mut profile = Self { values: Vec::new(), weights, mix: Terms::zeros(), is_renewable };
        let (overall, terms) = profile.candidates(values, days);
        profile.mix = fit_mix(&terms, &difference(values, &overall));
        profile.values = profile.mixed(overall, &terms);
        Some(profile)
    }

    /// The profile of other `values`, by the same mix.
    pub fn of(&self, values: &[f64], days: &DayIndex) -> Vec<f64> {
        let (overall, terms) = self.candidates(values, days);
        self.mixed(overall, &terms)
    }

    /// The mean over all days, and the terms. A time of day that has not been seen yet gets the mean of all values,
    /// or 0 for a renewable, as it may be night.
    fn candidates(&self, values: &[f64], days: &DayIndex) -> (Vec<f64>, [Vec<f64>; TERMS]) {
        let mean =
            || known_steps(values).map(|step| values[step]).sum::<f64>() / known_steps(values).count() as f64;
        let unseen = vec![if self.is_renewable { 0.0 } else { mean() }; values.len()];
        let smooth = smoothed(values, (SMOOTHING.num_minutes() / i64::from(days.step_minutes)) as usize);
        let [smooth_all, smooth_type, smooth_day] = means(&smooth, &self.weights, days, &unseen);
        let [overall, of_type, of_day] = means(values, &self.weights, days, &smooth_all);
        // Three days of weather are no change of the site.
        let recent = if self.is_renewable { of_type.clone() } else { recent_medians(values, days, &of_type) };
        let pairs = [
            (&of_type, &overall),
            (&of_day, &of_type),
            (&smooth_all, &overall),
            (&smooth_type, &smooth_all),
            (&smooth_day, &smooth_type),
            (&recent, &of_type),
        ];
        let terms = pairs.map(|(narrow, broad)| difference(narrow, broad));
        (overall, terms)
    }

    fn mixed(&self, mut overall: Vec<f64>, terms: &[Vec<f64>; TERMS]) -> Vec<f64> {
        for (term, weight) in terms.iter().zip(&self.mix) {
            overall.iter_mut().zip(term).for_each(|(value, term)| *value += weight * term);
        }
        overall
    }
}

pub(super) fn difference(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(left, right)| left - right).collect()
}

/// Ridge regression of `residuals` on `terms`, by the normal equations over the steps whose residual is known.
fn fit_mix(terms: &[Vec<f64>; TERMS], residuals: &[f64]) -> Terms {
    let product = |[left, right, residual]: [f64; 3]| if residual.is_nan() { 0.0 } else { left * right };
    let dot = |left: &[f64], right: &[f64]| sum([left, right, residuals], product);
    let moments = Terms::from_fn(|term, _| dot(&terms[term], residuals));
    let mut gram = SMatrix::<f64, TERMS, TERMS>::from_fn(|row, column| {
        if row >= column { dot(&terms[row], &terms[column]) } else { 0.0 }
    });
    gram.fill_upper_triangle_with_lower_triangle();
    // A term that has never differed from 0 keeps its prior weight.
    let penalty = gram.diagonal().map(|size| RIDGE_PENALTY * size + 1e-9 * gram.trace() + 1e-300);
    let prior = Terms::from(PRIOR_MIX);
    let (gram, moments) = (gram + SMatrix::from_diagonal(&penalty), moments + penalty.component_mul(&prior));
    // Projected coordinate descent. Outside 0 to 1, a mix could tell a day's own value from the means that leave it out.
    let mut mix = prior;
    for term in (0..TERMS).cycle().take(SWEEPS * TERMS) {
        mix[term] =
            clamp(mix[term] + (moments[term] - gram.column(term).dot(&mix)) / gram[(term, term)], 0.0, 1.0);
    }
    mix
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
    let parts: Vec<_> = values.iter().map(|value| weigh(*value, 1.0)).collect();
    let sums = running(&running(&parts, short, long), long, short);
    sums.into_iter().map(|(sum, count)| if count > 0.0 { sum / count } else { f64::NAN }).collect()
}
