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
    day: u32,
    /// The billing peak that the month will reach anyway. `None` where runs are to learn it.
    pub expected_peak: Option<f64>,
    pub window: Option<FieldSource>,
    pub(crate) ratchet_window: Option<FieldSource>,
    /// A checksum of its window and its interval, by which it is known again after an edit. 0 if it has neither.
    pub(crate) fingerprint: u32,
    pub(crate) calendar: Calendar,
}

/// A billing month.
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
        let declared = Json::from_value(json, &Limits::NONE).ok()?;
        let fields = PeakCharge::read_object(Some(&declared), Faults::default().root(), &Context::default());
        let window = |json: &Value, place: Place| {
            FieldSource::read(&json["window"], place.key("window"), Quantity::Other)
        };
        Some(Self {
            fields,
            day,
            expected_peak,
            window: window(json, place),
            ratchet_window: window(&json["ratchet"], place.key("ratchet")),
            fingerprint: fingerprint(json),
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

    /// By step, whether a window lets imports count. Where no upload tells, they do not: a peak that is taken
    /// too low costs some needless shaving, and one that is taken too high is paid for.
    pub fn counted(&self, window: Option<&FieldSource>, grid: &TimeGrid, data: &SiteData) -> Vec<bool> {
        let values = window.unwrap_or(&FieldSource::Constant(1.0)).values(grid, data, self.calendar);
        values.iter().map(|value| value.abs() > 0.0).collect()
    }

    /// The demand interval that contains `time`, which lies in this `step`.
    pub(crate) fn interval(&self, time: Time, step: (Time, Time)) -> (Time, Time) {
        let longer = self.fields.interval_minutes.minutes.filter(|length| minutes(*length) > step.1 - step.0);
        longer.map_or(step, |length| self.calendar.interval(time, length))
    }

    /// The ratchet's look-back period, which ends with the start of `month`, and the highest stated peak within it.
    pub(crate) fn look_back(&self, month: BillingMonth) -> Option<(BillingMonth, f64)> {
        let (ratchet, day) = (self.fields.ratchet.as_ref()?, self.first_day(month));
        let first = day.checked_sub_months(Months::new(ratchet.months as u32))?;
        let is_within =
            |date: NaiveDate| date.with_day(self.day).is_some_and(|start| (first..day).contains(&start));
        let given = ratchet.past_peaks.iter().filter(|past| past.first_day().is_some_and(is_within));
        let highest = given.map(|past| past.peak).fold(0.0, f64::max);
        Some((BillingMonth { from: self.calendar.at(first, 0), until: month.from }, highest))
    }
}

fn fingerprint(charge: &Value) -> u32 {
    let mut parts = json!([charge["window"], charge["interval_minutes"].as_f64()]);
    if parts == json!([null, null]) {
        return 0;
    }
    parts.sort_all_objects();
    let mut checksum = flate2::Crc::new();
    checksum.update(parts.to_string().as_bytes());
    checksum.sum()
}
