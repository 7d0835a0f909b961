//! The columns that give a row its time of day.

use std::ops::{Range, RangeInclusive};

use super::options::FileOptions;
use super::sheet::Sheet;
use super::stamp::Stamp;
use super::vocabulary::{is_one_of, mentions, names_hour, names_period, names_quarter, names_total};

/// The most columns of dates, and of times of day, that are weighed against each other.
pub(super) const MOST_TIME_COLUMNS: usize = 6;
/// A day on which the clocks go back has 25.
const HOURS: RangeInclusive<i32> = 0..=25;
/// Five minutes are the shortest period.
const PERIODS: RangeInclusive<i32> = 0..=300;
const PARTS_OF_AN_HOUR: RangeInclusive<i32> = 0..=12;
/// The most rows of totals that are looked for below the data.
const MOST_TOTALS: usize = 5;
const MINUTES: RangeInclusive<i32> = 0..=59;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum ClockColumn {
    /// A column of times of day.
    Times(usize),
    /// A column of hours, and one of minutes.
    HourAndMinute(usize, usize),
    /// A column that numbers the hours of the day, and perhaps one that numbers their parts.
    Hours(usize, Option<PeriodColumn>),
    /// A column that numbers the periods of the day.
    Periods(PeriodColumn),
}

/// A column that numbers equal parts of a day or of an hour.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct PeriodColumn {
    column: usize,
    /// 0 or 1.
    first: i32,
    /// The length of a part, if the file or an option shows it.
    pub seconds: Option<i32>,
}

fn number(cell: &str, range: RangeInclusive<i32>) -> Option<i32> {
    // A letter marks the hour that comes twice, as in `02X` and `3B`.
    let digits = cell.strip_suffix(".0").or_else(|| cell.strip_suffix(['X', 'A', 'B', 'a', 'b', '*']));
    digits.unwrap_or(cell).parse().ok().filter(|number| range.contains(number))
}

impl PeriodColumn {
    /// `length` gives a part's minutes from how many there are.
    fn of(
        sheet: &Sheet,
        (column, rows): (usize, Range<usize>),
        range: RangeInclusive<i32>,
        length: impl Fn(i32) -> Option<i32>,
    ) -> Self {
        let numbers = rows.filter_map(|row| number(sheet.shown(row, column), range.clone()));
        let (least, most) = numbers.fold((1, 1), |(least, most), n| (n.min(least), n.max(most)));
        Self { column, first: least, seconds: length(most - least + 1).map(|minutes| 60 * minutes) }
    }

    /// Where the length is unknown, the time only tells the rows apart.
    fn time(self, sheet: &Sheet, row: usize, range: RangeInclusive<i32>) -> Option<i32> {
        Some((number(sheet.shown(row, self.column), range)? - self.first) * self.seconds.unwrap_or(60))
    }
}

impl ClockColumn {
    /// The main column.
    pub fn column(self) -> usize {
        match self {
            Self::Times(column) | Self::HourAndMinute(column, _) | Self::Hours(column, _) => column,
            Self::Periods(count) => count.column,
        }
    }

    pub fn columns(self) -> impl Iterator<Item = usize> + Clone {
        let second = match self {
            Self::HourAndMinute(_, column) | Self::Hours(_, Some(PeriodColumn { column, .. })) => {
                Some(column)
            }
            _ => None,
        };
        [self.column()].into_iter().chain(second)
    }

    /// The column that numbers parts of a day or an hour, if there is one.
    pub fn count(self) -> Option<PeriodColumn> {
        match self {
            Self::Hours(_, count) => count,
            Self::Periods(count) => Some(count),
            _ => None,
        }
    }

    /// The row's time of day, and its end if it is a range.
    pub fn read(self, sheet: &Sheet, row: usize) -> Option<(Stamp, Option<Stamp>)> {
        let hour = |column| Some(number(sheet.shown(row, column), HOURS)? * 3600);
        let time = match self {
            Self::Times(column) => return Stamp::parse_range(sheet.cell(row, column)),
            Self::HourAndMinute(hours, minutes) => {
                hour(hours)? + 60 * number(sheet.shown(row, minutes), MINUTES)?
            }
            Self::Hours(hours, None) => hour(hours)?,
            Self::Hours(hours, Some(part)) => hour(hours)? + part.time(sheet, row, PARTS_OF_AN_HOUR)?,
            Self::Periods(count) => count.time(sheet, row, PERIODS)?,
        };
        Some((Stamp { time: Some(time), ..Stamp::default() }, None))
    }
}

