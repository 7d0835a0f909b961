//! Forecasts that learn from predictors, ignore outliers, and know how good they are.

use chrono::{Datelike, TimeDelta, Timelike};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use crate::forecast::{Forecaster, sun, works};
use ducagrid_control::mpc::RunTrigger;
use ducagrid_control::time::Time;
use ducagrid_model::TimedSeries;

const NOW: &str = "2026-05-14T00:00:00Z";

/// A number from 0 to 1 that is the same all through one period of so many `hours`.
fn chance(stream: u64, hours: i64, time: Time) -> f64 {
    ChaCha8Rng::seed_from_u64(stream << 32 | (time.timestamp() / 3600 / hours) as u64).random()
}

fn house(time: Time) -> f64 {
    0.4 + 0.2 * chance(1, 1, time)
}

impl Forecaster {
    /// Adds a predictor, which is known for the last four weeks and so many `hours` ahead.
    fn predict_by(&mut self, hours: i32, value: impl Fn(Time) -> f64) {
        let mut site = self.microgrid.template.clone();
        let reference = site.pointer_mut(&self.microgrid.references[0].pointer).unwrap();
        let mut names = self.microgrid.references[0].predictors.clone();
        let (name, first) = (format!("predictor {}", names.len()), self.now - TimeDelta::days(28));
        let values = (0..28 * 24 + hours).map(|hour| value(first + TimeDelta::hours(hour.into())));
        self.data.insert(name.clone(), TimedSeries::regular(first, 60, values));
        names.push(name);
        reference["predictors"] = json!(names);
        self.microgrid = ducagrid_control::site::Microgrid::from_stored(&site.to_string()).unwrap();
    }
}

/// The root mean square error of ten days' forecasts, each from so many `days` of readings.
fn error_of(
    kind: &str,
    days: i32,
    truth: impl Fn(Time) -> f64 + Copy,
    prepare: impl Fn(&mut Forecaster),
) -> f64 {
    let of_day = |day: i64| {
        let field = if kind == "load" { "demand" } else { "available" };
        let mut forecaster = Forecaster::new(NOW, json!({"kind": kind}), field);
        forecaster.now += TimeDelta::days(day);
        forecaster.meter(24 * days, truth);
        prepare(&mut forecaster);
        let errors = forecaster
            .forecast()
            .0
            .into_iter()
            .zip(0..)
            .map(|(value, hour)| value - truth(forecaster.now + TimeDelta::hours(hour)));
        errors.map(|error| error * error).sum::<f64>()
    };
    ((0..10).map(of_day).sum::<f64>() / 240.0).sqrt()
}

#[test]
fn after_a_week_the_sun_follows_irradiance_on_a_roof_that_faces_west() {
    let irradiance = |time: Time| 150.0 * sun(time) * (0.2 + 0.8 * chance(2, 24, time));
    let roof = |time: Time| irradiance(time) * f64::from(time.hour()) / 2000.0;
    let alone = error_of("renewable", 7, roof, |_| ());
    assert!(error_of("renewable", 7, roof, |site| site.predict_by(24, irradiance)) < 0.3 * alone);

    // The feed's mark for "no data" is no weather, and where the feed ends the forecast does without.
    let marked = |time: Time| {
        if time.day().is_multiple_of(9) && time.hour() == 3 { -9999.0 } else { irradiance(time) }
    };
    assert!(error_of("renewable", 7, roof, |site| site.predict_by(24, marked)) < 0.35 * alone);
    assert_eq!(error_of("renewable", 7, roof, |site| site.predict_by(0, irradiance)), alone);
    assert!(error_of("renewable", 7, roof, |site| site.predict_by(12, irradiance)) < alone);
}

#[test]
fn demand_follows_temperature_both_ways() {
    let outside = |time: Time| 6.0 + 24.0 * chance(3, 24, time) + sun(time);
    let building = |time: Time| 20.0 + 2.0 * (outside(time) - 19.0).abs() + house(time);
    let alone = error_of("load", 21, building, |_| ());
    assert!(error_of("load", 21, building, |site| site.predict_by(24, outside)) < 0.5 * alone);
}

