//! One cell's date and time, in the spellings that people and programs use.
//!
//! chrono parses by a format that is known in advance. A file does not state one, and the order of day and
//! month shows only over a whole column, so cells are split here and chrono checks the dates.

use chrono::{DateTime, Datelike, NaiveDate, TimeDelta, Timelike};

use super::options::DateOrder;
use super::sheet::EXACT;
use super::vocabulary::{is_weekday, month, zone_offset};
use ducagrid_model::YEARS;

pub(super) const HOUR: i64 = 3600;
pub(super) const DAY: i64 = 86_400;
/// Stands in where a date has no year. It has a 29 February, and no data.
pub(super) const NO_YEAR: u32 = 1904;
/// What Nordic files write before a time of day.
const O_CLOCK: [&str; 3] = ["klo", "kl.", "kl"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Date {
    Known(NaiveDate),
    /// Three numbers whose order the column must show, and the mark between them.
    Open([u16; 3], u8),
}

impl Date {
    fn known(year: u32, month: u32, day: u32) -> Option<NaiveDate> {
        let year = match year {
            0..70 => year + 2000,
            70..100 => year + 1900,
            _ => year,
        };
        NaiveDate::from_ymd_opt(i32::try_from(year).ok().filter(|year| YEARS.contains(year))?, month, day)
    }

    /// Seconds from 1970 to the day's start, on the wall clock.
    pub fn midnight(self, order: DateOrder) -> Option<i64> {
        let date = match self {
            Self::Known(date) => date,
            Self::Open(numbers, _) => match (order, numbers.map(u32::from)) {
                (DateOrder::Dmy, [day, month, year])
                | (DateOrder::Mdy, [month, day, year])
                | (DateOrder::Ymd, [year, month, day]) => Self::known(year, month, day)?,
            },
        };
        Some(date.and_time(chrono::NaiveTime::MIN).and_utc().timestamp())
    }
}

/// What a cell says about time. Times of day are seconds from midnight, up to 24:00.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Stamp {
    pub date: Option<Date>,
    pub time: Option<i32>,
    /// Seconds east of UTC.
    pub offset: Option<i32>,
    /// Whether the offset was written `-HH:MM`, which may also be the end of a range.
    pub dashed: bool,
}

/// What a column's times are known to be, where one number does not show it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Numbering {
    /// Whether day numbers count from 1904.
    pub is_from_1904: bool,
    /// From 2033 on, some Unix times also spell a date and an hour.
    pub is_unix: bool,
}

impl Stamp {
    /// A date, a time of day, or both. Of a range, its start.
    pub fn parse(cell: &str) -> Option<Self> {
        Self::parse_range(cell).map(|(start, _)| start)
    }

    /// Whether a cell holds a date in words, with a time or without.
    pub fn is_date(cell: &str) -> bool {
        Self::parse(cell).is_some_and(|stamp| stamp.date.is_some())
    }

    /// Whether a cell holds a date as one number.
    pub fn is_number(cell: &str) -> bool {
        Self::from_number(cell).is_some()
    }

    /// Whether a cell holds a time of day and no date.
    pub fn is_clock(cell: &str) -> bool {
        Self::parse(cell).is_some_and(|stamp| stamp.date.is_none())
    }

