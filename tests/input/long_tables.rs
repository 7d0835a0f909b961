//! Tables in which labels tell the series apart, and those in which a column of text does not.

use crate::support::{assert_close, assert_refused, named_column, names};

/// Rows of a minute after midnight and the rest of the cells.
fn table(header: &str, rows: impl IntoIterator<Item = (u32, String)>) -> String {
    let row =
        |(minute, rest): (u32, String)| format!("2026-06-16 {:02}:{:02},{rest}\n", minute / 60, minute % 60);
    format!("time,{header}\n") + &rows.into_iter().map(row).collect::<String>()
}

/// Each of `cells` in each of twelve half-hours.
fn repeated(header: &str, cells: &[&str]) -> String {
    table(header, (0..12).flat_map(|step| cells.iter().map(move |cell| (30 * step, cell.to_string()))))
}

fn read(file: &str, name: &str, flags: &str) -> Result<Vec<f64>, ducagrid::case::Refusal> {
    named_column(name, &[file.as_bytes()], flags, ("2026-06-16T01:00", 60, 2))
}

#[test]
fn labels_name_the_series_of_rows_that_share_their_times() {
    let areas = repeated("what,price", &["NO,3", "SE,4"]);
    assert_eq!(names(&areas, ""), ["NO", "SE"]);
    assert_close(read(&areas, "se", ""), &[4.0; 2], &areas);
    assert_close(read(&areas, "NO/price", ""), &[3.0; 2], &areas);
    assert_refused(read(&areas, "price", ""), &["'what'", "'NO', 'SE'", "--label-column none"]);

    let several = repeated("area,price,outside", &["DK1,3,9", "DK2,4,9"]);
    assert_eq!(names(&several, ""), ["DK1/price", "DK1/outside", "DK2/price", "DK2/outside"]);
    assert_close(read(&several, "outside", ""), &[9.0; 2], "a column in which the labels agree");

    let meters =
        repeated("meter,direction,value,quality", &["17,in,1,A", "17,out,2,A", "18,in,3,E", "18,out,4,A"]);
    assert_eq!(names(&meters, ""), ["17/in", "17/out", "18/in", "18/out"]);
    assert_eq!(names(repeated("EAN,register,value", &["5414,in,1", "5414,out,2"]), ""), ["in", "out"]);
}

#[test]
fn sources_with_times_of_their_own_are_not_blended() {
    let source = |label: &'static str, first: u32, every: usize| {
        (first..300).step_by(every).map(move |minute| (minute, format!("{label},{first}")))
    };
    let in_blocks: Vec<_> = source("hall", 0, 10).chain(source("roof", 3, 20)).collect();
    let mut by_time = in_blocks.clone();
    by_time.sort();
    for file in [table("what,value", in_blocks), table("what,value", by_time)] {
        assert_close(read(&file, "roof", ""), &[3.0; 2], &file);
        assert_refused(read(&file, "value", ""), &["'hall', 'roof'"]);
    }
}

#[test]
fn a_status_or_a_tariffs_period_leaves_a_column_whole() {
    for (header, label) in [
        ("Estado", (|step| if step % 2 == 0 { "real" } else { "estimada" }) as fn(u32) -> &'static str),
        ("sky", |step| if step % 5 == 2 { "rain" } else { "clear" }),
        ("register", |step| if (3..9).contains(&step) { "day" } else { "night" }),
    ] {
        let file =
            table(&format!("{header},load"), (0..12).map(|step| (30 * step, format!("{},5", label(step)))));
        assert_eq!(names(&file, ""), ["load"], "{file}");
        assert_close(read(&file, "load", ""), &[5.0; 2], &file);
    }
    // A reply for one area has the names that one for several has, too.
    assert_close(read(&repeated("area,price", &["DK1,3"]), "DK1", ""), &[3.0; 2], "one label");
}

#[test]
fn an_option_settles_which_column_has_labels() {
    let file = repeated("n,value", &["1,5", "2,7"]);
    assert_refused(read(&file, "value", ""), &["for the same time", "--label-column NAME"]);
    assert_close(read(&file, "2", "--label-column n"), &[7.0; 2], &file);
    assert_refused(read(&file, "2", "--label-column m"), &["names no column 'm'"]);
    let turns = table(
        "sensor,value",
        (0..12).map(|step| (30 * step, format!("{},5", ["old", "new"][step as usize / 3 % 2]))),
    );
    assert_close(read(&turns, "value", "--label-column none"), &[5.0; 2], &turns);
}

#[test]
fn labels_that_take_turns_also_make_a_whole() {
    let row = |step: u32, what: &str, value: u32| {
        (30 * step, format!("{what} {},{value}", if step < 4 { "Night" } else { "Day" }))
    };
    let file = table(
        "Register,Volume",
        (0..12).flat_map(|step| [row(step, "Offtake", 5), row(step, "Injection", 0)]),
    );
    assert_eq!(
        names(&file, ""),
        ["Offtake Night", "Injection Night", "Offtake Day", "Injection Day", "Offtake", "Injection"]
    );
    assert_close(read(&file, "Offtake", ""), &[5.0; 2], &file);
}

#[test]
fn a_header_of_dates_has_a_row_for_each_label_or_time_of_day() {
    let sensors =
        "sensor,unit,2026-06-16 01:00,2026-06-16 02:00,2026-06-16 03:00\nhall,W,1000,2000,0\nroof,W,0,0,0\n";
    assert_close(read(sensors, "hall", ""), &[1.0, 2.0], sensors);
    let days = "time,15.06.2026,16.06.2026,17.06.2026\n00:00,9,9,9\n01:00,9,1,9\n02:00,9,2,9\n03:00,9,9,9\n";
    assert_close(read(days, "load", "--series-name load"), &[1.0, 2.0], days);
}
