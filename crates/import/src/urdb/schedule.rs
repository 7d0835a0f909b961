//! A time-of-use schedule: a rate's hours by month and kind of day, merged into a calendar that a person can read.

use indexmap::IndexMap;
use serde_json::{Map, Value, json};

use ducagrid_model::format::WEEKDAYS;
use ducagrid_model::schema::plain;

const MONTH_NAMES: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/// By month, whether something applies in it.
pub(super) type Months = [bool; 12];

/// By month, for weekdays and then weekends, and by hour.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct TimeOfUse<T>(pub [[[T; 24]; 2]; 12]);

impl<T: Copy> TimeOfUse<T> {
    pub fn by_month(values: [T; 12]) -> Self {
        Self(values.map(|value| [[value; 24]; 2]))
    }

    pub fn map<U>(&self, change: impl Fn(T) -> U) -> TimeOfUse<U> {
        TimeOfUse(self.0.map(|month| month.map(|day| day.map(&change))))
    }

    pub fn hours(&self) -> &[T] {
        self.0.as_flattened().as_flattened()
    }
}

impl TimeOfUse<bool> {
    /// The months in which it is true at some hour.
    pub fn months(&self) -> Months {
        self.0.map(|month| month.as_flattened().contains(&true))
    }

    /// As the `window` of a demand charge. None if that is always open.
    pub fn window(&self) -> Option<Value> {
        self.hours().contains(&false).then(|| self.map(f64::from).calendar(0.0))
    }
}

impl TimeOfUse<f64> {
    /// One number if it never changes, and else a calendar.
    pub fn series(&self) -> Value {
        let usual = most_common(self.hours());
        if self.hours().iter().all(|value| *value == usual) { plain(usual) } else { self.calendar(usual) }
    }

    /// First come the blocks of hours that differ from their month's usual value, each once for all the days and
    /// months that have it. Then come the usual values that are not the `default`.
    fn calendar(&self, default: f64) -> Value {
        // By first hour, last hour and value, the months in which weekdays and weekends have that block.
        let mut blocks = IndexMap::<(usize, usize, u64), [Months; 2]>::new();
        let mut seasons = IndexMap::<u64, Months>::new();
        for (month, days) in self.0.iter().enumerate() {
            let hours = days.as_flattened();
            let usual = if hours.contains(&default) { default } else { most_common(hours) };
            if usual != default {
                seasons.entry(usual.to_bits()).or_default()[month] = true;
            }
            for (kind, day) in days.iter().enumerate() {
                let mut from = 0;
                for block in day.chunk_by(|a, b| a == b) {
                    let until = from + block.len();
                    if block[0] != usual {
                        blocks.entry((from, until, block[0].to_bits())).or_default()[kind][month] = true;
                    }
                    from = until;
                }
            }
        }
        join_nights(&mut blocks);
        let mut periods = Vec::new();
        for (&(from, until, value), [weekdays, weekends]) in &blocks {
            let (workdays, weekend) = WEEKDAYS.split_at(5);
            let groups = [(&WEEKDAYS[..], [true, true]), (workdays, [true, false]), (weekend, [false, true])];
            for (days, kinds) in groups {
                let months = std::array::from_fn(|month| [weekdays[month], weekends[month]] == kinds);
                periods.extend(months.contains(&true).then(|| period(months, days, (from, until), value)));
            }
        }
        periods.extend(seasons.iter().map(|(value, months)| period(*months, &WEEKDAYS, (0, 24), *value)));
        json!({"default": plain(default), "periods": periods})
    }
}

/// Makes one block of a late and an early one with one value. A period's hours past midnight belong to the day
/// before, so that is the same only where every day has both.
fn join_nights(blocks: &mut IndexMap<(usize, usize, u64), [Months; 2]>) {
    const ALWAYS: [Months; 2] = [[true; 12]; 2];
    let daily = || blocks.iter().filter(|(_, when)| **when == ALWAYS).map(|(block, _)| *block);
    let (early, late) = (daily().find(|block| block.0 == 0), daily().find(|block| block.1 == 24));
    if let Some((early, late)) = early.zip(late).filter(|(early, late)| early != late && early.2 == late.2) {
        blocks.retain(|block, _| ![early, late].contains(block));
        blocks.insert((late.0, early.1, late.2), ALWAYS);
    }
}

fn period(months: Months, days: &[&str], (from, until): (usize, usize), value: u64) -> Value {
    let mut period = Map::new();
    if months.contains(&false) {
        period.insert("months".into(), (1..=12).filter(|month| months[month - 1]).collect());
    }
    if days.len() < WEEKDAYS.len() {
        period.insert("days".into(), days.into());
    }
    if (from, until) != (0, 24) {
        period.insert("from".into(), format!("{from:02}:00").into());
        period.insert("until".into(), format!("{until:02}:00").into());
    }
    period.insert("value".into(), plain(f64::from_bits(value)));
    period.into()
}

/// The first of the values that come most often.
fn most_common(values: &[f64]) -> f64 {
    let count = |value: &f64| values.iter().filter(|other| *other == value).count();
    values.iter().copied().rev().max_by_key(count).unwrap_or(0.0)
}

/// Such as "Jun-Sep" or "Oct-May". Empty for the whole year.
pub(super) fn season(months: Months) -> String {
    let begins = |month: &usize| months[*month] && !months[(month + 11) % 12];
    let name = |first: usize| match (first..).take_while(|month| months[month % 12]).last().unwrap_or(first) {
        last if last == first => MONTH_NAMES[first].to_owned(),
        last => format!("{}-{}", MONTH_NAMES[first], MONTH_NAMES[last % 12]),
    };
    (0..12).filter(begins).map(name).collect::<Vec<_>>().join(" ")
}
