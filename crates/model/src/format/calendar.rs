//! A series that is given by the local clock and calendar.

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike};

use super::IfAbsent::{Optional, Required};
use super::{Bounds, Context, Faults, FieldTable, Object, Place, Shape, field, values};
use crate::horizon::UtcTime;
use crate::json::Json;
use crate::wording::{number, quote};
use crate::{Limits, MINUTES_PER_DAY, TimeGrid, Zone, in_zone};

pub const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
pub const OPENS: Shape = Shape::Pattern("^([01]?[0-9]|2[0-3]):[0-5][0-9]$");
pub const CLOSES: Shape = Shape::Pattern("^(([01]?[0-9]|2[0-3]):[0-5][0-9]|24:00)$");
const MONTH: Bounds = Bounds::new(1.0, 12.0, "a month is from 1 to 12");
const DAY: u32 = MINUTES_PER_DAY;
const SECOND: TimeDelta = TimeDelta::seconds(1);

/// How often all calendars of a case may look at a period. That takes about a second.
const MOST_WORK: usize = 200_000_000;
/// What finding the local time costs, in the same units.
const CLOCK_WORK: usize = 30;

#[rustfmt::skip]
pub const CALENDAR: FieldTable = FieldTable {
    name: "Calendar",
    about: "A value by local time. A step takes its time-weighted mean.",
    fields: &[
        field("default", Shape::NumberOrFlag, Required, "The value outside all periods."),
        field("periods", Shape::List(&Shape::Object(&PERIOD)), Required, "The first whose conditions all hold gives the value."),
    ],
    example: r#"{"default": 20, "periods": [{"from": "22:00", "until": "06:00", "value": 17}]}"#,
    ..FieldTable::PLAIN
};

#[rustfmt::skip]
const PERIOD: FieldTable = FieldTable {
    name: "CalendarPeriod",
    about: "A value for some hours of some days. Hours past midnight belong to the day on which the period opens.",
    fields: &[
        field("value", Shape::NumberOrFlag, Required, "The value within the period."),
        field("from", OPENS, Optional, "The local time at which it opens. Without it, midnight."),
        field("until", CLOSES, Optional, "When it closes: on the next day, if that is not after `from`. Without it, midnight."),
        field("days", Shape::List(&Shape::Choice(&WEEKDAYS)), Optional, "The days of the week on which it opens."),
        field("months", Shape::List(&Shape::Integer(MONTH)), Optional, "The months in which it opens."),
        field("dates", Shape::List(&Shape::Pattern("^[0-9]{4}-[0-9]{2}-[0-9]{2}$")), Optional, "The dates on which it opens."),
    ],
    hints: &[("to", "did you mean 'until'?"), ("start", "did you mean 'from'?"), ("end", "did you mean 'until'?")],
    example: r#"{"days": ["mon", "tue", "wed", "thu", "fri"], "from": "07:30", "until": "17:30", "value": 0}"#,
    ..FieldTable::PLAIN
};

/// A window of local time that recurs on some days of the week.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WeeklyWindow {
    /// Minutes past midnight.
    pub from: u32,
    /// Minutes past the same midnight, so beyond a day for one that ends on the next.
    pub until: u32,
    /// The days on which it opens, from Monday.
    pub days: [bool; 7],
}

impl WeeklyWindow {
    pub fn opens_on(&self, date: NaiveDate) -> bool {
        self.days[date.weekday().num_days_from_monday() as usize]
    }

    /// Reads the fields `from`, `until` and `days`.
    pub fn read(object: &Object) -> Option<Self> {
        let [from, until] =
            ["from", "until"].map(|name| if object.has(name) { minute(object, name) } else { Some(0) });
        let listed = choices(object, "days", |json, place| {
            let name = values::text(json, &place)?;
            WEEKDAYS.iter().position(|day| *day == name).or_else(|| place.unknown("day", name, WEEKDAYS))
        });
        let (from, until, listed) = (from?, until?, listed?);
        let days = std::array::from_fn(|day| listed.is_empty() || listed.contains(&day));
        Some(Self { from, until: if until > from { until } else { until + DAY }, days })
    }
}

