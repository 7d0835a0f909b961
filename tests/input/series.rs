//! Series files: encodings, layouts and numbers.

use crate::support::{assert_refused, column, gzip, named_column, sheet, utf16, workbook};

const HORIZON: (&str, u32, usize) = ("2026-05-14T00:00:00+02:00", 60, 3);
const CLEAN: &str =
    "time,load,note\n2026-05-14 00:00,1250.5,a\n2026-05-14 01:00,-0.25,b\n2026-05-14 02:00,3000,c\n";
const VALUES: [f64; 3] = [1250.5, -0.25, 3000.0];

/// A file with these three cells as its loads.
fn cells(separator: char, cells: [&str; 3]) -> String {
    let rows = (0..).zip(cells).map(|(hour, cell)| format!("2026-05-14 0{hour}:00{separator}{cell}\n"));
    format!("time{separator}load\n{}", rows.collect::<String>())
}

#[test]
fn ordinary_layouts_read_like_the_clean_one() {
    let reversed_columns =
        CLEAN.lines().map(|line| line.rsplit(',').collect::<Vec<_>>().join(",") + "\n").collect();
    let quoted = CLEAN.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\", \""))).collect();
    let forms: [String; _] = [
        CLEAN.into(),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",\n\n,,,\n"),
        CLEAN.trim_end().into(),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " | "),
        CLEAN.replace(',', ";").replace('.', ","),
        format!("sep=:\n{}", CLEAN.replace(":00", "h00").replace(',', ":")),
        format!(
            "Meter export; site 4, hall\nCreated,2026-05-20 10:00\nMeter,4711\n\n{CLEAN}Total,4250.25,\n3 rows\n"
        ),
        format!(",Power,Power\n{}", CLEAN.replace("note\n", "note\n-,kW,-\n")),
        CLEAN.replace("load", "  LOAD "),
        CLEAN.replace("time", "Period,May\naika"),
        CLEAN.replace(",b\n", ",\"two\nlines, \"\"quoted\"\"\"\ntime,load,note\n"),
        CLEAN.replace(",a\n", ",5\" pipe, cracked\n").replace(",b\n", ",#DIV/0!\n").replace(",c\n", "\n"),
        CLEAN.replace("time", "created_at,time").replace("\n2026", "\n2026-05-13 12:00,2026"),
        format!("{CLEAN}2026-05-14 02:00,3000,again\n2026-05-14 03:00,broken,outside the horizon\n"),
        reversed_columns,
        quoted,
    ];
    for form in forms {
        assert_eq!(column(&form, "", HORIZON), Ok(VALUES.into()), "{form}");
    }
}

#[test]
fn any_encoding_finds_the_column() {
    let text = |name: &str| CLEAN.replace("load", name);
    let legacy =
        |encoding: &'static encoding_rs::Encoding, name: &str| encoding.encode(&text(name)).0.into_owned();
    let name = "Küche [€]";
    let marked = format!("\u{feff}{}", text(name));
    let forms = [
        (name, marked.clone().into_bytes(), ""),
        (name, utf16(&marked, u16::to_le_bytes), ""),
        (name, utf16(&text(name), u16::to_be_bytes), ""),
        (name, gzip(marked.as_bytes()), ""),
        (name, text("KU\u{308}CHE ［€］").into_bytes(), ""),
        (name, legacy(encoding_rs::WINDOWS_1252, name), ""),
        (name, [text(name).as_bytes(), b"caf\xe9\n"].concat(), ""),
        ("Нагрузка цеха", legacy(encoding_rs::WINDOWS_1251, "Нагрузка цеха"), ""),
        ("Zátěž", legacy(encoding_rs::WINDOWS_1250, "Zátěž"), "--encoding windows-1250"),
    ];
    for (name, bytes, flags) in forms {
        assert_eq!(named_column(name, &[&bytes], flags, HORIZON), Ok(VALUES.into()), "{bytes:?}");
    }
}

#[test]
fn numbers_read_in_any_dress() {
    let forms = [
        cells(',', ["\"1,250.5\"", "-.25", "\"3,000\""]),
        cells(';', ["1.250,5", "-0,25", "3.000"]),
        cells(';', ["1\u{a0}250,50", "−0,25", "3 000"]),
        cells(';', ["1'250.5", "0.25-", "+3'000"]),
        cells(',', ["$1250.50", "($0.25)", "$3000"]),
        cells('\t', ["1.2505E+03", "-2.5e-1", "3000 kW"]),
    ];
    for form in forms {
        assert_eq!(column(&form, "", HORIZON), Ok(VALUES.into()), "{form}");
    }
}

