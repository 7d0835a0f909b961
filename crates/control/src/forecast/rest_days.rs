//! On which days a site rests.
//!
//! That is Saturday and Sunday, unless its past shows other days, and any holiday.

use super::history::DayIndex;

/// With fewer whole days than this, any pattern of weekdays could be chance.
const LEAST_DAYS: usize = 10;
/// Other days of rest must leave less than this share of the variance that the weekend leaves.
const BETTER_FIT: f64 = 0.5;
/// A day is judged once this share of what tells the two types apart has been seen of it.
const HOLIDAY_EVIDENCE: f64 = 0.05;
/// It is a holiday if its squared distance from a day of rest is below this share of that from a working day.
const HOLIDAY_LIKENESS: f64 = 0.1;

/// The calendar's `days`, with the weekly days of rest that a series' `values` show.
pub(super) fn weekly(values: &[f64], days: &DayIndex) -> DayIndex {
    DayIndex { resting: resting_weekdays(values, days), ..days.clone() }
}

/// Sorts the weekdays by their median day's mean, and takes the split into low and high ones that
/// explains the days best.
fn resting_weekdays(values: &[f64], days: &DayIndex) -> [bool; 7] {
    let mut levels: [Vec<f64>; 7] = Default::default();
    days.daily_means(values).for_each(|(weekday, mean)| levels[weekday].push(mean));
    if levels.iter().any(Vec::is_empty) || levels.iter().map(Vec::len).sum::<usize>() < LEAST_DAYS {
        return days.resting;
    }
    // The median of an even count is the higher value, since a holiday is likelier than an extra shift.
    levels.iter_mut().for_each(|means| means.sort_by(f64::total_cmp));
    let medians = levels.each_ref().map(|means| means[means.len() / 2]);
    let variance = |resting: &[bool; 7]| -> f64 {
        let within = |rests: bool| {
            let group = || {
                (0..7).filter(move |weekday| resting[*weekday] == rests).flat_map(|weekday| &levels[weekday])
            };
            let mean = group().sum::<f64>() / group().count().max(1) as f64;
            group().map(|level| (level - mean).powi(2)).sum::<f64>()
        };
        within(false) + within(true)
    };
    let splits = medians.iter().map(|highest| medians.map(|median| median <= *highest));
    let best = splits.min_by(|a, b| variance(a).total_cmp(&variance(b)));
    best.filter(|best| variance(best) < BETTER_FIT * variance(&days.resting)).unwrap_or(days.resting)
}

/// Takes each working day that has looked like a day of rest for one. That finds
/// holidays and shutdowns without a calendar of them, today's too once it is under way. None if there is no holiday.
pub(super) fn with_holidays(values: &[f64], days: &DayIndex) -> Option<DayIndex> {
    let rest_day = days.resting.iter().rposition(|rests| *rests).unwrap_or(6);
    let mut sums = vec![[(0.0, 0.0); 2]; days.slots_per_day];
    for (step, value) in values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
        let sum = &mut sums[days.slot[step]][days.day_type(step)];
        *sum = (sum.0 + value, sum.1 + 1.0);
    }
    let means: Vec<[f64; 2]> = sums.iter().map(|sums| sums.map(|(sum, count)| sum / count)).collect();
    let contrast =
        |[working, resting]: [f64; 2]| Some((working - resting).powi(2)).filter(|square| !square.is_nan());
    let whole_contrast: f64 = means.iter().filter_map(|means| contrast(*means)).sum();

    let (mut holidays, mut judged) = (Vec::new(), 0);
    for day in days.day_ranges().filter(|day| days.day_type(day.start) == 0) {
        let (mut seen_contrast, mut distances) = (0.0, [0.0; 2]);
        for step in day.clone().filter(|step| !values[*step].is_nan()) {
            let means = means[days.slot[step]];
            let Some(contrast) = contrast(means) else { continue };
            seen_contrast += contrast;
            distances = [0, 1].map(|kind| distances[kind] + (values[step] - means[kind]).powi(2));
        }
        if seen_contrast > HOLIDAY_EVIDENCE * whole_contrast {
            judged += 1;
            holidays.extend((distances[1] < HOLIDAY_LIKENESS * distances[0]).then_some(day));
        }
    }
    // If most working days look like days of rest, it is the others that are unusual.
    (!holidays.is_empty() && 2 * holidays.len() < judged).then(|| {
        let mut marked = days.clone();
        holidays.into_iter().for_each(|day| marked.weekday[day].fill(rest_day));
        marked
    })
}
