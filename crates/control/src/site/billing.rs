//! A microgrid's demand charges: what each measures, and in which months it is paid.

use chrono::{Datelike, Months, NaiveDate, TimeDelta};
use serde_json::{Value, json};

use super::data::SiteData;
use super::fields::take_site_fields;
use super::reference::FieldSource;
use crate::time::{Time, minutes};
use ducagrid_model::format::{Context, Declared, Faults, Place, Quantity};
use ducagrid_model::json::Json;
use ducagrid_model::{Calendar, Limits, MICROGRID_DEMAND_CHARGE, PeakCharge, TimeGrid};

/// Bounds the work of a run, which follows each charge through every step that it passes.
const MOST_CHARGES: usize = 40;

/// One demand charge of a grid connection: a price on the highest mean import of each billing month.
#[derive(Clone, Debug)]
pub struct DemandTariff {
    /// The fields that a case has too, without the values of their series.
    pub fields: PeakCharge,
    /// The day on which a billing month begins.
    pub(super) day: u32,
    /// The billing peak that each month will reach anyway, if the microgrid states one.
    pub expected_peak: Option<f64>,
    pub window: Option<FieldSource>,
    pub(crate) ratchet_window: Option<FieldSource>,
    /// A checksum of its window and its interval, by which it is known again after an edit. 0 if it has neither.
    pub(crate) fingerprint: u32,
    pub(crate) calendar: Calendar,
}

/// A billing month, or the day of a daily tier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BillingMonth {
    pub from: Time,
    pub until: Time,
}

impl BillingMonth {
    /// The month that contains `time`, if each begins on `day`.
    pub fn around(time: Time, day: u32, calendar: Calendar) -> Self {
        let from = calendar.billing_month(time, day);
        Self { from, until: calendar.billing_month(from + TimeDelta::days(32), day) }
    }

    pub fn contains(&self, time: Time) -> bool {
        (self.from..self.until).contains(&time)
    }
}

impl DemandTariff {
    /// Reads a grid connection's charges in the order of [`Grid::charges`](ducagrid_model::Grid::charges), and
    /// takes out the fields that a case lacks.
    pub fn of_connection(grid: &mut Value, place: Place, calendar: Calendar) -> Vec<Self> {
        let read = |json: &mut Value, place: Place| Self::read(json, place, calendar);
        let first = grid.get_mut("peak_charge").and_then(|json| read(json, place.key("peak_charge")));
        let (list, place) = (grid.get_mut("peak_charges"), place.key("peak_charges"));
        let others = list.and_then(Value::as_array_mut).into_iter().flatten().enumerate();
        let others = others.filter_map(|(index, json)| read(json, place.index(index)));
        let charges: Vec<_> = first.into_iter().chain(others).collect();
        if charges.len() > MOST_CHARGES {
            place.fault(format_args!("the list passes the limit of {MOST_CHARGES}; merge some"));
        }
        charges
    }

    fn read(json: &mut Value, place: Place, calendar: Calendar) -> Option<Self> {
        for name in MICROGRID_DEMAND_CHARGE.dropped {
            if json.as_object_mut()?.shift_remove(*name).is_some_and(|value| !value.is_null()) {
                place.key(name).fault("each run of a microgrid works it out; leave it out");
            }
        }
        let (day, expected_peak) = take_site_fields(Some(json), &MICROGRID_DEMAND_CHARGE, place, |charge| {
            Some((charge.number("billing_day")? as u32, charge.number("expected_peak")))
        })?;
        let fields = declared_fields(json)?;
        let window = |json: &Value, place: Place| {
            FieldSource::read(&json["window"], place.key("window"), Quantity::Other)
        };
        Some(Self {
            fields,
            day,
            expected_peak,
            window: window(json, place),
            ratchet_window: window(&json["ratchet"], place.key("ratchet")),
            fingerprint: fingerprint(&json["window"], json["interval_minutes"].as_f64()),
            calendar,
        })
    }

    pub fn month(&self, time: Time) -> BillingMonth {
        BillingMonth::around(time, self.day, self.calendar)
    }

    pub fn first_day(&self, month: BillingMonth) -> NaiveDate {
        self.calendar.date(month.from)
    }

    /// What people call it. `index` is its place among the connection's charges.
    pub fn label(&self, index: usize) -> String {
        self.fields.name.clone().unwrap_or_else(|| format!("peak charge {}", index + 1))
    }

    /// The demand interval that contains `time`, which lies in this `step`.
    pub(crate) fn interval(&self, time: Time, step: (Time, Time)) -> (Time, Time) {
        let longer = self.fields.interval_minutes.minutes.filter(|length| minutes(*length) > step.1 - step.0);
        longer.map_or(step, |length| self.calendar.interval(time, length))
    }

    /// The ratchet's look-back period, which ends with the start of `month`.
    pub(crate) fn look_back(&self, month: BillingMonth) -> Option<BillingMonth> {
        let months = Months::new(self.fields.ratchet.as_ref()?.months as u32);
        Some(BillingMonth {
            from: self.calendar.at(self.first_day(month).checked_sub_months(months)?, 0),
            until: month.from,
        })
    }

    /// The highest of the ratchet's `past_peaks` whose months begin in `period`.
    pub(crate) fn stated_peak(&self, period: BillingMonth) -> Option<f64> {
        let is_within = |date: NaiveDate| {
            date.with_day(self.day).is_some_and(|first| period.contains(self.calendar.at(first, 0)))
        };
        let stated = self.fields.ratchet.as_ref()?.past_peaks.iter();
        stated.filter(|past| past.first_day().is_some_and(is_within)).map(|past| past.peak).reduce(f64::max)
    }
}

/// By step, whether a window lets imports count. Where no upload tells, they do not: a peak that is taken
/// too low costs some needless shaving, and one that is taken too high is paid for.
pub fn counted(
    window: Option<&FieldSource>,
    grid: &TimeGrid,
    data: &SiteData,
    calendar: Calendar,
) -> Vec<bool> {
    let values = window.unwrap_or(&FieldSource::Constant(1.0)).values(grid, data, calendar);
    values.iter().map(|value| value.abs() > 0.0).collect()
}

/// The fields of a case's object, without the values of their series. Faults are left to the case reader.
pub(super) fn declared_fields<T: Declared>(json: &Value) -> Option<T> {
    let declared = Json::from_value(json, &Limits::NONE).ok()?;
    Some(T::read_object(Some(&declared), Faults::default().root(), &Context::default()))
}

/// A checksum of what a meter measures. 0 if that is every step.
pub(super) fn fingerprint(window: &Value, length: Option<f64>) -> u32 {
    let mut parts = json!([window, length]);
    if parts == json!([null, null]) {
        return 0;
    }
    parts.sort_all_objects();
    let mut checksum = flate2::Crc::new();
    checksum.update(parts.to_string().as_bytes());
    checksum.sum()
}
