//! Readings that are only lower bounds (censored data), since the agent was curtailed or shed.
//!
//! PV is curtailed once the battery is full, which is on the sunniest days. So a usual value in its place would be too
//! low. Each bound gets the usual value times the ratio that the hours before it had to theirs.

use chrono::TimeDelta;

use super::history::{DayIndex, known_steps};

/// The ratio is that of about so much time before the bounds begin. Clouds change too soon for earlier hours to add much.
const MEMORY: TimeDelta = TimeDelta::hours(2);
/// The ratio is drawn towards 1, as by readings of the series' mean level all through this share of that time.
const DAMPING: f64 = 0.2;
/// The usual values depend on the raised ones, so both are worked out in turn (expectation–maximisation).
const ROUNDS: usize = 3;

/// `values`, with an estimate of the truth in place of each that `is_bound`. None passes the highest at its time of day.
pub(super) fn imputed(values: Vec<f64>, is_bound: &[bool], days: &DayIndex) -> Vec<f64> {
    if !is_bound.contains(&true) {
        return values;
    }
    let mut highest = vec![f64::NEG_INFINITY; days.slots_per_day];
    known_steps(&values)
        .for_each(|step| highest[days.slot[step]] = highest[days.slot[step]].max(values[step]));
    let (memory, mut raised) = (days.steps_in(MEMORY), values.clone());
    for round in 0..ROUNDS {
        let mut sums = vec![(0.0, 0.0); days.slots_per_day];
        for step in known_steps(&values).filter(|step| round > 0 || !is_bound[*step]) {
            let sum = &mut sums[days.slot[step]];
            *sum = (sum.0 + raised[step], sum.1 + 1.0);
        }
        let usual: Vec<f64> = sums.iter().map(|(sum, count)| sum / f64::max(*count, 1.0)).collect();
        let damping = DAMPING * memory * usual.iter().sum::<f64>() / usual.len() as f64 + 1e-300;
        let (mut seen, mut expected) = (0.0, 0.0);
        for (step, value) in values.iter().enumerate() {
            let slot = days.slot[step];
            if is_bound[step] {
                raised[step] =
                    (usual[slot] * (seen + damping) / (expected + damping)).min(highest[slot]).max(*value);
            } else if !value.is_nan() {
                (seen, expected) = (seen + value - seen / memory, expected + usual[slot] - expected / memory);
            }
        }
    }
    raised
}
