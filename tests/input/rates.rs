//! `ducagrid tariff`, on made-up rates in the database's form.

use chrono::{Datelike, NaiveDate, TimeDelta, Timelike};
use ducagrid::case::Format;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::support::{read, run};

fn schedule(mut period: impl FnMut(usize, usize) -> usize) -> Value {
    (1..=12).map(|month| (0..24).map(|hour| period(month, hour)).collect::<Value>()).collect()
}

/// Dear summer afternoons on weekdays, with a demand charge on those and one on all hours.
fn rate() -> Value {
    let afternoons =
        schedule(|month, hour| usize::from((6..=9).contains(&month) && (12..18).contains(&hour)));
    json!({
        "label": "a1", "name": "Made-up rate", "fixedchargefirstmeter": 30, "fixedchargeunits": "$/month",
        "energyratestructure": [[{"rate": 0.1, "adj": 0.02, "unit": "kWh"}], [{"rate": 0.2, "adj": 0.1, "sell": 0.05}]],
        "energyweekdayschedule": afternoons, "energyweekendschedule": schedule(|_, _| 0),
        "demandratestructure": [[{"rate": 0}], [{"rate": 15, "adj": 0.5}]],
        "demandweekdayschedule": afternoons, "demandweekendschedule": schedule(|_, _| 0),
        "flatdemandstructure": [[{"rate": 8}]], "flatdemandmonths": vec![0; 12], "demandwindow": 30,
    })
}

fn with(changes: Value) -> Value {
    let mut rate = rate();
    rate.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    rate
}

/// The agent and the remarks.
#[track_caller]
fn import(file: &Value, flags: &str) -> (Value, String) {
    let (status, out, remarks) = run(&format!("tariff -{flags}"), file.to_string());
    assert_eq!(status, 0, "{remarks}");
    (serde_json::from_str(&out).unwrap(), remarks)
}

#[test]
fn a_rate_becomes_an_agent_with_few_periods_and_names_what_it_leaves_out() {
    let afternoons = |default: f64, value: f64| {
        let plain = |value: f64| serde_json::from_str::<Value>(&value.to_string()).unwrap();
        let days = ["mon", "tue", "wed", "thu", "fri"];
        let period = json!({"months": [6, 7, 8, 9], "days": days, "from": "12:00", "until": "18:00", "value": plain(value)});
        json!({"default": plain(default), "periods": [period]})
    };
    let expected = json!({
        "id": "grid", "kind": "grid", "import_price": afternoons(0.12, 0.3), "export_price": afternoons(0.0, 0.05),
        "peak_charges": [{"name": "all hours", "price": 8, "interval_minutes": 30},
                         {"name": "period 2, Jun-Sep", "price": 15.5, "interval_minutes": 30, "window": afternoons(0.0, 1.0)}],
    });
    let rate = with(json!({"newfangledcharge": 3, "mincharge": 0}));
    for (file, flags) in [
        (rate.clone(), ""),
        (json!({"items": [rate]}), ""),
        (json!({"items": [{"label": "b"}, rate]}), " --rate a1"),
    ] {
        let (agent, remarks) = import(&file, flags);
        assert_eq!(agent, expected);
        assert!(
            remarks.contains("a fixed charge of 30 $/month") && remarks.contains("newfangledcharge"),
            "{remarks}"
        );
        assert!(!remarks.contains("mincharge"), "{remarks}");
    }
}

#[test]
fn merged_periods_give_each_hour_of_a_year_its_own_price() {
    for seed in 0..12 {
        let mut dice = ChaCha8Rng::seed_from_u64(seed);
        // Few seasons and long periods give much to merge. The first seeds have one kind of day.
        let mut day = || (0..6).flat_map(|_| [dice.random_range(0..3); 4]).collect::<Vec<usize>>();
        let days: Vec<_> = (0..1 + seed as usize / 3).map(|_| day()).collect();
        let [weekdays, weekends] = [0, 1]
            .map(|kind| schedule(|month, hour| days[(month / 4 + kind * (month % 2)) % days.len()][hour]));
        let rate = json!({"energyratestructure": [[{"rate": 0}], [{"rate": 1}], [{"rate": 2}]],
                          "energyweekdayschedule": weekdays, "energyweekendschedule": weekends});
        let horizon = json!({"start": "2026-01-01T00:00:00Z", "step_minutes": 60, "steps": 8760});
        let case =
            read(json!({"horizon": horizon, "agents": [import(&rate, "").0]}).to_string(), Format::Json)
                .unwrap();
        let prices = &case["agents"][0]["import_price"];
        for step in 0..8760 {
            let time = NaiveDate::from_ymd_opt(2026, 1, 1).unwrap().and_hms_opt(0, 0, 0).unwrap()
                + TimeDelta::hours(step);
            let rates = if time.weekday().number_from_monday() > 5 { &weekends } else { &weekdays };
            let expected = rates[time.month0() as usize][time.hour() as usize].as_f64();
            assert_eq!(prices.as_f64().or(prices[step as usize].as_f64()), expected, "seed {seed}, {time}");
        }
    }
}

