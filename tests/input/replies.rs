//! The JSON replies of price and weather services.

use serde_json::{Value, json};

use crate::support::{FILE_NAME, assert_close, assert_refused, named_column, names, utf16};

const TIMES: [&str; 2] = ["2026-06-15T22:00:00Z", "2026-06-15T23:00:00Z"];
const UNIX: [i64; 2] = [1_781_560_800, 1_781_564_400];

fn read(reply: &Value, name: &str, flags: &str) -> Result<Vec<f64>, ducagrid::case::Refusal> {
    named_column(name, &[reply.to_string().as_bytes()], flags, (TIMES[0], 60, 2))
}

/// Two records, with the values 1.5 and 2.5.
fn records(record: impl Fn(usize, f64) -> Value) -> Value {
    json!([record(0, 1.5), record(1, 2.5)])
}

#[test]
fn values_are_found_in_every_shape_and_at_any_depth() {
    let [first, second] = TIMES;
    let hours = |at: usize, value: f64| json!({"datetime": format!("0{at}:00:00"), "load": value});
    for reply in [
        records(|at, value| json!({"time": TIMES[at], "load": value})),
        records(
            |at, value| json!({"start_timestamp": UNIX[at] * 1000, "end_timestamp": (UNIX[at] + 3600) * 1000, "load": value}),
        ),
        records(
            |at, value| json!({"dt": UNIX[at], "dt_txt": TIMES[at][..19], "main": {"load": value}, "weather": [{"id": 800}]}),
        ),
        records(
            |at, value| json!({"at": TIMES[at], "load": {"value": value * 1e3, "unit": "W"}, "other": 3}),
        ),
        records(
            |at, value| json!({"from": TIMES[at], "mix": [{"fuel": "gas", "share": 9}, {"fuel": "load", "share": value}]}),
        ),
        json!({"data": {"viewer": {"homes": [{"today": [{"startsAt": first, "load": "1.500"}], "tomorrow": [{"startsAt": second, "load": "2.500"}]}]}}}),
        json!({"load": records(|at, value| json!({"time": TIMES[at], "value": value})), "sun": records(|at, _| json!({"time": TIMES[at], "value": 0}))}),
        json!([records(
            |at, value| json!({"entity_id": (at == 0).then_some("load"), "state": value.to_string(), "last_changed": TIMES[at]})
        )]),
        json!({"days": [{"datetime": "2026-06-16", "hours": records(hours)}]}),
        json!([{"name": "sun", "unit": "MW", "data": records(|at, _| json!([TIMES[at], 0]))},
               {"name": "load", "unit": "W", "data": records(|at, value| json!([TIMES[at], value * 1e3]))}]),
        json!({"load": {"today": [[first, 1.5]], "tomorrow": [[second, 2.5]]}, "sun": {"today": [[first, 0]], "tomorrow": [[second, 0]]}}),
        json!({"about": {"unit": "W"}, "list": records(|at, value| json!({"date": TIMES[at], "load": value * 1e3}))}),
        json!({"list": records(|at, value| json!({"at": TIMES[at], "load": value * 1e3, "sun": 0})), "meta": {"load": {"units": "W"}, "sun": {"units": "%"}}}),
        json!({"data": records(|at, value| json!([7, TIMES[at], value])), "meta": ["id", "time", "load"]}),
        json!({"now": {"at": first, "load": 9}, "list": records(|at, value| json!({"at": TIMES[at], "load": value, "tax": 0}))}),
        json!({"unix_seconds": UNIX, "load": [1500, 2500], "unit": "W"}),
        json!({"unix_seconds": UNIX, "types": [{"name": "sun", "data": [0, null]}, {"name": "load", "data": [1.5, 2.5]}]}),
        json!({"utc_offset_seconds": 0, "hourly_units": {"load": "W"}, "hourly": {"time": [first[..16], second[..16]], "load": [1500, 2500]}}),
        json!({"result": {"load": {"2026-06-15 23:00": 1.5, "2026-06-16 00:00": 2.5}}, "info": {"timezone": "Europe/London"}}),
        json!({first: {"load": 1.5}, second: {"load": 2.5}}),
        json!({"load": {(UNIX[0] * 1000).to_string(): 1.5, (UNIX[1] * 1000).to_string(): 2.5}}),
        json!({"load": {"2026-06-16": {"00:00": 1.5, "01:00": 2.5}}}),
        json!({"load": {"2026-06-16": (0..24).map(|hour| 1.5 + f64::from(hour)).collect::<Vec<_>>()}}),
        json!({"load": records(|at, value| json!([UNIX[at] * 1000, value]))}),
        json!({"columns": ["time", "sun", "load"], "values": records(|at, value| json!([TIMES[at], 0, value]))}),
    ] {
        assert_close(read(&reply, "load", ""), &[1.5, 2.5], &reply.to_string());
        let pretty = utf16(&serde_json::to_string_pretty(&reply).unwrap(), u16::to_be_bytes);
        assert_close(
            named_column("load", &[&pretty], "", (TIMES[0], 60, 2)),
            &[1.5, 2.5],
            &reply.to_string(),
        );
    }
    assert_eq!(names(json!({first: 1, second: 2}).to_string(), ""), [FILE_NAME]);
}

#[test]
fn a_name_that_two_lists_have_needs_its_list() {
    let reply = json!({"hourly": {"time": TIMES, "load": [1.5, 2.5], "sun": [0, 0]}, "daily": {"time": ["2026-06-16", "2026-06-17"], "load": [7, 8]}});
    assert_eq!(names(reply.to_string(), ""), ["hourly/load", "sun", "daily/load"]);
    assert_refused(read(&reply, "load", ""), &["list 'hourly'", "--sheet"]);
    for (name, flags) in [("hourly/load", ""), ("hourly.load", ""), ("load", "--sheet hourly")] {
        assert_close(read(&reply, name, flags), &[1.5, 2.5], name);
    }
}

#[test]
fn a_reply_without_times_is_refused_with_what_it_says() {
    assert_refused(
        read(&json!({"error": true, "reason": "No such area"}), "load", ""),
        &["no times", "'No such area'"],
    );
    assert_refused(read(&json!({"data": []}), "load", ""), &["no times"]);
    assert_refused(
        read(&json!({"load": {"start": TIMES[0], "values": [1]}}), "load", ""),
        &["load.step_minutes"],
    );
    let mistyped = records(
        |at, value| json!({"time": TIMES[at], "load": if at == 1 { json!("much") } else { json!(value) }}),
    );
    assert_refused(read(&mistyped, "load", ""), &["record 2", "'much' is not a number"]);
}

#[test]
fn a_unix_time_stays_one_where_it_also_spells_a_date() {
    let reply = json!({"unix_seconds": [2_000_007_000, 2_000_010_600], "load": [1, 2]}).to_string();
    for file in [reply.as_str(), "time,load\n2000007000,1\n2000010600,2\n"] {
        assert_close(
            named_column("load", &[file.as_bytes()], "", ("2033-05-18T05:30:00Z", 60, 2)),
            &[1.0, 2.0],
            file,
        );
    }
}
