//! Forecasts of made-up pasts, whose right continuation is known.

use chrono::{Datelike, TimeDelta, Timelike};
use serde_json::{Value, json};

use ducagrid_control::estimation::{Metered, MeteredStep};
use ducagrid_control::forecast::Forecast;
use ducagrid_control::mpc::RunTrigger;
use ducagrid_control::site::{Microgrid, SiteData};
use ducagrid_control::time::Time;
use ducagrid_model::{Limits, TimedSeries, Zone};

const HOUR: TimeDelta = TimeDelta::hours(1);

/// A day of hourly steps, forecast at one moment.
pub struct Forecaster {
    pub microgrid: Microgrid,
    pub now: Time,
    pub data: SiteData,
    pub metered: Metered,
}

impl Forecaster {
    pub fn new(now: &str, mut agent: Value, field: &str) -> Self {
        (agent["id"], agent[field]) = (json!("it"), json!({"series": "x", "scale": 2, "forecast": true}));
        let site = json!({"timezone": "Europe/Berlin", "horizon": {"step_minutes": 60, "steps": 24}, "agents": [agent]});
        let microgrid = Microgrid::read(site, &Limits::default()).unwrap();
        Self { microgrid, now: now.parse().unwrap(), data: SiteData::new(), metered: Metered::new() }
    }

    pub fn load(now: &str) -> Self {
        Self::new(now, json!({"kind": "load"}), "demand")
    }

    /// Meters the past `hours`. A negative power of a renewable marks one that was curtailed.
    pub fn meter(&mut self, hours: i32, power: impl Fn(Time) -> f64) {
        let is_load = self.microgrid.references[0].meter().unwrap().1 < 0.0;
        let step = |back: i32| {
            let from = self.now - HOUR * back;
            let (power, is_curtailed) =
                if is_load { (-power(from), false) } else { (power(from).abs(), power(from) < 0.0) };
            MeteredStep { from, until: from + HOUR, power, covered: 1.0, is_curtailed }
        };
        self.metered.insert("it".into(), (1..=hours).rev().map(step).collect());
    }

    /// Uploads the hours in a range around now, so that the field gets `value`.
    fn upload(&mut self, hours: std::ops::Range<i32>, value: impl Fn(Time) -> f64) {
        let values = hours.clone().map(|hour| value(self.now + HOUR * hour) / 2.0);
        self.data.insert("x".into(), TimedSeries::regular(self.now + HOUR * hours.start, 60, values));
    }

    /// What it has forecast, the field's values, and the warnings.
    pub fn run(&self) -> (Vec<Forecast>, Vec<f64>, String) {
        let frame = RunTrigger::WhatIf(self.now).frame(&self.microgrid);
        let (mut columns, mut warnings) = (self.microgrid.columns(&frame.exact, &self.data), Vec::new());
        let forecasts =
            self.microgrid.forecast(&frame, (&self.data, &self.metered), &mut columns, &mut warnings);
        (forecasts, columns.remove(0).values, warnings.join(" "))
    }

    pub fn forecast(&self) -> (Vec<f64>, String) {
        let (_, values, warnings) = self.run();
        (values, warnings)
    }

    #[track_caller]
    pub fn assert_foresees(&self, truth: impl Fn(Time) -> f64, tolerance: f64) {
        let values = self.forecast().0;
        for (hour, value) in values.iter().enumerate() {
            let right = truth(self.now + HOUR * hour as i32);
            assert!((value - right).abs() <= tolerance, "hour {hour} should be {right}: {values:.1?}");
        }
    }
}

/// 100 from 8 to 16 on the local clock, except on the `resting` days from Monday, and else 10.
pub fn works(time: Time, resting: [u32; 2]) -> f64 {
    let local = time.with_timezone(&Zone::stored("Europe/Berlin"));
    let is_open =
        (8..16).contains(&local.hour()) && !resting.contains(&local.weekday().num_days_from_monday());
    if is_open { 100.0 } else { 10.0 }
}

pub fn sun(time: Time) -> f64 {
    (6.0 - (f64::from(time.hour()) - 11.0).abs()).max(0.0)
}

#[test]
fn a_load_keeps_to_its_own_week_and_to_the_local_clock() {
    // The Saturday before the clocks go forward, and the Monday after.
    for now in ["2026-03-28T00:00:00+01:00", "2026-03-30T00:00:00+02:00"] {
        for resting in [[5, 6], [6, 0], [4, 5]] {
            let mut forecaster = Forecaster::load(now);
            forecaster.meter(21 * 24, |time| works(time, resting));
            forecaster.assert_foresees(|time| works(time, resting), 2.0);
        }
    }
}