#[test]
fn a_look_back_becomes_a_ratchet_on_the_flat_charges() {
    let ratchets = |changes: Value| {
        let charges = import(&with(changes), "").0["peak_charges"].clone();
        charges.as_array().unwrap().iter().map(|charge| charge["ratchet"].clone()).collect::<Value>()
    };
    assert_eq!(
        ratchets(json!({"lookbackPercent": 0.8, "lookbackRange": 11})),
        json!([{"share": 0.8, "months": 11}, null])
    );
    let july: Vec<bool> = (1..=12).map(|month| month == 7).collect();
    let window = json!({"default": 0, "periods": [{"months": [7], "value": 1}]});
    assert_eq!(
        ratchets(json!({"lookbackpercent": 0.5, "lookbackrange": 0, "lookbackmonths": july})),
        json!([{"share": 0.5, "months": 12, "window": window}, null])
    );
    let seasons = json!({"lookbackpercent": 0.5, "lookbackrange": 6, "flatdemandstructure": [[{"rate": 8}], [{"rate": 9}]],
                         "flatdemandmonths": [0, 0, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0]});
    let all_year = json!({"share": 0.5, "months": 6, "window": 1});
    assert_eq!(ratchets(seasons), json!([all_year, all_year, null]));
}

#[test]
fn energy_and_demand_tiers_are_imported_and_picked_apart() {
    let tiered = with(json!({
        "energyratestructure": [[{"rate": 0.1, "max": 900}, {"rate": 0.15}], [{"rate": 0.3, "max": 900}, {"rate": 0.35}]],
        "flatdemandstructure": [[{"rate": 8, "max": 100}, {"rate": 6}]],
    }));
    let (energy_tiers, demand_tiers) =
        (json!([{"above": 900, "price": 0.05, "per": "month"}]), json!([{"above": 100, "price": -2}]));
    for (flags, expected) in [
        ("", json!([0.1, energy_tiers, 8, demand_tiers])),
        (" --tier 2", json!([0.15, null, 8, demand_tiers])),
        (" --demand-tier 2", json!([0.1, energy_tiers, 6, null])),
    ] {
        let (agent, remarks) = import(&tiered, flags);
        let charge = &agent["peak_charges"][0];
        assert_eq!(
            json!([agent["import_price"]["default"], agent["tiers"], charge["price"], charge["tiers"]]),
            expected
        );
        assert_eq!(remarks.contains("its other tiers"), !flags.is_empty(), "{remarks}");
    }
    let per_kw = with(
        json!({"energyratestructure": [[{"rate": 0.1, "max": 300, "unit": "kWh/kW"}, {"rate": 0.05}], [{"rate": 0.3}]]}),
    );
    let endless = with(json!({"flatdemandstructure": [[{"rate": 8}, {"rate": 6}]]}));
    for (rate, flags, words) in
        [(&tiered, " --tier 3", "from 1 to 2"), (&per_kw, "", "--tier N"), (&endless, "", "[0][0].max")]
    {
        let (status, out, errors) = run(&format!("tariff -{flags}"), rate.to_string());
        assert!(status == 2 && out.is_empty() && errors.contains(words), "{errors}");
    }
}

#[test]
fn tiers_keep_their_seasons_and_their_own_units() {
    let summer = schedule(|month, _| usize::from((6..=9).contains(&month)));
    let daily = |max: u32| json!([{"rate": 0.1, "max": max, "unit": "kWh daily"}, {"rate": 0.2}]);
    let (agent, _) = import(
        &with(json!({
            "energyratestructure": [daily(10), daily(16)], "energyweekdayschedule": summer, "energyweekendschedule": summer,
            "flatdemandstructure": [[{"rate": 7.457, "max": 100, "unit": "hp"}, {"rate": 14.914}]],
        })),
        "",
    );
    let in_summer = json!({"default": 0, "periods": [{"months": [6, 7, 8, 9], "value": 1}]});
    assert_eq!(agent["tiers"][0]["above"], 10);
    assert_eq!(agent["tiers"][1], json!({"above": 16, "price": 0.1, "per": "day", "window": in_summer}));
    let charge = &agent["peak_charges"][0];
    assert_eq!(json!([charge["price"], charge["tiers"]]), json!([10, [{"above": 74.57, "price": 10}]]));
}

#[test]
fn a_rate_that_has_ended_says_so() {
    for (end, has_ended) in
        [(json!(1420070400), true), (json!("2015-01-01T00:00:00Z"), true), (json!(99e9), false)]
    {
        let (_, remarks) = import(&with(json!({"enddate": end})), "");
        assert_eq!(remarks.contains("ended on 2015-01-01"), has_ended, "{remarks}");
        assert_eq!(remarks.contains("ended"), has_ended, "{remarks}");
    }
}

#[test]
fn faults_are_named_with_their_cure() {
    for (file, words) in [
        (json!({"items": []}), "has no rate"),
        (json!({"items": [rate(), rate()]}), "--rate LABEL"),
        (json!({"error": {"message": "API key missing"}}), "API key missing"),
        (json!({"name": "only a summary"}), "detail=full"),
        (with(json!({"energyweekendschedule": null})), "energyweekendschedule: this is missing"),
        (with(json!({"flatdemandmonths": vec![1; 12]})), "flatdemandmonths[0]"),
        (with(json!({"flatdemandstructure": [[{"rate": "8"}]]})), "flatdemandstructure[0][0].rate"),
        (with(json!({"demandwindow": 7.5})), "demandwindow"),
    ] {
        let (status, out, errors) = run("tariff -", file.to_string());
        assert!(status == 2 && out.is_empty() && errors.contains(words), "{errors} lacks {words}");
    }
}
