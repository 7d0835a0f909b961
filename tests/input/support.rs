//! Ways to make input, and to see what was read.

use std::io::{Cursor, Write};
use std::process::{Child, Command, Stdio};

use ducagrid::case::{self, FileOptions, Format, Limits, Refusal, SeriesSet};
use serde_json::{Value, json};

pub const FILE_NAME: &str = "data";
pub const SITE: &str = include_str!("../../examples/site.json");
pub const FEEDER: &str = include_str!("../../examples/feeder.json");
pub const TRIANGLE: &str = include_str!("../../examples/three_buses.m");

/// The case as it was understood.
pub fn read(bytes: impl AsRef<[u8]>, format: Format) -> Result<Value, Refusal> {
    let case = case::read(bytes.as_ref(), format, &SeriesSet::default(), &Limits::default())?;
    let text = case.to_json();
    assert_eq!(case::Case::from_json(&text).as_ref(), Ok(&case));
    Ok(serde_json::from_str(&text).unwrap())
}

/// Options as the command line gives them.
pub fn options(flags: &str) -> FileOptions {
    #[derive(clap::Parser)]
    struct Flags {
        #[command(flatten)]
        options: FileOptions,
    }
    <Flags as clap::Parser>::parse_from(["test"].into_iter().chain(flags.split_whitespace())).options
}

/// The column `load` by step, in a case in Berlin.
pub fn column(file: impl AsRef<[u8]>, flags: &str, horizon: (&str, u32, usize)) -> Result<Vec<f64>, Refusal> {
    named_column("load", &[file.as_ref()], flags, horizon)
}

pub fn named_column(
    name: &str,
    files: &[&[u8]],
    flags: &str,
    (start, minutes, steps): (&str, u32, usize),
) -> Result<Vec<f64>, Refusal> {
    let horizon = json!({"start": start, "step_minutes": minutes, "steps": steps});
    let load = json!({"id": "hall", "kind": "load", "demand": {"series": name}});
    let read = with_files(
        &json!({"timezone": "Europe/Berlin", "horizon": horizon, "agents": [load]}),
        files,
        flags,
    )?;
    Ok(serde_json::from_value(read["agents"][0]["demand"].clone()).unwrap())
}

/// The case as it was understood, with series from files that are all called [`FILE_NAME`].
pub fn with_files(case: &Value, files: &[&[u8]], flags: &str) -> Result<Value, Refusal> {
    let mut set = SeriesSet::default();
    for file in files {
        set.add_file(FILE_NAME, file, &options(flags), &Limits::default())?;
    }
    Ok(serde_json::from_str(&case::from_value(case, &set, &Limits::default())?.to_json()).unwrap())
}

/// The names of a file's series.
pub fn names(file: impl AsRef<[u8]>, flags: &str) -> Vec<String> {
    let mut set = SeriesSet::default();
    set.add_file(FILE_NAME, file.as_ref(), &options(flags), &Limits::default()).unwrap();
    set.names().map(String::from).collect()
}

#[track_caller]
pub fn assert_close(read: Result<Vec<f64>, Refusal>, expected: &[f64], what: &str) {
    let read = read.unwrap_or_else(|refusal| panic!("{refusal}\n{what}"));
    let agree = read.len() == expected.len()
        && read.iter().zip(expected).all(|(one, other)| (one - other).abs() < 1e-9);
    assert!(agree, "{read:?} is not {expected:?}\n{what}");
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(read: Result<T, Refusal>, words: &[&str]) {
    let message = read.expect_err(&format!("a refusal with {words:?}")).to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message:?} lacks one of {words:?}");
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

/// A sheet's XML from rows of cells split by `|`. A number stays one, and `@46000.5` is a date.
pub fn sheet(rows: &str) -> String {
    let cell = |text: &str| match text.strip_prefix('@') {
        Some(days) => format!(r#"<c s="1"><v>{days}</v></c>"#),
        None if text.parse::<f64>().is_ok() => format!("<c><v>{text}</v></c>"),
        None => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    rows.lines().map(|row| format!("<row>{}</row>", row.split('|').map(cell).collect::<String>())).collect()
}

/// An xlsx workbook of named sheets.
pub fn workbook(sheets: &[(&str, String)]) -> Vec<u8> {
    workbook_with("", sheets)
}

/// `properties` is XML for the head of the workbook.
pub fn workbook_with(properties: &str, sheets: &[(&str, String)]) -> Vec<u8> {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut part = |path: &str, xml: String| {
        zip.start_file(path, zip::write::SimpleFileOptions::default().compression_level(Some(1))).unwrap();
        zip.write_all(xml.as_bytes()).unwrap();
    };
    let (mut names, mut links) = (String::new(), String::new());
    for (id, (name, rows)) in (1..).zip(sheets) {
        names += &format!(r#"<sheet name="{name}" sheetId="{id}" r:id="s{id}"/>"#);
        links += &format!(
            r#"<Relationship Id="s{id}" Type="{RELATIONS}/worksheet" Target="worksheets/{id}.xml"/>"#
        );
        part(
            &format!("xl/worksheets/{id}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        );
    }
    let root =
        format!(r#"<Relationship Id="w" Type="{RELATIONS}/officeDocument" Target="xl/workbook.xml"/>"#);
    part("_rels/.rels", format!("<Relationships>{root}</Relationships>"));
    part(
        "xl/workbook.xml",
        format!(r#"<workbook xmlns:r="{RELATIONS}">{properties}<sheets>{names}</sheets></workbook>"#),
    );
    part("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>"));
    part(
        "xl/styles.xml",
        r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#.into(),
    );
    zip.finish().unwrap().into_inner()
}

pub fn start(arguments: &str, input: &[u8]) -> Child {
    let mut child = Command::new(env!("CARGO_BIN_EXE_ducagrid"))
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .args(arguments.split(' '))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    child
}

/// The exit status, the output and the errors.
pub fn run(arguments: &str, input: impl AsRef<[u8]>) -> (i32, String, String) {
    let done = start(arguments, input.as_ref()).wait_with_output().unwrap();
    (
        done.status.code().unwrap(),
        String::from_utf8(done.stdout).unwrap(),
        String::from_utf8(done.stderr).unwrap(),
    )
}
