//! The layouts of meters and markets: numbered periods, a day in each row, ends, typical years and stated zones.

use chrono::{DateTime, TimeDelta, Timelike, Utc};
use chrono_tz::{Europe::Berlin, Tz};
use serde_json::json;

use crate::support::{
    FILE_NAME, assert_close, assert_refused, column, named_column, names, sheet, utf16, with_files, workbook,
    workbook_with,
};

/// An ordinary day, and those on which the clocks change, with their hours.
const DAYS: [(&str, usize); 3] =
    [("2026-06-16T00:00:00+02:00", 24), ("2026-03-29T00:00:00+01:00", 23), ("2026-10-25T00:00:00+02:00", 25)];
const NIGHT: (&str, u32, usize) = (DAYS[0].0, 60, 2);

/// An interval's start, its end, and its number from 1, which is also its value.
type Slot = (DateTime<Tz>, DateTime<Tz>, usize);
/// A table from a day's intervals and its date, with `|` between cells.
type Layout = fn(&[Slot], &str) -> String;

fn rows(header: &str, slots: &[Slot], row: impl Fn(&Slot) -> String) -> String {
    slots.iter().fold(format!("{header}\n"), |text, slot| format!("{text}{}|{}.5\n", row(slot), slot.2))
}

fn across(slots: &[Slot], cell: impl Fn(&Slot) -> String) -> String {
    slots.iter().map(cell).collect::<Vec<_>>().join("|")
}

const LAYOUTS: [(u32, Layout); 12] = [
    (30, |slots, date| {
        rows("Settlement Date|Settlement Period|load", slots, |slot| format!("{date}|{}", slot.2))
    }),
    (15, |slots, date| rows("Fecha|Periodo|load", slots, |slot| format!("{date}|{}", slot.2))),
    (60, |slots, date| rows("Fecha|Hora|load", slots, |slot| format!("{date}|{}", slot.2))),
    (60, |slots, date| rows("Date|Hour Ending|load", slots, |slot| format!("{date}|{}", slot.0.hour() + 1))),
    (15, |slots, date| {
        let flag = |slot: &Slot| if slot.2 > 12 && slot.0.hour() == 2 { "Y" } else { "N" };
        let row =
            |slot: &Slot| format!("{date}|{}|{}|{}", slot.0.hour() + 1, slot.0.minute() / 15 + 1, flag(slot));
        rows("DeliveryDate|DeliveryHour|DeliveryInterval|DSTFlag|load", slots, row)
    }),
    (60, |slots, date| {
        rows("Dato|load", slots, |slot| format!("{date} Kl. {:02}-{:02}", slot.0.hour(), slot.1.hour()))
    }),
    (60, |slots, date| {
        rows("Date|Hours|load", slots, |slot| format!("{date}|{:02} - {:02}", slot.0.hour(), slot.1.hour()))
    }),
    (30, |slots, _| {
        rows("Year|Month|Day|Hour|Minute|load", slots, |slot| slot.0.format("%Y|%-m|%-d|%-H|%-M").to_string())
    }),
    (15, |slots, _| rows("time|load", slots, |slot| slot.1.to_rfc3339())),
    (30, |slots, date| {
        let header: Vec<_> = (1..=50).map(|number| format!("HH{number}")).collect();
        format!(
            "Meter|Date|{}\nload|{date}|{}\n",
            header.join("|"),
            across(slots, |slot| format!("{}.5", slot.2))
        )
    }),
    (60, |slots, date| {
        let header = across(slots, |slot| slot.0.format("%R").to_string());
        format!(
            "Zähler|Tag|{header}|Summe\nload|{date}|{}|99\n",
            across(slots, |slot| format!("{}.5", slot.2))
        )
    }),
    (30, |slots, date| {
        let row = |slot: &Slot| format!("{date}|{0}|other|7.5\n{date}|{0}|load", slot.2);
        rows("Date|Period|Área|Value", slots, row)
    }),
];

#[test]
fn every_layout_reads_the_same_on_every_day_however_it_is_saved() {
    for (minutes, layout) in LAYOUTS {
        for (start, hours) in DAYS {
            let first = start.parse::<DateTime<Utc>>().unwrap().with_timezone(&Berlin);
            let (steps, length) = (hours * 60 / minutes as usize, TimeDelta::minutes(minutes.into()));
            let slots: Vec<_> = (0..steps as i32)
                .map(|at| (first + length * at, first + length * (at + 1), at as usize + 1))
                .collect();
            let expected: Vec<_> = (1..=steps).map(|number| number as f64 + 0.5).collect();
            for spelling in ["%F", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"] {
                let table = layout(&slots, &first.format(spelling).to_string());
                let european = table.replace('|', ";").replace(".5", ",5").replace('\n', "\r\n");
                for file in [
                    table.replace('|', ",").into_bytes(),
                    encoding_rs::WINDOWS_1252.encode(&european).0.into_owned(),
                    utf16(&table.replace('|', "\t"), u16::to_le_bytes),
                    workbook(&[("Data", sheet(&table))]),
                ] {
                    assert_close(column(file, "", (start, minutes, steps)), &expected, &table);
                }
            }
        }
    }
}

