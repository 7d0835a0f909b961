//! How a series follows its predictors, such as a forecast of irradiance or temperature.
//!
//! The profile already has what is usual. So ridge regression explains the series' departures from its profile by
//! the predictors' departures from theirs. Each past day is predicted from the others (cross-validation), and a
//! predictor counts only as far as that has worked. A useless one so gets no weight.

use nalgebra::{SMatrix, SVector};

use super::history::{DayIndex, known_steps};
use super::profile::{Profile, difference, smoothed};

/// The ridge penalty, as a share of each feature's own sum of squares.
const RIDGE_PENALTY: f64 = 0.01;
/// How far to each side a predictor is also averaged, since clouds come early or late and buildings react slowly.
const REACH_MINUTES: usize = 180;
/// A ratio is taken to the predictor's usual value plus this share of its mean, which keeps dawn and dusk in bounds.
const RATIO_DAMPING: f64 = 0.1;

/// A predictor gets no weight until the square of its slope is this many times that slope's variance, which chance rarely
/// does. The variance of few days is itself uncertain, so with `FEW_DAYS` it takes twice as much.
const SIGNIFICANCE: f64 = 5.5;
const FEW_DAYS: f64 = 14.0;
/// With fewer days, a profile's own noise looks like such a slope.
const LEAST_DAYS: f64 = 6.0;

const FEATURES: usize = 6;
type Features = SVector<f64, FEATURES>;
type Gram = SMatrix<f64, FEATURES, FEATURES>;

/// By step, what the `predictors` add to the `profile` of `values`. One without a value adds nothing.
pub(super) fn correction(
    values: &[f64],
    profile: &Profile,
    predictors: &[Vec<f64>],
    days: &DayIndex,
) -> Vec<f64> {
    let (mut residuals, mut total) = (difference(values, &profile.values), vec![0.0; values.len()]);
    let mut left: Vec<_> =
        predictors.iter().map(|predictor| features(predictor, values, profile, days)).collect();
    // Forward selection: the best predictor comes first, and each of the others explains only what is left.
    loop {
        let fits = left.iter().map(|features| regress(&residuals, features, days)).enumerate();
        let Some((best, (_, explained))) = fits.max_by(|a, b| a.1.0.total_cmp(&b.1.0)) else { return total };
        residuals = difference(&residuals, &explained);
        total.iter_mut().zip(explained).for_each(|(total, explained)| *total += explained);
        left.swap_remove(best);
    }
}

/// By step, the ways in which a predictor may act:
///
/// - its departure from its own profile, as it is and averaged over the hours around;
/// - both as a share of that profile, times the series' profile, as irradiance acts on PV;
/// - its departure times the series' profile, as a holiday acts on the working hours alone;
/// - the departure of its distance from its mean, as temperature acts on a site that heats and cools.
fn features(predictor: &[f64], values: &[f64], profile: &Profile, days: &DayIndex) -> Vec<Features> {
    // Both profiles must rest on the same days, or a dull week that only one of them has seen would count twice.
    // Adding `0.0 * value` leaves the predictor unknown (NaN) wherever the series is.
    let seen: Vec<f64> =
        predictor.iter().zip(values).map(|(predictor, value)| predictor + 0.0 * value).collect();
    let mean = known_steps(&seen).map(|step| seen[step]).sum::<f64>() / known_steps(&seen).count() as f64;
    let distances = |values: &[f64]| Vec::from_iter(values.iter().map(|value| (value - mean).abs()));
    let usual = profile.of(&seen, days);
    let departure = difference(predictor, &usual);
    let averaged = smoothed(&departure, REACH_MINUTES / days.step_minutes as usize);
    let bend = difference(&distances(predictor), &profile.of(&distances(&seen), days));
    let is_positive = mean > 0.0 && !predictor.iter().any(|value| *value < 0.0);
    let at = |step: usize| {
        let ratio =
            if is_positive { profile.values[step] / (usual[step].abs() + RATIO_DAMPING * mean) } else { 0.0 };
        let (now, around) = (departure[step], averaged[step]);
        if now.is_nan() {
            Features::zeros()
        } else {
            [now, around, ratio * now, ratio * around, profile.values[step] * now, bend[step]].into()
        }
    };
    (0..values.len()).map(at).collect()
}

/// The part of the `residuals` that the `features` explain, by step, and first the squared error that this has saved.
fn regress(residuals: &[f64], features: &[Features], days: &DayIndex) -> (f64, Vec<f64>) {
    let pairs = || residuals.chunks(days.slots_per_day).zip(features.chunks(days.slots_per_day));
    let normal_equations = |(residuals, features): (&[f64], &[Features])| {
        known_steps(residuals).fold((Gram::zeros(), Features::zeros()), |(gram, moments), step| {
            (gram + features[step] * features[step].transpose(), moments + features[step] * residuals[step])
        })
    };
    let by_day: Vec<(Gram, Features)> = pairs().map(normal_equations).collect();
    let gram: Gram = by_day.iter().map(|day| day.0).sum();
    let moments: Features = by_day.iter().map(|day| day.1).sum();
    let penalty = Gram::from_diagonal(&gram.diagonal().map(|size| RIDGE_PENALTY * size + 1e-300));
    let from_the_others = |(own_gram, own_moments): &(Gram, Features)| {
        let factors = (gram - own_gram + penalty).cholesky();
        factors.map_or(Features::zeros(), |factors| factors.solve(&(moments - own_moments)))
    };
    let weights: Vec<Features> = by_day.iter().map(from_the_others).collect();

    // By day, the prediction times the residual, and the prediction squared.
    let scores = by_day
        .iter()
        .zip(&weights)
        .map(|((gram, moments), weights)| (moments.dot(weights), (gram * weights).dot(weights)));
    let scores: Vec<(f64, f64)> = scores.collect();
    let (agreement, size) = scores.iter().fold((0.0, 0.0), |sums, day| (sums.0 + day.0, sums.1 + day.1));
    // The least-squares slope of residuals on predictions, shrunk by its variance between days.
    let slope = agreement / size;
    let variance = scores.iter().map(|day| (day.0 - slope * day.1).powi(2)).sum::<f64>() / (size * size);
    let count = scores.iter().filter(|day| day.1 > 0.0).count() as f64;
    let doubt = SIGNIFICANCE * (1.0 + FEW_DAYS / count) * variance / (slope * slope);
    let trust = if slope > 0.0 && count >= LEAST_DAYS {
        (slope * (1.0 - doubt * doubt)).clamp(0.0, 1.0)
    } else {
        0.0
    };
    let days = features.chunks(days.slots_per_day).zip(&weights);
    let explained =
        days.flat_map(|(day, weights)| day.iter().map(move |features| trust * features.dot(weights)));
    (trust * (2.0 * agreement - trust * size), explained.collect())
}
