//! A stored microgrid with meters alone: its forecasts, its balancing and its savings.

use chrono::{DateTime, Datelike, DurationRound, SecondsFormat, TimeDelta, Timelike, Utc};
use ducagrid_testkit::harness::{Service, eventually};
use serde_json::{Value, json};

use crate::site::{self, PATH};
use crate::{assert_near, number};

const HOUR: TimeDelta = TimeDelta::hours(1);

fn house() -> Value {
    json!({"timezone": "UTC", "horizon": {"step_minutes": 60, "steps": 24}, "agents": [
        {"id": "load", "kind": "load", "demand": {"series": "demand", "forecast": true}},
        {"id": "roof", "kind": "renewable", "available": {"series": "sun", "forecast": true}},
        {"id": "battery", "kind": "storage", "capacity": 10, "initial_energy": 0, "max_charge": 5, "max_discharge": 5},
        {"id": "grid", "kind": "grid", "import_price": {"series": "price", "forecast": true}, "export_price": 0.05,
         "emissions": {"linear": 0.5}},
    ]})
}

fn midnight(days_ago: i64) -> DateTime<Utc> {
    Utc::now().duration_trunc(TimeDelta::days(1)).unwrap() - TimeDelta::days(days_ago)
}

/// Reads the meters at the end of each hour of a day. The load takes 2 kW, the PV gives 5 kW from
/// 10 to 14, and the battery stores 2 kW of that and gives it back from 18 to 22. The load has no meter.
fn meter_day(service: &Service, day: DateTime<Utc>) {
    for hour in 0..24 {
        let (roof, battery) = match hour {
            10..14 => (5, -2),
            18..22 => (0, 2),
            _ => (0, 0),
        };
        let agents = json!({"roof": {"power": roof}, "battery": {"power": battery}, "grid": {"power": 2 - roof - battery}});
        service
            .post(
                &format!("{PATH}/measurements"),
                &json!({"time": day + HOUR * (hour + 1), "agents": agents}),
            )
            .expect(201);
    }
}

fn upload_price(service: &Service, day: DateTime<Utc>, price: f64) {
    let series = json!({"price": {"start": day, "step_minutes": 1440, "values": [price]}});
    service.post(&format!("{PATH}/series"), &series).expect(200);
}

#[test]
fn tiers_count_the_metered_imports_in_savings_and_in_runs() {
    let (service, mut house, day) = (Service::start(&[]), house(), midnight(1));
    house["agents"][3]["tiers"] = json!([
        {"above": 30, "price": 1, "per": "day"},
        {"above": 100, "price": 10, "billing_day": day.day().min(28), "per": "month"},
    ]);
    service.put(PATH, &house).expect(201);
    upload_price(&service, day, 0.0);
    meter_day(&service, day);

    // The site imports 32 kWh, and 40 without the battery.
    let savings = service.get(&format!("{PATH}/savings")).expect(200);
    assert_near(number(&savings["cost"]), 2.0 - 4.0 * 0.05, 1e-9);
    assert_near(number(&savings["baselines"]["idle"]), 10.0 - 12.0 * 0.05, 1e-9);
    site::dispatch(&service, json!({}));
    let outlook = service.get(&format!("{PATH}/outlook")).expect(200);
    let monthly = outlook["tiers"].as_array().unwrap().iter().find(|tier| tier["above"] == 100.0).unwrap();
    assert!(number(&monthly["energy"]) > 32.0 + 24.0 * 25.0, "{outlook}");
}

