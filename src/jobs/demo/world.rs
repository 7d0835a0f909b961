//! The demo's made-up weather, demand and prices, as forecast and as they turn out. Each is a function
//! of time alone, so every process and every restart sees the same world.

use std::f64::consts::{PI, TAU};

use chrono::TimeDelta;

use ducagrid_control::site::SiteData;
use ducagrid_control::time::Time;
use ducagrid_model::{Interval, TimedSeries};

const STEP_MINUTES: u32 = 15;

/// Hours since 1970.
fn hours(time: Time) -> f64 {
    time.timestamp() as f64 / 3600.0
}

/// Wanders between −1 and 1, over about `period` hours.
fn drift(hours: f64, period: f64) -> f64 {
    0.6 * (TAU * hours / period).sin() + 0.4 * (TAU * hours / (0.383 * period) + 1.0).sin()
}

/// 1 at the hour `peak` of each day, and next to nothing a few `width` away.
fn bump(hours: f64, peak: f64, width: f64) -> f64 {
    let distance = (hours - peak + 12.0).rem_euclid(24.0) - 12.0;
    (-(distance / width).powi(2)).exp()
}

fn sun(t: f64) -> f64 {
    let height = (PI * ((t.rem_euclid(24.0) - 6.5) / 12.0).clamp(0.0, 1.0)).sin();
    height.powf(1.5) * (0.76 + 0.16 * drift(t, 79.0) + 0.07 * drift(t, 2.3))
}

fn wind(t: f64) -> f64 {
    0.42 + 0.24 * drift(t, 31.0) + 0.08 * drift(t, 3.7)
}

fn homes(t: f64) -> f64 {
    (70.0 + 55.0 * bump(t, 8.0, 1.6) + 25.0 * bump(t, 13.0, 2.5) + 135.0 * bump(t, 19.5, 2.2))
        * (1.0 + 0.04 * drift(t, 1.9))
}

fn cold_store(t: f64) -> f64 {
    48.0 + 32.0 * bump(t, 14.0, 4.0) + 5.0 * drift(t, 2.9)
}

/// Money per MWh, set for each hour.
fn price(t: f64) -> f64 {
    let t = t.floor() + 0.5;
    62.0 + 55.0 * bump(t, 8.5, 1.8) + 125.0 * bump(t, 19.5, 2.1) - 45.0 * sun(t) - 15.0 * bump(t, 3.5, 2.0)
        + 12.0 * drift(t, 53.0)
}

/// Grams per kWh.
fn grid_carbon(t: f64) -> f64 {
    290.0 + 70.0 * bump(t, 20.0, 3.0) - 110.0 * sun(t)
}

/// Each series for `length` from `start`, which begins a quarter-hour.
pub(super) fn forecasts(start: Time, length: TimeDelta) -> [(&'static str, TimedSeries); 6] {
    let series = |value: fn(f64) -> f64| {
        let middles = (0..length.num_minutes() / i64::from(STEP_MINUTES))
            .map(|step| hours(start) + (step as f64 + 0.5) / 4.0);
        TimedSeries::regular(start, STEP_MINUTES, middles.map(|t| (value(t) * 1e3).round() / 1e3))
    };
    [
        ("sun", series(sun)),
        ("wind", series(wind)),
        ("homes", series(homes)),
        ("cold_store", series(cold_store)),
        ("price", series(price)),
        ("grid_carbon", series(grid_carbon)),
    ]
}

/// Turns the forecasts in `data` into what really happens in `from..until`. Each errs for hours at a
/// time, and also flickers.
pub(super) fn make_true(data: &mut SiteData, from: Time, until: Time) {
    let t = hours(from);
    for (name, size, period) in
        [("sun", 0.2, 9.1), ("wind", 0.2, 13.7), ("homes", 0.08, 11.3), ("cold_store", 0.06, 7.9)]
    {
        let Some(series) = data.plain(name) else { continue };
        let Ok(forecast) = series.mean(from, until) else { continue };
        let value = forecast * (1.0 + size * (drift(t, period) + 0.5 * drift(t, period / 17.0)));
        data.insert(name.into(), TimedSeries::new([Interval { start: from, end: until, value }]));
    }
}
