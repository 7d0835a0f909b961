//! What a file says above its header, or a reply beside its lists.

use super::file_zone::FileZone;
use super::sheet::{Fact, Sheet};
use super::vocabulary::{mentions, names_unit, tells_zone};
use ducagrid_model::fold;
use ducagrid_model::units::Unit;

const MOST_TITLE_ROWS: usize = 100;
const MOST_TITLE_COLUMNS: usize = 60;

/// The facts in the rows before `header`. A value stands beside its name, below it, or after a colon.
pub(super) fn facts(sheet: &Sheet, header: usize) -> Vec<Fact> {
    let mut facts = sheet.notes.facts.clone();
    let short = |text: &str| text[..text.floor_char_boundary(300)].trim().to_owned();
    let rows = 0..header.min(MOST_TITLE_ROWS);
    for row in rows.clone() {
        let cell = |row, column| short(sheet.shown(row, column));
        facts.extend(cell(row, 0).split_once([':', '=']).map(|(name, value)| (short(name), short(value))));
        facts.push((cell(row, 0), cell(row, 1)));
        if row + 1 < header && sheet.cells(row).len() > 1 {
            let columns = 0..sheet.cells(row).len().min(MOST_TITLE_COLUMNS);
            facts.extend(columns.map(|column| (cell(row, column), cell(row + 1, column))));
        }
    }
    facts.retain(|(_, value)| !value.is_empty());
    let line = |row| (0..4).map(|column| short(sheet.shown(row, column))).collect::<Vec<_>>().join(" ");
    facts.extend(rows.map(|row| (String::new(), line(row))));
    facts
}

/// The zone of the times. An offset in seconds comes first: a service that gives one keeps to it
/// through a clock change.
pub(super) fn zone(facts: &[Fact]) -> Option<FileZone> {
    let offset = |value: &str, seconds: f64| {
        let offset = value.replace(',', ".").parse::<f64>().ok()? * seconds;
        (offset.abs() <= 14.0 * 3600.0).then_some(FileZone::Offset(offset as i32))
    };
    // `Local Time Zone` is that of the place, beside that of the times.
    let of_times = || facts.iter().filter(|(name, _)| !mentions(name, "local"));
    let in_seconds = |(name, value): &Fact| {
        if mentions(name, "offset") && mentions(name, "seconds") { offset(value, 1.0) } else { None }
    };
    let named = |(name, value): &Fact| {
        let is_meant = tells_zone(name) || (mentions(name, "offset") && mentions(name, "utc gmt"));
        let is_of_clock = mentions(name, "time timezone tz zeitzone utc gmt");
        if mentions(name, "time") && ["UTC", "GMT"].contains(&value.as_str()) {
            return Some(FileZone::Offset(0));
        } else if !is_meant {
            return None;
        }
        let stated = if mentions(value, "offset") { None } else { FileZone::of(value) };
        if is_of_clock { stated.or(FileZone::alone(value)).or(offset(value, 3600.0)) } else { stated }
    };
    let in_words = |(name, line): &Fact| {
        let says_utc = line.contains("in UTC") || line.contains("in GMT");
        let is_meant = says_utc || (tells_zone(line) && !mentions(line, "offset seconds"));
        if name.is_empty() && is_meant { FileZone::of(line) } else { None }
    };
    let stated = of_times().find_map(in_seconds).or_else(|| of_times().find_map(named));
    stated.or_else(|| facts.iter().find_map(in_words))
}

/// Whether they give a place on earth, as a weather service does.
pub(super) fn has_coordinates(facts: &[Fact]) -> bool {
    let has =
        |words| facts.iter().any(|(name, line)| mentions(if name.is_empty() { line } else { name }, words));
    has("latitude lat coordinates") && has("longitude lon lng coordinates")
}

/// What they give as a time zone, whether or not that is understood.
pub(super) fn zone_in_words(facts: &[Fact]) -> Option<&str> {
    let names_zone = |name: &str| ["timezone", "zeitzone", "tz"].contains(&fold(name).trim_end_matches(':'));
    facts.iter().find(|(name, _)| names_zone(name)).map(|(_, value)| value.as_str())
}

/// The unit of all values. Where there `is_one_series`, a title such as `Consumption in kWh` gives it too.
pub(super) fn unit(facts: &[Fact], is_one_series: bool) -> Option<Unit> {
    let named = facts.iter().filter(|(name, _)| names_unit(name)).find_map(|(_, value)| Unit::parse(value));
    // A line with a figure, such as `Contracted power (kW) 6`, is about that figure.
    let is_title = |(name, line): &&Fact| {
        name.is_empty() && !line.split(':').skip(1).any(has_digits) && !ends_in_figure(line)
    };
    let in_title = || facts.iter().filter(is_title).find_map(|(_, line)| Unit::within(line));
    if is_one_series { named.or_else(in_title) } else { named }
}

fn has_digits(text: &str) -> bool {
    text.contains(|letter: char| letter.is_ascii_digit())
}

fn ends_in_figure(line: &str) -> bool {
    line.split_whitespace().rev().take(2).any(|word| word.replace(',', ".").parse::<f64>().is_ok())
}
