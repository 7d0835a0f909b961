//! Outliers: values that no second day confirms.
//!
//! A forecast is a weighted mean, which one wild value can move without limit. So the past is winsorised first: each
//! value is brought within fences that no single day can move. A real change moves them on its second day.

use super::history::{DayIndex, known_steps};
use super::quantile;
use ducagrid_duca::collapsed::lanes::{max, min};

/// A fence lies this far beyond the range that two days confirm, as a share of that range or of the series' level.
const MARGIN: f64 = 0.5;
/// A day confirms the values within so many minutes of its own, since habits do not keep to the minute.
const REACH_MINUTES: usize = 60;
/// With fewer days, a time of day has no range of its own, and gets that of all values.
const LEAST_DAYS: usize = 3;
/// A predictor is wild this many usual ranges from its middle. A bright day in a dull month is well within that.
const WILD: f64 = 10.0;

/// The two lowest and the two highest of some samples.
#[derive(Clone, Copy)]
struct Extremes {
    lowest: [f64; 2],
    highest: [f64; 2],
    count: usize,
}

impl Extremes {
    const NONE: Self = Self { lowest: [f64::INFINITY; 2], highest: [f64::NEG_INFINITY; 2], count: 0 };

    /// Adds a sample that reaches from `low` to `high`.
    fn add(&mut self, (low, high): (f64, f64)) {
        let Self { lowest: [first, second], highest: [top, next], count } = *self;
        self.lowest = [min(first, low), min(second, max(first, low))];
        self.highest = [max(top, high), max(next, min(top, high))];
        self.count = count + 1;
    }

    /// The range that two samples confirm.
    fn confirmed(&self) -> Option<(f64, f64)> {
        (self.count >= LEAST_DAYS).then_some((self.lowest[1], self.highest[1]))
    }
}

fn range_of(values: &[f64]) -> (f64, f64) {
    values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
        (if *value < low { *value } else { low }, if *value > high { *value } else { high })
    })
}

/// `values` within the fences of their time of day. The margin is at least that of a series of this `level`.
/// A renewable has no lower fence, since any day may be dull.
pub(super) fn winsorised(values: &[f64], days: &DayIndex, level: f64, is_renewable: bool) -> Vec<f64> {
    let reach = REACH_MINUTES / days.step_minutes as usize;
    let (mut by_slot, mut overall) = (vec![Extremes::NONE; days.slots_per_day], Extremes::NONE);
    for step in known_steps(values) {
        by_slot[days.slot[step]]
            .add(range_of(&values[step.saturating_sub(reach)..values.len().min(step + reach + 1)]));
        overall.add((values[step], values[step]));
    }
    let ranges: Vec<_> = by_slot.iter().map(|slot| slot.confirmed().or(overall.confirmed())).collect();
    let sizes = ranges.iter().flatten().map(|(low, high)| low.midpoint(*high).abs());
    let level = level.max(sizes.sum::<f64>() / ranges.len() as f64);
    let fences = |range: &Option<(f64, f64)>| {
        let (low, high) = range.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
        let margin = MARGIN * level.max(high - low);
        (if is_renewable { f64::NEG_INFINITY } else { low - margin }, high + margin)
    };
    let fences: Vec<_> = ranges.iter().map(fences).collect();
    values.iter().zip(&days.slot).map(|(value, slot)| value.clamp(fences[*slot].0, fences[*slot].1)).collect()
}

/// Drops a predictor's values that lie far beyond those of its median day, such as a feed's −9999 for "no data". Where
/// most days are flat, as in a schedule, they are measured against the range that two days confirm.
pub(super) fn drop_wild(values: &mut [f64], days: &DayIndex) {
    let ranges: Vec<_> =
        values.chunks(days.slots_per_day).map(range_of).filter(|(low, high)| low <= high).collect();
    let mut extremes = Extremes::NONE;
    ranges.iter().for_each(|range| extremes.add(*range));
    let Some((lowest, highest)) = extremes.confirmed() else { return };
    let median = |of: fn(&(f64, f64)) -> f64| quantile(ranges.iter().map(of).collect(), 0.5);
    let (middle, swing) = (median(|range| range.0.midpoint(range.1)), median(|range| range.1 - range.0));
    let spread =
        quantile(ranges.iter().map(|range| (range.0.midpoint(range.1) - middle).abs()).collect(), 0.5);
    let reach = WILD * if swing > 0.0 { swing.max(spread) } else { highest - lowest };
    values.iter_mut().filter(|value| (**value - middle).abs() > reach).for_each(|value| *value = f64::NAN);
}

/// What the latest values have beyond their fences. It may be the first hours of a real change.
#[derive(Clone, Copy)]
pub(super) struct Excess {
    last_step: usize,
    amount: f64,
    steps_lasted: usize,
}

impl Excess {
    /// `None` unless the last two of the `raw` values both have one. The smaller counts.
    pub fn of(raw: &[f64], fenced: &[f64]) -> Option<Self> {
        let last_step = known_steps(raw).next_back()?;
        let excess = |step: usize| raw[step] - fenced[step];
        let (last, before) = (excess(last_step), excess(last_step.checked_sub(1)?));
        let steps_lasted = (0..=last_step).rev().take_while(|step| excess(*step) * last > 0.0).count();
        let amount = last.abs().min(before.abs()).copysign(last);
        (steps_lasted >= 2).then_some(Self { last_step, amount, steps_lasted })
    }

    /// What to expect of it in a later step. It is taken to last about as long again as it has.
    pub fn left_in(self, step: usize) -> f64 {
        let lead = step.saturating_sub(self.last_step) as f64 / self.steps_lasted as f64;
        self.amount * (-lead * lead).exp()
    }
}