#[test]
fn a_bought_forecast_counts_as_far_as_it_has_been_right() {
    let clearness = |stream: u64, time: Time| 0.2 + 0.8 * chance(stream, 24, time);
    let roof = |time: Time| sun(time) * clearness(4, time);
    let alone = error_of("renewable", 21, roof, |_| ());
    let with =
        |bought: &dyn Fn(Time) -> f64| error_of("renewable", 21, roof, |site| site.predict_by(24, bought));
    assert!(with(&|time| 1.4 * roof(time)) < 0.1 * alone);
    assert!(with(&|time| sun(time) * (clearness(4, time) + clearness(5, time))) < 0.9 * alone);
}

#[test]
fn a_calendar_of_holidays_or_of_production_runs_is_learnt_from_two_such_days() {
    // The forecast is for Thursday, 14 May. The days are those of the site's own clock.
    let day = |time: Time| (time + TimeDelta::hours(2)).day();
    let is_flagged = move |time: Time| f64::from([1, 5, 14].contains(&day(time)));
    let holidays = |time: Time| house(time) + (works(time, [5, 6]) - 10.0) * (1.0 - is_flagged(time));
    let runs = |time: Time| house(time) + (works(time, [7, 7]) - 10.0) * is_flagged(time);
    for truth in [&holidays as &dyn Fn(Time) -> f64, &runs] {
        let mut forecaster = Forecaster::load(NOW);
        forecaster.meter(672, truth);
        forecaster.predict_by(24, is_flagged);
        forecaster.assert_foresees(truth, 20.0);
    }
}

#[test]
fn two_odd_days_do_not_make_all_others_holidays() {
    let mut forecaster = Forecaster::load(NOW);
    forecaster.meter(672, |time| {
        house(time) + 7.0 * f64::from([21, 27].contains(&time.day()) && time.hour() == 18)
    });
    forecaster.assert_foresees(|_| 0.5, 1.5);
}

#[test]
fn useless_predictors_do_no_harm() {
    for days in [3, 7, 28] {
        let ratio = |seed: u64| {
            let demand = |time: Time| house(time) + chance(10 * seed, 24, time) + sun(time) / 6.0;
            let useless = |site: &mut Forecaster| {
                site.predict_by(24, |_| 5.0);
                site.predict_by(24, |time| chance(10 * seed + 1, 1, time));
                site.predict_by(24, |time| chance(10 * seed + 2, 24, time));
            };
            error_of("load", days, demand, useless) / error_of("load", days, demand, |_| ())
        };
        let mean = (1..=20).map(ratio).sum::<f64>() / 20.0;
        assert!(mean < 1.02, "after {days} days, the error is {mean} times as large");
    }
}

#[test]
fn one_bad_reading_or_one_stray_charge_does_not_return() {
    // The hours of history, how long ago it began, how long it lasted, and its power.
    for (history, ago, hours, power) in [
        (672, 3 * 24 - 18, 1, 60.0),
        (672, 13 * 24 - 2, 1, 60.0),
        (96, 3 * 24 - 18, 1, 60.0),
        (30, 20, 1, 60.0),
        (672, 1, 1, 60.0),
        (336, 7 * 24 - 18, 5, 7.4),
        (336, 12, 5, 7.4),
    ] {
        let mut forecaster = Forecaster::load(NOW);
        let began = forecaster.now - TimeDelta::hours(ago);
        forecaster.meter(history, |time| {
            if (began..began + TimeDelta::hours(hours)).contains(&time) { power } else { house(time) }
        });
        forecaster.assert_foresees(|_| 0.5, 0.35);
        let errors = forecaster.run().0.remove(0).errors;
        assert!(errors.iter().flatten().all(|error| error.abs() < 1.0), "{ago} hours ago: {errors:.1?}");
    }
}

