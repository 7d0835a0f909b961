//! NEM12, in which Australian meters give their data.
//!
//! Each row begins with its type. A row 200 names a meter's stream with its unit and its interval. Each row 300
//! after it has a day's values and their quality, and rows 400 may give the quality of parts of that day.

use std::collections::HashSet;

use crate::files::number::CellValue;
use crate::files::sheet::Sheet;
use ducagrid_model::Refusal;
use ducagrid_model::wording::quote;

const MOST_TITLE_ROWS: usize = 10;
/// The places of the fields of a row 200.
const METER: usize = 1;
const STREAM: usize = 4;
const UNIT: usize = 7;
const MINUTES: usize = 8;
/// The place of the first value in a row 300.
const VALUES: usize = 2;
/// The quality of a value that only stands in for a missing one.
const NULL: char = 'N';

/// The sheet with a row for each stream and interval, or `None` if it is no NEM12.
pub(super) fn reshape(sheet: &Sheet) -> Result<Option<Sheet>, Refusal> {
    let kind = |row: usize| if row < sheet.height() { sheet.shown(row, 0) } else { "" };
    let starts_a_stream = |&row: &usize| {
        kind(row) == "200"
            && kind(row + 1) == "300"
            && sheet.cells(row + 1).len() > 24
            && !CellValue::is_number(sheet.cell(row, UNIT))
    };
    let Some(first) = (0..MOST_TITLE_ROWS).find(starts_a_stream) else { return Ok(None) };
    let meters: HashSet<_> =
        (0..sheet.height()).filter(|&row| kind(row) == "200").map(|row| sheet.shown(row, METER)).collect();
    let mut made = super::remake(sheet, 0);
    made.add_row(["date", "time", "meter", "stream", "value", "unit"], 0)?;
    made.notes.labels = Some(if meters.len() > 1 { vec![2, 3] } else { vec![3] });
    made.notes.is_in_market_time = true;

    let mut stream = first;
    for row in first..sheet.height() {
        if kind(row) == "200" {
            stream = row;
        } else if kind(row) == "300" {
            let values = day(sheet, stream, row).map_err(|message| Refusal::at("", message))?;
            let time = |slot: usize| {
                let minute = slot * 1440 / values.len();
                format!("{:02}:{:02}", minute / 60, minute % 60)
            };
            let field = |field| sheet.shown(stream, field);
            let meter = if meters.len() > 1 { field(METER) } else { "" };
            for (slot, value) in values.iter().enumerate() {
                let range = format!("{} - {}", time(slot), time(slot + 1));
                let cells = [sheet.cell(row, 1), &range, meter, field(STREAM), value, field(UNIT)];
                made.add_row(cells, sheet.line(row))?;
            }
        }
    }
    Ok(Some(made))
}

/// The values of a row 300, empty where the meter had none.
fn day(sheet: &Sheet, stream: usize, row: usize) -> Result<Vec<&str>, String> {
    let given = sheet.shown(stream, MINUTES);
    let Some(minutes) = given.parse::<usize>().ok().filter(|minutes| *minutes > 0 && 1440 % minutes == 0)
    else {
        let (place, given) = (sheet.place(stream), quote(given));
        return Err(format!("{place}: {given} is no length of an interval; give its minutes, such as 30"));
    };
    let count = 1440 / minutes;
    let mut values: Vec<_> = sheet.cells(row).skip(VALUES).take(count).collect();
    let quality = sheet.shown(row, VALUES + count);
    let ends_in_quality =
        values.last().is_some_and(|last| CellValue::of(last) == CellValue::Junk && last.len() <= 3);
    if values.len() < count || ends_in_quality || CellValue::is_number(quality) {
        return Err(format!(
            "{}: a day of {given}-minute intervals has {count} values, and this has not; correct it",
            sheet.place(row)
        ));
    }
    if quality.starts_with(NULL) {
        values.fill("");
    }
    for event in (row + 1..sheet.height()).take_while(|&next| sheet.shown(next, 0) == "400").take(count) {
        let slot = |field| sheet.shown(event, field).parse::<usize>().ok();
        let range = slot(1).and_then(|first| first.checked_sub(1)).zip(slot(2));
        let missing = range.and_then(|(from, until)| values.get_mut(from..until));
        let is_null = sheet.shown(event, 3).starts_with(NULL);
        if is_null && let Some(missing) = missing {
            missing.fill("");
        }
    }
    Ok(values)
}