/// Every column of times of day, or else the columns that number them.
pub(super) fn clocks(
    sheet: &Sheet,
    header: usize,
    data: Range<usize>,
    options: &FileOptions,
) -> Vec<ClockColumn> {
    let mostly = |column, fits: &dyn Fn(&str) -> bool| {
        2 * data.clone().filter(|&row| fits(sheet.shown(row, column))).count() >= data.len()
    };
    let times = (0..sheet.width).filter(|&column| mostly(column, &Stamp::is_clock));
    let times: Vec<_> = times.take(MOST_TIME_COLUMNS).map(ClockColumn::Times).collect();
    if !times.is_empty() {
        return times;
    }
    let find = |named: &dyn Fn(&str) -> bool, range: RangeInclusive<i32>| {
        let fits = |cell: &str| number(cell, range.clone()).is_some();
        (0..sheet.width).find(|&column| named(sheet.cell(header, column)) && mostly(column, &fits))
    };
    // A row of totals may add up the numbers too.
    let is_total = |row: &usize| sheet.cells(*row).take(4).any(names_total);
    let totals = (data.start..sheet.height()).rev().take(MOST_TOTALS).take_while(is_total).count();
    let rows = data.start..sheet.height() - totals;
    let passes_25 =
        |column| rows.clone().any(|row| number(sheet.shown(row, column), 26..=*PERIODS.end()).is_some());
    let varies = |column| data.clone().any(|row| sheet.shown(row, column) != sheet.shown(data.start, column));
    let given = options.interval_minutes.map(|minutes| minutes.get().min(1440) as i32);
    let (hours, periods) = (find(&names_hour, HOURS), find(&names_period, PERIODS));
    let periods = match (hours, periods) {
        (None, _) => periods.or_else(|| find(&names_hour, PERIODS)),
        (Some(hours), _) => periods
            .filter(|&column| varies(column) && passes_25(column))
            .or_else(|| passes_25(hours).then_some(hours)),
    };
    let (Some(hours), None) = (hours, periods) else {
        let clock = |column| {
            let length = |count| given.or_else(|| period_minutes(sheet.cell(header, column), count));
            ClockColumn::Periods(PeriodColumn::of(sheet, (column, rows), PERIODS, length))
        };
        return periods.map(clock).into_iter().collect();
    };
    if let Some(minutes) = find(&|name| is_one_of(name, "minute minutes min minuto minuut mn"), MINUTES) {
        return vec![ClockColumn::HourAndMinute(hours, minutes)];
    }
    let part = find(&|name| names_period(name) && !names_hour(name), PARTS_OF_AN_HOUR);
    // A part's number changes within an hour. That of a tariff's period does not.
    let splits_hours = |&column: &usize| {
        let is_same = |row: usize, column| sheet.shown(row, column) == sheet.shown(row - 1, column);
        let within = (data.start + 1..data.end).any(|row| is_same(row, hours) && !is_same(row, column));
        within || (!varies(hours) && sheet.shown(data.start, column) != "1")
    };
    let part = part.filter(splits_hours).map(|column| {
        let is_whole = |count| count == 4 || count == 12 || (varies(hours) && 60 % count == 0);
        let named = names_quarter(sheet.cell(header, column)).then_some(15);
        let length = |count| given.or(named).or_else(|| is_whole(count).then(|| 60 / count));
        PeriodColumn::of(sheet, (column, rows), PARTS_OF_AN_HOUR, length)
    });
    vec![ClockColumn::Hours(hours, part)]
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
        let fills_a_day = |minutes: &i32| [23, 24, 25].map(|hours| hours * 60 / minutes).contains(&count);
        [60, 30, 15, 10, 5].into_iter().find(fills_a_day)
    }
}