#[test]
fn each_peak_charge_is_billed_and_carried_within_its_own_window() {
    let (service, mut house, day) = (Service::start(&[]), house(), midnight(1));
    // The billing month must hold both yesterday and today.
    let billing_day = day.day().min(28);
    house["currency"] = json!("kr");
    house["agents"][3]["peak_charges"] = json!([
        {"price": 10, "interval_minutes": 1440, "billing_day": billing_day, "expected_peak": 0},
        {"price": 100, "window": {"series": "alert", "forecast": true}, "billing_day": billing_day, "expected_peak": 0},
    ]);
    service.put(PATH, &house).expect(201);
    upload_price(&service, day, 0.0);
    let alert =
        json!({"alert": {"start": day, "step_minutes": 120, "values": [0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0]}});
    service.post(&format!("{PATH}/series"), &alert).expect(200);
    meter_day(&service, day);

    // The site imports 2 kW for 16 hours. Without the battery it does for 20, and in the alert too.
    let savings = service.get(&format!("{PATH}/savings")).expect(200);
    assert_eq!(savings["currency"], "kr");
    assert_near(number(&savings["cost"]), 10.0 * 32.0 / 24.0 - 4.0 * 0.05, 1e-9);
    assert_near(number(&savings["baselines"]["idle"]), 10.0 * 40.0 / 24.0 + 200.0 - 12.0 * 0.05, 1e-9);
    let run = site::dispatch(&service, json!({}));
    assert_eq!(run["result"]["currency"], "kr");
    let charges = &site::case(&service, &run)["agents"][3]["peak_charges"];
    assert_near(number(&charges[0]["already_reached"]), 32.0 / 24.0, 1e-9);
    assert_near(number(&charges[1]["already_reached"]), 0.0, 1e-9);
    assert_eq!(
        service
            .database
            .value("select m.currency || d.currency from reports.microgrids m, reports.dispatches d"),
        "krkr"
    );
}

#[test]
fn a_site_with_meters_alone_and_a_late_price_feed_gets_a_plan_with_balancing() {
    let service = Service::start(&[]);
    service.put(PATH, &house()).expect(201);
    upload_price(&service, midnight(3), 0.3);
    let failed = service.post(&format!("{PATH}/dispatches"), &json!({})).expect(202);
    assert!(failed["error"].as_str().unwrap().contains("send a 'power' reading of 'load'"), "{failed}");

    [3, 2].into_iter().for_each(|days_ago| meter_day(&service, midnight(days_ago)));
    let run = site::dispatch(&service, json!({}));
    let (result, case) = (&run["result"], site::case(&service, &run));
    assert_eq!((&result["status"], &result["horizon"]["steps"]), (&json!("optimal"), &json!(24)));
    assert!(
        result["warnings"][0].as_str().unwrap().contains("'demand', 'price', 'sun'"),
        "{}",
        result["warnings"]
    );
    let first_hour = site::time(&result["horizon"]["start"]).hour() as usize;
    for step in 0..24 {
        assert_near(number(&case["agents"][0]["demand"][step]), 2.0, 1e-6);
        let sun = if (10..14).contains(&((first_hour + step) % 24)) { 5.0 } else { 0.0 };
        assert_near(number(&case["agents"][1]["available"][step]), sun, 0.1);
        assert_near(number(&case["agents"][3]["import_price"][step]), 0.3, 1e-9);
    }
    let setpoints = site::setpoints(&service);
    let balancing = &setpoints["balancing"][0];
    assert_eq!((&balancing["buses"], &setpoints["limited"]), (&json!(["main"]), &json!([])));
    for side in ["up", "down"] {
        assert_eq!(balancing[side].as_array().unwrap().last(), Some(&json!({"agent": "grid", "to": null})));
    }

    // A plan of the first release has no balancing stored. It is worked out when it is asked for.
    let at = format!("{PATH}/setpoints?at={}", setpoints["from"].as_str().unwrap());
    service.database.sql("update plans set (period_ends, period_powers, period_rules, network_parts, exact_start) = (null, null, null, null, null)");
    service
        .database
        .sql("update dispatch_cases set exact_body = null; update dispatch_results set exact_result = null");
    let old = service.get(&at).expect(200);
    assert_eq!((&old["balancing"], &old["until"]), (&setpoints["balancing"], &setpoints["until"]));
    assert_eq!(old["agents"]["battery"], result["agents"]["battery"]["power"][0]);
    assert_eq!(service.database.value("select count(power) from reports.setpoints"), "96");
}