/// A time of day, in minutes past midnight.
fn minute(object: &Object, name: &str) -> Option<u32> {
    let text =
        object.text(name).map(|text| if (name, text) == ("until", "24:00") { "00:00" } else { text })?;
    let is_plain = |time: &NaiveTime| {
        text.trim_start_matches('0') == time.format("%H:%M").to_string().trim_start_matches('0')
    };
    let time = NaiveTime::parse_from_str(text, "%H:%M").ok().filter(is_plain);
    let fault = format_args!("{} is no time of day; write it as 17:00", quote(text));
    time.map(|time| time.hour() * 60 + time.minute()).or_else(|| object.place.key(name).refuse(fault))
}

/// A list that narrows the days, in order. It is empty if the object leaves it out, and None if it is wrong.
fn choices<T: Ord>(
    object: &Object,
    name: &str,
    read: impl FnMut(&Json, Place) -> Option<T>,
) -> Option<Vec<T>> {
    if !object.has(name) {
        return Some(Vec::new());
    }
    let mut listed = object.list(name, read)?;
    if listed.is_empty() {
        return object.place.key(name).refuse("the list is empty; name a day, or leave it out for every day");
    }
    listed.sort_unstable();
    listed.dedup();
    Some(listed)
}

#[derive(Clone, Debug)]
struct CalendarPeriod {
    weekly: WeeklyWindow,
    /// Each is empty if it narrows nothing.
    months: Vec<u32>,
    dates: Vec<NaiveDate>,
    value: f64,
}

/// Reads one value of a calendar, within the bounds of the field that the calendar is given for.
type ReadValue<'a> = &'a dyn Fn(&Json, &Place) -> Option<f64>;

impl CalendarPeriod {
    fn read(json: &Json, place: Place, read_value: ReadValue) -> Option<Self> {
        let object = Object::open(json, &PERIOD, place)?;
        let months = choices(&object, "months", |json, place| match values::number(json, &place, MONTH)? {
            month if month.fract() == 0.0 => Some(month as u32),
            _ => place.refuse("this has a fraction; give a whole number"),
        });
        let dates = choices(&object, "dates", |json, place| {
            let text = values::text(json, &place)?;
            let date = text.parse().ok().filter(|date: &NaiveDate| date.to_string() == text);
            date.or_else(|| place.refuse(format_args!("{} is no date; write it as 2026-12-25", quote(text))))
        });
        let (weekly, value) =
            (WeeklyWindow::read(&object), read_value(object.get("value")?, &object.place.key("value")));
        Some(Self { weekly: weekly?, months: months?, dates: dates?, value: value? })
    }

    fn opens_on(&self, date: NaiveDate) -> bool {
        self.weekly.opens_on(date)
            && (self.months.is_empty() || self.months.contains(&date.month()))
            && (self.dates.is_empty() || self.dates.binary_search(&date).is_ok())
    }

    fn contains(&self, date: NaiveDate, minute: u32) -> bool {
        let WeeklyWindow { from, until, .. } = self.weekly;
        (from..until).contains(&minute) && self.opens_on(date)
            || minute + DAY < until && date.pred_opt().is_some_and(|before| self.opens_on(before))
    }
}

#[derive(Clone, Debug)]
pub struct CalendarSeries {
    default: f64,
    periods: Vec<CalendarPeriod>,
}

impl CalendarSeries {
    /// Whether a JSON object is meant as a calendar, and not as a reference.
    pub fn is_meant(json: &Json) -> bool {
        json.get("periods").or(json.get("default")).is_some()
    }

    fn read(json: &Json, place: Place, read_value: ReadValue) -> Option<Self> {
        let object = Object::open(json, &CALENDAR, place)?;
        let periods = object.list("periods", |json, place| CalendarPeriod::read(json, place, read_value));
        let default = read_value(object.get("default")?, &object.place.key("default"));
        Some(Self { default: default?, periods: periods? })
    }

    /// A calendar of a microgrid, to be asked about any time. Its faults are for the case reader to name.
    pub fn of(json: &serde_json::Value) -> Option<Self> {
        let json = Json::from_value(json, &Limits::NONE).ok().filter(Self::is_meant)?;
        Self::read(&json, Faults::default().root(), &|json, place| match json {
            Json::Bool(flag) => Some(f64::from(*flag)),
            other => values::number(other, place, Bounds::ANY),
        })
    }

