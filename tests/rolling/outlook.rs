//! What runs carry past their horizon: peaks, ratchets, tiers, budgets, lasting storage and vehicles yet to come.

use serde_json::{Value, json};

use crate::replay::{Replay, from_day, site};
use crate::{assert_near, number};

const JUNE: &str = "--until 2026-07-01";
const HOURS: usize = 40 * 24;

fn hourly(value: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    (0..HOURS).map(|step| value(step / 24, step % 24)).collect()
}

/// A load, a generator whose energy costs `fuel`, and a grid connection at 0.1 with more `fields`.
fn with_generator(fuel: f64, mut fields: Value) -> Value {
    (fields["id"], fields["kind"], fields["import_price"]) = (json!("grid"), json!("grid"), json!(0.1));
    let engine = json!({"id": "engine", "kind": "generator", "max_power": 200, "cost": {"linear": fuel}, "emissions": {"linear": 0.1}});
    site(24, json!([{"id": "load", "kind": "load", "demand": {"series": "demand"}}, engine, fields]))
}

#[test]
fn a_generator_shaves_a_rare_peak_and_never_the_base_load() {
    let demand = hourly(|day, hour| if day % 7 == 2 && hour == 12 { 180.0 } else { 100.0 });
    // A stated peak that is too low must not start it either.
    for (charge, flags) in [
        (json!({"price": 20}), ""),
        (json!({"price": 20}), "--unknown demand"),
        (json!({"price": 20, "expected_peak": 50}), ""),
    ] {
        let is_stated = !charge["expected_peak"].is_null();
        let site = with_generator(0.35, json!({"peak_charge": charge}));
        let report = Replay::new(&site, &[("demand", &demand)], &format!("{JUNE} {flags}")).report();
        let best = 720.0 * 100.0 * 0.1 + 2000.0 + 4.0 * 80.0 * 0.35;
        assert_near(number(&report["cost"]), best, 0.002 * best);
        assert!(is_stated || number(&report["share_beyond_rule"]) > 0.98, "{report}");
    }
}

#[test]
fn a_ratchet_is_shaved_for_the_months_that_it_would_raise() {
    // Shaving the afternoons costs 45 for a kW, which only the later months repay.
    let demand = hourly(|_, hour| if (12..18).contains(&hour) { 180.0 } else { 100.0 });
    let peak = |last_june: f64, others: f64| {
        let month = |back: i32| format!("{}-{:02}", 2026 - i32::from(back > 5), (17 - back) % 12 + 1);
        let past = (1..=12)
            .map(|back| json!({"month": month(back), "peak": if back == 12 { last_june } else { others }}));
        let charge = json!({"price": 10, "ratchet": {"share": 0.8, "months": 11, "past_peaks": past.collect::<Value>()}});
        let site = with_generator(0.35, json!({"peak_charge": charge}));
        number(&Replay::new(&site, &[("demand", &demand)], JUNE).report()["peak"])
    };
    assert_near(peak(180.0, 100.0), 125.0, 0.1);
    // A site that has grown, or has no seasons, will have that peak again.
    assert_near(peak(100.0, 100.0), 180.0, 0.1);
}

#[test]
fn tiers_are_billed_by_day_and_by_month_and_the_allowance_goes_where_it_saves_most() {
    let demand = hourly(|day, _| if day < 15 { 50.0 } else { 300.0 });
    let tiers = json!([{"above": 40_000, "price": 0.4, "already_used": 2000}, {"above": 1800, "price": 0.01, "per": "day"}]);
    let replay = Replay::new(&with_generator(0.3, json!({"tiers": tiers})), &[("demand", &demand)], JUNE);
    let report = replay.report();
    // The last 15 days need 36,000 kWh that the generator cannot give, so the first may take only 2,000.
    let bill = &report["months"]["2026-06"];
    assert_near(number(&bill["imported_energy"]), 38_000.0, 20.0);
    assert_near(number(&report["cost"]), 3800.0 + 88_000.0 * 0.3 + 15.0 * 6.0, 10.0);
    let by_rule = &bill["baselines"]["rule"]["tiers"];
    assert_eq!([0, 1].map(|tier| number(&by_rule[tier]["energy"]).round()), [88_000.0, 15.0 * 5400.0]);
    assert_near(number(&report["baselines"]["rule"]), 12_600.0 + 35_200.0 + 810.0, 1e-6);
}