#[test]
fn periods_of_unknown_length_and_beyond_their_day_are_refused() {
    let few = "date,period,load\n2026-06-16,1,5\n2026-06-16,2,7\n";
    assert_refused(column(few, "", NIGHT), &["--interval-minutes"]);
    assert_close(column(few, "--interval-minutes 60", NIGHT), &[5.0, 7.0], few);
    let late = "date,settlement period,load\n2026-06-16,48,5\n2026-06-16,49,7\n";
    assert_refused(column(late, "", NIGHT), &["line 3", "the day ends before"]);
}

#[test]
fn a_day_in_each_row_goes_by_its_files_name() {
    let file =
        "Day (kWh);06:00;12:00;18:00;00:00\n16.06.2026;6;12;18;24\n17.06.2026;30;;;\nTotal;36;12;18;24\n";
    assert_eq!(
        (names(file, ""), names(file, "--series-name hall")),
        (vec![FILE_NAME.into()], vec!["hall".into()])
    );
    assert_close(
        named_column(FILE_NAME, &[file.as_bytes()], "", (NIGHT.0, 360, 5)),
        &[1.0, 2.0, 3.0, 4.0, 5.0],
        file,
    );
    let buses: Vec<_> = (1..=24).map(|bus| bus.to_string()).collect();
    let timed = format!("time,{0}\n2026-06-16 00:00,{0}\n2026-06-16 01:00,{0}\n", buses.join(","));
    assert_eq!(names(timed, ""), buses);
}

#[test]
fn nem12_has_a_series_for_each_stream_in_market_time() {
    let day = |value: &str, quality: &str| {
        format!("300,20260116,{},{quality},,,20260117010000,\n", [value; 48].join(","))
    };
    let stream =
        |meter: &str, suffix: &str, unit: &str| format!("200,{meter},E1B1,1,{suffix},N1,7,{unit},30,\n");
    let file = [
        "100,NEM12,202601170100,A,B\n".into(),
        stream("M1", "E1", "KWH"),
        day("2", "V"),
        "400,1,46,A,,\n400,47,48,N,,\n".into(),
        stream("M1", "B1", "Wh"),
        day("500", "A"),
        "900\n".into(),
    ]
    .concat();
    assert_eq!(names(&file, ""), ["E1", "B1"]);
    assert_eq!(names(file.replacen(",M1", ",M0", 1), ""), ["M0/E1", "M1/B1"]);
    let read = |file: &str, name: &str, start: &str| {
        let load = json!({"id": "home", "kind": "load", "demand": {"series": name}});
        let case = json!({"timezone": "Australia/Sydney", "horizon": {"start": start, "step_minutes": 30, "steps": 1}, "agents": [load]});
        with_files(&case, &[file.as_bytes()], "").map(|case| case["agents"][0]["demand"][0].clone())
    };
    assert_eq!(
        (read(&file, "E1", "2026-01-16T01:00"), read(&file, "B1", "2026-01-17T00:30")),
        (Ok(json!(4.0)), Ok(json!(1.0)))
    );
    assert_refused(read(&file, "E1", "2026-01-16T00:30"), &["it begins at 2026-01-16T01:00:00+11:00"]);
    assert_refused(read(&file, "E1", "2026-01-17T00:00"), &["line 3", "is empty"]);
    assert_refused(read(&file.replacen("2,2,", "2,", 1), "E1", "2026-01-16T01:00"), &["line 3", "48 values"]);
}