    pub fn periods(&self) -> usize {
        self.periods.len()
    }

    /// The mean of each step.
    pub fn means(&self, horizon: &TimeGrid, zone: Zone) -> Vec<f64> {
        let mut unlimited = usize::MAX;
        self.by_step(horizon, Some(zone), &mut unlimited).unwrap_or_default()
    }

    /// The value at a local time, and for how long it applies at least.
    fn at(&self, local: NaiveDateTime) -> (f64, TimeDelta) {
        let minute = local.hour() * 60 + local.minute();
        let period = self.periods.iter().find(|period| period.contains(local.date(), minute));
        let edges = self.periods.iter().flat_map(|period| [period.weekly.from, period.weekly.until % DAY]);
        let edge = edges.filter(|edge| *edge > minute).fold(DAY, u32::min);
        let end = local.date().and_time(NaiveTime::MIN) + TimeDelta::minutes(edge.into());
        (period.map_or(self.default, |period| period.value), end - local)
    }

    /// The mean of each step. None if that takes more than the `work` that is left.
    fn by_step(&self, horizon: &TimeGrid, zone: Option<Zone>, work: &mut usize) -> Option<Vec<f64>> {
        let local = |time| in_zone(time, zone);
        let (mut means, mut value, mut valid_until) = (Vec::new(), 0.0, horizon.start);
        for step in 0..horizon.steps {
            let (mut time, end) = (horizon.time(step), horizon.time(step + 1));
            let (mut mean, mut seconds) = (0.0, 0.0);
            while time < end {
                if time == valid_until {
                    *work = work.checked_sub(CLOCK_WORK + self.periods.len())?;
                    let (current, length) = self.at(local(time).naive_local());
                    (value, valid_until) = (current, time + length);
                    // Halve the validity until it ends before a clock change, after which the value is looked up anew.
                    while local(valid_until).offset() != local(time).offset() && valid_until - time > SECOND {
                        valid_until =
                            time + TimeDelta::seconds(((valid_until - time).num_seconds() / 2).max(1));
                    }
                }
                let length = (valid_until.min(end) - time).as_seconds_f64();
                seconds += length;
                // A running mean, so that a value that is constant through the step stays exact.
                mean += (value - mean) * (length / seconds);
                time = valid_until.min(end);
            }
            means.push(mean);
        }
        Some(means)
    }

    /// The moments within `from..until` at which its value changes.
    pub fn changes(&self, from: UtcTime, until: UtcTime, calendar: crate::Calendar) -> Vec<UtcTime> {
        let first = from.with_timezone(&calendar.0).naive_local();
        let edges = std::iter::successors(Some(first), |local| Some(*local + self.at(*local).1));
        let values = edges.map(|local| (calendar.0.first_showing(local), self.at(local).0));
        let values: Vec<_> = values.take_while(|(time, _)| *time < until).collect();
        values.array_windows().filter(|[last, next]| last.1 != next.1).map(|[_, next]| next.0).collect()
    }
}

impl Context<'_> {
    /// The mean of the calendar in `json` in each step. For a floor, a mean of several values gets a warning.
    pub(super) fn calendar(
        &self,
        json: &Json,
        place: Place,
        read_value: ReadValue,
        is_floor: bool,
    ) -> Option<Vec<f64>> {
        let (calendar, horizon) = (CalendarSeries::read(json, place, read_value)?, self.horizon?);
        let mut left = MOST_WORK - self.calendar_work.get();
        let means = calendar.by_step(horizon, self.zone, &mut left);
        self.calendar_work.set(MOST_WORK - left);
        let is_blend = |mean: &&f64| {
            calendar.default != **mean && calendar.periods.iter().all(|period| period.value != **mean)
        };
        if is_floor && let Some(mean) = means.iter().flatten().find(is_blend) {
            let cure = "Let its periods begin and end on steps, if it must hold in full";
            self.warn(format!(
                "The calendar of {place} changes within a step, which takes the mean of {}. {cure}.",
                number(*mean)
            ));
        }
        means.or_else(|| {
            place.refuse("the case's calendars have too many periods for so many days; shorten the horizon")
        })
    }
}
