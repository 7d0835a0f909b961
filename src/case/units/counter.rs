//! A meter's running total.

use chrono::{DateTime, TimeDelta, Utc};

use crate::case::recording::Sample;
use crate::case::{Interval, Stamps};

type Time = DateTime<Utc>;

/// The mean power between each reading and the next, and the gaps that falls leave.
/// `energy` gives a sample's value in the wanted unit.
pub(super) fn rises(samples: &[Sample], energy: impl Fn(&Sample) -> f64) -> (Vec<Interval>, Vec<Interval>) {
    let reading = |sample: &Sample| {
        // Newer data may have replaced the part of an interval in which the reading was taken.
        let (time, own) = match sample.stamps {
            Stamps::Start => (sample.whole.0, sample.start),
            Stamps::End => (sample.whole.1, sample.end),
        };
        (time == own).then(|| (time, energy(sample)))
    };
    let mut readings: Vec<(Time, f64)> = samples.iter().filter_map(reading).collect();
    readings.dedup_by_key(|(time, _)| *time);
    let (mut rises, mut gaps) = (Vec::with_capacity(readings.len()), Vec::new());
    // The total before a fall, until it rises again.
    let mut before_fall: Option<f64> = None;
    for &[(start, earlier), (end, later)] in readings.array_windows() {
        let hours = (end - start).as_seconds_f64() / 3600.0;
        let interval = Interval { start, end, value: (later - earlier) / hours };
        if later < earlier {
            before_fall = Some(before_fall.unwrap_or(earlier));
            gaps.push(interval);
        } else if later > earlier && before_fall.take().is_some_and(|before| later >= before) {
            // A logger that lost its meter wrote 0 for a while. The way back is no energy.
            let since = gaps.last().map_or(start, |fall: &Interval| fall.end);
            rises.truncate(rises.partition_point(|rise: &Interval| rise.start < since));
            gaps.push(Interval { start: since, ..interval });
        } else {
            rises.push(interval);
        }
    }
    (rises, gaps)
}

pub(crate) fn never_falls(samples: &[Sample]) -> bool {
    samples.array_windows().all(|[earlier, later]| earlier.value <= later.value)
}

/// Whether the values behave as a running total does. Values that are known to be energy need less proof.
pub(crate) fn looks_like_total(samples: &[Sample], is_energy: bool) -> bool {
    let (Some(first), Some(last)) = (samples.first(), samples.last()) else { return false };
    let changes =
        || samples.array_windows().map(|[earlier, later]| (earlier.value, later.value - earlier.value));
    let falls = changes().filter(|(_, change)| *change < 0.0);
    let mut rises: Vec<f64> = changes().map(|(_, change)| change).filter(|change| *change > 0.0).collect();
    // A total falls only when it is reset, to next to nothing.
    let only_resets = falls.clone().all(|(level, change)| level + change < 0.25 * level);
    if rises.len() < 2 || !only_resets || 10 * falls.count() > rises.len() + 2 || first.value < 0.0 {
        return false;
    }
    rises.sort_by(f64::total_cmp);
    let (typical, largest) = (rises[rises.len() / 2], rises[rises.len() * 9 / 10]);
    // A made-up ramp rises evenly, and no meter does.
    let is_uneven = largest > 1.01 * rises[0];
    let lasts = last.end - first.start >= TimeDelta::hours(18) && rises.len() >= 12 && is_uneven;
    if is_energy {
        first.value >= 20.0 * largest || (lasts && samples.iter().any(|own| own.value >= 6.0 * typical))
    } else {
        is_uneven && rises.len() >= 5 && first.value >= 100.0 * largest
    }
}