#[test]
fn the_sun_keeps_to_utc() {
    let mut forecaster =
        Forecaster::new("2026-03-30T00:00:00+02:00", json!({"kind": "renewable"}), "available");
    forecaster.meter(14 * 24, sun);
    forecaster.assert_foresees(sun, 0.1);
}

#[test]
fn a_holiday_is_found_by_itself_and_spoils_no_later_day() {
    let with_holiday = |time: Time| {
        if time.with_timezone(&Zone::stored("Europe/Berlin")).day() == 14 {
            10.0
        } else {
            works(time, [5, 6])
        }
    };
    for now in ["2026-05-14T10:00:00+02:00", "2026-05-21T00:00:00+02:00"] {
        let mut forecaster = Forecaster::load(now);
        forecaster.meter(21 * 24, with_holiday);
        forecaster.assert_foresees(with_holiday, 3.0);
    }
}

#[test]
fn one_reading_is_enough_and_none_is_not() {
    let mut forecaster = Forecaster::load("2026-05-14T10:00:00+02:00");
    assert!(forecaster.forecast().0[0].is_nan());
    forecaster.meter(1, |_| 7.0);
    forecaster.assert_foresees(|_| 7.0, 1e-9);
    assert!(forecaster.forecast().1.contains("'x': what uploads do not cover from 2026-05-14 10:00"));

    // A roof's first noon promises nothing for the night.
    let mut roof = Forecaster::new("2026-05-14T13:00:00+02:00", json!({"kind": "renewable"}), "available");
    assert!(roof.forecast().1.contains("takes 0"));
    roof.meter(1, |_| 6.0);
    let values = roof.forecast().0;
    assert!(values[0] > 3.0 && values[11] < 1.0, "{values:?}");
}

#[test]
fn a_curtailed_reading_is_only_a_lower_bound() {
    let mut forecaster =
        Forecaster::new("2026-06-15T00:00:00+02:00", json!({"kind": "renewable"}), "available");
    forecaster.meter(14 * 24, |time| if time.day() % 3 != 0 && sun(time) > 2.0 { -2.0 } else { sun(time) });
    forecaster.assert_foresees(sun, 0.2);
}

#[test]
fn a_curtailed_afternoon_counts_as_sunny_as_its_morning_was() {
    // Every other day is bright, and is curtailed from noon on.
    let mut forecaster = Forecaster::new("2026-06-15T00:00:00Z", json!({"kind": "renewable"}), "available");
    let is_bright = |time: Time| time.ordinal().is_multiple_of(2);
    let truth = |time: Time| sun(time) * if is_bright(time) { 1.0 } else { 0.4 };
    let is_curtailed =
        |time: Time| is_bright(time) && time.ordinal() > 142 && time.hour() > 11 && truth(time) > 0.5;
    forecaster.meter(28 * 24, |time| if is_curtailed(time) { -0.5 } else { truth(time) });
    let values = forecaster.forecast().0;
    assert!(values[13] > 0.85 * values[9], "{values:.1?}");
}

#[test]
fn the_latest_readings_correct_the_first_steps_of_an_upload() {
    // Against a long past, one reading alone is an outlier.
    for (hours_as_uploaded, hours_off) in [(0, 1), (300, 2)] {
        let mut forecaster = Forecaster::load("2026-05-14T10:00:00+02:00");
        let last = forecaster.now - HOUR * hours_off;
        forecaster.upload(-400..24, |_| 10.0);
        forecaster.meter(hours_as_uploaded + hours_off, |time| if time >= last { 20.0 } else { 10.0 });
        let (values, warnings) = forecaster.forecast();
        assert!(values[0] > 16.0 && values[0] > values[2] && values[20] < 10.5, "{values:.1?}");
        assert!(warnings.contains("readings correct"), "{warnings}");
    }
}

#[test]
fn a_late_price_feed_is_filled_in_from_where_it_ends() {
    let mut forecaster =
        Forecaster::new("2026-05-13T12:00:00+02:00", json!({"kind": "grid"}), "import_price");
    forecaster.upload(-7 * 24..12, |time| works(time, [5, 6]));
    forecaster.assert_foresees(|time| works(time, [5, 6]), 2.0);
    assert!(forecaster.forecast().1.contains("from 2026-05-14 00:00"));

    forecaster.upload(-2000..-1999, |_| 0.3);
    forecaster.assert_foresees(|_| 0.3, 0.0);
}

#[test]
fn a_limit_stays_as_it_last_was() {
    let mut forecaster = Forecaster::new(
        "2026-05-13T12:00:00+02:00",
        json!({"kind": "grid", "import_price": 1}),
        "import_limit",
    );
    forecaster.upload(-48..2, |time| works(time, [5, 6]));
    forecaster.assert_foresees(|_| 100.0, 0.0);
}
