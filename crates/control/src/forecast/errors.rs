//! The autoregressive error model: how long a forecast error lasts.
//!
//! Errors are scaled by their usual size (root mean square) at that time of day, so that a dull morning
//! says something of noon and nothing of the night. Three signals sum up the errors so far: the last one,
//! those of the last hours, and those of the last day. For each lead time, ridge regression on the past
//! finds how much of each signal is still there.

use chrono::TimeDelta;
use nalgebra::{Matrix3, Vector3};

use super::history::{DayIndex, known_steps};
use super::outliers::Excess;
use super::profile::smoothed;

/// How long the second and the third signal remember.
const MEMORIES: [TimeDelta; 2] = [TimeDelta::hours(2), TimeDelta::hours(24)];
/// The prior: this share of the last error is left after a quarter-hour or a step.
const PRIOR_PERSISTENCE: f64 = 0.8;
/// The ridge penalty: the prior weighs as much as this many steps of the past.
const RIDGE_PENALTY: f64 = 20.0;
/// The usual size of an error is guessed from the size of the value, with the weight of this many days.
const GUESSED_DAYS: f64 = 1.0;
/// An error is not expected to grow beyond this many times the usual size.
const UNUSUAL: f64 = 2.0;
/// The signals are damped by this share of the variance, so that tiny errors at night do not count as large.
const SIGNAL_DAMPING: f64 = 0.02;
/// No error tells of a time that is further off.
const LONGEST_LEAD: TimeDelta = TimeDelta::days(2);

/// A step, and the three signals as of then.
type Signals = (usize, Vector3<f64>);

pub(super) struct ErrorModel<'a> {
    base: &'a [f64],
    /// By step, the value less its base. NaN where that is not known.
    errors: Vec<f64>,
    /// By step, the usual size of an error.
    sizes: Vec<f64>,
    /// By step, the signals as of the last step up to it with a known error.
    latest: Vec<Option<Signals>>,
    /// The weights of the signals for leads of 1, 2, 4, 8… steps.
    gains: Vec<Vector3<f64>>,
    excess: Option<Excess>,
}

impl<'a> ErrorModel<'a> {
    pub fn new(
        errors: Vec<f64>,
        excess: Option<Excess>,
        base: &'a [f64],
        days: &DayIndex,
        is_renewable: bool,
    ) -> Self {
        let sizes = usual_sizes(&errors, base, days, is_renewable);
        let known = || known_steps(&errors);
        let variance = known().map(|step| sizes[step].powi(2)).sum::<f64>() / known().count().max(1) as f64;
        let mut model = Self {
            base,
            latest: signals(&errors, &sizes, variance, days),
            errors,
            sizes,
            gains: Vec::new(),
            excess,
        };
        let persistence = PRIOR_PERSISTENCE.powf(1.0 / days.steps_in(TimeDelta::minutes(15)));
        let leads =
            (0..).map(|power| 1 << power).take_while(|lead| *lead as f64 <= days.steps_in(LONGEST_LEAD));
        model.gains = leads.map(|lead| model.fit(lead, persistence.powi(lead as i32), variance)).collect();
        model
    }

    /// Ridge regression of each error on the signals `lead` steps before, towards the share `prior` of the last error.
    fn fit(&self, lead: usize, prior: f64, variance: f64) -> Vector3<f64> {
        let prior = Vector3::new(prior, 0.0, 0.0);
        let mut gram = Matrix3::identity() * RIDGE_PENALTY * variance;
        let mut moments = prior * RIDGE_PENALTY * variance;
        // Neighbouring steps tell nearly the same of a long lead, so one in a few is enough. An odd
        // stride still meets every time of day.
        let steps = (lead..self.errors.len()).rev().step_by(lead.min(7) | 1);
        for step in steps.filter(|step| !self.errors[*step].is_nan()) {
            if let Some((_, signals)) = self.latest[step - lead].filter(|(origin, _)| origin + lead == step) {
                let terms = signals * self.sizes[step];
                gram += terms * terms.transpose();
                moments += terms * self.errors[step];
            }
        }
        gram.cholesky().map_or(prior, |factors| factors.solve(&moments))
    }

    /// The value to expect in `step`, from all that is known up to it.
    pub fn forecast(&self, step: usize) -> f64 {
        self.base[step]
            + self.expected_from(step, step)
            + self.excess.map_or(0.0, |excess| excess.left_in(step))
    }