#[test]
fn a_real_change_is_followed_within_hours_and_learnt_within_days() {
    let after = |hours: i64| {
        let mut forecaster = Forecaster::load(NOW);
        let began = forecaster.now - TimeDelta::hours(hours);
        forecaster.meter(672, |time| house(time) + if time >= began { 4.0 } else { 0.0 });
        forecaster.forecast().0
    };
    for days in [4, 7, 10] {
        let mut forecaster = Forecaster::load(NOW);
        let (began, evening) =
            (forecaster.now - TimeDelta::days(days), |time: Time| f64::from((18..22).contains(&time.hour())));
        forecaster.meter(672, |time| house(time) + 7.0 * evening(time) * f64::from(time >= began));
        forecaster.assert_foresees(|time| 0.5 + 7.0 * evening(time), 1.5);
    }
    assert!(after(3)[0] > 3.5 && after(3)[12] < 1.0, "{:.1?}", after(3));
    for days in [2, 3, 5] {
        let values = after(24 * days);
        assert!((values.iter().sum::<f64>() / 24.0 - 4.5).abs() < 1.5, "{days} days: {values:.1?}");
    }
}

#[test]
fn the_band_holds_most_days_and_the_error_is_measured_on_days_not_yet_seen() {
    let (mut inside, demand) = (0, |time: Time| sun(time) + house(time));
    for day in 0..20 {
        let mut forecaster = Forecaster::load(NOW);
        forecaster.now += TimeDelta::days(day);
        forecaster.meter(672, demand);
        let [low, high] = forecaster.run().0[0].band().unwrap();
        let truth = |step: usize| demand(forecaster.now + TimeDelta::hours(step as i64));
        inside += (0..24).filter(|step| (low[*step]..=high[*step]).contains(&truth(*step))).count();
    }
    assert!((0.65..0.9).contains(&(inside as f64 / 480.0)), "{inside} of 480");

    let mut forecaster = Forecaster::load(NOW);
    forecaster.meter(672, demand);
    let Forecaster { microgrid, now, data, metered } = &forecaster;
    let frame = RunTrigger::WhatIf(*now).frame(microgrid);
    let accuracy = microgrid.accuracy(&microgrid.references[0], &frame, (data, metered)).unwrap();
    // Noise that is even over a range of 0.2 is 0.05 from its mean on average, and 0.067 from another sample.
    assert!(
        (0.045..0.06).contains(&accuracy.error) && (0.058..0.076).contains(&accuracy.yesterday_error),
        "{accuracy:?}"
    );
    assert_eq!(accuracy.hours, 168.0);
}

#[test]
fn wrong_predictors_are_refused_with_their_cure() {
    for (reference, cure) in [
        (json!({"series": "x", "predictors": ["y"]}), "add \"forecast\": true"),
        (json!({"series": "x", "forecast": true, "predictors": ["x"]}), "a name of its own"),
        (json!({"series": "x", "forecast": true, "predictors": "y"}), "give a list"),
        (json!({"series": "x", "forecast": true, "predictors": vec!["y"; 9]}), "limit of 8"),
    ] {
        let site = crate::site(24, json!([{"id": "it", "kind": "load", "demand": reference}]));
        let refusal =
            ducagrid_control::site::Microgrid::read(site, &Default::default()).unwrap_err().to_string();
        assert!(refusal.contains("demand.predictors") && refusal.contains(cure), "{refusal}");
    }
}

#[test]
fn a_run_says_when_it_does_without_a_predictor() {
    let mut forecaster = Forecaster::load(NOW);
    forecaster.meter(672, house);
    forecaster.predict_by(24, house);
    forecaster.predict_by(0, house);
    let warnings = forecaster.forecast().1;
    assert!(warnings.contains("Series 'predictor 1': no upload reaches"), "{warnings}");
}
