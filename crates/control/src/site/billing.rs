//! A microgrid's peak charges: what each measures, and in which months it is paid.

use chrono::{Datelike, Months, NaiveDate, TimeDelta};
use serde_json::{Value, json};

use super::data::Data;
use super::fields::own_fields;
use super::microgrid::Microgrid;
use super::source::Source;
use crate::time::{Time, View};
use ducagrid_model::format::{Context, Declared, Faults, Place, Quantity};
use ducagrid_model::json::Json;
use ducagrid_model::{BILLING, Calendar, Limits, PeakCharge};

/// Bounds the work of a run, which follows each charge through every step that it passes.
const MOST_CHARGES: usize = 40;

/// One peak charge of a grid tie.
#[derive(Clone, Debug)]
pub struct Billing {
    /// Those that a case has too, without the values of their series.
    pub fields: PeakCharge,
    /// The day on which a billing month begins.
    day: u32,
    /// `None` where runs are to learn it.
    pub expected_peak: Option<f64>,
    pub window: Option<Source>,
    pub(crate) ratchet_window: Option<Source>,
    /// A checksum of its window and its interval, by which it is known again after an edit. 0 if it has neither.
    pub(crate) measure: u32,
    pub(crate) calendar: Calendar,
}

/// A billing month.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Month {
    pub from: Time,
    pub until: Time,
}

impl Month {
    /// The one that holds `time`, if each begins on `day`.
    pub fn around(time: Time, day: u32, calendar: Calendar) -> Self {
        let from = calendar.billing_month(time, day);
        Self { from, until: calendar.billing_month(from + TimeDelta::days(32), day) }
    }

    pub fn holds(&self, time: Time) -> bool {
        (self.from..self.until).contains(&time)
    }
}

impl Billing {
    /// Reads the charges of a tie in the order of [`Grid::charges`](ducagrid_model::Grid::charges), and takes out what a
    /// case lacks.
    pub fn of_tie(tie: &mut Value, place: Place, calendar: Calendar) -> Vec<Self> {
        let first =
            tie.get_mut("peak_charge").and_then(|json| Self::read(json, place.key("peak_charge"), calendar));
        let (list, place) =
            (tie.get_mut("peak_charges").and_then(Value::as_array_mut), place.key("peak_charges"));
        let others = list.into_iter().flatten().enumerate();
        let others = others.filter_map(|(index, json)| Self::read(json, place.index(index), calendar));
        let all: Vec<_> = first.into_iter().chain(others).collect();
        if all.len() > MOST_CHARGES {
            place.fault(format_args!("the list passes the limit of {MOST_CHARGES}; merge some"));
        }
        all
    }

    fn read(json: &mut Value, place: Place, calendar: Calendar) -> Option<Self> {
        for name in BILLING.dropped {
            if json.as_object_mut()?.shift_remove(*name).is_some_and(|value| !value.is_null()) {
                place.key(name).fault("each run of a microgrid works it out; leave it out");
            }
        }
        let (day, expected_peak) = own_fields(Some(json), &BILLING, place, |charge| {
            Some((charge.number("billing_day")? as u32, charge.number("expected_peak")))
        })?;
        let own = Json::from_value(json, &Limits::NONE).ok()?;
        Some(Self {
            fields: PeakCharge::read_object(Some(&own), Faults::default().root(), &Context::default()),
            day,
            expected_peak,
            window: Source::read(&json["window"], place.key("window"), Quantity::Other),
            ratchet_window: Source::read(
                &json["ratchet"]["window"],
                place.key("ratchet").key("window"),
                Quantity::Other,
            ),
            measure: measure(json),
            calendar,
        })
    }

    pub fn month(&self, time: Time) -> Month {
        Month::around(time, self.day, self.calendar)
    }

    pub fn first_day(&self, month: Month) -> NaiveDate {
        self.calendar.date(month.from)
    }

    /// What people call it. `index` is its place among the tie's charges.
    pub fn label(&self, index: usize) -> String {
        self.fields.name.clone().unwrap_or_else(|| format!("peak charge {}", index + 1))
    }

    /// By step, whether a window lets imports count. Where no upload tells, they do not: a peak that is taken
    /// too low costs some needless shaving, and one that is taken too high is paid for.
    pub fn counted(&self, window: Option<&Source>, view: &View, data: &Data) -> Vec<bool> {
        let values = window.unwrap_or(&Source::Constant(1.0)).values(view, data, self.calendar);
        values.iter().map(|value| value.abs() > 0.0).collect()
    }

    /// The interval that holds `time`, which lies in this `step`.
    pub(crate) fn interval(&self, time: Time, step: &View) -> (Time, Time) {
        let longer = self.fields.interval_minutes.minutes.filter(|minutes| *minutes > step.step_minutes);
        longer.map_or((step.start, step.end()), |minutes| self.calendar.interval(time, minutes))
    }

    /// The time in which the ratchet looks for peaks, up to `month`, and the highest that is given for it.
    pub(crate) fn look_back(&self, month: Month) -> Option<(Month, f64)> {
        let (ratchet, day) = (self.fields.ratchet.as_ref()?, self.first_day(month));
        let first = day.checked_sub_months(Months::new(ratchet.months as u32))?;
        let is_within =
            |own: NaiveDate| own.with_day(self.day).is_some_and(|own| (first..day).contains(&own));
        let given = ratchet.past_peaks.iter().filter(|past| past.first_day().is_some_and(is_within));
        let highest = given.map(|past| past.peak).fold(0.0, f64::max);
        Some((Month { from: self.calendar.at(first, 0), until: month.from }, highest))
    }
}

fn measure(charge: &Value) -> u32 {
    let mut parts = json!([charge["window"], charge["interval_minutes"].as_f64()]);
    if parts == json!([null, null]) {
        return 0;
    }
    parts.sort_all_objects();
    let mut checksum = flate2::Crc::new();
    checksum.update(parts.to_string().as_bytes());
    checksum.sum()
}

impl Microgrid {
    /// The peak charges of an agent.
    pub fn charges(&self, id: &str) -> &[Billing] {
        self.billing.get(id).map_or(&[], Vec::as_slice)
    }

    /// The series that tell when peak charges count. A run needs them from its checkpoint on.
    pub fn window_series(&self) -> Vec<&str> {
        let windows =
            self.billing.values().flatten().flat_map(|own| own.window.iter().chain(&own.ratchet_window));
        windows.flat_map(Source::series).collect()
    }
}
