//! The columns that give a row its time of day.

use std::ops::{Range, RangeInclusive};

use super::FileOptions;
use super::grid::Grid;
use super::stamp::Stamp;
use super::time_source::MOST_TIME_COLUMNS;
use super::vocabulary::{is_one_of, mentions, names_hour, names_period, names_quarter, names_total};

/// A day on which the clocks go back has 25.
const HOURS: RangeInclusive<i32> = 0..=25;
/// Five minutes are the shortest period.
const PERIODS: RangeInclusive<i32> = 0..=300;
const PARTS_OF_AN_HOUR: RangeInclusive<i32> = 0..=12;
const MOST_TOTALS: usize = 5;
const MINUTES: RangeInclusive<i32> = 0..=59;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Clock {
    /// A column of times of day.
    Times(usize),
    /// A column of hours, and one of minutes.
    HourAndMinute(usize, usize),
    /// A column that numbers the hours of the day, and perhaps one that numbers their parts.
    Hours(usize, Option<Count>),
    /// A column that numbers the periods of the day.
    Periods(Count),
}

/// A column that numbers equal parts of a day or of an hour.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Count {
    column: usize,
    /// 0 or 1.
    first: i32,
    /// The length of a part, if the file or an option shows it.
    pub seconds: Option<i32>,
}

fn number(cell: &str, range: RangeInclusive<i32>) -> Option<i32> {
    // A letter marks the hour that comes twice, as in `02X` and `3B`.
    cell.strip_suffix(".0")
        .or_else(|| cell.strip_suffix(['X', 'A', 'B', 'a', 'b', '*']))
        .unwrap_or(cell)
        .parse()
        .ok()
        .filter(|number| range.contains(number))
}

impl Count {
    /// `length` gives a part's minutes from how many there are.
    fn of(
        grid: &Grid,
        (column, rows): (usize, Range<usize>),
        range: RangeInclusive<i32>,
        length: impl Fn(i32) -> Option<i32>,
    ) -> Self {
        let numbers = rows.filter_map(|row| number(grid.shown(row, column), range.clone()));
        let (least, most) = numbers.fold((1, 1), |(least, most), own| (own.min(least), own.max(most)));
        Self { column, first: least, seconds: length(most - least + 1).map(|minutes| 60 * minutes) }
    }

    /// Where the length is unknown, the time only tells the rows apart.
    fn time(self, grid: &Grid, row: usize, range: RangeInclusive<i32>) -> Option<i32> {
        Some((number(grid.shown(row, self.column), range)? - self.first) * self.seconds.unwrap_or(60))
    }
}

impl Clock {
    /// The main column.
    pub fn column(self) -> usize {
        match self {
            Self::Times(column) | Self::HourAndMinute(column, _) | Self::Hours(column, _) => column,
            Self::Periods(count) => count.column,
        }
    }

    pub fn columns(self) -> impl Iterator<Item = usize> + Clone {
        let second = match self {
            Self::HourAndMinute(_, column) | Self::Hours(_, Some(Count { column, .. })) => Some(column),
            _ => None,
        };
        [self.column()].into_iter().chain(second)
    }

    /// The column that numbers parts of a day or an hour, if there is one.
    pub fn count(self) -> Option<Count> {
        match self {
            Self::Hours(_, count) => count,
            Self::Periods(count) => Some(count),
            _ => None,
        }
    }

    /// The row's time of day, and its end if it is a range.
    pub fn read(self, grid: &Grid, row: usize) -> Option<(Stamp, Option<Stamp>)> {
        let hour = |column| Some(number(grid.shown(row, column), HOURS)? * 3600);
        let time = match self {
            Self::Times(column) => return Stamp::parse_range(grid.cell(row, column)),
            Self::HourAndMinute(hours, minutes) => {
                hour(hours)? + 60 * number(grid.shown(row, minutes), MINUTES)?
            }
            Self::Hours(hours, None) => hour(hours)?,
            Self::Hours(hours, Some(part)) => hour(hours)? + part.time(grid, row, PARTS_OF_AN_HOUR)?,
            Self::Periods(count) => count.time(grid, row, PERIODS)?,
        };
        Some((Stamp { time: Some(time), ..Stamp::default() }, None))
    }
}