    fn expected_from(&self, known_until: usize, step: usize) -> f64 {
        let Some((origin, signals)) = self.latest[known_until] else { return 0.0 };
        // A reading from the step itself tells of the step's rest as the one before would.
        let lead = (step - origin).max(1);
        let (power, none) = (lead.ilog2() as usize, Vector3::zeros());
        let [near, far] = [power, power + 1].map(|power| self.gains.get(power).unwrap_or(&none));
        let expected =
            self.sizes[step] * near.lerp(far, lead as f64 / (1 << power) as f64 - 1.0).dot(&signals);
        // An early start of work is a huge error for its quiet hour, and says little of noon. So the
        // value is not taken further from its base than is usual, unless it is there already.
        let (usual, as_last) =
            (UNUSUAL * self.sizes[step], self.base[origin] + self.errors[origin] - self.base[step]);
        expected.min(usual.max(as_last)).max(as_last.min(-usual))
    }

    /// The first step whose error is known.
    pub fn first_known(&self) -> Option<usize> {
        known_steps(&self.errors).next()
    }

    /// The error in `step` of a forecast made `lead` steps before it, if it errs as the one `shift` steps earlier did.
    /// That is scaled from the usual size of an error then to the one now, since a Sunday errs by less than a Monday.
    pub fn error_as_before(&self, step: usize, lead: usize, shift: usize) -> f64 {
        let then = step - shift;
        let error =
            (self.errors[then] - self.expected_from(then - lead, then)) * self.sizes[step] / self.sizes[then];
        if error.is_finite() { error } else { 0.0 }
    }
}

/// By step, the root mean square of the errors around that time of day, on days of that type.
fn usual_sizes(errors: &[f64], base: &[f64], days: &DayIndex, is_renewable: bool) -> Vec<f64> {
    let known = || known_steps(errors);
    let count = known().count().max(1) as f64;
    let variance = known().map(|step| errors[step].powi(2)).sum::<f64>() / count;
    let level = known().map(|step| base[step].abs()).sum::<f64>() / count;
    // PV has no error at night. A load always has some.
    let least = if is_renewable { 0.0 } else { level };
    let shape = |step: usize| (if base[step].is_nan() { level } else { base[step].abs() } + least).powi(2);
    let mean_shape = known().map(shape).sum::<f64>() / count;

    let mut sums = [0, 1].map(|_| vec![(0.0, 0.0); days.slots_per_day]);
    // The last day's errors are to be measured by these sizes, so they must not set them.
    let last = known().next_back().unwrap_or(0);
    for step in known().filter(|step| step + days.slots_per_day <= last) {
        let sum = &mut sums[days.day_type(step)][days.slot[step]];
        *sum = (sum.0 + errors[step].powi(2), sum.1 + 1.0);
    }
    let reach = if is_renewable { 0 } else { 60 / days.step_minutes as usize };
    let means = |sums: &[(f64, f64)]| sums.iter().map(|sum| sum.0 / sum.1).collect::<Vec<_>>();
    let squares = sums.each_ref().map(|sums| smoothed(&means(sums), reach));
    let size = |step: usize| {
        let (day_type, slot) = (days.day_type(step), days.slot[step]);
        let guess = if mean_shape > 0.0 { variance / mean_shape * shape(step) } else { variance };
        let count = sums[day_type][slot].1;
        let seen = if count > 0.0 { count * squares[day_type][slot].max(0.0) } else { 0.0 };
        ((seen + GUESSED_DAYS * guess) / (count + GUESSED_DAYS)).sqrt()
    };
    (0..errors.len()).map(size).collect()
}

/// Each signal is a least-squares estimate of the error in units of its usual size, over the steps that
/// it remembers. Steps whose errors are always small so count for little.
fn signals(errors: &[f64], sizes: &[f64], variance: f64, days: &DayIndex) -> Vec<Option<Signals>> {
    let [hours, day] = MEMORIES.map(|memory| 1.0 - 1.0 / days.steps_in(memory).max(2.0));
    let kept = Vector3::new(0.0, hours, day);
    let floor = kept.map(|kept| SIGNAL_DAMPING * variance / (1.0 - kept) + 1e-300);
    let (mut sums, mut weights, mut latest) = (Vector3::zeros(), Vector3::<f64>::zeros(), None);
    let signals = errors.iter().zip(sizes).enumerate().map(|(step, (error, size))| {
        (sums, weights) = (sums.component_mul(&kept), weights.component_mul(&kept));
        if !error.is_nan() {
            (sums, weights) = (sums.add_scalar(size * error), weights.add_scalar(size * size));
            latest = Some((step, sums.component_div(&(weights + floor))));
        }
        latest
    });
    signals.collect()
}