    /// As [`Self::parse`], with the end of a range such as `00:00 - 00:15`.
    pub fn parse_range(cell: &str) -> Option<(Self, Option<Self>)> {
        if !(3..=100).contains(&cell.len()) || !cell.bytes().any(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let mut scanner = Scanner(cell);
        if let Some(range) = scanner.attempt(Scanner::whole_hours) {
            return Some(range);
        }
        let mut start = scanner.stamp()?;
        if scanner.0.is_empty() {
            return Some((start, None));
        }
        scanner.any(&["-", "–", "—", "/", "to ", "bis ", "à "])?;
        scanner.spaces();
        let (Some(end), "") = (scanner.stamp(), scanner.0) else { return None };
        start.offset = start.offset.or(end.offset);
        Some((start, Some(end)))
    }

    /// A time written as one number: a spreadsheet's day count, Unix time, or `202603141500`.
    pub fn from_number(cell: &str) -> Option<Self> {
        Self::from_number_in(cell, Numbering::default())
    }

    pub fn from_number_in(cell: &str, Numbering { is_from_1904, is_unix }: Numbering) -> Option<Self> {
        let exact = cell.starts_with(EXACT);
        let cell = cell.trim_start_matches(EXACT);
        let (whole, fraction) = cell.split_once(['.', ',']).unwrap_or((cell, ""));
        if cell.len() > 30 || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let number: i64 = whole.parse().ok()?;
        let may_be_compact = !is_unix && (2000..2100).contains(&(number / 1_000_000));
        let (seconds, offset) = match whole.len() {
            5 if (25_569..80_000).contains(&number) => {
                let part = format!("0.{fraction}0").parse::<f64>().ok()? * DAY as f64;
                let grain = if exact || fraction.len() > 5 { 1.0 } else { 60.0 };
                let rounded = (part / grain).round() * grain;
                // Under four decimals cannot place a minute, unless they are exact.
                if fraction.len() < 4 && (part - rounded).abs() > 1e-3 {
                    return None;
                }
                let epoch = if is_from_1904 { 24_107 } else { 25_569 };
                ((number - epoch) * DAY + rounded as i64, None)
            }
            8 | 12 | 14 => return Self::compact(whole),
            10 if may_be_compact && let Some(stamp) = Self::compact(whole) => return Some(stamp),
            digits @ (10 | 13 | 16 | 19) => (number / 10_i64.pow(digits as u32 - 10), Some(0)),
            _ => return None,
        };
        let time = DateTime::UNIX_EPOCH + TimeDelta::seconds(seconds);
        if time.year() >= 2200 {
            return None;
        }
        let (date, seconds) = (Date::Known(time.date_naive()), time.num_seconds_from_midnight() as i32);
        Some(Self { date: Some(date), time: Some(seconds), offset, dashed: false })
    }

    /// Seconds from 1970 on the wall clock. Without a time of day, to the day's start.
    pub fn wall_seconds(self, order: DateOrder) -> Option<i64> {
        Some(self.date?.midnight(order)? + i64::from(self.time.unwrap_or(0)))
    }

    /// A stamp of Unix time, in words.
    pub fn in_utc(self) -> Option<String> {
        let seconds = self.wall_seconds(DateOrder::Ymd)?;
        Some(DateTime::from_timestamp(seconds, 0)?.format("%Y-%m-%dT%H:%M:%SZ").to_string())
    }

    fn compact(digits: &str) -> Option<Self> {
        let (date, time) = digits.split_at(8);
        let mut stamp = Self { date: Scanner(date).compact_date(), ..Self::default() };
        if !time.is_empty() {
            stamp.time = Some(Scanner(time).clock(true)?);
        }
        stamp.date.map(|_| stamp)
    }
}

/// The text that is left to read.
#[derive(Clone, Copy)]
struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    /// Runs `read`, and goes back if it fails.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut copy = *self;
        let value = read(&mut copy)?;
        *self = copy;
        Some(value)
    }

    fn spaces(&mut self) {
        self.0 = self.0.trim_start();
    }

    fn any(&mut self, texts: &[&'static str]) -> Option<&'static str> {
        let starts =
            |text: &&&str| self.0.get(..text.len()).is_some_and(|head| head.eq_ignore_ascii_case(text));
        let text = texts.iter().find(starts)?;
        self.0 = &self.0[text.len()..];
        Some(text)
    }

    fn run(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let (run, rest) = self.0.split_at(self.0.find(|letter| !belongs(letter)).unwrap_or(self.0.len()));
        self.0 = rest;
        run
    }

    /// A number with one of these counts of digits.
    fn number(&mut self, lengths: &[usize]) -> Option<u32> {
        self.attempt(|scanner| {
            let digits = scanner.run(|letter| letter.is_ascii_digit());
            if lengths.contains(&digits.len()) { digits.parse().ok() } else { None }
        })
    }

    fn filler(&mut self) {
        self.run(|letter| letter.is_whitespace() || ".,-/".contains(letter));
    }

    /// All that is left, if it is a range such as `00-01` or `2026-06-16 Kl. 00-01`. At a clock change
    /// it may show no hour or two.
    fn whole_hours(&mut self) -> Option<(Stamp, Option<Stamp>)> {
        if self.0.contains(':') {
            return None;
        }
        let date = self.attempt(Self::date);
        self.run(|letter| letter.is_whitespace() || letter == ',');
        self.any(&O_CLOCK).inspect(|_| self.spaces());
        let from = self.number(&[1, 2])?;
        self.spaces();
        self.any(&["-", "–", "—"])?;
        self.spaces();
        let until = self.number(&[1, 2])?;
        self.spaces();
        self.any(&["h", "Uhr"]);
        let at = |hour: u32| Stamp { time: Some(hour as i32 * 3600), ..Stamp::default() };
        let is_range = self.0.is_empty() && from < 24 && until <= 24 && (until + 24 - from) % 24 <= 2;
        is_range.then(|| (Stamp { date, ..at(from) }, Some(at(until))))
    }

    fn stamp(&mut self) -> Option<Stamp> {
        let mut date = self.attempt(Self::date).or_else(|| {
            self.attempt(|scanner| {
                is_weekday(scanner.run(char::is_alphabetic)).then(|| scanner.filler())?;
                scanner.date()
            })
        });
        let time = self.attempt(|scanner| {
            if date.is_some() {
                scanner.any(&["T", "_", ",", " at ", " um ", " - ", ":", " ", "\u{a0}"])?;
                scanner.spaces();
                scanner.any(&O_CLOCK).inspect(|_| scanner.spaces());
            }
            let time = scanner.clock(date.is_some());
            if scanner.0.starts_with(['.', ':']) { None } else { time }
        });
        if date.is_none() {
            time?;
            date = self.attempt(|scanner| {
                scanner.any(&[" ", ", "])?;
                scanner.date()
            });
        }
        // After a bare time, as in `00:00-00:15`, a dash begins a range.
        let bare = date.is_none() && self.0.starts_with('-');
        let dashed = self.0.trim_start().starts_with('-') && self.0.contains(':');
        let offset = if time.is_some() && !bare { self.attempt(Self::offset) } else { None };
        self.spaces();
        // The order of the rows tells which of a repeated hour is meant, as exports differ in the one that they mark.
        if time.is_some() && self.0 == "DST" {
            self.0 = "";
        }
        Some(Stamp { date, time, offset, dashed: dashed && offset.is_some() })
    }

    fn date(&mut self) -> Option<Date> {
        let spelled = self.attempt(Self::numeric_date).or_else(|| self.attempt(Self::named_date));
        spelled.or_else(|| {
            let date = self.compact_date();
            if self.0.starts_with(['T', ' ', '_', ':']) { date } else { None }
        })
    }

    fn compact_date(&mut self) -> Option<Date> {
        let digits = self.number(&[8])?;
        let year = Some(digits / 10_000).filter(|year| (1970..2200).contains(year))?;
        Date::known(year, digits / 100 % 100, digits % 100).map(Date::Known)
    }

    fn numeric_date(&mut self) -> Option<Date> {
        let first = self.number(&[1, 2, 4])?;
        let mark = self.any(&["-", "/", ". ", ".", "年"])?;
        let second = self.number(&[1, 2])?;
        let open = |third: u32, orders: &[DateOrder]| {
            let date = Date::Open([first, second, third].map(|part| part as u16), mark.as_bytes()[0]);
            orders.iter().any(|&order| date.midnight(order).is_some()).then_some(date)
        };
        if first <= 31 && self.attempt(|scanner| scanner.before_clock(mark)).is_some() {
            return open(NO_YEAR, &[DateOrder::Dmy, DateOrder::Mdy]);
        }
        self.any(&[if mark == "年" { "月" } else { mark }])?;
        if first > 99 {
            let day = self.number(&[1, 2])?;
            self.any(&[".", "日"]);
            return Date::known(first, second, day).map(Date::Known);
        }
        let third = self.number(&[2, 4])?;
        self.any(&["."]);
        open(third, &[DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd])
    }

    /// Passes the `mark` that may end a date, if a time of day follows where its year would.
    fn before_clock(&mut self, mark: &str) -> Option<()> {
        self.0 = self.0.strip_prefix(mark.trim_end()).unwrap_or(self.0);
        let mut rest = *self;
        rest.any(&[" ", ","])?;
        rest.spaces();
        rest.number(&[1, 2])?;
        rest.any(&[":"]).map(drop)
    }

    fn named_date(&mut self) -> Option<Date> {
        let number = |scanner: &mut Self| {
            let number = scanner.number(&[1, 2, 4])?;
            scanner.any(&["st", "nd", "rd", "th", "er"]);
            Some(number)
        };
        let leading = number(self);
        self.filler();
        let month = month(self.run(char::is_alphabetic))?;
        let first = leading.or_else(|| {
            self.filler();
            number(self)
        })?;
        if self.attempt(|scanner| scanner.before_clock(".")).is_some() {
            return Date::known(NO_YEAR, month, first).map(Date::Known);
        }
        self.filler();
        let last = self.number(&[1, 2, 4])?;
        if first > 31 { Date::known(first, month, last) } else { Date::known(last, month, first) }
            .map(Date::Known)
    }

    /// A time of day. After a date, `1500`, `15.00` and `15` count too.
    fn clock(&mut self, after_date: bool) -> Option<i32> {
        let mut plain = after_date;
        let (mut hour, mut minute, mut second) = (0, 0, 0);
        if let Some(digits) = self.number(&[6]) {
            (hour, minute, second) = (digits / 10_000, digits / 100 % 100, digits % 100);
        } else if let Some(digits) = self.number(&[4]) {
            (hour, minute) = (digits / 100, digits % 100);
        } else {
            hour += self.number(&[1, 2])?;
            if let Some(mark) = self.any(if after_date { &[":", "h", "."] } else { &[":", "h"] }) {
                (minute, plain) = (self.number(&[2])?, true);
                if self.any(&[mark]).is_some() {
                    second = self.number(&[2])?;
                    if self.any(&[".", ","]).is_some() {
                        second += u32::from(self.run(|letter| letter.is_ascii_digit()) >= "5");
                    }
                }
            }
        }
        let suffix = self.attempt(|scanner| {
            scanner.spaces();
            scanner.any(&["am", "a.m.", "pm", "p.m.", "Uhr"])
        });
        match suffix {
            Some("Uhr") => {}
            Some(half) if (1..=12).contains(&hour) => {
                hour = hour % 12 + if half.starts_with('p') { 12 } else { 0 }
            }
            None if plain => {}
            _ => return None,
        }
        let seconds = hour * 3600 + minute * 60 + second;
        (minute < 60 && second <= 60 && i64::from(seconds) <= DAY).then_some(seconds as i32)
    }

    fn offset(&mut self) -> Option<i32> {
        self.spaces();
        let bracket = self.any(&["("]);
        let name = self.run(|letter| letter.is_ascii_alphabetic());
        let named = if name.is_empty() { None } else { Some(zone_offset(name)?) };
        let signed = self.attempt(|scanner| {
            let sign = if scanner.any(&["+", "-", "−"])? == "+" { 1 } else { -1 };
            let (hours, minutes) = match scanner.number(&[4]) {
                Some(digits) => (digits / 100, digits % 100),
                None => (
                    scanner.number(&[1, 2])?,
                    if scanner.any(&[":"]).is_some() { scanner.number(&[2])? } else { 0 },
                ),
            };
            let whole = hours <= 24 && minutes < 60 && !scanner.0.starts_with(['.', ':']);
            whole.then_some(sign * (hours * 3600 + minutes * 60) as i32)
        });
        if bracket.is_some() {
            self.any(&[")"])?;
        }
        // A zone's name may follow, as in `+01:00[Europe/Berlin]` and `+0100 CET`.
        let is_bracketed = self.0.starts_with('[') && self.0.ends_with(']');
        if signed.is_some() && is_bracketed || zone_offset(self.0.trim()).is_some() {
            self.0 = "";
        }
        signed.or(named)
    }
}

/// The offset in a cell that holds nothing else, such as `CEST` or `+02:00`.
pub(super) fn lone_offset(cell: &str) -> Option<i32> {
    let mut scanner = Scanner(cell);
    let plain_number = !cell.contains(|letter: char| letter == ':' || letter.is_ascii_alphabetic());
    let offset = scanner.offset();
    if scanner.0.is_empty() && !plain_number { offset } else { None }
}

/// The offset that a header such as `Time (UTC+1)` states.
pub(super) fn stated_offset(header: &str) -> Option<i32> {
    let header = header.to_ascii_uppercase().replace(' ', "");
    let at = header.find("UTC").or_else(|| header.find("GMT"))?;
    let rest = &header[at + 3..];
    if rest.starts_with(['+', '-', '−']) { Scanner(rest).offset().or(Some(0)) } else { Some(0) }
}