/// Every column of times of day, or else the columns that number them.
pub(super) fn clocks(grid: &Grid, header: usize, data: Range<usize>, options: &FileOptions) -> Vec<Clock> {
    let mostly = |column, fits: &dyn Fn(&str) -> bool| {
        2 * data.clone().filter(|&row| fits(grid.shown(row, column))).count() >= data.len()
    };
    let times = (0..grid.width).filter(|&column| mostly(column, &Stamp::is_clock));
    let times: Vec<_> = times.take(MOST_TIME_COLUMNS).map(Clock::Times).collect();
    if !times.is_empty() {
        return times;
    }
    let find = |named: &dyn Fn(&str) -> bool, range: RangeInclusive<i32>| {
        let fits = |cell: &str| number(cell, range.clone()).is_some();
        (0..grid.width).find(|&column| named(grid.cell(header, column)) && mostly(column, &fits))
    };
    // A row of totals may add up the numbers too.
    let is_total = |row: &usize| grid.cells(*row).take(4).any(names_total);
    let totals = (data.start..grid.height()).rev().take(MOST_TOTALS).take_while(is_total).count();
    let rows = data.start..grid.height() - totals;
    let passes_25 =
        |column| rows.clone().any(|row| number(grid.shown(row, column), 26..=*PERIODS.end()).is_some());
    let varies = |column| data.clone().any(|row| grid.shown(row, column) != grid.shown(data.start, column));
    let given = options.interval_minutes.map(|minutes| minutes.get().min(1440) as i32);
    let (hours, periods) = (find(&names_hour, HOURS), find(&names_period, PERIODS));
    let periods = match (hours, periods) {
        (None, _) => periods.or_else(|| find(&names_hour, PERIODS)),
        (Some(hours), _) => periods
            .filter(|&column| varies(column))
            .into_iter()
            .chain([hours])
            .find(|&column| passes_25(column)),
    };
    let (Some(hours), None) = (hours, periods) else {
        let clock = |column| {
            let length = |count| given.or_else(|| period_minutes(grid.cell(header, column), count));
            Clock::Periods(Count::of(grid, (column, rows), PERIODS, length))
        };
        return periods.map(clock).into_iter().collect();
    };
    if let Some(minutes) = find(&|name| is_one_of(name, "minute minutes min minuto minuut mn"), MINUTES) {
        return vec![Clock::HourAndMinute(hours, minutes)];
    }
    let part = find(&|name| names_period(name) && !names_hour(name), PARTS_OF_AN_HOUR);
    // A part's number changes within an hour. That of a tariff's period does not.
    let splits_hours = |&column: &usize| {
        let is_same = |row: usize, column| grid.shown(row, column) == grid.shown(row - 1, column);
        let within = (data.start + 1..data.end).any(|row| is_same(row, hours) && !is_same(row, column));
        within || (!varies(hours) && grid.shown(data.start, column) != "1")
    };
    let part = part.filter(splits_hours).map(|column| {
        let is_whole = |count| count == 4 || count == 12 || (varies(hours) && 60 % count == 0);
        let named = names_quarter(grid.cell(header, column)).then_some(15);
        let length = |count| given.or(named).or_else(|| is_whole(count).then(|| 60 / count));
        Count::of(grid, (column, rows), PARTS_OF_AN_HOUR, length)
    });
    vec![Clock::Hours(hours, part)]
}

/// The length of a day's periods, from their header, or from how many a day has with or without a clock change.
fn period_minutes(header: &str, count: i32) -> Option<i32> {
    let is_half_hourly =
        mentions(header, "settlement settlementperiod trading tradingperiod sp tp hh half halfhour");
    if names_quarter(header) && count <= 100 {
        Some(15)
    } else if is_half_hourly && count <= 50 {
        Some(30)
    } else {
        [60, 30, 15, 10, 5]
            .into_iter()
            .find(|minutes| [23, 24, 25].map(|hours| hours * 60 / minutes).contains(&count))
    }
}
