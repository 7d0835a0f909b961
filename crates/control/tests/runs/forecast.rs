//! Forecasts of made-up pasts, whose right continuation is known.

use chrono::{Datelike, TimeDelta, Timelike};
use serde_json::{Value, json};

use ducagrid_control::estimation::{Metered, MeteredStep};
use ducagrid_control::mpc::RunTrigger;
use ducagrid_control::site::{Microgrid, SiteData};
use ducagrid_control::time::Time;
use ducagrid_model::{Limits, TimedSeries, Zone};

const HOUR: TimeDelta = TimeDelta::hours(1);

/// A day of hourly steps, forecast at one moment.
struct Outlook {
    microgrid: Microgrid,
    now: Time,
    data: SiteData,
    metered: Metered,
}

impl Outlook {
    fn new(now: &str, mut agent: Value, field: &str) -> Self {
        (agent["id"], agent[field]) = (json!("it"), json!({"series": "x", "scale": 2, "forecast": true}));
        let site = json!({"timezone": "Europe/Berlin", "horizon": {"step_minutes": 60, "steps": 24}, "agents": [agent]});
        let microgrid = Microgrid::read(site, &Limits::default()).unwrap();
        Self { microgrid, now: now.parse().unwrap(), data: SiteData::new(), metered: Metered::new() }
    }

    fn load(now: &str) -> Self {
        Self::new(now, json!({"kind": "load"}), "demand")
    }

    /// Meters the past `hours`. A negative power of a renewable marks one that was curtailed.
    fn meter(&mut self, hours: i32, power: impl Fn(Time) -> f64) {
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

    fn forecast(&self) -> (Vec<f64>, String) {
        let frame = RunTrigger::WhatIf(self.now).frame(&self.microgrid);
        let (mut columns, mut warnings) = (self.microgrid.columns(&frame.exact, &self.data), Vec::new());
        self.microgrid.forecast(&frame, (&self.data, &self.metered), &mut columns, &mut warnings);
        (columns.remove(0).values, warnings.join(" "))
    }

    #[track_caller]
    fn assert_foresees(&self, truth: impl Fn(Time) -> f64, tolerance: f64) {
        let values = self.forecast().0;
        for (hour, value) in values.iter().enumerate() {
            let right = truth(self.now + HOUR * hour as i32);
            assert!((value - right).abs() <= tolerance, "hour {hour} should be {right}: {values:.1?}");
        }
    }
}

/// 100 from 8 to 16 on the local clock, except on the `resting` days from Monday, and else 10.
fn works(time: Time, resting: [u32; 2]) -> f64 {
    let local = time.with_timezone(&Zone::stored("Europe/Berlin"));
    let is_open =
        (8..16).contains(&local.hour()) && !resting.contains(&local.weekday().num_days_from_monday());
    if is_open { 100.0 } else { 10.0 }
}

fn sun(time: Time) -> f64 {
    (6.0 - (f64::from(time.hour()) - 11.0).abs()).max(0.0)
}

#[test]
fn a_load_keeps_to_its_own_week_and_to_the_local_clock() {
    // The Saturday before the clocks go forward, and the Monday after.
    for now in ["2026-03-28T00:00:00+01:00", "2026-03-30T00:00:00+02:00"] {
        for resting in [[5, 6], [6, 0], [4, 5]] {
            let mut outlook = Outlook::load(now);
            outlook.meter(21 * 24, |time| works(time, resting));
            outlook.assert_foresees(|time| works(time, resting), 2.0);
        }
    }
}

#[test]
fn the_sun_keeps_to_utc() {
    let mut outlook = Outlook::new("2026-03-30T00:00:00+02:00", json!({"kind": "renewable"}), "available");
    outlook.meter(14 * 24, sun);
    outlook.assert_foresees(sun, 0.1);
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
        let mut outlook = Outlook::load(now);
        outlook.meter(21 * 24, with_holiday);
        outlook.assert_foresees(with_holiday, 3.0);
    }
}

#[test]
fn one_reading_is_enough_and_none_is_not() {
    let mut outlook = Outlook::load("2026-05-14T10:00:00+02:00");
    assert!(outlook.forecast().0[0].is_nan());
    outlook.meter(1, |_| 7.0);
    outlook.assert_foresees(|_| 7.0, 1e-9);
    assert!(outlook.forecast().1.contains("'x': what uploads do not cover from 2026-05-14 10:00"));

    // A roof's first noon promises nothing for the night.
    let mut roof = Outlook::new("2026-05-14T13:00:00+02:00", json!({"kind": "renewable"}), "available");
    assert!(roof.forecast().1.contains("takes 0"));
    roof.meter(1, |_| 6.0);
    let values = roof.forecast().0;
    assert!(values[0] > 3.0 && values[11] < 1.0, "{values:?}");
}

#[test]
fn a_curtailed_reading_is_only_a_lower_bound() {
    let mut outlook = Outlook::new("2026-06-15T00:00:00+02:00", json!({"kind": "renewable"}), "available");
    outlook.meter(14 * 24, |time| if time.day() % 3 != 0 && sun(time) > 2.0 { -2.0 } else { sun(time) });
    outlook.assert_foresees(sun, 0.2);
}

#[test]
fn the_latest_readings_correct_the_first_steps_of_an_upload() {
    for hours_as_uploaded in [0, 300] {
        let mut outlook = Outlook::load("2026-05-14T10:00:00+02:00");
        let last = outlook.now - HOUR;
        outlook.upload(-400..24, |_| 10.0);
        outlook.meter(hours_as_uploaded + 1, |time| if time == last { 20.0 } else { 10.0 });
        let (values, warnings) = outlook.forecast();
        assert!(values[0] > 16.0 && values[0] > values[2] && values[20] < 10.5, "{values:.1?}");
        assert!(warnings.contains("readings correct"), "{warnings}");
    }
}

#[test]
fn a_late_price_feed_is_filled_in_from_where_it_ends() {
    let mut outlook = Outlook::new("2026-05-13T12:00:00+02:00", json!({"kind": "grid"}), "import_price");
    outlook.upload(-7 * 24..12, |time| works(time, [5, 6]));
    outlook.assert_foresees(|time| works(time, [5, 6]), 2.0);
    assert!(outlook.forecast().1.contains("from 2026-05-14 00:00"));

    outlook.upload(-2000..-1999, |_| 0.3);
    outlook.assert_foresees(|_| 0.3, 0.0);
}

#[test]
fn a_limit_stays_as_it_last_was() {
    let mut outlook =
        Outlook::new("2026-05-13T12:00:00+02:00", json!({"kind": "grid", "import_price": 1}), "import_limit");
    outlook.upload(-48..2, |time| works(time, [5, 6]));
    outlook.assert_foresees(|_| 100.0, 0.0);
}