#[test]
fn savings_are_by_the_meters_and_follow_late_readings_and_prices() {
    let service = Service::start(&[]);
    service.put(PATH, &house()).expect(201);
    let savings = |query: &str| service.get(&format!("{PATH}/savings{query}")).expect(200);
    assert_eq!(savings("")["days"], json!([]));
    meter_day(&service, midnight(3));
    meter_day(&service, midnight(2));
    upload_price(&service, midnight(3), 0.3);

    let day = savings("")["days"].clone();
    assert_eq!(day.as_array().unwrap().len(), 1, "the second day has no prices yet");
    assert_eq!((&day[0]["date"], &day[0]["hours"]), (&json!(midnight(3).date_naive()), &json!(24.0)));
    // In kWh bought and sold: 32 and 4 as metered, 40 and 12 idle, and 30 and 2 by the rule.
    assert_near(number(&day[0]["cost"]), 32.0 * 0.3 - 4.0 * 0.05, 1e-9);
    assert_near(number(&day[0]["baselines"]["idle"]), 40.0 * 0.3 - 12.0 * 0.05, 1e-9);
    assert_near(number(&day[0]["baselines"]["rule"]), 30.0 * 0.3 - 2.0 * 0.05, 1e-9);
    assert_near(number(&day[0]["saving"]), -0.5, 1e-9);
    assert_eq!([&day[0]["emissions"], &day[0]["baseline_emissions"]["idle"]], [16.0, 20.0]);

    // The view catches up by itself.
    upload_price(&service, midnight(2), 0.4);
    let correction = json!({"time": midnight(2) + HOUR, "agents": {"grid": {"power": 7}}});
    service.post(&format!("{PATH}/measurements"), &correction).expect(201);
    let second = 37.0 * 0.4 - 4.0 * 0.05;
    let billed = format!("select from reports.savings where abs(cost - {second}) < 1e-9");
    eventually("the sweep", || service.database.sql(&billed).pop());
    assert_near(number(&savings(&format!("?from={}", midnight(2).date_naive()))["cost"]), second, 1e-9);
    assert_eq!(savings(&format!("?to={}", midnight(2).date_naive()))["days"], day);
    service.get(&format!("{PATH}/savings?from=soon")).expect(400);
    service.get("/v1/microgrids/other/savings").expect(404);
}

#[test]
fn under_the_baselines_a_van_takes_what_it_really_took_as_soon_as_it_may() {
    let service = Service::start(&[]);
    let van = json!({"id": "van", "kind": "flexible_load", "max_power": 5, "windows": [{"from": "22:00", "until": "06:00", "energy": 30}]});
    let grid = json!({"id": "grid", "kind": "grid", "import_price": {"series": "price"}, "peak_charge": {"price": 2, "expected_peak": 0}});
    service
        .put(PATH, &json!({"horizon": {"step_minutes": 60, "steps": 24}, "agents": [van, grid]}))
        .expect(201);
    // Two days of one billing month.
    let first =
        (3..6).map(midnight).find(|day| chrono::Datelike::day(&(*day + TimeDelta::days(1))) > 1).unwrap();
    upload_price(&service, first, 0.4);
    upload_price(&service, first + TimeDelta::days(1), 0.1);
    for hour in 22..30 {
        let reading = json!({"time": first + HOUR * (hour + 1), "agents": {"grid": {"power": if hour >= 26 { 3 } else { 0 }}}});
        service.post(&format!("{PATH}/measurements"), &reading).expect(201);
    }
    let savings = service.get(&format!("{PATH}/savings")).expect(200);
    assert_near(number(&savings["cost"]), 12.0 * 0.1 + 2.0 * 3.0, 1e-9);
    assert_near(number(&savings["baselines"]["rule"]), 10.0 * 0.4 + 2.0 * 0.1 + 2.0 * 5.0, 1e-9);
}

#[test]
fn setpoints_and_the_view_change_where_a_session_ends_within_a_step() {
    let service = Service::start(&[]);
    let mut definition = site::definition();
    let now = Utc::now().duration_trunc(TimeDelta::minutes(1)).unwrap();
    let (from, until) = (now + TimeDelta::minutes(30), now + TimeDelta::minutes(90));
    let car = json!({"id": "car", "kind": "flexible_load", "max_power": 11, "sessions": [{"from": from, "until": until, "energy": 7}]});
    definition["agents"].as_array_mut().unwrap().push(car);
    site::store(&service, PATH, &definition);
    site::dispatch(&service, json!({}));

    for (time, power) in [(from - TimeDelta::minutes(1), 0.0), (from, -7.0), (until, 0.0)] {
        let at = time.to_rfc3339_opts(SecondsFormat::Secs, true);
        let setpoints = service.get(&format!("{PATH}/setpoints?at={at}")).expect(200);
        assert_eq!(setpoints["agents"]["car"], power);
        assert_near(setpoints["agents"].as_object().unwrap().values().map(number).sum(), 0.0, 1e-9);
        let shown = format!(
            "select power from reports.setpoints where agent = 'car' and time <= '{at}' and until > '{at}'"
        );
        assert_eq!(service.database.sql(&shown), [[power.to_string()]]);
    }
    assert_eq!(site::time(&site::setpoints(&service)["until"]), from);
}