#[test]
fn an_ambiguous_number_needs_evidence_or_an_option() {
    let file = cells(';', ["1,234", "2,500", "7"]);
    assert_refused(column(&file, "", HORIZON), &["line 2", "'1,234'", "--decimal"]);
    assert_eq!(column(&file, "--decimal point", HORIZON), Ok(vec![1234.0, 2500.0, 7.0]));
    assert_eq!(column(&file, "--decimal comma", HORIZON), Ok(vec![1.234, 2.5, 7.0]));
    let beside = file.replace('\n', ";0,5\n").replacen("0,5", "price", 1);
    assert_eq!(column(beside, "", HORIZON), Ok(vec![1.234, 2.5, 7.0]));
    assert_refused(column(cells(';', ["1.234", "2.500", "7"]), "", HORIZON), &["--decimal"]);
    assert_eq!(column(cells(',', ["1.234", "2.500", "7"]), "", HORIZON), Ok(vec![1.234, 2.5, 7.0]));
}

#[test]
fn what_could_be_misread_is_refused_with_its_line() {
    let forms: [(String, &[&str]); _] = [
        (cells(',', ["1", "about 2", "3"]), &["line 3", "'load'", "'about 2'"]),
        (cells(',', ["1", "n/a", "3"]), &["line 3", "2026-05-14T01:00:00+02:00"]),
        (cells(',', ["1", "1e300", "3"]), &["line 3", "1e15"]),
        (cells(',', ["1", "inf", "3"]), &["line 3"]),
        (cells(',', ["1 kW", "2 kWh", "3 kW"]), &["line 3", "unit"]),
        (cells(',', ["1", "2,5", "3"]), &["line 3", "3 cells"]),
        (cells(';', ["1.5", "2,5", "3.5"]), &["line 3", "decimal mark"]),
        (CLEAN.replace(",b", ",\"b"), &["line 3", "quote"]),
        (CLEAN.replace("01:00", "25:00"), &["line 3", "'2026-05-14 25:00'"]),
        (CLEAN.replace("05-14 00", "15-14 00"), &["line 2", "not a valid time"]),
        (format!("{CLEAN}2026-05-14 01:00,9,d\n"), &["line 5", "line 3"]),
        (CLEAN.replace("note", "load"), &["columns 2 and 3"]),
        (CLEAN.replace("load", "loads"), &["did you mean 'loads'"]),
        (CLEAN.replace("time,load,note\n", ""), &["header"]),
        ("time,load\n".into(), &["no rows"]),
        (String::new(), &["empty"]),
    ];
    for (form, words) in forms {
        assert_refused(column(form, "", HORIZON), words);
    }
}

#[test]
fn a_later_file_wins_where_it_has_values() {
    let newer = br#"{"load": {"start": "2026-05-14T00:30:00+02:00", "step_minutes": 30, "values": [0.5, null, 1.25]}}"#;
    assert_eq!(named_column("load", &[CLEAN.as_bytes(), newer], "", HORIZON), Ok(vec![625.5, 0.5, 3000.0]));
    assert_eq!(named_column("load", &[newer, CLEAN.as_bytes()], "", HORIZON), Ok(VALUES.into()));
}

#[test]
fn workbooks_keep_their_own_numbers_and_dates() {
    let data = sheet("Report\nWhen|Load\n@46156|1.234\n@46156.04166666|-0.25\n@46156.083333334|3000");
    let expected = Ok(vec![1.234, -0.25, 3000.0]);
    assert_eq!(
        column(workbook(&[("About", sheet("Notes\nnone")), ("Data", data.clone())]), "", HORIZON),
        expected
    );
    let split = sheet("Day|From|Load\n@46156|@0|1.234\n|@0.041666667|-0.25\n|@0.08333333|3000");
    assert_eq!(column(workbook(&[("Data", split)]), "", HORIZON), expected);
    let two = workbook(&[("High", data.replace("3000", "4000")), ("Low", data)]);
    assert_refused(column(&two, "", HORIZON), &["'High'", "'Low'", "--sheet"]);
    assert_eq!(column(&two, "--sheet low", HORIZON), expected);
    assert_refused(column(&two[..two.len() / 2], "", HORIZON), &["xlsx"]);
}

#[test]
fn a_value_without_a_readable_time_is_refused_amid_the_data() {
    for time in ["#VALUE!", "####", "", "oops"] {
        let file = CLEAN.replace("2026-05-14 01:00", time);
        assert_refused(column(file, "", HORIZON), &["line 3", "not a valid time"]);
    }
    for row in ["Subtotal,1250.25,", ",1250.25,Summe", "checked,,7"] {
        let file = CLEAN.replace(",b\n", &format!(",b\n{row}\n"));
        assert_eq!(column(&file, "", HORIZON), Ok(VALUES.into()), "{file}");
    }
}
