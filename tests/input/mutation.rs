//! Damaged input is read or refused, and never panics.

use ducagrid::case::Format;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{FEEDER, SITE, TRIANGLE, named_column, read, sheet, workbook};

const PIECES: [&str; 32] = [
    "\n",
    "\r",
    "\t",
    " ",
    ",",
    ";",
    ":",
    ".",
    "-",
    "\"",
    "'",
    "%",
    "[",
    "]",
    "{",
    "}",
    "(",
    ")",
    "0",
    "9",
    "1e308",
    "1e-320",
    "99999999999999999999",
    "null",
    "NaN",
    "Inf",
    "end",
    "...",
    "é",
    "\u{feff}",
    "\0",
    "24:00",
];

fn mutate(original: &[u8], random: &mut ChaCha8Rng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..random.random_range(1..4) {
        let start = random.random_range(0..bytes.len());
        let end = (start + random.random_range(0..12)).min(bytes.len());
        match random.random_range(0..5) {
            0 => bytes[start] = random.random(),
            1 => drop(bytes.drain(start..end)),
            2 => drop(bytes.splice(start..start, bytes[start..end].to_vec())),
            3 => drop(bytes.splice(start..start, PIECES.choose(random).unwrap().bytes())),
            _ => drop(bytes.splice(start..end, PIECES.choose(random).unwrap().bytes())),
        }
    }
    bytes
}

/// Both outcomes must occur, or the mutations miss the reader.
fn survive<T>(original: &[u8], rounds: usize, read: impl Fn(&[u8]) -> Result<T, ducagrid::case::Refusal>) {
    let (mut random, mut accepted) = (ChaCha8Rng::seed_from_u64(7), 0);
    for _ in 0..rounds {
        match read(&mutate(original, &mut random)) {
            Ok(_) => accepted += 1,
            Err(refusal) => assert!(
                !refusal.faults.is_empty()
                    && refusal.faults.iter().all(|fault| !fault.message.contains('\n'))
            ),
        }
    }
    assert!(0 < accepted && accepted < rounds, "{accepted} of {rounds} were accepted");
}

#[test]
fn cases() {
    for case in [SITE, FEEDER] {
        survive(case.as_bytes(), 2000, |bytes| read(bytes, Format::Json));
    }
}

#[test]
fn matpower_files() {
    survive(TRIANGLE.as_bytes(), 3000, |bytes| read(bytes, Format::Matpower));
}

#[test]
fn series_files() {
    let column = |bytes: &[u8]| named_column("Load (kW)", &[bytes], "", ("2026-10-25T00:00:00+02:00", 60, 2));
    survive(include_bytes!("../../examples/series.csv"), 1000, column);
    let rows = sheet("Time|Load (kW)\n@46320|1.5\n@46320.0416666667|2\n25.10.2026 02:00|3,5");
    survive(&workbook(&[("Data", rows.clone())]), 500, column);
    survive(rows.as_bytes(), 300, |xml| column(&workbook(&[("Data", String::from_utf8_lossy(xml).into())])));
}

#[test]
fn layouts() {
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/layouts")).unwrap() {
        let read = |bytes: &[u8]| {
            let mut set = ducagrid::case::SeriesSet::default();
            set.add_file("file", bytes, &Default::default(), &Default::default())?;
            set.names()
                .map(|name| set.get(name, Some(chrono_tz::Europe::Berlin)))
                .collect::<Result<Vec<_>, _>>()
        };
        survive(&std::fs::read(file.unwrap().path()).unwrap(), 300, read);
    }
}
