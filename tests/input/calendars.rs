//! Series that are given by the local clock and calendar.

use ducagrid::case::{Format, Refusal};
use serde_json::{Value, json};

use crate::support::{assert_refused, read};

/// The value of a calendar in each step of a case in Berlin.
fn by_step(periods: Value, (start, minutes, steps): (&str, u32, usize)) -> Result<Vec<f64>, Refusal> {
    let case = json!({
        "timezone": "Europe/Berlin",
        "horizon": {"start": start, "step_minutes": minutes, "steps": steps},
        "agents": [{"id": "hall", "kind": "load", "demand": {"default": 1, "periods": periods}}],
    });
    let demand = &read(case.to_string(), Format::Json)?["agents"][0]["demand"];
    Ok((0..steps).map(|step| demand.as_f64().or(demand[step].as_f64()).unwrap()).collect())
}

#[test]
fn a_step_takes_the_mean_of_the_first_periods_that_hold() {
    let periods = json!([{"from": "06:45", "until": "08:00", "value": 5}, {"from": "07:00", "until": "09:30", "value": 3}]);
    assert_eq!(by_step(periods, ("2026-06-01T06:00", 60, 5)).unwrap(), [2.0, 5.0, 3.0, 2.0, 1.0]);
}

#[test]
fn hours_past_midnight_belong_to_the_day_on_which_the_period_opens() {
    // From Sunday, 31 May, to the Tuesday after it.
    let days = ("2026-05-31T00:00", 360, 12);
    for condition in [
        json!({"days": ["sun"]}),
        json!({"dates": ["2026-05-31"]}),
        json!({"months": [5], "days": ["sun", "mon"]}),
    ] {
        let mut period = condition.clone();
        (period["from"], period["until"], period["value"]) = (json!("18:00"), json!("06:00"), json!(7));
        let expected = [1.0, 1.0, 1.0, 7.0, 7.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
        assert_eq!(by_step(json!([period]), days).unwrap(), expected, "{condition}");
    }
}

#[test]
fn periods_follow_the_clock_through_both_of_its_changes() {
    let periods = || json!([{"from": "02:30", "until": "04:00", "value": 3}]);
    assert_eq!(by_step(periods(), ("2026-03-29T01:00", 60, 3)).unwrap(), [1.0, 3.0, 1.0]);
    assert_eq!(by_step(periods(), ("2026-10-25T01:00", 60, 5)).unwrap(), [1.0, 2.0, 2.0, 3.0, 1.0]);
}

#[test]
fn an_offset_may_be_any_series() {
    let spot = json!({"start": "2026-06-01T06:00:00Z", "step_minutes": 60, "values": [10, 20]});
    let fee = json!({"default": 1, "periods": [{"from": "07:00", "until": "08:00", "value": 3}]});
    for (offset, sum) in [
        (fee, [6.0, 13.0]),
        (json!([2, 4]), [7.0, 14.0]),
        (json!({"series": "spot", "offset": 1}), [16.0, 31.0]),
    ] {
        let case = json!({
            "horizon": {"start": spot["start"], "step_minutes": 60, "steps": 2}, "series": {"spot": spot},
            "agents": [{"id": "tie", "kind": "grid", "import_price": {"series": "spot", "scale": 0.5, "offset": offset}}],
        });
        assert_eq!(read(case.to_string(), Format::Json).unwrap()["agents"][0]["import_price"], json!(sum));
    }
}

#[test]
fn mistakes_are_named_with_their_cure() {
    for (period, words) in [
        (json!({"from": "7pm", "value": 1}), ["periods[0].from", "write it as 17:00"]),
        (json!({"to": "07:00", "value": 1}), ["periods[0].to", "'until'"]),
        (json!({"days": [], "value": 1}), ["periods[0].days", "leave it out"]),
        (json!({"months": [13], "value": 1}), ["periods[0].months[0]", "1 to 12"]),
        (json!({"dates": ["2026-02-30"], "value": 1}), ["periods[0].dates[0]", "2026-02-30"]),
    ] {
        assert_refused(by_step(json!([period]), ("2026-06-01T06:00", 60, 2)), &words);
    }
}
