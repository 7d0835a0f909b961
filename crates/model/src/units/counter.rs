//! A meter's running total.

use chrono::TimeDelta;

use crate::horizon::UtcTime;
use crate::{Interval, Sample, Stamps};

/// A reading below this share of the next is next to nothing.
const NOTHING: f64 = 0.01;
/// A rise from next to nothing is the old total coming back if it is this many times the median rise.
const JUMP_AFTER_FALL: f64 = 20.0;
/// The same where the fall from that total is not in the data, so that more proof is needed.
const JUMP_WITHOUT_FALL: f64 = 200.0;

/// Each sample with the time at which its counter was read, in order.
pub fn readings(samples: &[Sample]) -> Vec<(UtcTime, &Sample)> {
    let time = |sample: &Sample| if sample.stamps == Stamps::End { sample.whole.1 } else { sample.whole.0 };
    let mut readings: Vec<_> = samples.iter().map(|sample| (time(sample), sample)).collect();
    // Of two readings at one time, the older has lost that end of its interval.
    readings.sort_by_key(|(time, sample)| (*time, ![sample.start, sample.end].contains(time)));
    readings.dedup_by_key(|(time, _)| *time);
    readings
}

/// The mean power between each reading and the next, and the gaps that falls leave. `energy` gives a sample's
/// value in the wanted unit.
pub(super) fn rises(samples: &[Sample], energy: impl Fn(&Sample) -> f64) -> (Vec<Interval>, Vec<Interval>) {
    let read = |(time, sample): (UtcTime, &Sample)| (time, energy(sample), sample.unit.is_some());
    let readings: Vec<_> = readings(samples).into_iter().map(read).collect();
    let ordinary =
        readings.array_windows().filter(|[earlier, next]| NOTHING * next.1 < earlier.1 && earlier.1 < next.1);
    let mut ordinary: Vec<f64> = ordinary.map(|[earlier, next]| next.1 - earlier.1).collect();
    ordinary.sort_by(f64::total_cmp);
    let median = ordinary.get(ordinary.len() / 2).copied();

    let (mut rises, mut gaps) = (Vec::<Interval>::with_capacity(readings.len()), Vec::new());
    // Since when the total has stood still, and what it fell from then.
    let (mut still_since, mut fell_from) = (readings.first().map(|first| first.0), None);
    for &[(start, earlier, had_unit), (end, later, has_unit)] in readings.array_windows() {
        let interval =
            Interval { start, end, value: 3600.0 * (later - earlier) / (end - start).as_seconds_f64() };
        let is_back = fell_from.is_some_and(|total: f64| {
            later >= 0.9 * total && later > JUMP_AFTER_FALL * median.unwrap_or(0.0)
        });
        let is_jump = is_back || median.is_some_and(|rise| later > JUMP_WITHOUT_FALL * rise);
        if later < earlier || had_unit != has_unit {
            gaps.push(interval);
        } else if earlier < NOTHING * later && is_jump {
            // A logger that lost its meter wrote 0 for a while. The way back is no energy.
            let since = still_since.unwrap_or(start);
            rises.truncate(rises.partition_point(|rise| rise.start < since));
            gaps.push(Interval { start: since, ..interval });
        } else {
            rises.push(interval);
        }
        if later != earlier {
            (still_since, fell_from) = (Some(end), (later < earlier).then_some(earlier));
        }
    }
    (rises, gaps)
}

pub fn never_falls(samples: &[Sample]) -> bool {
    samples.array_windows().all(|[earlier, later]| earlier.value <= later.value)
}

/// Whether the values behave as a meter's running total does. They must start at 0 or more, rise at least twice, and
/// fall only by rare resets (to under a quarter, about once in ten rises at most). They must also be one of these:
/// - an energy that starts at 20 times its rises or more;
/// - an energy that rises unevenly, 12 times or more, through at least 18 hours, and reaches 6 times its median rise;
/// - without a unit (not `is_energy`), rising unevenly 5 times or more, and starting at 100 times its rises or more.
///
/// "Its rises" is their 90th percentile. They are uneven if that is over 1% above the smallest.
pub fn looks_like_total(samples: &[Sample], is_energy: bool) -> bool {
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
    let (median, largest) = (rises[rises.len() / 2], rises[rises.len() * 9 / 10]);
    // A made-up ramp rises evenly, and no meter does.
    let is_uneven = largest > 1.01 * rises[0];
    let lasts = last.end - first.start >= TimeDelta::hours(18) && rises.len() >= 12 && is_uneven;
    if is_energy {
        first.value >= 20.0 * largest || (lasts && samples.iter().any(|sample| sample.value >= 6.0 * median))
    } else {
        is_uneven && rises.len() >= 5 && first.value >= 100.0 * largest
    }
}