#[test]
fn times_that_begin_an_interval_after_midnight_are_ends_or_in_doubt() {
    let file = |first: DateTime<Utc>, minutes: i64, count: i64| {
        let row = |at: i64| {
            format!(
                "{},{at}\n",
                (first + TimeDelta::minutes(minutes * at)).with_timezone(&Berlin).to_rfc3339()
            )
        };
        (1..=count).map(row).fold("time,load\n".to_owned(), |text, row| text + &row)
    };
    let midnight = NIGHT.0.parse().unwrap();
    for doubtful in [file(midnight, 60, 24), file(midnight, 15, 9)] {
        assert_refused(column(&doubtful, "", NIGHT), &["--stamps start|end"]);
        assert!(column(&doubtful, "--stamps end", NIGHT).is_ok());
    }
    assert_refused(column(file(midnight, 60, 9), "", NIGHT), &["it begins at", "--stamps end"]);
    assert_close(
        column(file(midnight, 30, 48), "--stamps start", ("2026-06-16T00:30", 30, 1)),
        &[1.0],
        "starts",
    );
    // A job that sends a forecast every quarter-hour sends one that begins at 00:15.
    let today = Utc::now().with_timezone(&Berlin).with_time(chrono::NaiveTime::MIN).unwrap().to_utc();
    let start = (today + TimeDelta::minutes(15)).to_rfc3339();
    assert_close(column(file(today, 15, 192), "", (&start, 15, 1)), &[1.0], "a forecast");
}

#[test]
fn a_typical_year_serves_any_year_in_standard_time() {
    let file = "Latitude,52.5\nLongitude,13.4\nMonth,Day,Hour,load\n2,28,0,1\n2,28,1,2\n2,28,2,3\n7,1,0,4\n7,1,1,5\n7,1,2,6\n";
    assert_close(column(file, "", ("2018-07-01T01:00", 60, 2)), &[4.0, 5.0], file);
    assert_close(column(file, "", ("2028-02-29T00:00", 60, 2)), &[1.0, 2.0], file);
    for form in ["%b %-d, %-I:%M %P", "%d %b %H:%M", "%m/%d  %H:%M:%S", "%d.%m. %H:%M"] {
        let first: DateTime<Utc> = "2001-01-20T00:00:00Z".parse().unwrap();
        let rows: String =
            (0..4).map(|at| format!("{};{at}\n", (first + TimeDelta::hours(at)).format(form))).collect();
        assert_close(
            column(format!("time;load\n{rows}"), "", ("2020-01-20T01:00", 60, 2)),
            &[1.0, 2.0],
            &rows,
        );
    }
    let month = |(month, year): (u32, u32)| {
        (0..48).map(move |at| format!("{year}{month:02}{:02}:{:02}00,{month}\n", 1 + at / 24, at % 24))
    };
    let mixed: String = [(1, 2007), (2, 2015), (3, 2009)].into_iter().flat_map(month).collect();
    assert_close(
        column(format!("time(UTC),load\n{mixed}"), "", ("2026-02-01T01:00", 60, 1)),
        &[2.0],
        "mixed years",
    );
}

#[test]
fn a_zone_is_taken_from_the_titles_or_asked_for() {
    let file = |titles: &str| {
        format!(
            "{titles}\n\ntime,load\n2026-06-15 22:00,1\n2026-06-15 23:00,2\n2026-06-16 00:00,3\n2026-06-16 01:00,4\n"
        )
    };
    for (titles, first) in [
        ("latitude,longitude,utc_offset_seconds,timezone\n52,13,0,GMT", 1.0),
        ("timezone,utc_offset_seconds\nEurope/London,3600", 2.0),
        ("Source,Local Time Zone,Time Zone\nmodel,1,0", 1.0),
        ("Dates: 06/15/2026 through 06/16/2026 in UTC", 1.0),
        ("Time zone,+01:00", 2.0),
        ("Exported,2026-06-17 09:00 UTC\nBidding zone,1", 3.0),
    ] {
        assert_close(column(file(titles), "", NIGHT), &[first, first + 1.0], titles);
    }
    let weather = file("Latitude: 52.5\nLongitude: 13.4");
    assert_refused(column(&weather, "", NIGHT), &["--series-timezone"]);
    assert_close(column(&weather, "--series-timezone UTC", NIGHT), &[1.0, 2.0], &weather);
    let pvgis = "time,load\n20260615:2210,1\n20260615:2310,2\n20260616:0010,3\n";
    assert_close(column(pvgis, "", NIGHT), &[1.0, 2.0], pvgis);
}

#[test]
fn day_numbers_count_from_1904_where_the_workbook_says_so() {
    let book = |properties, day: u32| {
        workbook_with(properties, &[("Data", sheet(&format!("time|load\n{day}|1\n{day}.0416666667|2")))])
    };
    assert_close(column(book("", 46_189), "", NIGHT), &[1.0, 2.0], "1900");
    assert_close(column(book(r#"<workbookPr date1904="1"/>"#, 44_727), "", NIGHT), &[1.0, 2.0], "1904");
}

#[test]
fn a_first_month_that_is_stamped_at_its_end_has_its_own_length() {
    let file = "period end,load\n,kWh\n2026-02-01,744\n2026-03-01,672\n2026-04-01,743\n";
    assert_close(column(file, "", ("2026-01-01T00:00", 60, 1)), &[1.0], file);
}