#[test]
fn a_declining_block_is_reached_although_no_single_day_gains_by_it() {
    let site = with_generator(0.09, json!({"tiers": [{"above": 10_000, "price": -0.05}]}));
    let report = Replay::new(&site, &[("demand", &hourly(|_, _| 100.0))], JUNE).report();
    assert_near(number(&report["cost"]), 1000.0 + 62_000.0 * 0.05, 1.0);
}

#[test]
fn a_months_emission_budget_is_kept_for_the_days_that_need_it() {
    let mut site = with_generator(0.3, json!({"emissions": {"linear": 0.5}}));
    site["emission_cap"] =
        json!({"budgets": [{"from": "2026-06-01T00:00", "until": "2026-07-01T00:00", "total": 23_000}]});
    let demand = hourly(|day, _| if day < 20 { 50.0 } else { 320.0 });
    let report = Replay::new(&site, &[("demand", &demand)], JUNE).report();
    // The last ten days emit 19,200 kg at least, and the first twenty 2,400.
    assert_eq!(report["runs"]["problems"], json!([]));
    assert_near(number(&report["emissions"]), 23_000.0, 20.0);
}

#[test]
fn storage_that_lasts_for_days_fills_at_the_weekend() {
    let price = json!({"default": 0.3, "periods": [{"days": ["sat", "sun"], "value": 0.05}]});
    let store = json!({"id": "store", "kind": "storage", "capacity": 1200, "initial_energy": 1200, "max_charge": 40, "max_discharge": 10});
    let load = json!({"id": "load", "kind": "load", "demand": {"series": "demand"}});
    let site = site(24, json!([load, store, {"id": "grid", "kind": "grid", "import_price": price}]));
    let report = Replay::new(&site, &[("demand", &hourly(|_, _| 10.0))], "--until 2026-06-29").report();
    assert_near(number(&report["cost"]), 28.0 * 240.0 * 0.05, 1.0);
}

#[test]
fn lasting_storage_is_not_kept_for_the_cheap_first_days_of_a_later_month() {
    let store = json!({"id": "store", "kind": "storage", "capacity": 8000, "initial_energy": 8000, "max_charge": 100,
                       "max_discharge": 100, "charge_efficiency": 0.8, "discharge_efficiency": 0.8});
    let mut site = with_generator(9.0, json!({"tiers": [{"above": 30_000, "price": 0.3}]}));
    site["agents"].as_array_mut().unwrap().push(store);
    let report = Replay::new(&site, &[("demand", &hourly(|_, _| 100.0))], JUNE).report();
    // Every month ends in the tier, so each cycle would only lose energy.
    assert_near(number(&report["cost"]), number(&report["baselines"]["idle"]), 5.0);
}

#[test]
fn one_odd_hour_or_session_of_last_month_does_not_free_a_peak() {
    let demand = hourly(|day, hour| if (day, hour) == (27, 12) { 600.0 } else { 100.0 });
    let session = json!({"from": "2026-06-29T10:00", "until": "2026-06-29T14:00", "energy": 1600});
    let price = json!({"default": 0.2, "periods": [{"from": "00:00", "until": "04:00", "value": 0.15}]});
    let site = site(
        24,
        json!([
            {"id": "load", "kind": "load", "demand": {"series": "demand"}},
            {"id": "bus", "kind": "flexible_load", "max_power": 450, "sessions": [session]},
            {"id": "battery", "kind": "storage", "capacity": 600, "initial_energy": 100, "max_charge": 200, "max_discharge": 200},
            {"id": "grid", "kind": "grid", "import_price": price, "peak_charge": {"price": 15}},
        ]),
    );
    let report = Replay::new(&site, &[("demand", &demand)], "--from 2026-07-01 --unknown demand").report();
    assert!(number(&report["peak"]) < 125.0, "{}", report["peak"]);
}

#[test]
fn a_window_that_is_uploaded_only_for_days_is_repeated() {
    let site = with_generator(0.35, json!({"peak_charge": {"price": 20, "window": {"series": "window"}}}));
    let window = hourly(|_, hour| f64::from((8..20).contains(&hour)));
    let replay = Replay::new(
        &site,
        &[("demand", &hourly(|_, _| 100.0)), ("window", &window[..72])],
        "--until 2026-06-03",
    );
    assert!(replay.schedule()["engine"].iter().all(|power| *power < 0.01));
}

/// On working days, one van comes at 06:00 for ten hours. Another comes at 11:20 for a while, and needs `late` of its 40 kWh.
fn depot(late: impl Fn(u32) -> f64, fields: Value) -> Value {
    let charger = |id: &str, [from, until]: [&str; 2], energy: &dyn Fn(u32) -> f64| {
        let days = (1..=30).filter(|day| (day - 1) % 7 < 5);
        let session = |day| json!({"from": format!("2026-06-{day:02}T{from}"), "until": format!("2026-06-{day:02}T{until}"), "energy": energy(day)});
        json!({"id": id, "kind": "flexible_load", "max_power": 11, "shortfall_cost": 2, "sessions": days.map(session).collect::<Value>()})
    };
    let mut grid = fields;
    (grid["id"], grid["kind"], grid["import_price"]) =
        (json!("grid"), json!("grid"), json!({"series": "price"}));
    site(
        24,
        json!([
            charger("early", ["06:00", "16:00"], &|_| 50.0),
            charger("late", ["11:20", "15:20"], &|day| 40.0 * late(day)),
            grid
        ]),
    )
}

fn replay_depot(site: &Value) -> Replay {
    Replay::new(
        site,
        &[("price", &hourly(|_, _| 0.1))],
        &format!("{} {JUNE} --unknown-sessions", from_day(14)),
    )
}

#[test]
fn a_depot_leaves_room_for_the_van_that_has_not_come_yet() {
    // Spreading the first van's charge evenly would give a peak of 15 kW.
    for fields in [json!({"peak_charge": {"price": 5}}), json!({"import_limit": 11})] {
        let report = replay_depot(&depot(|_| 1.0, fields)).report();
        assert!(number(&report["peak"]) < 11.01 && number(&report["shortfall_energy"]) < 0.1, "{report}");
    }
}

#[test]
fn a_new_depot_charges_its_first_vans() {
    // No single day's vans are worth this charge.
    let site = depot(|_| 1.0, json!({"peak_charge": {"price": 50}}));
    let report =
        Replay::new(&site, &[("price", &hourly(|_, _| 0.1))], &format!("{JUNE} --unknown-sessions")).report();
    assert!(number(&report["shortfall_energy"]) < 10.0, "{}", report["shortfall_energy"]);
}

#[test]
fn no_run_sees_a_later_arrival() {
    let charge = || json!({"peak_charge": {"price": 5}});
    let [usual, changed] = [1.0, 0.2]
        .map(|share| replay_depot(&depot(|day| if day < 17 { 1.0 } else { share }, charge())).schedule());
    let arrival = 2 * 24 + 11;
    for column in ["early", "late", "grid"] {
        assert_eq!(usual[column][..arrival], changed[column][..arrival]);
    }
    assert!(usual["late"][arrival] < changed["late"][arrival] - 1.0, "a run is made as the van arrives");
}

#[cfg(feature = "service")]
#[test]
fn the_service_keeps_one_outlook_for_each_revision_and_shows_its_aims() {
    use crate::site::{self, PATH};

    let service = ducagrid_testkit::harness::Service::start(&[]);
    let mut definition = with_generator(
        0.35,
        json!({"peak_charge": {"price": 5}, "tiers": [{"above": 9000, "price": 0.01, "per": "day"}]}),
    );
    // The month has weeks to go.
    let today = chrono::Utc::now().date_naive();
    definition["agents"][2]["peak_charge"]["billing_day"] = chrono::Datelike::day(&today).min(28).into();
    let outlook = || service.get(&format!("{PATH}/outlook")).expect(200);
    for demand in [100.0, 150.0] {
        definition["agents"][0]["demand"] = demand.into();
        assert!(service.put(PATH, &definition).status < 300);
        assert_eq!((&outlook()["made_at"], &outlook()["peaks"]), (&Value::Null, &json!([])));

        site::dispatch(&service, json!({}));
        assert_near(number(&site::setpoints(&service)["agents"]["engine"]), 0.0, 1e-3);
        let aims = outlook();
        assert_near(number(&aims["peaks"][0]["peak"]), demand, 0.1);
        assert_near(number(&aims["tiers"][1]["energy"]), 24.0 * demand, 1.0);
        site::dispatch(&service, json!({}));
        assert_eq!(outlook(), aims);
    }

    // A corrected upload counts at once.
    definition["agents"][0]["demand"] = json!({"series": "demand"});
    service.put(PATH, &definition).expect(200);
    for demand in [900.0, 160.0] {
        let upload =
            json!({"start": format!("{today}T00:00:00Z"), "step_minutes": 1440, "values": vec![demand; 40]});
        service.post(&format!("{PATH}/series"), &json!({"demand": upload})).expect(200);
        site::dispatch(&service, json!({}));
        assert_near(number(&outlook()["tiers"][1]["energy"]), 24.0 * demand, 10.0);
    }
    service.get("/v1/microgrids/nowhere/outlook").expect(404);
}
